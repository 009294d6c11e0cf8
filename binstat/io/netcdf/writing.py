"""Laying an object out in a netCDF-4 file."""

import os
import shutil
import unicodedata
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from ...model.errors import listing, warn
from ...model.metadata import kind_of
from ...runtime.tasks import is_lazy
from .attributes import encode_attributes, is_legal_name, to_json
from .index import GROUP, LONG_DIMS, TIME_COLUMNS, described_grid, free_grid, lazy_times
from .library import opened, store_of
from .streaming import Stream, write_streams
from .variables import Variables, encode_variable, is_sparse, stored_names

#: Format 2 adds trees. All else is written as format 1, which earlier versions read too.
FORMAT = 2
LAYOUT_ATTRIBUTES = tuple(
    f"binstat_{name}" for name in ("format", "kind", "array", "levels", "node")
)
ROOT = PurePosixPath("/")
_SMALLEST_COMPRESSED = 2**14


def write(obj: xr.Dataset | xr.DataArray | xr.DataTree, path: Path, shown: str) -> None:
    """Write a new file. Messages call it `shown`.

    xarray writes the small variables and declares the large ones, which are then streamed in.
    """
    tree = isinstance(obj, xr.DataTree)
    parts = dict(_nodes(obj, ROOT)) if isinstance(obj, xr.DataTree) else {ROOT: _as_dataset(obj)}
    parts[ROOT][1]["binstat_format"] = 2 if tree else 1
    unknown: list[str] = []
    groups, streams = {}, []
    for group, (dataset, layout) in parts.items():
        groups[group] = _encoded(dataset, layout, unknown)
        streams += _take_streams(groups[group], group)
    if unknown:
        warn(f"Values of the types {listing(sorted(set(unknown)))} were saved as their text only.")
    # In a tree, xarray would take the index for one more node.
    grid = None if tree else free_grid(parts[ROOT][0])
    if grid is not None:
        groups[ROOT / GROUP] = described_grid(grid)

    reporting = partial(_reporting_failure, path, shown)
    with reporting(), opened(path, "w") as root:
        for group, dataset in groups.items():
            # Unlike to_netcdf, this leaves Dask arrays alone.
            dataset.dump_to_store(store_of(root.createGroup(str(group))))
    with reporting():
        # No lock: processes started meanwhile would inherit it, and nobody knows of this file.
        file = h5py.File(path, "r+", locking=False)
    try:
        in_order = write_streams(file, streams, reporting)
        with reporting():
            if in_order and not tree:
                notes = file[GROUP] if GROUP in file else file.create_group(GROUP, track_order=True)
                notes.attrs["in_order"] = np.bytes_(" ".join(name.name for name in in_order))
            file.close()
    finally:
        with suppress(OSError, RuntimeError):
            file.close()


#: A Dataset with plain indexes, and the attributes that say what it was.
_Part = tuple[xr.Dataset, dict[str, str | int]]


def _nodes(node: xr.DataTree, group: PurePosixPath) -> Iterator[tuple[PurePosixPath, _Part]]:
    """Each node by its group, whole with the coordinates that it inherits."""
    dataset, layout = _as_dataset(node.to_dataset())
    yield group, (dataset, layout | {"binstat_node": to_json(node.name, [])})
    taken = {*dataset.dims, *stored_names(dataset).values()}
    for number, (name, child) in enumerate(node.children.items()):
        usable = is_legal_name(name) and unicodedata.is_normalized("NFC", name)
        usable &= name not in taken and not name.startswith("binstat_")
        yield from _nodes(child, group / (name if usable else f"binstat_node_{number}"))


def _as_dataset(obj: xr.Dataset | xr.DataArray) -> _Part:
    layout: dict[str, str | int] = {}
    if kind := kind_of(obj):
        layout["binstat_kind"] = kind
    if isinstance(obj, xr.DataArray):
        name: Hashable = obj.name
        if name is None or name in obj.coords or name in obj.dims:
            name = "activity" if kind and "activity" not in obj.coords else "binstat_values"
        layout["binstat_array"] = to_json(obj.name, [])
        obj = obj.to_dataset(name=name)
    levels = {
        dim: list(index.index.names)
        for dim, index in obj.xindexes.items()
        if dim in obj.dims and isinstance(getattr(index, "index", None), pd.MultiIndex)
    }
    if levels:
        layout["binstat_levels"] = to_json(levels, [])
        obj = obj.reset_index(list(levels))
    return obj, layout


def _encoded(dataset: xr.Dataset, layout: dict[str, str | int], unknown: list[str]) -> xr.Dataset:
    """The dataset in names, types and attributes that netCDF can hold."""
    given = dict(dataset.variables)
    if (grid := free_grid(dataset)) is not None:
        given["time"] = xr.Variable("time", lazy_times(grid), given["time"].attrs)
    lazy = {name: variable for name, variable in given.items() if is_lazy(variable)}
    if not all(map(_can_stream, lazy.values())):
        # Text cannot be streamed. What may share its tasks is computed with it, and so only once.
        now = {n: v for n, v in lazy.items() if not (_can_stream(v) and LONG_DIMS & set(v.dims))}
        given.update(zip(now, da.compute(*now.values()), strict=True))
    names = stored_names(dataset)
    variables: Variables = {}
    for name, variable in given.items():
        variables |= encode_variable(name, names[name], variable, unknown)
    coords = {names[name]: variables.pop(names[name]) for name in dataset.coords}
    own = {name: value for name, value in dataset.attrs.items() if name not in LAYOUT_ATTRIBUTES}
    attrs = layout | encode_attributes(own, unknown)
    return xr.Dataset(variables, xr.Coordinates(coords, indexes={}), attrs)


def _take_streams(dataset: xr.Dataset, group: PurePosixPath) -> list[Stream]:
    """Take the large and the lazy arrays out, and leave shells that declare them."""
    streams = []
    for name, variable in dataset.variables.items():
        watched = name in TIME_COLUMNS and variable.ndim == 1
        wanted = watched or is_lazy(variable) or variable.nbytes >= _SMALLEST_COMPRESSED
        if wanted and _can_stream(variable):
            streams.append(stream := Stream(group / str(name), variable.data, watched))
            variable.data = da.empty(variable.shape, dtype=stream.codec.dtype, chunks=-1)
            variable.encoding = stream.codec.encoding
    return streams


def _can_stream(variable: xr.Variable) -> bool:
    """Whether the array's bytes are stored as they are in memory."""
    plain = isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biufc"
    data = variable.data
    return plain and variable.size > 0 and not is_sparse(getattr(data, "_meta", data))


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
