"""Collecting the flips of all repeats: in memory while they fit, else as chunks to be replayed."""

import threading
from dataclasses import dataclass
from operator import getitem
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from ..model.events import CHUNK_EVENTS, index_chunks
from ..runtime.limits import require_memory
from .arguments import MOST_BYTES_IN_MEMORY, Chunks
from .trajectory import FLIP_TYPES, Checkpoint, Dynamics, Flips

_BYTES_PER_FLIP = sum(np.dtype(dtype).itemsize for dtype in FLIP_TYPES)


@dataclass
class _Chunk:
    start: Checkpoint
    count: int
    flips: Flips | None


class Recording:
    """The chunks of a simulation, which threads add in any order."""

    def __init__(self, chunks: Chunks) -> None:
        self.lazy = isinstance(chunks, int)
        self.chunk_flips = chunks if isinstance(chunks, int) else CHUNK_EVENTS
        self._must_keep = chunks is None
        self._chunks: list[_Chunk] = []
        self._bytes = 0
        self._lock = threading.Lock()

    def add(self, start: Checkpoint, flips: Flips) -> None:
        """Note the flips that followed a checkpoint."""
        with self._lock:
            self._bytes += len(flips[0]) * _BYTES_PER_FLIP
            if self._must_keep:
                require_memory(self._bytes, "Keeping the flips so far", "Use chunks='auto'.")
            elif self._bytes > MOST_BYTES_IN_MEMORY and not self.lazy:
                self.lazy = True
                for chunk in self._chunks:
                    chunk.flips = None
            self._chunks.append(_Chunk(start, len(flips[0]), None if self.lazy else flips))

    def columns(self, dynamics: Dynamics) -> list[Any]:
        """The times, units and new states of all flips. To be called once."""
        self._chunks.sort(key=lambda chunk: chunk.start.t)
        return self._replayed(dynamics) if self.lazy else self._joined()

    def index(self, transitions: xr.Dataset) -> None:
        """Tell lazy transitions when, and in which state, each of their chunks starts."""
        if self.lazy:
            starts = [chunk.start for chunk in self._chunks]
            # Within a repeat, a checkpoint's time is that of the last flip before it.
            times = [s.t if s.t == s.origin else np.nextafter(s.t, np.inf) for s in starts]
            index_chunks(transitions, times, [s.state for s in starts])

    def _joined(self) -> list[np.ndarray]:
        """Concatenate, freeing each chunk as it is copied so that the flips exist only once."""
        columns = [np.empty(self._bytes // _BYTES_PER_FLIP, dtype) for dtype in FLIP_TYPES]
        filled = 0
        for chunk in self._chunks:
            for column, part in zip(columns, chunk.flips or (), strict=True):
                column[filled : filled + chunk.count] = part
            filled += chunk.count
            chunk.flips = None
        return columns

    def _replayed(self, dynamics: Dynamics) -> list[Any]:
        import dask.array as da
        from dask.task_spec import DataNode, Task, TaskRef

        token = uuid4().hex
        shared, replay = f"dynamics-{token}", f"simulate-{token}"
        graph: dict[Any, Any] = {shared: DataNode(shared, dynamics)}
        for i, chunk in enumerate(self._chunks):
            arguments = TaskRef(shared), chunk.start, chunk.count
            graph[replay, i] = Task((replay, i), Dynamics.replay, *arguments)
        counts = tuple(chunk.count for chunk in self._chunks)
        columns = []
        for position, dtype in enumerate(FLIP_TYPES):
            name = f"flips-{position}-{token}"
            picks = {
                (name, i): Task((name, i), getitem, TaskRef((replay, i)), position)
                for i in range(len(counts))
            }
            columns.append(da.Array(graph | picks, name, (counts,), dtype))
        return columns
