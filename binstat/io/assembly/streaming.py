"""Spikes of a file as time-ordered Dask chunks, whatever their order in the file.

Opening takes two passes in blocks: the first finds times that cut the spikes evenly, the second
notes where in the file each chunk's spikes lie. A task then reads only those ranges.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...model.epochs import Epochs
from ...model.errors import counted, warn
from ...model.events import CHUNK_EVENTS
from ...model.spike_checks import warn_of_restarts
from ...model.time_units import seconds_array
from ...runtime.tasks import mapped
from ..recording import EventFile, Ranges

_BLOCK = 2**20
# Ranges of one chunk that lie closer than this many spikes are read as one.
_GAP = 1024
_SAMPLES_PER_CHUNK = 64


@dataclass(frozen=True)
class SpikeLoader:
    """Loads events as seconds and keys.

    `keys` maps the file's units to ours, or to -1. `runs` are the ranges that hold ours.
    """

    events: EventFile
    runs: Ranges
    keys: np.ndarray
    divisor: float

    def convert(self, stored: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Seconds and keys for all of these events."""
        if stored.dtype.kind == "f":
            stored = seconds_array(stored, "the spike times")
        times = stored if self.divisor == 1 and stored.dtype.kind == "f" else stored / self.divisor
        if np.array_equal(self.keys, np.arange(len(self.keys))):
            return times, index.astype(np.int32, copy=False)
        return times, self.keys.take(index)

    def spikes(self, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        """The spikes of the chosen units in these ranges."""
        times, keys = self.convert(*self.events.load(ranges))
        keep = (keys >= 0) & ~np.isnan(times)
        return times[keep], keys[keep]

    def sample(self) -> np.ndarray:
        """The times of the chosen units in the first block."""
        return self.spikes(next(_batches(self.runs), [(0, 0)]))[0]


@dataclass
class Tally:
    """What a pass over the spikes shows. `first`, `last` and `size` are those of all units."""

    counts: np.ndarray
    first: float = np.inf
    last: float = -np.inf
    size: int = 0
    missing: int = 0

    def add(self, times: np.ndarray, keys: np.ndarray, count: bool = True) -> np.ndarray | slice:
        """Take in a block, and return which of its spikes have a time and a chosen unit."""
        if not len(times):
            return slice(None)
        keep: np.ndarray | slice = slice(None) if keys.min() >= 0 else keys >= 0
        first, last = times.min(), times.max()
        if np.isnan(first):
            known = ~np.isnan(times)
            self.missing += int(np.sum(~known[keep]))
            keep = known & (keys >= 0)
            first, last = times[known].min(initial=np.inf), times[known].max(initial=-np.inf)
        if first == -np.inf or last == np.inf:
            raise ValueError("a spike time is infinite. Remove it from the file.")
        self.first, self.last = min(self.first, first), max(self.last, last)
        self.size += len(times)
        if count:
            self.counts += np.bincount(keys[keep], minlength=len(self.counts))
        return keep

    def finish(self) -> tuple[float, float, int]:
        """The first and last time and the number of spikes, with a word on missing times."""
        if self.missing:
            warn(f"Left out {counted(self.missing, 'spike')} whose time is NaN.")
        return (self.first, self.last, self.size) if self.first <= self.last else (0.0, 0.0, 0)


def chunk_size(chunks: Any, n_units: int) -> int:
    """Spikes in a chunk. Many units call for larger ones, as each may cost a read of its own."""
    if isinstance(chunks, str) and chunks == "auto":
        return int(np.clip(2048 * n_units, CHUNK_EVENTS, 4 * CHUNK_EVENTS))
    if isinstance(chunks, bool) or not isinstance(chunks, int | np.integer) or chunks < 1:
        raise ValueError(f"chunks must be 'auto' or a positive number of spikes, not {chunks!r}.")
    return int(chunks)


def survey_blocks(
    loader: SpikeLoader, labels: np.ndarray, size: int
) -> tuple[Tally, np.ndarray, np.ndarray]:
    """The survey, some times as stored, and the times that cut the spikes into chunks."""
    survey, stride = Tally(np.zeros(len(labels), np.int64)), max(size // _SAMPLES_PER_CHUNK, 1)
    stored, samples, seen, warned = np.empty(0), [np.empty(0)], 0, False

    def load(ranges: Ranges) -> tuple[np.ndarray, ...]:
        block, index = loader.events.load(ranges)
        return block, *loader.convert(block, index)

    for block, times, keys in mapped(load, _batches(loader.runs)):
        stored = stored if len(stored) else block[:: len(block) // 1000 + 1].copy()
        keep = survey.add(times, keys)
        times, keys = times[keep], keys[keep]
        samples.append(times[-seen % stride :: stride].copy())
        seen += len(times)
        if not warned and _may_restart(times, keys):
            warn_of_restarts(times, keys, labels)
            warned = True
    step = max(size // stride, 1)
    return survey, stored, np.unique(np.sort(np.concatenate(samples))[step::step])


def lazy_columns(
    loader: SpikeLoader, cuts: np.ndarray, epochs: Epochs
) -> tuple[Any, Any, np.ndarray]:
    """Dask arrays of the observed spikes' times and keys, and when each chunk starts."""
    import dask.array as da
    from dask.base import tokenize

    borders = np.r_[-np.inf, cuts, np.inf]
    places, sizes = _locate(loader, cuts, epochs)
    filled = np.flatnonzero(sizes) if sizes.any() else np.array([0])
    token = tokenize(repr(loader.events), loader.keys, loader.divisor, cuts, epochs)
    tasks: dict[Any, Any] = {}
    for i, chunk in enumerate(filled.tolist()):
        low, high = borders[chunk : chunk + 2]
        near = epochs[(epochs[:, 1] > low) & (epochs[:, 0] < high)]
        load = partial(_load_chunk, loader, places[chunk], np.clip(near, low, high))
        tasks[f"read-spikes-{token}", i] = (load,)
    columns = []
    for part, (column, dtype) in enumerate((("time", np.float64), ("key", np.int32))):
        name = f"spike-{column}-{token}"
        graph = {(name, key[1]): (operator.getitem, key, part) for key in tasks}
        chunks = (tuple(sizes[filled].tolist()),)
        columns.append(da.Array({**tasks, **graph}, name, chunks, meta=np.empty(0, dtype)))
    return columns[0], columns[1], np.maximum(borders[filled], epochs[0, 0])


def _may_restart(times: np.ndarray, keys: np.ndarray) -> bool:
    """Whether times fall to near zero, other than from one unit's train to the next."""
    falls = times[1:] < 0.2 * times[:-1]
    if not falls.any():
        return False
    return bool(np.any(keys[1:] < keys[:-1]) or np.any(falls & (keys[1:] == keys[:-1])))


def _batches(ranges: Ranges) -> Iterator[list[tuple[int, int]]]:
    """The ranges, cut and grouped such that a group holds a block of spikes at most."""
    batch: list[tuple[int, int]] = []
    room = _BLOCK
    for low, high in ranges:
        while low < high:
            end = min(high, low + room)
            batch.append((low, end))
            room, low = room - (end - low), end
            if not room:
                yield batch
                batch, room = [], _BLOCK
    if batch:
        yield batch


def _observed(epochs: Epochs, times: np.ndarray) -> np.ndarray:
    """Which of these times, in any order, lie in the epochs. NaN does not."""
    if len(epochs) == 1:
        return (times >= epochs[0, 0]) & (times < epochs[0, 1])
    return np.searchsorted(epochs.ravel(), times, side="right") % 2 == 1


def _locate(
    loader: SpikeLoader, cuts: np.ndarray, epochs: Epochs
) -> tuple[list[np.ndarray], np.ndarray]:
    """For each chunk, disjoint ranges of the file that hold its spikes, and their number."""
    gap = max(_GAP, 8 * (len(cuts) + 1))

    def stretches(ranges: Ranges) -> np.ndarray:
        """Rows of a chunk, a range of the file, and how many of its spikes are the chunk's."""
        times, keys = loader.convert(*loader.events.load(ranges))
        keep = (keys >= 0) & _observed(epochs, times)
        if not keep.any():
            return none
        where = np.concatenate([np.arange(low, high) for low, high in ranges])[keep]
        chunk = np.searchsorted(cuts, times[keep], side="right")
        order = np.argsort(chunk, kind="stable")
        where, chunk = where[order], chunk[order]
        ends = np.flatnonzero((np.diff(chunk) != 0) | (np.diff(where) > gap))
        first, last = np.r_[0, ends + 1], np.r_[ends, len(where) - 1]
        return np.column_stack([chunk[first], where[first], where[last] + 1, last + 1 - first])

    none = np.empty((0, 4), np.int64)
    rows = np.concatenate([none, *mapped(stretches, _batches(loader.runs))])
    sizes = np.bincount(rows[:, 0], rows[:, 3], len(cuts) + 1).astype(np.int64)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return np.split(rows[:, 1:3], np.searchsorted(rows[:, 0], np.arange(1, len(sizes)))), sizes


def _load_chunk(
    loader: SpikeLoader, places: np.ndarray, epochs: Epochs
) -> tuple[np.ndarray, np.ndarray]:
    """The spikes in these places of the file that lie in these epochs, in order of time."""
    parts = [(np.empty(0), np.empty(0, np.int32))]
    for ranges in _batches(places.tolist()):
        times, keys = loader.convert(*loader.events.load(ranges))
        keep = (keys >= 0) & _observed(epochs, times)
        parts.append((times[keep], keys[keep]))
    times, keys = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    return times[order], keys[order]
