"""By how much bursts, rhythms and drift raise the variance of a coupling of independent units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .survey import Survey


@dataclass(frozen=True)
class Fluctuations:
    """How each unit varies over time."""

    #: (unit, lag): the autocorrelation ρ, and the part of it that the means of stretches give.
    rho: np.ndarray
    slow: np.ndarray
    #: (unit, lag in blocks): the autocorrelation that the means of blocks give, from lag 1 on.
    across: np.ndarray
    #: (unit, 1): 1 - ρ(1).
    decay: np.ndarray
    #: The lags and the length of a block, in steps; and a step in seconds.
    lags: np.ndarray
    block_length: float
    step: float
    #: (target, source): by how much a response to trials raises the variance, once it is removed.
    of_trials: np.ndarray

    @classmethod
    def of(cls, survey: Survey, slope: np.ndarray) -> Fluctuations:
        """Join the autocovariance within stretches with that of their means."""
        lags, ticks = survey.lags, float(survey.whole.counts.ticks)
        of_means = _autocovariance_of_means(survey)
        block_length = ticks * survey.tick / survey.step / len(survey.blocks)
        knots = np.arange(of_means.shape[1]) * block_length
        slow = np.array([np.interp(lags, knots, unit) for unit in of_means])
        whole = survey.whole.autocovariance / ticks + slow

        varies = whole[:, :1] > np.abs(whole[:, 1:2])
        variance = np.where(varies, whole[:, :1], np.inf)
        rho = np.where(varies, whole / variance, lags == 0)
        decay = 1 - rho[:, 1:2]
        if not survey.dt:
            # The sampled autocovariance misses brief visits, which the exact slope counts.
            exact = -np.diag(slope)[:, None] * survey.step / variance
            decay = np.where(exact > 0, exact, decay)
        of_trials = np.broadcast_to(survey.in_trials / survey.kept, slope.shape)
        slow, across = slow / variance, of_means[:, 1:] / variance
        return cls(rho, slow, across, decay, lags, block_length, survey.step, of_trials)

    def design_effect(self, targets: slice, leak: float | None = None) -> np.ndarray:
        """The variance of a coupling as (target, source), over that for Poisson or Markov units.

        `leak` is 1 / tau if the target's own state is not fitted, but taken to decay at that rate.
        """
        return self.bartlett(self.rho, targets, leak, least=0.25) * self.of_trials[targets]

    def bartlett(
        self, rho: np.ndarray, targets: slice, leak: float | None = None, least: float = 0.0
    ) -> np.ndarray:
        """Bartlett's sum over all lags of ρ_e ρ_l (1946, Suppl J R Stat Soc 8:27).

        Here e(t) = n_k(t + 1) - a n_k(t) is the target's innovation, by default with a = ρ_k(1).
        Summing by parts gives ((1 - a)² Σ ρ_k ρ_l + a Σ Δρ_k Δρ_l) / (1 - ρ_k(1)²), which is 1 for
        a Markov target. Sharp rhythms can all but cancel, and wide lags do not resolve by how
        much: hence the `least` value.
        """
        decay = self.decay[targets]
        lost = decay if leak is None else leak * self.step
        widths, change = np.diff(self.lags), np.diff(rho)
        level = (rho[targets] * (np.r_[widths, 0] + np.r_[0, widths])) @ rho.T
        steepness = 2 * (change[targets] / widths) @ change.T
        return np.maximum((lost**2 * level + (1 - lost) * steepness) / (decay * (2 - decay)), least)

    def between_blocks(self) -> np.ndarray:
        """The part of that sum which comes from drift across the blocks."""
        level = 2 * self.block_length * self.across @ self.across.T
        return level * self.decay / (2 - self.decay)


@dataclass(frozen=True)
class Mixed:
    """The Fluctuations of several conditions, each with its share of the time."""

    shares: np.ndarray
    parts: list[Fluctuations]

    def design_effect(self, targets: slice, leak: float | None = None) -> np.ndarray:
        """The mean of theirs."""
        effects = [part.design_effect(targets, leak) for part in self.parts]
        return np.average(effects, axis=0, weights=self.shares)


def coincidence(target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """``mean(v_k v_l) / (mean v_k · mean v_l)`` for variances v as (unit, time).

    Two units that are noisy at the same times have so many times more chance coincidences.
    """
    target, source = (
        v / np.maximum(v.mean(axis=1, keepdims=True), 1e-300) for v in (target, source)
    )
    return target @ source.T / target.shape[1]


def _autocovariance_of_means(survey: Survey) -> np.ndarray:
    """(unit, lag in blocks). Lag 0 is the variance of the means of stretches, which are shorter."""
    whole, n = survey.whole, len(survey.blocks)
    m = whole.counts.on / whole.counts.ticks
    means = np.array([block.counts.on / block.counts.ticks - m for block in survey.blocks])
    lagged = [np.sum(means[lag:] * means[: n - lag], axis=0) / n for lag in range(1, n + 1)]
    return np.transpose([whole.squared_mean / whole.counts.ticks - m**2, *lagged])
