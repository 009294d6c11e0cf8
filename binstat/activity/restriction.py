"""Keeping some stretches of time."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias, overload

import numpy as np
import pandas as pd
import xarray as xr

from ..model.dims import over_sessions
from ..model.epochs import (
    Epochs,
    Intervals,
    as_intervals,
    epoch_coords,
    epochs_of,
    intersect,
    merge,
    subtract,
)
from ..model.errors import warn
from ..model.event_checks import mark_narrowed
from ..model.events import Events, Window
from ..model.grid import Grid
from ..model.metadata import describe, require
from ..model.time_index import GridIndex, bins_within, grid_of, time_coords
from ..runtime.tasks import arrays, task

Activity: TypeAlias = xr.Dataset | xr.DataArray


@overload
def restrict(
    activity: xr.Dataset, intervals: Intervals, *, exclude: bool = False
) -> xr.Dataset: ...
@overload
def restrict(
    activity: xr.DataArray, intervals: Intervals, *, exclude: bool = False
) -> xr.DataArray: ...
@over_sessions
def restrict(activity: Activity, intervals: Intervals, *, exclude: bool = False) -> Activity:
    """Keep the observed time within these intervals; the rest becomes unobserved, not silent.

    Each interval becomes an epoch, and those that overlap are joined. A raster keeps the bins
    that lie wholly inside; if its times are dates, the intervals count from its first.

    Parameters
    ----------
    activity : spikes, transitions or raster
    intervals : (start, stop) pairs in seconds, or a table with those columns
    exclude : bool
        Leave these intervals out, and keep all other observed time.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same kind of activity, with the same units. Its times are not shifted.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times([[0.5, 1.5, 2.5]], stop=3.0)
    >>> spikes.binstat.restrict([(0, 1), (2, 3)]).spike_time.values
    array([0.5, 2.5])
    >>> spikes.binstat.restrict((0, 1), exclude=True).spike_time.values
    array([1.5, 2.5])
    """
    require(activity, "restrict", "spikes", "transitions", "raster")
    if exclude and isinstance(intervals, list | pd.DataFrame) and not len(intervals):
        return activity.copy(deep=False)
    wanted = merge(as_intervals(intervals))
    if exclude:
        observed = observed_time(activity)
        start, stop = observed.min(), observed.max()
        if not len(intersect(wanted, np.array([[start, stop]]))):
            warn(
                f"Nothing was left out: the intervals lie outside the observed time, {start:g} to "
                f"{stop:g} s. Give them in seconds, on the recording's clock."
            )
        if not len(intersect(observed, wanted := subtract(np.array([[start, stop]]), wanted))):
            raise ValueError(f"The intervals leave out all observed time, {start:g} to {stop:g} s.")
    return next(restricted(activity, [wanted]))


def restricted(activity: Activity, selections: Iterable[Epochs]) -> Iterator[Activity]:
    """`restrict` to each of several sets of merged intervals. The activity is checked once."""
    if isinstance(activity, xr.DataArray):
        return (_of_raster(activity, wanted) for wanted in selections)
    events = Events(activity)
    times = None if events.lazy else events.dataset[events.names[0]].values.ravel()
    in_order = times is not None and bool(np.all(times[1:] >= times[:-1]))
    return (_of_events(events, wanted, in_order) for wanted in selections)


def observed_time(activity: Activity) -> Epochs:
    """The epochs of events, or those of a raster (within a trial, if it has trials)."""
    if isinstance(activity, xr.Dataset):
        return epochs_of(activity)
    grid = grid_of(activity)
    return np.column_stack([grid.starts, grid.starts + grid.sizes * grid.dt])


def kept_epochs(events: Events, wanted: Epochs) -> Epochs:
    """The observed time within these merged intervals."""
    observed = events.epochs.copy()
    # An open end gives way to an interval that ends plausibly soon after the last spike.
    plausible = wanted[:, 1][wanted[:, 1] <= events.horizon]
    observed[-1, 1] = plausible.max(initial=observed[-1, 1])
    epochs = intersect(observed, wanted)
    if not len(epochs):
        raise _nothing_left(observed[0, 0], observed[-1, 1])
    return epochs


def _of_events(events: Events, wanted: Epochs, in_order: bool) -> xr.Dataset:
    old, epochs = events.dataset, kept_epochs(events, wanted)
    per_epoch = [name for name, variable in old.variables.items() if "epoch" in variable.dims]
    result = old.drop_vars({"start", "stop", *per_epoch}).assign_coords(epoch_coords(epochs))
    result["stop"].attrs.update(old["stop"].attrs)
    if events.flips:
        moments = [events.between(start, np.nextafter(start, np.inf)) for start in epochs[:, 0]]
        layout = {"state": ((len(epochs), len(events.labels)), np.uint8)}
        state = arrays(task(_initial, moments), layout, events.lazy)["state"]
        result = result.drop_vars("initial_state", errors="ignore")
        result["initial_state"] = (("epoch", "unit"), state, old["initial_state"].attrs)
    if not events.lazy:
        result = result.isel({events.dim: _inside(old[events.names[0]].values, epochs, in_order)})
    return describe(mark_narrowed(result, events.dim, events.epochs), {})


def _inside(times: np.ndarray, epochs: Epochs, in_order: bool) -> np.ndarray | slice:
    """The events within the epochs. Times that are in order need no pass over them."""
    if not in_order:
        return np.searchsorted(epochs.ravel(), times, side="right") % 2 == 1
    ranges = np.searchsorted(times, epochs).tolist()
    return (
        slice(*ranges[0]) if len(ranges) == 1 else np.concatenate([np.arange(*r) for r in ranges])
    )


def _initial(windows: list[Window]) -> dict[str, Any]:
    return {"state": np.concatenate([window.initial for window in windows])}


def _of_raster(raster: xr.DataArray, wanted: Epochs) -> xr.DataArray:
    grid = grid_of(raster)
    ranges = [(lo, hi) for lo, hi in bins_within(grid, wanted).tolist() if hi > lo]
    if not ranges:
        raise _nothing_left(grid.times(0), grid.times(grid.size - 1) + grid.dt)
    parts = [grid.part(lo, hi) for lo, hi in ranges]
    sizes = np.concatenate([part.sizes for part in parts])
    if isinstance(raster.xindexes.get("time"), GridIndex):
        bare = raster.drop_vars("time")
        stretches = [bare.isel(time=slice(lo, hi)) for lo, hi in ranges]
        kept = Grid(grid.dt, np.concatenate([part.starts for part in parts]), sizes)
        result = xr.concat(stretches, "time").assign_coords(time_coords(kept))
    else:
        result = raster.isel(time=np.concatenate([np.arange(lo, hi) for lo, hi in ranges]))
        result = result.assign_coords(epoch=("time", np.repeat(np.arange(len(sizes)), sizes)))
    return describe(result, {})


def _nothing_left(start: float, stop: float) -> ValueError:
    return ValueError(
        f"The intervals hold none of the observed time, {start:g} to {stop:g} s. "
        "Give them in seconds, on the recording's clock."
    )
