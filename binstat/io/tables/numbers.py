"""Numbers as people type them, with decimal commas or a unit behind, and as programs write them."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .headers import time_unit_named

_MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "<na>"})

_NUMBER = re.compile(r"([+-]?[.,]?\d[\d.,' ]*?(?:e[+-]?\d+)?) ?([^\W\d]*)", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d)(?:[.,](\d+))?")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{mark}]\d*)?(?:e[+-]?\d+)?",
        re.IGNORECASE,
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def split_number(cell: str) -> tuple[str, str | None] | None:
    """The digits of a cell and the time unit behind them, or None if it holds no number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    match = _NUMBER.fullmatch(cell.strip())
    if match is None or not any(form.fullmatch(match[1]) for form in _SPELLINGS.values()):
        return None
    unit = time_unit_named(match[2]) if match[2] else None
    return None if match[2] and unit is None else (match[1], unit)


def clock_seconds(cell: str) -> float | None:
    """The seconds in ``0:01:02.5`` or ``0 days 00:01:02.5``, as timedeltas are written."""
    match = _CLOCK.fullmatch(cell.strip())
    if match is None:
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups()[:4])
    return float(f"{((days * 24 + hours) * 60 + minutes) * 60 + seconds}.{match[5] or 0}")


def is_number(cell: str) -> bool:
    """Whether a cell holds a number in any spelling."""
    return split_number(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or says that it has no value."""
    return cell.strip().lower() in _MISSING


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the first cell with only one reading shows; 1,234 has two."""
    for cell in cells:
        number = split_number(cell)
        if number:
            marks = [mark for mark, form in _SPELLINGS.items() if form.fullmatch(number[0])]
            if len(marks) == 1:
                return marks[0]
    return None


def to_float(digits: str, mark: str) -> float | None:
    """The value of `digits` with this decimal mark, or None if they are not spelled so."""
    if not _SPELLINGS[mark].fullmatch(digits):
        return None
    return float(re.sub("[,' ]" if mark == "." else "[.' ]", "", digits).replace(",", "."))


def read_number_lines(path: Path, n_columns: int, skip: int = 0) -> np.ndarray:
    """The (line, column) numbers after `skip` lines, or an error that names the first bad line."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(no data|Empty input)", UserWarning)
            values = np.loadtxt(path, skiprows=skip, ndmin=2, encoding="latin-1")
        if not values.size:
            return np.empty((0, n_columns))
        if values.shape[1] == n_columns and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    with path.open(encoding="latin-1") as lines:
        for number, line in enumerate(lines, 1):
            cells = line.partition("#")[0].split()
            is_sound = len(cells) == n_columns and all(map(_PLAIN.fullmatch, cells))
            if number > skip and cells and not is_sound:
                raise ValueError(
                    f"line {number} should hold {n_columns} number{'s' * (n_columns > 1)}, but is "
                    f"{line.strip()[:40]!r}. The file is truncated or of another kind."
                )
    raise ValueError("it does not hold plain numbers.")
