"""The modified Lyapunov equation: A C + C Aᵀ + D = 0, with D diagonal and diag(C) given."""

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl
from scipy.sparse.linalg import LinearOperator, gmres

from .cumulants import row_dot

_LEAF = 48


class ModifiedLyapunov:
    """The equation for one matrix A = W − 1, held in its real Schur form A = U T Uᵀ.

    Unlike the paper's eigenbasis, the Schur form exists for feed-forward networks too.
    """

    def __init__(self, A: np.ndarray) -> None:
        self.T, self.U = schur(A)

    def is_stable(self) -> bool:
        """Whether all eigenvalues have negative real parts, which are the diagonal of T."""
        return bool(self.T.diagonal().max() < 0)

    def solve(
        self, variance: np.ndarray, tolerance: float, max_iterations: int
    ) -> tuple[np.ndarray, int]:
        """C and the number of N³ steps made.

        The paper inverts the matrix B that maps D to diag(C), which costs N⁴ to build. GMRES only
        applies B, at one Lyapunov solution a step.
        """
        size = variance.size
        B = LinearOperator((size, size), lambda D: row_dot(self._left_part(D), self.U), dtype=float)
        steps: list[float] = []
        D, _ = gmres(
            B,
            variance,
            rtol=0.0,
            atol=tolerance / 4,
            restart=max_iterations,
            maxiter=1,
            callback=steps.append,
            callback_type="pr_norm",
        )
        C = self._left_part(D) @ self.U.T
        return (C + C.T) / 2, len(steps)

    def _left_part(self, D: np.ndarray) -> np.ndarray:
        """C U for the noise D."""
        X = (self.U.T * -D) @ self.U
        _triangular_lyapunov(self.T, X)
        return self.U @ X


def _middle(T: np.ndarray) -> int:
    """Where to halve a Schur form without cutting the 2 × 2 block of a complex pair."""
    half = len(T) // 2
    return half + 1 if T[half, half - 1] != 0 else half


def _triangular_lyapunov(T: np.ndarray, X: np.ndarray) -> None:
    """Overwrite the symmetric right side X with the solution of T Y + Y Tᵀ = X.

    LAPACK's solver works entry by entry; halving first puts the work into matrix products.
    """
    if len(T) <= _LEAF:
        _triangular_sylvester(T, T, X)
        return
    k = _middle(T)
    _triangular_lyapunov(T[k:, k:], X[k:, k:])
    X[:k, k:] -= T[:k, k:] @ X[k:, k:]
    _triangular_sylvester(T[:k, :k], T[k:, k:], X[:k, k:])
    X[k:, :k] = X[:k, k:].T
    coupling = T[:k, k:] @ X[k:, :k]
    X[:k, :k] -= coupling + coupling.T
    _triangular_lyapunov(T[:k, :k], X[:k, :k])


def _triangular_sylvester(A: np.ndarray, B: np.ndarray, X: np.ndarray) -> None:
    """Overwrite the right side X with the solution of A Y + Y Bᵀ = X."""
    if max(X.shape) <= _LEAF:
        solution, scale, _ = dtrsyl(A, B, X, tranb="T")
        X[...] = solution / scale
    elif len(A) < len(B):
        _triangular_sylvester(B, A, X.T)
    else:
        k = _middle(A)
        _triangular_sylvester(A[k:, k:], B, X[k:])
        X[:k] -= A[:k, k:] @ X[k:]
        _triangular_sylvester(A[:k, :k], B, X[:k])
