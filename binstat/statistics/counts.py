"""The additive counts behind the moments: count a piece, add the counts, finish once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.events import CHUNK_EVENTS, Events, Window
from ..runtime.tasks import Task, task, total
from .binned import Binned, parts_for
from .pieces import Piece, SignalPiece
from .products import lagged_products

Floats = NDArray[np.float64]


class Counts(NamedTuple):
    """Sums over time, which is measured in ticks: bins on a grid, tiny fixed steps without one."""

    #: The time observed, and the time over which changes were observed.
    ticks: Any
    change_ticks: Any
    #: Sums of n_k, and of n_k n_l.
    on: NDArray[Any]
    both: NDArray[Any]
    #: Sums of the steps of n_k, and of those steps times n_l before them.
    steps: NDArray[Any]
    change: NDArray[Any]

    def __add__(self, other: Any) -> "Counts":
        return Counts(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def count_piece(piece: Piece | SignalPiece) -> Counts:
    """The counts of a piece with a reach of at least one bin."""
    same, following = lagged_products(piece, 1)
    both, change = same[:-1, :-1], following[:-1, :-1]
    change -= both
    # The last bin of an epoch or trial has no successor, and so no step.
    ending = np.flatnonzero(piece.segments.own == piece.segments.length)
    if len(ending):
        last = piece.columns(ending)
        active = np.flatnonzero(last.any(axis=0))
        last = last[:, active].astype(np.float64)
        change[np.ix_(active, active)] += (last.T @ last).astype(change.dtype)
    steps = following[:-1, -1] - following[-1, :-1]
    return Counts(same[-1, -1], following[-1, -1], same[:-1, -1].copy(), both, steps, change)


def count_binned(binned: Binned, trials: range | None = None) -> Task:
    """A task for the Counts of binned activity."""
    return total(task(count_piece, piece) for piece in binned.pieces(1, trials=trials))


def clock(events: Events) -> tuple[float, float]:
    """The origin and the tick, in seconds, with which these transitions' times fit an int64.

    The tick is finer than float64 resolves the span, and integer sums do not depend on order.
    """
    origin, end = float(events.epochs[0, 0]), float(events.epochs[-1, 1])
    return origin, 2.0 ** (np.frexp(end - origin)[1] - 62)


def count_window(window: Window, origin: float, tick: float) -> Counts:
    """The exact counts of a window of transitions."""
    from ..kernels.flips import add_flips, closed_flips

    n = window.initial.shape[1]
    flips = closed_flips(
        *window[:2], window.states, window.epochs, window.initial, origin, 1 / tick
    )
    overlap, change = np.zeros((2, n, -(-n // 64) * 64), np.int64)
    add_flips(overlap, change, *flips)
    both = overlap[:, :n] + overlap[:, :n].T
    # A unit sees itself active only as it switches off, which is half of what its time needs.
    ticks, units, signs, real = flips
    on = np.zeros(n, np.int64)
    np.add.at(on, units, -signs * ticks)
    np.fill_diagonal(both, on)
    steps = np.bincount(units, signs * real, n).astype(np.int64)
    observed = np.diff(((window.epochs - origin) / tick).astype(np.int64)).sum()
    return Counts(observed, observed, on, both, steps, change[:, :n].copy())


def count_transitions(events: Events, start: float = -np.inf, stop: float = np.inf) -> Task:
    """A task for the Counts of transitions between two times. Those of adjoining times add up."""
    share = np.diff(np.clip(events.epochs, start, stop)).sum() / np.diff(events.epochs).sum()
    parts = parts_for(events.size * share, max(CHUNK_EVENTS / 4, len(events.labels) ** 2))
    borders = np.unique(np.r_[start, events.cuts(start, stop, parts), stop])
    windows = map(events.between, borders[:-1], borders[1:])
    return total(task(count_window, window, *clock(events)) for window in windows)


def finish(counts: Counts, tick: float) -> dict[str, Any]:
    """m, C, slope, drift and duration from counts whose tick lasts so many seconds.

    With ⟨·⟩ the mean over time and ṅ a step over its duration: m = ⟨n⟩, drift = ⟨ṅ⟩,
    C_kl = ⟨n_k n_l⟩ − m_k m_l and slope_kl = ⟨ṅ_k n_l⟩ − drift_k m_l. These are the equal-time
    covariance and its slope at lag 0+ of Dahmen, Bos and Helias (2016).
    """
    # A window of a single bin shows no change, and has no slope.
    span = counts.change_ticks * tick or np.nan
    m, drift = counts.on / counts.ticks, counts.steps / span
    C = _less_outer(counts.both / counts.ticks, m, m)
    slope = _less_outer(counts.change / span, drift, m)
    return {"m": m, "C": C, "slope": slope, "drift": drift, "duration": counts.ticks * tick}


def _less_outer(matrix: Floats, column: Floats, row: Floats) -> Floats:
    """Subtract an outer product in place, a few rows at a time, which stay in the cache."""
    if not matrix.flags.c_contiguous:
        return _less_outer(matrix.T, row, column).T
    for first in range(0, len(matrix), 32):
        matrix[first : first + 32] -= np.outer(column[first : first + 32], row)
    return matrix
