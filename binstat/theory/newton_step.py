"""A cheap approximation to Newton's step for m and C, which preconditions the iteration."""

from itertools import pairwise

import numpy as np
from scipy.linalg import inv, lu_factor, lu_solve

from .closures import Parameters, independent_input
from .cumulants import row_dot
from .mean_field import jacobian

_BLOCKS = 4


class NewtonStep:
    """Solves the equations linearised about the mean-field state, roughly and in float32.

    With A = W − 1, the correction to C obeys A δC + δC Aᵀ = −2 (R + δD), for the defect R and a
    diagonal δD that keeps c_kk = m_k (1 − m_k). One alternating-direction step with the shift p
    gives δC ≈ 4p M (R + δD) Mᵀ, where M = (p − A)⁻¹. Its error for a pair of modes is the product
    of their (p + λ) / (p − λ), which is below 1 in size for every stable network.
    """

    def __init__(self, net: Parameters, m: np.ndarray) -> None:
        self._net = net
        _, S, L2 = net.L(*independent_input(net, m), 2)
        W = S[:, None] * net.J
        # The best shift for eigenvalues of W that fill a disc, whose radius² is this mean.
        radius_squared = float(row_dot(W, W).mean())
        self._p = max(1 - radius_squared, 0.1) ** 0.5
        self._M = inv((1 + self._p) * np.eye(m.size, dtype=W.dtype) - W, check_finite=False)
        self._noise_to_variance = lu_factor(self._M**2, check_finite=False)
        self._mean_field = lu_factor(-jacobian(net, m), check_finite=False)
        self._skew, self._L2 = 1 - 2 * m, L2
        self._L2_over_S = np.divide(L2, S, out=np.zeros_like(S), where=S > 1e-30)

    def __call__(self, defect: np.ndarray) -> np.ndarray:
        """The step for a defect; both have the part for m on their diagonal."""
        M, p, net = self._M, self._p, self._net
        R = defect.astype(np.float32)
        delta_m = lu_solve(self._mean_field, R.diagonal(), check_finite=False)
        delta_v = self._skew * delta_m
        np.fill_diagonal(R, 0.0)

        Y = M @ R
        missing = delta_v / (4 * p) - row_dot(Y, M)
        Y += M * lu_solve(self._noise_to_variance, missing, check_finite=False)
        Y *= 4 * p
        step = _symmetric_product(Y, M)

        # The new cross-covariances move σ², and so m. W δC = (1 + p) δC − Yᵀ needs no product.
        S_delta_variance = (1 + p) * row_dot(step, net.J) - row_dot(Y.T, net.J)
        push = (self._L2_over_S * S_delta_variance - self._L2 * (net.J2 @ delta_v)) / 2
        np.fill_diagonal(step, delta_m + lu_solve(self._mean_field, push, check_finite=False))
        return step


def _symmetric_product(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A Bᵀ, known to be symmetric: only the lower blocks are multiplied."""
    result = np.empty_like(A)
    edges = np.linspace(0, len(A), _BLOCKS + 1).astype(int)
    for start, stop in pairwise(edges):
        rows = slice(start, stop)
        np.matmul(A[rows], B[:stop].T, out=result[rows, :stop])
        result[:start, rows] = result[rows, :start].T
        result[rows, rows] = (result[rows, rows] + result[rows, rows].T) / 2
    return result
