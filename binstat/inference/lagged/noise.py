"""The noise in the correlogram of two independent units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .correlograms import Correlograms


class Noise:
    """How the units' own bursts and rhythms raise the noise of a correlogram above Poisson's.

    For independent units that noise has the product of their spectra as its spectrum (Bartlett).
    """

    def __init__(self, data: Correlograms) -> None:
        units = np.arange(len(data.spikes))
        reach = len(data.exposure) - 1
        t = np.arange(-reach, reach + 1)
        excess = data.between(units, units) - data.chance(units, units)
        excess[:, reach] = 0
        self._frequency = np.linspace(0, np.pi, 2 * reach)
        self._waves = np.exp(1j * np.outer(t, self._frequency))
        excess *= np.cos(np.pi / 2 * t / (reach + 1)) ** 2
        spectra = 1 + excess @ self._waves.real / np.maximum(data.spikes, 1)[:, None]
        self._spectra = np.maximum(spectra, 0)

    def dispersion(self, shapes: NDArray[Any]) -> NDArray[np.float64]:
        """The largest factor (unit, unit) for what these shapes add to a smooth background."""
        fast = (1 - np.exp(-((5 * self._frequency) ** 2) / 2)) ** 4
        result = np.ones((len(self._spectra),) * 2)
        for weight in np.abs(shapes @ self._waves) ** 2 * fast:
            factor = (self._spectra * (weight / weight.sum())) @ self._spectra.T
            np.maximum(result, factor, out=result)
        return result

    def along(
        self, columns: NDArray[Any], target: NDArray[Any], source: NDArray[Any]
    ) -> NDArray[np.float64]:
        """The factor (pair, column) for the shapes in these `columns`."""
        weight = np.abs(self._waves.T @ columns) ** 2
        return (self._spectra[target] * self._spectra[source]) @ (weight / weight.sum(axis=0))
