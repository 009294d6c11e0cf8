"""The kinds of value that options take."""

import csv
import re
from typing import Any

import click

from ..model.time_units import seconds

_MOST_UNITS_IN_A_RANGE = 10**6


class Time(click.ParamType):
    """Seconds, from a number or from text such as 5ms.

    A `short` time is a matter of milliseconds, so a bare 5 is more likely a slip than 5 s. It
    must be positive, unless `zero` is allowed too.
    """

    name = "time"

    def __init__(self, *, positive: bool = False, short: bool = False, zero: bool = False) -> None:
        self.positive, self.short, self.zero = positive or short, short, zero

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        try:
            time = seconds(value, "time")
        except ValueError:
            self.fail(f"{value!r} is not a time. Write it like 0.005, 5ms or 2min.")
        if self.positive and time <= 0 and not (self.zero and time == 0):
            self.fail(f"it must be longer than 0, not {value}.")
        if self.short and time >= 1 and not str(value).strip()[-1].isalpha():
            self.fail(f"{value} would be {value} seconds. Write {value}ms, or {value}s if so.")
        return time


class Frequency(click.ParamType):
    """Hertz, from a number or from text such as 30kHz."""

    name = "hz"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e\d+)?)\s*(k?)(?:hz)?\s*", value.lower())
        if not match or not float(match[1]):
            self.fail(f"{value!r} is not a sample rate. Write it like 30000 or 30kHz.")
        return float(match[1]) * (1000 if match[2] else 1)


class Names(click.ParamType):
    """Names between commas, quoted as in CSV if need be. With `ranges`, 3..5 stands for 3,4,5."""

    name = "list"

    def __init__(self, *, ranges: bool = False) -> None:
        self.ranges = ranges

    def convert(self, value: Any, param: Any, ctx: Any) -> list[str]:
        # One name a line serves too, as from --units "$(cat units.txt)".
        rows = csv.reader(value.splitlines(), skipinitialspace=True)
        names: list[str] = []
        for name in (cell.strip() for row in rows for cell in row):
            if self.ranges and (ends := re.fullmatch(r"(\d+)\.\.(\d+)", name)):
                first, last = map(int, ends.groups())
                if not 0 <= last - first < _MOST_UNITS_IN_A_RANGE:
                    self.fail(f"the range {name} must rise, and by less than a million.")
                names += map(str, range(first, last + 1))
            elif name:
                names.append(name)
        if not names:
            self.fail("it is empty. Give one or more names, with commas between them.")
        return names


class Chunks(click.ParamType):
    """The length of a chunk, or auto."""

    name = "chunks"

    def convert(self, value: Any, param: Any, ctx: Any) -> int | str:
        if value != "auto" and not (value.isdecimal() and int(value)):
            self.fail(f"{value!r} is neither a positive whole number nor auto.")
        return value if value == "auto" else int(value)


class Address(click.ParamType):
    """The address of a Dask scheduler. Without a port it is more likely a slip than a host."""

    name = "address"

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        if not re.fullmatch(r"(\w+://)?\S+:\d+/?|inproc://\S+", value):
            self.fail(
                f"{value!r} is not the address of a Dask scheduler, such as tcp://127.0.0.1:8786. "
                "Leave it out to use this machine's cores."
            )
        return str(value)


def joined(ctx: Any, param: Any, lists: tuple[list[str], ...]) -> list[str] | None:
    """The names from every use of a repeatable option."""
    return [name for names in lists for name in names] or None


def column(text: str) -> str | int:
    """A table's column: digits give its position, and anything else its name."""
    return int(text) if text.isdecimal() else text
