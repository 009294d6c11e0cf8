"""The file behind a lazy object: always the one that was opened, never its successor."""

import io
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..failures import ReadError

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

    def __reduce__(self) -> tuple[Any, ...]:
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


def reopened(file: io.RawIOBase) -> io.BufferedReader:
    """A second reader of an open file, from its start, whose closing leaves the first open."""
    if isinstance(file, _SharedReader):
        return io.BufferedReader(_SharedReader(file.fileno()))
    file.seek(0)
    return io.BufferedReader(io.FileIO(file.fileno(), closefd=False))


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

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._descriptor, [buffer], self._position)
        self._position += count
        return count
