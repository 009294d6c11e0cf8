"""Errors that name the file they are about."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, struct.error, TokenError)


class ReadError(ValueError):
    """A file that cannot be read as asked. The message starts with its name."""


@contextmanager
def hdf5_damage() -> Iterator[None]:
    """Let `naming` know the errors by which h5py reports a broken object or link."""
    try:
        yield
    except (KeyError, RuntimeError) as error:
        raise OSError(*error.args) from error


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the name of `path` before any complaint about its content."""
    try:
        yield
    except (ReadError, PermissionError, FileNotFoundError):
        raise
    except ValueError as error:
        raise ReadError(f"{path}: {error}") from error
    except BlockingIOError as error:
        raise ReadError(
            f"{path}: another program has it open for writing. Close it there, or read a copy."
        ) from error
    except _DAMAGE as error:
        raise ReadError(
            f"{path}: the file is truncated or damaged ({error}). Copy or export it again."
        ) from error
