"""What surrounds every command: cores or a cluster, warnings kept, and errors made messages.

On Ctrl-C or a kill, an exception would wait for compiled code and for other threads, and libraries
may swallow it. So the process dies by the signal, which also ends a shell's loop over files.
"""

import os
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import click

from ..io.atomic import discard_unfinished
from ..io.netcdf import save
from ..model.errors import DataWarning, listing
from ..runtime.progress import showing
from .cluster import Cluster, connected
from .printing import print_warnings
from .wording import with_flags

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Session:
    """One run of a command."""

    def __init__(self, context: click.Context) -> None:
        self.cluster: Cluster | None = None
        self.warnings: list[str] = []
        self.written: list[Path] = []
        self._context = context

    def stage(self, title: str) -> AbstractContextManager[None]:
        """A step of the work, with its progress if there is a terminal to show it on."""
        if not sys.stderr.isatty():
            return nullcontext()
        return showing(title, None if self.cluster is None else self.cluster.tasks)

    def call(self, title: str, function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        """Call a function that shows its own progress: here, or else on a worker of the cluster."""
        if self.cluster is None:
            return function(*args, **keywords)
        with self.stage(title):
            job = partial(function, *args, **keywords, progress=False)
            return self.cluster.client.submit(job, pure=False).result()

    def annotated(self, obj: Any) -> Any:
        """`obj` with the command line, and with the warnings so far, one a line."""
        command = shlex.join(self._context.meta["typed"])
        return obj.assign_attrs(command=command, warnings="\n".join(self.warnings))

    def write(self, path: Path, writer: Callable[[Path], Any]) -> None:
        """Let `writer` make the file, which it must do through `replacing`."""
        with _ending_tidily(), self.stage(f"writing {path.name}"):
            try:
                writer(path)
            except OSError as error:
                if error.strerror is None:
                    raise
                # It would name the temporary file, or none.
                raise OSError(f"Could not write {path} ({error.strerror}).") from error
        self.written.append(path)

    def save(self, obj: Any, path: Path) -> None:
        """Write an object as netCDF, annotated."""
        self.write(path, partial(save, self.annotated(obj)))

    def reworded(self, message: object) -> str:
        """A message of the library, as it applies to this command."""
        options = [p for p in self._context.command.params if isinstance(p, click.Option)]
        flags = {str(p.name): p.opts[-1] for p in options}
        values = [*self._context.params.values(), *self._context.params.get("more_files", ())]
        paths = [str(value) for value in values if isinstance(value, Path)]
        return with_flags(str(message), flags, paths)

    def explained(self, error: Exception) -> str:
        """What to tell the user about an error."""
        if isinstance(error, OSError) and error.filename and error.strerror:
            return f"{click.format_filename(error.filename)}: {error.strerror}."
        if isinstance(error, _EXPECTED):
            return self.reworded(error) or "There is not enough memory."
        return (
            f"binstat met a fault of its own ({type(error).__name__}: {error}). "
            "Set BINSTAT_TRACEBACK=1 to see where."
        )

    def keep_warning(self, message: object) -> None:
        """Note a warning, once."""
        text = " ".join(self.reworded(message).splitlines())
        if text not in self.warnings:
            self.warnings.append(text)


@contextmanager
def running(threads: int | None, scheduler: str | None) -> Iterator[Session]:
    """Run a command's body. It ends with the warnings, and the files written or the error."""
    session = Session(click.get_current_context())
    try:
        with _ending_at_once(), _keeping_warnings(session), ExitStack() as stack:
            if threads is not None:
                stack.enter_context(_limited_to(threads))
            if scheduler is not None:
                session.cluster = stack.enter_context(connected(scheduler))
            yield session
    except BrokenPipeError:  # as after `| head`, which click ends quietly
        raise
    except Exception as error:
        _conclude(session, failed=True)
        if os.environ.get("BINSTAT_TRACEBACK"):
            raise
        raise click.ClickException(session.explained(error)) from error
    _conclude(session, failed=False)


def _conclude(session: Session, *, failed: bool) -> None:
    print_warnings(session.warnings, err=failed)
    if session.written:
        names = listing(map(click.format_filename, session.written))
        click.echo(f"\nWrote {names}", err=failed)


@contextmanager
def _keeping_warnings(session: Session) -> Iterator[None]:
    def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, DataWarning):
            session.keep_warning(message)
        else:
            usual(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        usual, warnings.showwarning = warnings.showwarning, show  # type: ignore[assignment]
        yield


@contextmanager
def _limited_to(threads: int) -> Iterator[None]:
    import dask
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with dask.config.set(num_workers=threads), threadpool_limits(threads):
        yield


def _ending_at_once() -> AbstractContextManager[None]:
    """For work that leaves nothing behind."""
    # The first process of a container is spared the signals that it does not handle.
    return _handling(_tidy_and_end if os.getpid() == 1 else signal.SIG_DFL)


def _ending_tidily() -> AbstractContextManager[None]:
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
