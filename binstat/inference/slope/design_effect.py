"""By how much bursts, rhythms and drift raise the variance of a coupling of independent units."""

from typing import NamedTuple

import numpy as np

from .blocks import Survey


class DesignEffect(NamedTuple):
    """Variances as (target, source), in multiples of that for Poisson or Markov units."""

    #: The whole variance; and the parts that act within one block of time, and between blocks.
    whole: np.ndarray
    within: np.ndarray
    between: np.ndarray


def design_effect(survey: Survey, slope: np.ndarray) -> DesignEffect:
    """Bartlett's sum over all lags of ρ_e ρ_l, from each unit's autocorrelation ρ.

    Here e(t) = n_k(t + 1) - a n_k(t) is the target's innovation, and a = ρ_k(1). Summing by parts
    gives ((1 - a)² Σ ρ_k ρ_l + a Σ Δρ_k Δρ_l) / (1 - a²), which is 1 for a Markov target.
    """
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

    widths = np.diff(lags)
    weights = np.r_[widths, 0] + np.r_[0, widths]

    def bartlett(rho: np.ndarray) -> np.ndarray:
        change = np.diff(rho)
        level, steepness = (rho * weights) @ rho.T, 2 * (change / widths) @ change.T
        return (decay * level + (1 / decay - 1) * steepness) / (2 - decay)

    # Sharp rhythms can all but cancel, and wide lags do not resolve by how much.
    total = np.maximum(bartlett(rho), 0.25)
    within = bartlett(rho - slow / variance)
    across = of_means[:, 1:] / variance
    between = 2 * block_length * (across @ across.T) * decay / (2 - decay)
    return DesignEffect(total, np.clip(within, 0, total), np.clip(between, 0, total))


def coincidence(target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """``mean(v_k v_l) / (mean v_k · mean v_l)`` for variances v as (unit, time).

    Two units that are noisy at the same times have so many times more chance coincidences.
    """
    target, source = (
        v / np.maximum(v.mean(axis=1, keepdims=True), 1e-300) for v in (target, source)
    )
    return target @ source.T / target.shape[1]


def block_variances(survey: Survey) -> np.ndarray:
    """Each unit's variance within each block, as (unit, block)."""
    blocks = [block.counts for block in survey.blocks]
    variances = [np.diag(c.both) / c.ticks - (c.on / c.ticks) ** 2 for c in blocks]
    return np.maximum(np.transpose(variances), 0)


def _autocovariance_of_means(survey: Survey) -> np.ndarray:
    """(unit, lag in blocks). Lag 0 is the variance of the means of stretches, which are shorter."""
    whole, n = survey.whole, len(survey.blocks)
    m = whole.counts.on / whole.counts.ticks
    means = np.array([block.counts.on / block.counts.ticks - m for block in survey.blocks])
    lagged = [np.sum(means[lag:] * means[: n - lag], axis=0) / n for lag in range(1, n + 1)]
    return np.transpose([whole.squared_mean / whole.counts.ticks - m**2, *lagged])
