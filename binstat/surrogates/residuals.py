"""How far a network is from its aim, from a short run and with little noise.

In the stationary state ``m_k = <F_k>`` and ``Q_kl = cov(F_k, n_l)``, where F_k is the probability
that an update activates unit k. The run supplies states only, and F is computed from each. Most of
its fluctuation is linear in the state, so the regression of F on n hardly depends on which states
came up. Evaluated at the wanted m and C, it gives the wanted m and Q only if the network has them.
"""

from typing import NamedTuple

import numpy as np

from .closed_form import Parameters
from .sampling import Chain

_TILE_CELLS, _LEAST_STATES = 2**20, 2048
#: The regression's ridge, in states. It only matters for units that a run never saw flip.
_RIDGE = 0.1
#: Up to so many units, a state fits one integer.
_FEW_UNITS = 32


class States(NamedTuple):
    """States (unit, state) with a row of ones below, and how often each occurred."""

    n: np.ndarray
    occurrences: np.ndarray

    @classmethod
    def of(cls, tile: np.ndarray) -> "States":
        """From a (unit, time) tile. All the states without an active unit become one.

        So do all other equal states, where the units are few enough for them to recur.
        """
        active = np.flatnonzero(tile.max(axis=0))
        repeats: np.ndarray | int = 1
        silent = tile.shape[1] - len(active)
        if len(tile) <= _FEW_UNITS:
            bits = np.uint32(1) << np.arange(len(tile), dtype=np.uint32)
            keys = np.einsum("k,kt->t", bits, tile.take(active, axis=1))
            _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
            active = active[first]
        n = np.zeros((len(tile) + 1, len(active) + 1), np.float32)
        n[:-1, 1:], n[-1] = tile.take(active, axis=1), 1
        count = np.ones(len(active) + 1, np.float32)
        count[0], count[1:] = silent, repeats
        return cls(n, count)

    def margins(self, parameters: Parameters) -> np.ndarray:
        """(h - θ) / noise in each state; F is the normal distribution function of it."""
        J, theta, noise = parameters
        return (np.column_stack([J, -theta]) / noise[:, None]).astype(np.float32) @ self.n


class Residuals(NamedTuple):
    """What one run says of a network."""

    #: The run's own moments.
    m: np.ndarray
    C: np.ndarray
    #: <F> and cov(F, n) by the regression, at the wanted m and C.
    F: np.ndarray
    Q: np.ndarray
    #: cov(F, n) from the mean of F given each source alone, at the wanted m.
    Q_pairwise: np.ndarray


def gain_sums(chain: Chain, parameters: Parameters, n: int) -> np.ndarray:
    """The sums of ``(n, 1, F) (n, 1)ᵀ`` over the chain's next n states, one tau apart."""
    from ..kernels.normal_cdf import normal_cdf

    size = len(parameters.theta)
    sums = np.zeros((2 * size + 1, size + 1))
    length = max(_TILE_CELLS // size, _LEAST_STATES)
    for done in range(0, n, length):
        states = States.of(chain.states(min(length, n - done), 1.0))
        # A matrix times its own transpose takes half the work of another product.
        root = np.sqrt(states.occurrences)
        weighted = states.n * root
        sums[: size + 1] += weighted @ weighted.T
        sums[size + 1 :] += (normal_cdf(states.margins(parameters)) * root) @ weighted.T
    return sums


def regress(sums: np.ndarray, m: np.ndarray, C: np.ndarray, W: np.ndarray) -> Residuals:
    """Evaluate the sums at the wanted m and C. W is the regression that the aim implies."""
    size, n = len(m), sums[len(m), -1]
    means = sums[:, -1] / n
    covariances = sums[:, :-1] / n - np.outer(means, means[:size])
    m_run, C_run, Q_run = means[:size], covariances[:size], covariances[size + 1 :]
    ridged = C_run + _RIDGE / n * np.eye(size)
    W = W + np.linalg.solve(ridged, (Q_run - W @ C_run).T).T
    Q = W @ C
    seen = np.diag(C_run) > 0.5 / n
    Q_pairwise = np.where(seen, Q_run * np.diag(C) / np.where(seen, np.diag(C_run), 1), Q)
    return Residuals(m_run, C_run, means[size + 1 :] + W @ (m - m_run), Q, Q_pairwise)
