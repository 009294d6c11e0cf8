"""What correlograms look like without a connection."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.lagged_fit import COLUMNS, GENERIC, LEARNED, LEVEL

#: With fewer correlograms, their common shapes cannot be told from their own.
FEWEST = 15
#: The limits to which the generic shapes shrink or grow with what the correlograms show.
_LEAST, _MOST = 0.3, 2.0


def generic_basis(reach: int) -> NDArray[np.float64]:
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
    basis[:, GENERIC:] = (vectors * np.sqrt(np.abs(values)))[:, GENERIC - COLUMNS :]
    return basis


def learned_basis(
    counts: NDArray[Any],
    chance: NDArray[Any],
    fitted: NDArray[Any],
    slow_noise: NDArray[Any],
    weight: NDArray[Any],
    two_sided: bool,
) -> NDArray[np.float64]:
    """The generic basis, scaled to what these correlograms need, with their principal components.

    `fitted` is the background so far, `slow_noise` is as `Fits` gives it, and `weight` is how far
    each pair is believed to be unconnected.
    """
    seen = (chance > 0) & (fitted > 0)
    fitted, chance = np.where(seen, fitted, 1), np.where(seen, chance, 1)
    smooth = np.log(fitted / chance)
    smooth -= (smooth.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
    values = seen * (smooth + np.minimum(counts / fitted - 1, 3 + 3 / fitted))
    noise = seen / fitted
    # Neither the noisiest pairs, nor the most exact, nor the most modulated may decide alone.
    spread, level = (values**2).mean(axis=1), noise.mean(axis=1)
    weight = weight / (level + np.median(level)) / (spread + np.median(spread) + 1e-12)
    weight /= weight.sum()
    share = weight * level / (weight @ level)
    n_pairs, floor, slow = 1 / (share @ share), weight @ noise, weight @ slow_noise
    second = (values.T * weight) @ values
    second = (second + second[::-1, ::-1]) / 2

    basis = generic_basis(len(floor) // 2)
    size = np.linalg.norm(basis[:, GENERIC:], axis=0)
    unit = basis[:, GENERIC:] / size

    sd = np.sqrt((floor + floor[::-1]) / 2 + 1e-3 * floor.mean())
    power, shapes = np.linalg.eigh((second - (unit * slow) @ unit.T) / np.outer(sd, sd))
    power, shapes = power[LEARNED - GENERIC :], shapes[:, LEARNED - GENERIC :]
    # Marchenko and Pastur's edge, for the even and the odd half of the lags each.
    edge = (1 + np.sqrt(len(sd) / 2 / n_pairs)) ** 2
    shapes = sd[:, None] * shapes * np.sqrt(np.where(power > edge, power - 1, 0))
    basis[:, LEARNED:GENERIC] = _two_sided(shapes, second, sd) if two_sided else shapes

    total = ((second @ unit) * unit).sum(axis=0)
    left = total - ((shapes.T @ unit) ** 2).sum(axis=0)
    # Upper confidence limits, so that a few pairs give a cautious background.
    total, left = np.array([total, left]) * (1 + 2 * np.sqrt(2 / n_pairs)) - slow - floor @ unit**2
    needed = np.maximum(np.minimum(total, size**2), left) / size**2
    basis[:, GENERIC:] *= np.sqrt(np.clip(needed, _LEAST**2, _MOST**2))
    return basis


def _two_sided(shapes: NDArray[Any], second: NDArray[Any], sd: NDArray[Any]) -> NDArray[Any]:
    """The part of these shapes that shows on both sides of lag 0 at once, as no connection does.

    That is a canonical correlation analysis of the two sides, in which the level is left free.
    """
    from scipy.linalg import eigh, orth

    r = len(sd) // 2
    scale = sd[r + 1 :, None]
    same = second[r + 1 :, r + 1 :] + np.diag(0.1 * scale[:, 0] ** 2)
    across, level = second[r + 1 :, r - 1 :: -1], 100 * np.trace(same) / r
    span = orth(np.c_[shapes[r + 1 :], np.ones(r)] / scale)
    to = span / scale
    correlation, vectors = eigh(to.T @ (across + level) @ to, to.T @ (same + level) @ to)
    side = (scale * span) @ np.linalg.inv(vectors).T * np.sqrt(np.abs(correlation))
    whole = np.r_[side[::-1] * np.sign(correlation), side[:1] * (correlation > 0), side]
    whole = np.c_[whole - whole.mean(axis=0), np.zeros_like(shapes)]
    axes, sizes, _ = np.linalg.svd(whole, full_matrices=False)
    return (axes * sizes)[:, : shapes.shape[1]]
