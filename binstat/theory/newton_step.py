"""A cheap approximation to Newton's step for m and C, which preconditions the iteration."""

import numpy as np

from .closures import Parameters, independent_input
from .cumulants import row_dot
from .mean_field import jacobian


class NewtonStep:
    """Solves the equations linearised about the mean-field state, roughly.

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
        self._M = np.linalg.inv((1 + self._p) * np.eye(m.size) - W)
        self._noise_for_variance = np.linalg.inv(self._M**2)
        self._mean_response = np.linalg.inv(-jacobian(net, m))
        self._skew, self._L2 = 1 - 2 * m, L2
        self._L2_over_S = np.divide(L2, S, out=np.zeros_like(S), where=S > 1e-30)

    def __call__(self, defect: np.ndarray) -> np.ndarray:
        """The step for a defect; both have the part for m on their diagonal."""
        M, p, net = self._M, self._p, self._net
        R = defect.copy()
        delta_m = self._mean_response @ R.diagonal().copy()
        delta_v = self._skew * delta_m
        np.fill_diagonal(R, 0.0)

        Y = 4 * p * (M @ R)
        Y += M * (self._noise_for_variance @ (delta_v - row_dot(Y, M)))
        step = Y @ M.T
        step = (step + step.T) / 2

        # W δC = (1 + p) δC − Yᵀ needs no product. It says how σ² moves, and with it m.
        S_delta_variance = (1 + p) * row_dot(step, net.J)
        S_delta_variance -= np.einsum("lk,kl->k", Y, net.J)
        push = (self._L2_over_S * S_delta_variance - self._L2 * (net.J2 @ delta_v)) / 2

        # It also gives the defect that δC leaves, R + p δC − (Y + Yᵀ) / 2. Half of that is added.
        Y *= 0.5
        R -= Y + Y.T
        R *= 0.5
        step *= 1 + p / 2
        step += R
        np.fill_diagonal(step, delta_m + self._mean_response @ push)
        return step
