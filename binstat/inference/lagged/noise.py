"""Making the noise of a correlogram standard: of variance 1, and independent between bins."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import gammaln, xlogy

from . import constants as c
from .scale import Scale

#: The levels at which the corrections for few counts are tabulated.
_LEVELS = np.geomspace(0.01, 4 * c.FEW_COUNTS, 128)
_MOST_COUNTS = 512


def _root(counts: NDArray[Any]) -> NDArray[Any]:
    """Freeman and Tukey's transform, which gives Poisson counts a variance near 1."""
    return np.sqrt(counts) + np.sqrt(counts + 1)


@cache
def _tables() -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """The mean root at each level, and what turns a root into a deviance residual around it."""
    counts, level = np.arange(_MOST_COUNTS), _LEVELS[:, None]
    chance = np.exp(xlogy(counts, level) - level - gammaln(counts + 1))
    deviance = np.maximum(2 * (xlogy(counts, counts / level) - counts + level), 0)
    correction = np.sign(counts - level) * np.sqrt(deviance) - _root(counts)
    correction -= (chance * correction).sum(axis=1, keepdims=True)
    correction /= 1 + (level / c.FEW_COUNTS) ** 2
    correction[-1] = 0
    return chance @ _root(counts), correction.astype(np.float32)


@lru_cache(8)
def _smoother(scale: Scale) -> NDArray[np.float32]:
    weights = np.exp(-(((scale.times[:, None] - scale.times) / c.LEVEL_WIDTH) ** 2) / 2)
    weights[weights < 1e-6] = 0
    return (weights / weights.sum(axis=0)).astype(np.float32)


def local_level(counts: NDArray[Any], scale: Scale) -> NDArray[np.float32]:
    """The counts, smoothed."""
    return counts.astype(np.float32) @ _smoother(scale)


def to_roots(counts: NDArray[Any], level: NDArray[Any]) -> NDArray[np.float32]:
    """About twice the square root of the counts. `level` is their `local_level`."""
    level = np.maximum(level, np.maximum(level.mean(axis=1, keepdims=True), np.float32(_LEVELS[0])))
    per_row = np.float32(1 / np.log(_LEVELS[1] / _LEVELS[0]))
    row = np.rint(np.log(level / np.float32(_LEVELS[0])) * per_row).astype(np.int32)
    index = np.minimum(row, len(_LEVELS) - 1) * _MOST_COUNTS + np.minimum(counts, _MOST_COUNTS - 1)
    return _root(counts.astype(np.float32)) + _tables()[1].take(index)


def mean_root(expected: NDArray[Any]) -> NDArray[np.float64]:
    """The mean of `to_roots` for Poisson counts with this expectation."""
    few = np.interp(expected, np.r_[0, _LEVELS], np.r_[1, _tables()[0]])
    return np.where(expected < _LEVELS[-1], few, np.sqrt(4 * np.maximum(expected, 0) + 1))


def added_roots(counts: NDArray[Any], added: NDArray[Any], scale: Scale) -> NDArray[np.float64]:
    """How much higher the roots of these `counts` lie for the part of them that was `added`."""
    level = np.maximum(local_level(counts - added, scale), 0.05)
    return mean_root(level + added) - mean_root(level)


def expected_counts(roots: NDArray[Any]) -> NDArray[np.float64]:
    """The inverse of `mean_root`."""
    few = np.interp(roots, np.r_[1, _tables()[0]], np.r_[0, _LEVELS])
    return np.where(roots < _tables()[0][-1], few, (roots**2 - 1) / 4)


def fft_size(scale: Scale) -> int:
    """The length to which correlograms are padded for filtering."""
    return int(fft.next_fast_len(3 * scale.reach, real=True))


def spectra_of(own: NDArray[Any], spikes: NDArray[Any], scale: Scale) -> NDArray[np.float32]:
    """From autocorrelograms to spectra (unit, frequency), which are 1 for Poisson spikes."""
    reach, size = scale.reach, fft_size(scale)
    excess = own - own[:, : max(reach // 4, 1)].mean(axis=1, keepdims=True)
    taper = np.cos(np.pi / 2 * np.arange(-reach, reach + 1) / (reach + 1)) ** 2
    excess = excess * taper / np.maximum(spikes, 1)[:, None]
    from_zero = np.roll(np.pad(excess, ((0, 0), (0, size - len(taper)))), -reach, axis=1)
    return (1 + fft.rfft(from_zero).real).astype(np.float32)


def whitening_filters(spectra: NDArray[Any], scale: Scale) -> NDArray[np.complex64]:
    """For each unit the causal filter (unit, frequency) that removes its bursts and rhythm.

    The noise in a correlogram has the product of the two units' spectra as its spectrum. Filtering
    forwards for the target and backwards for the source makes it white, and moves the echoes of a
    synapse to after its onset (Haugh 1976).
    """
    size = fft_size(scale)
    # Where a unit is more regular than Poisson nothing is amplified, which errs on the safe side.
    cepstrum = fft.irfft(np.log(np.maximum(spectra, 1), dtype=float), size)
    cepstrum[:, 0] /= 2
    cepstrum[:, size // 2 :] = 0
    return np.exp(-fft.rfft(cepstrum)).astype(np.complex64)


def filtered(roots: NDArray[Any], response: NDArray[Any], scale: Scale) -> NDArray[Any]:
    """The rows times a frequency response. Beyond the ends they go on at their last level."""
    size, length, end = fft_size(scale), roots.shape[1], max(scale.reach // 8, 1)
    first, last = (part.mean(axis=1, keepdims=True) for part in (roots[:, :end], roots[:, -end:]))
    blend = (1 - np.cos(np.pi * np.linspace(-0.5, 1.5, size - length).clip(0, 1))) / 2
    padded = np.hstack([roots, last + (first - last) * blend.astype(roots.dtype)])
    return fft.irfft(fft.rfft(padded) * response, size)[:, :length]
