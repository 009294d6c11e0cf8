"""Intervals of time on the command line: a table within an NWB file, or a text file."""

from pathlib import Path
from typing import Any

import pandas as pd

import binstat as bs

from ..io.failures import naming
from ..model.epochs import as_intervals
from .inputs import ACTIVITY, open_input, require_kind
from .session import Session

_SUFFIXES = (".csv", ".tsv", ".txt")


def open_within(
    session: Session, file: Path, *, intervals: str | None = None, **reading: Any
) -> Any:
    """As `open_input`, but `intervals` may also name a text file."""
    if intervals is None or not names_a_file(intervals):
        return open_input(session, file, intervals=intervals, **reading)
    table = read_interval_file(Path(intervals))
    return bs.restrict(open_input(session, file, **reading), table)


def open_activity(session: Session, file: Path, **reading: Any) -> Any:
    """As `open_within`, for the commands that take nothing but activity."""
    activity = open_within(session, file, **reading)
    require_kind(activity, file, "spikes, transitions or a raster", *ACTIVITY)
    return activity


def names_a_file(intervals: str) -> bool:
    """Whether this is a path, and not the name of a table within the recording."""
    return intervals.lower().endswith(_SUFFIXES) or Path(intervals).expanduser().is_file()


def read_interval_file(path: Path) -> pd.DataFrame:
    """A table with the columns start and stop in seconds, or two columns without names."""
    with naming(path):
        options: dict[str, Any] = {"encoding": "utf-8-sig", "skipinitialspace": True}
        with path.expanduser().open(encoding="utf-8-sig") as file:
            first = file.readline()
        options["sep"] = next((mark for mark in "\t;," if mark in first), r"\s+")
        table = pd.read_csv(path, **options).rename(columns=lambda name: name.strip().lower())
        if table.shape[1] == 2 and pd.to_numeric(table.columns, errors="coerce").notna().all():
            table = pd.read_csv(path, names=["start", "stop"], **options)
        as_intervals(table, "the table")
    return table
