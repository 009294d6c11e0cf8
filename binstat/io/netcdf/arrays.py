"""Reading the large variables of a netCDF file, a region at a time, in any thread or process."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import dask.base
import h5py
import numpy as np

from ..failures import naming
from .chunks import Codec, Region, Shape, regions
from .source import Source, reopened
from .streaming import stored_variable

_SHUFFLE, _DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE


@dataclass(frozen=True)
class StoredArray:
    """The raw values of a numeric variable. `classic` is netCDF-3, which is not HDF5."""

    source: Source
    name: str
    shape: Shape
    dtype: np.dtype
    classic: bool

    def read(self, region: Region) -> np.ndarray:
        """The values in a region, given as slices with a start and a stop."""
        values = np.empty([span.stop - span.start for span in region], self.dtype)
        with self._opened() as variable:
            _read_into(values, variable, region)
        return values

    def take(self, positions: list[int]) -> np.ndarray:
        """Single values of a vector."""
        values = np.empty(len(positions), self.dtype)
        with self._opened() as variable:
            for at, position in enumerate(positions):
                _read_into(values[at : at + 1], variable, (slice(position, position + 1),))
        return values

    def to_dask(self, chunks: tuple[Shape, ...]) -> da.Array:
        """A Dask array whose every task opens the file for itself."""
        name = f"read-{dask.base.tokenize(self.source, self.name, chunks)}"
        graph = {(name, *index): (partial(self.read, region),) for index, region in regions(chunks)}
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), self.dtype))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with naming(Path(self.source.path)), self.source.open() as file:
            try:
                if self.classic:
                    with _open_classic(file) as classic:
                        # A proxy, as SciPy cannot unmap the file while its arrays are referred to.
                        yield weakref.proxy(classic.variables[self.name])
                else:
                    with h5py.File(file, "r") as hdf5:
                        yield stored_variable(hdf5, self.name)
            except (KeyError, RuntimeError) as error:
                raise OSError(f"{self.name}: {error}") from error


def file_is_classic(source: Source) -> bool:
    """Whether a file is netCDF-3 rather than netCDF-4. Anything else is refused."""
    with source.open() as file:
        signature = file.read(8) or b""
        if signature[:4] in (b"CDF\x01", b"CDF\x02"):
            # The netCDF library would read the missing end of such a file as zeros.
            try:
                _open_classic(file).close()
            except (ValueError, TypeError, IndexError) as error:
                raise OSError("its data ends early") from error
            return True
    if signature[:4] == b"CDF\x05":
        raise ValueError("the file is in the CDF-5 variant. Convert it with `nccopy -k nc4`.")
    if not signature:
        raise ValueError("the file is empty. Copy or save it again.")
    if signature != b"\x89HDF\r\n\x1a\n"[: len(signature)]:
        raise ValueError("this is not a netCDF file. Give it the suffix of its real format.")
    return False


def _open_classic(file: Any) -> Any:
    from scipy.io import netcdf_file

    # SciPy closes the file that it is given, so it gets one of its own.
    return netcdf_file(reopened(file), mmap=True)


def _read_into(values: np.ndarray, variable: Any, region: Region) -> None:
    # Variables along an unlimited dimension may be shorter than it.
    if any(span.stop > size for span, size in zip(region, variable.shape, strict=True)):
        raise OSError("its last records were never written")
    codec = _codec(variable) if isinstance(variable, h5py.Dataset) else None
    if codec is None:
        values[...] = variable[region]
        return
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


def _codec(variable: h5py.Dataset) -> Codec | None:
    """The codec of a deflated variable; None for other filters, which HDF5 must undo."""
    properties = variable.id.get_create_plist()
    filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
    if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
        return None
    return Codec(variable.chunks, variable.dtype, shuffle=_SHUFFLE in filters)
