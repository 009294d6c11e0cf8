"""The right-hand sides of the paper's self-consistency equations, on plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .cumulants import InputCumulants
from .gains import tanh_derivatives, threshold_derivatives


@dataclass(frozen=True)
class Parameters:
    """A network as arrays. The width of an erfc gain is part of ``noise``, which it equals."""

    J: np.ndarray
    theta: np.ndarray
    noise: np.ndarray
    tanh_width: np.ndarray

    @cached_property
    def J2(self) -> np.ndarray:
        return self.J * self.J

    def sigma(self, variance: np.ndarray) -> np.ndarray:
        """The standard deviation of the whole input, given the variance of the network's part."""
        return np.sqrt(np.maximum(variance, 0.0) + self.noise**2)

    def L(self, mu: np.ndarray, sigma: np.ndarray, order: int) -> np.ndarray:
        """The mean gain under Gaussian input, and its first ``order`` derivatives in μ."""
        distance = mu - self.theta
        if self.tanh_width.any():
            return tanh_derivatives(distance, sigma, self.tanh_width, order)
        return threshold_derivatives(distance, sigma, order)


@dataclass(frozen=True)
class Averages:
    """What a closure makes of m and C: F[k] = <F_k>, Q[k, l] = cov(F_k, n_l), S = ∂F/∂μ."""

    F: np.ndarray
    Q: np.ndarray
    mu: np.ndarray
    sigma: np.ndarray
    S: np.ndarray


Closure = Callable[[Parameters, np.ndarray, np.ndarray], Averages]


def gaussian(net: Parameters, m: np.ndarray, C: np.ndarray) -> Averages:
    """Gaussian input: <F> = L₀ and Q = S J C, with S = L₁."""
    h = InputCumulants(net.J, net.J2, m, C)
    mu, sigma = h.kappa1(), net.sigma(h.kappa2())
    F, S = net.L(mu, sigma, 1)
    Q = np.multiply(S[:, None], h.delta_kappa1, out=h.delta_kappa1)
    return Averages(F, Q, mu, sigma, S)


def third_order(net: Parameters, m: np.ndarray, C: np.ndarray) -> Averages:
    """Skewed input: <F> = G₀ and Q = Σ_q G_q Δκ_q / q!, with G_q = L_q + κ₃ L_(q+3) / 6."""
    h = InputCumulants(net.J, net.J2, m, C)
    mu, sigma = h.kappa1(), net.sigma(h.kappa2())
    L = net.L(mu, sigma, 6)
    G = L[:4] + h.kappa3() / 6 * L[3:]
    Q = G[1, :, None] * h.delta_kappa1
    Q += G[2, :, None] / 2 * h.delta_kappa2()
    Q += G[3, :, None] / 6 * h.delta_kappa3()
    return Averages(G[0], Q, mu, sigma, G[1])


def independent_input(net: Parameters, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """μ and σ without cross-covariances: σ² = Σᵢ J_ki² m_i (1 − m_i) + noise².

    ``m`` may hold several states, one a row.
    """
    return m @ net.J.T, net.sigma((m * (1 - m)) @ net.J2.T)
