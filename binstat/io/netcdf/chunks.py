"""HDF5's compressed chunks, packed and unpacked outside the library.

HDF5 serves one thread at a time. Doing its shuffle and deflate filters here lets every core, and
every worker of a cluster, take part, and the file is an ordinary one all the same.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath

import dask.array as da
import dask.base
import h5py
import numpy as np
from isal import isal_zlib

Shape = tuple[int, ...]
#: Slices that have a start and a stop.
Region = tuple[slice, ...]
Reader = Callable[[Region], np.ndarray]

_SHUFFLE, _DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE
# Small enough to be unpacked within the processor's cache.
CHUNK_BYTES = 2**19
# Copying a chunk into an array is slow when its rows are shorter than this.
_SHORTEST_ROW = 1024


@dataclass(frozen=True)
class Codec:
    """The shape, type and filters of one variable's chunks."""

    shape: Shape
    dtype: np.dtype
    shuffle: bool

    @property
    def encoding(self) -> dict[str, object]:
        """How xarray must declare the variable for the chunks to fit."""
        filters = {"zlib": True, "complevel": 1, "shuffle": self.shuffle}
        return {**filters, "chunksizes": self.shape} if self.shape else {}

    def pack(self, values: np.ndarray) -> bytes:
        """Compress one chunk. At the array's edge it is padded, as HDF5 stores whole chunks."""
        whole = np.zeros(self.shape, self.dtype)
        whole[tuple(slice(size) for size in values.shape)] = values
        octets = whole.reshape(-1).view(np.uint8)
        if self.shuffle:
            octets = np.ascontiguousarray(octets.reshape(-1, self.dtype.itemsize).T)
        return isal_zlib.compress(octets.data, 1)

    def unpack(self, packed: bytes) -> np.ndarray:
        """Decompress one chunk; its checksum is verified."""
        width, count = self.dtype.itemsize, math.prod(self.shape)
        try:
            # One spare byte saves the library from growing its buffer to look for the end.
            octets = np.frombuffer(isal_zlib.decompress(packed, bufsize=width * count + 1), "u1")
        except isal_zlib.error as error:  # type: ignore[misc]
            raise OSError(f"a compressed chunk is corrupt: {error}") from error
        if self.shuffle and width > 1:
            planes, octets = octets.reshape(width, count), np.empty((count, width), np.uint8)
            for position, plane in enumerate(planes):
                octets[:, position] = plane
        return octets.reshape(-1).view(self.dtype).reshape(self.shape)

    def cover(self, region: Region) -> Iterator[tuple[Shape, Region, Region]]:
        """Yield each chunk's corner, and its overlap with `region` within each of the two."""
        axes = []
        for span, size in zip(region, self.shape, strict=True):
            overlaps = []
            for corner in range(span.start - span.start % size, span.stop, size):
                low, high = max(corner, span.start), min(corner + size, span.stop)
                in_region = slice(low - span.start, high - span.start)
                overlaps.append((corner, slice(low - corner, high - corner), in_region))
            axes.append(overlaps)
        for overlap in itertools.product(*axes):
            corners, in_chunks, in_regions = zip(*overlap, strict=True)
            yield corners, in_chunks, in_regions


def stored_variable(file: h5py.File, path: PurePosixPath) -> h5py.Dataset:
    """The HDF5 dataset of a netCDF variable, which is renamed if it clashes with a dimension."""
    renamed = str(path.with_name(f"_nc4_non_coord_{path.name}"))
    return file[renamed if renamed in file else str(path)]


def read_into(values: np.ndarray, variable: h5py.Dataset, region: Region) -> None:
    """Read a region. Filters other than shuffle and deflate are left to HDF5."""
    properties = variable.id.get_create_plist()
    filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
    if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
        values[...] = variable[region]
        return
    codec = Codec(variable.chunks, variable.dtype, shuffle=_SHUFFLE in filters)
    for corner, in_chunk, in_region in codec.cover(region):
        try:
            skipped_filters, packed = variable.id.read_direct_chunk(corner)
        except (RuntimeError, OSError, ValueError):  # never written: HDF5 knows the fill value
            skipped_filters = True
        if skipped_filters:
            parts = zip(corner, in_chunk, strict=True)
            where = tuple(slice(at + part.start, at + part.stop) for at, part in parts)
            values[in_region] = variable[where]
        else:
            values[in_region] = codec.unpack(packed)[in_chunk]


def plan_chunks(shape: Shape, block: Shape, itemsize: int) -> tuple[Shape, Shape]:
    """Choose the stored chunks of an array that arrives in blocks.

    Returns their shape, and a block shape near `block` that is a multiple of it.
    """
    items = CHUNK_BYTES // itemsize
    sizes = list(block)
    while math.prod(sizes) < items // 2 and tuple(sizes) != shape:
        axis = int(np.argmax(np.divide(shape, sizes)))
        sizes[axis] = min(2 * sizes[axis], shape[axis])

    wanted = list(sizes)
    while math.prod(wanted) > items:
        # Cut the array's longest axis first: readers want all units over a stretch of time.
        long_axes = [axis for axis, size in enumerate(wanted) if size >= 2 * _SHORTEST_ROW]
        axis = max(long_axes, key=shape.__getitem__) if long_axes else int(np.argmax(wanted))
        wanted[axis] = math.ceil(wanted[axis] / 2)

    chunk = tuple(_divisor_near(size, near) for size, near in zip(sizes, wanted, strict=True))
    aligned = tuple(math.ceil(size / part) * part for size, part in zip(sizes, chunk, strict=True))
    return chunk, aligned


def regions(chunks: tuple[Shape, ...]) -> Iterator[tuple[Shape, Region]]:
    """Yield the index of each block of a Dask chunking, and the region that it fills."""
    spans = [
        [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]
        for sizes in chunks
    ]
    indices = itertools.product(*(range(len(sizes)) for sizes in chunks))
    return zip(indices, itertools.product(*spans), strict=True)


def lazy_array(
    read: Reader, token: object, shape: Shape, block: Shape, dtype: np.dtype
) -> da.Array:
    """A Dask array of what `read` gives for each block. `token` tells it from other arrays."""
    name = f"read-{dask.base.tokenize(token, block)}"
    chunks = da.core.normalize_chunks(block, shape)
    graph = {(name, *index): (partial(read, region),) for index, region in regions(chunks)}
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(shape), dtype))


def _divisor_near(size: int, wanted: int) -> int:
    """A divisor of `size` between half of `wanted` and `wanted`, else `wanted`."""
    fewest = math.ceil(size / wanted)
    return next((size // n for n in range(fewest, 2 * fewest + 1) if size % n == 0), wanted)
