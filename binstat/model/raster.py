"""Rasters: binary activity on a regular grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..runtime.tasks import is_lazy
from .grid import Grid
from .labels import check_distinct, unique_labels, with_unit_dim
from .metadata import Meaning, describe
from .time_index import time_coords
from .time_units import Time, positive_seconds, seconds

VARIABLES = {"activity": Meaning("binary activity")}


def from_raster(array: Any, dt: Time, *, units: Any = None, start: Time = 0.0) -> xr.DataArray:
    """Label an array of zeros and ones as a raster.

    Parameters
    ----------
    array : array of shape (unit, time) or (trial, unit, time)
        NumPy, Dask or SciPy-sparse. Dask arrays are checked when they are computed.
    dt : time
        The step, in seconds.
    units : list of int or str, optional
        The labels of the rows; 0, 1, 2... by default.
    start : time
        The time of the first column.

    Returns
    -------
    xarray.DataArray
        A raster with the same dims as `array`. `time` is the start of each bin, in seconds.

    Examples
    --------
    >>> import binstat as bs
    >>> bs.from_raster([[0, 1, 1], [1, 0, 0]], dt=0.5, units=["a", "b"]).time.values
    array([0. , 0.5, 1. ])
    """
    if isinstance(array, xr.DataArray):
        if {"unit", "time"} <= set(array.dims):
            units = array["unit"].values if units is None else units
            array = array.transpose(..., "unit", "time")
        array = array.data
    if np.ma.is_masked(array):
        raise ValueError(
            "The array has masked entries, and a raster cannot hold them. Label the array's data, "
            "then keep the times at which all units were observed with .isel(time=...)."
        )
    if not is_lazy(array):
        array = array.toarray() if hasattr(array, "toarray") else np.asarray(array)
    if array.ndim not in (2, 3) or 0 in array.shape:
        raise ValueError(
            f"A raster has the shape (unit, time) or (trial, unit, time), not {array.shape}."
        )
    grid = Grid(positive_seconds(dt, "dt"), [seconds(start, "start")], [array.shape[-1]])
    labels = unique_labels(units, array.shape[-2])
    if not is_lazy(array):
        block = as_binary(array if array.ndim == 3 else array[None], labels, grid)
        array = block.reshape(array.shape)
    return assemble_raster(array, grid, {"unit": labels})


def assemble_raster(
    data: Any, grid: Grid, coords: Mapping[str, Any], **parameters: Any
) -> xr.DataArray:
    """A raster from data of shape ([trial,] unit, time), with no checks."""
    dims = ("trial", "unit", "time")[-data.ndim :]
    raster = xr.DataArray(data, time_coords(grid), dims, "activity").assign_coords(coords)
    return describe(raster, VARIABLES, **parameters)


def checked_raster(raster: xr.DataArray) -> xr.DataArray:
    """The raster with its dims checked and in the order ([trial,] unit, time)."""
    raster = with_unit_dim(raster)
    if not {"unit", "time"} <= set(raster.dims) <= {"unit", "time", "trial"}:
        raise ValueError(
            f"A raster has the dims 'unit', 'time' and optionally 'trial', not {raster.dims}. "
            "Use .rename, or select along the others."
        )
    if 0 in raster.shape:
        raise ValueError(f"The raster is empty: {dict(raster.sizes)}. Check the selection.")
    if raster.dtype.kind not in "biuf":
        raise TypeError(f"A raster must hold the numbers 0 and 1, not {raster.dtype}.")
    check_distinct(raster["unit"].values)
    return raster.transpose(..., "unit", "time")


def as_binary(
    block: NDArray[Any], labels: NDArray[Any], grid: Grid, lo: int = 0, trial: int = 0
) -> NDArray[np.uint8]:
    """A (trial, unit, time) block as uint8, or an error that locates the first other value.

    The block starts at bin `lo` of `grid`, and at this `trial`.
    """
    if block.dtype.kind not in "biuf":
        raise TypeError(f"A raster must hold the numbers 0 and 1, not {block.dtype}.")
    if block.itemsize == 1 and (block.dtype == bool or block.view(np.uint8).max() <= 1):
        return block.view(np.uint8)
    ones = block == 1
    if np.count_nonzero(ones) == np.count_nonzero(block):
        return ones.view(np.uint8)
    raise bad_value(block, ~ones & (block != 0), labels, grid, lo, trial)


def bad_value(
    block: NDArray[Any], bad: NDArray[Any], labels: NDArray[Any], grid: Grid, lo: int, trial: int
) -> ValueError:
    """The error for the first entry of a (trial, unit, time) block that `bad` marks."""
    r, k, t = np.unravel_index(np.argmax(bad), bad.shape)
    value = block[r, k, t]
    where = f"unit {labels[k]}, time {grid.times(lo + t):g} s (bin {lo + t})"
    if len(block) > 1 or trial:
        where += f", trial {trial + r}"
    if not np.isfinite(value):
        return ValueError(
            f"The raster holds {'NaN' if np.isnan(value) else value} at {where}. Mask unobserved "
            "times with .dropna('time'), which leaves a gap, or use .fillna(0) if they were silent."
        )
    return ValueError(
        f"A raster holds only 0 and 1, but this one has {value:g} at {where}. Threshold it, as in "
        "`raster > 0`; for a continuous signal use moments(signal, binary=False)."
    )
