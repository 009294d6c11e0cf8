"""Filling the large variables of a file as their blocks are computed.

Tasks compress, and the calling process alone writes. So any scheduler will do, workers need not
see the file, and a task that runs twice does no harm.
"""

import sys
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import dask.base
import dask.threaded
import h5py
import numpy as np
from dask.callbacks import Callback

from ...runtime.tasks import threads
from .chunks import Codec, Region, Shape, plan_chunks, regions

Guard = Callable[[], AbstractContextManager[None]]


@dataclass(frozen=True)
class Stream:
    """An array whose blocks are aligned with the chunks in which it will be stored."""

    array: da.Array
    codec: Codec
    #: Whether to find out, in passing, if the values of this vector ever fall.
    watch_order: bool

    @classmethod
    def of(cls, array: da.Array, *, watch_order: bool = False) -> "Stream":
        """Choose the stored chunks to suit the array's blocks."""
        dtype = array.dtype.newbyteorder("=")
        chunk, block = plan_chunks(array.shape, tuple(map(int, array.chunksize)), dtype.itemsize)
        aligned = array.rechunk(block, method="tasks") if array.ndim else array
        return cls(
            aligned,
            Codec(chunk, dtype, shuffle=dtype.itemsize > 1),
            watch_order and array.ndim == 1,
        )

    @property
    def encoding(self) -> dict[str, Any]:
        """How xarray must declare the variable for the chunks to fit."""
        if not self.codec.shape:
            return {}
        shape, shuffle = self.codec.shape, self.codec.shuffle
        return {"zlib": True, "complevel": 1, "shuffle": shuffle, "chunksizes": shape}


@dataclass
class _Packed:
    """The compressed chunks of one block by their corners, or the value of a scalar."""

    name: str
    chunks: list[tuple[Shape, Any]]
    #: If the order is watched: the block's position, first and last value; NaN if it is unsorted.
    ends: tuple[int, float, float] | None = None


def write_streams(
    file: h5py.File, streams: Mapping[str, Stream], guard: Guard, *, local: bool
) -> dict[str, bool]:
    """Compute all `streams` in one pass and write them, on this process's threads if `local`.

    Writing, but not computing, happens within `guard`. Returns whether each of the watched streams
    was in order.
    """
    if not streams:
        return {}
    graph: dict[Any, Any] = {}
    keys = []
    for name, stream in streams.items():
        graph.update(stream.array.__dask_graph__())
        label = f"compress-{dask.base.tokenize(name, stream.array.name, stream.codec.shape)}"
        for index, region in regions(stream.array.chunks):
            keys.append((label, *index))
            pack = partial(_pack, name, stream.codec, stream.watch_order, region)
            graph[keys[-1]] = pack, (stream.array.name, *index)
    ends: dict[str, dict[int, tuple[float, float]]] = {}
    variables = {name: stored_variable(file, name) for name in streams}

    def write(packed: object) -> None:
        if not isinstance(packed, _Packed):
            return
        if packed.ends is not None:
            ends.setdefault(packed.name, {})[packed.ends[0]] = packed.ends[1:]
        # Emptying the result is what frees it: a local scheduler keeps results to the end.
        chunks, packed.chunks = packed.chunks, []
        with guard():
            for corner, content in chunks:
                if corner:
                    variables[packed.name].id.write_direct_chunk(corner, content)
                else:
                    variables[packed.name][()] = content

    if local:
        with ThreadPoolExecutor(threads()) as pool:
            _run(partial(dask.threaded.get, pool=pool), graph, keys, write)
    else:
        _run(dask.base.get_scheduler(cls=da.Array), graph, keys, write)
    return {
        name: in_order(np.ravel([blocks[at] for at in sorted(blocks)]))
        for name, blocks in ends.items()
    }


def in_order(values: np.ndarray) -> bool:
    """Whether these are a vector that never falls and holds no NaN."""
    if values.ndim != 1:
        return False
    return bool(np.all(values[1:] >= values[:-1]) and not np.isnan(values[:1]).any())


def stored_variable(file: h5py.File, name: str) -> h5py.Dataset:
    """The HDF5 dataset of a netCDF variable, which is renamed if it clashes with a dimension."""
    renamed = f"_nc4_non_coord_{name}"
    return file[renamed if renamed in file else name]


def _pack(name: str, codec: Codec, watch: bool, region: Region, block: np.ndarray) -> _Packed:
    block = np.asarray(block)
    promised = tuple(span.stop - span.start for span in region)
    if block.shape != promised:
        raise ValueError(
            f"A Dask block of {name!r} has shape {block.shape}, but its array declares "
            f"{promised}. Correct the chunks with which the array was built."
        )
    if not region:
        return _Packed(name, [((), block.astype(np.int8) if block.dtype == bool else block)])
    chunks = [(corner, codec.pack(block[part])) for corner, _, part in codec.cover(region)]
    if not watch:
        return _Packed(name, chunks)
    return _Packed(
        name, chunks, (region[0].start, block[0], block[-1] if in_order(block) else np.nan)
    )


def _run(get: Any, graph: dict[Hashable, Any], keys: list[Any], use: Callable[[Any], None]) -> None:
    """Run the graph, passing results to `use` in this thread as soon as they are there."""
    distributed = sys.modules.get("distributed")
    client = getattr(get, "__self__", None)
    if distributed and isinstance(client, distributed.Client):
        # No list of the futures is kept, or the workers would hold every result to the end.
        finished = distributed.as_completed(client.get(graph, keys, sync=False), loop=client.loop)
        for batch in finished.batches():
            while batch:
                future = batch.pop()
                use(future.result())
                future.release()
        return
    after_task = (None, None, None, lambda key, result, *_: use(result), None)
    for result in get(graph, keys, callbacks=[*Callback.active, after_task]):
        use(result)  # from a scheduler that knows no callbacks
