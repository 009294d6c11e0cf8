"""One look at every correlogram, which keeps the few numbers that the detectors need."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..correlograms.chance import Chance
from ..correlograms.noise import anscombe
from ..correlograms.pair_counts import Lags
from ..correlograms.tiles import Correlograms
from ..runtime.blas import single_threaded_blas

_PAIR = [("target", np.int32), ("source", np.int32)]
#: A pair's clearest peak: its lag and standard deviation in seconds, and its counts above chance.
PEAK = np.dtype([*_PAIR, *((name, "f4") for name in ("z", "lag", "width", "excess", "excess_se"))])
#: A pair's rhythm. `alone` says that one peak stands far above the rhythm's other crests.
RHYTHM = np.dtype([*_PAIR, ("hertz", "f4"), ("alone", bool)])
#: A pair whose target may fire the later spikes of its source's bursts. The others are counts a
#: bin in the `centre` and `around` it, and the `excess` counts in the tail.
TAIL = np.dtype([*_PAIR, *((name, "f4") for name in ("centre", "around", "excess"))])

#: The widths of the peaks that are looked for, in seconds, and which of them make a first look.
_WIDTHS, _FIRST_LOOK = 0.00025 * 2 ** (np.arange(10) / 2), (1, 4, 8)
#: The z-value of a mark. Fainter peaks are kept too, as many of them together can be telling.
CLEAR_Z, _FAINT_Z, _FIRST_LOOK_Z = 4.5, 3.7, 3.1
#: A peak is alone if its z-value exceeds the first of these times the next crests' by the second.
_ALONE = (1.15, 3.5)
_HERTZ = np.geomspace(42, 260, 64)
#: In seconds: a cell is refractory within the first, bursts within the second, and forgets both.
REFRACTORY, BURST, FAR = 0.0018, (0.0024, 0.008), 0.02
#: A tail's best millisecond has at most this share of its best three. A synapse is sharper.
_TAIL_SHARE = 0.75


class Marks(NamedTuple):
    """The peaks, rhythms and tails of some pairs."""

    peaks: NDArray[Any]
    rhythms: NDArray[Any]
    tails: NDArray[Any]

    @classmethod
    def joined(cls, parts: list["Marks"]) -> "Marks":
        """All of these, which may be none."""
        empty = [np.zeros(0, dtype) for dtype in (PEAK, RHYTHM, TAIL)]
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


def screen(pairs: Correlograms, lags: Lags, chance: Chance) -> Marks:
    """The marks of these pairs."""
    found = []
    for batch in pairs.batches():
        roots = anscombe(batch.counts)
        if (shape := chance.shape(batch.target, batch.source)) is not None:
            roots -= anscombe(batch.counts.mean(axis=1, keepdims=True) * shape)
        with single_threaded_blas():
            peaks, rhythms = _peaks(batch, roots, lags), _rhythms(batch, roots, lags)
        found.append(Marks(peaks, rhythms, _tails(batch, lags)))
    return Marks.joined(found)


class _Bank(NamedTuple):
    """Filters (lag, filter) of length 1 that match a Gaussian peak and ignore a smooth level."""

    filters: NDArray[np.float32]
    centres: NDArray[np.float64]
    widths: NDArray[np.float64]
    first_look: NDArray[np.float32]


@lru_cache(8)
def peak_filters(lags: Lags) -> _Bank:
    """The filters for peaks of all widths at all lags."""
    rows = []
    for number, width in enumerate(np.maximum(_WIDTHS, lags.step / 2)):
        spacing = max(width / 4, lags.step / 2)
        most = int(max(lags.centres[-1] - 2 * width - 0.002, 0) / spacing)
        sparse = max(round(max(width, lags.step) / spacing), 1)
        rows += [
            (place * spacing, width, number in _FIRST_LOOK and place % sparse == 0)
            for place in range(-most, most + 1)
        ]
    centres, widths, first = np.transpose(rows)
    distance = lags.centres[:, None] - centres
    peak, surround = (np.exp(-((distance / w) ** 2) / 2) for w in (widths, 3 * widths + 0.001))
    filters = peak / peak.sum(axis=0) - surround / surround.sum(axis=0)
    filters /= np.linalg.norm(filters, axis=0)
    filters = np.where(np.abs(filters) < 1e-6, 0, filters).astype(np.float32)
    return _Bank(filters, centres, widths, filters[:, first > 0])


def _peaks(pairs: Correlograms, roots: NDArray[Any], lags: Lags) -> NDArray[Any]:
    bank = peak_filters(lags)
    rows = np.flatnonzero((roots @ bank.first_look).max(axis=1) > _FIRST_LOOK_Z)
    every = roots[rows] @ bank.filters
    best = every.argmax(axis=1)
    z = every[np.arange(len(rows)), best]
    rows, best, z = (column[z > _FAINT_Z] for column in (rows, best, z))
    peaks = _marks(PEAK, pairs, rows)
    peaks["z"], peaks["lag"] = z, bank.centres[best]
    peaks["width"] = bank.widths[best]

    distance = np.abs(lags.centres - bank.centres[best, None])
    half = 2 * bank.widths[best, None] + 0.3 * lags.step
    inside, beside = distance <= half, (distance > half) & (distance <= 2 * half + 0.001)
    counts, ratio = pairs.counts[rows], inside.sum(axis=1) / np.maximum(beside.sum(axis=1), 1)
    total, level = (counts * inside).sum(axis=1), (counts * beside).sum(axis=1)
    peaks["excess"], peaks["excess_se"] = total - ratio * level, np.sqrt(total + ratio**2 * level)
    return peaks[peaks["excess"] > 0]


@lru_cache(8)
def _waves(lags: Lags) -> NDArray[np.float32]:
    """Tapered cosines and sines (lag, 2 frequencies) at `_HERTZ`, and at 0.6 of that."""
    taper = np.cos(np.pi / 2 * lags.centres / (lags.centres[-1] + lags.step))[:, None] ** 2
    angle = 2 * np.pi * np.outer(lags.centres, np.r_[_HERTZ, 0.6 * _HERTZ])
    waves = np.stack([np.cos(angle), np.sin(angle)], axis=2).reshape(lags.size, -1) * taper
    waves -= taper * waves.sum(axis=0) / taper.sum()
    return (waves / (np.linalg.norm(waves, axis=0) + 1e-12)).astype(np.float32)


def _rhythms(pairs: Correlograms, roots: NDArray[Any], lags: Lags) -> NDArray[Any]:
    waves = _waves(lags)
    own = waves[:, : 2 * len(_HERTZ)]
    first_look = own.reshape(lags.size, -1, 2)[:, ::3].reshape(lags.size, -1)
    loud = np.abs((roots @ first_look).view(np.complex64)).max(axis=1) > CLEAR_Z
    rows = np.flatnonzero(loud & (4 * lags.step * _HERTZ[-1] < 1.1))
    own, lower = np.split(np.abs((roots[rows] @ waves).view(np.complex64)), 2, axis=1)
    # A single peak has a spectrum that falls. A rhythm's stands out, and its lowest line counts.
    line = (own > 1.5 * lower + 3) & (own > CLEAR_Z) & (own > own.max(axis=1, keepdims=True) / 2)
    line[:, 1:-1] &= (own[:, 1:-1] >= own[:, :-2]) & (own[:, 1:-1] > own[:, 2:])
    line[:, [0, -1]] = False
    rows, hertz = rows[line.any(axis=1)], _HERTZ[line[line.any(axis=1)].argmax(axis=1)]
    rhythms = _marks(RHYTHM, pairs, rows)
    rhythms["hertz"], rhythms["alone"] = hertz, _has_lone_peak(roots[rows], hertz, lags)
    return rhythms


def _has_lone_peak(roots: NDArray[Any], hertz: NDArray[Any], lags: Lags) -> NDArray[np.bool_]:
    """Whether some peak is missing a period earlier and a period later."""
    from scipy.ndimage import maximum_filter1d

    bank, alone = peak_filters(lags), np.zeros(len(roots), bool)
    for width in np.unique(np.maximum(_WIDTHS[:5], lags.step / 2)):
        centres, own = np.unique(np.where(bank.widths == width, bank.centres, np.inf), True)
        z, places = roots @ bank.filters[:, own[:-1]], np.arange(len(own) - 1)
        period = np.rint(1 / hertz / (centres[1] - centres[0])).astype(np.intp)[:, None]
        near = np.maximum(maximum_filter1d(z, 5, axis=1), 0)
        crests = (
            np.take_along_axis(near, np.clip(places + shift, 0, places[-1]), axis=1)
            for shift in (-period, period)
        )
        alone |= (z - _ALONE[0] * np.maximum(*crests)).max(axis=1) > _ALONE[1]
    return alone


def between(lags: Lags, start: float, stop: float) -> slice:
    """The bins whose centres lie from `start` to `stop` seconds."""
    first, last = np.ceil(start / lags.step - 1e-6), np.floor(stop / lags.step + 1e-6)
    return slice(max(lags.reach + int(first), 0), lags.reach + int(last) + 1)


def _tails(pairs: Correlograms, lags: Lags) -> NDArray[Any]:
    if lags.step > REFRACTORY:
        return np.zeros(0, TAIL)
    found, late = [], between(lags, FAR, lags.centres[-1])
    far = (pairs.counts[:, late].mean(axis=1) + pairs.counts[:, ::-1][:, late].mean(axis=1)) / 2
    centre = pairs.counts[:, between(lags, -REFRACTORY, REFRACTORY)].mean(axis=1)
    for seen in (pairs, pairs.reversed()):
        tail = seen.counts[:, between(lags, *BURST)]
        level = tail.mean(axis=1)
        z = 2 * np.sqrt(tail.shape[1]) * (np.sqrt(level) - np.sqrt(far))
        rows = np.flatnonzero((z > CLEAR_Z) & (level > 1.5 * far) & (centre < 0.4 * level))
        # A sharp peak on either side is a synapse, and what looks like a tail is its echo.
        total = np.cumsum(seen.counts[rows, between(lags, -0.012, 0.012)] - far[rows, None], axis=1)
        sharp = max(round(0.001 / lags.step), 1)
        narrow, wide = ((total[:, n:] - total[:, :-n]).max(axis=1) for n in (sharp, 3 * sharp))
        rows = rows[narrow <= _TAIL_SHARE * wide]

        tails = _marks(TAIL, seen, rows)
        before = seen.counts[rows, between(lags, -BURST[1], -BURST[0])].mean(axis=1)
        tails["centre"], tails["around"] = centre[rows], np.maximum(far[rows], before)
        tails["excess"] = (level - far)[rows] * tail.shape[1]
        found.append(tails)
    return np.concatenate(found)


def _marks(dtype: np.dtype, pairs: Correlograms, rows: NDArray[Any]) -> NDArray[Any]:
    marks = np.zeros(len(rows), dtype)
    marks["target"], marks["source"] = pairs.target[rows], pairs.source[rows]
    return marks
