"""The package's warning, and the wording that messages share."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

#: A warning points past the lines of these packages.
_LIBRARIES = ("binstat", "xarray", "dask", "contextlib")
#: While this holds a list, warnings go there, and whoever set it gives them.
collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_NOTED: ContextVar[list[str]] = ContextVar("warnings")


class DataWarning(UserWarning):
    """Data was left out, or looks doubtful. The message says which and how much."""

    __module__ = "binstat"


def warn(message: str) -> None:
    """Give a DataWarning that points at the caller's line, or reaches the client of a cluster."""
    _NOTED.get([]).append(message)
    if (messages := collected.get()) is not None:
        messages.append(message)
        return
    cluster = sys.modules.get("distributed")
    if cluster is not None:
        try:
            cluster.get_worker()
        except ValueError:
            pass
        else:
            cluster.warn(message, DataWarning)
            return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


@contextmanager
def noting_warnings() -> Iterator[None]:
    """Keep what this thread warns of for `warnings_so_far`. It is shown all the same."""
    token = _NOTED.set([])
    try:
        yield
    finally:
        _NOTED.reset(token)


def warnings_so_far() -> list[str]:
    """The messages since `noting_warnings` began."""
    return list(_NOTED.get([]))


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join labels for a message, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    """'1 spike', '1,200 spikes'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
