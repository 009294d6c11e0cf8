"""The slope test: the moments, and a z-value for each entry of W, from one pass."""

from typing import Any

import numpy as np
import xarray as xr

from ...model.connectivity import VARIABLES
from ...model.events import Events
from ...model.grid import Grid
from ...model.labels import pair_coords
from ...model.metadata import PAIR, carried, describe, kind_of
from ...model.moments import DIMS, assemble_moments
from ...model.time_units import Time
from ...runtime.limits import require_memory
from ...runtime.tasks import arrays, task, threads
from ...statistics.counts import finish
from ...statistics.sources import binned
from ..request import Request
from .blocks import Patch, Survey, block_count, patches, survey_binned, survey_transitions
from .errors import slope_score
from .trial_mean import without_trial_mean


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
    if isinstance(activity, xr.Dataset) and kind_of(activity) == "transitions" and dt is None:
        events = Events(activity)
        labelled, lazy, step, left_out = events.dataset, events.lazy, 0.0, None
        _require_room(len(events.labels))
        found = task(_test, survey_transitions(events), None, None)
    else:
        source = binned(activity, dt, "infer")
        labelled, lazy, step, left_out = (
            source.labelled,
            source.lazy,
            source.grid.dt,
            source.left_out,
        )
        if source.grid.sizes.max() < 2:
            raise ValueError(
                f"No epoch holds two bins of {step:g} s, so there is no slope. Reduce dt."
            )
        _require_room(len(source.labels))
        if remove_trial_mean:
            require_memory(
                len(source.labels) * source.hi * (4 * min(source.n_trials, 32) + 80),
                f"Removing the mean of trials with {source.hi:,} bins",
                "Use shorter trials or a larger dt.",
            )
        survey = survey_binned(source, remove_trial_mean)
        found = task(_test, survey, source.grid, patches(source) if remove_trial_mean else None)

    n = labelled.sizes["unit"]
    dims = {**DIMS, "duration": (), "score": PAIR, "p_value": PAIR}
    layout: dict[str, Any] = {name: ((n,) * len(own), float) for name, own in dims.items()}
    values = arrays(found, layout | dict.fromkeys(("n_bins", "n_pairs"), ((), np.int64)), lazy)
    tests = {name: (PAIR, values.pop(name)) for name in ("score", "p_value")}
    result = assemble_moments(
        values,
        pair_coords(labelled),
        dt=step,
        time_left_out=left_out,
        binary=True,
        remove_trial_mean=remove_trial_mean,
        **carried(labelled),
    )
    if "tau" in labelled.coords:
        result["tau"] = labelled["tau"].variable
    return describe(result.assign(tests), VARIABLES)


def _require_room(n: int) -> None:
    require_memory(
        n**2 * (8 * block_count(n) + 32 * threads() + 112),
        f"The slope test of {n:,} units",
        "Select fewer units, or use moments and invert, which give the couplings without a test.",
    )


def _test(survey: Survey, grid: Grid | None, trial_blocks: list[Patch] | None) -> dict[str, Any]:
    from scipy.special import ndtr

    counts = survey.whole.counts
    in_trials: np.ndarray | float = 1.0
    kept = 1.0
    if grid is not None and trial_blocks is not None:
        survey, in_trials = without_trial_mean(survey, trial_blocks, grid)
        kept = 1 - 1 / trial_blocks[-1].trials.stop
        nothing = np.zeros_like(counts.on)
        moments = finish(survey.whole.counts._replace(on=nothing, steps=nothing), survey.tick)
    else:
        moments = finish(counts, survey.tick)
    score = slope_score(survey, moments, in_trials, kept)
    return moments | {
        "m": counts.on / counts.ticks,
        "n_bins": 0 if grid is None else counts.ticks,
        "n_pairs": 0 if grid is None else counts.change_ticks,
        "score": score,
        "p_value": 2 * ndtr(-np.abs(score)),
    }
