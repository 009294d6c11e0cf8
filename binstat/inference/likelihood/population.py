"""What the fits of all targets share: the moments, and what follows from them."""

from typing import Any, NamedTuple

import numpy as np

from ..precision import precision

#: A pattern of activity is collective if the correlation matrix gives it more than this variance.
_COLLECTIVE = 2.5


class Input(NamedTuple):
    """The input of some targets, in units of their private noise."""

    #: (target, source): the weights w, and the input's covariance with each source.
    weights: np.ndarray
    covariance: np.ndarray
    #: (target, 1): its standard deviation, with the noise. J / σ is ``weights / sigma``.
    sigma: np.ndarray

    def change(self, step: np.ndarray) -> np.ndarray:
        """The change of J / σ that a small step of the weights makes."""
        growth = np.sum(self.covariance * step, axis=1, keepdims=True) / self.sigma**2
        return (step - growth * self.weights) / self.sigma

    def at_most(self, sigma: np.ndarray) -> "Input":
        """The same, scaled down where its σ is above this."""
        factor = np.sqrt(np.minimum((sigma**2 - 1) / np.maximum(self.sigma**2 - 1, 1e-30), 1))
        return Input(factor * self.weights, factor * self.covariance, np.minimum(self.sigma, sigma))


class Population(NamedTuple):
    """Arrays over all units, also those that are constant or duplicates."""

    m: np.ndarray
    C: np.ndarray
    #: C⁻¹, and the units whose couplings the data determine; see `Precision`.
    inverse: np.ndarray
    defined: np.ndarray
    #: (target, source): slope C⁻¹, which is (W - 1) / tau.
    linear: np.ndarray
    #: How often a second each unit switches on.
    activations: np.ndarray
    #: (unit, pattern): the collective patterns of the correlation matrix, and their variances.
    patterns: np.ndarray
    variances: np.ndarray
    #: The width of a bin; 0 in continuous time.
    dt: float

    @classmethod
    def of(cls, moments: dict[str, Any], dt: float) -> "Population":
        """From the arrays that `statistics.counts.finish` returns."""
        m, C, slope = (moments[name] for name in ("m", "C", "slope"))
        inverted = precision(m, C)
        # The whitener's columns are the eigenvectors, divided by sd and by the eigenvalue's root.
        vectors = inverted.whitener * np.sqrt(np.maximum(np.diag(C), 0))[:, None]
        variances = 1 / np.sum(vectors**2, axis=0)
        collective = variances > _COLLECTIVE
        activations = -np.diag(slope) + moments["drift"] * (1 - 2 * m) / 2
        return cls(
            m,
            C,
            inverted.matrix,
            inverted.defined & (activations > 0),
            slope @ inverted.matrix,
            activations,
            vectors[:, collective] * np.sqrt(variances[collective]),
            variances[collective],
            dt,
        )

    def input(self, weights: np.ndarray) -> "Input":
        """The input that these weights (target, source) give."""
        covariance = weights @ self.C
        explained = np.maximum(np.sum(covariance * weights, axis=1, keepdims=True), 0)
        return Input(weights, covariance, np.sqrt(1 + explained))

    def spare_collective(self, change: np.ndarray) -> np.ndarray:
        """A change of weights (target, source), with little left of it along collective patterns.

        Small changes of many weights add up along those, where the data leave no doubt.
        """
        sd = np.sqrt(np.maximum(np.diag(self.C), 0))
        along = (change * sd) @ self.patterns * (1 - _COLLECTIVE / self.variances)
        return change - along @ self.patterns.T / np.where(sd > 0, sd, np.inf)
