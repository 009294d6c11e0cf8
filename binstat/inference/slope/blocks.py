"""The one pass behind the slope test: counts in a few blocks of time, and autocovariances."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.events import Events, Window
from ...runtime.tasks import Task, task, total
from ...statistics.binned import Binned
from ...statistics.counts import Counts, clock, count_piece, count_window
from ...statistics.pieces import Piece
from ..stretches import Patch, patches, windows

#: Without a grid, the shortest lag as a share of the time observed.
_FINEST_LAG = 2.0**-36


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

    @property
    def dt(self) -> float:
        """The step of the grid; 0 for transitions, which have none."""
        return self.step if self.step == self.tick else 0.0


def survey_binned(source: Binned, responses: bool) -> Task:
    """A task for the Survey of spikes or a raster; with `responses`, sums over trials are kept."""
    size, dt = source.n_trials * source.hi, source.grid.dt
    lags = _lags(size)
    blocks = [
        total(
            task(_sum_patch, source.pieces(1, part.lo, part.hi, part.trials), part, lags, responses)
            for part in block.stretches()
        )
        for block in patches(source)
    ]
    return _survey(blocks, lags, dt, dt)


def survey_transitions(events: Events) -> Task:
    """A task for the Survey of transitions."""
    lags, step = _lags(int(1 / _FINEST_LAG)), np.diff(events.epochs).sum() * _FINEST_LAG
    origin, tick = clock(events)
    blocks = [
        total(task(_sum_window, window, origin, tick, lags * step / tick) for window in block)
        for block in windows(events)
    ]
    return _survey(blocks, lags, step, tick)


def _survey(blocks: list[Task], lags: np.ndarray, step: float, tick: float) -> Task:
    return task(Survey, total(blocks), [task(_kept, block) for block in blocks], lags, step, tick)


def _lags(longest: int) -> np.ndarray:
    """Those that the kernel measures: first every lag, and then the same number in each octave."""
    from ...kernels.autocovariance import WIDTH

    octaves = 2.0 ** np.arange(1, max((4 * longest // WIDTH).bit_length(), 1))
    return np.r_[np.arange(float(WIDTH)), np.outer(octaves, np.arange(WIDTH // 2, WIDTH)).ravel()]


def _kept(sums: Sums) -> Block:
    counts = sums.counts
    narrow = {name: getattr(counts, name).astype(np.float32) for name in ("both", "change")}
    return Block(counts._replace(**narrow), sums.responses)


def _weighted(counts: Counts, autocovariance: np.ndarray, responses: dict[int, Any]) -> Sums:
    ticks = float(counts.ticks)
    return Sums(counts, ticks * autocovariance, counts.on.astype(float) ** 2 / ticks, responses)


def _sum_patch(pieces: Sequence[Piece], patch: Patch, lags: np.ndarray, responses: bool) -> Sums:
    """The autocovariances are those of the patch's epochs and trials laid end to end."""
    from ...kernels.autocovariance import gather, of_bits

    rows = np.zeros((pieces[0].n_units, patch.size // 64 + 2), np.uint64)
    for piece in pieces:
        segments = piece.segments
        place = (segments.trial - patch.trials.start) * (patch.hi - patch.lo) + segments.bin
        gather(
            rows, piece.bits(), np.column_stack([segments.first, segments.own, place - patch.lo])
        )
    found = {}
    if responses:
        activity = np.unpackbits(rows.view(np.uint8), axis=1, count=patch.size, bitorder="little")
        by_trial = activity.reshape(len(rows), len(patch.trials), -1)
        found[patch.lo] = by_trial.sum(axis=1, dtype=np.min_scalar_type(len(patch.trials)))
    counts = sum(map(count_piece, pieces[1:]), count_piece(pieces[0]))
    return _weighted(counts, of_bits(rows, patch.size, lags), found)


def _sum_window(window: Window, origin: float, tick: float, lags: np.ndarray) -> Sums:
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
    autocovariance = of_flips(without_gaps[order], offsets, elapsed[-1], lags)
    return _weighted(count_window(window, origin, tick), autocovariance, {})
