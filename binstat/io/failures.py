"""Errors that name the file they are about."""

import json
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

from pandas.errors import ParserError

from ..model.errors import warn

_DAMAGE = (
    OSError,
    EOFError,
    zipfile.BadZipFile,
    json.JSONDecodeError,
    ParserError,
    zlib.error,
    struct.error,
    TokenError,
)


class ReadError(ValueError):
    """A file that cannot be read as asked. The message starts with its name."""


@contextmanager
def optional_part(what: str) -> Iterator[None]:
    """Go on with a warning if `what`, without which the spikes are still right, cannot be read."""
    try:
        yield
    except (ValueError, LookupError, TypeError, ImportError, *_DAMAGE) as error:
        warn(f"Left out {what}, which could not be read: {error}")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the name of `path` before any complaint about its content."""
    try:
        yield
    except (ReadError, PermissionError, FileNotFoundError):
        raise
    except BlockingIOError as error:
        raise ReadError(
            f"{path}: another program has it open for writing. Close it there, or read a copy."
        ) from error
    except _DAMAGE as error:
        raise ReadError(
            f"{path}: the file is truncated or damaged ({error}). Copy or export it again."
        ) from error
    except ValueError as error:
        raise ReadError(f"{path}: {error}") from error
