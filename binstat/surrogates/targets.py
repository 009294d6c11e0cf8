"""What a surrogate is to match: the given moments, a time constant, and the Q that they imply."""

from typing import NamedTuple

import numpy as np

from ..inference.inversion import estimate_tau
from ..inference.precision import precision

#: The time constant, in seconds, if the moments say nothing about time.
DEFAULT_TAU = 0.01
#: An estimated tau is no shorter than this share of a bin; neighbouring bins then correlate by 2%.
_SHORTEST_TAU = 0.25
#: Finite couplings cannot reach the bounds on C, so the aim stays this share inside them.
_MARGIN = 0.02


class Target(NamedTuple):
    """The moments of units that vary. `dt` is 0 for continuous time."""

    m: np.ndarray
    C: np.ndarray
    slope: np.ndarray | None
    dt: float
    tau: float

    def of(self, units: np.ndarray) -> "Target":
        """That of the units at these positions alone."""
        pairs = np.ix_(units, units)
        slope = None if self.slope is None else self.slope[pairs]
        return self._replace(m=self.m[units], C=self.C[pairs], slope=slope)

    @property
    def resolves_slope(self) -> bool:
        """Whether there is a slope, from a grid fine enough for a network to reproduce it."""
        return self.slope is not None and self.dt <= self.tau / 2


def time_constant(
    m: np.ndarray, C: np.ndarray, slope: np.ndarray | None, dt: float, sampled: bool
) -> float:
    """The tau that `invert` estimates, or if `sampled` the one that shows as such on the grid.

    Activity that decays as ``exp(-t / tau)`` loses ``1 - exp(-dt / tau)`` in one step.
    """
    if slope is None or not len(m):
        return _SHORTEST_TAU * dt or DEFAULT_TAU
    tau = estimate_tau(-np.einsum("kl,lk->k", slope, precision(m, C).matrix))
    if not (dt and sampled):
        return tau
    return float(-dt / np.log(max(1 - dt / tau, np.exp(-1 / _SHORTEST_TAU))))


def aim(target: Target) -> tuple[np.ndarray, np.ndarray]:
    """C and ``Q[k, l] = cov(F_k, n_l)`` as a network with finite couplings can have them.

    Units never flip at the same time, so off the diagonal the symmetric part of Q is C itself.
    Only the antisymmetric part of the slope is free, and it says who leads whom.
    """
    m, variance = target.m, np.diag(np.diag(target.C))
    lowest, highest = _bounds(m)
    C = within_bounds(m, target.C)
    np.fill_diagonal(C, np.diag(variance))
    least = np.linalg.eigvalsh(C / pair_scale(m))[0]
    if least < _MARGIN / 2:
        C += (_MARGIN / 2 - least) / (1 - least) * (variance - C)
    if target.slope is None:
        return C, C

    # A difference over one bin shows exp(-dt / tau) of the lead. Coarse bins hide too much of it
    # to make up for, and a network that tried would spend its range on noise.
    lead = target.tau * (target.slope - target.slope.T) / 2
    lead *= np.exp(min(target.dt / target.tau, np.log(2)))
    room = np.minimum(C - lowest, highest - C) * (1 - _MARGIN if target.resolves_slope else 0.5)
    room = np.maximum(room, 0)
    return C, C + np.clip(lead, -room, room)


def _bounds(m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    product = np.outer(m, m)
    return np.maximum(np.add.outer(m, m) - 1, 0) - product, np.minimum.outer(m, m) - product


def within_bounds(m: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Covariances of binary variables with the means m, cut to what finite couplings can give."""
    lowest, highest = _bounds(m)
    return np.clip(covariances, (1 - _MARGIN) * lowest, (1 - _MARGIN) * highest)


def pair_scale(m: np.ndarray) -> np.ndarray:
    """The products of standard deviations, which turn covariances into correlation coefficients."""
    sd = np.sqrt(m * (1 - m))
    return np.outer(sd, sd)


def off_diagonal(matrix: np.ndarray) -> np.ndarray:
    """The entries off the diagonal, flat."""
    return matrix[~np.eye(len(matrix), dtype=bool)]


def rms(values: np.ndarray) -> float:
    """The root mean square; 0 of nothing."""
    return float(np.sqrt(np.sum(values**2) / max(values.size, 1)))
