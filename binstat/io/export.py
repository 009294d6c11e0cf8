"""Tables of connections as files for spreadsheets, and back.

Spreadsheets ignore quotes when they guess a cell's type, and run what starts with ``=``. So text
that one would turn into a number, date or formula gets an apostrophe in front.
"""

import csv
import os
import re
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ..model.errors import listing
from ..model.metadata import PAIR
from .atomic import replacing
from .failures import naming

#: Words that a spreadsheet or pandas takes for something else.
_RESERVED = {"true", "false", "na", "n/a", "nan", "null", "none", "inf", "infinity"}
#: A month's name before digits, as in SEPT1 or March-2, in the more common languages.
_DATE = re.compile(
    r"(jan|ene|gen|feb|f[eé]v|m[aä]r|mrz|a[pbv]r|ma[iyg]|mei|ju[nli]|giu|lug|aug|ago|ao[uû]"
    r"|se[pt]|o[ckut]t|nov|d[eéi][cz])[^\W\d_]*[\W_]*\d",
    re.IGNORECASE,
)
#: A spreadsheet that expects another separator overlooks our quotes, and ends a cell at these.
_BREAK = r"(?<=[;\t\r\n])"
_WHOLE = re.compile(r"0|-?[1-9][0-9]*")
_ALWAYS_TEXT = ("doubt", "decision", "note")
#: Before version 3.1, pandas reads the last digit of a number right only on request.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def write_edges(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table of connections as CSV, or with tabs if the name ends in .tsv.

    Text that a spreadsheet would turn into a number, a date or a formula, such as the label
    ``2/8``, gets an apostrophe in front. `read_edges` takes it off again.

    Parameters
    ----------
    table : DataFrame
        From `edges`, or any table with the columns `source` and `target`.
    path : path
        An earlier file is replaced only once the new one is complete.

    Examples
    --------
    >>> import pathlib, tempfile, pandas as pd, binstat as bs
    >>> path = pathlib.Path(tempfile.mkdtemp(), "edges.csv")
    >>> bs.write_edges(pd.DataFrame({"source": ["2/8"], "target": ["a"]}), path)
    >>> print(path.read_text().strip())
    source,target
    '2/8,a
    """
    _require_ends(list(getattr(table, "columns", [])))
    texts = [name for name in table if name in PAIR or table[name].dtype.kind in "OUT"]
    table = table.assign(**{name: table[name].map(_escaped, na_action="ignore") for name in texts})
    table = table.rename(columns=_escaped)
    text = "".join(map(str, [*table, *table.select_dtypes(exclude="number").stack().unique()]))
    # The csv module leaves these unquoted, though readers may end a cell or a row at them.
    quoting = csv.QUOTE_NONNUMERIC if re.search("[;,\t\r]", text) else csv.QUOTE_MINIMAL
    # Excel reads UTF-8 only after a byte order mark, which some other programs stumble over.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    options: dict[str, Any] = {"sep": "\t" if _has_tabs(path) else ",", "index": False}
    with replacing(path) as temporary, temporary.open("w", encoding=encoding, newline="") as file:
        table.head(0).to_csv(file, **options)
        table.to_csv(file, header=False, quoting=quoting, **options)


def read_edges(path: str | os.PathLike[str], *, like: xr.Dataset | None = None) -> pd.DataFrame:
    """Read a table that `write_edges` or ``binstat infer --edges`` wrote, with its labels intact.

    Parameters
    ----------
    path : path
    like : Dataset, optional
        A result or recording whose labels the table should have. Without it, labels that all look
        like whole numbers become integers, since a CSV file cannot tell 12 from "12".

    Returns
    -------
    DataFrame
        The table as it was written.

    Examples
    --------
    >>> import pathlib, tempfile, pandas as pd, binstat as bs
    >>> path = pathlib.Path(tempfile.mkdtemp(), "edges.csv")
    >>> bs.write_edges(pd.DataFrame({"source": ["2/8"], "target": ["007"]}), path)
    >>> bs.read_edges(path).values.tolist()
    [['2/8', '007']]
    """
    path = Path(path).expanduser()
    with naming(path):
        with path.open(encoding="utf-8-sig") as file:
            header = file.readline()
        # A spreadsheet may have saved the table again, with its own separator.
        separator = max(",;\t", key=header.count)
        table = pd.read_csv(
            path,
            sep=separator,
            decimal="," if separator == ";" and _has_decimal_commas(path) else ".",
            encoding="utf-8-sig",
            dtype=dict.fromkeys((*PAIR, *_ALWAYS_TEXT, "file"), str),
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            **_EXACT,
        ).rename(columns=_restored)
        _require_ends(list(table))
    for name in table:
        if table[name].dtype.kind in "OUT":
            table[name] = table[name].fillna("").map(_restored)
    if like is None:
        whole = all(_WHOLE.fullmatch(label) for dim in PAIR for label in table[dim])
    else:
        whole = like["unit"].dtype.kind in "iu"
    return table.assign(**{dim: table[dim].map(int) for dim in PAIR}) if whole else table


def _has_tabs(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(".tsv")


def _has_decimal_commas(path: Path) -> bool:
    return bool(re.search(rb";-?\d+,\d", path.read_bytes()))


def _require_ends(columns: list[Any]) -> None:
    if not set(PAIR) <= set(columns):
        raise ValueError(
            "A table of connections needs the columns source and target, but this has "
            f"{listing(columns) or 'none'}. edges(result) makes such a table."
        )


def _escaped(value: object) -> str:
    text = str(value)
    # Spreadsheets show whole numbers of up to 11 digits as they are.
    number = r"-?[0-9]{1,11}" if isinstance(value, Real) else r"0|[1-9][0-9]{0,10}"
    if not text or re.fullmatch(number, text):
        return text
    is_word_or_path = text[0].isalpha() or text.startswith(("/", "./", "../"))
    safe = is_word_or_path and text.lower() not in _RESERVED and not _DATE.match(text)
    text = re.sub(_BREAK + r"""(?='|[\s"]*[-=+@])""", "'", text)
    return text if safe else f"'{text}"


def _restored(text: Any) -> Any:
    return re.sub(_BREAK + "'", "", text.removeprefix("'")) if isinstance(text, str) else text
