"""The columns of NWB's tables, straight from HDF5."""

from itertools import pairwise

import h5py
import numpy as np

from ...runtime.limits import require_memory
from ..hdf5_files import require_filters


def values(column: h5py.Dataset) -> np.ndarray:
    """A whole column. Text is decoded, and a reference becomes the name of its object."""
    if not isinstance(column, h5py.Dataset) or not column.ndim:
        raise OSError(f"{column.name} is not a column")
    require_filters(column)
    if column.nbytes > 2**28:
        require_memory(column.nbytes, f"its column {column.name}", "The file may be damaged.")
    if "elements" in column.attrs:  # an EnumData holds positions in its list of values
        return values(column.file[column.attrs["elements"]])[column[:]]
    if h5py.check_string_dtype(column.dtype):
        return column.asstr("utf-8", "replace")[:].astype(str)
    if h5py.check_ref_dtype(column.dtype):
        targets = [column.file[reference] if reference else None for reference in column[:]]
        # Finding an object's name searches the file, so each is looked up once.
        names = {t: (t.name or "").rsplit("/")[-1] for t in set(targets) if t is not None}
        return np.array([names.get(target, "") for target in targets])
    return column[:]


def bounds(table: h5py.Group, name: str) -> np.ndarray:
    """Where each row of a ragged column starts, and lastly where the column ends."""
    n_rows, size = len(values(table["id"])), len(table[name])
    index = table.get(f"{name}_index")
    ends = np.arange(n_rows + 1) if index is None else np.r_[0, values(index).astype(np.int64)]
    if len(ends) != n_rows + 1 or np.any(np.diff(ends) < 0) or ends[-1] != size:
        raise ValueError(
            f"the index of {table.name}/{name} does not fit its {n_rows:,} rows and {size:,} "
            "entries. The file is damaged; write it again."
        )
    return ends


def ragged(table: h5py.Group, name: str) -> list[np.ndarray]:
    """The entries of each row of a column."""
    entries = values(table[name])
    return [entries[low:high] for low, high in pairwise(bounds(table, name))]


def column_names(table: h5py.Group) -> list[str]:
    """The columns that a table lists, and has."""
    listed = np.ravel(table.attrs.get("colnames", list(table)))
    names = [name.decode() if isinstance(name, bytes) else str(name) for name in listed]
    return [name for name in names if isinstance(table.get(name), h5py.Dataset)]


def tables_with(group: h5py.Group, *columns: str) -> list[str]:
    """The paths, below a group, of the tables that have all of these columns."""
    names: list[str] = []
    group.visit(names.append)
    present = set(names)
    return [name for name in names if all(f"{name}/{column}" in present for column in columns)]
