"""The activity in the form that the fit goes over again and again: about two bytes a flip.

It is made from the stretches of the Measurement, so that the input is read once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.events import Events, Window
from ...runtime.tasks import Task, task
from ...statistics.counts import clock
from ...statistics.pieces import Piece
from ..measurement import Measurement

#: In continuous time, waiting is summed over so many samples in a quick unit's correlation time.
_SAMPLES_PER_TAU = 4
#: The limit for units that are active only for instants: samples for each flip of the mean unit.
_MOST_SAMPLES_PER_FLIP = 200


class Stretch(NamedTuple):
    """Flips and samples as `kernels.flip_likelihood.sweep` takes them."""

    codes: np.ndarray
    samples: np.ndarray
    #: The time from one sample to the next, in seconds.
    step: float


#: The stretches in order of time, grouped into the blocks whose scatter checks the errors.
Tape = list[list[Stretch]]


def record(measurement: Measurement) -> Task:
    """A task for the Tape."""
    source, n = measurement.source, len(measurement.source.labels)
    read, *how = (
        (_of_window, n, *clock(source))
        if isinstance(source, Events)
        else (_of_pieces, source.grid.dt)
    )
    return task(list, [[task(read, part, *how) for part in block] for block in measurement.blocks])


def _of_window(window: Window, n: int, origin: float, tick: float) -> Stretch:
    from ...kernels.flips import closed_flips

    ticks, units, signs, real = closed_flips(
        *window[:2], window.states, window.epochs, window.initial, origin, 1 / tick
    )
    # The samples are evenly spaced in observed time, which skips the gaps between epochs.
    edges = ((window.epochs - origin) / tick).astype(np.int64)
    elapsed = np.r_[0, np.cumsum(np.diff(edges))]
    m = np.bincount(units, -signs * (ticks - edges[0, 0]), n) / max(elapsed[-1], 1)
    n_samples = _sample_count(m, np.bincount(units[real], minlength=n))
    wanted = ((np.arange(n_samples) + 0.5) * (elapsed[-1] / n_samples)).astype(np.int64)
    epoch = np.searchsorted(elapsed[:-1], wanted, side="right") - 1
    sampled = edges[epoch, 0] + wanted - elapsed[epoch]
    step = elapsed[-1] * tick / n_samples
    return _stretch(ticks, units, real, sampled, n, step)


def _sample_count(m: np.ndarray, flips: np.ndarray) -> int:
    """Enough samples to follow nine units in ten. Fewer would widen the errors, not bias them."""
    varies = (flips > 0) & (m > 0) & (m < 1)
    if not varies.any():
        return _SAMPLES_PER_TAU
    # A unit whose state decays with tau flips 2 m (1 - m) times in tau.
    taus = flips[varies] / (2 * m * (1 - m))[varies]
    wanted = _SAMPLES_PER_TAU * np.quantile(taus, 0.9)
    return int(min(wanted, _MOST_SAMPLES_PER_FLIP * flips[varies].mean())) + 1


def _of_pieces(pieces: Sequence[Piece], dt: float) -> Stretch:
    parts = [_of_piece(piece, dt) for piece in pieces]
    before = np.cumsum([0, *(len(part.codes) for part in parts[:-1])])
    samples = [part.samples + np.int32(n) for part, n in zip(parts, before, strict=True)]
    return Stretch(np.concatenate([part.codes for part in parts]), np.concatenate(samples), dt)


def _of_piece(piece: Piece, dt: float) -> Stretch:
    """A flip is a bin that differs from the one before. Empty bins lie between the segments."""
    from ...kernels.packing import unpack_cells

    bits, n, segments = piece.packed(), piece.n_units, piece.segments
    changed = bits ^ (bits << np.uint64(1))
    changed[:, 1:] ^= bits[:, :-1] >> np.uint64(63)
    changed[n] = 0  # the further unit that marks the observed bins
    bins, units = unpack_cells(changed, n, int(np.bitwise_count(changed).sum(dtype=np.int64)))

    # Only a bin that is followed by another of its segment can show a flip.
    has_next = np.zeros(64 * bits.shape[1] + 1, np.int8)
    has_next[segments.first] += 1
    has_next[segments.first + segments.length - 1] -= 1
    has_next = np.cumsum(has_next, dtype=np.int8).astype(bool)
    return _stretch(bins, units, has_next[bins - 1], np.flatnonzero(has_next), n, dt)


def _stretch(
    times: np.ndarray,
    units: np.ndarray,
    real: np.ndarray,
    sampled: np.ndarray,
    n_units: int,
    step: float,
) -> Stretch:
    """Encode flips and samples, whose times are sorted integers on one clock."""
    from ...kernels.flip_likelihood import REAL, TIED, UNIT_SHIFT

    dtype = np.uint16 if n_units << UNIT_SHIFT <= 2**16 else np.uint32
    codes: NDArray[Any] = units.astype(dtype)
    codes <<= UNIT_SHIFT
    codes[real] |= REAL
    codes[:-1][(times[1:] == times[:-1]) & real[1:] & real[:-1]] |= TIED
    return Stretch(codes, np.searchsorted(times, sampled, side="right").astype(np.int32), step)
