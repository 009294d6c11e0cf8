"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_unfinished: set[Path] = set()


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Return the file that writing to `path` would replace, or say why it cannot be written.

    Symbolic links are followed, so that a link stays a link.
    """
    name = os.fspath(path)
    if not name:
        raise ValueError("The name of the file to write is empty. Give a file name.")
    target = Path(os.path.realpath(os.path.expanduser(name)))
    if target.is_dir() or name.endswith(("/", os.sep)):
        raise IsADirectoryError(f"Cannot write {name}: it is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {name}: it is a device or a pipe. Give an ordinary file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {name}: there is no folder {target.parent}. Create it first."
        )
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(f"Cannot write {name}: the folder {target.parent} is read-only.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"Cannot write {name}: the file exists and is read-only.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block ends well.

    The temporary file lies beside `path` and has its suffix. After an exception it is removed,
    and an earlier file at `path` is as it was. The new file keeps the earlier one's permissions.
    """
    target = check_writable(path)
    # File systems allow 255 bytes a name, and a character takes up to four.
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}-{target.name[-50:]}")
    _unfinished.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


def discard_unfinished() -> None:
    """Remove every temporary file, for a process that is about to end without unwinding."""
    for temporary in list(_unfinished):
        with suppress(OSError):
            temporary.unlink()
