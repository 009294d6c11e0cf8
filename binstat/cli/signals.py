"""Ending at once on Ctrl-C or a kill, and leaving no partial file.

An exception would wait for compiled code and for other threads, and libraries may swallow it. So
the process dies by the signal, which also ends a shell's loop over files.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from ..io.atomic import discard_unfinished

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def ending_at_once() -> AbstractContextManager[None]:
    """For work that leaves nothing behind."""
    # The first process of a container is spared the signals that it does not handle.
    return _handling(_tidy_and_end if os.getpid() == 1 else signal.SIG_DFL)


def ending_tidily() -> AbstractContextManager[None]:
    """For writing files."""
    return _handling(_tidy_and_end)


def _tidy_and_end(number: int, frame: Any) -> None:
    discard_unfinished()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)


@contextmanager
def _handling(handler: Any) -> Iterator[None]:
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            # What nohup or a shell's & has us ignore stays ignored.
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                earlier[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous)
