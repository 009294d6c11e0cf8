"""Filling the large variables of a file as their blocks are computed.

Tasks compress, and the calling process alone writes. So any scheduler will do, workers need not
see the file, and a task that runs twice does no harm.
"""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath

import dask.array as da
import dask.base
import dask.threaded
import h5py
import numpy as np
from dask.callbacks import Callback
from dask.typing import Key

from ...runtime.tasks import is_lazy, thread_pool
from .chunks import Codec, Region, Shape, lazy_array, plan_chunks, regions, stored_variable
from .index import in_order

_BLOCK_BYTES = 2**24


class Stream:
    """An array in blocks that are aligned with the chunks in which it will be stored.

    Of a `watched` vector it is found out, in passing, whether its values ever fall.
    """

    def __init__(self, name: PurePosixPath, data: np.ndarray | da.Array, watched: bool) -> None:
        self.name, self.watched, self.lazy = name, watched, is_lazy(data)
        if isinstance(data, da.Array):
            block = list(map(int, data.chunksize))
        else:
            block, longest = list(data.shape), int(np.argmax(data.shape))
            block[longest] = min(
                max(_BLOCK_BYTES * block[longest] // data.nbytes, 1024), max(block)
            )
        chunk, aligned = plan_chunks(data.shape, tuple(block), data.itemsize)
        self.codec = Codec(chunk, data.dtype.newbyteorder("="), shuffle=data.itemsize > 1)
        if isinstance(data, da.Array):
            self.array = data.rechunk(aligned, method="tasks") if data.ndim else data
        else:  # from_array would copy the whole
            self.array = lazy_array(data.__getitem__, id(data), data.shape, aligned, data.dtype)


@dataclass
class _Packed:
    """The compressed chunks of one block by their corners, or the value of a scalar."""

    name: PurePosixPath
    chunks: list[tuple[Shape, bytes | np.ndarray]]
    #: If the order is watched: the block's position, first and last value; NaN if it is unsorted.
    ends: tuple[int, float, float] | None = None


def write_streams(
    file: h5py.File, streams: list[Stream], guard: Callable[[], AbstractContextManager[None]]
) -> list[PurePosixPath]:
    """Write all `streams`, the lazy ones in one pass; return the watched ones that are in order.

    Writing, but not computing, happens within `guard`.
    """
    variables = {stream.name: stored_variable(file, stream.name) for stream in streams}
    ends: dict[PurePosixPath, list[tuple[int, float, float]]] = {}

    def write(packed: object) -> None:
        if not isinstance(packed, _Packed):
            return
        # Emptying the result is what frees it: a local scheduler keeps results to the end.
        chunks, packed.chunks = packed.chunks, []
        if chunks and packed.ends is not None:
            ends.setdefault(packed.name, []).append(packed.ends)
        with guard():
            for corner, content in chunks:
                if corner:
                    variables[packed.name].id.write_direct_chunk(corner, content)
                else:
                    variables[packed.name][()] = content

    with thread_pool() as pool:
        _run(partial(dask.threaded.get, pool=pool), [s for s in streams if not s.lazy], write)
    _run(dask.base.get_scheduler(cls=da.Array), [s for s in streams if s.lazy], write)
    return [name for name in ends if in_order(np.array(sorted(ends[name]))[:, 1:].ravel())]


def _pack(
    name: PurePosixPath, codec: Codec, watched: bool, region: Region, block: np.ndarray
) -> _Packed:
    block = np.asarray(block)
    promised = tuple(span.stop - span.start for span in region)
    if block.shape != promised:
        raise ValueError(
            f"A Dask block of {name.name!r} has shape {block.shape}, but its array declares "
            f"{promised}. Correct the chunks with which the array was built."
        )
    if not region:
        return _Packed(name, [((), block.astype(np.int8) if block.dtype == bool else block)])
    packed = _Packed(name, [(at, codec.pack(block[part])) for at, _, part in codec.cover(region)])
    if watched:
        packed.ends = region[0].start, block[0], block[-1] if in_order(block) else np.nan
    return packed


def _run(get: Callable[..., list], streams: list[Stream], use: Callable[[object], None]) -> None:
    """Compress on the scheduler `get`, passing results to `use` in this thread as they come."""
    graph: dict[Key, object] = {}
    keys: list[Key] = []
    for stream in streams:
        graph.update(stream.array.__dask_graph__())
        label = f"compress-{dask.base.tokenize(str(stream.name), stream.array.name)}"
        for index, region in regions(stream.array.chunks):
            keys.append((label, *index))
            pack = partial(_pack, stream.name, stream.codec, stream.watched, region)
            graph[keys[-1]] = pack, (stream.array.name, *index)
    if not keys:
        return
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
