"""Calling the netCDF library, which serves one thread and, on Windows, only paths in ASCII."""

import mmap
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

import netCDF4
import xarray as xr

try:  # private, so it may move; it keeps us apart from threads that read through xarray
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as _XARRAY_LOCK
except ImportError:
    _XARRAY_LOCK = threading.Lock()  # type: ignore[assignment]

#: xarray locks only some of its calls.
_LOCK = threading.RLock()
_NEEDS_ASCII = os.name == "nt"


@contextmanager
def opened(path: Path, mode: Literal["r", "w"]) -> Iterator[netCDF4.Dataset]:
    """The root group of a file.

    Where the library would garble the path, it never sees it: it reads the file through a memory
    map, and writes in a temporary folder, from which the file is copied.
    """
    with _LOCK, ExitStack() as stack:
        name, content = path, None
        if _NEEDS_ASCII and not str(path).isascii():
            if mode == "r":
                with path.open("rb") as file:
                    content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                name = Path("mapped.nc")
            else:
                folder = tempfile.TemporaryDirectory(dir=_plainly_named_folder())
                name = Path(stack.enter_context(folder), "new.nc")
        with _XARRAY_LOCK:
            root = netCDF4.Dataset(name, mode, memory=content, auto_complex=True)
        try:
            yield root
        finally:
            with _XARRAY_LOCK:
                root.close()
        if mode == "w" and name != path:
            shutil.copyfile(name, path)


def store_of(group: netCDF4.Dataset) -> xr.backends.NetCDF4DataStore:
    """An open group, in the form that xarray reads and writes."""
    return xr.backends.NetCDF4DataStore(group, lock=_XARRAY_LOCK)


def _plainly_named_folder() -> str:
    # The usual temporary folder lies below the user's name, which may have accents too.
    for folder in (tempfile.gettempdir(), os.getenv("PROGRAMDATA"), os.getenv("PUBLIC")):
        if folder and folder.isascii() and os.access(folder, os.W_OK):
            return folder
    raise ValueError("netCDF needs a temporary folder without accents. Set TEMP to one.")
