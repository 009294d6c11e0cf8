"""The decorator of all kernels, whose cache can be full, damaged or read-only without harm.

Numba raises whatever goes wrong with its cache, and runs damaged machine code unchecked. Here
every such failure is a miss, and the kernel is compiled afresh.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with these options, without the GIL, and with a forgiving cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(nogil=True, **options)(function)
        try:
            compiled.enable_caching()
        except (RuntimeError, OSError):  # no folder can be written
            _report_unsaved()
        with suppress(AttributeError):  # there is no cache, or Numba builds it differently
            compiled._cache._cache_file = _CheckedFiles(compiled._cache._cache_file)
        return compiled

    return decorate


class _CheckedFiles:
    """Numba's files of one function, each with a checksum.

    The sum also covers the signature and the version of the source. A full disk can leave a new
    index beside the machine code of an earlier version, which must not be run.
    """

    def __init__(self, files: Any) -> None:
        self._files, self._version, self.flush = files, files._source_stamp, files.flush

    def save(self, key: object, data: object) -> None:
        try:
            content = self._files._dump(data)
            self._files.save(key, (self._checksum(key, content), content))
        except Exception:
            _report_unsaved()

    def load(self, key: object) -> object:
        try:
            stored = self._files.load(key)
            if stored is not None and stored[0] == self._checksum(key, stored[1]):
                return pickle.loads(stored[1])
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
        return None

    def _checksum(self, key: object, content: bytes) -> bytes:
        return hashlib.sha256(f"{key}{self._version}".encode() + content).digest()


@cache
def _report_unsaved() -> None:
    logging.getLogger("binstat").warning(
        "binstat cannot keep its compiled code, so every run compiles it again. Set "
        "NUMBA_CACHE_DIR to a folder that you can write to and that has room."
    )
