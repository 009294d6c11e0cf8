"""A file's variables as a tree, of which only the parts that matter are loaded.

A dict is a struct or a group, Cells is a cell or struct array, and the leaves are arrays or text.
Any of them may still be a OnDisk, which knows its size but has not been read.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from ...runtime.limits import memory_limit, require_memory

#: No recording nests its cells or structs deeper than this.
DEEPEST = 32
# Longer vectors are raw signals, and are read only by name.
_LONGEST_SEARCHED = 2**28
# Matrices of up to this many entries are not worth leaving on disk.
_SMALL = 2**12
# Beside the spikes, only what may describe their units is of use.
_MOST_UNITS, _MOST_BYTES_BESIDE = 2**17, 2**24
# Times are copied as they are converted and sorted.
_COPIES_OF_TIMES = 4


@dataclass(frozen=True)
class Cells:
    """A cell or struct array. `items` are in MATLAB's order, column by column."""

    items: list[Any]
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Unreadable:
    """A variable that cannot be loaded, and what it is."""

    what: str


@dataclass(frozen=True)
class OnDisk:
    """A node that is still on disk. Unless it `is_array`, it holds further nodes."""

    read: Callable[[], Any]
    shape: tuple[int, ...]
    n_bytes: int
    is_array: bool = True

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_narrow(self) -> bool:
        """Whether it is shaped like spike times, a table of events or a list of positions."""
        return self.size <= 3 * max(self.shape, default=1)


class Loader:
    """Loads nodes, and refuses before their sum would exceed the memory."""

    def __init__(self) -> None:
        self._limit, self._used = memory_limit(), 0

    def node(self, node: Any) -> Any:
        """The node itself; its children may stay on disk."""
        if not isinstance(node, OnDisk):
            return node
        self._used += node.n_bytes * (_COPIES_OF_TIMES if node.is_array and node.is_narrow else 1)
        if self._used > self._limit:
            remedy = "Name the spikes alone with variable=, or save them to a file of their own."
            require_memory(self._used, "loading its variables", remedy)
        return self.node(node.read())  # a sparse matrix is read first, and then filled in

    def for_search(self, node: Any, depth: int = 0) -> Any:
        """A node with all below it that could be spike times. Wide matrices stay on disk."""
        refuse_depth(depth)
        if isinstance(node, OnDisk) and node.is_array:
            small = node.size <= _SMALL
            if not small and not (node.is_narrow and node.size <= _LONGEST_SEARCHED):
                return node
        node = self.node(node)
        if isinstance(node, dict):
            return {name: self.for_search(child, depth + 1) for name, child in node.items()}
        if isinstance(node, Cells):
            return Cells([self.for_search(item, depth + 1) for item in node.items], node.shape)
        return node

    def neighbours(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Those of a struct's fields that are small enough to describe units or the clock."""
        loaded = {}
        for name, node in fields.items():
            if isinstance(node, OnDisk):
                if node.size > _MOST_UNITS or node.n_bytes > _MOST_BYTES_BESIDE:
                    continue
                node = self.node(node)
            if isinstance(node, Cells):
                stored = [item for item in node.items if isinstance(item, OnDisk)]
                nested = not all(item.is_array for item in stored)
                if nested or sum(item.n_bytes for item in stored) > _MOST_BYTES_BESIDE:
                    continue
                node = Cells([self.node(item) for item in node.items], node.shape)
            loaded[name] = node
        return loaded


def refuse_depth(depth: int) -> None:
    """Raise if cells or structs lie within each other more often than any recording needs."""
    if depth > DEEPEST:
        raise ValueError(
            f"its cells or structs are nested more than {DEEPEST} deep. Save the spike trains "
            "in one cell array."
        )


def is_numbers(node: Any) -> TypeGuard[np.ndarray]:
    """Whether a node is an array of real numbers."""
    return isinstance(node, np.ndarray) and node.dtype.kind in "fiub"


def is_vector(array: np.ndarray) -> bool:
    """Whether an array has at most one long side."""
    return array.size in (0, max(array.shape, default=1))


def is_train(node: Any) -> bool:
    """Whether a node is a vector of real numbers."""
    return is_numbers(node) and is_vector(node)


def as_node(array: np.ndarray) -> Any:
    """A NumPy array as a node: records become a struct, and bytes become text."""
    if array.dtype.names:
        return {name: as_node(np.array(array[name])) for name in array.dtype.names}
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    if array.dtype.kind == "U" and array.ndim == 0:
        return str(array)
    return array.astype(array.dtype.newbyteorder("="), copy=False)
