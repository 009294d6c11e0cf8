"""Counting pairs of spikes by their time difference, in one pass over a stream."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .stream import Stretch

Units = NDArray[np.intp]


class Lags(NamedTuple):
    """Half-open bins of `step` seconds, centred on ``-reach * step`` to ``reach * step``.

    A difference that falls short of a bin's lower edge by up to `slack` seconds lies in that bin.
    """

    step: float
    reach: int
    slack: float = 0.0

    @staticmethod
    def reach_for(max_lag: float, step: float) -> int:
        """The number of bins on each side that `max_lag` holds."""
        return int(max_lag / step + 1e-6)

    @property
    def size(self) -> int:
        """The number of bins."""
        return 2 * self.reach + 1

    @property
    def centres(self) -> NDArray[np.float64]:
        """The lag of each bin, in seconds."""
        return np.arange(-self.reach, self.reach + 1, dtype=np.float64) * self.step

    @property
    def unit(self) -> float:
        """The seconds in which models count time: 1 ms, or half a bin if bins are wide."""
        return max(1e-3, self.step / 2)

    @property
    def times(self) -> NDArray[np.float64]:
        """The lag of each bin, in that `unit`."""
        return self.centres / self.unit

    @property
    def binning(self) -> tuple[float, float]:
        """The kernels' `per_bin` and `centre`."""
        return 1 / self.step, self.reach + 0.5 + self.slack / self.step


def count_block(
    stretches: Iterable[Stretch], targets: Units, sources: Units, n_units: int, lags: Lags
) -> NDArray[np.uint32]:
    """The counts (target, source, lag) of all these pairs. No spike pairs with itself."""
    from ..kernels.correlogram import ONE, add_pairs, to_keys, workspace

    # A spare bin at each end takes what rounding moves past the outermost edges.
    shape, (per_bin, centre) = (len(sources), len(targets), lags.size + 2), lags.binning
    low, high = (np.zeros((shape[0], shape[1] * shape[2]), dtype) for dtype in ("u1", "u4"))
    window, work = (-centre / per_bin, (lags.size - centre) / per_bin), workspace(len(sources))
    own = np.zeros(len(sources), np.uint32)
    for stretch in stretches:
        sending, receiving = (selected(stretch, units, n_units) for units in (sources, targets))
        if not len(sending.times):
            continue
        keys = [np.empty(len(spikes.times), np.int64) for spikes in (sending, receiving)]
        origin = sending.times[0]
        to_keys(keys[0], sending.times, sending.units, 0, origin, per_bin)
        to_keys(keys[1], receiving.times, receiving.units, shape[2], origin, per_bin)
        keys[0] -= round((centre + 1) * ONE)
        add_pairs(low, high, (*sending, keys[0]), (*receiving, keys[1]), window, work)
        own += np.bincount(sending.units[sending.owned], minlength=len(own)).astype(np.uint32)

    high += low
    counts = high.reshape(shape)[..., 1:-1]
    _, as_source, as_target = np.intersect1d(sources, targets, return_indices=True)
    counts[as_source, as_target, lags.reach] -= own[as_source]
    return counts.transpose(1, 0, 2)


def count_listed(
    stretches: Iterable[Stretch], targets: Units, sources: Units, n_units: int, lags: Lags
) -> NDArray[np.uint32]:
    """The counts (pair, lag) from ``sources[i]`` to ``targets[i]``."""
    from ..kernels.correlogram import add_listed, by_unit

    counts = np.zeros((len(targets), lags.size), np.uint32)
    units, positions = np.unique(np.r_[targets, sources], return_inverse=True)
    later, earlier = np.split(positions, 2)
    for stretch in stretches:
        spikes = selected(stretch, units, n_units)
        starts = np.r_[0, np.cumsum(np.bincount(spikes.units, minlength=len(units)))]
        trains = np.empty_like(spikes.times), np.empty_like(spikes.owned)
        by_unit(tuple(spikes), starts.copy(), trains)
        add_listed(counts, later, earlier, (*trains, starts), *lags.binning)
    return counts


def selected(stretch: Stretch, units: Units, n_units: int) -> Stretch:
    """The spikes of these units, which are numbered anew by their position in `units`."""
    from ..kernels.correlogram import select

    position = np.full(n_units, -1, np.int32)
    position[units] = np.arange(len(units))
    # Memory that is never written costs nothing.
    out: Any = tuple(np.empty(len(column) + 1, column.dtype) for column in stretch)
    number = select(position, *stretch, out)
    return Stretch(*(column[:number] for column in out))
