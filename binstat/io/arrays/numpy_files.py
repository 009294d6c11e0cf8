"""NumPy's .npy and .npz files. Pickled content is never loaded."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...model.network import network
from ..options import Options
from ..recording import Matrix, Recording
from .variables import Unreadable, read_variables

_PICKLED = (
    "Python objects, which could run code when loaded. If you trust the file, load it with "
    "numpy.load(..., allow_pickle=True) and use from_spike_times"
)


def map_array(path: Path) -> np.ndarray:
    """The array of a .npy file, mapped into memory."""
    with path.open("rb") as stream:
        if stream.read(6) != b"\x93NUMPY":
            raise ValueError("it is empty or not a .npy file. Write it with numpy.save.")
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "Python objects" in str(error):
            raise ValueError(f"it holds {_PICKLED}.") from None
        raise EOFError(error) from error


def read_numpy(path: Path, options: Options) -> Recording | Matrix | xr.Dataset:
    """The activity or the network in a .npy or .npz file."""
    with path.open("rb") as stream:
        zipped = stream.read(2) == b"PK"
    if not zipped:
        array = _as_node(np.array(map_array(path)))
        return read_variables({path.stem: array}, options, first_label=0, only=path.stem)
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        arrays = {name: _member(archive, name) for name in archive.files}
    if {"J", "theta"} <= arrays.keys() and "variable" not in options:
        return _network(arrays)
    return read_variables(arrays, options, first_label=0)


def _member(archive: Any, name: str) -> Any:
    try:
        array = archive[name]
    except ValueError as error:
        if "allow_pickle" in str(error):
            return Unreadable(_PICKLED)
        raise zipfile.BadZipFile(error) from error
    if not isinstance(array, np.ndarray):
        raise ValueError("it is a zip archive, but not one of NumPy arrays. Unpack it first.")
    return _as_node(array)


def _as_node(array: np.ndarray) -> Any:
    if array.dtype.names:
        return {name: _as_node(np.array(array[name])) for name in array.dtype.names}
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    if array.dtype.kind == "U" and array.ndim == 0:
        return str(array)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _network(arrays: dict[str, Any]) -> xr.Dataset:
    if "tau" not in arrays:
        raise ValueError("it holds J and theta but no tau. Add tau in seconds, or use network().")
    extra = {name: arrays[name] for name in ("noise", "gain", "width", "units") if name in arrays}
    try:
        return network(arrays["J"], arrays["theta"], tau=np.squeeze(arrays["tau"]), **extra)
    except TypeError as error:
        raise ValueError(str(error)) from error
