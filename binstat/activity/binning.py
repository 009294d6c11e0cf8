"""Rasters from spikes and transitions: the whole recording, or trials."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..model.errors import counted, listing, warn
from ..model.events import Events, Window
from ..model.grid import Grid, slack
from ..model.labels import unit_coords
from ..model.metadata import carried, require_dataset
from ..model.raster import assemble_raster
from ..model.time_units import Time, Times, positive_seconds, seconds_array
from ..runtime.limits import TooLargeError, require_memory
from ..runtime.tasks import Task, task, tiled
from .bins import active_cells, check_resolution, chunk_cells, lay_bins, time_left_out
from .onsets import trial_coords, trial_table

#: What the scheduler keeps for each chunk, with the tasks that count it.
_BYTES_PER_CHUNK = 30_000
#: With more chunks a raster has terabytes, and merely planning it takes minutes.
_MOST_CHUNKS = 100_000
#: No recording resolves a shorter step, so one is a slip of the pen.
_SHORTEST_STEP = 1e-9


def binarize(activity: xr.Dataset | xr.DataArray, dt: Time) -> xr.DataArray:
    """A Dask-backed raster: 1 where a bin holds a spike, or the state at each grid point.

    Bins are half-open and start anew with each epoch, and `time` is their left edge. A time within
    1e-8 bins below an edge lies on it. An epoch's incomplete last bin is left out, and the
    attribute `time_left_out` says how many seconds that makes. A raster of spikes also has the
    attribute ``made_from="spikes"``.

    Parameters
    ----------
    activity : spikes or transitions
    dt : time
        The step, in seconds.

    Returns
    -------
    xarray.DataArray
        A raster (unit, time).

    Examples
    --------
    >>> import binstat as bs
    >>> bs.from_spike_times([[0.1, 0.3]], stop=0.5).binstat.binarize(0.1).values
    array([[0, 1, 0, 1, 0]], dtype=uint8)
    """
    activity = require_dataset(activity, "binarize", "spikes", "transitions")
    events = Events(activity)
    grid, n = lay_bins(events, positive_seconds(dt, "dt")), len(events.labels)
    borders = _borders(grid, n, 1)
    tiles = [_tile(events, grid, events.epochs, lo, hi) for lo, hi in pairwise(borders)]
    data = tiled(tiles, ((n,), tuple(np.diff(borders).tolist())), np.uint8)
    return _raster(data, grid, events, {}, time_left_out=time_left_out(events.epochs, grid))


def trials(
    activity: xr.Dataset | xr.DataArray, onsets: Times | pd.DataFrame, window: Times, dt: Time
) -> xr.DataArray:
    """A Dask-backed raster (trial, unit, time), with `time` counted from each onset.

    Trials may overlap. Those that do not lie wholly within one observed epoch, or whose onset is
    NaN, are left out with a warning; `trial` keeps the numbers that the others had.

    Parameters
    ----------
    activity : spikes or transitions
    onsets : array of times, or a table with a column `start`, `start_time` or `onset`
        A table's other columns become coordinates along `trial`. One whose name binstat uses
        itself gets a prefix, as in `trial_stop`. pynapple's Ts and IntervalSet will do too.
    window : (before, after)
        The stretch around each onset, such as ``(-0.2, 1.0)``.
    dt : time
        The step, in seconds.

    Returns
    -------
    xarray.DataArray
        A raster (trial, unit, time), with the coordinate `onset` along `trial`.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times([[1.1, 2.0]], stop=4.0)
    >>> spikes.binstat.trials([1.0, 2.0], (0.0, 0.3), dt=0.1).sel(unit=0).values
    array([[0, 1, 0],
           [1, 0, 0]], dtype=uint8)
    """
    activity = require_dataset(activity, "trials", "spikes", "transitions")
    events, step = Events(activity), positive_seconds(dt, "dt")
    check_resolution(events, step)
    around = seconds_array(window, "window")
    if around.shape != (2,) or not -np.inf < around[0] < around[1] < np.inf:
        raise ValueError(f"window must be a pair of times such as (-0.2, 1.0), not {window!r}.")
    grid = Grid.over(around[None], step)
    times, table = trial_table(onsets)
    kept, epoch = _observed_trials(events, times + around[0], grid.size * step, step)

    n = len(events.labels)
    borders = _borders(grid, n, len(kept))
    tiles = {}
    for i in np.argsort(times[kept], kind="stable"):
        own = Grid(step, [times[kept[i]] + around[0]], [grid.size])
        limits = events.epochs[epoch[i]][None]
        tiles[i] = [_tile(events, own, limits, lo, hi) for lo, hi in pairwise(borders)]
    groups = [*range(0, len(kept), max(chunk_cells(n) // (n * grid.size), 1)), len(kept)]
    blocks = [
        task(np.stack, [tiles[i][column] for i in range(a, b)])
        for a, b in pairwise(groups)
        for column in range(len(borders) - 1)
    ]
    chunks = (tuple(np.diff(groups).tolist()), (n,), tuple(np.diff(borders).tolist()))
    rest = around[1] - around[0] - grid.size * step
    taken = unit_coords(events.dataset)
    return _raster(
        tiled(blocks, chunks, np.uint8),
        grid,
        events,
        {"trial": kept, "onset": ("trial", times[kept]), **trial_coords(table, kept, taken)},
        time_left_out=float(rest * len(kept)) if rest > 1e-6 * step else 0.0,
    )


def _observed_trials(
    events: Events, starts: NDArray[np.float64], length: float, dt: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The trials that lie within one epoch, and that epoch."""
    stops = np.r_[events.epochs[:-1, 1], events.horizon]
    rounding = slack(starts, length, dt) * dt
    epoch = np.searchsorted(events.epochs[:, 0], starts + rounding, side="right") - 1
    observed = (epoch >= 0) & (starts + length - rounding <= stops[epoch])
    span = f"the observed time, {events.epochs[0, 0]:g} to {events.epochs[-1, 1]:g} s"
    hint = " If the recording lasted longer, give stop= when reading it." if events.open_end else ""
    if not observed.any():
        raise ValueError(f"No trial lies within one epoch of {span}. Are the onsets seconds?{hint}")
    if not observed.all():
        warn(
            f"Left out {counted(int((~observed).sum()), 'trial')} of {len(starts):,} "
            f"(numbers {listing(np.flatnonzero(~observed))}): no onset, or not wholly within one "
            f"epoch of {span}.{hint}"
        )
    return np.flatnonzero(observed), epoch[observed]


def _borders(grid: Grid, n_units: int, n_trials: int) -> list[int]:
    """The bins at which a trial's chunks begin, and lastly its end."""
    size = max(chunk_cells(n_units) // n_units // 64, 1) * 64
    n_bins = n_trials * grid.size
    raster = f"a raster of {n_units:,} units and {n_bins:.3g} bins of {grid.dt:g} s"
    remedy = (
        "Use a larger `dt`. If the times are not seconds, give time_unit or sample_rate when "
        "reading them. moments(dt) and covariance need no raster."
    )
    n_chunks = n_bins / size + n_trials
    require_memory(n_chunks * _BYTES_PER_CHUNK, f"Even the plan for {raster}", remedy)
    if n_bins / size > _MOST_CHUNKS or (grid.dt < _SHORTEST_STEP and n_bins > size):
        raise TooLargeError(f"This would be {raster}, which is too large to work with. {remedy}")
    return [*range(0, grid.size, size), grid.size]


def _raster(
    data: Any, grid: Grid, events: Events, coords: dict[str, Any], **parameters: Any
) -> xr.DataArray:
    coords = {**unit_coords(events.dataset), **coords}
    if "tau" in events.dataset.coords:
        coords["tau"] = events.dataset["tau"].variable
    made_from = None if events.flips else "spikes"
    return assemble_raster(
        data, grid, coords, made_from=made_from, **parameters, **carried(events.dataset)
    )


def _tile(events: Events, grid: Grid, limits: NDArray[np.float64], lo: int, hi: int) -> Task:
    """A task for the bins lo..hi-1 as (unit, time). `limits` are the grid's epochs."""
    start = max(grid.times(lo) - grid.dt / 8, limits[grid.epoch(lo), 0])
    stop = min(grid.times(hi - 1) + grid.dt, limits[grid.epoch(hi - 1), 1])
    fill = _sampled if events.flips else _marked
    return task(
        fill, events.between(start, max(start, stop)), len(events.labels), grid, limits, lo, hi
    )


def _marked(
    window: Window, n: int, grid: Grid, limits: NDArray[np.float64], lo: int, hi: int
) -> NDArray[np.uint8]:
    epoch, first, lengths = grid.runs(lo, hi)
    starts = grid.offsets[epoch] + first
    bins, units = active_cells(window, n, grid, limits, starts, lengths, starts - lo)
    tile = np.zeros((n, hi - lo), np.uint8)
    tile[units, bins] = 1
    return tile


def _sampled(
    window: Window, n: int, grid: Grid, limits: NDArray[np.float64], lo: int, hi: int
) -> NDArray[np.uint8]:
    from ..kernels.flips import sample_flips

    tile = np.zeros((n, hi - lo), np.uint8)
    for epoch, first, number in zip(*grid.runs(lo, hi), strict=True):
        origin, column = grid.starts[epoch], grid.offsets[epoch] + first - lo
        a, b = np.searchsorted(window.times, limits[epoch])
        times = window.times[a:b]
        bins = np.ceil((times - origin) / grid.dt - slack(times, origin, grid.dt)).astype(np.int64)
        state = window.initial[np.searchsorted(window.epochs[:, 1], limits[epoch, 0], side="right")]
        part = tile[:, column : column + number]
        sample_flips(part, state, bins - first, window.units[a:b], window.states[a:b])
    return tile
