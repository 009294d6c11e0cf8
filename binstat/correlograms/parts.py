"""The correlograms of some pairs in successive parts of a recording, from one pass."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..runtime.tasks import Task
from .pair_counts import Lags, Units, count_listed
from .stream import SpikeStream, Stretch


def in_parts(stream: SpikeStream, targets: Units, sources: Units, lags: Task, n_parts: int) -> Task:
    """A task for the counts (part, pair, lag) and the spikes (part, unit) in parts of equal time.

    A pair of spikes belongs to the part of the earlier one, so the parts add up to the whole.
    """
    if stream.grid is None:
        elapsed = np.repeat(np.r_[0, np.cumsum(stream.lengths)], 2)[1:-1]
        cuts = np.interp(np.linspace(0, elapsed[-1], n_parts + 1), elapsed, stream.epochs.ravel())
    else:
        cuts = np.linspace(0, np.sum(stream.lengths + stream.gap * stream.grid.dt), n_parts + 1)
    return stream.fold(_counted, cuts, targets, sources, len(stream.labels), lags)


def _counted(
    stretches: Iterable[Stretch],
    cuts: NDArray[np.float64],
    targets: Units,
    sources: Units,
    n_units: int,
    lags: Lags,
) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
    counts = np.zeros((len(cuts) - 1, len(targets), lags.size), np.uint32)
    spikes, reach = np.zeros((len(counts), n_units), np.int64), (lags.reach + 1) * lags.step
    for stretch in stretches:
        for part, (start, stop) in enumerate(pairwise(cuts)):
            inside = slice(*np.searchsorted(stretch.times, [start, stop + reach]))
            times, units = stretch.times[inside], stretch.units[inside]
            if (owned := stretch.owned[inside] & (times < stop)).any():
                piece = [Stretch(times, units, owned)]
                counts[part] += count_listed(piece, targets, sources, n_units, lags)
                spikes[part] += np.bincount(units[owned], minlength=n_units)
    return counts, spikes
