"""Opening HDF5 files, and plain ones as a tree: groups are structs, and attributes are fields."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..extras import require_extra
from ..recording import Matrix, Options, Recording
from ..tables.headers import time_unit_named
from .tree import OnDisk, Unreadable, as_node
from .variables import read_variables


@contextmanager
def open_hdf5(path: Path, **keywords: Any) -> Iterator[h5py.File]:
    """A file to read. The errors by which h5py reports a broken object or link become OSError."""
    try:
        with h5py.File(path, "r", **keywords) as file:
            yield file
    except (KeyError, RuntimeError) as error:
        raise OSError(*error.args) from error


def require_filters(dataset: h5py.Dataset) -> None:
    """Load the plug-ins for Zstandard, Blosc and the like, if the dataset is compressed so."""
    properties = dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        code = properties.get_filter(number)[0]
        if not h5py.h5z.filter_avail(code):
            purpose = f"{dataset.file.filename}: the compression of {dataset.name}"
            require_extra("hdf5plugin", purpose)
        if not h5py.h5z.filter_avail(code):
            raise ValueError(
                f"{dataset.name} is compressed with the HDF5 filter {code}, which hdf5plugin does "
                "not have. Write the file again with gzip."
            )


def read_hdf5(path: Path, options: Options) -> Recording | Matrix:
    """The activity in an HDF5 file that is neither NWB, netCDF nor MATLAB's."""
    with open_hdf5(path) as file:
        members = file.values() if "PYTABLES_FORMAT_VERSION" in file.attrs else []
        if any(member is not None and "pandas_type" in member.attrs for member in members):
            raise ValueError(
                "pandas wrote it. Load it with pandas.read_hdf, and pass its columns to "
                "from_spike_times."
            )
        return read_variables(_fields(file, {file["/"].id}), options, first_label=0)


def _fields(group: h5py.Group, seen: set[Any]) -> dict[str, Any]:
    """A group's members. The `units` that its vectors state become the field `time_unit`."""
    fields = {name: _attribute(group, name) for name in group.attrs}
    time_units = set()
    for name in group:
        leads_outside = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
        member = None if leads_outside else group.get(name)
        if isinstance(member, h5py.Group) and member.id not in seen:
            seen.add(member.id)
            fields[name] = OnDisk(cache(partial(_fields, member, seen)), (), 0, is_array=False)
        elif isinstance(member, h5py.Dataset) and member.shape is not None:
            fields[name] = OnDisk(partial(_values, member), member.shape, member.nbytes)
            stated = (_attribute(member, key) for key in ("units", "unit") if key in member.attrs)
            time_units |= {time_unit_named(str(unit)) for unit in stated if member.ndim}
        else:
            fields[name] = Unreadable("a link, which is not followed. Name what it leads to")
    if len(time_units := time_units - {None}) == 1:
        fields.setdefault("time_unit", time_units.pop())
    return fields


def _attribute(owner: Any, name: str) -> Any:
    """An attribute if it is one number or text. Longer ones would pass for spike trains."""
    value = np.asarray(owner.attrs[name])
    return as_node(value.reshape(())) if value.size == 1 and value.dtype.kind in "fiubSU" else None


def _values(dataset: h5py.Dataset) -> Any:
    require_filters(dataset)
    if h5py.check_string_dtype(dataset.dtype):
        return as_node(np.array(dataset.asstr("utf-8", "replace")[()], str))
    if h5py.check_vlen_dtype(dataset.dtype) is not None and dataset.ndim == 1:
        return {str(unit): train for unit, train in enumerate(dataset[()])}
    return as_node(np.asarray(dataset[()]))
