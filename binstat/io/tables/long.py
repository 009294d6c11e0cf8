"""Tables with one row for each spike."""

import re
from typing import Any

import numpy as np

from ...model.errors import counted, warn
from ..recording import LoadedEvents, Options, Recording, is_whole
from . import headers
from .numbers import is_missing
from .table import Table, is_row_counter, sort_labels, typed_labels
from .unit_keys import complete_key

_ASK = "Name them with time_column= and unit_column=, by name or by position from 0."
# What a spreadsheet writes where a formula fails, such as #DIV/0! or #NAME?.
_FAULT = re.compile(r"#[A-Z/0]+[!?]")
# In a table with fewer rows, the values do not show what a column is.
_FEWEST_JUDGED = 50


def read_long(table: Table, options: Options, name: str) -> Recording:
    """The spikes of a table with a column of times and, usually, one of units."""
    _refuse_bursts(table)
    time, owners = _choose_columns(table, options)
    table.check_last_row()
    for column in owners:
        cells = table.columns[column]
        fractions = cells.dtype.kind == "f" and not is_whole(cells[~np.isnan(cells)])
        if fractions and not _could_be_units(table, column):
            raise ValueError(
                f"{table.title(column)} holds measurements, and not the labels of units. If all "
                "spikes are one unit's, name only the time_column."
            )
    times = table.numbers(time)
    further = [c for c in informative_columns(table) if c != time and c not in owners]
    states = _state_column(table, further, owners, times)
    if owners:
        others = [column for column in further if column != states]
        if further and "time_column" not in options:
            _refuse_grid(times, _owners(table, owners, ~np.isnan(times))[1])
        owners = complete_key(table, owners, others, times, chosen="unit_column" in options)
        labels, index = _owners(table, owners, ~np.isnan(times))
    else:
        labels, index = typed_labels(np.array([name])), np.zeros(len(table), np.intp)
    present = _present(table, times, time)
    if np.any(nameless := present & (index < 0)):
        raise ValueError(
            f"{table.place(int(nameless.argmax()))} has a time but no unit "
            f"({counted(int(nameless.sum()), 'such row')}). Fill in the unit, or remove the row."
        )
    recording = Recording(
        LoadedEvents(times[present], index[present]),
        labels,
        time_unit=table.time_units[time] or table.title_unit,
        lone_train=not owners,
    )
    spelled = {"_".join(headers.words(title)) for title in table.names}
    if {"timestamps", "node_ids"} <= spelled and recording.time_unit is None:
        recording.time_unit, recording.usual_unit = "ms", True  # SONATA's names, and its unit
    if states is not None:
        recording.states = table.categories(states)[1][present]
    for column, title in enumerate(table.names):
        if title and column != time and (column not in owners or len(owners) > 1):
            _use_further_column(recording, table, column, index, present)
    return recording


def guess_columns(table: Table) -> tuple[int, int] | None:
    """The time and unit columns of two unnamed ones, if their values leave no doubt."""
    columns = informative_columns(table)
    if len(columns) != 2:
        return None
    numeric = [column for column in columns if table.is_numeric(column)]
    times = numeric
    if len(numeric) == 2:
        values = {column: table.numbers(column) for column in columns}
        values = {column: cells[~np.isnan(cells)] for column, cells in values.items()}
        times = [column for column in columns if not is_whole(values[column])]
        if not times:
            distinct = {column: len(np.unique(values[column])) for column in columns}
            few, many = sorted(columns, key=distinct.__getitem__)
            clear = distinct[many] > max(len(table) / 2, 2 * distinct[few])
            times = [many] if clear and len(values[few]) == len(values[many]) else []
    if len(times) != 1:
        return None
    (owner,) = set(columns) - set(times)
    return (times[0], owner) if _could_be_units(table, owner) else None


def _could_be_units(table: Table, column: int) -> bool:
    """Whether a column's values are not those of something measured on each spike.

    Such values hardly repeat or, if they are rounded, fill a range and fade out towards its end.
    """
    if len(table) < _FEWEST_JUDGED or not table.is_numeric(column):
        return True
    values = table.numbers(column)[:: len(table) // 10**5 + 1]
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) > (0.9 if is_whole(distinct) else 0.2) * counts.sum():
        return False
    fifth = len(distinct) // 5
    if fifth < 4 or distinct[0] in (0, 1) or np.median(np.diff(distinct)) > 1:
        return True
    tail = min(counts[:fifth].sum(), counts[-fifth:].sum()) / counts.sum()
    return not (tail < 0.05 and np.corrcoef(counts[1:], counts[:-1])[0, 1] > 0.7)


def informative_columns(table: Table) -> list[int]:
    """All columns but those that number the rows, such as the unnamed index that pandas writes."""
    columns = [
        column
        for column, (cells, name) in enumerate(zip(table.columns, table.names, strict=True))
        if len(table.names) == 1 or not is_row_counter(cells, name)
    ]
    first = table.columns[0]
    unnamed = any(table.names) and not table.names[0]
    if unnamed and is_whole(first) and len(np.unique(first)) == len(table):
        return [column for column in columns if column > 0]
    return columns


def _choose_columns(table: Table, options: Options) -> tuple[int, list[int]]:
    columns = informative_columns(table)
    owners = _find_all(table, options["unit_column"], "unit_column")
    times = _find_all(table, options["time_column"], "time_column")
    times = times or [c for c in headers.time_columns(table.names) if c not in owners]
    if not owners:
        names = [name if c in columns else "" for c, name in enumerate(table.names)]
        owners = [c for c in headers.unit_columns(names) if c not in times]
        if len(owners) > 1:
            raise ValueError(f"{_titles(table, owners)} could each be the unit. Pass unit_column=.")
    if len(times) > 1:
        raise ValueError(f"{_titles(table, times)} could each be the time. Pass time_column=.")
    rest = [column for column in columns if column not in times + owners]
    if not times and not owners and (guess := guess_columns(table)):
        return guess[0], [guess[1]]
    if not times and len(rest) == 1 and not table.names[rest[0]]:
        return rest[0], owners
    if times and not owners:
        unnamed = len(rest) == 1 and not table.names[rest[0]]
        rest = [column for column in rest if _could_be_units(table, column)]
        if unnamed:
            return times[0], rest
    if not times or (rest and not owners):
        missing = "spike times" if not times else "units"
        raise ValueError(
            f"it is not clear which of {_titles(table, columns)} holds the {missing}. {_ASK}"
        )
    return times[0], owners


def _find_all(table: Table, wanted: Any, keyword: str) -> list[int]:
    """The positions of the columns that the user named."""
    if wanted is None:
        return []
    if isinstance(wanted, list | tuple):
        return [column for one in wanted for column in _find_all(table, one, keyword)]
    text = str(wanted)
    if isinstance(wanted, str):
        if text in table.names:
            return [table.names.index(text)]
        for spell in (headers.words, lambda name: headers.words(name.split("(")[0])):
            found = [i for i, name in enumerate(table.names) if name and spell(name) == spell(text)]
            if len(found) == 1:
                return found
        if "," in text:
            return _find_all(table, [part.strip() for part in text.split(",")], keyword)
    if text.isdecimal() and int(text) < len(table.names):
        return [int(text)]
    columns = _titles(table, list(range(len(table.names))))
    raise ValueError(f"{keyword}={wanted!r} is none of {columns}.")


def _titles(table: Table, columns: list[int]) -> str:
    titles = [repr(table.names[column] or column) for column in columns[:12]]
    return "the columns " + ", ".join(titles) + (", ..." if len(columns) > 12 else "")


def _owners(table: Table, columns: list[int], timed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels and each row's position in them; several columns give labels such as 3/1."""
    parts = [_true_labels(*table.categories(column), timed) for column in columns]
    if len(parts) == 1:
        return parts[0]
    codes = np.column_stack([index for _, index in parts])
    complete = np.all(codes >= 0, axis=1)
    index = np.full(len(table), -1)
    combinations, index[complete] = np.unique(codes[complete], axis=0, return_inverse=True)
    labels = [
        "/".join(str(part[0][code]) for part, code in zip(parts, row, strict=True))
        for row in combinations
    ]
    return np.array(labels), index


def _true_labels(
    labels: np.ndarray, index: np.ndarray, timed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and positions without marks such as #N/A, and without remarks among the rows.

    A label without any time is a silent unit if it looks like the others, and else a remark.
    """
    if labels.dtype.kind != "U":
        return labels, index
    keep = np.array([not (is_missing(label) or _FAULT.fullmatch(label)) for label in labels], bool)
    fired = keep & (np.bincount(index[timed & (index >= 0)], minlength=len(labels)) > 0)
    looks = [(label.lstrip("-").isdecimal(), " " in label, label[0] == "#") for label in labels]
    usual = {look for look, has_spikes in zip(looks, fired, strict=True) if has_spikes}
    keep &= np.array([look in usual or look[0] for look in looks], bool)
    if keep.all():
        return labels, index
    positions = np.full(len(labels) + 1, -1)
    labels, positions[np.flatnonzero(keep)] = sort_labels(typed_labels(labels[keep]))
    return labels, positions[index]


def _present(table: Table, times: np.ndarray, column: int) -> np.ndarray:
    """The rows that have a time."""
    if np.any(infinite := np.isinf(times)):
        raise ValueError(
            f"{table.place(int(infinite.argmax()))}: the time is infinite. Mend or remove it."
        )
    missing = np.isnan(times)
    if missing.all():
        raise ValueError(f"{table.title(column)} is empty. Name another time_column.")
    if missing.any():
        warn(
            f"{missing.sum():,} of {len(times):,} rows have no time and were left out, the first "
            f"on {table.place(int(missing.argmax()))}."
        )
    return ~missing


def _refuse_bursts(table: Table) -> None:
    """Rows that each have their own number of spikes and their own duration are bursts."""
    columns = headers.size_and_duration(table.names)
    if columns is None or not all(map(table.is_numeric, columns)):
        return
    rows = np.column_stack([table.numbers(column) for column in columns])
    rows = rows[np.isfinite(rows).all(axis=1)][:200]
    if 2 * len(np.unique(rows, axis=0)) > len(rows):
        raise ValueError(
            f"{_titles(table, list(columns))} make this a list of bursts, not of spikes. Export "
            "the spike list, and read that."
        )


def _refuse_grid(times: np.ndarray, index: np.ndarray) -> None:
    """A row for every unit at every time holds a value for each, and is no list of spikes."""
    known = (index >= 0) & ~np.isnan(times)
    times, counts = times[known], np.bincount(index[known])
    alike = len(counts) > 1 and counts[0] > 1 and np.all(counts == counts[0])
    if alike and len(np.unique(times)) == counts[0]:
        raise ValueError(
            "every unit has a row at the same times, as in a table of binned values. Keep the "
            "rows with a spike, or save a column for each unit. If each row is a spike, say so "
            "with time_column=."
        )


def _state_column(
    table: Table, further: list[int], owners: list[int], times: np.ndarray
) -> int | None:
    """The column `state`, if it goes up and down in each unit and so makes the rows transitions."""
    column = next((c for c in further if headers.words(table.names[c]) == ["state"]), None)
    if column is None:
        return None
    labels, states = table.categories(column)
    timed = ~np.isnan(times)
    if labels.tolist() != [0, 1] or timed.sum() < 2 or states[timed].min() < 0:
        return None
    units = _owners(table, owners, timed)[1] if owners else np.zeros(len(table), np.intp)
    if _per_unit(states, units) is not None:
        return None
    order = np.lexsort((times, units))
    order = order[timed[order]]
    repeats = (np.diff(states[order]) == 0) & (np.diff(units[order]) == 0)
    return column if repeats.mean() < 0.5 else None


def _use_further_column(
    recording: Recording, table: Table, column: int, index: np.ndarray, present: np.ndarray
) -> None:
    """Take a column as trials or as a property of the units, if it is one."""
    title, cells = table.names[column], table.columns[column]
    if cells.dtype.kind == "f" and not (headers.names_segment(title) or headers.names_site(title)):
        if not np.isnan(cells).all() and (values := _per_unit(cells, index)) is not None:
            recording.metadata[title] = values
        return
    labels, codes = table.categories(column)
    if headers.names_segment(title) and len(labels) > 1:
        _use_segments(recording, table, column, codes, present)
    elif len(labels) and (per_unit := _per_unit(codes, index)) is not None:
        filled = labels if per_unit.min() >= 0 else np.append(labels.astype(str), "")
        recording.metadata[title] = filled[per_unit]


def _use_segments(
    recording: Recording, table: Table, column: int, codes: np.ndarray, present: np.ndarray
) -> None:
    """Mark the trials if each has a clock of its own, which shows in times that overlap."""
    times, _ = recording.load()
    segments = codes[present]
    known = segments >= 0
    first, last = np.full((2, segments.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(first, segments[known], times[known])
    np.maximum.at(last, segments[known], times[known])
    order = np.argsort(first)
    if np.any(first[order][1:] < last[order][:-1]):
        if not known.all():
            row = int(np.argmax(present & (codes < 0)))
            raise ValueError(
                f"{table.place(row)} has nothing in {table.title(column)}. Fill it in."
            )
        recording.segments = segments


def _per_unit(values: np.ndarray, index: np.ndarray) -> np.ndarray | None:
    """Each unit's value, if all of its rows agree."""
    values, index = values[index >= 0], index[index >= 0]
    result = np.empty(index.max(initial=-1) + 1, values.dtype)
    result[index] = values
    return result if np.array_equal(result[index], values, equal_nan=True) else None
