"""Laying an object out in a netCDF-4 file."""

import os
import shutil
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import h5py
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ...model.errors import listing, warn
from ...model.metadata import kind_of
from ...runtime.tasks import is_lazy
from .attributes import encode_attributes, to_json
from .chunks import regions
from .events import TIME_COLUMNS
from .streaming import Guard, Stream, in_order, write_streams
from .time import free_grid, lazy_times, write_grid
from .variables import Variables, encode_variable, is_sparse, stored_names

FORMAT = 1
#: What binstat alone needs goes in this group. xarray does not carry groups over into the files
#: that it writes, so nothing here can outlive the values that it describes.
GROUP = "binstat_index"
LAYOUT_ATTRIBUTES = ("binstat_format", "binstat_kind", "binstat_array", "binstat_levels")
#: The netCDF library is not thread-safe, and xarray locks only some of its calls.
LIBRARY_LOCK = threading.RLock()
_SMALLEST_COMPRESSED = 2**14
_BLOCK_BYTES = 2**24


def write(obj: xr.Dataset | xr.DataArray, path: Path, shown: str) -> None:
    """Write a new file. Messages call it `shown`."""
    dataset, attrs = _as_dataset(obj)
    grid = free_grid(dataset)
    lazy = {name for name, variable in dataset.variables.items() if is_lazy(variable)}
    names = stored_names(dataset)
    unknown: list[str] = []
    attrs |= encode_attributes(dataset.attrs, unknown)
    variables: Variables = {}
    for name, variable in dataset.variables.items():
        if name == "time" and grid is not None:
            variable = xr.Variable("time", lazy_times(grid), variable.attrs)
        elif name in lazy and not _can_stream(variable.data):
            variable = variable.compute()
        variables |= encode_variable(name, names[name], variable, unknown)
    if unknown:
        warn(f"Values of the types {listing(sorted(set(unknown)))} were saved as their text only.")

    ordered = {
        name: in_order(variables[name].values)
        for name in TIME_COLUMNS
        if name in variables and not is_lazy(variables[name])
    }
    streams = {
        name: Stream.of(_blocks(variable.data), watch_order=name in TIME_COLUMNS)
        for name, variable in variables.items()
        if _can_stream(variable.data)
        and (is_lazy(variable) or variable.nbytes >= _SMALLEST_COMPRESSED)
    }
    reporting = partial(_reporting_failure, path, shown)
    with LIBRARY_LOCK, reporting():
        _declare(path, variables, [names[name] for name in dataset.coords], attrs, streams)
    if streams:
        scheduled = {names[n]: streams.pop(names[n]) for n in lazy if names[n] in streams}
        with _opened_for_chunks(path, reporting) as file:
            ordered |= write_streams(file, streams, reporting, local=True)
            ordered |= write_streams(file, scheduled, reporting, local=False)
    if grid is not None or any(ordered.values()):
        with LIBRARY_LOCK, NETCDF4_PYTHON_LOCK, reporting(), netCDF4.Dataset(path, "a") as file:
            group = file.createGroup(GROUP)
            if grid is not None:
                write_grid(group, grid)
            if any(ordered.values()):
                group.in_order = " ".join(name for name in ordered if ordered[name])


def _as_dataset(obj: xr.Dataset | xr.DataArray) -> tuple[xr.Dataset, dict[str, Any]]:
    """A Dataset with plain indexes, and the global attributes that say what it was."""
    attrs: dict[str, Any] = {"binstat_format": FORMAT}
    if kind := kind_of(obj):
        attrs["binstat_kind"] = kind
    if isinstance(obj, xr.DataArray):
        name: Hashable = obj.name
        if name is None or name in obj.coords or name in obj.dims:
            name = "activity" if kind and "activity" not in obj.coords else "binstat_values"
        attrs["binstat_array"] = to_json(obj.name, [])
        obj = obj.to_dataset(name=name)
    levels = {
        dim: list(index.index.names)
        for dim, index in obj.xindexes.items()
        if dim in obj.dims and isinstance(getattr(index, "index", None), pd.MultiIndex)
    }
    if levels:
        attrs["binstat_levels"] = to_json(levels, [])
        obj = obj.reset_index(list(levels))
    own = {name: value for name, value in obj.attrs.items() if name not in LAYOUT_ATTRIBUTES}
    return obj.drop_attrs(deep=False).assign_attrs(own), attrs


def _can_stream(data: Any) -> bool:
    """Whether the array's bytes are stored as they are in memory."""
    plain = isinstance(data.dtype, np.dtype) and data.dtype.kind in "biufc"
    return plain and data.size > 0 and not is_sparse(getattr(data, "_meta", data))


def _blocks(data: Any) -> da.Array:
    if is_lazy(data):
        return data
    longest = int(np.argmax(data.shape))
    chunks = list(data.shape)
    chunks[longest] = max(_BLOCK_BYTES * data.shape[longest] // data.nbytes, 1024)
    # from_array would copy the whole.
    name = f"array-{id(data)}"
    sizes = da.core.normalize_chunks(tuple(chunks), data.shape)
    graph = {(name, *index): data[region] for index, region in regions(sizes)}
    return da.Array(graph, name, sizes, data.dtype)


def _declare(
    path: Path,
    variables: Variables,
    coord_names: list[str],
    attrs: dict[str, Any],
    streams: dict[str, Stream],
) -> None:
    """Let xarray write the small variables, and declare the streamed ones."""
    variables = dict(variables)
    for name, stream in streams.items():
        shell = da.empty(stream.array.shape, dtype=stream.codec.dtype, chunks=-1)
        old = variables[name]
        variables[name] = xr.Variable(old.dims, shell, old.attrs, stream.encoding)
    coords = xr.Coordinates({name: variables.pop(name) for name in coord_names}, indexes={})
    # With the usual lock for writing, xarray would turn to a cluster's scheduler.
    store = xr.backends.NetCDF4DataStore.open(
        str(path), mode="w", lock=NETCDF4_PYTHON_LOCK, auto_complex=True
    )
    try:
        # Unlike to_netcdf, this leaves Dask arrays alone.
        xr.Dataset(variables, coords, attrs).dump_to_store(store)
    finally:
        store.close()


@contextmanager
def _opened_for_chunks(path: Path, reporting: Guard) -> Iterator[h5py.File]:
    with reporting():
        # No lock: processes started meanwhile would inherit it, and nobody knows of this file.
        file = h5py.File(path, "r+", locking=False)
    try:
        yield file
    except BaseException:
        with suppress(OSError, RuntimeError):
            file.close()
        raise
    with reporting():
        file.close()


@contextmanager
def _reporting_failure(path: Path, shown: str) -> Iterator[None]:
    """The libraries report a full disk as an 'HDF error' in a file that the user never named."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else str(error).splitlines()[0]
        raise OSError(
            f"Could not write {shown} ({cause}). Is the disk or your quota full? The disk has "
            f"{shutil.disk_usage(path.parent).free / 1e6:,.0f} MB free."
        ) from error
