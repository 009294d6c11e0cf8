"""A cache of compiled kernels that can be full, damaged or read-only without stopping a run.

Numba raises whatever goes wrong with its cache, and runs damaged machine code unchecked. The
kernels of this package get a cache that compiles afresh instead. Other people's are left alone.
"""

import hashlib
import logging
import pickle
from contextlib import suppress
from functools import cache, wraps
from typing import Any


def protect_caches() -> None:
    """Let ``@njit(cache=True)`` give this package's functions a forgiving cache."""
    try:
        from numba.core.dispatcher import Dispatcher

        usual = Dispatcher.enable_caching
    except (ImportError, AttributeError):  # a Numba that is built differently keeps its own
        return

    @wraps(usual)
    def enable_caching(kernel: Any) -> None:
        if not str(kernel.py_func.__module__).startswith(f"{__package__}."):
            usual(kernel)
            return
        try:
            usual(kernel)
        except (RuntimeError, OSError):  # no folder can be written
            _report_unsaved()
            return
        with suppress(AttributeError):
            kernel._cache = _ForgivingCache(kernel._cache)

    Dispatcher.enable_caching = enable_caching  # type: ignore[method-assign, assignment]


class _ForgivingCache:
    """Numba's cache of one function, for which every failure is a miss."""

    def __init__(self, inner: Any) -> None:
        inner._cache_file = _CheckedFiles(inner._cache_file)
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *args: Any) -> Any:
        try:
            return self._inner.load_overload(*args)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self._inner.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        try:
            self._inner.save_overload(*args)
        except Exception:
            _report_unsaved()


class _CheckedFiles:
    """Numba's files of one function, each with a checksum.

    The sum also covers the signature and the version of the source. A full disk can leave a new
    index beside the machine code of an earlier version, which must not be run.
    """

    def __init__(self, files: Any) -> None:
        self._files, self._version = files, files._source_stamp

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def save(self, key: Any, data: Any) -> None:
        content = self._files._dump(data)
        self._files.save(key, (self._checksum(key, content), content))

    def load(self, key: Any) -> Any:
        stored = self._files.load(key)
        if stored is None or stored[0] != self._checksum(key, stored[1]):
            return None
        return pickle.loads(stored[1])

    def _checksum(self, key: Any, content: bytes) -> bytes:
        return hashlib.sha256(f"{key}{self._version}".encode() + content).digest()


@cache
def _report_unsaved() -> None:
    logging.getLogger("binstat").warning(
        "binstat cannot keep its compiled code, so every run compiles it again. Set "
        "NUMBA_CACHE_DIR to a folder that you can write to and that has room."
    )
