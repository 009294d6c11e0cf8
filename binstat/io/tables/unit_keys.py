"""Columns that tell apart neurons which share a unit number.

Units are often numbered anew on each tetrode, in each well or in each area. Any column may hold
that second key, so all are tested by their values. A name only settles what the values leave open.
"""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
import pandas as pd

from ...model.errors import warn
from . import headers
from .table import Table

# A key gives each neuron several rows, on average. A measurement gives most values a few.
_ROWS_A_NEURON = 5
# Up to this many values a column is worth a word, even if it seems to describe the spikes.
_FEW_VALUES = 16
# With more distinct numbers than this, a column of unknown name may well be a measurement.
_MANY_NUMBERS = 64
_ROWS_PROBED = 10_000


class _Verdict(Enum):
    KEY = auto()  # one neuron cannot have two of its values
    LIKELY_KEY = auto()
    UNLIKELY_KEY = auto()  # it rather describes the spike, or the moment


def complete_key(
    table: Table, owners: list[int], others: Sequence[int], times: np.ndarray, *, chosen: bool
) -> list[int]:
    """The columns that name a unit together: `owners`, after those of `others` that surely do.

    A column that may do so is asked about. If the user has `chosen` the owners, they stand.
    """
    key = list(owners)
    units = _groups(*(_codes(table, column) for column in key))
    trials = [_codes(table, c) for c in others if headers.names_segment(table.names[c])]
    candidates = [c for c in others if not headers.names_segment(table.names[c])]
    doubts: dict[int, _Verdict] = {}
    for column in sorted(candidates, key=lambda c: not headers.names_place(table.names[c])):
        verdict = _judge(table, column, units, times, trials, chosen)
        if verdict is _Verdict.KEY and not chosen:
            key.insert(len(key) - len(owners), column)
            units = _groups(units, _codes(table, column))
        elif verdict is not None:
            doubts[column] = verdict
        elif not chosen and _is_split_by_gaps(table, column, units, times):
            warn(
                f"{_names(table, [column])} is filled for some spikes of a unit and empty for "
                "others. If those are different neurons, fill its empty cells. They were read as "
                f"one unit, which {_argument(table, key)} confirms."
            )
    likely = [column for column, verdict in doubts.items() if verdict is not _Verdict.UNLIKELY_KEY]
    if likely and not chosen:
        raise ValueError(
            f"one {_question(table, key, likely)}; if not, pass {_argument(table, key)}."
        )
    if likely:
        warn(f"The units are those asked for, but one {_question(table, key, likely)}.")
    elif doubts and not chosen:
        warn(
            f"One {_question(table, key, list(doubts))}. They were read as one unit, which "
            f"{_argument(table, key)} confirms."
        )
    if key != owners:
        warn(
            f"The values of {_names(table, owners)} come again in each "
            f"{_names(table, key[: -len(owners)])}, so a unit is named by both, with a slash "
            f"between. {_argument(table, key)} confirms this."
        )
    return key


def _judge(
    table: Table,
    column: int,
    units: np.ndarray,
    times: np.ndarray,
    trials: list[np.ndarray],
    chosen: bool,
) -> _Verdict | None:
    """What a column means for the units; None if it does not split any into a few trains."""
    name, cells = table.names[column], table.columns[column]
    if headers.names_measurement(name):
        return None
    probe = cells[:: len(cells) // _ROWS_PROBED + 1]
    if len(probe) > _ROWS_PROBED / 2 and len(pd.unique(probe)) > 0.9 * len(probe):
        return None  # a quick way past the measurements of a long table
    values = _codes(table, column)
    known = (values >= 0) & (units >= 0) & ~np.isnan(times)
    values, units, times = values[known], units[known], times[known]
    n_trains = _count(_groups(units, values))
    if n_trains == _count(units):
        return None
    n_values, numeric = _count(values), table.is_numeric(column)
    repeated = 2 * n_values <= len(values) and (n_values <= _FEW_VALUES or not numeric)
    repeated &= n_trains < len(values)
    if not repeated and n_trains * _ROWS_A_NEURON > len(values):
        return _Verdict.LIKELY_KEY if headers.names_site(name) and not chosen else None
    of_trials = any(_count(_groups(t[known], values)) == _count(t[known]) > 1 for t in trials)
    of_the_moment = of_trials or _take_turns(values, times)
    many_numbers = numeric and n_values > _MANY_NUMBERS
    if headers.names_place(name) and not of_the_moment and not many_numbers:
        return _Verdict.KEY
    if headers.names_site(name):
        return _Verdict.LIKELY_KEY
    if of_trials and not headers.names_place(name):
        return None
    if of_the_moment or cells.dtype == bool or headers.names_circumstance(name):
        return _Verdict.UNLIKELY_KEY if n_values <= _FEW_VALUES else None
    return _Verdict.UNLIKELY_KEY if many_numbers else _Verdict.LIKELY_KEY


def _is_split_by_gaps(table: Table, column: int, units: np.ndarray, times: np.ndarray) -> bool:
    """Whether a unit has a train with a value and one without, as if a default was left blank."""
    if headers.names_measurement(table.names[column]):
        return False
    if table.is_numeric(column) and not pd.isna(table.columns[column]).any():
        return False  # a quick way past the numbers of a long table
    known = (units >= 0) & ~np.isnan(times)
    values, units, times = _codes(table, column)[known], units[known], times[known]
    is_filled = values >= 0
    if is_filled.all() or not 0 < _count(values[is_filled]) <= _FEW_VALUES:
        return False
    n_filled = np.bincount(units, is_filled)
    n_empty = np.bincount(units) - n_filled
    has_both = np.minimum(n_filled, n_empty) >= _ROWS_A_NEURON
    return bool(has_both.any()) and not _take_turns(is_filled.astype(int), times)


def _take_turns(values: np.ndarray, times: np.ndarray) -> bool:
    """Whether the values hold for stretches of time, as a stimulus does and a neuron does not."""
    in_time = values[np.argsort(times, kind="stable")]
    changes = np.mean(in_time[1:] != in_time[:-1])
    by_chance = 1 - np.sum((np.bincount(values) / len(values)) ** 2)
    return bool(changes < by_chance / 4)


def _codes(table: Table, column: int) -> np.ndarray:
    """A number for each distinct value of a column, and -1 for an empty cell."""
    if table.columns[column].dtype.kind in "fiub":
        return pd.factorize(table.columns[column])[0]
    return table.categories(column)[1]


def _groups(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """A number for each combination of codes, and -1 where one of them is."""
    for codes in others:
        combined = pd.factorize(first * (codes.max(initial=0) + 1) + codes)[0]
        first = np.where((first < 0) | (codes < 0), -1, combined)
    return first


def _count(codes: np.ndarray) -> int:
    return len(pd.unique(codes))


def _question(table: Table, key: list[int], splitting: list[int]) -> str:
    return (
        f"value of {_names(table, key)} occurs with several of {_names(table, splitting)}. If "
        f"those are different neurons, pass {_argument(table, [*splitting, *key])}"
    )


def _names(table: Table, columns: list[int]) -> str:
    return " and ".join(repr(table.names[c]) if table.names[c] else f"column {c}" for c in columns)


def _argument(table: Table, columns: list[int]) -> str:
    names = [table.names[column] or column for column in columns]
    return f"unit_column={names if len(names) > 1 else names[0]!r}"
