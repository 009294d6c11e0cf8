"""The sampling error of B = slope C⁻¹, which is (W - 1) / tau, and the z-value made from it.

Two variances are combined. The *expected* one follows from each unit's autocovariance: it is
steady, but knows nothing of rare large coincidences. The *observed* one is the scatter between
blocks of time: it sees those, but collapses for a pair that has none. The errors of the two are
opposite, so a blend has the right tails where neither has.
"""

from collections.abc import Iterator

import numpy as np

from ...statistics.counts import Counts
from ..precision import precision
from .blocks import Survey
from .design_effect import block_variances, coincidence, design_effect


def slope_score(
    survey: Survey, moments: dict[str, np.ndarray], in_trials: np.ndarray | float, kept: float
) -> np.ndarray:
    """The z-value of each coupling between different units.

    If the trial mean was removed, `in_trials` is the coincidence of the variances over trials and
    `kept` the share of the degrees of freedom that is left; otherwise both are 1.
    """
    inverse = precision(moments["m"], moments["C"])
    P, counts = inverse.matrix, survey.whole.counts
    B = moments["slope"] @ P
    tested = ~np.isnan(inverse.mask(B))
    np.fill_diagonal(tested, False)
    span, n_blocks = counts.change_ticks * survey.tick, len(survey.blocks)

    # Those degrees of freedom that the regression leaves; transitions have no end of them.
    left = kept - inverse.whitener.shape[1] * survey.dt / span
    if left <= 0 or not tested.any():
        return np.full(B.shape, np.nan)

    effect = design_effect(survey, moments["slope"])
    variances = block_variances(survey)
    crowding = np.maximum(coincidence(variances, variances) - np.maximum(in_trials, 1), 0)
    factor = effect.whole * in_trials + effect.within * crowding
    explained = survey.dt * np.sum(B * moments["slope"], axis=1)
    # The mean square of the steps, per second.
    steps = -2 * np.diag(moments["slope"]) + moments["drift"] * (1 - 2 * moments["m"])
    unexplained = np.maximum(steps - explained, 1e-3 * steps)
    # The last bin of each epoch or trial enters C but not the slope.
    unpaired = explained * (1 - counts.change_ticks / counts.ticks)
    expected = unexplained[:, None] * factor + unpaired[:, None]
    expected *= np.diag(P) / (span * left)
    observed = sum(_squared_influences(survey, B, P)) / left

    tested &= expected > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        # Blocks cannot show the variance that comes from drift across them.
        observed += expected * effect.between / factor
        # Each coincidence beyond chance adds its own size times itself to the observed variance.
        by_chance = np.abs(B) * np.maximum(effect.whole, 1) * np.diag(P) / span
        ratio = np.where(tested, (observed - by_chance) / expected, np.nan)
        expected *= overdispersion(ratio, n_blocks - 1)
        t = B / np.sqrt(expected * blend(observed / expected))
    # The observed variance has the weight 1/3, and so the blend nine times its degrees of freedom.
    return np.where(tested, t_to_z(t, 9 * (n_blocks - 1) * kept), np.nan)


def blend(ratio: np.ndarray) -> np.ndarray:
    """The variance to use, given the observed one, both as multiples of the expected one.

    Near 1 this is (2 + ratio) / 3, which cancels the skew of any sum of independent terms. Above
    1 it bends so that a Poisson count gets the signed root of its deviance.
    """
    high = np.maximum(ratio, 1.001)
    deviance = 2 * (high * np.log(high) - high + 1)
    return np.where(ratio > 1.001, (high - 1) ** 2 / deviance, (2 + ratio) / 3)


def overdispersion(ratio: np.ndarray, dof: int) -> np.ndarray:
    """The factor, from 1 up, by which the blocks prove the expected variance too small.

    Units that share bursts or drive scatter more than independent ones. `ratio` is observed over
    expected, NaN where there is no test. The pair itself, its row, its column and the whole matrix
    each offer their median, less two standard errors, and the largest counts.
    """
    factor = np.fmax(ratio / (1 + 2 * np.sqrt(2 / dof)), 1)
    known = np.isfinite(ratio)
    for axis in (0, 1, None):
        number = known.sum(axis=axis, keepdims=True)
        median = np.nanmedian(np.where(number > 0, ratio, 0), axis=axis, keepdims=True)
        factor = np.maximum(factor, median / (1 + 2 * np.sqrt(2 / dof / np.maximum(number, 1))))
    return factor


def t_to_z(t: np.ndarray, dof: float) -> np.ndarray:
    """The normal deviate with the tail of Student's t (Wallace's formula; it cannot underflow)."""
    return np.sign(t) * (8 * dof + 1) / (8 * dof + 3) * np.sqrt(dof * np.log1p(t**2 / dof))


def _squared_influences(survey: Survey, B: np.ndarray, P: np.ndarray) -> Iterator[np.ndarray]:
    """For each block, its term of the sandwich estimate of B's variance."""
    whole = survey.whole.counts
    m = whole.on / whole.ticks
    for block in survey.blocks:
        both, change = _about(block.counts, m)
        influence = (change / (whole.change_ticks * survey.tick) - B @ both / whole.ticks) @ P
        yield influence**2 / (1 - block.counts.ticks / whole.ticks)


def _about(counts: Counts, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A block's sums of products, with the activity taken about the mean of all blocks."""
    cross = np.outer(counts.on - counts.ticks * m / 2, m)
    return counts.both - cross - cross.T, counts.change - np.outer(counts.steps, m)
