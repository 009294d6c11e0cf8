"""Plain HDF5 files, as a tree. Groups are structs, and their attributes are further fields."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..hdf5_files import open_hdf5, require_filters
from ..options import Options
from ..recording import Matrix, Recording
from ..tables.headers import time_unit_named
from .tree import Stored, Unreadable, as_node
from .variables import read_variables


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
            fields[name] = Stored(cache(partial(_fields, member, seen)), (), 0, is_array=False)
        elif isinstance(member, h5py.Dataset) and member.shape is not None:
            fields[name] = Stored(partial(_values, member), member.shape, member.nbytes)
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
