"""Neurodata Without Borders: the units table and the interval tables, straight from HDF5.

pynwb builds objects for the whole file and checks them against its schema. We need a few columns,
and ranges of them from other processes. The tests hold this module to what pynwb reads.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from ...model.errors import listing
from ..failures import hdf5_damage
from ..options import Options
from ..recording import Ranges, Recording, StampedFile, take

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
        with h5py.File(self.file.checked(), "r", rdcc_nbytes=_CACHE_BYTES) as file:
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
    with hdf5_damage(), h5py.File(path, "r") as file:
        table = _units_table(file, options["variable"])
        if "spike_times" not in table:
            raise ValueError(
                f"the table {table.name} has no column spike_times, only {listing(table)}."
            )
        column = table["spike_times"]
        if column.dtype.kind not in "fiu" or column.size != len(column):
            raise ValueError(f"{column.name} is not a list of numbers.")
        invalid = file.get("intervals/invalid_times")
        return Recording(
            UnitsColumn(StampedFile(path), column.name, _bounds(table, "spike_times")),
            _values(table["id"]),
            _metadata(table),
            time_unit="s",
            usual_unit=True,
            observed=_ragged(table, "obs_intervals") if "obs_intervals" in table else None,
            invalid=None if invalid is None else _starts_and_stops(invalid),
        )


def interval_tables(path: Path) -> dict[str, pd.DataFrame]:
    """Every table of time intervals, by name; those outside /intervals by their path."""
    with hdf5_damage(), h5py.File(path, "r") as file:
        groups = dict(file.get("intervals", {}).items())
        groups |= {name: file[name] for name in _groups_with(file, "start_time", "stop_time", "id")}
        return {
            name.removeprefix("intervals/"): _frame(group)
            for name, group in groups.items()
            if isinstance(group, h5py.Group) and "start_time" in group
        }


def _groups_with(file: h5py.File, *columns: str) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    present = set(names)
    return [name for name in names if all(f"{name}/{column}" in present for column in columns)]


def _units_table(file: h5py.File, name: str | None) -> h5py.Group:
    if name is None and "units/id" in file:
        return file["units"]
    tables = _groups_with(file, "spike_times", "id")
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


def _bounds(table: h5py.Group, name: str) -> np.ndarray:
    """Where each row of a ragged column starts, and lastly where the column ends."""
    n_rows, size = len(table["id"]), len(table[name])
    index = table.get(f"{name}_index")
    bounds = np.arange(n_rows + 1) if index is None else np.r_[0, index[:].astype(np.int64)]
    if len(bounds) != n_rows + 1 or np.any(np.diff(bounds) < 0) or bounds[-1] != size:
        raise ValueError(
            f"the index of {table.name}/{name} does not fit its {n_rows:,} rows and {size:,} "
            "entries. The file is damaged; write it again."
        )
    return bounds


def _values(column: h5py.Dataset) -> np.ndarray:
    if "elements" in column.attrs:  # an EnumData holds positions in its list of values
        return _values(column.file[column.attrs["elements"]])[column[:]]
    if h5py.check_string_dtype(column.dtype):
        return column.asstr("utf-8", "replace")[:].astype(str)
    if h5py.check_ref_dtype(column.dtype):
        targets = [column.file[reference] if reference else None for reference in column[:]]
        # Finding an object's name searches the file, so each is looked up once.
        names = {t: (t.name or "").rsplit("/")[-1] for t in set(targets) if t is not None}
        return np.array([names.get(target, "") for target in targets])
    return column[:]


def _ragged(table: h5py.Group, name: str) -> list[np.ndarray]:
    bounds, values = _bounds(table, name), _values(table[name])
    return [values[low:high] for low, high in pairwise(bounds)]


def _columns(table: h5py.Group) -> list[str]:
    names = [_text(name) for name in np.ravel(table.attrs.get("colnames", list(table)))]
    return [name for name in names if isinstance(table.get(name), h5py.Dataset)]


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _metadata(table: h5py.Group) -> dict[str, np.ndarray]:
    """The columns with one value a unit, and the channel and area of its first electrode."""
    metadata = {
        name: _values(table[name])
        for name in _columns(table)
        if name not in _NOT_METADATA
        and f"{name}_index" not in table
        and table[name].shape == table["id"].shape
    }
    if "electrodes" not in table or not table["electrodes"].attrs.get("table"):
        return metadata
    electrodes = table.file[table["electrodes"].attrs["table"]]
    if "electrodes_index" not in table and len(table["electrodes"]) != len(table["id"]):
        return metadata
    rows = np.array([row.flat[0] if row.size else -1 for row in _ragged(table, "electrodes")])
    known = (rows >= 0) & (rows < len(electrodes["id"]))
    for name, column, blank in (("channel", "id", -1), ("area", "location", "")):
        if column in electrodes and known.any():
            values = _values(electrodes[column])[np.where(known, rows, 0).astype(int)]
            values = values.astype(np.int64) if name == "channel" else values
            if name != "area" or not np.any(metadata.get("location", np.array("")) != ""):
                metadata.setdefault(name, np.where(known, values, blank))
    return metadata


def _starts_and_stops(table: h5py.Group) -> np.ndarray:
    if "start_time" not in table:
        return np.empty((0, 2))
    return np.column_stack([table["start_time"][:], table["stop_time"][:]])


def _frame(table: h5py.Group) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name in dict.fromkeys(["start_time", "stop_time", *_columns(table)]):
        if table[name].dtype.names or f"{name}_index_index" in table:
            continue  # references into time series, and lists of lists
        if f"{name}_index" in table:
            columns[name] = [row.tolist() for row in _ragged(table, name)]
        else:
            values = _values(table[name])
            columns[name] = values if values.ndim == 1 else list(values)
    return pd.DataFrame(columns, index=pd.Index(table["id"][:], name="id"))
