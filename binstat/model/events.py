"""Reading spikes or transitions a window of time at a time, whether in memory or lazy."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..runtime.tasks import Task, computed, is_lazy, task
from .epochs import Epochs, contains, epochs_of
from .event_checks import checked_keys, checked_layout, marked_extent, warn_of_moved
from .labels import check_distinct
from .metadata import kind_of

#: Events in a chunk, where the user leaves the size to us.
CHUNK_EVENTS = 2**21


class ChunkIndex(NamedTuple):
    """What is known of lazy events without computing them.

    It holds for the Dask array called `name` alone, so any change to the array voids it.
    ``starts[i]`` is no later than any event of chunk i, and no earlier than any before it. For
    transitions, ``states[i, key]`` is a unit's state just before the first flip of chunk i.
    """

    name: str
    starts: NDArray[np.float64]
    states: NDArray[np.uint8] | None


def index_chunks(events: xr.Dataset, starts: ArrayLike, states: ArrayLike | None = None) -> None:
    """Record in place where each chunk of lazy events starts; see ChunkIndex.

    Without an index the results are the same, but it takes a pass over the times to make one.
    """
    times = events.variables["spike_time" if "spike_time" in events.variables else "flip_time"]
    known = None if states is None else np.asarray(states, np.uint8)
    times.encoding["chunk_index"] = ChunkIndex(times.data.name, np.asarray(starts, float), known)


class Window(NamedTuple):
    """The events in a window of time, in order. `units` are positions along `unit`."""

    times: NDArray[np.float64]
    units: NDArray[np.int32]
    #: The observed parts of the window.
    epochs: Epochs
    #: For transitions: the new state at each flip, and the state as each part begins.
    states: NDArray[np.uint8]
    initial: NDArray[np.uint8]


class Events:
    """A checked view of spikes or transitions."""

    def __init__(self, events: xr.Dataset) -> None:
        self.flips = kind_of(events) == "transitions"
        self.dim = "flip" if self.flips else "spike"
        self.names = [f"{self.dim}_{part}" for part in ("time", "key", "state")[: 2 + self.flips]]
        self.dataset = events = checked_layout(events, self.dim, self.names)
        self.labels: NDArray[Any] = events["unit"].values
        if not len(self.labels):
            raise ValueError("No unit is left. Check the selection.")
        check_distinct(self.labels)
        self.keys = events["unit_key"].variable.compute(scheduler="synchronous").values
        if self.keys.dtype.kind not in "iu" or len(np.unique(self.keys)) < len(self.keys):
            raise ValueError(
                "unit_key no longer identifies the units, as happens after reindex, merge or "
                "concat. Combine recordings through to_spike_times and from_spike_times."
            )
        # The extra last entry serves all larger keys.
        self._positions = np.full(self.keys.max() + 2, -1, np.int32)
        self._positions[self.keys] = np.arange(len(self.keys))
        self.epochs = epochs_of(events[["start", "stop"]].compute(scheduler="synchronous"))
        #: Whether the end is merely the last spike, because nobody said when the recording ended.
        self.open_end = bool(events["stop"].attrs.get("inferred") == self.epochs[-1, 1])
        self.size = events.sizes.get(self.dim, 1)
        self._columns = [events[name].data.reshape(-1) for name in self.names]
        self.lazy = any(map(is_lazy, self._columns))
        self._initial: Any = None
        if self.flips:
            initial = events["initial_state"].transpose(..., "unit").data
            self._initial = initial.reshape(len(self.epochs), len(self.labels))
            self.lazy |= is_lazy(initial)
        times, keys = (events.variables[name] for name in self.names[:2])
        self._extent, self._n_keys = marked_extent(times), keys.attrs.get("n_keys", np.inf)
        if self.lazy:
            self._open_chunks(times.encoding.get("chunk_index"))
        else:
            self._columns = _in_order(self._columns)
            self._columns[1] = checked_keys(self._columns[1], self._n_keys)
            in_order = np.array_equal(self.keys, np.arange(len(self.keys)))
            self._keys_are_positions = in_order and len(self.keys) == self._n_keys
            warn_of_moved(self._columns[0], self.epochs, self._extent, self.dim)
            self._cursor: tuple[int, int, Any] = (-1, 0, None)

    def _open_chunks(self, index: ChunkIndex | None) -> None:
        import dask.array as da

        columns = [da.asarray(column) for column in self._columns]
        if index is None or index.name != columns[0].name:
            starts = None if self.flips or self.size <= CHUNK_EVENTS else _starts_of(columns[0])
            index = ChunkIndex("", np.array([-np.inf]) if starts is None else starts, None)
            columns[0] = columns[0].rechunk(-1) if starts is None else columns[0]
        self._index = index
        self._chunks = [column.rechunk(columns[0].chunks).to_delayed() for column in columns]
        times, keys = self._chunks[:2]
        if not index.name or columns[1].dtype.kind not in "iu":
            keys[:] = [task(checked_keys, chunk, self._n_keys) for chunk in keys]
        # Only the chunks that may reach beyond the marked times can hold events that were moved.
        ends = np.r_[index.starts[1:], np.inf]
        for i in np.flatnonzero((index.starts < self._extent[0]) | (ends > self._extent[1])):
            times[i] = task(_noting_moved, times[i], self.epochs, self._extent, self.dim)
        if self.flips and is_lazy(self._initial):
            self._initial = self._initial.rechunk(-1).to_delayed()[0, 0]

    @property
    def horizon(self) -> float:
        """Up to when the recording may have lasted: an open end is uncertain by some mean gaps."""
        stop = float(self.epochs[-1, 1])
        return stop + self.open_end * 30 * float(np.diff(self.epochs).sum()) / max(self.size, 1)

    def cuts(self, start: float, stop: float, parts: int) -> NDArray[np.float64]:
        """Times that divide a stretch: in memory into so many equal parts, else chunk by chunk."""
        if self.lazy:
            starts = self._index.starts
            return starts[(start < starts) & (starts < stop)]
        times = self._columns[0]
        a, b = np.searchsorted(times, [start, stop])
        return times[a + np.arange(1, parts if b > a else 1) * (b - a) // parts]

    def between(self, start: float, stop: float) -> Task:
        """A task for the Window of the observed events with ``start <= time < stop``."""
        first = int(np.searchsorted(self.epochs[:, 1], start, side="right"))
        last = max(int(np.searchsorted(self.epochs[:, 0], stop, side="left")), first)
        epochs = np.clip(self.epochs[first:last], start, stop)
        begin = self.epochs[min(first, len(self.epochs) - 1), 0]
        initial = state = None
        if self.lazy:
            a = max(int(np.searchsorted(self._index.starts, start)) - 1, 0)
            b = max(int(np.searchsorted(self._index.starts, stop)), a + 1)
            parts = [list(chunks[a:b]) for chunks in self._chunks]
            if self._index.states is not None and self._index.starts[a] > begin:
                state = self._index.states[a, self.keys]
        else:
            a, b = np.searchsorted(self._columns[0], [start, stop]).tolist()
            if self._keys_are_positions and last == first + 1 and not self.flips:
                return task(_unbroken_window, *(column[a:b] for column in self._columns), epochs)
            parts = [[column[a:b]] for column in self._columns]
            if self.flips and last > first:
                state = self._state_before(first, a)
        if self.flips:
            initial = self._initial[first:last]
        return task(_window, parts, self._positions, epochs, begin, initial, state)

    def _state_before(self, epoch: int, flip: int) -> NDArray[np.uint8]:
        """The state before this flip. Asking in order of time costs one pass in all."""
        at_epoch, at, state = self._cursor
        if at_epoch != epoch or at > flip:
            at = int(np.searchsorted(self._columns[0], self.epochs[epoch, 0]))
            state = self._initial[epoch]
        _, keys, states = (column[at:flip] for column in self._columns)
        state = _after(state, self._positions.take(keys, mode="clip"), states)
        self._cursor = (epoch, max(at, flip), state)
        return state


def _starts_of(times: Any) -> NDArray[np.float64] | None:
    """The first time of each chunk of a Dask array; None unless the chunks follow each other."""
    if times.numblocks == (1,) or not all(times.chunks[0]):
        return None
    blocks = times.to_delayed()
    first, last = np.transpose(computed(True, *(task(_extent, block) for block in blocks)))
    return first if np.all(first[1:] >= last[:-1]) else None


def _extent(times: NDArray[Any]) -> tuple[float, float]:
    return float(times.min()), float(times.max())


def _in_order(columns: list[NDArray[Any]]) -> list[NDArray[Any]]:
    times = columns[0]
    if np.all(times[1:] >= times[:-1]):
        return columns
    if np.isnan(times).any():
        raise ValueError(
            "Event times hold NaN, as happens after .where. Choose times with restrict, and "
            "units with .sel(unit=...)."
        )
    order = np.argsort(times, kind="stable")
    return [column[order] for column in columns]


def _noting_moved(
    times: NDArray[Any], epochs: Epochs, extent: tuple[float, float], dim: str
) -> NDArray[Any]:
    warn_of_moved(_in_order([times])[0], epochs, extent, dim)
    return times


def _after(state: NDArray[Any], units: NDArray[Any], states: NDArray[Any]) -> NDArray[np.uint8]:
    """The state after these flips. Those of unit -1 land in a spare last entry."""
    result = np.append(state, 0).astype(np.uint8)
    result[units] = states
    return result[:-1]


def _unbroken_window(times: NDArray[Any], keys: NDArray[Any], epochs: Epochs) -> Window:
    """A window of sorted spikes within one epoch, of which no unit was dropped or moved.

    This is the usual case, and needs no pass over the spikes.
    """
    a, b = np.searchsorted(times, epochs[0])
    times = np.ascontiguousarray(times[a:b], np.float64)
    units = np.ascontiguousarray(keys[a:b], np.int32)
    return Window(times, units, epochs, np.empty(0, np.uint8), np.empty((0, 0), np.uint8))


def _window(
    parts: list[list[NDArray[Any]]],
    positions: NDArray[np.int32],
    epochs: Epochs,
    begin: float,
    initial: NDArray[np.uint8] | None,
    state: NDArray[np.uint8] | None,
) -> Window:
    """Cut a window out of chunks. `begin` is when its first epoch began, and `state` the state
    before the first chunk if that lies within this epoch."""
    start, stop = (epochs[0, 0], epochs[-1, 1]) if len(epochs) else (begin, begin)
    earliest = start if initial is None else begin
    kept = []
    for chunk in zip(*parts, strict=True):
        chunk_in_order = _in_order(list(chunk))
        a, b = np.searchsorted(chunk_in_order[0], [earliest, stop])
        kept.append([column[a:b] for column in chunk_in_order])
    columns = kept[0] if len(kept) == 1 else [np.concatenate(c) for c in zip(*kept, strict=True)]
    times, units = columns[0], positions.take(columns[1], mode="clip")
    states = columns[2].astype(np.uint8, copy=False) if initial is not None else np.empty(0, "u1")
    keep = contains(epochs, times) & (units >= 0)
    if initial is None:
        initial = np.empty((0, 0), np.uint8)
    elif len(epochs):
        initial = initial.astype(np.uint8)
        a = np.searchsorted(times, start)
        initial[0] = _after(initial[0] if state is None else state, units[:a], states[:a])
    if not keep.all():
        times, units, states = times[keep], units[keep], states[keep] if len(states) else states
    return Window(np.ascontiguousarray(times, np.float64), units, epochs, states, initial)
