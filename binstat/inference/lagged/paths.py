"""Peaks that need no connection of their own: chains, common inputs, bursts and shared spikes."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.lagged_fit import BACKWARD, CENTRE, FLANK, FORWARD
from ...kernels.lagged_paths import predict
from .correlograms import Correlograms
from .fitting import Fits

#: Only features with an excess of so many standard deviations explain others.
_SURE = 5.0


def own_excess(data: Correlograms) -> NDArray[np.float64]:
    """Each unit's spikes (unit, lag) around its other spikes, beyond the level at long lags."""
    units = np.arange(len(data.spikes))
    counts, chance = data.between(units, units), data.chance(units, units)
    reach = counts.shape[1] // 2
    flank = slice(reach // 3)
    level = (counts[:, flank].sum(axis=1) + 1) / (chance[:, flank].sum(axis=1) + 1)
    excess = counts - level[:, None] * chance
    excess[:, reach] = 0
    return excess


def shared_spikes(data: Correlograms) -> NDArray[np.float64]:
    """For each pair, the part of the sparser unit's spikes that the other has too, within a bin.

    It is 0 unless that is beyond chance, and sharper at lag 0 than synapses or drive make it.
    """
    near = data.counts[..., :4].astype(np.float32)
    both = near + near.transpose(1, 0, 2)
    level = both[..., 2:].mean(axis=2) / 2
    centre, fewer = near[..., 0] - level, np.minimum.outer(data.spikes, data.spikes)
    shared = centre + both[..., 1] - 2 * level
    sure = (centre > np.maximum(shared / 3, 2 * level)) & (shared > _SURE * np.sqrt(3 * level + 1))
    return sure * ~np.eye(len(sure), dtype=bool) * shared / np.maximum(fewer, 1)


def explain(
    fits: Fits, own: NDArray[Any], shared: NDArray[Any], relays: NDArray[np.bool_]
) -> NDArray[np.intp]:
    """Set `fits.paths` from the features found so far; return the pairs for which that matters.

    `shared` is from `shared_spikes`. Only the units that `relays` marks pass effects on.
    """
    spikes = fits.data.spikes.astype(float)
    n, reach = len(spikes), own.shape[1] // 2
    rows, kind, spans, excess = _features(fits)
    copied = (shared * np.minimum.outer(spikes, spikes))[fits.target, fits.source]
    gap = (kind == CENTRE) & (excess.sum(axis=1) < 0)
    extra = _central_echo(fits, own, copied, rows[gap], excess[gap].sum(axis=1))
    # A gap is in the recording alone, and what seems causal beside shared spikes is their echo.
    real = ~gap & ((kind == CENTRE) | (copied[rows] == 0))
    rows, kind, spans, excess = rows[real], kind[real], spans[real], excess[real]
    fits.echoed[rows[kind != CENTRE], kind[kind != CENTRE]] = True

    # Each feature is listed for both of its units, with that unit's spikes as the later ones.
    unit = np.r_[fits.target[rows], fits.source[rows]]
    order = np.lexsort((-np.tile(np.abs(excess.sum(axis=1)), 2), unit))
    first = np.searchsorted(unit[order], np.arange(n + 1))
    other = np.r_[fits.source[rows], fits.target[rows]][order]
    causal = np.r_[kind == FORWARD, kind == BACKWARD][order]
    spans = np.r_[spans, 2 * reach + 1 - spans[:, ::-1]][order]
    excess = np.r_[excess, excess[:, ::-1]][order]
    row_of = np.full((n, n), -1, np.int32)
    row_of[fits.target, fits.source] = row_of[fits.source, fits.target] = fits.rows
    later = np.sign(np.arange(-reach, reach + 1)) / 2 + 0.5
    for k in np.unique(unit[order][causal]):
        inputs = first[k] + np.flatnonzero(causal[first[k] : first[k + 1]])
        echoes, counts = predict(inputs, first, other, spans, excess, own, spikes, relays)
        # The other unit's inputs account for the negative lags.
        counts *= later
        counts[other[inputs]] += echoes
        sources = np.flatnonzero((row_of[k] >= 0) & counts.any(axis=1))
        pairs, counts = row_of[k, sources], counts[sources]
        extra[pairs] += np.where((fits.target[pairs] == k)[:, None], counts, counts[:, ::-1])

    floor = np.maximum(fits.background, 1e-3)
    # There the background has taken in the echo, so its level is read off the longest lags.
    at = np.flatnonzero(copied)
    floor[at] = np.maximum(fits.counts(at)[:, np.r_[:FLANK, -FLANK:0]].mean(axis=1), 0.1)[:, None]
    extra /= floor
    changed = np.flatnonzero(np.einsum("pt,pt,pt->p", extra, extra, floor) > 0.25 * fits.dispersion)
    fits.paths[changed] = np.log1p(np.maximum(extra[changed], -0.8))
    return changed


def _central_echo(
    fits: Fits, own: NDArray[Any], copied: NDArray[Any], gaps: NDArray[Any], missing: NDArray[Any]
) -> NDArray[np.float32]:
    """The counts (pair, lag) by which bursts repeat what lies at lag 0.

    That is each pair's `copied` spikes, which come from either unit, and the counts `missing` in
    the pairs with `gaps`, which hide both.
    """
    reach = own.shape[1] // 2
    central = np.zeros((len(copied), 3))
    central[gaps, 1] = missing
    at = np.flatnonzero(copied)
    near = fits.counts(at)[:, reach - 2 : reach + 3]
    peak = np.maximum(near[:, 1:4] - near[:, [0, 4]].mean(axis=1, keepdims=True), 1e-9)
    central[at] = peak * (copied[at] / 2 / peak.sum(axis=1))[:, None]
    echo, at = np.zeros_like(fits.background), np.flatnonzero(central.any(axis=1))
    for unit, lag in product((fits.target[at], fits.source[at]), (-1, 0, 1)):
        share = central[at, lag + 1] / fits.data.spikes[unit]
        echo[at] += np.roll(own[unit], lag, axis=1) * share[:, None]
    return echo


def _features(fits: Fits) -> tuple[NDArray[Any], ...]:
    """The pair, the kind, the range of bins and the excess counts of each sure feature."""
    parts = []
    for kind in (FORWARD, BACKWARD, CENTRE):
        rows = np.flatnonzero(fits.found[:, kind] >= 0)
        expected = fits.background[rows] * fits.inside(rows, [kind])
        excess = np.where(expected > 0, fits.counts(rows) - expected, 0)
        size = (excess**2 / (expected + np.maximum(excess, 0) / 2 + 1e-9)).sum(axis=1)
        sure = size / fits.dispersion[rows] - (expected > 0).sum(axis=1) > _SURE**2
        spans = fits.windows[rows[sure], kind].astype(np.int64)
        parts.append((rows[sure], np.full(sure.sum(), kind), spans, excess[sure]))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))


def repetition(own: NDArray[Any], spikes: NDArray[Any], shapes: NDArray[Any]) -> NDArray[Any]:
    """The factor (unit, shape, width) by which a source's other spikes add to an effect's count.

    The effect has one of these `shapes` (shape, lag from its onset), and is counted over its
    first `width` bins.
    """
    from scipy.signal import fftconvolve

    reach = own.shape[1] // 2
    echo = fftconvolve(own[:, None], shapes[None], axes=2)[..., reach : reach + shapes.shape[1]]
    share = echo.cumsum(axis=2) / shapes.cumsum(axis=1) / np.maximum(spikes, 1)[:, None, None]
    return np.maximum(1 + share, 0.25)
