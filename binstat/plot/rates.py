"""Activity of any length, averaged in as many columns of time as a figure can show."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..model.epochs import Epochs, intersect
from ..model.events import CHUNK_EVENTS, Events, Window
from ..model.grid import Grid
from ..model.raster import checked_raster
from ..model.time_index import grid_of
from ..runtime.tasks import Task, computed, is_lazy, task, total

#: About one for each pixel, and divisible in many ways.
COLUMNS = 960


class Rates(NamedTuple):
    """Spikes, or time spent active, in columns of equal width."""

    #: (row, column): a number of spikes, or seconds times activity.
    amount: np.ndarray
    #: The seconds observed in each column, and the times of the columns' borders.
    observed: np.ndarray
    edges: np.ndarray
    #: The observed stretches within the edges.
    epochs: Epochs
    #: What the rows are, "unit" or "trial", and their labels.
    rows: str
    labels: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """The rate in Hz, or the mean activity; NaN where nothing was observed."""
        return self.amount / np.where(self.observed > 0, self.observed, np.nan)

    def coarser(self, most: float) -> "Rates":
        """With neighbouring columns joined, so that at most so many remain."""
        n = len(self.observed)
        step = next((k for k in range(1, n) if n % k == 0 and n / k <= most), n)
        return self._replace(
            amount=self.amount.reshape(len(self.labels), -1, step).sum(axis=2),
            observed=self.observed.reshape(-1, step).sum(axis=1),
            edges=self.edges[::step],
        )


def rates(activity: xr.Dataset | xr.DataArray, start: float, stop: float) -> Rates:
    """The Rates between two times, which may be infinite. Lazy data is read chunk by chunk."""
    if isinstance(activity, xr.DataArray):
        return _of_raster(checked_raster(activity), start, stop)
    events = Events(activity)
    epochs = _within(events.epochs, start, stop)
    edges = np.linspace(epochs[0, 0], epochs[-1, 1], COLUMNS + 1)
    add = _time_active if events.flips else _spike_counts
    parts = (task(add, window, edges, len(events.labels)) for window in windows(events, epochs))
    elapsed = np.repeat(np.r_[0, np.cumsum(np.diff(epochs))], 2)[1:-1]
    observed = np.diff(np.interp(edges, epochs.ravel(), elapsed))
    observed[observed < 1e-6 * (edges[1] - edges[0])] = 0
    (amount,) = computed(events.lazy, total(parts))
    return Rates(amount, observed, edges, epochs, "unit", events.labels)


def windows(events: Events, epochs: Epochs) -> list[Task]:
    """Tasks for Windows of bounded size that together span these epochs."""
    start, stop = epochs[0, 0], epochs[-1, 1]
    cuts = events.cuts(start, stop, events.size // (CHUNK_EVENTS // 2) + 1)
    return [events.between(a, b) for a, b in pairwise(np.unique(np.r_[start, cuts, stop]))]


def running_grid(raster: xr.DataArray) -> Grid:
    """The raster's grid; if time starts anew in some epochs, with the epochs laid end to end."""
    grid = grid_of(raster)
    ends = grid.starts + grid.sizes * grid.dt
    if (grid.starts[1:] < ends[:-1] - grid.dt / 2).any():
        return Grid(grid.dt, [0.0], [grid.size])
    return grid


def _within(epochs: Epochs, start: float, stop: float) -> Epochs:
    kept = intersect(epochs, np.array([[start, stop]]))
    if not len(kept) or stop <= start:
        raise ValueError(
            f"Nothing was observed from start={start:g} to stop={stop:g} s. Choose a stretch of "
            f"the observed time, {epochs[0, 0]:g} to {epochs[-1, 1]:g} s."
        )
    return kept


def _cells(times: np.ndarray, units: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """The column of each time, and the place of its (unit, column) in a flat array."""
    column = ((times - edges[0]) * (COLUMNS / (edges[-1] - edges[0]))).astype(np.intp)
    np.minimum(column, COLUMNS - 1, out=column)
    return column, units * np.intp(COLUMNS) + column


def _spike_counts(window: Window, edges: np.ndarray, n: int) -> np.ndarray:
    _, cell = _cells(window.times, window.units, edges)
    return np.bincount(cell, minlength=n * COLUMNS).reshape(n, COLUMNS)


def _time_active(window: Window, edges: np.ndarray, n: int) -> np.ndarray:
    """The integral of the state over each column: a step counts from its time on."""
    steps = 2.0 * window.states - 1
    epoch = np.searchsorted(window.epochs[:, 0], window.times, side="right") - 1
    initial = window.initial.ravel().astype(float)
    final = initial + np.bincount(epoch * n + window.units, steps, initial.size)
    # Each epoch steps up to its initial state, and at its end down from its final one.
    times = np.r_[window.times, np.repeat(window.epochs.T.ravel(), n)]
    units = np.r_[window.units, np.tile(np.arange(n), window.epochs.size)]
    steps = np.r_[steps, initial, -final]
    column, cell = _cells(times, units, edges)
    change, elapsed = (
        np.bincount(cell, weights, n * COLUMNS).reshape(n, COLUMNS)
        for weights in (steps, steps * (times - edges[column]))
    )
    return np.cumsum(change, axis=1) * np.diff(edges) - elapsed


def _of_raster(raster: xr.DataArray, start: float, stop: float) -> Rates:
    """Averaged over trials; but the trials of a single unit are kept apart, as the rows."""
    grid = running_grid(raster)
    epochs = np.column_stack([grid.starts, grid.starts + grid.sizes * grid.dt])
    epochs = _within(epochs, start, stop)
    lo, hi = grid.first_bin_from([epochs[0, 0], epochs[-1, 1]]).tolist()
    if hi == lo:
        raise ValueError(f"No bin starts between start and stop: the step is {grid.dt:g} s.")
    span = round((grid.times(hi - 1) - grid.times(lo)) / grid.dt) + 1
    step = -(-span // COLUMNS)
    edges = grid.times(lo) + np.arange(-(-span // step) + 1) * step * grid.dt
    borders = np.clip(grid.first_bin_from(edges), lo, hi) - lo

    rows = "trial" if "trial" in raster.dims and raster.sizes["unit"] == 1 else "unit"
    data = raster.variable.transpose(..., rows, "time").data[..., lo:hi]
    data = data if data.ndim == 3 else data[None]
    if is_lazy(data):
        data = data.rechunk({1: -1})
        firsts = np.cumsum([0, *data.chunks[2]])
        blocks = np.ndenumerate(data.to_delayed())
        sums = total(task(_column_sums, block, borders - firsts[at[2]]) for at, block in blocks)
        sums = sums.compute()
    else:
        sums = _column_sums(data, borders)
    observed = np.diff(borders) * grid.dt
    return Rates(sums * grid.dt / len(data), observed, edges, epochs, rows, raster[rows].values)


def _column_sums(block: np.ndarray, borders: np.ndarray) -> np.ndarray:
    """Sums of a (trial, row, time) block over its trials and the bins between the borders."""
    borders = np.clip(borders, 0, block.shape[2])
    sums = np.zeros((block.shape[1], len(borders) - 1))
    exact = np.uint32 if block.dtype in (np.uint8, bool) else np.float64
    for column in np.flatnonzero(np.diff(borders)):
        part = block[:, :, borders[column] : borders[column + 1]]
        sums[:, column] = part.sum(axis=2, dtype=exact).sum(axis=0)
    return sums
