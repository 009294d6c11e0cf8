"""The slope test: a z-value for each entry of B = slope C⁻¹, which is (W - 1) / tau.

Two variances are combined. The *expected* one follows from each unit's autocovariance: it is
steady, but knows nothing of rare large coincidences. The *observed* one is the scatter between
blocks of time: it sees those, but collapses for a pair that has none. The errors of the two are
opposite, so a blend has the right tails where neither has.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..model.connectivity import VARIABLES
from ..model.metadata import describe
from ..runtime.tasks import task
from .errors import blend, step_variances
from .imaging import Frames
from .measurement import TESTED, Measurement, source_of
from .measurement.design_effect import coincidence
from .measurement.survey import Survey
from .precision import precision
from .request import Request


def test(activity: xr.Dataset | xr.DataArray, request: Request) -> xr.Dataset:
    """The entry in the table of methods: the moments with `score` and `p_value`, from one pass."""
    source = source_of(activity, request.dt)
    measurement = Measurement(source, request.remove_trial_mean, scatter=True)
    frames = Frames(measurement)
    survey, moments = frames.select(lambda m: m.survey), frames.select(lambda m: m.moments)
    found = frames.concluded({"score": task(slope_score, survey, moments)}, request.fdr)
    return describe(measurement.result(found, TESTED), VARIABLES)


def slope_score(survey: Survey, moments: dict[str, Any]) -> np.ndarray:
    """The z-value of each coupling between different units."""
    inverse = precision(moments["m"], moments["C"])
    P, counts = inverse.matrix, survey.whole.counts
    B = moments["slope"] @ P
    tested = ~np.isnan(inverse.mask(B))
    np.fill_diagonal(tested, False)
    span, n_blocks = counts.change_ticks * survey.tick, len(survey.blocks)

    # Those degrees of freedom that the regression leaves; transitions have no end of them.
    left = survey.kept - inverse.whitener.shape[1] * survey.dt / span
    if left <= 0 or not tested.any():
        return np.full(B.shape, np.nan)

    fluctuations, everyone = moments["fluctuations"], slice(None)
    whole = fluctuations.bartlett(fluctuations.rho, everyone, least=0.25)
    within = np.minimum(
        fluctuations.bartlett(fluctuations.rho - fluctuations.slow, everyone), whole
    )
    variances = _block_variances(survey)
    crowding = np.maximum(coincidence(variances, variances) - np.maximum(survey.in_trials, 1), 0)
    factor = whole * survey.in_trials + within * crowding
    unexplained, unpaired = step_variances(moments, B, survey.dt)
    expected = (unexplained[:, None] * factor + unpaired[:, None]) * np.diag(P) / (span * left)
    observed = sum(_squared_influences(survey, B, P)) / left

    tested &= expected > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        # Blocks cannot show the variance that comes from drift across them.
        observed += expected * np.clip(fluctuations.between_blocks(), 0, whole) / factor
        # Each coincidence beyond chance adds its own size times itself to the observed variance.
        by_chance = np.abs(B) * np.maximum(whole, 1) * np.diag(P) / span
        ratio = np.where(tested, (observed - by_chance) / expected, np.nan)
        expected *= overdispersion(ratio, n_blocks - 1)
        t = B / np.sqrt(expected * blend(observed / expected))
    # The observed variance has the weight 1/3, and so the blend nine times its degrees of freedom.
    return np.where(tested, t_to_z(t, 9 * (n_blocks - 1) * survey.kept), np.nan)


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


def _block_variances(survey: Survey) -> np.ndarray:
    """Each unit's variance within each block, as (unit, block)."""
    blocks = [block.counts for block in survey.blocks]
    variances = [np.diag(c.both) / c.ticks - (c.on / c.ticks) ** 2 for c in blocks]
    return np.maximum(np.transpose(variances), 0)


def _squared_influences(survey: Survey, B: np.ndarray, P: np.ndarray) -> Iterator[np.ndarray]:
    """For each block, its term of the sandwich estimate of B's variance."""
    whole = survey.whole.counts
    m = whole.on / whole.ticks
    for counts, _ in survey.blocks:
        # The block's sums of products, with the activity taken about the mean of all blocks.
        cross = np.outer(counts.on - counts.ticks * m / 2, m)
        both, change = counts.both - cross - cross.T, counts.change - np.outer(counts.steps, m)
        influence = (change / (whole.change_ticks * survey.tick) - B @ both / whole.ticks) @ P
        yield influence**2 / (1 - counts.ticks / whole.ticks)
