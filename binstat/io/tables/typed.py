"""Tables whose columns are known by name: intervals, conditions, connections and decisions."""

import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ...model.errors import listing, warn
from ...model.time_units import PER_SECOND
from . import headers
from .dialect import (
    SPACES,
    holds_no_names,
    join_brackets,
    read_text,
    split_rows,
    title_unit,
    with_unit,
)
from .numbers import clock_seconds, decimal_mark, is_number
from .table import SUMMARY, Table

#: The name under which we know each column, and the words that people write for it.
Names = Mapping[str, Sequence[str]]
_INTERVALS = {
    "start": ("start", "onset", "begin", "from"),
    "stop": ("stop", "end", "offset", "to"),
    "condition": ("condition", "state", "label", "stimulus", "name"),
}
_LINES_SEEN = 100


class TypedTable(Table):
    """Cells as text, below the first line that has the first two of the columns `known`.

    With `headless`, a table that starts with two numbers has the known columns in their order.
    """

    decimal_advice = "Write all numbers with one decimal mark, and without thousands separators."

    def __init__(self, path: Path, known: Names, *, headless: bool = False) -> None:
        text = read_text(path, verbatim=True)
        separator, header, first = _find_header(text, known, headless)
        rows = {
            above + 1: [cell if cell.startswith("'") else cell.strip() for cell in cells]
            for above, cells in split_rows(text, separator, strip=False)
            if above >= first
        }
        rows = {line: cells for line, cells in rows.items() if _holds_data(cells, header)}
        if rows and holds_no_names(rows[min(rows)]):
            header = list(map(with_unit, header, rows.pop(min(rows)) + [""] * len(header)))
        while rows and _is_total(rows[max(rows)]):
            warn(f"{path.name}: the totals on line {max(rows)} were left out.")
            rows.popitem()
        for line, cells in rows.items():
            if any(cells[len(header) :]):
                raise ValueError(
                    f"line {line} has more cells than the {len(header)} columns. If its numbers "
                    "have decimal commas, or its text has commas, save the table with semicolons."
                )
        padded = [(cells + [""] * len(header))[: len(header)] for cells in rows.values()]
        super().__init__(list(np.array(padded, object).reshape(-1, len(header)).T), header)
        self.title_unit = title_unit(text.splitlines()[:first], separator)
        self._lines = list(rows)
        #: The position of each of the `known` columns that the table has.
        self.found = _positions(header, known)
        #: Whether a point in a number may group thousands.
        self.has_semicolons = separator == ";"

    def place(self, row: int) -> str:
        return f"line {self._lines[row]}"

    def values(self, column: int) -> np.ndarray:
        """A column as numbers or as True and False if it holds nothing else, or else as text."""
        cells = self.columns[column]
        if set(map(str.lower, cells)) <= {"true", "false"}:
            return np.array([cell.lower() == "true" for cell in cells], bool)
        if not any("_" in cell for cell in cells):  # Python reads 1_2 as 12
            for kind in (np.int64, np.float64):
                with suppress(ValueError, OverflowError):
                    return np.array([cell or "nan" for cell in cells], object).astype(kind)
        if all(is_number(cell) and not cell[-1].isalpha() for cell in cells if cell):
            with suppress(ValueError):
                return self.converted(column, self._mark(cells))
        return cells

    def seconds(self, *columns: int) -> np.ndarray:
        """Columns of times as (row, column). One without a unit has that of the others."""
        mark = self._mark(np.concatenate([self.columns[column] for column in columns]))
        times = [self.converted(column, mark, self.has_semicolons) for column in columns]
        units = [self.time_units[column] for column in columns]
        shared = next(filter(None, units), self.title_unit or "s")
        for column, values, unit in zip(columns, times, units, strict=True):
            if (unit or shared) not in PER_SECOND:
                raise ValueError(f"{self.title(column)} is in {unit or shared}. Give seconds.")
            values /= PER_SECOND[unit or shared]
        return np.column_stack(times)

    def _mark(self, cells: np.ndarray) -> str | None:
        """Semicolons separate cells where commas are decimal, which settles what 1,250 is."""
        commas = self.has_semicolons and any("," in cell for cell in cells)
        return decimal_mark(cells) or ("," if commas else None)


def read_interval_table(path: Path) -> pd.DataFrame:
    """The columns `start_time` and `stop_time` in seconds, `condition` as text, and any others."""
    table = TypedTable(path, _INTERVALS, headless=True)
    if not len(table):
        raise ValueError("the table has a header but no rows. Add a row for each interval.")
    limits = table.found["start"], table.found["stop"]
    starts, stops = table.seconds(*limits).T
    if np.any(bad := ~(np.isfinite(starts + stops) & (starts < stops))):
        row = int(bad.argmax())
        raise ValueError(
            f"{table.place(row)} runs from {table.columns[limits[0]][row]!r} to "
            f"{table.columns[limits[1]][row]!r}. Give each interval a start, and a stop after it."
        )
    columns = {"start_time": starts, "stop_time": stops}
    for column, name in enumerate(table.names):
        if column == table.found.get("condition"):
            columns["condition"] = _names(table.columns[column])
        elif name and column not in limits:
            columns[name] = table.values(column)
    return pd.DataFrame(columns)


def _names(cells: np.ndarray) -> np.ndarray:
    """Names with each letter in one form, and a warning of those that may be slips of the pen."""
    names = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in cells]
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        spellings.setdefault(plain, []).append(repr(name))
    if alike := [" and ".join(group) for group in spellings.values() if len(group) > 1]:
        warn(f"{listing(alike)} were read as different conditions. If not, spell them alike.")
    return np.array(names, object)


def _find_header(text: str, known: Names, headless: bool) -> tuple[str, list[str], int]:
    """The separator, the names of the columns, and the number of lines above the data."""
    needed = list(known)[:2]
    tops = {mark: list(islice(split_rows(text, mark), _LINES_SEEN)) for mark in "\t;,|" + SPACES}
    for separator, rows in tops.items():
        for above, cells in rows:
            if separator == SPACES:
                cells = join_brackets([cell for cell in cells if cell not in ("#", "%")])
            if set(needed) <= _positions(cells, known).keys():
                width = max(i for i, cell in enumerate(cells) if cell) + 1
                return separator, cells[:width], above + 1
    for separator in (*"\t;|", SPACES, ",") if headless else ():
        rows = [(above, cells) for above, cells in tops[separator] if sum(map(bool, cells)) > 1]
        timed = [i for i, (_, cells) in enumerate(rows) if all(map(_is_time, cells[:2]))]
        if timed and not any(len(cells) == len(rows[timed[0]][1]) for _, cells in rows[: timed[0]]):
            above, cells = rows[timed[0]]
            has_names = len(cells) > 2 and cells[2] and not is_number(cells[2])
            return separator, list(known)[: 3 if has_names else 2], above
    lines = [line.strip()[:60] for line in text.splitlines()[:_LINES_SEEN] if line.strip()]
    raise ValueError(
        f"no line names the columns {' and '.join(needed)}. Write these names above their "
        f"columns; the file starts with {listing(map(repr, lines[:2])) or 'nothing'}."
    )


def _positions(header: list[str], known: Names) -> dict[str, int]:
    """The column for each known name. The earlier of its words, and the plainer title, counts."""
    found = {}
    for name, words in known.items():
        fitting = [
            (words.index(subject), len(headers.words(title.partition("(")[0])), column)
            for column, title in enumerate(header)
            if (subject := headers.bare_name(title)) in words
        ]
        if fitting:
            best, *others = sorted(fitting)
            if others and others[0][:2] == best[:2]:
                raise ValueError(f"two columns are called {name}. Rename or remove one of them.")
            found[name] = best[-1]
    return found


def _holds_data(cells: list[str], header: list[str]) -> bool:
    """Whether a row is not empty, a comment, or the header again as in files that were joined."""
    if not any(cells) or cells[: len(header)] == header:
        return False
    marks = ("# ", "% ") if any(cells[1:]) else ("#", "%", "```")
    return not cells[0].startswith(marks) and cells[0] not in ("#", "%")


def _is_total(cells: list[str]) -> bool:
    """Whether a row says Total and has gaps. A full one is an interval, or a pair, of that name."""
    return bool(SUMMARY.fullmatch(cells[0])) and (not all(cells[:3]) or "total" in cells[0].lower())


def _is_time(cell: str) -> bool:
    return is_number(cell) or clock_seconds(cell) is not None
