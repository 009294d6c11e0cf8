"""Plain text for summaries: facts, tables, times and warnings."""

import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence

import click

_WIDEST = 100


def say(text: str = "", *, err: bool = False) -> None:
    """Print a line that may hold anything from a file, whatever the terminal's encoding."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err)


def print_facts(facts: Mapping[str, object]) -> None:
    """Names and values in two columns. None is left out."""
    shown = {name: str(value) for name, value in facts.items() if value is not None}
    width = max(map(len, shown)) + 2
    for name, value in shown.items():
        _print_wrapped(name.ljust(width), value)


def print_table(title: str, columns: Mapping[str, Sequence[str]]) -> None:
    """Columns under their names, aligned to the right."""
    say()
    say(title)
    widths = [max(map(len, [name, *cells])) + 2 for name, cells in columns.items()]
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        say("".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def print_warnings(messages: Sequence[str], title: str = "Warnings", *, err: bool = False) -> None:
    """A list of messages, if there are any."""
    if messages:
        say(err=err)
        say(title, err=err)
    for message in messages:
        _print_wrapped("  - ", message, err)


def readable_time(seconds: float) -> str:
    """A duration in the unit that suits it.

    Examples
    --------
    >>> [readable_time(t) for t in (0.005, 12.5, 2821.3, 86400)]
    ['5 ms', '12.5 s', '2,821 s (47 min)', '86,400 s (24 h)']
    """
    if seconds < 1:
        return f"{seconds * 1000:.4g} ms"
    if not seconds >= 1000:
        return f"{seconds:.4g} s"
    large = f"{seconds / 60:.0f} min" if seconds < 7200 else f"{round(seconds / 3600, 1):,g} h"
    return f"{seconds:,.0f} s ({large})"


def _print_wrapped(head: str, text: str, err: bool = False) -> None:
    """Lines are broken on a terminal only, so that a log can be searched."""
    lines = [text]
    if (sys.stderr if err else sys.stdout).isatty():
        width = max(min(shutil.get_terminal_size().columns, _WIDEST) - len(head) - 1, 20)
        lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    for line in lines:
        say(head + line, err=err)
        head = " " * len(head)
