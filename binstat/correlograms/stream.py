"""The spikes of a recording or a raster as a stream of stretches, to be passed over many times."""

import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..model.epochs import intersect
from ..model.events import CHUNK_EVENTS, Events, Window
from ..model.grid import Grid
from ..model.metadata import kind_of, require
from ..model.raster import checked_raster
from ..model.time_index import grid_of
from ..runtime.tasks import Task, task
from ..statistics.binned import BinnedRaster
from ..statistics.pieces import Piece


class Stretch(NamedTuple):
    """Spikes in order of time. `units` are positions along `unit`.

    Epochs and trials are laid further apart than the stream's reach, so no pair spans two. Spikes
    that are not `owned` are there as partners only: another stretch counts the pairs among them.
    """

    times: NDArray[np.float64]
    units: NDArray[np.int32]
    owned: NDArray[np.bool_]


class SpikeStream:
    """Spikes or a raster, for counting the pairs that are at most `reach` seconds apart.

    Attributes
    ----------
    lengths : array
        The duration of each epoch, and of each epoch of each trial.
    starts : array
        When each of those begins, on the clock of the stretches.
    grid : Grid or None
        That of a raster.
    rounding : float
        How far, in seconds, rounding may have moved a difference of times.
    """

    def __init__(self, activity: xr.Dataset | xr.DataArray, reach: float, action: str) -> None:
        self.grid: Grid | None = None
        if require(activity, action, "spikes", "raster") == "spikes":
            assert isinstance(activity, xr.Dataset)
            self._open_spikes(Events(activity), reach)
        else:
            assert isinstance(activity, xr.DataArray)
            self._open_raster(BinnedRaster(activity), reach)
        self.labels: NDArray[Any] = self.labelled["unit"].values
        # Stretches that are tasks of the main graph would all stay in memory between the passes.
        held = activity.encoding.get("read_once") or _lives_on_a_cluster(self.labelled)
        if self.lazy and not held:
            self._stretches: Any = task(_as_it_is, _Reader(self._stretches))

    @staticmethod
    def tick_of(activity: Any) -> float:
        """The step of a raster; 0 for spikes, whose grid only their values can tell."""
        return grid_of(checked_raster(activity)).dt if kind_of(activity) == "raster" else 0.0

    def _open_spikes(self, events: Events, reach: float) -> None:
        self.labelled: Any = events.dataset
        self.lazy, epochs = events.lazy, events.epochs
        self.lengths = np.diff(epochs).ravel()
        too_close = epochs[1:, 0] - epochs[:-1, 1] < 2 * reach
        shifts = 2 * reach * np.r_[0, np.cumsum(too_close)]
        #: The epochs on the stream's own clock.
        self.epochs = epochs + shifts[:, None]
        self.starts = self.epochs[:, 0]
        self.rounding = 4 * float(np.spacing(np.abs(epochs).max() + shifts[-1]))
        start, stop = epochs[0, 0], epochs[-1, 1]
        parts = -(-events.size // CHUNK_EVENTS)
        cuts = events.cuts(start, stop, parts)
        if self.lazy:  # A window reads one chunk more than it owns, so let it own several.
            cuts = cuts[:: max(2 * len(cuts) // max(parts, 1), 2)][1:]
        borders = np.unique(np.r_[start, cuts, stop])
        self._stretches = [
            task(_of_window, events.between(a, b + reach), b, epochs[:, 0], shifts)
            for a, b in pairwise(borders)
            if len(intersect(np.array([[a, b]]), epochs))
        ]

    def _open_raster(self, raster: BinnedRaster, reach: float) -> None:
        self.labelled, self.lazy, self.grid = raster.labelled, raster.lazy, raster.grid
        self.lengths = np.tile(raster.grid.sizes * raster.grid.dt, raster.n_trials)
        self.rounding = 1e-4 * raster.grid.dt
        bins = int(np.ceil(reach / raster.grid.dt))
        #: The empty bins after each epoch of each trial.
        self.gap = 2 * bins
        spans = self.lengths + self.gap * raster.grid.dt
        self.starts = np.cumsum(spans) - spans
        self._stretches = [
            task(_of_piece, piece, raster.grid, bins) for piece in raster.pieces(bins)
        ]

    def fold(self, function: Callable[..., Any], *args: Any) -> Task:
        """A task for one pass: ``function(stretches, *args)``."""
        return task(function, self._stretches, *args)


class _Reader:
    """Computes the stretches one at a time, inside the task that iterates over them."""

    def __init__(self, stretches: list[Task]) -> None:
        self._stretches = stretches

    def __iter__(self) -> Iterator[Stretch]:
        for stretch in self._stretches:
            yield stretch.compute(scheduler="synchronous", callbacks=())


def _as_it_is(reader: Iterable[Stretch]) -> Iterable[Stretch]:
    return reader


def _lives_on_a_cluster(activity: Any) -> bool:
    cluster = sys.modules.get("distributed")
    return cluster is not None and bool(cluster.futures_of(activity))


def _of_window(
    window: Window, owned_until: float, starts: NDArray[Any], shifts: NDArray[Any]
) -> Stretch:
    times = window.times
    owned = times < owned_until
    if shifts[-1]:
        times = times + shifts[np.searchsorted(starts, times, side="right") - 1]
    return Stretch(times, window.units, owned)


def _of_piece(piece: Piece, grid: Grid, reach: int) -> Stretch:
    local, units = piece.cells()
    segments = piece.segments
    run = segments.trial * len(grid.sizes) + grid.epoch(segments.bin)
    origin = segments.trial * grid.size + segments.bin + 2 * reach * run
    segment = np.searchsorted(segments.first, local, side="right") - 1
    within = local - segments.first[segment]
    return Stretch((origin[segment] + within) * grid.dt, units, within < segments.own[segment])
