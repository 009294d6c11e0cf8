"""``binstat infer`` with several inputs: a result for each, and one table for all."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

import binstat as bs

from ..model.errors import listing
from .outputs import check_outputs
from .printing import print_warnings, say
from .session import Session

Analysis = Callable[[Path, Path, Path | None], xr.Dataset]


def run_batch(
    session: Session,
    files: list[Path],
    analyse: Analysis,
    output: Path,
    report: Path | None,
    edges: Path | None,
) -> None:
    """Call ``analyse(file, result, page)`` for each file. One that fails does not stop the rest."""
    names = _distinct_names(files)
    results = _paths(output, names, ".nc")
    pages = [None] * len(files) if report is None else _paths(report, names, ".html")
    for result, page in zip(results, pages, strict=True):
        check_outputs({"-o": result, "--report": page, "--edges": edges}, *files)

    tables, failed = [], []
    for file, result, page in zip(files, results, pages, strict=True):
        try:
            table = bs.edges(analyse(file, result, page))
        except Exception as error:
            if isinstance(error, BrokenPipeError) or os.environ.get("BINSTAT_TRACEBACK"):
                raise
            failed.append(file)
            say(f"Skipped {file}. {session.explained(error)}", err=True)
            # Only its report may have failed.
            table = bs.edges(bs.read(result)) if result in session.written else None  # type: ignore[arg-type]
        if table is not None:
            table.insert(0, "file", str(file))
            tables.append(table)
        print_warnings(session.warnings, f"Warnings for {file}")
        session.warnings.clear()
        say()

    if edges is not None and tables:
        session.write(edges, partial(bs.write_edges, _joined(tables)))
    if failed:
        raise ValueError(f"{len(failed):,} of {len(files):,} inputs failed: {listing(failed)}.")


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, in which whole numbers stay whole beside the gaps of a column that some lack."""
    nullable = [t.astype(dict.fromkeys(t.select_dtypes("integer"), "Int64")) for t in tables]
    return pd.concat(nullable, ignore_index=True)


def _distinct_names(files: list[Path]) -> list[str]:
    """The files' names without suffix, with as many folders before them as tell them apart."""
    paths = [Path(os.path.abspath(file.expanduser())) for file in files]
    if repeated := [str(path) for i, path in enumerate(paths) if path in paths[:i]]:
        raise ValueError(f"The input {repeated[0]} is given twice. Name each once.")
    for last in ([path.stem for path in paths], [path.name for path in paths]):
        for depth in range(max(len(path.parts) for path in paths)):
            folders = [path.parent.parts[1:][::-1][:depth][::-1] for path in paths]
            names = ["_".join([*above, name]) for above, name in zip(folders, last, strict=True)]
            if len({name.lower() for name in names}) == len(names):
                return names
    return [f"{number}_{path.stem}" for number, path in enumerate(paths, start=1)]


def _paths(given: Path, names: list[str], suffix: str) -> list[Path]:
    """A file for each name: in the folder `given`, or beside it if it is named like a file."""
    given = given.expanduser()
    if given.suffix.lower() == suffix and not given.is_dir():
        return [given.with_name(f"{given.stem}_{name}{suffix}") for name in names]
    if given.is_file():
        raise ValueError(f"With several inputs {given} must be a folder, but it is a file.")
    given.mkdir(exist_ok=True)
    return [given / f"{name}{suffix}" for name in names]
