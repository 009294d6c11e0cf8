"""The time axis of a long raster, which is written and read without ever being held whole."""

from functools import partial
from typing import Any

import dask.array as da
import dask.base
import numpy as np
import xarray as xr

from ...model.grid import Grid
from ...model.time_index import MOST_STORED_TIMES, GridIndex, grid_of, scan_times
from .chunks import regions

_BLOCK = 2**20


def free_grid(dataset: xr.Dataset) -> Grid | None:
    """The grid behind a time index that takes no memory; None for an ordinary index."""
    index = dataset.xindexes.get("time")
    long_range = (
        isinstance(index, xr.indexes.RangeIndex)
        and index.step > 0
        and index.size > MOST_STORED_TIMES
    )
    if (isinstance(index, GridIndex) or long_range) and dataset["time"].dims == ("time",):
        return grid_of(dataset["time"])
    return None


def lazy_times(grid: Grid) -> da.Array:
    """Every bin's time, for the programs that know nothing of grids."""
    name = f"times-{dask.base.tokenize(grid.dt, grid.starts, grid.sizes)}"
    chunks = da.core.normalize_chunks(_BLOCK, (grid.size,))
    graph = {(name, *index): (partial(_times, grid, span),) for index, (span,) in regions(chunks)}
    return da.Array(graph, name, chunks, np.float64)


def write_grid(group: Any, grid: Grid) -> None:
    """Describe the grid in a netCDF4 group."""
    group.dt = grid.dt
    group.createDimension("run", len(grid.sizes))
    group.createVariable("run_start", "f8", ("run",))[:] = grid.starts
    group.createVariable("run_size", "i8", ("run",))[:] = grid.sizes


def stored_grid(notes: xr.Dataset, time: xr.Variable) -> Grid | None:
    """The grid that `write_grid` described, unless the times have been edited in place since."""
    if "run_size" not in notes:
        return None
    grid = Grid(notes.attrs["dt"], notes["run_start"].values, notes["run_size"].values)
    ends = [0, grid.size - 1]
    fits = time.shape == (grid.size,) and all(time[at].values == grid.times(at) for at in ends)
    return grid if fits else None


def scanned_grid(time: xr.Variable, epoch: xr.Variable | None) -> tuple[Grid, dict[str, Any]]:
    """The grid of stored times, read a block at a time, and the attributes for its coordinate."""
    attrs = {**time.attrs, "units": "s"}
    if time.dtype.kind == "M":
        attrs["origin"] = str(time[0].values)
    along_time = epoch is not None and epoch.dims == ("time",)
    return scan_times(time, epoch if along_time else None), attrs


def _times(grid: Grid, span: slice) -> np.ndarray:
    runs = zip(*grid.runs(span.start, span.stop), strict=True)
    return np.concatenate(
        [grid.starts[epoch] + np.arange(first, first + n) * grid.dt for epoch, first, n in runs]
    )
