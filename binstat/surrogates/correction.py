"""From a network's residuals to a better network.

The step is Newton's for the linear theory, ``δJ = δQ C⁻¹ / S``, with each pair's susceptibility
taken from the exact solution for two units. That keeps it sound where one input changes the
target's rate a hundredfold, as between sparse spikes.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..inference.inversion import inverse_susceptibility
from .closed_form import Parameters, local_sigma, threshold, without_diagonal
from .residuals import Residuals, States
from .targets import pair_scale

#: The share of the input's standard deviation that stays private noise, so that F stays smooth.
_LEAST_NOISE = 0.05
#: The self-coupling of a unit that must not stay active; see `Corrector._refractory`.
REFRACTORY = -5.0


class Corrector:
    """The steps towards one target. Inputs keep σ = 1, so noise fills what the couplings leave."""

    #: A step is worked out on the states of a run of this many tau.
    n_states = 16_000
    #: Whether the linear theory can tell what rounding the couplings does.
    can_round = True

    def __init__(self, m: np.ndarray, C: np.ndarray, Q: np.ndarray) -> None:
        self.m, self.C, self.Q = m, C, Q
        self._inverse = np.linalg.inv(self.C)
        #: The regression of F on n that the aim implies, but for its free diagonal.
        self.W = self._regression(self.Q)
        self._linear = inverse_susceptibility(m)[:, None]
        # An input that all but silences its target lets through little of the others' noise.
        self._openness = np.minimum(self._linear / self._chord(np.zeros_like(self.Q)), 1)
        self._self_coupling = np.zeros(len(m))

    def independent(self) -> Parameters:
        """The network without couplings that has the wanted means."""
        return Parameters(np.zeros_like(self.C), -ndtri(self.m), np.ones_like(self.m))

    def first_guess(self) -> Parameters:
        """One full step from independent units, which needs no simulation."""
        m = self.m
        J = self._coupling_step(self.Q)
        self._self_coupling = REFRACTORY * self._refractory(J)
        J, _, noise = self.normalized(J, m)
        effective = self._effective(J)
        # What each input alone adds to the mean by being binary and not Gaussian.
        rest = np.sqrt(np.maximum(1 - effective**2 * m * (1 - m), _LEAST_NOISE**2))
        base = ndtri(m)[:, None] - effective * m
        mean = m * ndtr((base + J * ~np.eye(len(m), dtype=bool)) / rest) + (1 - m) * ndtr(
            base / rest
        )
        skew = (_probit(mean, m[:, None]) - ndtri(m)[:, None]).sum(axis=1)
        return Parameters(J, threshold(effective, m) + skew, noise)

    def residual(self, run: Residuals, directed: bool) -> np.ndarray:
        """The wanted Q less the network's; unless `directed`, only the part that decides C."""
        residual = self.Q - self._openness * run.Q - (1 - self._openness) * run.Q_pairwise
        np.fill_diagonal(residual, 0)
        return residual if directed else (residual + residual.T) / 2

    def mean_residual(self, run: Residuals) -> np.ndarray:
        """By how much each threshold is too high."""
        return ndtri(self.m) - _probit(run.F, self.m, 0.1)

    def step(
        self,
        old: Parameters,
        residual: np.ndarray,
        mean_residual: np.ndarray,
        states: States,
        gain: float,
    ) -> Parameters:
        """Go the share `gain` of the way in J, and all of `mean_residual` in the means.

        Thresholds are solved for on `states` of the old network, so that the new couplings by
        themselves leave the means alone.
        """
        from ..kernels.normal_cdf import normal_cdf

        new = self.normalized(old.J + gain * self._coupling_step(residual), old.theta)
        weights = states.occurrences / states.occurrences.sum()
        wanted = _probit(normal_cdf(states.margins(old)) @ weights, self.m) + mean_residual
        margins, shift = states.margins(new), np.zeros_like(self.m)
        for _ in range(4):
            lowered = margins - (shift / new.noise).astype(np.float32)[:, None]
            excess = _probit(normal_cdf(lowered) @ weights, self.m) - wanted
            shift += excess
            if np.abs(excess).max() < 2e-3:
                break
        return new._replace(theta=new.theta + shift)

    def normalized(self, J: np.ndarray, theta: np.ndarray) -> Parameters:
        """The network with these couplings, rescaled in the rows that leave no room for noise."""
        most = np.sqrt(1 - _LEAST_NOISE**2)
        sigma_loc = local_sigma(self._effective(J), self.C)
        J = J / np.maximum(sigma_loc / most, 1)[:, None]
        np.fill_diagonal(J, self._self_coupling)
        return Parameters(J, theta, np.sqrt(1 - np.minimum(sigma_loc, most) ** 2))

    def _regression(self, Q: np.ndarray) -> np.ndarray:
        """The W, with zeros where there are no couplings, whose ``W C`` elsewhere equals Q."""
        return without_diagonal(Q @ self._inverse, self._inverse)

    def _effective(self, J: np.ndarray) -> np.ndarray:
        """The couplings from other units, cut where a linear F would leave the range 0 to 1."""
        target, source = self.m[:, None], self.m
        reach = self._linear / np.maximum(source, 1 - source)
        off, on = reach * target, reach * (1 - target)
        rare = source < 0.5
        result = np.clip(J, -np.where(rare, off, on), np.where(rare, on, off))
        np.fill_diagonal(result, 0)
        return result

    def _refractory(self, J: np.ndarray) -> np.ndarray:
        """Which units are to fall silent at the update after each activation.

        Sparse units that excite each other have a second, fully active state, in which a long run
        gets caught. Units that cannot stay active lack it, and differ little otherwise. This is
        left out for units that need their full range to follow their inputs.
        """
        m = self.m
        given_source = m[:, None] + np.maximum(self.Q, self.C) / m
        np.fill_diagonal(given_source, 0)
        return (
            (m < 0.1)
            & (np.maximum(J, 0).sum(axis=1) > -ndtri(m) / 2)
            & (given_source.max(axis=1) < 0.45)
            & (local_sigma(self._effective(J), self.C) < 0.7)
        )

    def _coupling_step(self, residual: np.ndarray) -> np.ndarray:
        """The change of J that raises ``Q - residual`` to Q, off the diagonal."""
        chord = self._chord(residual)
        root = np.sqrt(np.minimum(chord, self._linear))
        shared = self._regression(residual * root) * root
        own = residual / np.diag(self.C) * np.maximum(chord - self._linear, 0)
        np.fill_diagonal(own, 0)
        return shared + own

    def _chord(self, residual: np.ndarray) -> np.ndarray:
        """ΔJ / ΔW from ``Q - residual`` to Q, for each pair on its own; 1 / S for weak pairs."""
        Q, tiny = self.Q, 1e-9 * pair_scale(self.m)
        change = np.where(np.abs(residual) > tiny, residual, tiny)
        chord = (self._pair_coupling(Q) - self._pair_coupling(Q - change)) / change
        chord = np.maximum(chord * np.diag(self.C), 1e-6 * self._linear)
        np.fill_diagonal(chord, self._linear[:, 0])
        return chord

    def _pair_coupling(self, Q: np.ndarray) -> np.ndarray:
        """J / σ of a target with no other input, from its mean gain with the source on and off."""
        target, source = self.m[:, None], self.m
        J = _probit(target + Q / source, target) - _probit(target - Q / (1 - source), target)
        return J / np.sqrt(1 + J**2 * source * (1 - source))


def _probit(p: np.ndarray, m: np.ndarray, least: float = 1e-4) -> np.ndarray:
    """The inverse of the gain, with p and 1 - p no less than the share `least` of m and 1 - m."""
    return ndtri(np.clip(p, least * m, 1 - least * (1 - m)))
