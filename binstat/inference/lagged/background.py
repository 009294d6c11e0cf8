"""What correlograms look like without a connection: their shapes, and the size of their noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.lagged_fit import COLUMNS, GENERIC, LEARNED, LEVEL
from .correlograms import Correlograms

#: With fewer correlograms, their common shapes cannot be told from their own.
FEWEST = 15


def generic_basis(reach: int, size: float = 1.0) -> NDArray[np.float64]:
    """A basis (lag, column) for slow modulation at any lag, and for faster shapes near lag 0."""
    t = np.arange(-reach, reach + 1.0)
    apart = (t[:, None] - t) ** 2 / 2
    near = np.exp(-np.abs(t) / 10)
    covariance = 0.1**2 * np.exp(-apart / 30**2) + 0.03**2 * np.exp(-apart / 8**2)
    covariance += 0.05**2 * np.outer(near, near) * (2 + np.exp(-apart / 5**2))
    covariance -= covariance.mean(axis=0)
    covariance -= covariance.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(covariance)
    basis = np.zeros((len(t), COLUMNS))
    basis[:, LEVEL] = 1
    basis[:, GENERIC:] = size * (vectors * np.sqrt(np.abs(values)))[:, GENERIC - COLUMNS :]
    return basis


def learned_shapes(
    counts: NDArray[Any], chance: NDArray[Any], fitted: NDArray[Any], causal: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """The principal components (lag, column) of the log correlograms that rise above the noise.

    `fitted` is the background so far; it stands in for the counts in the `causal` bins.
    """
    seen = (chance > 0) & (fitted > 0)
    fitted, chance = np.where(seen, fitted, 1), np.where(seen, chance, 1)
    used = seen & ~causal
    smooth = np.log(fitted / chance)
    smooth -= (smooth.sum(axis=1) / seen.sum(axis=1))[:, None]
    values = seen * smooth + used * np.minimum(counts / fitted - 1, 3 + 3 / fitted)
    noise = used / fitted
    # Neither the noisiest pairs, nor the most exact, nor the most modulated may decide alone.
    spread = (values**2).mean(axis=1)
    level = noise.mean(axis=1)
    weight = 1 / (level + np.median(level)) / (spread + np.median(spread) + 1e-12)
    weight /= weight.sum()
    second = (values.T * weight) @ values
    second = (second + second[::-1, ::-1]) / 2
    floor = weight @ noise
    sd = np.sqrt((floor + floor[::-1]) / 2 + 1e-3 * floor.mean())
    power, shapes = np.linalg.eigh(second / np.outer(sd, sd))
    power, shapes = power[LEARNED - GENERIC :], shapes[:, LEARNED - GENERIC :]
    # Marchenko and Pastur's edge, for the even and the odd half of the lags each.
    share = weight * level / (weight @ level)
    edge = (1 + np.sqrt(len(sd) / 2 * (share @ share))) ** 2
    return sd[:, None] * shapes * np.sqrt(np.where(power > edge, power - 1, 0))


def dispersion(data: Correlograms, shapes: NDArray[Any]) -> NDArray[np.float64]:
    """By how much the units' own bursts and rhythms raise the noise above Poisson's, by pair.

    The noise in the correlogram of independent units has the product of their spectra as its
    spectrum (Bartlett's formula). It is weighed by what each template adds to a smooth background.
    """
    units = np.arange(len(data.spikes))
    reach = len(data.exposure) - 1
    t = np.arange(-reach, reach + 1)
    excess = data.between(units, units) - data.chance(units, units)
    excess[:, reach] = 0
    frequency = np.linspace(0, np.pi, 2 * reach)
    waves = np.exp(1j * np.outer(t, frequency))
    taper = np.cos(np.pi / 2 * t / (reach + 1)) ** 2
    spectra = 1 + (excess * taper) @ waves.real / np.maximum(data.spikes, 1)[:, None]
    spectra = np.maximum(spectra, 0)
    fast = (1 - np.exp(-((5 * frequency) ** 2) / 2)) ** 4
    result = np.ones((len(units), len(units)))
    for weight in np.abs(shapes @ waves) ** 2 * fast:
        np.maximum(result, (spectra * (weight / weight.sum())) @ spectra.T, out=result)
    return result
