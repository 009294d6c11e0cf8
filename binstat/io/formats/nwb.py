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

from ...model.errors import listing, warn
from ...runtime.limits import require_memory
from ..arrays.hdf5 import open_hdf5, require_filters
from ..failures import optional_part
from ..recording import Options, Ranges, Recording, StampedFile, take

# Room for a few compressed HDF5 chunks, so that neighbouring units unpack theirs once.
_CACHE_BYTES = 2**25
_NOT_METADATA = ("id", "spike_times", "obs_intervals", "electrodes")
ELECTRODES = "general/extracellular_ephys/electrodes"
# Positions in the brain come before those on the probe; the last names are the Allen Institute's.
_POSITIONS = (
    ("x", "y", "z"),
    ("x", "y"),
    ("rel_x", "rel_y"),
    ("probe_horizontal_position", "probe_vertical_position"),
)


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
            UnitsColumn(StampedFile(path), column.name, _bounds(table, "spike_times")),
            _values(table["id"]),
            _metadata(table),
            time_unit="s",
            usual_unit=True,
            position_unit="um",
            observed=_ragged(table, "obs_intervals") if "obs_intervals" in table else None,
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
        groups |= {name: file[name] for name in _tables_with(file, "start_time", "stop_time", "id")}
        return {
            name.removeprefix("intervals/"): _frame(group)
            for name, group in groups.items()
            if isinstance(group, h5py.Group) and "start_time" in group
        }


def _units_table(file: h5py.File, name: str | None) -> h5py.Group:
    if name is None and "units/id" in file:
        return file["units"]
    tables = _tables_with(file, "spike_times", "id")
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
        for name in _tables_with(file[place], "spike_times", "id")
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
        name: _values(table[name])
        for name in _column_names(table)
        if name not in _NOT_METADATA
        and f"{name}_index" not in table
        and table[name].shape in ((n_units,), (n_units, 2), (n_units, 3))
    }
    with optional_part("the units' electrodes"):
        added = _electrode_metadata(table)
        location = metadata.get("location", np.array(""))
        if location.dtype.kind == "U" and np.any(location != ""):
            added.pop("area", None)
        metadata |= {name: column for name, column in added.items() if name not in metadata}
    return metadata


def _starts_and_stops(table: h5py.Group) -> np.ndarray:
    return np.column_stack([_values(table["start_time"]), _values(table["stop_time"])]).astype(
        float
    )


def _concerned_units(file: h5py.File, metadata: dict[str, Any]) -> np.ndarray | None:
    """For each invalid interval, the units on the probes that its tags name; all if none is."""
    invalid, groups = file["intervals/invalid_times"], metadata.get("electrode_group")
    if "tags" not in invalid or groups is None or f"{ELECTRODES}/group_name" not in file:
        return None
    probes = set(_values(file[f"{ELECTRODES}/group_name"]))
    tagged = [list(probes.intersection(tags)) for tags in _ragged(invalid, "tags")]
    concerned = [np.isin(groups, [*named, ""]) | (not named) for named in tagged]
    return np.reshape(concerned, (-1, len(groups))).astype(bool)


def _frame(table: h5py.Group) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name in dict.fromkeys(["start_time", "stop_time", *_column_names(table)]):
        if table[name].dtype.names or f"{name}_index_index" in table:
            continue  # references into time series, and lists of lists
        if f"{name}_index" in table:
            columns[name] = [row.tolist() for row in _ragged(table, name)]
        else:
            cells = _values(table[name])
            columns[name] = cells if cells.ndim == 1 else list(cells)
    return pd.DataFrame(columns, index=pd.Index(table["id"][:], name="id"))


def _electrode_metadata(units: h5py.Group) -> dict[str, Any]:
    """Properties of each unit's peak electrode or, where that is unknown, those that all share.

    The position is then their mean, and the channel the first.
    """
    electrodes, rows = _electrodes_of(units)
    if electrodes is None or not any(map(len, rows)):
        return {}
    ids = _values(electrodes["id"]).astype(np.int64)
    metadata: dict[str, Any] = {"channel": np.array([ids[r[0]] if len(r) else -1 for r in rows])}
    for name, column in (("area", "location"), ("electrode_group", "group_name")):
        if column in electrodes:
            texts = _values(electrodes[column])
            metadata[name] = np.array(
                [texts[r[0]] if len(set(texts[r])) == 1 else "" for r in rows]
            )
    for columns in _POSITIONS:
        if all(column in electrodes for column in columns):
            places = np.column_stack([_values(electrodes[c]).astype(float) for c in columns])
            unknown = np.full(len(columns), np.nan)
            means = np.array([places[r].mean(axis=0) if len(r) else unknown for r in rows])
            if _tells_apart(means):
                return metadata | {"position": means}
    return metadata


def _tells_apart(positions: np.ndarray) -> bool:
    """Writers fill required columns with NaN, 0 or -1, which are no positions."""
    known = positions[np.isfinite(positions[:, :2]).all(axis=1), :2]
    return len(np.unique(known, axis=0)) > 1


def _electrodes_of(units: h5py.Group) -> tuple[h5py.Group | None, list[np.ndarray]]:
    """The electrodes table, and each unit's rows in it: only its peak, if that is known."""
    file = units.file
    for name in ("max_electrode", "electrodes"):
        if name not in units or not units[name].attrs.get("table"):
            continue
        if f"{name}_index" in units or len(units[name]) == len(units["id"]):
            electrodes = file[units[name].attrs["table"]]
            rows = [row.ravel().astype(np.intp) for row in _ragged(units, name)]
            rows = [_peak(units, unit, row) for unit, row in enumerate(rows)]
            return electrodes, [row[(row >= 0) & (row < len(electrodes["id"]))] for row in rows]
    if "peak_channel_id" in units and ELECTRODES in file:
        ids, peaks = _values(file[ELECTRODES]["id"]), _values(units["peak_channel_id"])
        if np.isin(peaks, ids).all():
            return file[ELECTRODES], [np.flatnonzero(ids == peak) for peak in peaks]
    return None, []


def _peak(units: h5py.Group, unit: int, rows: np.ndarray) -> np.ndarray:
    """Of a unit's electrodes, the one on which its mean waveform is largest, if it has one."""
    waveforms = units.get("waveform_mean")
    if len(rows) < 2 or waveforms is None or waveforms.ndim != 3:
        return rows
    if "waveform_mean_index" in units or len(waveforms) != len(units["id"]):
        return rows
    waveform = np.nan_to_num(waveforms[unit])
    if waveform.shape[1] != len(rows):  # the schema has samples × electrodes, but not all writers
        waveform = waveform.T
    if waveform.shape[1] != len(rows) or not waveform.any():
        return rows
    return rows[[np.ptp(waveform, axis=0).argmax()]]


def _values(column: h5py.Dataset) -> np.ndarray:
    """A whole column. Text is decoded, and a reference becomes the name of its object."""
    if not isinstance(column, h5py.Dataset) or not column.ndim:
        raise OSError(f"{column.name} is not a column")
    require_filters(column)
    if column.nbytes > 2**28:
        require_memory(column.nbytes, f"its column {column.name}", "The file may be damaged.")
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


def _bounds(table: h5py.Group, name: str) -> np.ndarray:
    """Where each row of a ragged column starts, and lastly where the column ends."""
    n_rows, size = len(_values(table["id"])), len(table[name])
    index = table.get(f"{name}_index")
    ends = np.arange(n_rows + 1) if index is None else np.r_[0, _values(index).astype(np.int64)]
    if len(ends) != n_rows + 1 or np.any(np.diff(ends) < 0) or ends[-1] != size:
        raise ValueError(
            f"the index of {table.name}/{name} does not fit its {n_rows:,} rows and {size:,} "
            "entries. The file is damaged; write it again."
        )
    return ends


def _ragged(table: h5py.Group, name: str) -> list[np.ndarray]:
    """The entries of each row of a column."""
    entries = _values(table[name])
    return [entries[low:high] for low, high in pairwise(_bounds(table, name))]


def _column_names(table: h5py.Group) -> list[str]:
    """The columns that a table lists, and has."""
    listed = np.ravel(table.attrs.get("colnames", list(table)))
    names = [name.decode() if isinstance(name, bytes) else str(name) for name in listed]
    return [name for name in names if isinstance(table.get(name), h5py.Dataset)]


def _tables_with(group: h5py.Group, *columns: str) -> list[str]:
    """The paths, below a group, of the tables that have all of these columns."""
    names: list[str] = []
    group.visit(names.append)
    present = set(names)
    return [name for name in names if all(f"{name}/{column}" in present for column in columns)]
