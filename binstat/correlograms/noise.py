"""Making the noise of a correlogram standard: of variance 1, and independent between bins."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import gammaln, xlogy

from .pair_counts import Lags

Numbers = NDArray[np.floating] | NDArray[np.integer]
Floats = NDArray[np.floating]

#: The width of the Gaussian that gives the local level of the counts, in `Lags.unit`.
_LEVEL_WIDTH = 4.0
#: Below this many counts a bin, the square root is corrected for the skew of Poisson counts.
_FEW_COUNTS = 20.0
#: The levels and the counts for which that correction is tabulated.
_LEVELS, _COUNTS = np.geomspace(0.01, 4 * _FEW_COUNTS, 128), np.arange(512)


def anscombe(counts: Numbers) -> Floats:
    """2 √(n + 3/8), which has the variance 1 for Poisson counts (1948, Biometrika 35:246)."""
    return 2 * np.sqrt(counts.astype(np.float32) + np.float32(0.375))


def to_roots(counts: NDArray[np.uint32], lags: Lags) -> Floats:
    """Anscombe's transform, but with the right weight for each count where counts are few.

    There it becomes the deviance residual around the local level μ,
    ±√(2 (n log(n / μ) - n + μ)), up to a constant (McCullagh and Nelder 1989).
    """
    level = counts.astype(np.float32) @ _smoother(lags)
    level = np.maximum(level, level.mean(axis=1, keepdims=True) + np.float32(_LEVELS[0]))
    per_row = np.float32(1 / np.log(_LEVELS[1] / _LEVELS[0]))
    row = np.rint(np.log(level / np.float32(_LEVELS[0])) * per_row).astype(np.int32)
    index = np.minimum(row, len(_LEVELS) - 1) * len(_COUNTS) + np.minimum(counts, _COUNTS[-1])
    return anscombe(counts) + _corrections().take(index)


@cache
def _corrections() -> Floats:
    """What turns a root into a deviance residual with the same mean, as (level, count)."""
    level = _LEVELS[:, None]
    chance = np.exp(xlogy(_COUNTS, level) - level - gammaln(_COUNTS + 1))
    deviance = np.maximum(2 * (xlogy(_COUNTS, _COUNTS / level) - _COUNTS + level), 0)
    correction = np.sign(_COUNTS - level) * np.sqrt(deviance) - anscombe(_COUNTS)
    correction -= (chance * correction).sum(axis=1, keepdims=True)
    correction /= 1 + (level / _FEW_COUNTS) ** 2
    correction[-1] = 0
    return correction.astype(np.float32)


@lru_cache(8)
def _smoother(lags: Lags) -> Floats:
    weights = bell((lags.times[:, None] - lags.times) / _LEVEL_WIDTH)
    weights[weights < 1e-6] = 0  # Tiny numbers are slow to multiply.
    return (weights / weights.sum(axis=0)).astype(np.float32)


def bell(distance: Floats) -> Floats:
    """A Gaussian of height 1 and standard deviation 1."""
    return np.exp(-(distance**2) / 2)


def echoes_of(own: NDArray[np.uint32], spikes: Numbers) -> Floats:
    """From autocorrelograms (unit, lag) to the spikes above chance around each of a unit's own.

    Every effect of a unit on another is repeated in their correlogram with these weights.
    """
    far = own[:, : max(own.shape[1] // 8, 1)].mean(axis=1, keepdims=True)
    return ((own - far) / np.maximum(spikes, 1)[:, None]).astype(np.float32)


def spectra_of(echoes: Floats, size: int) -> Floats:
    """The power spectra (unit, frequency) for transforms of this size. Poisson spikes have 1.

    Where a unit is more regular than that, 1 is given too, which errs on the safe side.
    """
    n_lags = echoes.shape[1]
    tapered = echoes * np.hanning(n_lags + 2)[1:-1]
    from_zero = np.roll(np.pad(tapered, ((0, 0), (0, size - n_lags))), -(n_lags // 2), axis=1)
    return np.maximum(1 + fft.rfft(from_zero).real, 1)


def whitening_filters(echoes: Floats) -> NDArray[np.complex64]:
    """For each unit the causal filter (unit, frequency) that removes its bursts and rhythm.

    The noise in a correlogram has the product of the two units' spectra as its spectrum. Filtering
    forwards for the target and backwards for the source makes it white, and moves the echoes of a
    synapse to after its onset (Haugh 1976, J Am Stat Assoc 71:378).
    """
    size = _padded_size(echoes.shape[1])
    cepstrum = fft.irfft(np.log(spectra_of(echoes, size)), size)
    cepstrum[:, 0] /= 2
    cepstrum[:, size // 2 :] = 0
    return np.exp(-fft.rfft(cepstrum)).astype(np.complex64)


def filtered(roots: Floats, response: NDArray[np.complex64]) -> Floats:
    """The rows times a frequency response. Beyond the ends they go on at their last level."""
    length = roots.shape[1]
    size, end = _padded_size(length), max(length // 16, 1)
    first, last = (part.mean(axis=1, keepdims=True) for part in (roots[:, :end], roots[:, -end:]))
    blend = (1 - np.cos(np.pi * np.linspace(-0.5, 1.5, size - length).clip(0, 1))) / 2
    padded = np.hstack([roots, last + (first - last) * blend.astype(roots.dtype)])
    return fft.irfft(fft.rfft(padded) * response, size)[:, :length]


def _padded_size(n_lags: int) -> int:
    return int(fft.next_fast_len(3 * (n_lags // 2), real=True))
