"""Columns of a table, as numbers or labels, whether they came from text or from arrays."""

import re
import warnings
from collections.abc import Sequence
from io import StringIO
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...model.errors import listing, warn
from ..recording import Options, is_whole, whole_if_possible
from ..unit_metadata import split_footer
from .dialect import SPACES, read_text, sniff, split_rows
from .headers import names_counter, names_time, names_unit_clearly, time_unit_in
from .numbers import clock_seconds, decimal_mark, is_missing, is_number, split_number, to_float

SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|count):?", re.IGNORECASE)
# Fewer rows numbered 1, 2, 3 may be as many units, or a short train of whole times.
_FEWEST_COUNTED_ROWS = 10
# Older pandas misses the last digit of a number unless asked not to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class Table:
    """Columns of equal length. `names` are empty strings where there is no header.

    `first_label` is the label of the first unit, if units have to be numbered by position.
    `time_units` are those of the columns, and `title_unit` is one stated for the whole table.
    """

    title_unit: str | None = None
    decimal_advice = "Pass decimal=',' or decimal='.', or mend the cell."

    def __init__(
        self, columns: Sequence[np.ndarray], names: Sequence[str] = (), first_label: int = 0
    ) -> None:
        self.columns = list(columns)
        self.names = list(names) or [""] * len(self.columns)
        self.first_label = first_label
        self.time_units = [time_unit_in(name) for name in self.names]
        for i, column in enumerate(self.columns):
            if column.dtype.kind == "m":
                self.columns[i], self.time_units[i] = column / np.timedelta64(1, "s"), "s"

    def __len__(self) -> int:
        return len(self.columns[0])

    def place(self, row: int) -> str:
        """Where the user finds this row."""
        return f"row {row + self.first_label}"

    def title(self, column: int) -> str:
        """What the user calls this column."""
        return f"column {self.names[column] or column!r}"

    def check_last_row(self) -> None:
        """Raise if a table whose rows are equally long ends in the middle of one."""

    def empty_rows(self) -> list[int]:
        """Where the file has rows without a number, counted with the other rows."""
        return []

    def is_numeric(self, column: int) -> bool:
        """Whether the column is meant to hold numbers."""
        return self.columns[column].dtype.kind in "fiub"

    def numbers(self, column: int) -> np.ndarray:
        """The column as numbers, NaN where a cell is empty."""
        if not self.is_numeric(column):
            raise ValueError(f"{self.title(column)} holds no numbers. Name another time_column.")
        return self.columns[column]

    def categories(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The sorted distinct labels of a column, and each row's position in them or -1."""
        codes, distinct = pd.factorize(self._cells(column))
        if distinct.dtype.kind not in "fiub":
            distinct = np.array([str(cell).strip() for cell in distinct], dtype=str)
            codes = np.where(np.append(distinct == "", True)[codes], -1, codes)
        used = np.zeros(len(distinct) + 1, bool)
        used[codes] = True
        labels, merged = sort_labels(typed_labels(distinct[used[:-1]]))
        positions = np.full(len(used), -1)
        positions[np.flatnonzero(used[:-1])] = merged
        return labels, positions[codes]

    def converted(self, column: int, mark: str | None, doubt_points: bool = False) -> np.ndarray:
        """Numbers from text in any spelling. A unit behind them becomes that of the column.

        If no cell shows the decimal `mark`, 1,234 is refused, and with `doubt_points` 1.234 too.
        """
        codes, distinct = pd.factorize(self.columns[column])
        cells = [str(cell) for cell in distinct]
        mark = mark or decimal_mark(cells)
        values = np.full(len(cells) + 1, np.nan)
        units: set[str | None] = set()

        def refuse(i: int, why: str) -> ValueError:
            place = self.place(int(np.argmax(codes == i)))
            return ValueError(f"{place}: {cells[i][:40]!r} in {self.title(column)} {why}")

        def parse(i: int, cell: str) -> tuple[float, str | None]:
            number = split_number(cell)
            if number is None and (seconds := clock_seconds(cell)) is not None:
                return seconds, "s"
            if number is None and cell.startswith("["):
                raise refuse(i, "is a list. Save a row for each spike, as pandas' explode makes.")
            if number is None:
                raise refuse(i, "is not a number. Mend or remove it.")
            digits, unit = number
            if mark is None and ("," in digits or (doubt_points and "." in digits)):
                raise refuse(i, f"has two readings. {self.decimal_advice}")
            value = to_float(digits, mark or ".")
            if value is None:
                raise refuse(i, f"does not have the decimal mark {mark!r}. {self.decimal_advice}")
            return value, unit

        for i, cell in enumerate(cells):
            if is_missing(cell):
                continue
            values[i], unit = parse(i, cell)
            units.add(unit or self.time_units[column])
            if len(units) > 1:
                raise refuse(i, "is not in the time unit of the cells above. Use one unit.")
        if units and (unit := units.pop()) != self.time_units[column]:
            if self.time_units[column] is not None:
                raise ValueError(f"the cells of {self.title(column)} are in {unit}. Mend its name.")
            self.time_units[column] = unit
        return values[codes]

    def _cells(self, column: int) -> np.ndarray:
        return self.columns[column]


class TextTable(Table):
    """A table in a text file. `plate` is the table of wells that ends an Axion spike list."""

    def __init__(self, path: Path, options: Options) -> None:
        self._text, self.plate = split_footer(read_text(path, options["encoding"]))
        self._dialect = dialect = sniff(self._text, options["decimal"])
        if not dialect.rows:
            raise ValueError(
                "the table has a header but no rows. Export it again."
                if dialect.header
                else "the file is empty or holds no numbers. Expected a table of spike times."
            )
        self._name = path.name
        self._converted: set[int] = set()
        self._given_mark = options["decimal"]
        if self._given_mark not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self._given_mark!r}.")
        self._mark = self._given_mark or decimal_mark(
            cell for cells in dialect.rows for cell in cells[:40]
        )
        self._width = max(len(dialect.header), *map(len, dialect.rows))
        frame = self._parse()
        self._rows, self._n_parsed = self._data_rows(frame), len(frame)
        columns = [frame[i].to_numpy()[self._rows] for i in range(self._width)]
        super().__init__(columns, self._fit_header(columns))
        self.title_unit = dialect.time_unit

    def place(self, row: int) -> str:
        rows = split_rows(self._dialect.body, self._dialect.separator)
        above, _ = next(islice(rows, int(self._rows[row]), None))
        return f"line {self._dialect.first_line + above}"

    def check_last_row(self) -> None:
        body, separator = self._dialect.body, self._dialect.separator
        unended = body[body.rfind("\n") + 1 :]
        if not unended.strip() or self._rows[-1] < self._n_parsed - 1 or len(self) < 2:
            return
        _, cells = next(split_rows(unended, separator))
        if len(cells) < min(map(len, self._dialect.rows[:-1])) and unended.count('"') % 2 == 0:
            raise ValueError(
                f"{self.place(len(self) - 1)} is cut off. Copy the file again, or remove that line."
            )

    def empty_rows(self) -> list[int]:
        lines = self._text.split("\n")
        first = self._dialect.first_line - 1
        last = first + int(self._rows[-1])
        # Empty lines below a title or at the end only space the text; written-out NaN do not.
        if all(map(_is_empty, lines[:first])):
            first = 0
        while last + 1 < len(lines) and "nan" in lines[last + 1].lower():
            last += 1
        rows = [line for line in lines[first : last + 1] if not line.startswith(("#", "%"))]
        empty = np.array([_is_empty(row) for row in rows])
        double_spaced = len(self) > 3 and not np.any(~empty[1:] & ~empty[:-1])
        if double_spaced and len(set(np.diff(np.flatnonzero(~empty)))) == 1:
            return []
        return np.flatnonzero(empty).tolist()

    def is_numeric(self, column: int) -> bool:
        if super().is_numeric(column):
            return True
        cells = [str(cell) for cell in self.columns[column][:200] if not is_missing(str(cell))]
        return 2 * sum(map(is_number, cells)) >= len(cells)

    def numbers(self, column: int) -> np.ndarray:
        # Where semicolons separate, 1.234 may well be a whole number with grouped digits.
        doubt_points = self._mark is None and self._dialect.separator == ";"
        if (
            doubt_points
            and self.columns[column].dtype.kind == "f"
            and column not in self._converted
        ):
            self.columns[column] = self._texts(column)
        if self.columns[column].dtype.kind not in "fiub":
            self.columns[column] = self.converted(column, self._mark, doubt_points)
            self._converted.add(column)
        return self.columns[column]

    def _cells(self, column: int) -> np.ndarray:
        cells = self.columns[column]
        if cells.dtype.kind == "f" and not is_whole(cells[~np.isnan(cells)]):
            return self._texts(column)  # as numbers, the labels 1.1 and 1.10 would be one
        return cells

    def _texts(self, column: int) -> np.ndarray:
        return self._parse(dtype={column: object})[column].to_numpy()[self._rows]

    def _parse(self, **keywords: Any) -> pd.DataFrame:
        separator = self._dialect.separator
        mark = self._mark if self._mark not in (None, separator) else "."
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                return pd.read_csv(
                    StringIO(self._dialect.body),
                    sep=r"\s+" if separator == SPACES else separator,
                    names=range(self._width),
                    decimal=mark,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=["", "nan", "NaN", "NA"],
                    **_EXACT,
                    low_memory=False,
                    **keywords,
                )
        except pd.errors.ParserError as error:
            rows = list(split_rows(self._dialect.body, separator))
            width = max(len(cells) for _, cells in rows)
            if width <= self._width:
                line = self._dialect.first_line + rows[-1][0]
                raise ValueError(
                    f"line {line} opens a quotation that is never closed. Mend it, or copy the "
                    "file again if it was cut short."
                ) from error
        self._width = width
        return self._parse(**keywords)

    def _data_rows(self, frame: pd.DataFrame) -> np.ndarray:
        """The rows that are not empty, the header again, or closing rows of totals."""
        rows = np.flatnonzero(frame.notna().to_numpy().any(axis=1))
        if len(again := self._repeated_headers(frame)):
            warn(
                f"{self._name}: the header comes again on line "
                f"{self._dialect.first_line + again[0]}. All parts were read as one recording; "
                "if each has its own clock, add a column trial."
            )
            rows = np.setdiff1d(rows, again)
        # More than a few such rows are no summary, but a column that says "mean" throughout.
        closing = list(takewhile(lambda row: _is_summary(frame.iloc[row]), rows[:-8:-1]))
        if 0 < len(closing) < min(7, len(rows)):
            lines = listing(self._dialect.first_line + row for row in reversed(closing))
            warn(
                f"{self._name}: the totals on line{'s' * (len(closing) > 1)} {lines} were left out."
            )
            rows = rows[: -len(closing)]
        if len(rows) == 0:
            raise ValueError("the table holds no values. Export it again.")
        return rows

    def _repeated_headers(self, frame: pd.DataFrame) -> np.ndarray:
        """The rows that equal the header, as in files that were joined."""
        names = {i: name for i, name in enumerate(self._dialect.header) if name}
        if not names or any(frame[i].dtype.kind in "fiub" for i in names):
            return np.empty(0, np.intp)
        return np.flatnonzero(np.all([frame[i] == name for i, name in names.items()], axis=0))

    def _fit_header(self, columns: list[np.ndarray]) -> list[str]:
        """One name for each column; unnamed empty columns at the end are removed."""
        header = list(self._dialect.header)
        while len(columns) > 1 and pd.isna(columns[-1]).all():
            if any(header[len(columns) - 1 :]):
                break
            columns.pop()
        header = header[: len(columns)]
        if not header or len(header) == len(columns):
            return header
        surplus = ~pd.isna(columns[-1])
        if len(header) + 1 == len(columns) and surplus.all() and counts_rows(columns[0]):
            return ["", *header]  # R leaves out the name of its row numbers
        remedy = "pass decimal=','" if len(header) == 1 else "save the table with semicolons"
        raise ValueError(
            f"{self.place(int(surplus.argmax()))} has {len(columns)} cells, but the header names "
            f"{len(header)}. If its numbers have decimal commas, {remedy}."
        )


def _is_summary(row: pd.Series) -> bool:
    return any(SUMMARY.fullmatch(cell.strip()) for cell in row if isinstance(cell, str))


def _is_empty(line: str) -> bool:
    return re.fullmatch(r'(?:[\s,;|"]|nan|NaN|NA)*', line) is not None


def is_row_counter(values: np.ndarray, name: str = "") -> bool:
    """Whether a column numbers the rows, and neither its name nor its brevity speaks against it."""
    enough = len(values) >= _FEWEST_COUNTED_ROWS or names_counter(name)
    if not enough or values.dtype.kind not in "fiu" or not is_whole(values[:1]):
        return False
    # Below a name the count may start anywhere, as in a part of a longer table.
    start = values[:1] if name and len(values) >= _FEWEST_COUNTED_ROWS else 0
    if not counts_rows(values[:_FEWEST_COUNTED_ROWS] - start):
        return False
    return counts_rows(values - start) and not names_time(name) and not names_unit_clearly(name)


def counts_rows(values: np.ndarray) -> bool:
    """Whether a column only numbers the rows, from 0 or 1."""
    if values.dtype.kind not in "fiu" or not len(values) or values[0] not in (0, 1):
        return False
    return bool(np.all(np.diff(values) == 1))


def typed_labels(cells: np.ndarray) -> np.ndarray:
    """Labels as integers if all of them are, however spelled, and as text otherwise."""
    if cells.dtype.kind == "U" and all(re.fullmatch(r"[+-]?\d{1,18}(\.0)?", c) for c in cells):
        return np.array([int(cell.removesuffix(".0")) for cell in cells], dtype=np.int64)
    return whole_if_possible(cells)


def sort_labels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels with n2 before n10, and the position of each given label in them."""
    distinct, index = np.unique(labels, return_inverse=True)
    if distinct.dtype.kind != "U":
        return distinct, index
    order = sorted(range(len(distinct)), key=lambda i: natural_order(distinct[i]))
    return distinct[order], np.argsort(order)[index]


def natural_order(name: str) -> list[int | str]:
    """A sort key that compares runs of digits as numbers."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
