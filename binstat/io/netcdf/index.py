"""What is known of a long recording that stays on disk: its time grid, or its chunks of events."""

from collections.abc import Hashable, Mapping

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...model.events import index_chunks
from ...model.grid import Grid
from ...model.labels import with_unit_dim
from ...model.time_index import MOST_STORED_TIMES, GridIndex, grid_of, scan_times
from ...runtime.tasks import mapped
from .chunks import Reader, Region, lazy_array

#: The notes that spare a pass over the times go in this group. xarray does not carry groups over
#: into the datasets that it writes, so nothing here can outlive the values that it describes.
GROUP = "binstat_index"
LONG_DIMS = frozenset({"spike", "flip", "time"})
TIME_COLUMNS = ("spike_time", "flip_time")
_BLOCK = 2**21
_FIRST_LOOK_BACK = 2**15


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

    def times(region: Region) -> NDArray[np.float64]:
        runs = zip(*grid.runs(region[0].start, region[0].stop), strict=True)
        return np.concatenate(
            [grid.starts[epoch] + np.arange(first, first + n) * grid.dt for epoch, first, n in runs]
        )

    token = grid.dt, grid.starts, grid.sizes
    return lazy_array(times, token, (grid.size,), (_BLOCK // 2,), np.dtype(float))


def described_grid(grid: Grid) -> xr.Dataset:
    """The notes on a grid."""
    runs = {"run_start": ("run", grid.starts), "run_size": ("run", grid.sizes)}
    return xr.Dataset(runs, attrs={"dt": grid.dt})


def stored_grid(file: xr.Dataset, notes: xr.Dataset, scan: bool) -> tuple[Grid | None, dict]:
    """The grid of a file's times, if it need not or cannot be held, and their attributes.

    It comes from the notes, unless the times have been edited since. With `scan`, many times are
    otherwise read a block at a time.
    """
    time, epoch = file.variables.get("time"), file.variables.get("epoch")
    if time is None or time.dims != ("time",):
        return None, {}
    if "run_size" in notes:
        grid = Grid(notes.attrs["dt"], notes["run_start"].values, notes["run_size"].values)
        ends = [0, grid.size - 1]
        if time.size == grid.size and all(time[at].values == grid.times(at) for at in ends):
            return grid, time.attrs
    if not scan or time.size <= MOST_STORED_TIMES:
        return None, {}
    attrs = {**time.attrs, "units": "s"}
    if time.dtype.kind == "M":
        attrs["origin"] = str(time[0].values)
    return scan_times(time, epoch if epoch is not None and epoch.dims == ("time",) else None), attrs


def in_order(values: np.ndarray) -> bool:
    """Whether a vector never falls and holds no NaN."""
    return bool(np.all(values[1:] >= values[:-1]) and not np.isnan(values[:1]).any())


def index_stored_events(
    events: xr.Dataset, stored: Mapping[Hashable, Reader], notes: xr.Dataset
) -> None:
    """Give lazy events their chunk index. Events that are out of order can have none."""
    flips = "flip_time" in events
    name = TIME_COLUMNS[flips]
    needed = {name, "flip_key", "flip_state"} if flips else {name}
    if events[name].ndim != 1 or not needed <= set(stored):
        return

    def block_in_order(first: int) -> bool:
        return in_order(stored[name]((slice(first, min(first + _BLOCK + 1, borders[-1])),)))

    borders = np.r_[0, np.cumsum(events[name].data.chunks[0])].tolist()
    known = name in notes.attrs.get("in_order", "").split()
    if not known and not all(mapped(block_in_order, range(0, borders[-1], _BLOCK))):
        return
    starts = np.concatenate([stored[name]((slice(at, at + 1),)) for at in borders[:-1]])
    if not flips:
        index_chunks(events, starts)
    elif {"initial_state", "start", "unit_key"} <= set(events.variables):
        index_chunks(events, starts, _states_at(borders, starts, with_unit_dim(events), stored))


def _states_at(
    borders: list[int],
    starts: NDArray[np.float64],
    transitions: xr.Dataset,
    stored: Mapping[Hashable, Reader],
) -> NDArray[np.uint8]:
    """Each key's state just before each chunk."""
    keys = transitions["unit_key"].values
    onsets = np.atleast_1d(transitions["start"].values)
    initial = transitions["initial_state"].transpose(..., "unit").values.reshape(len(onsets), -1)
    epochs = np.maximum(np.searchsorted(onsets, starts, side="right") - 1, 0)
    # A chunk in which an epoch begins counts from there; any other follows on from the last.
    fresh = onsets[epochs[1:]] > starts[:-1]
    since = np.where(fresh, onsets[epochs[1:]], -np.inf)
    spans = zip(borders[:-2], borders[1:-1], since.tolist(), strict=True)
    changes = mapped(lambda span: _last_states(stored, keys, *span), spans)
    states = np.zeros((len(starts), keys.max() + 1), np.uint8)
    states[0, keys] = initial[epochs[0]]
    for chunk, changed in enumerate(changes, start=1):
        before = initial[epochs[chunk]] if fresh[chunk - 1] else states[chunk - 1, keys]
        states[chunk, keys] = np.where(changed < 0, before, changed)
    return states


def _last_states(
    stored: Mapping[Hashable, Reader], keys: NDArray[np.int32], first: int, end: int, since: float
) -> NDArray[np.int8]:
    """Each unit's state after its last flip among first..end-1, from the time `since`; else -1.

    It reads backwards, and seldom far, as it stops when all units have been seen.
    """
    found = np.full(len(keys), -1, np.int8)
    length = _FIRST_LOOK_BACK
    while end > first and (found < 0).any():
        begin = max(end - length, first)
        if since > -np.inf:
            early = int(np.searchsorted(stored["flip_time"]((slice(begin, end),)), since))
            if early:
                begin = first = begin + early
        flipped, states = (stored[n]((slice(begin, end),)) for n in ("flip_key", "flip_state"))
        by_key = np.full(keys.max() + 2, -1, np.int8)  # the last entry serves all larger keys
        by_key[np.minimum(flipped, len(by_key) - 1)] = states
        found = np.where(found < 0, by_key[keys], found)
        end, length = begin, min(4 * length, _BLOCK)
    return found
