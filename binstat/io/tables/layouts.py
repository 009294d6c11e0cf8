"""Telling how a table or matrix is laid out, and reading those with a row or column a unit."""

import re

import numpy as np

from ...model.errors import warn
from ..options import Options
from ..recording import Matrix, Recording, from_trains, is_whole
from . import headers
from .long import guess_columns, read_long
from .table import Table, counts_rows, typed_labels

LAYOUTS = ("long", "columns", "rows")
# A matrix of 0 and 1 has its units along the shorter side, if that is shorter by this factor.
_RASTER_ASPECT = 10
_FEWEST_BINS, _LARGEST_COUNT = 50, 100
_ASK = (
    "Pass layout='columns' or layout='rows' if each column or row is a unit, or time_column= and "
    "unit_column= if each row is a spike."
)


def read_table(table: Table, options: Options, name: str) -> Recording | Matrix:
    """The activity in a table of any layout. `name` labels the unit of a lone spike train."""
    layout = chosen_layout(options)
    times = headers.time_columns(table.names)
    chosen = layout is not None or "time_column" in options
    if (
        not chosen
        and headers.names_intervals(table.names)
        and not any(headers.names_time(title) for title in table.names)
    ):
        raise ValueError(
            "this is a table of intervals, not of spikes. Load it with pandas and pass it to "
            "restrict or trials. If one of its columns holds spike times, pass time_column=."
        )
    if layout != "long" and len(times) == 1 and (matrix := _timed_raster(table, times[0])):
        return matrix
    if layout is None and _is_long(table, options, times):
        layout = "long"
    if layout == "long":
        return read_long(table, options, name)
    columns = list(range(len(table.names)))
    row_labels = None
    if len(columns) > 1 and _labels_rows(table, layout):
        categories, index = table.categories(columns.pop(0))
        row_labels = categories[index] if index.min() >= 0 else None
    values = np.column_stack([table.numbers(column) for column in columns])
    names = [table.names[column] for column in columns]
    stated = {table.time_units[column] for column in columns}
    if not any(names) and layout != "rows" and _has_numbers_as_header(values):
        names, values = [str(int(value)) for value in values[0]], values[1:]
    _refuse_counts(values, table.first_label)
    if row_labels is not None and not table.is_numeric(0):
        layout = layout or "rows"
    elif all(names) and not counts_rows(typed_labels(np.array(names))):
        layout = layout or _if_ordered(values.T, "columns")
    elif row_labels is not None and not counts_rows(row_labels):
        layout = layout or _if_ordered(values, "rows")
    layout = layout or _matrix_layout(values, labelled=row_labels is not None)
    if layout == "rows":
        return _by_row(values, row_labels, table.first_label, table.title_unit)
    if len(stated - {None}) > 1:
        raise ValueError(f"the columns have different time units, {stated - {None}}. Use one.")
    unit = stated.pop() if len(stated) == 1 else None
    plain = [re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", title) if unit else title for title in names]
    labels = typed_labels(np.array(plain)) if all(plain) else None
    if labels is None and len(columns) == 1:
        labels = typed_labels(np.array([name]))
    found = _by_row(values.T, labels, table.first_label, unit or table.title_unit)
    if isinstance(found, Recording):
        found.lone_train = len(columns) == 1
    return found


def read_matrix(
    values: np.ndarray, options: Options, name: str, first_label: int
) -> Recording | Matrix:
    """The activity in an array of numbers."""
    if values.ndim > 2 or values.dtype.kind not in "fiub" or values.size == 0:
        raise ValueError(
            f"{name!r} has shape {values.shape} and type {values.dtype}. Expected spike times, "
            "a table of units and times, or a matrix of 0 and 1."
        )
    if values.ndim < 2 or 1 in values.shape:
        return read_table(Table([values.ravel()], first_label=first_label), options, name)
    layout = chosen_layout(options)
    named = "time_column" in options or "unit_column" in options
    narrow = values if values.shape[0] >= values.shape[1] else values.T
    if layout == "long" or named or (layout is None and is_event_table(values)):
        table = Table(list(narrow.T), first_label=first_label)
        return read_long(table, options, name)
    _refuse_counts(values, first_label)
    layout = layout or _matrix_layout(values)
    return _by_row(values if layout == "rows" else values.T, None, first_label, None)


def is_event_table(values: np.ndarray) -> bool:
    """Whether an array is a column of units beside a column of times, or their transpose."""
    if values.ndim != 2 or min(values.shape) != 2 or _is_binary(values):
        return False
    narrow = values if values.shape[1] == 2 else values.T
    return guess_columns(Table(list(narrow.T))) is not None


def chosen_layout(options: Options) -> str | None:
    """The layout that the user asked for."""
    layout = options["layout"]
    if layout not in (None, *LAYOUTS):
        raise ValueError(f"layout must be 'long', 'columns' or 'rows', not {layout!r}.")
    return layout


def _is_long(table: Table, options: Options, times: list[int]) -> bool:
    if "time_column" in options or "unit_column" in options:
        return True
    if any(headers.names_time(table.names[column]) for column in times) or len(times) == 1:
        return True
    if headers.unit_columns(table.names):
        return len(table.names) <= 2 or not _labels_rows(table, None)
    columns = range(len(table.names))
    if all(table.time_units):
        return False
    if all(table.is_numeric(c) and _is_binary(table.numbers(c)) for c in columns):
        return False
    return guess_columns(table) is not None


def _labels_rows(table: Table, layout: str | None) -> bool:
    """Whether the first column names or numbers the rows."""
    if not table.is_numeric(0):
        return True
    first = table.numbers(0)
    if any(table.names):
        return not table.names[0] or layout == "rows"
    second = table.numbers(1) if table.is_numeric(1) else first
    fractions = not is_whole(second[~np.isnan(second)])
    distinct = len(np.unique(first)) == len(first)
    return fractions and is_whole(first) and distinct and len(first) > 1 and layout != "columns"


def _has_numbers_as_header(values: np.ndarray) -> bool:
    """Whether the first row holds distinct whole numbers above rows that are of another kind."""
    top, rest = values[0], values[1:]
    if len(top) < 2 or len(rest) == 0 or not is_whole(top) or len(np.unique(top)) < len(top):
        return False
    if _is_binary(rest):
        return not _is_binary(top)
    return not is_whole(rest[~np.isnan(rest)]) or counts_rows(top)


def _timed_raster(table: Table, time: int) -> Matrix | None:
    """A column of times beside one column of 0 and 1 for each unit."""
    others = [c for c, name in enumerate(table.names) if c != time and name]
    if not others or headers.unit_columns(table.names):
        return None
    if not all(table.is_numeric(c) and _is_binary(table.numbers(c)) for c in others):
        return None
    values = np.array([table.numbers(column) for column in others], dtype=np.uint8)
    labels = typed_labels(np.array([table.names[column] for column in others]))
    return Matrix(values, labels, table.numbers(time), table.time_units[time] or table.title_unit)


def _is_binary(values: np.ndarray) -> bool:
    if values.size < 8:
        return False
    return all(np.all((part == 0) | (part == 1)) for part in (values.flat[:64], values))


def _refuse_counts(values: np.ndarray, first_label: int) -> None:
    """Small whole numbers that go up and down are a raster with flaws, and no spike times."""
    if max(values.shape) < _FEWEST_BINS or _is_binary(values):
        return
    known = values[~np.isnan(values)]
    if not known.size or np.abs(known).max() > _LARGEST_COUNT or not is_whole(known):
        return
    lines = values if values.shape[1] > values.shape[0] else values.T
    if not _is_ordered(lines) and not _is_ordered(lines.T):
        row, column = np.argwhere((values != 0) & (values != 1))[0]
        raise ValueError(
            f"this looks like binned activity, but row {row + first_label}, column "
            f"{column + first_label} of its values is {values[row, column]:g}, not 0 or 1. Save "
            "counts > 0, without NaN, or load it yourself and use from_raster."
        )


def _is_ordered(rows: np.ndarray) -> bool:
    """Whether every row rises like spike times, up to padding at its end."""
    for row in rows:
        train = _without_padding(row)
        if np.isnan(train).any() or np.any(train[1:] < train[:-1]):
            return False
        if len(train) > 3 and np.mean(train[1:] == train[:-1]) > 0.3:
            return False
    return True


def _if_ordered(rows: np.ndarray, layout: str) -> str | None:
    return layout if _is_binary(rows) or _is_ordered(rows) else None


def _matrix_layout(values: np.ndarray, labelled: bool = False) -> str:
    """Whether the rows or the columns are the units. `labelled` rows have numbers beside them."""
    n_rows, n_columns = values.shape
    if n_columns == 1:
        return "columns"
    if _is_binary(values):
        fits = {
            "rows": n_columns >= _RASTER_ASPECT * n_rows,
            "columns": n_rows >= _RASTER_ASPECT * n_columns,
        }
    else:
        fits = {
            "rows": (n_columns > 2 or labelled) and _is_ordered(values),
            "columns": _is_ordered(values.T),
        }
    if fits["rows"] == fits["columns"]:
        raise ValueError(
            f"the layout of this {n_rows:,} × {n_columns:,} table is not clear. {_ASK}"
        )
    return "rows" if fits["rows"] else "columns"


def _without_padding(row: np.ndarray) -> np.ndarray:
    """A row without the NaN at its end, or the zeros that follow its last positive time."""
    filled = np.flatnonzero(~np.isnan(row))
    row = row[: filled[-1] + 1] if len(filled) else row[:0]
    nonzero = np.flatnonzero(row)
    if len(nonzero) == 0:
        return row[:0] if len(row) > 1 else row
    return row[: nonzero[-1] + 1] if row[nonzero[-1]] > 0 else row


def _by_row(
    rows: np.ndarray, labels: np.ndarray | None, first_label: int, time_unit: str | None
) -> Recording | Matrix:
    if labels is None:
        labels = np.arange(len(rows)) + first_label
    if _is_binary(rows):
        return Matrix(rows.astype(np.uint8, copy=False), labels)
    trains = [_without_padding(row) for row in rows]
    trains = [train[~np.isnan(train)] for train in trains]
    if zeros := int(np.sum(~np.isnan(rows))) - sum(map(len, trains)):
        warn(f"{zeros:,} zeros after the last spike of a unit were taken as padding and left out.")
    return from_trains(trains, labels, time_unit=time_unit)
