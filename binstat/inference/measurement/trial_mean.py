"""Taking the mean over trials out of a survey after the pass, so that the data is read once."""

from collections import Counter

import numpy as np

from ...model.grid import Grid
from ...statistics.counts import Counts
from .design_effect import coincidence
from .stretches import Patch
from .survey import Block, Sums, Survey


def without_trial_mean(survey: Survey, plan: list[list[Patch]], grid: Grid) -> Survey:
    """The survey of the deviations from the trial mean."""
    patches = [
        Patch(range(first.trials.start, last.trials.stop), first.lo, last.hi)
        for first, last in ((block[0], block[-1]) for block in plan)
    ]
    n_trials = patches[-1].trials.stop
    summed = _joined(survey.whole.responses)
    mean = summed / n_trials
    has_next = np.ones(grid.size, dtype=bool)
    has_next[grid.offsets[1:] - 1] = False

    responses: dict[range, dict[int, np.ndarray]] = {}
    for patch, block in zip(patches, survey.blocks, strict=True):
        responses.setdefault(patch.trials, {}).update(block.responses)
    sums = {trials: _joined(parts) for trials, parts in responses.items()}
    blocks = [
        Block(_deviations(block.counts, patch, sums[patch.trials], mean, has_next), {})
        for patch, block in zip(patches, survey.blocks, strict=True)
    ]
    everything = Patch(range(n_trials), 0, grid.size)
    counts = _deviations(survey.whole.counts, everything, summed, mean, has_next)
    autocovariance, squared_mean = _autocovariance_of(mean, plan, survey.lags)
    whole = Sums(
        counts._replace(on=np.zeros(len(mean)), steps=np.zeros(len(mean))),
        survey.whole.autocovariance - autocovariance,
        survey.whole.squared_mean - squared_mean,
        {},
    )

    variance = mean * (1 - mean)
    early = np.flatnonzero(has_next)
    in_trials = coincidence(variance[:, early + 1], variance[:, early])
    m, kept = summed.sum(axis=1) / everything.size, 1 - 1 / n_trials
    return survey._replace(whole=whole, blocks=blocks, m=m, in_trials=in_trials, kept=kept)


def _joined(responses: dict[int, np.ndarray]) -> np.ndarray:
    return np.hstack([responses[lo] for lo in sorted(responses)])


def _deviations(
    counts: Counts, patch: Patch, summed: np.ndarray, mean: np.ndarray, has_next: np.ndarray
) -> Counts:
    """The counts of n - μ, by Σ (n - μ)(n - μ)ᵀ = Σ n nᵀ - u μᵀ - μ uᵀ with u = Σ (n - μ / 2)."""
    n_trials, size = len(patch.trials), patch.hi - patch.lo
    with_next = slice(patch.lo, patch.hi + 1)
    mu = mean[:, with_next]
    u = summed[:, with_next] - n_trials * mu / 2
    early = np.flatnonzero(has_next[patch.lo : patch.hi])
    d_mu, d_u = np.diff(mu)[:, early], np.diff(u)[:, early]
    cross = u[:, :size] @ mu[:, :size].T
    both = counts.both - cross - cross.T
    change = counts.change - d_u @ mu[:, early].T - d_mu @ u[:, early].T
    # A unit that does the same in every trial is left with rounding errors alone.
    varies = ((mean > 0) & (mean < 1)).any(axis=1)
    dtype = np.float32 if counts.both.dtype == np.float32 else np.float64
    return counts._replace(
        on=counts.on - n_trials * mu[:, :size].sum(axis=1),
        steps=counts.steps - n_trials * d_mu.sum(axis=1),
        both=(both * np.outer(varies, varies)).astype(dtype),
        change=(change * np.outer(varies, varies)).astype(dtype),
    )


def _autocovariance_of(
    mean: np.ndarray, plan: list[list[Patch]], lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the pass would have summed if every trial had been the mean."""
    from ...kernels.autocovariance import of_rows

    autocovariance, squared_mean = np.zeros((len(mean), len(lags))), np.zeros(len(mean))
    shapes = Counter((len(s.trials), s.lo, s.hi) for block in plan for s in block)
    for (n_trials, lo, hi), number in shapes.items():
        ticks = number * n_trials * (hi - lo)
        autocovariance += ticks * of_rows(np.ascontiguousarray(mean[:, lo:hi]), n_trials, lags)
        squared_mean += ticks * mean[:, lo:hi].mean(axis=1) ** 2
    return autocovariance, squared_mean
