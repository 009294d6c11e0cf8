"""Neurodata Without Borders: the units table and the interval tables, straight from HDF5.

pynwb builds objects for the whole file and checks them against its schema. We need a few columns,
and ranges of them from other processes. The tests hold this module to what pynwb reads.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from ...model.errors import listing, warn
from ..failures import optional_part
from ..hdf5_files import open_hdf5, require_filters
from ..options import Options
from ..recording import Ranges, Recording, StampedFile, take
from .nwb_electrodes import ELECTRODES, electrode_metadata
from .nwb_tables import bounds, column_names, ragged, tables_with, values

# Room for a few compressed HDF5 chunks, so that neighbouring units unpack theirs once.
_CACHE_BYTES = 2**25
_NOT_METADATA = ("id", "spike_times", "obs_intervals", "electrodes")


@dataclass(frozen=True, repr=False)
class UnitsColumn:
    """The ragged column `spike_times`: unit i has the entries from bounds[i] to bounds[i + 1]."""

    file: StampedFile
    name: str
    bounds: np.ndarray

    def __repr__(self) -> str:
        return f"UnitsColumn({self.file}, {self.name})"

    def runs(self, wanted: np.ndarray) -> Ranges:
        ranges: list[tuple[int, int]] = []
        for whole, low, high in zip(wanted, self.bounds[:-1], self.bounds[1:], strict=True):
            ends_only = not whole and high - low > 2
            for a, b in [(low, low + 1), (high - 1, high)] if ends_only else [(low, high)]:
                first = ranges.pop()[0] if ranges and ranges[-1][1] == a else int(a)
                ranges.append((first, int(b)))
        return ranges

    def load(self, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        with open_hdf5(self.file.checked(), rdcc_nbytes=_CACHE_BYTES) as file:
            require_filters(file[self.name])  # this may be another process
            times = take(file[self.name], ranges)
        index = [self._units(low, high) for low, high in ranges]
        return times.ravel(), index[0] if len(index) == 1 else np.concatenate(index)

    def _units(self, low: int, high: int) -> np.ndarray:
        first = max(int(np.searchsorted(self.bounds, low, side="right")) - 1, 0)
        last = max(int(np.searchsorted(self.bounds, high)), first)
        sizes = np.diff(np.clip(self.bounds[first : last + 1], low, high))
        return np.repeat(np.arange(first, first + len(sizes), dtype=np.int32), sizes)


def read_nwb(path: Path, options: Options) -> Recording:
    """The sorted units of an NWB file."""
    with open_hdf5(path) as file:
        table = _units_table(file, options["variable"])
        if "spike_times" not in table:
            raise ValueError(
                f"the table {table.name} has no column spike_times, only {listing(table)}."
            )
        column = table["spike_times"]
        numeric = isinstance(column, h5py.Dataset) and column.ndim and column.dtype.kind in "fiu"
        if not numeric or column.size != len(column):
            raise ValueError(f"{column.name} is not a list of numbers.")
        require_filters(column)
        if "variable" not in options and table.name == "/units":
            _mention_other_tables(file)
        recording = Recording(
            UnitsColumn(StampedFile(path), column.name, bounds(table, "spike_times")),
            values(table["id"]),
            _metadata(table),
            time_unit="s",
            usual_unit=True,
            position_unit="um",
            observed=ragged(table, "obs_intervals") if "obs_intervals" in table else None,
        )
        if "intervals/trials/start_time" in file:
            with optional_part("the trials"):
                recording.trials = _starts_and_stops(file["intervals/trials"])
        if "intervals/invalid_times/start_time" in file:
            recording.invalid = _starts_and_stops(file["intervals/invalid_times"])
            recording.invalid_for = _concerned_units(file, recording.metadata)
        return recording


def interval_tables(path: Path) -> dict[str, pd.DataFrame]:
    """Every table of time intervals, by name; those outside /intervals by their path."""
    with open_hdf5(path) as file:
        groups = dict(file.get("intervals", {}).items())
        groups |= {name: file[name] for name in tables_with(file, "start_time", "stop_time", "id")}
        return {
            name.removeprefix("intervals/"): _frame(group)
            for name, group in groups.items()
            if isinstance(group, h5py.Group) and "start_time" in group
        }


def _units_table(file: h5py.File, name: str | None) -> h5py.Group:
    if name is None and "units/id" in file:
        return file["units"]
    tables = tables_with(file, "spike_times", "id")
    if name is not None and str(name).strip("/") in tables:
        return file[name]
    if name is None and len(tables) == 1:
        return file[tables[0]]
    if not tables and "nwb_version" in file:
        raise ValueError("this is version 1 of NWB. Convert it to version 2.")
    if not tables:
        raise ValueError(
            "this NWB file has no units table, so it holds no sorted spikes. Sort it first, or "
            "look for the session's processed file."
        )
    raise ValueError(f"its tables of units are {listing(tables)}. Name one with variable=.")


def _mention_other_tables(file: h5py.File) -> None:
    others = [
        f"{place}/{name}"
        for place in ("processing", "analysis")
        if isinstance(file.get(place), h5py.Group)
        for name in tables_with(file[place], "spike_times", "id")
    ]
    if others:
        warn(
            f"The file has more tables of units, which were not read: {listing(others)}. Pass "
            f"variable={others[0]!r} to read one, or variable='units' to confirm the main table."
        )


def _metadata(table: h5py.Group) -> dict[str, Any]:
    """The columns with a value or a position for each unit, and what its electrodes add."""
    n_units = len(table["id"])
    metadata = {
        name: values(table[name])
        for name in column_names(table)
        if name not in _NOT_METADATA
        and f"{name}_index" not in table
        and table[name].shape in ((n_units,), (n_units, 2), (n_units, 3))
    }
    with optional_part("the units' electrodes"):
        added = electrode_metadata(table)
        location = metadata.get("location", np.array(""))
        if location.dtype.kind == "U" and np.any(location != ""):
            added.pop("area", None)
        metadata |= {name: column for name, column in added.items() if name not in metadata}
    return metadata


def _starts_and_stops(table: h5py.Group) -> np.ndarray:
    return np.column_stack([values(table["start_time"]), values(table["stop_time"])]).astype(float)


def _concerned_units(file: h5py.File, metadata: dict[str, Any]) -> np.ndarray | None:
    """For each invalid interval, the units on the probes that its tags name; all if none is."""
    invalid, groups = file["intervals/invalid_times"], metadata.get("electrode_group")
    if "tags" not in invalid or groups is None or f"{ELECTRODES}/group_name" not in file:
        return None
    probes = set(values(file[f"{ELECTRODES}/group_name"]))
    tagged = [list(probes.intersection(tags)) for tags in ragged(invalid, "tags")]
    concerned = [np.isin(groups, [*named, ""]) | (not named) for named in tagged]
    return np.reshape(concerned, (-1, len(groups))).astype(bool)


def _frame(table: h5py.Group) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name in dict.fromkeys(["start_time", "stop_time", *column_names(table)]):
        if table[name].dtype.names or f"{name}_index_index" in table:
            continue  # references into time series, and lists of lists
        if f"{name}_index" in table:
            columns[name] = [row.tolist() for row in ragged(table, name)]
        else:
            cells = values(table[name])
            columns[name] = cells if cells.ndim == 1 else list(cells)
    return pd.DataFrame(columns, index=pd.Index(table["id"][:], name="id"))
