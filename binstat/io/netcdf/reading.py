"""Turning a netCDF file back into an object, in memory or lazily."""

import math
import os
from collections.abc import Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ...model.errors import listing
from ...model.event_checks import mark_stored
from ...model.events import CHUNK_EVENTS
from ...model.metadata import VERSION, kind_of
from ...model.time_index import MOST_STORED_TIMES, time_coords
from ...runtime.limits import require_memory
from ...runtime.tasks import threads
from .arrays import StoredArray, file_is_classic
from .attributes import decode_attributes, from_json
from .chunks import Shape
from .events import index_stored_events
from .source import Source, source_of
from .time import scanned_grid, stored_grid
from .variables import Variables, decode_variables, sparse_parts
from .writing import FORMAT, GROUP, LAYOUT_ATTRIBUTES, LIBRARY_LOCK

_LONG_DIMS = ("spike", "flip", "time")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_SMALLEST_READ_IN_PARALLEL = 2**20
_BLOCK_BYTES = 2**25
_LARGEST_BLOCK_BYTES = 2**28


def load(
    path: str | os.PathLike[str], chunks: Any, variable: str | None
) -> xr.Dataset | xr.DataArray:
    """The object in a file. See `open_netcdf`."""
    source = source_of(path)
    classic = file_is_classic(source)
    try:
        with LIBRARY_LOCK, _open(source) as file:
            _check_format(file.attrs)
            notes = xr.Dataset() if classic else _read_notes(source)
            file, array_name = _choose(file, variable)
            dataset, stored = _read(file, notes, source, classic, chunks)
            layout = file.attrs
    except RuntimeError as error:  # how netCDF4 reports bad values
        raise OSError(str(error)) from error
    finally:
        if not source.is_current():
            raise source.gone()
    if levels := from_json(layout.get("binstat_levels", "{}")):
        dataset = dataset.set_index(levels)
    if array_name is not None:
        (array,) = dataset.data_vars.values()
        return array.rename(array_name[0]) if array_name[0] is not None else _unnamed(array)
    if (kind := kind_of(dataset)) in ("spikes", "transitions"):
        mark_stored(dataset, "spike" if kind == "spikes" else "flip")
        if chunks is not None:
            index_stored_events(dataset, stored, notes.attrs.get("in_order", "").split())
    return dataset


def _unnamed(array: xr.DataArray) -> xr.DataArray:
    array.name = None
    return array


def _open(source: Source, group: str | None = None) -> xr.Dataset:
    return xr.open_dataset(
        source.path,
        engine="netcdf4",
        group=group,
        auto_complex=True,
        cache=False,
        create_default_indexes=False,
        # Numbers in "seconds" stay numbers.
        decode_timedelta=xr.coders.CFTimedeltaCoder(decode_via_units=False),
    )


def _read_notes(source: Source) -> xr.Dataset:
    try:
        with _open(source, GROUP) as notes:
            return notes.load()
    except OSError:  # there is no such group
        return xr.Dataset()


def _check_format(attrs: Mapping[Any, Any]) -> None:
    version = attrs.get("binstat_format", FORMAT)
    if not isinstance(version, int | np.integer) or version > FORMAT:
        raise ValueError(
            f"the file has format {version}, and binstat {VERSION} reads formats up to {FORMAT}. "
            "Upgrade binstat."
        )


def _choose(file: xr.Dataset, variable: str | None) -> tuple[xr.Dataset, tuple[Hashable] | None]:
    """The part of the file that is wanted and, if that is a DataArray, its name in a tuple."""
    names = [name for name in file.data_vars if name not in sparse_parts(dict(file.variables))]
    rasters = [name for name in names if {"unit", "time"} <= set(file[name].dims)]
    if variable is None:
        if "binstat_array" in file.attrs and len(names) == 1:
            return file, (from_json(file.attrs["binstat_array"]),)
        if kind_of(file) or ("binstat_format" in file.attrs and "binstat_array" not in file.attrs):
            return file, None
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
    file: xr.Dataset, notes: xr.Dataset, source: Source, classic: bool, chunks: Any
) -> tuple[xr.Dataset, dict[str, StoredArray]]:
    """The decoded dataset, and the stored arrays behind those of its variables that are lazy."""
    on_disk: Variables = dict(file.variables)
    grid = None
    if "time" in on_disk and on_disk["time"].dims == ("time",):
        time = on_disk["time"]
        grid, time_attrs = stored_grid(notes, time), time.attrs
        if grid is None and chunks is not None and time.size > MOST_STORED_TIMES:
            grid, time_attrs = scanned_grid(time, on_disk.get("epoch"))
        if grid is not None:
            del on_disk["time"]

    lazy = set() if chunks is None else _lazy_names(file) & set(on_disk)
    sizes = {} if chunks is None else _sizes_by_dim(chunks, file)
    require_memory(
        sum(variable.nbytes for name, variable in on_disk.items() if name not in lazy),
        "Loading it",
        "Open it lazily with chunks='auto'.",
    )
    stored, plain = {}, {}
    for name, variable in on_disk.items():
        large = variable.nbytes >= _SMALLEST_READ_IN_PARALLEL
        if name in lazy or (large and variable.dtype.kind in "biufc"):
            raw = np.dtype(np.int8 if variable.dtype == bool else variable.encoding["dtype"])
            raw = variable.dtype if variable.dtype.kind == "c" else raw.newbyteorder("=")
            array = StoredArray(source, name, variable.shape, raw, classic)
            blocks = array.to_dask(_block_sizes(variable, sizes))
            data: Any = _unpacked(variable, blocks)
            if name not in lazy:
                data = _loaded(data)
            elif data is blocks:
                stored[name] = array
        else:
            data = variable.values if 0 not in _masked(variable) else _zero_restored(variable)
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
    return dataset, stored


def _loaded(data: da.Array) -> np.ndarray:
    """Unlike `compute`, this needs the array's memory only once."""
    values = np.empty(data.shape, data.dtype)
    # Without a pool, Dask takes the configured one, whose processes would fill their own copies.
    with ThreadPoolExecutor(threads()) as pool:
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
            else bool(set(variable.dims) & set(_LONG_DIMS)) and variable.size > MOST_STORED_TIMES
        )
    }


def _sizes_by_dim(chunks: Any, file: xr.Dataset) -> dict[Hashable, int]:
    """The chunk sizes that the user asks for, checked."""
    if not isinstance(chunks, Mapping):
        chunks = {dim: chunks for dim in _LONG_DIMS if dim in file.dims} or {None: chunks}
    sizes = {}
    for dim, size in chunks.items():
        if dim is not None and dim not in file.dims:
            raise ValueError(f"chunks names {dim!r}, but the dims are {listing(file.dims)}.")
        if size is True or (isinstance(size, str) and size == "auto"):
            continue
        if not isinstance(size, int | np.integer) or not (size > 0 or size == -1):
            raise ValueError(
                f"chunks must be 'auto', a positive whole number, or a dict of such by dim, "
                f"not {size!r}."
            )
        sizes[dim] = int(size)
    return sizes


def _block_sizes(variable: xr.Variable, asked: Mapping[Hashable, int]) -> tuple[Shape, ...]:
    """Dask chunks: as asked, and otherwise whole stored chunks of all units over some time."""
    sizes = dict(variable.sizes)
    stored = dict(zip(sizes, variable.encoding.get("chunksizes") or (), strict=False))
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
    return da.core.normalize_chunks(tuple(sizes.values()), variable.shape)


def _masked(variable: xr.Variable) -> list[Any]:
    """The raw values that a raster's attributes declare missing."""
    if not {"unit", "time"} <= set(variable.dims) or "scale_factor" in variable.encoding:
        return []
    return np.ravel(variable.encoding.get("_FillValue", [])).tolist()


def _zero_restored(variable: xr.Variable) -> np.ndarray:
    return np.nan_to_num(variable.values, nan=0).astype(variable.encoding["dtype"])


def _unpacked(variable: xr.Variable, raw: da.Array) -> da.Array:
    """Apply what the CF conventions ask for: scaling, missing values, booleans."""
    if variable.dtype == bool:
        return raw.astype(bool)
    packing = {key: variable.encoding[key] for key in _PACKING if key in variable.encoding}
    # In a raster, a fill value of 0 marks silence.
    if 0 in _masked(variable) or np.isnan(packing.get("_FillValue", 0)):
        del packing["_FillValue"]
    if not packing:
        return raw
    return xr.decode_cf(xr.Dataset({"raw": (variable.dims, raw, packing)}))["raw"].data
