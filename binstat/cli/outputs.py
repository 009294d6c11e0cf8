"""Checking, before any work, that the outputs can be written and would destroy no data."""

from collections.abc import Mapping
from pathlib import Path

import click

from ..io.atomic import check_writable

#: The forms of output, and how such a file begins.
Form = tuple[str, tuple[bytes, ...]]
HTML: Form = ("HTML", (b"<!doctype html",))
TABLE: Form = ("a text table", (b"source", b"file,source", b"file\tsource"))
NETCDF: Form = ("netCDF", (b"\x89hdf",))
_WRITES = {
    "--report": HTML,
    "--edges": TABLE,
}
_SUFFIXES = {
    **dict.fromkeys((".nc", ".nc4"), "netCDF"),
    **dict.fromkeys((".html", ".htm"), "HTML"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "a text table"),
    **dict.fromkeys((".nwb", ".mat", ".npy", ".npz", ".xlsx", ".pdf", ".png"), "other"),
}


def check_outputs(
    outputs: Mapping[str, Path | None], *sources: Path | None, main: Form = NETCDF
) -> None:
    """Raise unless every path, given by its flag, can be written without harm to the `sources`.

    Whatever another argument or option of the command names is a source too. `main` is what -o
    writes.
    """
    context = click.get_current_context()
    for param in context.command.params:
        value = context.params.get(str(param.name))
        may_name_a_file = isinstance(param.type, click.Path) or param.metavar == "TABLE"
        if value and may_name_a_file and outputs.keys().isdisjoint(param.opts):
            sources += tuple(map(Path, value if isinstance(value, tuple) else [value]))
    flags: dict[Path, str] = {}
    for flag, path in outputs.items():
        if path is None:
            continue
        target = check_writable(path)
        form, start = _WRITES.get(flag, main)
        if flags.setdefault(target, flag) != flag:
            raise ValueError(
                f"{flags[target]} and {flag} both name {path}. Give each its own file."
            )
        for source in filter(None, sources if target.exists() else ()):
            _spare_input(source.expanduser(), target, f"{flag} {path}", start)
        if _SUFFIXES.get(path.suffix.lower(), form) != form:
            suffix = next(suffix for suffix in _SUFFIXES if _SUFFIXES[suffix] == form)
            raise ValueError(f"{flag} writes {form}, so {path} would mislead. End it in {suffix}.")


def _spare_input(source: Path, target: Path, shown: str, own_start: tuple[bytes, ...]) -> None:
    """Recordings may span the files of a folder, so there only earlier results are replaced."""
    if not source.exists():
        return
    if target.samefile(source):
        raise ValueError(f"{shown} would overwrite the input. Give another name.")
    source = source.resolve()
    if source in target.parents or target.parent == source.parent:
        with target.open("rb") as file:
            start = file.read(32).removeprefix(b"\xef\xbb\xbf").lstrip().lower()
        if start and not start.startswith(own_start) and _in_recording(source, target):
            raise ValueError(
                f"{shown} would overwrite a file that may belong to the input. Give another name, "
                "or remove the file."
            )


def _in_recording(source: Path, target: Path) -> bool:
    from ..io.detection import detect

    if source.is_dir():
        return source in target.parents
    try:
        return detect(source)[0] not in ("table", "netcdf", "nwb", "matlab", "numpy", "hdf5")
    except (ValueError, OSError):  # reading will say what is wrong
        return False
