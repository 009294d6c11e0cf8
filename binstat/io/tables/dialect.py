"""From the bytes of a file to text, and to its separator, its header and its first row of data."""

import codecs
import csv
import gzip
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from io import StringIO
from itertools import islice
from pathlib import Path

from ...model.errors import warn
from .headers import names_time, time_unit_in, time_unit_in_title, time_unit_named
from .numbers import is_missing, is_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Bytes that are not UTF-8, as the "surrogateescape" handler leaves them.
_STRAY = re.compile("[\udc80-\udcff]+")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\ufeff\u200b]")
_SNIFFED_BYTES = 4096
SPACES = " "
# Cells of a wide row that are enough to tell what kind of row it is.
_CELLS_SEEN = 40
_LINES_SEEN = 300
_COMMENT = re.compile(r"^(?:[#%]+(?:[ \t].*)?|```\w*|sep=.)$", re.MULTILINE)
_RULE = re.compile(r"[-=:_]*")
_TYPE = re.compile(r"<?(float\d*|double|dbl|numeric|real|u?int(eger)?\d*)>?", re.IGNORECASE)


def is_text(head: bytes) -> bool:
    """Whether a file that starts with `head` can be text."""
    return _marked_encoding(head) is not None or len(_CONTROL.findall(head)) <= 0.05 * len(head)


def read_text(path: Path, encoding: str | None = None, *, verbatim: bool = False) -> str:
    """The content of a text file, gzipped or not.

    Unless it is wanted `verbatim`, lines end in a line feed, and letters and spaces have one form.
    """
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if encoding is None and not is_text(data[:_SNIFFED_BYTES]):
        raise ValueError("the file is not text. Save the table as CSV.")
    encoding = encoding or _marked_encoding(data[:_SNIFFED_BYTES])
    text = _decode(data, encoding) if encoding else _decode_unmarked(data, path)
    if "\r" in text and not verbatim:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() and not verbatim:
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ")
    if any(character in text for character in "\x00\x1a\x1b\ufeff\u200b"):
        text = _INVISIBLE.sub("", text)
    return text


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of digits and separators is zero.
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.7 * len(zeros) and not _CONTROL.search(others):
            return encoding
    return None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(
            f"encoding={encoding!r} is unknown. Use a name such as 'utf-8', 'cp1252' or 'gbk'."
        ) from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"line {line} is not valid {encoding}. The file is truncated, or needs another "
            "encoding=."
        ) from None


def _decode_unmarked(data: bytes, path: Path) -> str:
    """UTF-8, in which stray accented letters are taken from the Western Windows code page."""
    text = data.decode("utf-8", "surrogateescape")
    first = None if text.isascii() else _STRAY.search(text)
    if first is None:
        return text
    line = text.count("\n", 0, first.start()) + 1
    # Western words have an accent here and there; other scripts fill whole words.
    if re.search("[\udc80-\udcff][^\x00-\x7f]{2}|[^\x00-\x7f]{2}[\udc80-\udcff]", text):
        raise ValueError(
            f"line {line} is not UTF-8, and the file does not say what it is. Name its code page, "
            "as in encoding='gbk', 'shift_jis' or 'cp1251', or save it as UTF-8."
        )
    warn(
        f"{path.name} is not UTF-8 (line {line}) and was read as Windows-1252. Numbers are not "
        "affected; if names look wrong, pass encoding=."
    )
    return _STRAY.sub(
        lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )


@dataclass(frozen=True)
class Dialect:
    """How a text is laid out.

    `body` is the text from the first row of data on, which is on line `first_line` of the file.
    `rows` are its first rows. `header` is empty if there is none. `time_unit` is the one that a
    title or comment above the table states.
    """

    separator: str
    header: list[str]
    body: str
    first_line: int
    rows: list[list[str]]
    time_unit: str | None


def split_rows(text: str, separator: str, strip: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, after the number of lines above it."""
    lines = iter(StringIO(text, newline=""))
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    above = 0
    try:
        for cells in reader:
            yield above, [cell.strip() for cell in cells] if strip else cells
            above = reader.line_num
    except csv.Error as error:
        raise ValueError(f"the text cannot be split into cells ({error}).") from None


def sniff(text: str, decimal: str | None = None) -> Dialect:
    """Work out the dialect of a table, whose `decimal` mark may be known."""
    top = "".join(islice(StringIO(text[: 1 << 24]), _LINES_SEEN))
    declared = re.match(r"sep=(.)\n", top)
    plain = _without_comments(top)
    separator = declared[1] if declared else _separator(plain)
    if separator == decimal == "," and not declared and '"' not in plain:
        lone = all(line.count(",") <= 1 for line in plain.split("\n"))
        separator = ";" if lone else separator  # one column, which no mark separates
    rows = [(line, cells) for line, cells in split_rows(plain, separator) if any(cells)]
    header, first = _header([cells for _, cells in rows], separator)
    above = rows[first][0] if first < len(rows) else top.count("\n") + 1
    *preamble, body = (text + "\n" * (first == len(rows))).split("\n", above)
    data = [cells for _, cells in rows[first:]]
    if separator == SPACES:
        header = join_brackets(header)
        set_apart = bool(preamble) and not preamble[-1].strip('" \t')
        if set_apart and data and len(header) < len(data[0]) and not _names_spike_times(header):
            header = []  # the words of a title
    if not header and preamble and data:
        header = _commented_header(preamble[-1], separator, len(data[0]))
    unit = title_unit(preamble, separator)
    return Dialect(separator, header, _without_comments(body), above + 1, data, unit)


def title_unit(lines: list[str], separator: str) -> str | None:
    """The one time unit that the titles and comments among these lines state."""
    titles = [t for t in lines if separator not in t.strip(",;\t") or t.startswith(("#", "%"))]
    stated = set(map(time_unit_in_title, titles)) - {None}
    return stated.pop() if len(stated) == 1 else None


def _without_comments(text: str) -> str:
    return _COMMENT.sub("", text) if any(mark in text for mark in "#%`=") else text


def _separator(top: str) -> str:
    """The separator under which a header fits, most cells are numbers and most rows are alike."""
    lines = [line[:2000] for line in top.split("\n") if line.strip()]
    lines = lines if len(lines) <= 60 else lines[:10] + lines[-50:]
    for separator in "\t;|":
        if 2 * sum(separator in line.strip(" ") for line in lines) > len(lines):
            return separator

    def merit(separator: str) -> tuple[bool, float, int]:
        rows = [cells[:_CELLS_SEEN] for _, cells in split_rows("\n".join(lines), separator)]
        rows = list(map(join_brackets, rows)) if separator == SPACES else rows
        filled = [[cell for cell in cells if cell] for cells in rows]
        shares = [sum(map(is_number, cells)) / len(cells) for cells in filled if cells]
        # Of widths that are equally common, that of the later rows counts.
        ((width, regular),) = Counter(map(len, reversed(rows))).most_common(1)
        share = round(sum(shares) / max(len(shares), 1), 1)
        headed = any(len(cells) == width and _names_spike_times(cells) for cells in rows[:10])
        return headed and share > 0, share, regular

    present = [mark for mark in ("\t", ";", ",") if any(mark in line for line in lines)]
    if not present:
        # "time (s)" above single numbers is one name, and "1 234" is two numbers.
        spaced = sum(len(line.split()) > 1 for line in lines if re.search(r"\d", line))
        return SPACES if spaced and 2 * spaced >= len(lines) else ","
    return max([*present, SPACES], key=merit)


def _header(rows: list[list[str]], separator: str) -> tuple[list[str], int]:
    """The names of the columns, and the position of the first row of data."""
    rows_seen = [cells[:_CELLS_SEEN] for cells in rows]
    named = next((i for i, cells in enumerate(rows_seen) if _names_spike_times(cells)), None)
    if named is not None and _only_announces(rows_seen[named:], separator):
        header, first = _header(rows[named + 1 :], separator)
        return header, named + 1 + first
    if named is not None:
        first = named + 1
        while first < len(rows) and _names_spike_times(rows_seen[first]):
            if _describes(rows_seen[first], rows_seen[named]):
                break
            named, first = first, first + 1
        first += first < len(rows) and _describes(rows_seen[first], rows_seen[named])
    else:
        first = _first_data(rows_seen)
        if _has_corner(rows_seen[first:]):
            return rows[first], first + 1
        named = first - 1 - (first > 1 and holds_no_names(rows_seen[first - 1]))
        if named < 0 or (first < len(rows) and _is_title(rows[named], rows[first])):
            return [], first
    header = rows[named]
    if first - named == 2:
        units = rows[named + 1] + [""] * len(header)
        header = [with_unit(name, unit) for name, unit in zip(header, units, strict=False)]
    return header, first


def with_unit(name: str, cell: str) -> str:
    """A column's name with the time unit in the cell below it, if that holds one."""
    unit, own = time_unit_named(cell), time_unit_in(name)
    if unit and own and unit != own:
        raise ValueError(f"the column {name!r} has the unit {cell!r} below it. Mend one of them.")
    return f"{name} ({cell.strip('()[]')})" if unit and not own else name


def _only_announces(rows: list[list[str]], separator: str) -> bool:
    """Whether the first row is a title such as ``Spike times`` above a wider table.

    It may also name a single column, whose numbers have decimal commas or follow row numbers.
    """
    if len(rows) < 3 or not rows[0][0] or any(rows[0][1:]) or sum(map(bool, rows[1])) < 2:
        return False
    if not any(map(is_number, rows[1])):
        return True
    if all(cells[0] == str(i) for i, cells in enumerate(rows[1:], 1)) and len(rows[0]) == 1:
        return False
    fractions = any(re.search(r"\d[.,]\d", cell) for cells in rows[1:] for cell in cells[1:])
    return fractions or (len(rows[0]) == 1 and separator != ",")


def _describes(cells: list[str], header: list[str]) -> bool:
    """Whether the row below the header holds the columns' units or types, or is a ruled line."""
    if any(map(is_number, cells)):
        return False
    below = [cell for cell, name in zip(cells, header, strict=False) if names_time(name)]
    return holds_no_names(cells) or any(
        time_unit_named(cell) or _TYPE.fullmatch(cell) for cell in below
    )


def holds_no_names(cells: list[str]) -> bool:
    """Whether a row has nothing but units, types or rules, so that the names stand above it."""
    return _holds_units(cells) or all(
        is_missing(cell) or _RULE.fullmatch(cell) or _TYPE.fullmatch(cell) for cell in cells
    )


def _first_data(rows: list[list[str]]) -> int:
    """The first row with numbers that is not one of a few notes such as ``Rate,30000``."""
    numeric = [any(map(is_number, cells)) for cells in rows]
    first = numeric.index(True) if any(numeric) else len(rows)
    for i in range(min(len(rows) - 1, 30), first, -1):
        names = [cell for cell in rows[i] if not is_missing(cell)]
        notes = not any(is_number(cells[0]) for cells in rows[:i])
        if notes and not numeric[i] and len(names) > 1 and numeric[i + 1]:
            return i + 1
    return first


def _has_corner(rows: list[list[str]]) -> bool:
    """Whether numbers head the columns, as shown by an empty cell above the labels of the rows."""
    if len(rows) < 2 or rows[0][0] or not all(cells[0] for cells in rows[1:]):
        return False
    return len(rows[0]) > 2 and all(cell.isdecimal() for cell in rows[0][1:])


def _names_spike_times(cells: list[str]) -> bool:
    values = any(is_number(cell) or re.match(r"\d+[-:/.]\d", cell) for cell in cells)
    return not values and any(map(names_time, cells)) and not _holds_units(cells)


def _holds_units(cells: list[str]) -> bool:
    """Whether this is a row such as ``,ms`` below the names."""
    units = sum(time_unit_named(cell) is not None for cell in cells)
    blanks = sum(
        is_missing(cell) or cell.strip("()[]") in ("#", "uV", "µV", "mV") for cell in cells
    )
    return units > 0 and units + blanks == len(cells)


def _is_title(cells: list[str], data: list[str]) -> bool:
    return sum(map(bool, cells)) == 1 and sum(map(bool, data)) > 2 - bool(cells[0])


def _commented_header(line: str, separator: str, width: int) -> list[str]:
    """The names in a line such as ``# unit time_ms``, which NumPy's savetxt writes."""
    if not line.startswith(("#", "%")):
        return []
    for mark in (separator, ",", SPACES):
        text = line.lstrip("#% \t")
        cells = join_brackets(next(split_rows(text + "\n", mark))[1])
        if len(cells) == width and any(map(names_time, cells)):
            return cells
    return []


def join_brackets(cells: list[str]) -> list[str]:
    """Undo the split of ``time (ms)`` at its space."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined
