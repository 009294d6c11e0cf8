"""Numbers as people type them: decimal commas, grouped digits, a unit behind."""

import re
import unicodedata
from collections.abc import Iterable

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
