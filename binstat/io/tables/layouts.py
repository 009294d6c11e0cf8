"""Telling a table's layout, and reading those with a row or a column for each unit."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...model.errors import listing, warn
from ..recording import Matrix, Options, Recording, from_trains, is_whole
from . import headers
from .long import guess_columns, informative_columns, read_long
from .table import Table, counts_rows, is_row_counter, typed_labels
from .trains import (
    are_surely_trains,
    are_tags,
    could_be_trains,
    is_binary,
    rises,
    set_markers_aside,
    without_padding,
)

LAYOUTS = ("long", "columns", "rows")
# A matrix of 0 and 1 has its units along the shorter side, if that is shorter by this factor.
_RASTER_ASPECT = 10
_FEWEST_BINS, _LARGEST_COUNT = 50, 100
# A table with a row for each spike has no more columns than this.
_MOST_FIELDS = 20
_AS_EVENTS = (
    "If each row is a spike, pass time_column= and, unless all are one unit's, unit_column=, by "
    "position from 0."
)
NOT_TIMES = (
    "If this is binned activity or a signal, threshold it and save a matrix of 0 and 1, or use "
    "from_raster."
)


@dataclass
class Block:
    """A rectangle of numbers, and what the file says about its rows and columns.

    `empty_rows` gives the positions at which the file had rows without any number.
    """

    values: np.ndarray
    first_label: int
    row_labels: np.ndarray | None = None
    rows_are_named: bool = False
    column_names: list[str] = field(default_factory=list)
    column_units: set[str | None] = field(default_factory=set)
    title_unit: str | None = None
    empty_rows: Callable[[], list[int]] = list

    def lines(self, layout: str) -> np.ndarray:
        """The values, with a row for each unit."""
        return self.values if layout == "rows" else self.values.T


def read_table(table: Table, options: Options, name: str) -> Recording | Matrix:
    """The activity in a table of any layout. `name` labels the unit of a lone spike train."""
    layout = chosen_layout(options)
    if layout is None and "time_column" not in options:
        _refuse_intervals(table)
    if layout != "long" and (raster := _timed_raster(table)):
        return raster
    if layout == "long" or (layout is None and _is_long(table, options)):
        return read_long(table, options, name)
    return _read_wide(_block(table, layout), layout, name)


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
    return _read_wide(block, layout, name)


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


def _read_wide(block: Block, layout: str | None, name: str) -> Recording | Matrix:
    """The units of a block. `name` labels a lone column that has no name of its own."""
    _refuse_counts(block)
    layout = layout or _layout_by_labels(block) or _layout_by_values(block)
    lines = block.lines(layout)
    if layout == "rows":
        labels, time_unit = block.row_labels, block.title_unit
    else:
        labels, time_unit = _column_labels(block, name)
    numbered = labels is None
    if labels is None:
        labels = np.arange(len(lines)) + block.first_label
    if is_binary(lines):
        return Matrix(lines.astype(np.uint8, copy=False), labels)
    if not could_be_trains(lines):
        raise ValueError(
            f"its {layout} do not rise, so they are not spike times. {NOT_TIMES}"
            + (" If they are unsorted times, pass time_column=0." if len(lines) == 1 else "")
        )
    trains = _trains(lines)
    if layout == "rows" and numbered:
        trains = _with_silent_units(trains, block)
        labels = np.arange(len(trains)) + block.first_label
    lone = layout == "columns" and len(trains) == 1
    recording = from_trains(trains, labels, time_unit=time_unit, lone_train=lone)
    return set_markers_aside(recording, are_tags(trains))


def _layout_by_labels(block: Block) -> str | None:
    """The side that has labels other than 1, 2, 3..., if the values agree."""
    if block.rows_are_named:
        return "rows"
    if _names_its_columns(block):
        layout = "columns"
    elif block.row_labels is not None and not counts_rows(block.row_labels):
        layout = "rows"
    else:
        return None
    return layout if is_binary(block.values) or _fits(block, layout) else None


def _names_its_columns(block: Block) -> bool:
    names = block.column_names
    return bool(names) and all(names) and not counts_rows(typed_labels(np.array(names)))


def _layout_by_values(block: Block) -> str:
    """The only side along which the values can be units. Otherwise the user has to say."""
    n_rows, n_columns = block.values.shape
    if n_columns == 1:
        return "columns"
    fitting = [layout for layout in ("columns", "rows") if _fits(block, layout)]
    if len(fitting) == 1:
        return fitting[0]
    raise ValueError(
        f"the layout of this {n_rows:,} × {n_columns:,} table is not clear. {_advice(block)}"
    )


def _fits(block: Block, layout: str) -> bool:
    lines = block.lines(layout)
    if is_binary(lines):
        return lines.shape[1] >= _RASTER_ASPECT * len(lines)
    if layout == "rows":
        mere_pairs = lines.shape[1] <= 2 and block.row_labels is None
        if mere_pairs or _has_column_of_labels(lines):
            return False
    return are_surely_trains(lines) and not _lists_spikes(block)


def _lists_spikes(block: Block) -> bool:
    """Whether a long, narrow block without padding has an entry for each spike, in each line.

    One line then holds the times, and the others are features that do not rise, or further times
    that go in step with the first.
    """
    values = block.values if len(block.values) >= block.values.shape[1] else block.values.T
    if len(values) < _FEWEST_BINS or not 1 < values.shape[1] <= _MOST_FIELDS:
        return False
    if block.rows_are_named or min(len(without_padding(c)) for c in values.T) < 0.98 * len(values):
        return False
    times = [column for column in values.T if rises(column)]
    if len(times) < values.shape[1]:
        return bool(times)
    return bool(np.mean(values[:-1].max(axis=1) <= values[1:].min(axis=1)) > 0.9)


def _has_column_of_labels(values: np.ndarray) -> bool:
    """Whether a full, tall table has a column of a few whole numbers, as channels and units are."""
    n_rows, n_columns = values.shape
    if n_rows <= n_columns or n_columns > _MOST_FIELDS or np.isnan(values).any():
        return False
    nonzero = (column[column != 0] for column in values.T)  # zeros may be padding
    return any(len(c) >= 4 and is_whole(c) and 2 * len(np.unique(c)) <= len(c) for c in nonzero)


def _advice(block: Block) -> str:
    """The ways to read a block. None is offered that would make times of other numbers."""
    values = block.values
    if is_binary(values):
        possible = ["columns", "rows"]
    elif _has_column_of_labels(values) or _has_column_of_labels(values.T) or _lists_spikes(block):
        return _AS_EVENTS
    else:
        possible = [side for side in ("columns", "rows") if could_be_trains(block.lines(side))]
        possible = [side for side in possible if _mostly_rise(block.lines(side))] or possible
        if "columns" in possible and _names_its_columns(block):
            possible = ["columns"]
    if possible:
        ways = (f"layout={side!r} if each {side[:-1]} is a unit" for side in possible)
        advice = f"Pass {', or '.join(ways)}."
    else:
        advice = f"Neither its rows nor its columns rise, as spike times do. {NOT_TIMES}"
    narrow = values.shape[1] <= _MOST_FIELDS and not is_binary(values)
    return f"{advice} {_AS_EVENTS}" if narrow else advice


def _mostly_rise(lines: np.ndarray) -> bool:
    return all(rises(without_padding(line)) for line in lines)


def _refuse_counts(block: Block) -> None:
    """Small whole numbers that go up and down are a raster with flaws, and no spike times."""
    values = block.values
    if max(values.shape) < _FEWEST_BINS or is_binary(values):
        return
    known = values[~np.isnan(values)]
    if not known.size or np.abs(known).max() > _LARGEST_COUNT or not is_whole(known):
        return
    if not are_surely_trains(values) and not are_surely_trains(values.T):
        row, column = np.argwhere((values != 0) & (values != 1))[0]
        raise ValueError(
            f"this looks like binned activity, but row {row + block.first_label}, column "
            f"{column + block.first_label} of its values is {values[row, column]:g}, not 0 or 1. "
            "Save counts > 0, without NaN, or load it yourself and use from_raster."
        )


def _column_labels(block: Block, lone_name: str) -> tuple[np.ndarray | None, str | None]:
    """The columns' names without a time unit such as ``(ms)``, and that unit."""
    stated = block.column_units - {None}
    if len(stated) > 1:
        raise ValueError(f"the columns have different time units, {stated}. Use one.")
    names, unit = block.column_names, next(iter(stated), None)
    if len(block.column_units) > 1:
        unit = None  # a name such as n1_s may end like a unit by chance
    if unit:
        names = [re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", name) for name in names]
    if not names or not all(names):
        names = [lone_name] if block.values.shape[1] == 1 else []
    return typed_labels(np.array(names)) if names else None, unit or block.title_unit


def _trains(lines: np.ndarray) -> list[np.ndarray]:
    trains = [without_padding(line) for line in lines]
    trains = [train[~np.isnan(train)] for train in trains]
    if zeros := int(np.sum(~np.isnan(lines))) - sum(map(len, trains)):
        warn(f"{zeros:,} zeros after the last spike of a unit were taken as padding and left out.")
    return trains


def _with_silent_units(trains: list[np.ndarray], block: Block) -> list[np.ndarray]:
    """Where only its line tells which unit a row is, an empty line is a unit too."""
    empty = block.empty_rows()
    for position in empty:
        trains.insert(position, np.empty(0))
    if empty:
        warn(
            "Each empty row was read as a silent unit: "
            f"{listing(position + block.first_label for position in empty)}. If those rows only "
            "space the table, remove them, or the units below have the wrong numbers."
        )
    return trains
