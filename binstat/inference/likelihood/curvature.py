"""The inverse of a target's Fisher information, without forming its N² entries.

The information about the weights is a weighted covariance of the sources. Its diagonal is exact,
and its correlations are taken from C, which all targets share. Along the target's own parameters,
and along a scaling of its weights, the sweep gives it exactly. A block BFGS update joins the two:

    M = Z A⁻¹ Zᵀ + (1 - Z A⁻¹ Yᵀ) M₀ (1 - Y A⁻¹ Zᵀ),   Y = H Z,   A = Zᵀ H Z,

for the information H, those directions Z, and the guess M₀ from C⁻¹.
"""

import numpy as np

from ...kernels.flip_likelihood import BIAS, OBSERVED, SCALE, SCATTER, THIRD
from .evaluation import RIDGE, Evaluation
from .population import Input, Population

#: The mean curvature of log Φ at the flips that matter, which says how far a fit follows them.
_LEVERAGE = 0.6


class Curvature:
    """M for some targets. Arrays have the target first; `free` marks the fitted weights."""

    def __init__(
        self,
        found: Evaluation,
        at: Input,
        doubt: np.ndarray,
        free: np.ndarray,
        population: Population,
    ) -> None:
        """`doubt` (target, 1) is the variance of the fitted input about the true one."""
        self._at, self._population = at, population
        self._A, self._Y = found.information, found.cross
        self._A_inverse = _inverse(self._A)
        self._own_inverse = _inverse(self._A[:, :SCALE, :SCALE])
        #: The information about a constant added to the input.
        self.total = self._A[:, BIAS, BIAS]
        # Each source's mean activity at the times when the target's input matters.
        weighted = np.clip(population.m + self._Y[..., BIAS] / self.total[:, None], 0, 1)
        diagonal = self.total[:, None] * weighted * (1 - weighted) + RIDGE
        self._scaling = free * np.sqrt(np.maximum(np.diag(population.C), 0) / diagonal)
        #: By how much the logarithm of the information grows with each J / σ.
        self.skew = at.sigma * found.checks[THIRD, :, None] * (1 - 2 * weighted)
        # Where the model is not exact, the gradient's slope and its variance both differ from the
        # information. Each is measured, as in White's sandwich. And a fit follows its own noise,
        # which takes from the gradient: the Onsager term of approximate message passing.
        slope = np.clip(found.checks[OBSERVED, :, None], 0.7, 2)
        self._gain = (1 + _LEVERAGE * doubt) / slope
        self._scatter = np.maximum(found.checks[SCATTER, :, None], 0.1)

    def newton_step(self, gradient: np.ndarray, own_gradient: np.ndarray) -> np.ndarray:
        """The part of ``M · gradient`` that changes the weights."""
        along = np.column_stack([own_gradient, np.sum(gradient * self._at.weights, axis=1)])
        exact = _times(self._A_inverse, along)
        rest = self._guess(gradient - _times(self._Y, exact))
        exact -= _times(self._A_inverse, _dots(rest, self._Y))
        return self._gain * (rest + exact[:, SCALE, None] * self._at.weights)

    def own_step(self, own_gradient: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The best change of the own parameters, if the weights take this step."""
        return _times(self._own_inverse, own_gradient - _dots(step, self._Y)[:, :SCALE])

    def variance(self) -> np.ndarray:
        """The variance of each ``w / σ``, by the delta method.

        Where the gain is steep the scale of w is in doubt, but that of w / σ is not.
        """
        w, population = self._at.weights, self._population
        noise_share = self._at.sigma**-2
        lever = noise_share * (self._at.covariance + _times(self._Y, self._A_inverse[:, SCALE]))
        pulled = self._guess(lever)
        of_scale = np.sum(lever * pulled, axis=1, keepdims=True)
        of_scale += noise_share**2 * self._A_inverse[:, SCALE, SCALE, None]
        alone = self._scaling**2 * np.diag(population.inverse)
        by_model = np.maximum(alone - 2 * w * pulled + w**2 * of_scale, 1e-6 * alone)
        return by_model * noise_share * self._gain**2 * self._scatter

    def _guess(self, vectors: np.ndarray) -> np.ndarray:
        return self._scaling * ((self._scaling * vectors) @ self._population.inverse)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of a stack of information matrices, in which a direction may have no length."""
    size = np.sqrt(np.maximum(np.einsum("kii->ki", matrices), 1e-30))
    scale = size[:, :, None] * size[:, None, :]
    return np.linalg.pinv(matrices / scale, rcond=1e-5, hermitian=True) / scale


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _dots(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return (vectors[:, None, :] @ matrices)[:, 0]
