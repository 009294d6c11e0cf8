"""Networks without loops, for targets at which mutual excitation runs away.

Each unit listens only to the units before it in some order. Such a network has no second state in
which to get caught, and its N (N - 1) / 2 couplings are just enough for as many covariances.
"""

import numpy as np
from scipy.linalg import solve_triangular

from .correction import Corrector
from .residuals import Residuals
from .targets import Target, aim, within_bounds


class CascadeCorrector(Corrector):
    """The steps towards one target's m and C. Of the slopes, nothing is kept."""

    def __init__(self, target: Target) -> None:
        C = aim(target)[0]
        # Those that share most with the others come first.
        order = np.argsort(-C.sum(axis=1), kind="stable")
        self._sorted, self._unsorted = np.ix_(order, order), np.ix_(*[np.argsort(order)] * 2)
        self._C = C[self._sorted]
        self._whitener = solve_triangular(np.linalg.cholesky(self._C), np.eye(len(C)), lower=True)
        self._allowed = np.tri(len(C), k=-1, dtype=bool)[self._unsorted]
        super().__init__(target.m, C, within_bounds(target.m, self._one_way(C)))

    def residual(self, run: Residuals, directed: bool) -> np.ndarray:
        """The change of Q that mends C and makes no loop."""
        return self._one_way(super().residual(run, False))

    def _one_way(self, symmetric: np.ndarray) -> np.ndarray:
        """The ``W C`` with this symmetric part off the diagonal, for a W without loops."""
        wanted, C, W = symmetric[self._sorted], self._C, np.zeros_like(self._C)
        for k in range(1, len(W)):
            root = self._whitener[:k, :k]
            W[k, :k] = root.T @ (root @ (2 * wanted[k, :k] - W[:k, :k] @ C[:k, k]))
        return (W @ C)[self._unsorted]

    def _regression(self, Q: np.ndarray) -> np.ndarray:
        root = self._whitener
        return (np.tril(Q[self._sorted] @ root.T, -1) @ root)[self._unsorted]

    def _coupling_step(self, residual: np.ndarray) -> np.ndarray:
        return super()._coupling_step(residual) * self._allowed

    def _refractory(self, J: np.ndarray) -> np.ndarray:
        return np.zeros(len(J), bool)
