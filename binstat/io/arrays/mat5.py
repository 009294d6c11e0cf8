"""The variables of a MATLAB file of version 5 to 7, one at a time.

SciPy decodes them, but it trusts a file: deep nesting or a wrong type code ends the process. So we
first walk the tagged elements that MathWorks' "MAT-File Format" describes.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

from .tree import refuse_depth

_HEADER_BYTES, _TAG_BYTES, _FIRST_BYTES = 128, 8, 4096
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 2, 3, 4, 5, 15, 17
_COMPLEX = 0x800
# No deflated stream unpacks to more than this many times its size.
_LARGEST_RATIO = 1100


@dataclass(frozen=True)
class Variable:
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


def variables_in(path: Path) -> Iterator[Variable]:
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
                yield Variable(*where, _TAG_BYTES + unpacked, name, shape, flags & 0xFF)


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
    elif matlab_class in (_STRUCT, _OBJECT):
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
