"""Tables and matrices with a row or a column for each unit."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...model.errors import listing, warn
from ..recording import Matrix, Recording, from_trains, is_whole
from .markers import set_markers_aside
from .table import counts_rows, typed_labels
from .trains import are_surely_trains, are_tags, could_be_trains, is_binary, rises, without_padding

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


def read_wide(block: Block, layout: str | None, name: str) -> Recording | Matrix:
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
