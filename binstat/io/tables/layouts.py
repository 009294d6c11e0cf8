"""Telling whether a table or matrix has a row for each spike, or a row or column for each unit."""

import numpy as np

from ..options import Options
from ..recording import Matrix, Recording, is_whole
from . import headers
from .long import guess_columns, informative_columns, read_long
from .table import Table, counts_rows, is_row_counter, typed_labels
from .trains import is_binary
from .wide import Block, read_wide

LAYOUTS = ("long", "columns", "rows")


def read_table(table: Table, options: Options, name: str) -> Recording | Matrix:
    """The activity in a table of any layout. `name` labels the unit of a lone spike train."""
    layout = chosen_layout(options)
    if layout is None and "time_column" not in options:
        _refuse_intervals(table)
    if layout != "long" and (raster := _timed_raster(table)):
        return raster
    if layout == "long" or (layout is None and _is_long(table, options)):
        return read_long(table, options, name)
    return read_wide(_block(table, layout), layout, name)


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
    if layout == "long" or named or (layout is None and is_event_table(values)):
        narrow = values if values.shape[0] >= values.shape[1] else values.T
        return read_long(Table(list(narrow.T), first_label=first_label), options, name)
    block = Block(values, first_label)
    if is_row_counter(values[:, 0]):
        block = Block(values[:, 1:], first_label, row_labels=values[:, 0].astype(np.int64))
    return read_wide(block, layout, name)


def is_event_table(values: np.ndarray) -> bool:
    """Whether an array is a column of units beside a column of times, or their transpose."""
    if values.ndim != 2 or min(values.shape) != 2 or is_binary(values):
        return False
    narrow = values if values.shape[1] == 2 else values.T
    return guess_columns(Table(list(narrow.T))) is not None


def chosen_layout(options: Options) -> str | None:
    """The layout that the user asked for."""
    layout = options["layout"]
    if layout not in (None, *LAYOUTS):
        raise ValueError(f"layout must be 'long', 'columns' or 'rows', not {layout!r}.")
    return layout


def _refuse_intervals(table: Table) -> None:
    """A start and a stop in every row make a table of trials. A few beside trains are markers."""
    limits = headers.start_and_stop(table.names)
    if limits is None or any(map(headers.names_time, table.names)):
        return
    if not table.is_numeric(limits[0]) or np.mean(np.isnan(table.numbers(limits[0]))) < 0.5:
        raise ValueError(
            "this is a table of intervals, not of spikes. Load it with pandas and pass it to "
            "restrict or trials. If one of its columns holds spike times, pass time_column=."
        )


def _timed_raster(table: Table) -> Matrix | None:
    """A column of times beside one column of 0 and 1 for each unit."""
    times = headers.time_columns(table.names)
    others = [c for c, name in enumerate(table.names) if c not in times and name]
    if len(times) != 1 or not others or headers.unit_columns(table.names):
        return None
    if not all(table.is_numeric(c) and is_binary(table.numbers(c)) for c in others):
        return None
    values = np.array([table.numbers(column) for column in others], dtype=np.uint8)
    labels = typed_labels(np.array([table.names[column] for column in others]))
    (time,) = times
    unit = table.time_units[time] or table.title_unit
    return Matrix(values, labels, table.numbers(time), time_unit=unit)


def _is_long(table: Table, options: Options) -> bool:
    """Whether the user, the header or else the values say that each row is a spike."""
    if "time_column" in options or "unit_column" in options:
        return True
    times = headers.time_columns(table.names)
    if len(times) == 1 or any(headers.names_time(table.names[column]) for column in times):
        return True
    columns = informative_columns(table)
    if set(headers.unit_columns(table.names)) & set(columns):
        return len(table.names) <= 2 or table.is_numeric(0)
    if all(table.time_units):
        return False
    if all(table.is_numeric(c) and is_binary(table.numbers(c)) for c in columns):
        return False
    return guess_columns(table) is not None


def _block(table: Table, layout: str | None) -> Block:
    """The table's numbers, apart from what only labels its rows and columns."""
    columns = informative_columns(table)
    labelled = len(table.names) > 1 and (0 not in columns or _labels_rows(table, layout))
    columns = [column for column in columns if column > 0 or not labelled]
    if not columns:
        raise ValueError("the table holds labels, but no spike times. Export it again.")
    trains = [c for c in columns if not headers.names_marker(table.names[c])] or columns
    block = Block(
        np.column_stack([table.numbers(column) for column in columns]),
        table.first_label,
        column_names=[table.names[column] for column in columns],
        column_units={table.time_units[column] for column in trains},
        title_unit=table.title_unit,
    )
    if labelled:
        labels, index = table.categories(0)
        block.row_labels = labels[index] if index.min() >= 0 else None
        block.rows_are_named = not table.is_numeric(0) and block.row_labels is not None
    elif not any(table.names):
        block.empty_rows = table.empty_rows
    if not any(block.column_names) and layout != "rows" and _has_numbers_as_header(block.values):
        block.column_names = [str(int(value)) for value in block.values[0]]
        block.values, block.empty_rows = block.values[1:], list
    return block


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
    if is_binary(rest):
        return not is_binary(top)
    return not is_whole(rest[~np.isnan(rest)]) or counts_rows(top)
