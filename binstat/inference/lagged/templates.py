"""The shapes that are looked for in a correlogram."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.lagged_fit import BACKWARD, CENTRE, FORWARD, SYNCHRONY
from .correlograms import Lags

#: Time constants of the synaptic templates, in bins: from a single bin to a slow inhibition.
DECAYS = (0.3, 0.7, 1.5, 3.0)
#: Standard deviations of the peaks across lag 0 that shared input makes, in bins.
_SYNCHRONY = (1.0, 2.0, 4.0)
#: Half-widths of the gap that spike sorting leaves at lag 0, in bins.
_GAPS = (1, 2, 3, 4, 6)


class Templates(NamedTuple):
    """`shapes` is (template, lag), and `table` is as the kernel `search` takes it.

    The forward templates come first, by onset and then by decay.
    """

    shapes: NDArray[np.float64]
    table: NDArray[np.int64]
    n_forward: int
    n_tested: int


def templates(lags: Lags) -> Templates:
    """Alpha functions that start at each delay, their mirror images, and the features at lag 0."""
    t = np.arange(-lags.reach, lags.reach + 1.0)
    forward = []
    for onset in range(1, lags.fitted + 1):
        since = np.maximum(t - onset + 0.5, 0)
        forward += [since * np.exp(-since / decay) for decay in DECAYS]
    rows = [(FORWARD, 0, shape) for shape in forward]
    rows += [(BACKWARD, 0, shape[::-1]) for shape in forward]
    rows += [(CENTRE, 0, 1.0 * (t == 0))]
    rows += [(CENTRE, -1, np.clip(half + 0.5 - np.abs(t), 0, 1)) for half in _GAPS]
    for sd in _SYNCHRONY:
        shifts = (-0.8, -0.4, 0, 0.4, 0.8)
        rows += [(SYNCHRONY, 0, np.exp(-((t / sd - shift) ** 2) / 2)) for shift in shifts]

    shapes, table = [], []
    for kind, sign, shape in rows:
        shape = shape / shape.max()
        shape[shape < (0.005 if kind == SYNCHRONY else 0.05)] = 0
        support, core = np.flatnonzero(shape), np.flatnonzero(shape > 0.1)
        shapes.append(shape)
        table.append([kind, support[0], support[-1] + 1, sign, core[0], core[-1] + 1])
    return Templates(np.array(shapes), np.array(table), len(forward), lags.tested * len(DECAYS))
