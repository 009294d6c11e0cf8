"""One line on the terminal that says what is being done, and how far that has come."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ..runtime.progress import showing


def stage(title: str, cluster: Any = None) -> AbstractContextManager[None]:
    """Show the progress of what follows, if there is a terminal to show it on."""
    if not sys.stderr.isatty():
        return nullcontext()
    return showing(title, None if cluster is None else cluster.tasks)
