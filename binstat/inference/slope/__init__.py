"""The slope test: the moments, and a z-value for each entry of W, from one pass."""

from typing import Any

import numpy as np
import xarray as xr

from ...model.connectivity import VARIABLES
from ...model.events import Events
from ...model.grid import Grid
from ...model.metadata import PAIR, describe
from ...model.time_units import Time
from ...runtime.limits import require_memory
from ...runtime.tasks import task, threads
from ...statistics.binned import BinnedSpikes
from ..measurement import Measurement, moments_of
from ..request import Request
from ..stretches import Patch, block_count, patches
from .blocks import Survey, survey_binned, survey_transitions
from .errors import slope_score
from .trial_mean import without_trial_mean

#: The test visits every bin, silent or not. Up to so many, that is quick whatever they hold.
_FEW_BINS = 2**27
#: With more bins for each spike of any unit, nearly all of the work would be spent on silence.
_MOST_BINS_A_SPIKE = 2**16


def test(activity: xr.Dataset | xr.DataArray, request: Request) -> xr.Dataset:
    """The entry in the table of methods."""
    return slope_test(activity, request.dt, request.remove_trial_mean)


def slope_test(
    activity: xr.Dataset | xr.DataArray, dt: Time | None, remove_trial_mean: bool
) -> xr.Dataset:
    """What `moments` gives for these arguments, with `score` and `p_value`; lazy for lazy input."""
    if remove_trial_mean and activity.sizes.get("trial", 1) < 2:
        raise ValueError(
            "remove_trial_mean needs a raster with two or more trials. "
            "Make one with trials(onsets, window, dt)."
        )
    measurement = Measurement(activity, dt)
    source = measurement.source
    _require_room(len(source.labels))
    if isinstance(source, BinnedSpikes):
        _refuse_long_silence(source)
    if isinstance(source, Events):
        found = task(_test, survey_transitions(source), None, None)
    else:
        if remove_trial_mean:
            require_memory(
                len(source.labels) * source.hi * (4 * min(source.n_trials, 32) + 80),
                f"Removing the mean of trials with {source.hi:,} bins",
                "Use shorter trials or a larger `dt`.",
            )
        survey = survey_binned(source, remove_trial_mean)
        found = task(_test, survey, source.grid, patches(source) if remove_trial_mean else None)
    own = dict.fromkeys(("score", "p_value"), (PAIR, float))
    return describe(measurement.result(found, own, remove_trial_mean), VARIABLES)


def _require_room(n: int) -> None:
    require_memory(
        n**2 * (8 * block_count(n) + 32 * threads() + 112),
        f"The slope test of {n:,} units",
        "Select fewer units, or use moments and invert, which give the couplings without a test.",
    )


def _refuse_long_silence(source: BinnedSpikes) -> None:
    """One stray time stretches a recording by months, whose empty bins would take hours."""
    events, grid = source.events, source.grid
    if grid.size <= _FEW_BINS:
        return
    start, stop = events.epochs[0, 0], events.epochs[-1, 1]
    # Parts with equally many spikes. One that fills nearly all bins is all but silent.
    borders = np.r_[start, events.cuts(start, stop, 100), stop]
    bins = np.diff(grid.first_bin_from(borders))
    lopsided = len(bins) > 2 and bins.max() > 0.95 * grid.size
    if lopsided or grid.size > _MOST_BINS_A_SPIKE * events.size:
        longest = int(bins.argmax())
        raise ValueError(
            f"The recording has {grid.size:.3g} bins of {grid.dt:g} s, and hardly a spike from "
            f"{borders[longest]:g} to {borders[longest + 1]:g} s. If a stray time stretches it, "
            "pass start= or stop= when reading it. If the times are not seconds, give time_unit "
            "or sample_rate; otherwise use a larger `dt`."
        )


def _test(survey: Survey, grid: Grid | None, trial_blocks: list[Patch] | None) -> dict[str, Any]:
    from scipy.special import ndtr

    counts = survey.whole.counts
    in_trials: np.ndarray | float = 1.0
    kept, gridded = 1.0, grid is not None
    if grid is not None and trial_blocks is not None:
        survey, in_trials = without_trial_mean(survey, trial_blocks, grid)
        kept = 1 - 1 / trial_blocks[-1].trials.stop
        nothing = np.zeros_like(counts.on)
        deviations = survey.whole.counts._replace(on=nothing, steps=nothing)
        moments = moments_of(deviations, survey.tick, gridded)
    else:
        moments = moments_of(counts, survey.tick, gridded)
    score = slope_score(survey, moments, in_trials, kept)
    return moments | {
        "m": counts.on / counts.ticks,
        "score": score,
        "p_value": 2 * ndtr(-np.abs(score)),
    }
