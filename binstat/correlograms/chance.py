"""The shape that the correlogram of two independent units would have."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.grid import Grid
from .pair_counts import Lags, Units
from .stream import Stretch

#: Epochs this long, in units of the longest lag, leave the correlogram flat for all purposes.
_LONG = 1e4


class Chance(NamedTuple):
    """Flat, but for the ends of the epochs and for responses that repeat from trial to trial.

    `exposure` is the time in which a pair of spikes at each lag could have been seen. `responses`
    holds the `summed_trials` of a raster; `merged` of its bins make one of the correlogram.
    """

    exposure: NDArray[np.float64]
    responses: NDArray[np.float32] | None = None
    merged: int = 1
    #: The share of a pair's own coincidences that the responses hold.
    own_share: float = 0.0

    def shape(self, target: Units, source: Units) -> NDArray[np.float64] | None:
        """The expected counts (pair, lag) over their mean; None if they are flat."""
        if self.responses is not None:
            expected = self._locked(self.responses, target, source) + 1e-9
        elif self.exposure[0] < self.exposure.max() * (1 - 1 / _LONG):
            expected = self.exposure[None]
        else:
            return None
        return expected / expected.mean(axis=1, keepdims=True)

    def excess(self, target: Units, source: Units, counts: NDArray[Any]) -> NDArray[np.float32]:
        """What that shape adds to the counts (pair, lag); one zero for each pair if it is flat."""
        shape = self.shape(target, source)
        if shape is None:
            return np.zeros((len(counts), 1), np.float32)
        return (counts.mean(axis=1, keepdims=True) * (shape - 1)).astype(np.float32)

    def _locked(self, responses: NDArray[Any], target: Units, source: Units) -> NDArray[Any]:
        """The correlograms if each spike had fallen in a trial drawn at random."""
        targets, row = np.unique(target, return_inverse=True)
        sources, column = np.unique(source, return_inverse=True)
        later, earlier = responses[targets], responses[sources]
        size, reach = responses.shape[1], len(self.exposure) // 2
        expected = np.zeros((len(target), len(self.exposure)))
        first = -reach * self.merged - self.merged // 2
        for lag in range(max(first, 1 - size), min(first + expected.shape[1] * self.merged, size)):
            a, b = max(lag, 0), max(-lag, 0)
            products = later[:, a : size - b] @ earlier[:, b : size - a].T
            expected[:, (lag - first) // self.merged] += products[row, column]
        return expected


def exposure(lengths: NDArray[np.float64], lags: Lags) -> NDArray[np.float64]:
    """For epochs of these lengths, the time in which each lag could have been seen."""
    lengths, number = np.unique(lengths, return_counts=True)
    return np.array([number @ np.maximum(lengths - abs(lag), 0) for lag in lags.centres])


def summed_trials(
    stretches: Iterable[Stretch], n_units: int, grid: Grid, gap: int, conditions: NDArray[np.intp]
) -> NDArray[np.float32]:
    """The spikes (unit, time) of all trials of each condition, over the root of their number.

    `conditions` numbers each trial's. They are laid end to end, the stream's `gap` of bins apart.
    """
    period, trials = grid.size + gap * len(grid.sizes), np.bincount(conditions)
    summed = np.zeros((n_units, len(trials), period), np.float32)
    for times, units, owned in stretches:
        trial, bins = np.divmod(np.rint(times[owned] / grid.dt).astype(np.int64), period)
        np.add.at(summed, (units[owned], conditions[trial], bins), 1)
    summed /= np.sqrt(trials)[:, None]
    return summed.reshape(n_units, -1)[:, :-gap]
