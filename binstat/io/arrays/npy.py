"""Single arrays in NumPy's .npy format."""

from pathlib import Path
from typing import IO, Any

import numpy as np

from .inert_pickles import load_inert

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
