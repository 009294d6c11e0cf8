"""The one pass over the data: correlograms of all pairs, and what chance would put in them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.grid import Grid
from ...runtime.tasks import Task, task, total
from ...statistics.binned import Binned
from ...statistics.pieces import Piece


class Lags(NamedTuple):
    """Correlograms have bins of `step` seconds, each `merged` bins of the data wide."""

    step: float
    merged: int
    #: In steps: the longest delay that is tested, the longest that is fitted, and the longest lag.
    tested: int
    fitted: int
    reach: int

    @property
    def columns(self) -> NDArray[np.int64]:
        """The correlogram's bin for each lag of the data, from 0 on."""
        lags = np.arange((self.reach + 1) * self.merged - self.merged // 2)
        return (lags + self.merged // 2) // self.merged


class Correlograms(NamedTuple):
    """Counts as ``[source, target, lag]`` for the lags from 0 on."""

    counts: NDArray[Any]
    #: Each unit's spikes, and the pairs of observed bins at each lag.
    spikes: NDArray[np.int64]
    exposure: NDArray[np.float64]
    #: What the trial means alone would give, like `counts`, and the share of `counts` in it.
    locked: NDArray[np.float32] | None = None
    own_share: float = 0.0

    def between(self, target: NDArray[Any], source: NDArray[Any]) -> NDArray[np.float64]:
        """The counts (pair, lag), from the most negative lag to the most positive."""
        return _both_sides(self.counts, target, source)

    def chance(self, target: NDArray[Any], source: NDArray[Any]) -> NDArray[np.float64]:
        """What `between` would be for independent units."""
        if self.locked is not None:
            return _both_sides(self.locked, target, source)
        both = np.r_[self.exposure[:0:-1], self.exposure]
        return np.outer(self.spikes[target] * self.spikes[source].astype(float), both)


def _both_sides(half: NDArray[Any], target: NDArray[Any], source: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([half[target, source, :0:-1], half[source, target]], axis=1, dtype=float)


def count(source: Binned, lags: Lags, remove_trial_mean: bool) -> Task:
    """A task for the Correlograms."""
    most = source.n_trials * source.grid.size * lags.merged
    dtype = np.uint32 if most < 2**32 else np.int64
    size = source.grid.size if remove_trial_mean else 0
    pieces = source.pieces(len(lags.columns) - 1)
    sums = total((task(_count_piece, piece, lags, dtype, size) for piece in pieces), _add)
    return task(_finish, sums, lags, source.grid, source.n_trials, remove_trial_mean)


def _count_piece(piece: Piece, lags: Lags, dtype: type, size: int) -> list[Any]:
    """Pairs, spikes, and, if the `size` of a trial is given, the spikes by unit and time."""
    from scipy.sparse import csr_array

    from ...kernels.correlogram import add_pairs

    n, segments = piece.n_units, piece.segments
    bins, units = piece.cells()
    segment = np.searchsorted(segments.first, bins, side="right") - 1
    owned = bins < (segments.first + segments.own)[segment]
    counts: NDArray[Any] = np.zeros((n, n, lags.reach + 1), dtype)
    add_pairs(counts, bins, units, owned, lags.columns)
    sums = [counts, np.bincount(units[owned], minlength=n)]
    if size:
        times = (bins + (segments.bin - segments.first)[segment])[owned]
        sums.append(csr_array((np.ones(len(times)), (units[owned], times)), shape=(n, size)))
    return sums


def _add(first: list[Any], second: list[Any]) -> list[Any]:
    return [a + b for a, b in zip(first, second, strict=True)]


def _finish(sums: list[Any], lags: Lags, grid: Grid, n_trials: int, locked: bool) -> Correlograms:
    counts, spikes = sums[:2]
    columns = lags.columns
    pairs = [np.maximum(grid.sizes - lag, 0).sum() for lag in range(len(columns))]
    exposure = np.bincount(columns, pairs) / (n_trials * float(grid.size) ** 2)
    expected = _locked(sums[2].toarray(), columns, grid, n_trials) if locked else None
    return Correlograms(counts, spikes, exposure, expected, locked / n_trials)


def _locked(
    summed: NDArray[Any], columns: NDArray[Any], grid: Grid, n_trials: int
) -> NDArray[np.float32]:
    """The correlograms if each spike had fallen in a trial drawn at random."""
    summed = summed.astype(np.float32)
    expected = np.zeros((columns[-1] + 1, len(summed), len(summed)), np.float32)
    epoch = grid.epoch(np.arange(grid.size))
    for lag, column in enumerate(columns[: grid.size]):
        stop = grid.size - lag
        expected[column] += (summed[:, :stop] * (epoch[:stop] == epoch[lag:])) @ summed[:, lag:].T
    expected /= n_trials
    return np.ascontiguousarray(expected.transpose(1, 2, 0))
