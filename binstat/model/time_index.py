"""A raster's time coordinate: building it from a grid, and finding the grid in it."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import CoordinateTransform, CoordinateTransformIndex, PandasIndex

from .grid import Grid
from .time_units import PER_SECOND

#: Longer rasters get an index that takes no memory; shorter ones xarray's ordinary index.
MOST_STORED_TIMES = 2**22
#: Steps that differ by less than this share count as equal.
JITTER = 0.01
#: So many equal gaps in a row are a second step.
_MOST_EQUAL_GAPS = 20
_BLOCK = 2**21


class _GridTransform(CoordinateTransform):
    def __init__(self, grid: Grid) -> None:
        super().__init__(["time"], {"time": grid.size}, dtype=np.dtype(np.float64))
        self.grid = grid

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        return {self.coord_names[0]: self.grid.times(np.asarray(dim_positions[self.dims[0]]))}

    def equals(self, other: Any, **kwargs: Any) -> bool:
        return isinstance(other, _GridTransform) and self.grid == other.grid


class GridIndex(CoordinateTransformIndex):
    """An index whose times are computed when asked for, since 10⁹ of them would take 8 GB."""

    transform: _GridTransform

    @classmethod
    def concat(cls, indexes: Any, dim: Hashable, positions: Any = None) -> "GridIndex":
        grids = [index.transform.grid for index in indexes]
        steps = sorted({grid.dt for grid in grids})
        if not np.isclose(steps[0], steps[-1], rtol=1e-9, atol=0):
            raise ValueError(
                f"Rasters with steps of {steps[0]:g} and {steps[-1]:g} s cannot be joined. Make "
                "them with one dt, or analyse them apart."
            )
        if positions is not None:
            raise ValueError("Long rasters can only be joined end to end. Leave out positions.")
        starts = np.concatenate([grid.starts for grid in grids])
        sizes = np.concatenate([grid.sizes for grid in grids])
        ends = starts + (sizes - 1) * steps[0]
        if (starts[1:] <= ends[:-1]).any():
            raise ValueError(
                "The times of these rasters overlap or are out of order. Join them in order of "
                "time, or pool their moments."
            )
        # A raster that goes on where the last one ended is part of the same epoch.
        joints = np.cumsum([len(grid.sizes) for grid in grids[:-1]], dtype=int)
        seamless = np.abs(starts[joints] - ends[joints - 1] - steps[0]) <= JITTER * steps[0]
        firsts = np.delete(np.arange(len(sizes)), joints[seamless])
        joined = Grid(steps[0], starts[firsts], np.add.reduceat(sizes, firsts))
        return cls(_GridTransform(joined))

    def isel(self, indexers: Mapping[Any, Any]) -> xr.Index | None:
        (dim,), grid = self.transform.dims, self.transform.grid
        chosen = indexers[dim]
        if isinstance(chosen, slice):
            lo, hi, step = chosen.indices(grid.size)
            if step > 0 and hi > lo:
                part = grid.part(lo, hi, step)
                if part.size > MOST_STORED_TIMES or len(part.sizes) > 1:
                    renamed = {"time": self.transform.coord_names[0]}
                    return GridIndex(_GridTransform(part)).rename(renamed, {"time": dim})
            chosen = np.arange(lo, hi, step)
        if np.ndim(chosen) != 1:
            return None
        bins = np.asarray(chosen)
        bins = np.flatnonzero(bins) if bins.dtype == bool else bins % grid.size
        times = pd.Index(grid.times(bins), name=self.transform.coord_names[0])
        return PandasIndex(times, getattr(chosen, "dims", (dim,))[0])

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        (dim,), grid = self.transform.dims, self.transform.grid
        (label,) = labels.values()
        if isinstance(label, slice):
            lo = None if label.start is None else int(grid.first_bin_from(label.start))
            hi = (
                None if label.stop is None else int(grid.first_bin_from(label.stop + grid.dt / 1e6))
            )
            return _selection(dim, slice(lo, hi, label.step))
        times = np.asarray(label, float)
        after = np.minimum(grid.first_bin_from(times), grid.size - 1)
        before = np.maximum(after - 1, 0)
        bins = np.where(times - grid.times(before) < grid.times(after) - times, before, after)
        if method not in (None, "nearest"):
            raise ValueError("A long raster's times are selected exactly or with method='nearest'.")
        allowed = grid.dt / 1e6 if method is None else np.inf if tolerance is None else tolerance
        if np.any(np.abs(grid.times(bins) - times) > allowed):
            raise KeyError(f"No bin starts at {label}. Try method='nearest'.")
        labelled = isinstance(label, xr.DataArray | xr.Variable)
        return _selection(dim, xr.Variable(label.dims, bins) if labelled else bins)

    def to_pandas_index(self) -> pd.Index:
        grid = self.transform.grid
        return pd.Index(grid.times(np.arange(grid.size)), name=self.transform.coord_names[0])


def _selection(dim: str, positions: object) -> Any:
    """What an index's `sel` returns. xarray does not export that class, so its own makes one."""
    selection = PandasIndex(pd.RangeIndex(1), dim).sel({dim: slice(None)})
    selection.dim_indexers[dim] = positions
    return selection


def time_coords(grid: Grid) -> xr.Coordinates:
    """The coordinate `time`; and `epoch` along it where the times alone may hide a border."""
    if grid.size > MOST_STORED_TIMES:
        return xr.Coordinates.from_xindex(GridIndex(_GridTransform(grid)))
    coords: dict[str, Any] = {"time": grid.times(np.arange(grid.size))}
    if np.count_nonzero(grid.sizes) > 1:
        coords["epoch"] = ("time", np.repeat(np.arange(len(grid.sizes), dtype="i4"), grid.sizes))
    return xr.Coordinates(coords)


def grid_of(raster: xr.DataArray) -> Grid:
    """The raster's grid, from its coordinates. A jump in `time` or `epoch` starts an epoch."""
    index = raster.xindexes.get("time")
    if isinstance(index, GridIndex):
        return index.transform.grid
    if isinstance(index, xr.indexes.RangeIndex) and index.step > 0:
        return Grid(_tidy(index.step), [index.start], [index.size])
    if "time" not in raster.coords:
        raise ValueError(
            "The raster has no time coordinate, so its step is unknown. Add one in seconds with "
            ".assign_coords(time=np.arange(n) * dt), or use from_raster(array, dt)."
        )
    epoch = raster.coords.get("epoch")
    along_time = epoch is not None and epoch.dims == ("time",)
    return scan_times(
        raster["time"].variable,
        epoch.variable.compute(scheduler="synchronous").values if along_time else None,  # type: ignore[union-attr]
    )


def bins_within(grid: Grid, intervals: np.ndarray) -> np.ndarray:
    """For each (start, stop) row, the range (lo, hi) of the bins that lie wholly inside it."""
    if (np.diff(grid.starts[grid.sizes > 0]) <= 0).any():
        raise ValueError(
            "The raster's time starts anew in some epochs, so a time names no one bin. "
            "Select epochs with .isel(time=...)."
        )
    lo = grid.first_bin_from(intervals[:, 0])
    hi = grid.first_bin_from(intervals[:, 1] - grid.dt * (1 - 1e-6))
    return np.column_stack([lo, np.maximum(hi, lo)])


def scan_times(time: xr.Variable, epoch: Any = None) -> Grid:
    """The grid of a time variable, read a block at a time. `epoch` labels each bin's epoch."""
    if time.size < 2:
        raise ValueError("The raster has fewer than two time points, so its step is unknown.")
    if time.dtype.kind not in "iufmM":
        raise TypeError(f"time must hold seconds, timedeltas or datetimes, not {time.dtype}.")
    step = rounding = 0.0
    firsts, starts, ends = [np.array([0])], [_seconds(time, 0, 1)], []
    for lo in range(0, time.size - 1, _BLOCK):
        times = _seconds(time, lo, lo + _BLOCK + 1)
        steps = np.diff(times)
        border = np.zeros(len(steps), bool)
        if epoch is not None:
            labels = np.asarray(epoch[lo : lo + _BLOCK + 1])
            border = labels[1:] != labels[:-1]
        if time.dtype.kind == "f":
            precision = float(np.finfo(time.dtype).eps)
            rounding = precision * float(np.abs(times[[0, -1]]).max())
        if not step:
            if (steps < 0).sum() > (steps > 0).sum():
                raise ValueError("The raster's time runs backwards. Sort it with .sortby('time').")
            step = _usual_step(steps[~border], rounding)
        allowed = JITTER * step + 2 * rounding
        bad = ~border & ~((steps >= step - allowed) & (steps > 0))
        if bad.any() or rounding > step / 4 > 0:
            raise _irregular(times, lo, int(np.argmax(bad)), step, time.dtype, rounding)
        gap = ~border & (steps > step + allowed)
        _refuse_second_step(times, np.flatnonzero(gap), step, allowed)
        after = np.flatnonzero(border | gap) + 1
        firsts.append(lo + after)
        starts.append(times[after])
        ends.append(times[after - 1])
    start, end = np.concatenate(starts), np.concatenate([*ends, times[-1:]])
    sizes = np.diff(np.r_[np.concatenate(firsts), time.size])
    if len(sizes) == time.size:
        raise ValueError("No epoch of the raster has two time points, so its step is unknown.")
    n_steps = time.size - len(sizes)
    return Grid(_tidy(np.sum(end - start) / n_steps, len(sizes) * rounding / n_steps), start, sizes)


def _refuse_second_step(times: np.ndarray, gaps: np.ndarray, step: float, allowed: float) -> None:
    """Raise if equal gaps follow each other too often for frames that went missing by chance."""
    if len(gaps) < 2:
        return
    lengths = times[gaps + 1] - times[gaps]
    continues = (np.diff(gaps) == 1) & (np.abs(np.diff(lengths)) <= allowed * lengths[1:] / step)
    firsts = np.flatnonzero(np.r_[True, ~continues])
    runs = np.diff(np.r_[firsts, len(gaps)])
    if runs.max() >= _MOST_EQUAL_GAPS or (runs.max() >= 3 and 2 * runs.max() > len(gaps)):
        first = firsts[runs.argmax()]
        raise ValueError(
            f"The raster's step is {step:g} s, but {lengths[first]:g} s from "
            f"{times[gaps[first]]:g} s on, as happens when rasters of two steps are joined. Make "
            "them with one dt, or analyse them apart."
        )


def _usual_step(steps: np.ndarray, rounding: float) -> float:
    """The lower median: gaps are few, and only ever make a step longer."""
    positive = steps[steps > 0]
    return float(np.quantile(positive, 0.5, method="lower")) if len(positive) else rounding


def _seconds(time: xr.Variable, lo: int, hi: int) -> np.ndarray:
    values = time[lo:hi].values
    if values.dtype.kind == "M":
        values = values - time[0].values
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    unit = str(time.attrs.get("units", "s")).strip().lower() or "s"
    if unit not in PER_SECOND:
        raise ValueError(f"The time coordinate is in {unit!r}. Convert it to seconds.")
    return values.astype(np.float64) / PER_SECOND[unit]


def _tidy(step: float, uncertainty: float = 0.0) -> float:
    """The shortest decimal number within the step's rounding error."""
    for digits in range(1, 16):
        short = float(f"{step:.{digits}g}")
        if abs(short - step) <= max(uncertainty, 1e-15 * step):
            return short
    return float(step)


def _irregular(
    times: np.ndarray, lo: int, at: int, step: float, dtype: np.dtype, rounding: float
) -> ValueError:
    if rounding > step / 4 > 0:
        return ValueError(
            f"The time coordinate's {dtype} values are too coarse for its step of about "
            f"{step:g} s. Make it anew: .assign_coords(time=np.arange(n) * dt)."
        )
    return ValueError(
        f"A raster's time must rise in equal steps, apart from gaps, but it goes from "
        f"{times[at]:g} to {times[at + 1]:g} s at position {lo + at} where the usual step is "
        f"{step:g} s. Sort it with .sortby('time'), give jittered frames regular times with "
        ".assign_coords(time=...), or mark separate sessions by a coordinate `epoch` along time."
    )
