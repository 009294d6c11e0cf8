"""The file behind a lazy object: always the one that was opened, never its successor."""

import io
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import h5py
import numpy as np
from scipy.io import netcdf_file

from ..failures import ReadError, naming
from .chunks import Region, read_into, stored_variable

Identity = tuple[int, int, int]

_sources: "weakref.WeakValueDictionary[tuple[str, Identity], Source]" = (
    weakref.WeakValueDictionary()
)
_sources_lock = threading.Lock()


class Source:
    """One version of a file, known by its inode, size and time of last change.

    It holds no descriptor, so any number can be open, until `keep_readable` announces that the
    file is about to be replaced. From then on the descriptor keeps the old contents alive.
    """

    def __init__(self, path: str, identity: Identity) -> None:
        self.path = path
        self.identity = identity
        self._descriptor: int | None = None
        self._alias: str | None = None  # how other processes of this machine reach that descriptor

    def __reduce__(self) -> tuple[Callable[..., "Source"], tuple[object, ...]]:
        return _source, (self.path, self.identity, self._alias)

    def __dask_tokenize__(self) -> tuple[str, Identity]:
        return self.path, self.identity

    @contextmanager
    def open(self) -> Iterator[io.RawIOBase]:
        """Yield the file for reading, or raise if this version of it is gone."""
        with self._reach() as file:
            try:
                yield file
            finally:
                if _identity(os.fstat(file.fileno())) != self.identity:
                    raise self.gone()

    def read(self, name: PurePosixPath, dtype: np.dtype, region: Region) -> np.ndarray:
        """The raw values in a region of a numeric variable, in any thread or process."""
        values = np.empty([span.stop - span.start for span in region], dtype)
        with naming(Path(self.path)), self.open() as file:
            try:
                if _is_classic(file):
                    with _open_classic(file) as classic:
                        values[...] = classic.variables[name.name][region]
                    return values
                with h5py.File(file, "r") as hdf5:
                    variable = stored_variable(hdf5, name)
                    # Variables along an unlimited dimension may be shorter than it.
                    if np.greater([span.stop for span in region], variable.shape).any():
                        raise OSError("its last records were never written")
                    read_into(values, variable, region)
                return values
            except (KeyError, RuntimeError) as error:
                raise OSError(f"{name.name}: {error}") from error

    def check(self) -> None:
        """Refuse a file that is neither netCDF-4 nor a whole netCDF-3 file."""
        with self.open() as file:
            signature = file.read(8) or b""
            if _is_classic(file):
                # The netCDF library would read the missing end of such a file as zeros.
                try:
                    return _open_classic(file).close()
                except (ValueError, TypeError, IndexError) as error:
                    raise OSError("its data ends early") from error
        if signature[:4] == b"CDF\x05":
            raise ValueError("the file is in the CDF-5 variant. Convert it with `nccopy -k nc4`.")
        if not signature:
            raise ValueError("the file is empty. Copy or save it again.")
        if signature != b"\x89HDF\r\n\x1a\n"[: len(signature)]:
            raise ValueError("this is not a netCDF file. Give it the suffix of its real format.")

    def is_current(self) -> bool:
        """Whether the path still leads to this version."""
        return self._is_at(self.path)

    def gone(self) -> ReadError:
        """The error for a file that is no longer the one that was opened."""
        return ReadError(
            f"{self.path}: the file has been changed or removed since it was opened. Read it "
            "again. On a cluster, it must be on a file system that all workers share."
        )

    def _is_at(self, path: str) -> bool:
        try:
            return _identity(os.stat(path)) == self.identity
        except OSError:
            return False

    def _reach(self) -> io.RawIOBase:
        if self._descriptor is None:
            for path in (self.path, self._alias):
                if path is not None and self._is_at(path):
                    file = io.FileIO(path)
                    if _identity(os.fstat(file.fileno())) == self.identity:
                        return file
                    file.close()
        if self._descriptor is None:
            raise self.gone()
        return _SharedReader(self._descriptor)

    def _hold(self) -> None:
        if self._descriptor is None and self.is_current():
            self._descriptor = os.open(self.path, os.O_RDONLY)
            self._alias = f"/proc/{os.getpid()}/fd/{self._descriptor}"
            weakref.finalize(self, os.close, self._descriptor)


def source_of(path: str | os.PathLike[str]) -> Source:
    """The version of the file that is at `path` now."""
    real = os.path.realpath(os.path.expanduser(path))
    return _source(real, _identity(os.stat(real)), None)


def keep_readable(path: str | os.PathLike[str]) -> None:
    """Let the lazy objects that read `path` outlive its replacement, where the system can."""
    if os.name != "posix":  # elsewhere an open file cannot be replaced
        return
    real = os.path.realpath(os.path.expanduser(path))
    with _sources_lock, suppress(OSError):
        for source in list(_sources.values()):
            if source.path == real:
                source._hold()


def _is_classic(file: io.RawIOBase) -> bool:
    file.seek(0)
    return file.read(4) in (b"CDF\x01", b"CDF\x02")


def _open_classic(file: io.RawIOBase) -> netcdf_file:
    """netCDF-3 is not HDF5. SciPy closes what it is given, so it gets a second reader."""
    file.seek(0)
    shared = isinstance(file, _SharedReader)
    second = _SharedReader(file.fileno()) if shared else io.FileIO(file.fileno(), closefd=False)
    return netcdf_file(io.BufferedReader(second), mmap=True)


def _source(path: str, identity: Identity, alias: str | None) -> Source:
    """The single `Source` of this process for a version of a file."""
    with _sources_lock:
        source = _sources.setdefault((path, identity), Source(path, identity))
        source._alias = source._alias or alias
        return source


def _identity(status: os.stat_result) -> Identity:
    # Not the device, whose number differs between the machines that mount one file system.
    return status.st_ino, status.st_size, status.st_mtime_ns


class _SharedReader(io.RawIOBase):
    """A reader with a position of its own on a descriptor that several threads use."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0

    def fileno(self) -> int:
        return self._descriptor

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = (0, self._position, os.fstat(self._descriptor).st_size)
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        count = os.preadv(self._descriptor, [buffer], self._position)
        self._position += count
        return count
