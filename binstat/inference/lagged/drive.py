"""Shared drive: what all units follow, each with its own gain, latency and filter.

At each frequency such drive makes a matrix of cross-spectra of low rank, S = a aᴴ. The loadings
`a` of all units therefore predict the drive's part in any one correlogram.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from . import constants as c

#: The share of the lags at each end over which correlograms are faded out.
_FADE = 0.15
_IMPUTATIONS = 4


class Drive(NamedTuple):
    """The loadings (unit, frequency, component) at some `frequencies` of a correlogram.

    A unit's cross-spectra with the reference units, times `projection` (reference unit,
    frequency, component), give its loadings.
    """

    frequencies: NDArray[np.intp]
    loadings: NDArray[np.complex64]
    projection: NDArray[np.complex64]

    def between(self, target: NDArray[Any], source: NDArray[Any], n_lags: int) -> NDArray[Any]:
        """The drive's part (pair, lag) in these prepared correlograms."""
        spectra = np.einsum("pfc,pfc->pf", self.loadings[target], self.loadings[source].conj())
        angle = 2 * np.pi * np.outer(self.frequencies, np.arange(n_lags) - n_lags // 2) / n_lags
        weight = np.where(self.frequencies == 0, 1, 2)[:, None] / n_lags
        waves = np.stack([np.cos(angle) * weight, -np.sin(angle) * weight], axis=1)
        return np.ascontiguousarray(spectra).view(np.float32) @ waves.reshape(-1, n_lags).astype(
            "f4"
        )

    def loadings_of(self, x: NDArray[Any]) -> NDArray[np.complex64]:
        """The loadings of units with these correlograms (unit, reference unit, lag)."""
        spectra = _spectra(x)[..., self.frequencies]
        return np.einsum("urf,rfc->ufc", spectra, self.projection).astype(np.complex64)


def no_drive(n_units: int) -> Drive:
    """A drive that predicts nothing."""
    nothing = np.zeros((n_units, 0, 1), np.complex64)
    return Drive(np.zeros(0, np.intp), nothing, nothing)


def fit_drive(x: NDArray[Any], n_units: int) -> Drive:
    """The drive in the prepared correlograms of all pairs, in the order of `tril_indices`."""
    rank = min(c.MOST_COMPONENTS, n_units // c.UNITS_PER_COMPONENT)
    if not rank:
        return no_drive(n_units)
    spectra = _spectra(x)
    target, source = np.tril_indices(n_units, -1)
    matrices = np.zeros((spectra.shape[1], n_units, n_units), np.complex64)
    matrices[:, target, source], matrices[:, source, target] = spectra.T, spectra.T.conj()
    # The eigenvalues of pure noise end at the edge of Wigner's semicircle.
    edge = 2 * np.sqrt(n_units * (_taper(x.shape[1]) ** 2).sum())
    frequencies = np.flatnonzero(_may_exceed(matrices, c.NOISE_EDGE * edge))
    matrices = matrices[frequencies].astype(complex)

    diagonal = np.arange(n_units)
    for _ in range(_IMPUTATIONS):  # The diagonal is unknown, and filled in from the fit.
        values, vectors = np.linalg.eigh(matrices)
        rest = 2 * np.sqrt((values[:, :-rank] ** 2).sum(axis=1, keepdims=True) / n_units)
        values, vectors = np.maximum(values[:, -rank:], edge), vectors[..., -rank:]
        # Noise inflates the eigenvalues; this undoes it (Gavish and Donoho 2017).
        shrunk = np.sqrt(np.maximum(values**2 - (c.NOISE_EDGE * np.maximum(edge, rest)) ** 2, 0))
        loadings = vectors * np.sqrt(shrunk)[:, None]
        matrices[:, diagonal, diagonal] = (np.abs(loadings) ** 2).sum(axis=2)
    found = shrunk.any(axis=1)
    by_unit = (part[found].transpose(1, 0, 2) for part in (loadings, loadings / values[:, None]))
    return Drive(frequencies[found], *(part.astype(np.complex64) for part in by_unit))


def _may_exceed(matrices: NDArray[Any], bound: float) -> NDArray[np.bool_]:
    """False where no eigenvalue can exceed the bound, which is cheaper to show than to solve."""
    power = matrices / np.float32(bound)
    large = np.abs(power).max(axis=(1, 2)) > 1
    power[large] = 0
    for _ in range(3):
        power = power @ power
    return large | (np.linalg.norm(power.astype(complex), axis=(1, 2)) > 1)


def _taper(n_lags: int) -> NDArray[np.float32]:
    from_end = (1 - np.abs(np.linspace(-1, 1, n_lags))) / 2
    return (np.sin(np.pi / 2 * np.minimum(from_end / _FADE, 1)) ** 2).astype(np.float32)


def _spectra(x: NDArray[Any]) -> NDArray[np.complex64]:
    end = max(x.shape[-1] // 10, 1)
    level = (x[..., :end].mean(axis=-1) + x[..., -end:].mean(axis=-1)) / 2
    tapered = (x - level[..., None]).astype(np.float32) * _taper(x.shape[-1])
    return fft.rfft(fft.ifftshift(tapered, axes=-1))
