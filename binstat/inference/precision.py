"""The inverse of a covariance matrix, with a verdict on every unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Eigenvalues of the correlation matrix below this share of the largest are rounding error.
_NULL = 1e-11
# A unit with more than this squared weight in the null space takes part in a dependence.
_INVOLVED = 1e-8


@dataclass(frozen=True)
class Precision:
    """C⁻¹ on the directions in which the activity varies.

    Attributes
    ----------
    matrix
        The inverse of ``C + ridge · diag(C)``, or a generalised inverse if that is singular.
        Rows and columns of constant units are zero.
    whitener
        ``(unit, direction)``, such that ``whitener.T @ C @ whitener`` is the identity.
    defined
        The units whose couplings the data, or the ridge, determine.
    inflation
        The variance inflation ``C_kk (C⁻¹)_kk`` without the ridge: 1 for a unit that is
        uncorrelated with the rest, infinite for one that the rest determine, NaN if constant.
    condition_number
        Of the correlation matrix of the units that vary, without the ridge.
    """

    matrix: np.ndarray
    whitener: np.ndarray
    defined: np.ndarray
    inflation: np.ndarray
    condition_number: float

    def mask(self, couplings: np.ndarray) -> np.ndarray:
        """Put NaN in the rows and columns of the units that are not defined."""
        return np.where(self.defined[:, None] & self.defined, couplings, np.nan)


def varying(m: np.ndarray, C: np.ndarray) -> np.ndarray:
    """Which units have a variance beyond the rounding error of their squared mean."""
    return np.diagonal(C, axis1=-2, axis2=-1) > 1e-14 * m**2


def precision(m: np.ndarray, C: np.ndarray, ridge: float = 0.0) -> Precision:
    """Invert C by way of the correlation matrix, so that no verdict depends on a unit's scale."""
    n = len(m)
    live = np.flatnonzero(varying(m, C))
    inflation = np.full(n, np.nan)
    defined = np.zeros(n, dtype=bool)
    if not live.size:
        return Precision(np.zeros((n, n)), np.zeros((n, 0)), defined, inflation, np.nan)

    sd = np.sqrt(np.diagonal(C)[live])
    correlation = C[np.ix_(live, live)] / sd / sd[:, None]
    if not np.isfinite(correlation).all():
        raise ValueError(
            "C holds NaN or infinite covariances between units that vary. "
            "Leave those units out with .sel(unit=..., target=..., source=...)."
        )
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-6 * values[-1]:
        raise ValueError(
            f"C is not a covariance matrix: scaled to a unit diagonal it has the eigenvalue "
            f"{values[0]:.3g}. Compute all its entries from the same stretch of data."
        )
    kept = values > _NULL * values[-1]
    dependent = (vectors[:, ~kept] ** 2).sum(axis=1) > _INVOLVED
    inflation[live] = np.where(dependent, np.inf, vectors[:, kept] ** 2 @ (1 / values[kept]))
    defined[live] = True if ridge else ~dependent

    directions = np.zeros((n, len(live)))
    directions[live] = vectors / sd[:, None]
    whitener = directions[:, kept] / np.sqrt(values[kept])
    root = directions / np.sqrt(np.maximum(values, 0) + ridge) if ridge else whitener
    condition_number = values[-1] / values[0] if kept.all() else np.inf
    return Precision(root @ root.T, whitener, defined, inflation, float(condition_number))
