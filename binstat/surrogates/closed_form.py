"""The paper's construction of a network from its moments."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ..inference.inversion import inverse_susceptibility
from ..inference.precision import precision
from ..model.network import network
from .targets import Target


class Parameters(NamedTuple):
    """A network of threshold units with Gaussian noise, as plain arrays."""

    J: np.ndarray
    theta: np.ndarray
    noise: np.ndarray

    def network(self, tau: float) -> xr.Dataset:
        """The same as a Dataset."""
        return network(self.J, self.theta, tau=tau, noise=self.noise)


def closed_form(target: Target) -> tuple[Parameters, np.ndarray]:
    """The network whose inputs have σ = 1, and each row's σ_loc before any rescaling.

    Without slopes Q is taken to be C, and no unit drives itself.
    """
    m, C = target.m, target.C
    inverse = precision(m, C).matrix
    if target.slope is None:
        W = without_diagonal(C @ inverse, inverse)
    else:
        W = (C + target.tau * target.slope) @ inverse
    J = W * inverse_susceptibility(m)[:, None]
    sigma_loc = local_sigma(J, C)
    J /= np.maximum(sigma_loc, 1)[:, None]
    noise = np.sqrt(np.maximum(1 - sigma_loc**2, 0))
    return Parameters(J, threshold(J, m), noise), sigma_loc


def local_sigma(J: np.ndarray, C: np.ndarray) -> np.ndarray:
    """The standard deviation of the input from the network, ``√diag(J C Jᵀ)``."""
    return np.sqrt(np.maximum(np.einsum("kl,kl->k", J @ C, J), 0))


def threshold(J: np.ndarray, m: np.ndarray) -> np.ndarray:
    """``θ = μ - √2 y(m)``, which gives the means m if the inputs are Gaussian with σ = 1."""
    return J @ m - ndtri(m)


def without_diagonal(W: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """The matrix with a zero diagonal whose product with C equals ``W C`` off the diagonal."""
    result = W - (np.diag(W) / np.diag(inverse))[:, None] * inverse
    np.fill_diagonal(result, 0)
    return result
