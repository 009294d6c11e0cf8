"""Shared drive: what many units follow, each with its own gain, latency and filter.

At each frequency such drive makes a matrix of cross-spectra of low rank, S = a aᴴ. The loadings
`a` of all units therefore predict the drive's part in any one correlogram.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from .noise import Floats, Numbers, spectra_of
from .pair_counts import Lags, Units

Complex = NDArray[np.complexfloating]

#: There is one component for so many units, and no more than so many.
_UNITS_PER_COMPONENT, _MOST_COMPONENTS = 8, 3
#: A component is shared if it is spread over so many units, and exceeds noise by this factor.
_FEWEST_UNITS, _NOISE_EDGE = 4.0, 1.25
#: A count that lies more standard deviations off the fit is the pair's own, such as a synapse.
_OUTLIER = 3.0
_ROUNDS = 4


class Drive(NamedTuple):
    """The loadings (unit, frequency, component) at some `frequencies` of a correlogram.

    A unit's cross-spectra with the units that the drive was fitted to, times `projection`, give
    its loadings.
    """

    frequencies: NDArray[np.intp]
    loadings: Complex
    projection: Complex

    def between(self, target: Units, source: Units, n_lags: int) -> Floats:
        """The counts (pair, lag) that the drive adds."""
        spectra = np.einsum("pfc,pfc->pf", self.loadings[target], self.loadings[source].conj())
        return _as_counts(spectra, self.frequencies, n_lags)

    def loadings_of(self, counts: Floats) -> Complex:
        """The loadings of further units, from their counts (unit, fitted unit, lag)."""
        fitted: Floats = np.zeros(0)
        for _ in range(2):
            clean = _without_outliers(counts, fitted) if fitted.size else counts
            spectra = _spectra(clean)[..., self.frequencies]
            loadings = np.einsum("urf,rfc->ufc", spectra, self.projection)
            fitted = _products(loadings, self.loadings, self.frequencies, counts.shape[2])
        return loadings


def fit_drive(counts: Floats, spikes: Numbers, echoes: Floats) -> Drive:
    """The drive in the counts (target, source, lag) of all pairs of some units.

    The eigenvalues λ of each frequency's coherences become √(λ² - edge²), which undoes what noise
    adds to them (Gavish and Donoho 2017, IEEE Trans Inf Theory 63:2137). Noise and synapses make
    negative eigenvalues as large as their positive ones, and drive makes none. So the edge is
    taken from the lowest, and a cell with many inputs does not pass for drive.
    """
    n, _, n_lags = counts.shape
    rank, own = min(_MOST_COMPONENTS, n // _UNITS_PER_COMPONENT), np.arange(n)
    loadings = projection = np.zeros((n, 0, 1), np.complex64)
    if not rank or not (total := counts.sum() - counts[own, own].sum()) > 0:
        return Drive(np.zeros(0, np.intp), loadings, projection)
    # The noise in a cross-spectrum is the product of the two units' `scale`.
    chance = total / n_lags / (spikes.sum() ** 2.0 - np.sum(spikes**2.0))
    scale = np.sqrt(np.sqrt(chance) * spikes[:, None] * spectra_of(echoes, n_lags))
    scale = scale.T.astype(np.float32)
    # The eigenvalues of pure noise end at the edge of Wigner's semicircle.
    wigner = 2 * np.sqrt(n * np.sum(_taper(n_lags) ** 2))

    def coherences(counts: Floats) -> Complex:
        matrices = _spectra(counts).transpose(2, 0, 1) / (scale[:, :, None] * scale[:, None])
        matrices[:, own, own] = 0
        return matrices

    matrices = coherences(counts)
    frequencies = np.flatnonzero(_may_exceed(matrices, _NOISE_EDGE * wigner))
    matrices = matrices[frequencies]
    for _ in range(_ROUNDS if len(frequencies) else 0):
        values, vectors = np.linalg.eigh(matrices)
        edge = _NOISE_EDGE * np.maximum(-values[:, :1], wigner)
        values, vectors = np.maximum(values[:, -rank:], edge), vectors[..., -rank:]
        is_shared = 1 / (np.abs(vectors) ** 4).sum(axis=1) > _FEWEST_UNITS
        vectors = vectors * ((values**2 - edge**2) ** 0.25 * is_shared)[:, None]
        found = vectors.any(axis=(1, 2))
        frequencies, values, vectors = frequencies[found], values[found], vectors[found]
        own_scale = scale[frequencies, :, None]
        loadings = (vectors * own_scale).transpose(1, 0, 2).astype(np.complex64)
        projection = (vectors / values[:, None] / own_scale).transpose(1, 0, 2)
        if not len(frequencies):
            break
        fitted = _products(loadings, loadings, frequencies, n_lags)
        matrices = coherences(_without_outliers(counts, fitted))[frequencies]
        matrices[:, own, own] = (np.abs(vectors) ** 2).sum(axis=2)  # unknown, so from the fit
    return Drive(frequencies, loadings, projection.astype(np.complex64))


def shared_trough(counts: Floats, lags: Lags) -> Floats | None:
    """The trough in the median of these correlograms (pair, lag), over the mean, if it is clear.

    Inhibition that the whole population feeds back leaves the same late trough in every pair, in
    both directions. No drive of low rank makes a trough in all pairs.
    """
    level = counts.mean(axis=1, keepdims=True)
    enough = level[:, 0] > _OUTLIER**2 / 2
    if enough.sum() < _UNITS_PER_COMPONENT**2 / 2:
        return None
    shapes = gaussian_filter1d(counts[enough] / level[enough] - 1, 2 * lags.unit / lags.step)
    shape = np.median(np.r_[shapes, shapes[:, ::-1]], axis=0)
    error = np.median(np.abs(shapes - shape), axis=0).mean() * 2 / np.sqrt(len(shapes))
    trough = np.minimum(shape - shape[: len(shape) // 10].mean(), 0).astype(np.float32)
    return trough if -trough.min() > 2 * _OUTLIER * error else None


def _without_outliers(counts: Floats, drive: Floats) -> Floats:
    fit = drive + (counts - drive).mean(axis=-1, keepdims=True)
    most = _OUTLIER * np.sqrt(np.maximum(fit, 0) + 1)
    return np.clip(counts, fit - most, fit + most)


def _may_exceed(matrices: Complex, bound: float) -> NDArray[np.bool_]:
    """False where no eigenvalue can exceed the bound, which is cheaper to show than to solve."""
    power = matrices / np.float32(bound)
    large = np.abs(power).max(axis=(1, 2)) > 1
    power[large] = 0
    for _ in range(3):
        power = power @ power
    return large | (np.linalg.norm(power.astype(complex), axis=(1, 2)) > 1)


def _taper(n_lags: int) -> Floats:
    """Fades out 15% of the lags at each end."""
    from_end = (1 - np.abs(np.linspace(-1, 1, n_lags))) / 2
    return (np.sin(np.pi / 2 * np.minimum(from_end / 0.15, 1)) ** 2).astype(np.float32)


def _spectra(counts: Floats) -> Complex:
    """The transform of the counts above those at the far lags."""
    end = max(counts.shape[-1] // 10, 1)
    level = (counts[..., :end].mean(axis=-1) + counts[..., -end:].mean(axis=-1)) / 2
    tapered = (counts - level[..., None]).astype(np.float32) * _taper(counts.shape[-1])
    return fft.rfft(fft.ifftshift(tapered, axes=-1))


def _products(
    of_targets: Complex, of_sources: Complex, frequencies: NDArray[np.intp], n_lags: int
) -> Floats:
    """The drive's counts (target, source, lag) for these loadings."""
    spectra = of_targets.transpose(1, 0, 2) @ of_sources.conj().transpose(1, 2, 0)
    return _as_counts(spectra.transpose(1, 2, 0), frequencies, n_lags)


def _as_counts(spectra: Complex, frequencies: NDArray[np.intp], n_lags: int) -> Floats:
    """The inverse transform of spectra (..., frequency) that are 0 at all other frequencies."""
    angle = 2 * np.pi * np.outer(frequencies, np.arange(n_lags) - n_lags // 2) / n_lags
    weight = np.where(frequencies == 0, 1, 2)[:, None] / n_lags
    waves = np.stack([np.cos(angle) * weight, -np.sin(angle) * weight], axis=1)
    parts = np.ascontiguousarray(spectra, np.complex64).view(np.float32)
    return parts @ waves.reshape(-1, n_lags).astype(np.float32)
