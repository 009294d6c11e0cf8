"""MATLAB files of every version, as a tree of dicts (structs), Cells and arrays."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...runtime.limits import memory_limit
from ..failures import hdf5_damage
from ..formats.vendors import read_vendor
from ..options import Options
from ..recording import Matrix, Recording
from .cells import Cells
from .variables import Unreadable, read_variables

_OBJECT = Unreadable("a MATLAB object, such as a table or string. Save it as a struct or an array")
# Larger arrays are raw signals or waveforms; from version 7.3 they are read only by name.
_LARGEST_MATRIX = 2**28


def read_matlab(path: Path, options: Options) -> Recording | Matrix:
    """The activity in a .mat file."""
    variable = options["variable"]
    if h5py.is_hdf5(path):
        with hdf5_damage(), h5py.File(path, "r") as file:
            names = _wanted([name for name in file if not name.startswith("#")], variable)
            tree = {name: _from_hdf5(file[name], variable is not None) for name in names}
    else:
        tree = _load_classic(path)
        if variable is None and _is_neo_block(tree.get("block")):
            return read_vendor(path, options, "NeoMatlabIO")
    return read_variables(tree, options, first_label=1)


def _is_neo_block(node: Any) -> bool:
    """Whether Neo wrote this struct, so that each train has a time unit and limits of its own."""
    if not isinstance(node, dict) or not isinstance(node.get("segments"), Cells):
        return False
    return all(isinstance(item, dict) and "spiketrains" in item for item in node["segments"].items)


def _wanted(names: list[str], variable: Any) -> list[str]:
    """Only the struct that was named, if one was; its siblings may be large."""
    first = str(variable).split(".")[0].split("{")[0]
    return [first] if first in names and first != variable else names


def _load_classic(path: Path) -> dict[str, Any]:
    import scipy.io

    try:
        with path.open("rb") as stream:
            variables = scipy.io.loadmat(stream)
    except (scipy.io.matlab.MatReadError, IndexError, NotImplementedError, TypeError) as error:
        raise EOFError(error) from error
    return {name: _from_classic(x) for name, x in variables.items() if not name.startswith("__")}


def _from_classic(value: Any) -> Any:
    if hasattr(value, "toarray"):
        return _dense(value)
    if not isinstance(value, np.ndarray) or type(value).__name__.startswith("Matlab"):
        return _OBJECT
    if value.dtype.names:
        structs = [
            {name: _from_classic(item[name]) for name in value.dtype.names}
            for item in value.ravel(order="F")
        ]
        return structs[0] if len(structs) == 1 else Cells(structs, value.shape)
    if value.dtype.kind == "O":
        return Cells([_from_classic(item) for item in value.ravel(order="F")], value.shape)
    if value.dtype.kind == "U":
        return np.char.strip(value) if value.size > 1 else "".join(value.ravel())
    return value


def _dense(matrix: Any) -> Any:
    size = np.prod(matrix.shape, dtype=float)
    if np.all(matrix.data == 1):
        if size > memory_limit() / 4:
            return Unreadable("a sparse raster too large to fill in. Save its units and times")
        return matrix.astype(np.uint8).toarray()
    if size > _LARGEST_MATRIX:
        return Unreadable("a large sparse matrix with other values than 0 and 1")
    return matrix.toarray()


def _from_hdf5(node: Any, named: bool) -> Any:
    """Version 7.3 stores arrays with their dimensions reversed, and cells as references."""
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_object_decode" in node.attrs or kind == "function_handle":
        return _OBJECT
    if isinstance(node, h5py.Group):
        return _sparse(node) if "MATLAB_sparse" in node.attrs else _struct(node, named)
    if node.attrs.get("MATLAB_empty", 0):
        return "" if kind == "char" else np.empty((0, 0))
    if h5py.check_ref_dtype(node.dtype):
        items = [_from_hdf5(node.file[reference], named) for reference in np.ravel(node[()])]
        return Cells(items, node.shape[::-1])
    if node.size > _LARGEST_MATRIX and not named:
        return Unreadable("a very large array, which is read only if named with variable=")
    values = np.asarray(node[()]).T
    if kind == "char":
        rows = ["".join(map(chr, row)).strip() for row in np.atleast_2d(values)]
        return rows[0] if len(rows) == 1 else np.array(rows)
    return values


def _struct(group: h5py.Group, named: bool) -> Any:
    """A struct, or an array of them, whose fields are then references without a class."""
    fields = {name: _from_hdf5(node, named) for name, node in group.items()}
    classless = all("MATLAB_class" not in node.attrs for node in group.values())
    if not fields or not classless or not all(isinstance(f, Cells) for f in fields.values()):
        return fields
    rows = zip(*(field.items for field in fields.values()), strict=True)
    structs = [dict(zip(fields, row, strict=True)) for row in rows]
    return Cells(structs, next(iter(fields.values())).shape)


def _sparse(group: h5py.Group) -> Any:
    from scipy.sparse import csc_array

    starts = group["jc"][:].astype(np.int64)
    shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
    if "data" not in group:
        return np.zeros(shape, np.uint8)
    return _dense(csc_array((group["data"][:], group["ir"][:].astype(np.int64), starts), shape))
