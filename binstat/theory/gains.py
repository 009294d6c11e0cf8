"""The gain averaged over Gaussian input, and its derivatives with respect to the mean input."""

from functools import cache

import numpy as np
from scipy.special import erfc

# exp(-x²) is exactly zero beyond this, which keeps the Hermite polynomials from overflowing.
_LARGEST_X = 30.0


def threshold_derivatives(distance: np.ndarray, sigma: np.ndarray, order: int) -> np.ndarray:
    """The paper's L₀ … L_order, stacked along a new first axis; ``distance`` is μ − θ.

    L₀ = ½ erfc(x) and Lₙ = Hₙ₋₁(x) exp(−x²) / (√π (√2 σ)ⁿ), with x = (θ − μ) / (√2 σ).
    Where σ = 0 the unit is a step that is on for μ ≥ θ, and every derivative is 0.
    """
    scale = np.sqrt(2.0) * np.where(sigma > 0, sigma, 1.0)
    step = np.where(distance >= 0, -_LARGEST_X, _LARGEST_X)
    x = np.where(sigma > 0, np.clip(-distance / scale, -_LARGEST_X, _LARGEST_X), step)

    L = [0.5 * erfc(x)]
    factor = np.exp(-(x**2)) / np.sqrt(np.pi)
    hermite, previous = np.ones_like(x), np.zeros_like(x)
    for n in range(order):
        factor = factor / scale
        L.append(hermite * factor)
        hermite, previous = 2 * x * hermite - 2 * n * previous, hermite
    return np.array(L)


def tanh_derivatives(
    distance: np.ndarray, sigma: np.ndarray, width: np.ndarray, order: int
) -> np.ndarray:
    """L₀ … L_order for the gain ½ (1 + tanh((h − θ) / width)).

    That gain is a threshold under logistic noise, and logistic noise is Gaussian noise whose
    standard deviation is ``width`` times a Kolmogorov variable. One fixed quadrature over that
    variable is therefore accurate whatever the ratio of σ to the width.
    """
    nodes, weights = _kolmogorov_quadrature()
    widened = np.hypot(sigma[..., None], width[:, None] * nodes)
    return threshold_derivatives(distance[..., None], widened, order) @ weights


@cache
def _kolmogorov_quadrature() -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule in log k, which converges geometrically for this density."""
    k = np.exp(np.arange(-1.6, 1.9, 0.08))
    j = np.arange(1, 60)[:, None]
    density = 8 * k * np.sum((-1.0) ** (j - 1) * j**2 * np.exp(-2 * (j * k) ** 2), axis=0)
    weights = np.maximum(density, 0.0) * k
    return k, weights / weights.sum()
