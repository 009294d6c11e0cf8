"""The shapes that are looked for in a correlogram."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.lagged_fit import BACKWARD, CENTRE, FLANK, FORWARD, SYNCHRONY
from .correlograms import Lags


class Shape(NamedTuple):
    """A synaptic effect: its rise and decay times in bins, and its weight in the prior."""

    rise: float
    decay: float
    weight: float = 1.0


#: From a single bin to a slow inhibition, which is the hardest to tell from shared drive.
SHAPES = (
    Shape(0.3, 0.3), Shape(0.7, 0.8), Shape(0.5, 2.5), Shape(3, 3), Shape(0.7, 6), Shape(6, 8, 0.3),
)  # fmt: skip
#: Standard deviations of the peaks across lag 0 that shared input makes, in bins.
_SYNCHRONY = (1.0, 2.0, 4.0)
#: How far these peaks lie off lag 0, in their own standard deviations, and the prior of that.
_SHIFTS, _SHIFT_SD = (-0.8, -0.4, 0, 0.4, 0.8), 1 / 3
#: Middles and half-widths of the peak that spikes counted in both units make, in bins.
_COPIES = ((0, 0), (-0.5, 0.5), (0.5, 0.5), (0, 1))
#: Half-widths of the gap that spike sorting leaves at lag 0, in bins.
_GAPS = (1, 2, 3, 4, 6)


class Templates(NamedTuple):
    """`shapes` is (template, lag); `table` and `prices` are as the kernel `search` takes them.

    The forward templates come first, by onset and then by decay.
    """

    shapes: NDArray[np.float64]
    table: NDArray[np.int64]
    prices: NDArray[np.float64]
    n_forward: int
    n_tested: int


@cache
def prior(n_templates: int) -> NDArray[np.float32]:
    """The share of each forward template in the connections. Short delays are the more common."""
    onsets = np.arange(1, n_templates // len(SHAPES) + 1)
    weights = np.outer(1 / (onsets + 2), [shape.weight for shape in SHAPES]).ravel()
    return (weights / weights.sum()).astype(np.float32)


def templates(lags: Lags) -> Templates:
    """Synaptic effects that start at each delay, their mirror images, and the features at lag 0."""
    t = np.arange(-lags.reach, lags.reach + 1.0)
    forward = []
    for onset in range(1, lags.fitted + 1):
        since = np.maximum(t - onset + 0.5, 0)
        forward += [-np.expm1(-since / rise) * np.exp(-since / decay) for rise, decay, _ in SHAPES]
    weights = prior(len(forward))
    priced = list(zip(-2 * np.log(weights / weights.max()), forward, strict=True))
    rows = [(FORWARD, 0, price, shape) for price, shape in priced]
    rows += [(BACKWARD, 0, price, shape[::-1]) for price, shape in priced]
    rows += [(CENTRE, 1, 0.0, 1.0 * (abs(t - shift) <= half)) for shift, half in _COPIES]
    rows += [(CENTRE, -1, 0.0, np.clip(half + 0.5 - np.abs(t), 0, 1)) for half in _GAPS]
    for sd, shift in product(_SYNCHRONY, _SHIFTS):
        if sd == 1 and abs(shift) > 0.5:  # as a synapse with the shortest delay looks
            continue
        price = 4 + (shift / _SHIFT_SD) ** 2
        rows += [(SYNCHRONY, 0, price, np.exp(-((t / sd - shift) ** 2) / 2))]

    shapes, table = [], []
    for kind, sign, _, shape in rows:
        shape = shape / shape.max()
        shape[shape < (0.005 if kind == SYNCHRONY else 0.05)] = 0
        # The outermost lags always belong to the background.
        support = np.flatnonzero(shape)
        core = np.flatnonzero((shape > 0.1) & (np.abs(t) <= lags.reach - FLANK))
        shapes.append(shape)
        table.append([kind, support[0], support[-1] + 1, sign, core[0], core[-1] + 1])
    prices = np.array([price for _, _, price, _ in rows])
    n_tested = lags.tested * len(SHAPES)
    return Templates(np.array(shapes), np.array(table), prices, len(forward), n_tested)
