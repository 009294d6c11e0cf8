"""NumPy's .npy and .npz files, as a tree."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...model.network import network
from ..failures import optional_part
from ..recording import Matrix, Options, Recording
from .npy import PICKLED, load_inert, map_array, read_header
from .tree import Loader, OnDisk, Unreadable, as_node
from .variables import read_variables

_OF_A_NETWORK = ("J", "theta", "tau", "noise", "gain", "width", "units")


def read_numpy(path: Path, options: Options) -> Recording | Matrix | xr.Dataset:
    """The activity or the network in a .npy or .npz file."""
    with path.open("rb") as stream:
        zipped = stream.read(2) == b"PK"
    if not zipped:
        array = map_array(path)
        stored = OnDisk(lambda: as_node(np.array(array)), array.shape, array.nbytes)
        return read_variables({path.stem: stored}, options, first_label=0, only=path.stem)
    try:
        with zipfile.ZipFile(path) as archive:
            return _read_archive(archive, options)
    except (NotImplementedError, RuntimeError) as error:  # an unknown compression, or a password
        raise zipfile.BadZipFile(error) from error


def _read_archive(archive: zipfile.ZipFile, options: Options) -> Recording | Matrix | xr.Dataset:
    tree = {
        member.filename.removesuffix(".npy"): _node(archive, member)
        for member in archive.infolist()
    }
    if {"J", "theta"} <= tree.keys() and "variable" not in options:
        loader = Loader()
        return _network({name: loader.node(tree[name]) for name in _OF_A_NETWORK if name in tree})
    if "type" in tree and isinstance(tree.get("_metadata"), Unreadable):  # as pynapple saves it
        with optional_part("the units' metadata"), archive.open("_metadata.npy") as stream:
            read_header(stream)
            tree["_metadata"] = load_inert(stream)
    return read_variables(tree, options, first_label=0)


def _node(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> OnDisk | Unreadable:
    if not member.filename.endswith(".npy"):
        raise ValueError("it is a zip archive, but not one of NumPy arrays. Unpack it first.")
    with archive.open(member) as stream:
        shape, dtype = read_header(stream)
    if dtype.hasobject:
        return Unreadable(PICKLED)
    n_bytes = math.prod(shape) * max(dtype.itemsize, 1)
    if n_bytes > member.file_size:
        raise EOFError(
            f"{member.filename} declares {n_bytes:,} bytes, and has {member.file_size:,}"
        )
    return OnDisk(partial(_load, archive, member), shape, n_bytes)


def _load(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with archive.open(member) as stream:
        try:
            return as_node(np.lib.format.read_array(stream, allow_pickle=False))
        except ValueError as error:
            raise zipfile.BadZipFile(error) from error


def _network(arrays: dict[str, Any]) -> xr.Dataset:
    if "tau" not in arrays:
        raise ValueError("it holds J and theta but no tau. Add tau in seconds, or use network().")
    try:
        return network(**arrays | {"tau": np.squeeze(arrays["tau"])})
    except TypeError as error:
        raise ValueError(str(error)) from error
