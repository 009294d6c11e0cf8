"""Single arrays in NumPy's .npy format, also pickled ones, without running anything they name.

suite2p, pynapple and SpikeInterface keep properties of units in pickled arrays. A pickle runs code
by naming functions to call. Here every name gives a stand-in that only notes its arguments, and
arrays are then rebuilt from their bytes.
"""

import pickle
import re
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np

from .tree import refuse_depth

PICKLED = (
    "Python objects, which could run code when loaded. If you trust the file, load it with "
    "numpy.load(..., allow_pickle=True) and use from_spike_times"
)


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type that an array declares. The stream is left at its first value."""
    if stream.read(6) != b"\x93NUMPY":
        raise ValueError("it is empty or not a .npy file. Write it with numpy.save.")
    is_first_version = stream.read(2).startswith(b"\x01")
    npy = np.lib.format
    try:
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read(stream)
    except (ValueError, SyntaxError, TypeError) as error:
        raise EOFError(error) from error
    if min(shape, default=0) < 0:
        raise EOFError(f"it declares the shape {shape}")
    return shape, dtype


def map_array(path: Path) -> np.ndarray:
    """The array of a .npy file, mapped into memory."""
    with path.open("rb") as stream:
        if read_header(stream)[1].hasobject:
            raise ValueError(f"it holds {PICKLED}.")
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OverflowError) as error:
        raise EOFError(error) from error


def load_properties(path: Path) -> Any:
    """The array of a .npy file or, if it holds Python objects, the plain values among them."""
    with path.open("rb") as stream:
        if read_header(stream)[1].hasobject:
            return load_inert(stream)
    return np.array(map_array(path))


class _Call:
    """What the pickle wanted to call, with which arguments, and the state it gave the result."""

    name = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        """The items of an unknown kind of mapping are of no use."""


# The Python version, since the one in C allocates whatever a damaged index asks for.
class _InertUnpickler(pickle._Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return type("Call", (_Call,), {"name": name})


def load_inert(stream: IO[bytes]) -> Any:
    """The content of a pickle: lists, dicts, arrays, numbers and text, and None for the rest."""
    try:
        return _rebuilt(_InertUnpickler(BytesIO(stream.read())).load(), {}, 0)
    except Exception as error:  # a damaged pickle fails with any kind of error
        raise EOFError(f"its Python objects cannot be decoded: {error!r}") from error


def _rebuilt(item: Any, done: dict[int, Any], depth: int) -> Any:
    """An item with arrays in place of their stand-ins. What is shared is rebuilt once."""
    if isinstance(item, str | float | int):
        return item
    refuse_depth(depth)
    if id(item) not in done:
        if isinstance(item, dict):
            done[id(item)] = {key: _rebuilt(x, done, depth + 1) for key, x in item.items()}
        elif isinstance(item, list | tuple):
            done[id(item)] = [_rebuilt(x, done, depth + 1) for x in item]
        else:
            done[id(item)] = _array(item, done, depth) if isinstance(item, _Call) else None
    return done[id(item)]


def _array(call: _Call, done: dict[int, Any], depth: int) -> Any:
    if call.name == "scalar":
        (dtype, data), shape, fortran = call.arguments, (), False
    elif call.name == "_reconstruct":
        _, shape, dtype, fortran, data = call.state
    else:
        return None
    if isinstance(data, list):  # an array of objects
        items = _rebuilt(data, done, depth + 1)
        return items if shape else items[0]
    code = dtype.state[1] + dtype.arguments[0]
    if not isinstance(data, bytes) or not re.fullmatch(r"[<>|=][fiubSU]\d+", code):
        return None
    return np.frombuffer(data, code).reshape(shape, order="F" if fortran else "C")[()]
