"""Turning a netCDF file or a Zarr store back into an object, in memory or lazily."""

import math
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from uuid import uuid4

import dask.array as da
import netCDF4
import numpy as np
import xarray as xr

from ...model.errors import listing
from ...model.event_checks import mark_stored
from ...model.events import CHUNK_EVENTS
from ...model.metadata import VERSION, kind_of
from ...model.time_index import MOST_STORED_TIMES, time_coords
from ...runtime.limits import require_memory
from ...runtime.tasks import thread_pool
from ..extras import require_extra
from ..failures import naming
from . import Chunks, Stored
from .attributes import decode_attributes, from_json
from .chunks import Reader, Region, Shape, lazy_array
from .index import GROUP, LONG_DIMS, index_stored_events, stored_grid
from .library import opened, store_of
from .source import source_of
from .variables import Variables, decode_variables, sparse_parts
from .writing import FORMAT, LAYOUT_ATTRIBUTES, ROOT

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_SMALLEST_READ_IN_PARALLEL = 2**20
_BLOCK_BYTES = 2**25
_LARGEST_BLOCK_BYTES = 2**28
_require_room = partial(
    require_memory, work="Loading it", remedy="Open it lazily with chunks='auto'."
)
_open = partial(
    xr.open_dataset,
    cache=False,
    create_default_indexes=False,
    decode_timedelta=xr.coders.CFTimedeltaCoder(decode_via_units=False),  # "seconds" stay numbers
)


class _Storage(NamedTuple):
    """An open file or store."""

    #: As xarray decodes them, with their values still on disk.
    groups: dict[PurePosixPath, xr.Dataset]
    #: The raw values in a region of a variable, also after the file has been closed.
    read: Callable[[PurePosixPath, np.dtype, Region], np.ndarray]
    #: What tells its Dask arrays from those of other files, and of other versions of this one.
    token: object


def load_netcdf(path: str | os.PathLike[str], chunks: Chunks, variable: str | None) -> Stored:
    """The object in a file. See `open_netcdf`."""

    def walk(group: netCDF4.Dataset) -> Iterator[tuple[PurePosixPath, xr.Dataset]]:
        yield PurePosixPath(group.path), _open(store_of(group))
        for child in group.groups.values():
            yield from walk(child)

    source = source_of(path)
    source.check()
    try:
        with _reporting_damage(), opened(Path(source.path), "r") as root:
            return _load(_Storage(dict(walk(root)), source.read, source), chunks, variable)
    finally:
        if not source.is_current():
            raise source.gone()


def load_zarr(path: Path, chunks: Chunks, variable: str | None) -> Stored:
    """The object that xarray's `to_zarr` wrote."""
    zarr, path = require_extra("zarr", "Reading a Zarr store"), path.resolve()

    def walk(group: PurePosixPath) -> Iterator[tuple[PurePosixPath, xr.Dataset]]:
        yield group, _open(path, engine="zarr", group=str(group), consolidated=False)
        for child in sorted(zarr.open_group(path, path=str(group), mode="r").group_keys()):
            yield from walk(group / child)

    def read(name: PurePosixPath, dtype: np.dtype, region: Region) -> np.ndarray:
        with naming(path), _reporting_damage():
            return np.asarray(zarr.open_array(path, path=str(name), mode="r")[region], dtype)

    try:
        groups = dict(walk(ROOT))
    except KeyError as error:  # its arrays have no named dims
        raise ValueError(
            "it is a Zarr store that xarray did not write. Open a sorting with SpikeInterface, "
            "and export NWB to HDF5."
        ) from error
    with _reporting_damage():
        return _load(_Storage(groups, read, uuid4().hex), chunks, variable)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # how netCDF4 and Zarr's codecs report bad values
        raise OSError(str(error)) from error


def _load(storage: _Storage, chunks: Chunks, variable: str | None) -> Stored:
    notes, root = storage.groups.pop(ROOT / GROUP, xr.Dataset()), storage.groups[ROOT]
    version = root.attrs.get("binstat_format", FORMAT)
    if not isinstance(version, int | np.integer) or version > FORMAT:
        raise ValueError(
            f"the file has format {version}, and binstat {VERSION} reads formats up to {FORMAT}. "
            "Upgrade binstat."
        )
    dims = {dim for group in storage.groups.values() for dim in group.dims}
    sizes = None if chunks is None or chunks is False else _sizes_by_dim(chunks, dims)
    holds_sessions = any(kind_of(file) for at, file in storage.groups.items() if at != ROOT)
    if variable is None and ("binstat_node" in root.attrs or holds_sessions):
        return _tree(storage, sizes)
    storage.groups[ROOT], array_name = _choose(root, variable)
    dataset = _read(storage, ROOT, notes, sizes)
    if array_name is None:
        return dataset
    (array,) = dataset.data_vars.values()
    array.name = array_name[0]
    return array


def _tree(storage: _Storage, sizes: Mapping[Hashable, int] | None) -> xr.DataTree:
    if sizes is None:
        _require_room(sum(file.nbytes for file in storage.groups.values()))
    names = {
        group: from_json(file.attrs["binstat_node"]) if "binstat_node" in file.attrs else group.name
        for group, file in storage.groups.items()
    }
    paths = {ROOT: ""}
    for group in list(names)[1:]:
        paths[group] = f"{paths[group.parent]}/{names[group]}"
    nodes = {path or "/": _read(storage, at, xr.Dataset(), sizes) for at, path in paths.items()}
    return xr.DataTree.from_dict(nodes, name=names[ROOT] or None)


def _choose(file: xr.Dataset, variable: str | None) -> tuple[xr.Dataset, tuple[Hashable] | None]:
    """The part of the file that is wanted and, if that is a DataArray, its name in a tuple."""
    names = [name for name in file.data_vars if name not in sparse_parts(dict(file.variables))]
    rasters = [name for name in names if {"unit", "time"} <= set(file[name].dims)]
    if variable is None:
        if "binstat_array" in file.attrs and len(names) == 1:
            return file, (from_json(file.attrs["binstat_array"]),)
        if kind_of(file) or ("binstat_format" in file.attrs and "binstat_array" not in file.attrs):
            return file, None
        # Other results that xarray wrote are known by the version that they record.
        if not rasters and "binstat_version" in file.attrs:
            return file, None
        if not rasters and len(names) == 1 and "binstat_version" in file[names[0]].attrs:
            return file, (names[0],)
    if not rasters:
        found = listing(f"{name}({', '.join(map(str, file[name].dims))})" for name in names)
        raise ValueError(
            f"the file holds no raster with the dims 'unit' and 'time', but {found or 'nothing'}. "
            "To use a variable as one, open the file with xarray and .rename its dims."
            + ("" if variable is None else " Otherwise leave out `variable`.")
        )
    if variable is None and len(rasters) > 1:
        raise ValueError(f"the file holds the rasters {listing(rasters)}. Name one with variable=.")
    if variable is not None and variable not in rasters:
        raise ValueError(f"variable={variable!r} is none of the rasters {listing(rasters)}.")
    name = variable or rasters[0]
    dims = set(file[name].dims)
    others = [n for n in file.variables if n in names or not set(file[n].dims) <= dims]
    shown = None if name == "__xarray_dataarray_variable__" else name
    return file.drop_vars([n for n in others if n != name]), (shown,)


def _read(
    storage: _Storage, group: PurePosixPath, notes: xr.Dataset, sizes: Mapping[Hashable, int] | None
) -> xr.Dataset:
    """The decoded dataset of one group. With `sizes` for its chunks, large variables are lazy."""
    file = storage.groups[group]
    on_disk: Variables = dict(file.variables)
    grid, time_attrs = stored_grid(file, notes, scan=sizes is not None)
    if grid is not None:
        del on_disk["time"]

    lazy = set() if sizes is None else _lazy_names(file)
    _require_room(sum(variable.nbytes for name, variable in on_disk.items() if name not in lazy))
    readers: dict[Hashable, Reader] = {}
    plain = {}
    for name, variable in on_disk.items():
        large = variable.nbytes >= _SMALLEST_READ_IN_PARALLEL
        if name in lazy or (large and variable.dtype.kind in "biufc"):
            raw = np.dtype(np.int8 if variable.dtype == bool else variable.encoding["dtype"])
            raw = variable.dtype if variable.dtype.kind == "c" else raw.newbyteorder("=")
            read, token = partial(storage.read, group / name, raw), (storage.token, group / name)
            blocks = lazy_array(read, token, variable.shape, _block(variable, sizes or {}), raw)
            unpacked = _unpacked(variable, blocks)
            data = unpacked if name in lazy else _loaded(unpacked)
            if data is blocks:
                readers[name] = read
        elif _zero_is_masked(variable):
            data = np.nan_to_num(variable.values, nan=0).astype(variable.encoding["dtype"])
        else:
            data = variable.values
        plain[name] = xr.Variable(variable.dims, data, variable.attrs)

    variables, names = decode_variables(plain)
    coords = {names[name]: variables.pop(names[name]) for name in file.coords if name in names}
    attrs = decode_attributes({k: v for k, v in file.attrs.items() if k not in LAYOUT_ATTRIBUTES})
    dataset = xr.Dataset(variables, coords, attrs)
    if grid is not None:
        dataset = dataset.assign_coords(time_coords(grid)).assign_coords(
            {"epoch": coords["epoch"]} if "epoch" in coords else {}
        )
        dataset.variables["time"].attrs = decode_attributes(time_attrs)
    if levels := from_json(file.attrs.get("binstat_levels", "{}")):
        dataset = dataset.set_index(levels)
    if (kind := kind_of(dataset)) in ("spikes", "transitions"):
        mark_stored(dataset, "spike" if kind == "spikes" else "flip")
        index_stored_events(dataset, readers, notes)
    return dataset


def _loaded(data: da.Array) -> np.ndarray:
    """Unlike `compute`, this needs the array's memory only once."""
    values = np.empty(data.shape, data.dtype)
    # Without a pool, Dask takes the configured one, whose processes would fill their own copies.
    with thread_pool() as pool:
        da.store(data, values, lock=False, scheduler="threads", pool=pool)
    return values


def _lazy_names(file: xr.Dataset) -> set[Hashable]:
    """The variables that grow with the recording or with the pairs of units."""
    sparse = sparse_parts(dict(file.variables))
    return {
        name
        for name, variable in file.variables.items()
        if variable.size
        and variable.dtype.kind in "biufc"
        and name not in {*file.dims, *sparse, "initial_state"}
        and "binstat_sparse" not in variable.attrs
        and (
            variable.ndim > 0
            if name in file.data_vars
            else bool(set(variable.dims) & LONG_DIMS) and variable.size > MOST_STORED_TIMES
        )
    }


def _sizes_by_dim(chunks: Chunks, dims: set[Hashable]) -> dict[Hashable, int]:
    """The chunk sizes that the user asks for, checked."""
    asked = chunks if isinstance(chunks, Mapping) else dict.fromkeys(LONG_DIMS, chunks)
    sizes = {}
    for dim, size in asked.items():
        if asked is chunks and dim not in dims:
            raise ValueError(
                f"chunks names {dim!r}, but the dims are {listing(sorted(map(str, dims)))}."
            )
        if size is True or (isinstance(size, str) and size == "auto"):
            continue
        if not isinstance(size, int | np.integer) or not (size > 0 or size == -1):
            raise ValueError(
                f"chunks must be 'auto', a positive whole number, or a dict of such by dim, "
                f"not {size!r}."
            )
        sizes[dim] = int(size)
    return sizes


def _block(variable: xr.Variable, asked: Mapping[Hashable, int]) -> Shape:
    """Dask chunks: as asked, and otherwise whole stored chunks of all units over some time."""
    sizes = dict(variable.sizes)
    stored = variable.encoding.get("preferred_chunks", {})
    for dim, size in sizes.items():
        wanted = asked.get(dim, CHUNK_EVENTS if dim in ("spike", "flip") else -1)
        sizes[dim] = size if wanted == -1 else min(wanted, size)
    free = [dim for dim in variable.dims if dim not in {*asked, "spike", "flip"}]
    # Whole trials come before whole stretches of time, and units are never parted.
    for dim in sorted(free, key=lambda dim: dim != "trial"):
        if dim != "unit":
            each = variable.dtype.itemsize * math.prod(sizes.values()) // sizes[dim]
            step = stored.get(dim, 1)
            step = step if step * each <= _LARGEST_BLOCK_BYTES else 1
            sizes[dim] = min(sizes[dim], step * max(_BLOCK_BYTES // (step * each), 1))
    return tuple(sizes.values())


def _zero_is_masked(variable: xr.Variable) -> bool:
    """Whether a raster declares 0 missing, which marks silence."""
    raster = {"unit", "time"} <= set(variable.dims) and "scale_factor" not in variable.encoding
    return raster and 0 in np.ravel(variable.encoding.get("_FillValue", [])).tolist()


def _unpacked(variable: xr.Variable, raw: da.Array) -> da.Array:
    """Apply what the CF conventions ask for: scaling, missing values, booleans."""
    if variable.dtype == bool:
        return raw.astype(bool)
    packing = {key: variable.encoding[key] for key in _PACKING if key in variable.encoding}
    if _zero_is_masked(variable) or np.isnan(packing.get("_FillValue", 0)):
        del packing["_FillValue"]
    if not packing:
        return raw
    return xr.decode_cf(xr.Dataset({"raw": (variable.dims, raw, packing)}))["raw"].data
