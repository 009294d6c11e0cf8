"""The first pass over spikes: how many each unit has, and the intervals between them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .stream import Stretch

#: The intervals are counted in so many bins of so many seconds, centred on its multiples.
INTERVAL_BINS, INTERVAL_STEP = 2**18, 2e-6
#: Two intervals nearly agree if they differ by less than this share.
_STEADY = 0.1


class Survey(NamedTuple):
    """Each unit's number of spikes and its first and last; all units' intervals between spikes."""

    spikes: NDArray[np.int64]
    first: NDArray[np.float64]
    last: NDArray[np.float64]
    intervals: NDArray[np.int64]
    #: How many of a unit's intervals nearly equal the one before, and the sum of the differences.
    steady: NDArray[np.float64]


def survey(stretches: Iterable[Stretch], n_units: int) -> Survey:
    """Make the pass."""
    from ..kernels.correlogram import add_intervals

    spikes, intervals = np.zeros(n_units, np.int64), np.zeros(INTERVAL_BINS, np.int64)
    first, last = np.full(n_units, np.inf), np.full(n_units, -np.inf)
    previous, steady = np.full(n_units, np.inf), np.zeros((n_units, 2))
    state = (first, last, previous, steady)
    for stretch in stretches:
        spikes += np.bincount(stretch.units[stretch.owned], minlength=n_units)
        add_intervals(intervals, 1 / INTERVAL_STEP, tuple(stretch), state, _STEADY)
    return Survey(spikes, first, last, intervals, steady)
