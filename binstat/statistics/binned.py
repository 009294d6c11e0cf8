"""Any kind of activity on a grid, in memory or lazy, and cut into pieces."""

import copy
from abc import ABC, abstractmethod
from itertools import pairwise
from types import EllipsisType
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..activity.binning import binarize
from ..activity.bins import chunk_cells, lay_bins, time_left_out
from ..model.epochs import Epochs, intersect
from ..model.events import CHUNK_EVENTS, Events
from ..model.grid import Grid
from ..model.metadata import require
from ..model.raster import checked_raster
from ..model.time_index import bins_within, grid_of
from ..model.time_units import Time, positive_seconds
from ..runtime.tasks import Task, is_lazy, task, threads
from .pieces import RasterPiece, Segments, SignalPiece, SpikePiece

#: A block, or a task for one, and the index of what is wanted of it.
_Part = tuple[np.ndarray | Task, tuple[slice, ...] | EllipsisType]


def parts_for(size: float, per_part: float, least: float | None = None) -> int:
    """Into how many parts to divide work: small ones, and the same number for every thread.

    Less than `least` is not worth dividing.
    """
    if size < (least or per_part / 16):
        return 1
    return threads() * int(np.ceil(size / per_part / threads()))


class Binned(ABC):
    """Activity on a grid. Only the bins ``lo..hi-1`` count."""

    labelled: Any
    labels: NDArray[np.generic]
    grid: Grid
    lazy: bool
    n_trials = 1
    lo = 0
    hi: int
    #: Observed seconds that fill no whole bin.
    left_out = 0.0
    #: A task for what was subtracted from a continuous signal, so that its sums do not cancel.
    offset: Task = None

    @abstractmethod
    def pieces(
        self, reach: int, lo: int | None = None, hi: int | None = None, trials: range | None = None
    ) -> list[Task]:
        """Tasks for Pieces that together own the bins lo..hi-1 of these trials (by default, all).

        Each sees `reach` bins further, also past `hi`, so counts of adjoining ranges add up.
        """

    @abstractmethod
    def within(self, start: float, stop: float) -> "Binned | None":
        """The same for this stretch of time alone; None if it holds no bin."""


class BinnedSpikes(Binned):
    """Spikes in bins of `dt` that start anew with each epoch."""

    def __init__(self, events: Events, dt: float, epochs: Epochs | None = None) -> None:
        self.events, self.labelled = events, events.dataset
        self.labels, self.lazy = events.labels, events.lazy
        self._lay(events.epochs if epochs is None else epochs, lay_bins(events, dt, epochs))

    def _lay(self, epochs: Epochs, grid: Grid) -> None:
        self.epochs, self.grid, self.hi = epochs, grid, grid.size
        self.left_out = time_left_out(epochs, grid)

    def pieces(
        self, reach: int, lo: int | None = None, hi: int | None = None, trials: range | None = None
    ) -> list[Task]:
        lo, hi = lo or 0, self.hi if hi is None else hi
        start, stop = self.grid.times(np.array([lo, hi - 1]))
        share = self.events.size * (hi - lo) / self.events_span
        # Each part costs a task and matrices of its own, so it should hold many spikes.
        pairs = len(self.labels) ** 2
        parts = parts_for(share, max(CHUNK_EVENTS, pairs), max(CHUNK_EVENTS / 4, pairs) / 16)
        cuts = self.events.cuts(start, stop, parts)
        borders = np.unique(np.r_[lo, np.clip(self.grid.first_bin_from(cuts), lo, hi), hi])
        return [self.piece(a, b, reach) for a, b in pairwise(borders.tolist())]

    @property
    def events_span(self) -> float:
        """The time over which the events are spread, in bins."""
        return float(np.diff(self.events.epochs).sum()) / self.grid.dt

    def piece(self, lo: int, hi: int, reach: int) -> Task:
        """A task for the one Piece that owns the bins lo..hi-1."""
        grid = self.grid
        segments = Segments.cut(grid, lo, hi, self.hi, reach, range(1))
        last = segments.bin[-1] + segments.length[-1] - 1
        window = self.events.between(grid.times(lo) - grid.dt / 8, grid.times(last) + grid.dt)
        return task(SpikePiece, window, len(self.labels), segments, grid, self.epochs)

    def within(self, start: float, stop: float) -> Binned | None:
        epochs = intersect(self.epochs, np.array([[start, stop]]))
        open_end = self.events.open_end and stop >= self.epochs[-1, 1] > start
        if not open_end and not (np.diff(epochs) >= self.grid.dt * (1 - 1e-9)).any():
            return None
        part = copy.copy(self)
        part._lay(epochs, Grid.over(epochs, self.grid.dt, open_end))
        return part


class BinnedRaster(Binned):
    """A raster; or with `binary` false, a continuous signal."""

    def __init__(self, raster: xr.DataArray, binary: bool = True) -> None:
        self.labelled = raster = checked_raster(raster)
        self.labels, self.grid = raster["unit"].values, grid_of(raster)
        self.hi = self.grid.size
        self.left_out = float(raster.attrs.get("time_left_out", 0.0))
        data = raster.data if raster.ndim == 3 else raster.data[None]
        self.n_trials, self.lazy = len(data), is_lazy(data)
        n_units = len(self.labels)
        bins = max(chunk_cells(n_units) // n_units // (1 if binary else 16), 64)
        self._data = None if self.lazy else np.asarray(data)
        if self.lazy:
            chunks = (_joined(data.chunks[0], bins // self.hi), -1, _joined(data.chunks[2], bins))
            data = data.rechunk(chunks)
            # Fusing would copy the reading of a chunk into each graph that uses it.
            self._blocks = data.to_delayed(optimize_graph=False)[:, 0]
            self._trial_cuts, _, self._cuts = (np.cumsum([0, *sizes]) for sizes in data.chunks)
        else:
            # Bytes in memory are packed from where they lie, so a piece takes an eighth as much.
            packed = 8 if binary and data.itemsize == 1 else 1
            parts = parts_for(self.n_trials * self.hi, bins * packed, bins / 16)
            by_trial = min(parts, self.n_trials)
            self._trial_cuts = np.arange(by_trial + 1) * self.n_trials // by_trial
            in_time = -(-parts // by_trial)
            self._cuts = np.unique(np.arange(in_time + 1) * self.hi // in_time)
        if not binary:
            self.offset = task(_first_sample, self._blocks[0, 0] if self.lazy else data[:1, :, :1])

    def pieces(
        self, reach: int, lo: int | None = None, hi: int | None = None, trials: range | None = None
    ) -> list[Task]:
        lo, hi = self.lo if lo is None else lo, self.hi if hi is None else hi
        trials = trials or range(self.n_trials)
        in_time = np.unique(np.clip(self._cuts, lo, hi)).tolist()
        in_trials = np.unique(np.clip(self._trial_cuts, trials.start, trials.stop)).tolist()
        tasks = []
        for first, last in pairwise(in_trials):
            for a, b in pairwise(in_time):
                segments = Segments.cut(self.grid, a, b, self.hi, reach, range(first, last))
                parts = self._parts(first, last, a, int(segments.bin[-1] + segments.length[-1]))
                tasks.append(task(_piece, parts, self.labels, segments, self.grid, self.offset))
        return tasks

    def _parts(self, first: int, last: int, lo: int, hi: int) -> list[_Part]:
        """Blocks that lie side by side in time, each with the slices to take from it."""
        if self._data is not None:
            return [(self._data[first:last, :, lo:hi], ...)]
        row = int(np.searchsorted(self._trial_cuts, first, side="right")) - 1
        trials = slice(first - self._trial_cuts[row], last - self._trial_cuts[row])
        parts: list[_Part] = []
        column = int(np.searchsorted(self._cuts, lo, side="right")) - 1
        while self._cuts[column] < hi:
            begin, block = self._cuts[column], self._blocks[row, column]
            index = (trials, slice(None), slice(max(lo - begin, 0), hi - begin))
            # The halo is copied by a task of its own, so that its whole block need not wait.
            parts.append((task(_copy, block, index), ...) if parts else (block, index))
            column += 1
        return parts

    def within(self, start: float, stop: float) -> Binned | None:
        part = copy.copy(self)
        ((part.lo, part.hi),) = bins_within(self.grid, np.array([[start, stop]])).tolist()
        return part if part.hi > part.lo else None


def binned(
    activity: xr.Dataset | xr.DataArray, dt: Time | None, action: str, binary: bool = True
) -> Binned:
    """Spikes or transitions on a grid of `dt`, or a raster on its own grid."""
    kind = require(activity, action, "spikes", "transitions", "raster")
    step = None if dt is None else positive_seconds(dt, "dt")
    if isinstance(activity, xr.DataArray):
        result = BinnedRaster(activity, binary)
        if step is not None and not np.isclose(step, result.grid.dt, rtol=1e-6, atol=0):
            raise ValueError(
                f"dt={step:g} s differs from the raster's own step, {result.grid.dt:g} s. Leave "
                "`dt` out, or coarsen the raster first with "
                ".coarsen(time=n, boundary='trim').max()."
            )
        return result
    if not binary:
        raise ValueError(f"binary=False is for continuous signals in a DataArray, not for {kind}.")
    if step is None:
        raise ValueError(
            f"{action} of spikes needs a bin width: give `dt` in seconds, such as dt=0.005, "
            "or make them transitions with hold(width)."
        )
    if kind == "spikes":
        return BinnedSpikes(Events(activity), step)
    result = BinnedRaster(binarize(activity, step))
    result.lazy = is_lazy(activity)
    return result


def trial_mean(source: Binned) -> BinnedRaster:
    """The mean over trials, as a signal."""
    require_trials(raster := source.labelled)
    return BinnedRaster(raster.mean("trial", skipna=False, dtype=np.float64), binary=False)


def require_trials(raster: object) -> None:
    """Refuse activity that has no mean over trials."""
    if not isinstance(raster, xr.DataArray) or raster.sizes.get("trial", 1) < 2:
        raise ValueError(
            "remove_trial_mean needs a raster with two or more trials. "
            "Make one with trials(onsets, window, dt)."
        )


def _joined(sizes: tuple[int, ...], wanted: int) -> tuple[int, ...]:
    """Chunk sizes with small neighbours joined, up to about the size wanted."""
    joined = [0]
    for size in sizes:
        if joined[-1] and joined[-1] + size > wanted:
            joined.append(0)
        joined[-1] += size
    return tuple(size for size in joined if size)


def _first_sample(block: np.ndarray) -> NDArray[np.float64]:
    return np.array(block[0, :, 0], float)


def _copy(block: np.ndarray, index: tuple[slice, ...]) -> np.ndarray:
    return np.array(block[index])


def _piece(
    parts: list[_Part],
    labels: NDArray[np.generic],
    segments: Segments,
    grid: Grid,
    offset: np.ndarray | None,
) -> RasterPiece | SignalPiece:
    blocks = [np.asarray(block)[index] for block, index in parts]
    if offset is None:
        return RasterPiece(blocks, labels, segments, grid)
    return SignalPiece(np.concatenate(blocks, axis=2), labels, segments, grid, offset)
