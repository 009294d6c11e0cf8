"""Counts in a few blocks of time, and the autocovariance of each unit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.events import Events, Window
from ...runtime.tasks import Task, task, total
from ...statistics.binned import Binned
from ...statistics.counts import Counts, clock, count_piece, count_window, finish
from ...statistics.pieces import Piece
from .stretches import Patch

#: Without a grid, the shortest lag as a share of the time observed.
_FINEST_LAG = 2.0**-36
#: Unless a test rests on it, a unit's autocovariance is taken from about so many of its spikes or
#: flips, spread over all stretches, and from no fewer in each. That is plenty for an error bar.
_SAMPLE, _LEAST_SAMPLE = 4096, 256


class Sums(NamedTuple):
    """What is added up over stretches. Autocovariances are weighted by their ticks."""

    counts: Counts
    #: (unit, lag), about each stretch's own mean; and the squares of those means.
    autocovariance: np.ndarray
    squared_mean: np.ndarray
    #: If asked for, the sum over trials as (unit, bin), by the first bin that it covers.
    responses: dict[int, np.ndarray]

    def __add__(self, other: Any) -> "Sums":
        responses = dict(self.responses)
        for lo, response in other.responses.items():
            responses[lo] = (
                np.add(responses[lo], response, dtype="u4") if lo in responses else response
            )
        return Sums(
            self.counts + other.counts,
            self.autocovariance + other.autocovariance,
            self.squared_mean + other.squared_mean,
            responses,
        )


class Block(NamedTuple):
    """What is kept of a block. Its matrices are float32, which is plenty for an error bar."""

    counts: Counts
    responses: dict[int, np.ndarray]


class Survey(NamedTuple):
    """The outcome of the pass."""

    whole: Sums
    blocks: list[Block]
    #: The lags of the autocovariances, in steps; and a step and a tick in seconds.
    lags: np.ndarray
    step: float
    tick: float
    #: If the trial mean was removed: the mean activity, which the deviations no longer show; the
    #: coincidence of the variances over trials; and the share of the degrees of freedom left.
    m: np.ndarray | None = None
    in_trials: np.ndarray | float = 1.0
    kept: float = 1.0

    @property
    def dt(self) -> float:
        """The step of the grid; 0 for transitions, which have none."""
        return self.step if self.step == self.tick else 0.0

    def moments(self) -> dict[str, Any]:
        """The arrays that `moments` would give."""
        counts = self.whole.counts
        sizes = {"n_bins": counts.ticks, "n_pairs": counts.change_ticks}
        found = finish(counts, self.tick) | (sizes if self.dt else dict.fromkeys(sizes, 0))
        return found if self.m is None else found | {"m": self.m}


def survey_binned(source: Binned, pieces: list[list[Task]], scatter: bool, responses: bool) -> Task:
    """A task for the Survey of spikes or a raster; with `responses`, sums over trials are kept."""
    lags, sample = _lags(source.n_trials * source.hi), _sample(pieces, scatter)
    blocks = [
        total(task(_sum_patch, part, lags, sample, responses) for part in block) for block in pieces
    ]
    return _survey(blocks, scatter, lags, source.grid.dt, source.grid.dt)


def survey_transitions(events: Events, windows: list[list[Task]], scatter: bool) -> Task:
    """A task for the Survey of transitions."""
    lags, step = _lags(int(1 / _FINEST_LAG)), np.diff(events.epochs).sum() * _FINEST_LAG
    (origin, tick), sample = clock(events), _sample(windows, scatter)
    blocks = [
        total(task(_sum_window, part, origin, tick, lags * step / tick, sample) for part in block)
        for block in windows
    ]
    return _survey(blocks, scatter, lags, step, tick)


def _sample(blocks: list[Any], everything: bool) -> int:
    """How many of a unit's events in each stretch go into its autocovariance."""
    return 2**31 if everything else max(_SAMPLE // sum(map(len, blocks)), _LEAST_SAMPLE)


def _survey(blocks: list[Task], scatter: bool, lags: np.ndarray, step: float, tick: float) -> Task:
    kept = [task(_kept, block, scatter) for block in blocks]
    return task(Survey, total(blocks), kept, lags, step, tick)


def _lags(longest: int) -> np.ndarray:
    """Those that the kernel measures: first every lag, and then the same number in each octave."""
    from ...kernels.autocovariance import WIDTH

    octaves = 2.0 ** np.arange(1, max((4 * longest // WIDTH).bit_length(), 1))
    return np.r_[np.arange(float(WIDTH)), np.outer(octaves, np.arange(WIDTH // 2, WIDTH)).ravel()]


def _kept(sums: Sums, matrices: bool) -> Block:
    counts, rows = sums.counts, slice(None if matrices else 0)
    narrow = {name: getattr(counts, name)[rows].astype(np.float32) for name in ("both", "change")}
    return Block(counts._replace(**narrow), sums.responses)


def _weighted(counts: Counts, autocovariance: np.ndarray, responses: dict[int, Any]) -> Sums:
    ticks = float(counts.ticks)
    return Sums(counts, ticks * autocovariance, counts.on.astype(float) ** 2 / ticks, responses)


def _sum_patch(pieces: Sequence[Piece], lags: np.ndarray, sample: int, responses: bool) -> Sums:
    """The autocovariances are those of the patch's epochs and trials laid end to end."""
    from ...kernels.autocovariance import of_bits

    patch = Patch.of(pieces)
    rows, found = patch.rows(pieces), {}
    if responses:
        by_trial = patch.unpacked(rows).reshape(len(rows), len(patch.trials), -1)
        found[patch.lo] = by_trial.sum(axis=1, dtype=np.min_scalar_type(len(patch.trials)))
    counts = sum(map(count_piece, pieces[1:]), count_piece(pieces[0]))
    sizes = patch.size * sample // np.maximum(counts.on, sample)
    return _weighted(counts, of_bits(rows, sizes, lags), found)


def _sum_window(window: Window, origin: float, tick: float, lags: np.ndarray, sample: int) -> Sums:
    from ...kernels.autocovariance import of_flips
    from ...kernels.flips import closed_flips

    n = window.initial.shape[1]
    ticks, units, _, _ = closed_flips(
        *window[:2], window.states, window.epochs, window.initial, origin, 1 / tick
    )
    edges = (window.epochs - origin) / tick
    elapsed = np.r_[0, np.cumsum(np.diff(edges))]
    without_gaps = np.interp(ticks, edges.ravel(), np.repeat(elapsed, 2)[1:-1])
    order = np.argsort(units.astype(np.min_scalar_type(n)), kind="stable")
    offsets = np.r_[0, np.cumsum(np.bincount(units, minlength=n))]
    autocovariance = of_flips(without_gaps[order], offsets, elapsed[-1], lags, sample)
    return _weighted(count_window(window, origin, tick), autocovariance, {})
