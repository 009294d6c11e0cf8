"""Dividing activity into conditions: named intervals, windows of time, or kinds of trial."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...activity.restriction import restrict
from ...model.epochs import Epochs, as_intervals, epochs_of, intersect, merge
from ...model.errors import listing, warn
from ...model.time_index import grid_of
from ...model.time_units import positive_seconds
from ...runtime.tasks import is_lazy

_MOST_WINDOWS = 10_000


class Conditions(NamedTuple):
    """The activity in each condition, the coordinates along `condition`, and whether no two
    conditions share any time."""

    parts: list[Any]
    coords: dict[str, Any]
    independent: bool = True


def divide(activity: Any, conditions: Any) -> Conditions:
    """The Conditions for the argument of `efficacy`."""
    if isinstance(conditions, Mapping):
        return _named(activity, conditions)
    if isinstance(conditions, str) and conditions in activity.coords:
        return _by_trial(activity, conditions)
    if isinstance(conditions, str) and not conditions.lstrip(" .")[:1].isdigit():
        known = [name for name, coord in activity.coords.items() if coord.dims == ("trial",)]
        raise ValueError(
            f"conditions={conditions!r} is neither a length of time nor a coordinate along "
            f"`trial`, of which there are: {listing(known) or 'none'}."
        )
    if np.ndim(conditions):
        raise TypeError(
            "conditions must name its intervals, as in {'rest': [(0, 600)], 'run': [(600, 900)]}, "
            "or be the length of a window in seconds."
        )
    return _windows(activity, positive_seconds(conditions, "conditions"))


def observed_time(activity: Any) -> Epochs:
    """The epochs of spikes, or those of a raster (within a trial, if it has trials)."""
    if isinstance(activity, xr.Dataset):
        return epochs_of(activity[["start", "stop"]].compute())
    grid = grid_of(activity)
    return np.column_stack([grid.starts, grid.starts + grid.sizes * grid.dt])


def _named(activity: Any, conditions: Mapping[Any, Any]) -> Conditions:
    if not conditions:
        raise ValueError("conditions is empty. Give intervals by name, as in {'rest': [(0, 600)]}.")
    observed, rows = observed_time(activity), []
    for name, intervals in conditions.items():
        rows.append(merge(as_intervals(intervals, f"the condition {name!r}")))
        if not len(intersect(observed, rows[-1])):
            raise ValueError(
                f"The condition {name!r} holds none of the observed time, {observed[0, 0]:g} to "
                f"{observed[-1, 1]:g} s. Give its intervals in seconds, on the recording's clock."
            )
    together = np.concatenate(rows)
    overlap = np.diff(together).sum() - np.diff(merge(together)).sum()
    if overlap > 1e-6:
        warn(
            f"The conditions overlap by {overlap:g} s, so they cannot be compared: p_value is NaN. "
            "For the test, give conditions that share no time."
        )
    names = list(conditions)
    same_type = len(set(map(type, names))) == 1 and np.ndim(names[0]) == 0
    labels = np.array(names if same_type else list(map(str, names)))
    return Conditions(_restricted(activity, rows), {"condition": labels}, bool(overlap <= 1e-6))


def _windows(activity: Any, length: float) -> Conditions:
    observed = observed_time(activity)
    first, last = observed[0, 0], observed[-1, 1]
    # A last window of under a hundredth of the length joins the one before.
    number = max(int(np.ceil((last - first) / length - 0.01)), 1)
    if number > _MOST_WINDOWS:
        raise ValueError(
            f"Windows of {length:g} s would divide the recording into {number:,} conditions. An "
            "efficacy takes hundreds of spikes: give a longer window, in seconds."
        )
    borders = np.r_[first + length * np.arange(number), last]
    rows = np.column_stack([borders[:-1], borders[1:]])
    shortest = grid_of(activity).dt if isinstance(activity, xr.DataArray) else 0.0
    seen = [np.diff(intersect(observed, row[None])).max(initial=0) > 2 * shortest for row in rows]
    if not len(rows := rows[seen]):
        raise ValueError(
            f"Windows of {length:g} s are too short for this raster. Give longer ones."
        )
    coords = {
        "condition": ("condition", rows[:, 0], {"long_name": "start of the window", "units": "s"}),
        "start": ("condition", rows[:, 0]),
        "stop": ("condition", rows[:, 1]),
    }
    return Conditions(_restricted(activity, list(rows[:, None])), coords)


def _by_trial(raster: Any, name: str) -> Conditions:
    if raster[name].dims != ("trial",):
        raise ValueError(f"conditions={name!r} must be a coordinate along `trial`.")
    kinds, labels = pd.factorize(raster[name].values, sort=True)
    if (kinds < 0).any():
        warn(f"Left out {np.count_nonzero(kinds < 0):,} trials that have no {name}.")
    parts = [raster.isel(trial=np.flatnonzero(kinds == kind)) for kind in range(len(labels))]
    return Conditions(parts, {"condition": np.array(labels.tolist())})


def _restricted(activity: Any, intervals: list[Epochs]) -> list[Any]:
    """`restrict` for each. Sorted spikes in memory are first cut to each condition's span."""
    observed, parts = observed_time(activity), [activity] * len(intervals)
    if isinstance(activity, xr.Dataset) and not is_lazy(activity):
        times = activity["spike_time"].values
        if np.all(times[1:] >= times[:-1]):
            spans = (slice(*np.searchsorted(times, rows.flat[[0, -1]])) for rows in intervals)
            parts = [activity.isel(spike=span) for span in spans]
    pieces = zip(parts, intervals, strict=True)
    return [restrict(part, intersect(observed, rows)) for part, rows in pieces]
