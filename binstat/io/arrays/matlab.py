"""MATLAB files of every version, as a tree.

SciPy decodes versions 5 to 7, but it trusts a file: deep nesting or a wrong type code ends the
process. So we first walk the tagged elements that MathWorks' "MAT-File Format" describes, which
also lets us load one variable at a time.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...runtime.limits import memory_limit
from ..formats.vendors import read_vendor
from ..recording import Matrix, Options, Recording
from .hdf5 import open_hdf5, require_filters
from .tree import Cells, Loader, OnDisk, Unreadable, refuse_depth
from .variables import read_variables

_OBJECT = Unreadable("a MATLAB object, such as a table or string. Save it as a struct or an array")
_LARGEST_FILLED_IN = 2**28
# What Python needs to hold one cell, beside its content.
_BYTES_A_CELL = 500
_HEADER_BYTES, _TAG_BYTES, _FIRST_BYTES = 128, 8, 4096
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_CELL, _STRUCT, _INSTANCE, _CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 2, 3, 4, 5, 15, 17
_COMPLEX = 0x800
# No deflated stream unpacks to more than this many times its size.
_LARGEST_RATIO = 1100


@dataclass(frozen=True)
class _StoredVariable:
    """Where a variable lies in the file, and what its first bytes say about it."""

    path: Path
    order: str
    span: tuple[int, int]
    compressed: bool
    n_bytes: int
    name: str
    shape: tuple[int, ...]
    matlab_class: int

    @property
    def is_array(self) -> bool:
        """Whether it holds numbers or text, and no further variables."""
        return _CHAR <= self.matlab_class <= _LAST_NUMERIC

    @property
    def is_object(self) -> bool:
        """Whether it is a table, a string, a function or the like."""
        return self.matlab_class > _LAST_NUMERIC

    def as_file(self) -> BytesIO:
        """A file with only this variable, unpacked and checked, which SciPy can safely read."""
        with self.path.open("rb") as stream:
            header = stream.read(_HEADER_BYTES)
            stream.seek(self.span[0])
            data = stream.read(self.span[1] - self.span[0])
        if self.compressed:
            unpacker = zlib.decompressobj()
            data = unpacker.decompress(data[_TAG_BYTES:], self.n_bytes + 1)
        if len(data) != self.n_bytes:
            raise EOFError(f"{self.name} ends early")
        _check_matrix(memoryview(data)[_TAG_BYTES:], self.order, depth=0)
        return BytesIO(header + data)


def read_matlab(path: Path, options: Options) -> Recording | Matrix:
    """The activity in a .mat file."""
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            names = [name for name in file if not name.startswith("#")]
            reader = _Version73()
            tree = {name: reader.node(file[name]) for name in names}
            return read_variables(tree, options, first_label=1)
    tree = _classic_tree(path)
    if "block" in tree and "variable" not in options:
        tree["block"] = Loader().node(tree["block"])
        if _is_neo_block(tree["block"]):
            return read_vendor(path, options, "NeoMatlabIO")
    return read_variables(tree, options, first_label=1)


def _is_neo_block(node: Any) -> bool:
    """Whether Neo wrote this struct, so that each train has a time unit and limits of its own."""
    if not isinstance(node, dict) or not isinstance(node.get("segments"), Cells):
        return False
    return all(isinstance(item, dict) and "spiketrains" in item for item in node["segments"].items)


@contextmanager
def _scipy_damage() -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    try:
        yield
    except (MatReadError, RuntimeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise EOFError(error) from error


def _classic_tree(path: Path) -> dict[str, Any]:
    import scipy.io

    with _scipy_damage(), path.open("rb") as stream:
        if scipy.io.matlab.matfile_version(stream)[0] != 1:  # version 4 has plain matrices only
            # From memory, so that a wrong length in the file allocates nothing.
            loaded = scipy.io.loadmat(BytesIO(path.read_bytes()))
            return {name: _from_scipy(x) for name, x in loaded.items() if not name.startswith("__")}
    return {
        v.name: _OBJECT
        if v.is_object
        else OnDisk(partial(_load, v), v.shape, v.n_bytes, v.is_array)
        for v in _variables_in(path)
    }


def _load(variable: _StoredVariable) -> Any:
    import scipy.io

    alone = variable.as_file()
    with _scipy_damage():
        return _from_scipy(scipy.io.loadmat(alone)[variable.name])


def _from_scipy(value: Any) -> Any:
    if hasattr(value, "toarray"):
        return _dense(value)
    if not isinstance(value, np.ndarray) or type(value).__name__.startswith("Matlab"):
        return _OBJECT
    if value.dtype.names:
        structs = [
            {name: _from_scipy(item[name]) for name in value.dtype.names}
            for item in value.ravel(order="F")
        ]
        return structs[0] if len(structs) == 1 else Cells(structs, value.shape)
    if value.dtype.kind == "O":
        return Cells([_from_scipy(item) for item in value.ravel(order="F")], value.shape)
    if value.dtype.kind == "U":
        return np.char.strip(value) if value.size > 1 else "".join(value.ravel())
    return value


def _dense(matrix: Any) -> Any:
    size = math.prod(matrix.shape)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy would write wherever the indices point
    if np.all(matrix.data == 1):
        if size > memory_limit() / 4:
            return Unreadable("a sparse raster too large to fill in. Save its units and times")
        return OnDisk(matrix.astype(np.uint8).toarray, matrix.shape, size)
    if size > _LARGEST_FILLED_IN:
        return Unreadable("a large sparse matrix with other values than 0 and 1")
    return OnDisk(matrix.toarray, matrix.shape, size * matrix.dtype.itemsize)


class _Version73:
    """Version 7.3 is HDF5. It stores arrays with their dimensions reversed, cells as references."""

    def __init__(self) -> None:
        self._containers: set[Any] = set()

    def node(self, stored: Any) -> Any:
        """The node for an object of the file, of which nothing but attributes is read yet."""
        kind = stored.attrs.get("MATLAB_class", b"")
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        if "MATLAB_object_decode" in stored.attrs or kind == "function_handle":
            return _OBJECT
        if isinstance(stored, h5py.Group) and "MATLAB_sparse" in stored.attrs:
            shape = int(stored.attrs["MATLAB_sparse"]), len(stored["jc"]) - 1
            n_bytes = sum(stored[part].nbytes for part in stored)
            return OnDisk(partial(_sparse, stored, shape), shape, n_bytes)
        if isinstance(stored, h5py.Group):
            return self._container(stored, self._struct, (len(stored),))
        if not isinstance(stored, h5py.Dataset) or stored.shape is None:
            return _OBJECT
        if stored.attrs.get("MATLAB_empty", 0):
            return "" if kind == "char" else np.empty((0, 0))
        if h5py.check_ref_dtype(stored.dtype):
            return self._container(stored, self._cells, stored.shape[::-1])
        return OnDisk(partial(_array, stored, kind), stored.shape[::-1], stored.nbytes)

    def _container(self, stored: Any, read: Any, shape: tuple[int, ...]) -> OnDisk:
        if stored.id in self._containers:
            raise OSError("a cell or struct is contained in itself, or in two others")
        self._containers.add(stored.id)
        n_bytes = _BYTES_A_CELL * math.prod(shape)
        return OnDisk(cache(partial(read, stored)), shape, n_bytes, is_array=False)

    def _cells(self, references: h5py.Dataset) -> Cells:
        file, targets = references.file, np.ravel(references[()])
        if not all(targets):
            raise OSError("a cell refers to nothing")
        return Cells([self.node(file[target]) for target in targets], references.shape[::-1])

    def _struct(self, group: h5py.Group) -> Any:
        """A struct, or an array of them, whose fields are then references without a class."""
        members = {name: group[name] for name in group}
        fields = {name: self.node(member) for name, member in members.items()}
        if not members or not all(map(_is_field_of_array, members.values())):
            return fields
        loader = Loader()
        columns = [loader.node(field) for field in fields.values()]
        rows = zip(*(column.items for column in columns), strict=True)
        return Cells([dict(zip(fields, row, strict=True)) for row in rows], columns[0].shape)


def _is_field_of_array(member: Any) -> bool:
    plain = isinstance(member, h5py.Dataset) and "MATLAB_class" not in member.attrs
    return plain and h5py.check_ref_dtype(member.dtype) is not None


def _array(dataset: h5py.Dataset, kind: str) -> Any:
    require_filters(dataset)
    values = np.asarray(dataset[()]).T
    if kind != "char" or values.dtype.kind != "u":
        return values
    rows = ["".join(map(chr, row.ravel())).strip() for row in np.atleast_2d(values)]
    return rows[0] if len(rows) == 1 else np.array(rows)


def _sparse(group: h5py.Group, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array

    if "data" not in group:
        return _dense(csc_array(shape, dtype=np.uint8))
    rows, starts = (group[name][:].astype(np.int64) for name in ("ir", "jc"))
    with _scipy_damage():
        return _dense(csc_array((group["data"][:], rows, starts), shape))


def _variables_in(path: Path) -> Iterator[_StoredVariable]:
    """The named variables of a file. Only the first bytes of each are read."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
        end = _HEADER_BYTES
        while end < size:
            stream.seek(begin := end)
            head = stream.read(_FIRST_BYTES)
            kind, length = struct.unpack_from(f"{order}II", head)
            end += _TAG_BYTES + length
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head[_TAG_BYTES:], _FIRST_BYTES)
            inner_kind, unpacked = struct.unpack_from(f"{order}II", head)
            if end > size or inner_kind != _MATRIX or unpacked > _LARGEST_RATIO * length:
                raise EOFError(f"the variable at byte {begin:,} is incomplete")
            flags, shape, name = _describe(_elements(memoryview(head)[_TAG_BYTES:], order), order)
            if name:  # MATLAB keeps the contents of objects in a variable without a name
                where = path, order, (begin, end), kind == _COMPRESSED
                yield _StoredVariable(*where, _TAG_BYTES + unpacked, name, shape, flags & 0xFF)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each element. Up to four bytes share the tag with their type."""
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        begin, step = at + _TAG_BYTES, _TAG_BYTES + length + -length % 8
        if kind >> 16:
            kind, length, begin, step = kind & 0xFFFF, kind >> 16, at + 4, _TAG_BYTES
        fits = begin + length <= min(len(data), at + step)
        if not fits or (kind != _MATRIX and kind not in _DATA_TYPES):
            raise EOFError("an element has an impossible type or length")
        yield kind, data[begin : begin + length]
        at += step


def _describe(
    elements: Iterator[tuple[int, memoryview]], order: str
) -> tuple[int, tuple[int, ...], str]:
    """The flags, shape and name with which every matrix begins."""
    try:
        flags, _ = struct.unpack(f"{order}II", next(elements)[1])
        sides = b"" if flags & 0xFF == _OPAQUE else next(elements)[1]
        shape = struct.unpack(f"{order}{len(sides) // 4}I", sides)
        return flags, shape, bytes(next(elements)[1]).decode("latin-1")
    except StopIteration:
        raise EOFError("a variable has no name") from None


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    """Raise unless a matrix has just the elements that its class and shape call for."""
    refuse_depth(depth)
    if not len(data):
        return
    elements = _elements(data, order)
    flags, shape, _ = _describe(elements, order)
    matlab_class, size = flags & 0xFF, math.prod(shape)
    plain, n_children = [], 0
    for kind, content in elements:
        if kind == _MATRIX:
            _check_matrix(content, order, depth + 1)
            n_children += 1
        else:
            plain.append(content)
    if matlab_class == _CELL:
        complete = n_children == size and not plain
    elif matlab_class in (_STRUCT, _INSTANCE):
        complete = len(plain) == matlab_class and size <= len(data)
        if complete:
            (name_length,) = struct.unpack(f"{order}I", plain[-2])
            complete = name_length > 0 and n_children == size * (len(plain[-1]) // name_length)
    elif _CHAR <= matlab_class <= _LAST_NUMERIC:
        n_parts = (3 if matlab_class == _SPARSE else 1) + bool(flags & _COMPLEX)
        sized = matlab_class == _SPARSE or size <= len(data)
        complete = len(plain) == n_parts and not n_children and sized and len(shape) > 1
    else:
        complete = _LAST_NUMERIC < matlab_class <= _OPAQUE and n_children == 1
    if not complete:
        raise EOFError("a variable does not hold what it declares")
