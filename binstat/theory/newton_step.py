"""A cheap approximation to Newton's step for m and C, which preconditions the iteration."""

from itertools import pairwise

import numpy as np

from .closures import Parameters, independent_input
from .cumulants import row_dot
from .mean_field import jacobian

_BLOCKS = 4
_LEAF = 48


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
        self._M = _inverse((1 + self._p) * np.eye(m.size, dtype=W.dtype) - W)
        self._4pM = 4 * self._p * self._M
        self._noise_for_variance = _inverse(self._M**2)
        self._mean_response = _inverse(-jacobian(net, m))
        self._J_transposed = net.J.T.copy()
        self._skew, self._L2 = 1 - 2 * m, L2
        self._L2_over_S = np.divide(L2, S, out=np.zeros_like(S), where=S > 1e-30)

    def __call__(self, defect: np.ndarray) -> np.ndarray:
        """The step for a defect; both have the part for m on their diagonal."""
        M, p, net = self._M, self._p, self._net
        R = defect.astype(np.float32)
        delta_m = self._mean_response @ R.diagonal().copy()
        delta_v = self._skew * delta_m
        np.fill_diagonal(R, 0.0)

        Y = self._4pM @ R
        Y += M * (self._noise_for_variance @ (delta_v - row_dot(Y, M)))
        step = _symmetric_product(Y, M)

        # W δC = (1 + p) δC − Yᵀ needs no product. It says how σ² moves, and with it m.
        S_delta_variance = (1 + p) * row_dot(step, net.J)
        S_delta_variance -= np.einsum("lk,lk->k", Y, self._J_transposed)
        push = (self._L2_over_S * S_delta_variance - self._L2 * (net.J2 @ delta_v)) / 2

        # It also gives the defect that δC leaves, R + p δC − (Y + Yᵀ) / 2. Half of that is added.
        Y *= 0.5
        R -= Y + Y.T
        R *= 0.5
        step *= 1 + p / 2
        step += R
        np.fill_diagonal(step, delta_m + self._mean_response @ push)
        return step


def _inverse(A: np.ndarray) -> np.ndarray:
    """A⁻¹ to a few digits.

    NumPy inverts in double precision, and SciPy's threads would fight NumPy's for the cores.
    Elimination by blocks is much faster than either, but does not pivot, so it is checked.
    """
    inverse = A.copy()
    _invert_by_blocks(inverse)
    probe = np.cos(np.arange(len(A), dtype=A.dtype))
    return inverse if np.abs(A @ (inverse @ probe) - probe).max() < 1e-2 else np.linalg.inv(A)


def _invert_by_blocks(A: np.ndarray) -> None:
    """In place, by the Schur complement of the leading half."""
    if len(A) <= _LEAF:
        A[...] = np.linalg.inv(A)
        return
    k = len(A) // 2
    first, right, below, second = A[:k, :k], A[:k, k:], A[k:, :k], A[k:, k:]
    _invert_by_blocks(first)
    across, down = -(first @ right), -(below @ first)
    second += below @ across
    _invert_by_blocks(second)
    np.matmul(across, second, out=right)
    np.matmul(second, down, out=below)
    first += right @ down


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
