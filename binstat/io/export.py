"""Tables of connections as files for spreadsheets, and back.

Spreadsheets ignore quotes when they guess a cell's type, and run what starts with ``=``. So text
that one would turn into a number, date or formula gets an apostrophe in front.
"""

import csv
import os
import re
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..model.errors import listing
from ..model.metadata import PAIR
from .atomic import replacing
from .failures import naming
from .recording import is_whole
from .tables.typed import TypedTable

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
_ALWAYS_TEXT = (*PAIR, "doubt", "decision", "note", "file")
_NAMES = {
    "source": ("source", "source unit", "source id", "pre", "from"),
    "target": ("target", "target unit", "target id", "post", "to"),
    "decision": ("decision", "accept", "accepted"),
    "note": ("note", "notes", "comment"),
    **{name: (name,) for name in ("score", "doubt", "condition")},
}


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
    if not set(PAIR) <= set(columns := list(getattr(table, "columns", []))):
        raise ValueError(
            "A table of connections needs the columns source and target, but this has "
            f"{listing(columns) or 'none'}. edges(result) makes such a table."
        )
    texts = [name for name in table if name in PAIR or table[name].dtype.kind in "OUT"]
    table = table.assign(**{name: table[name].map(_escaped, na_action="ignore") for name in texts})
    table = table.rename(columns=_escaped)
    text = "".join(map(str, [*table, *table.select_dtypes(exclude="number").stack().unique()]))
    # The csv module leaves these unquoted, though readers may end a cell or a row at them.
    quoting = csv.QUOTE_NONNUMERIC if re.search("[;,\t\r]", text) else csv.QUOTE_MINIMAL
    # Excel reads UTF-8 only after a byte order mark, which some other programs stumble over.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    separator = "\t" if os.fspath(path).lower().endswith(".tsv") else ","
    with replacing(path) as temporary, temporary.open("w", encoding=encoding, newline="") as file:
        table.head(0).to_csv(file, sep=separator, index=False)
        table.to_csv(file, header=False, quoting=quoting, sep=separator, index=False)


def read_edges(path: str | os.PathLike[str], *, like: xr.Dataset | None = None) -> pd.DataFrame:
    """Read a table that `write_edges` or ``binstat infer --edges`` wrote, with its labels intact.

    The table may have been edited, or typed, in a spreadsheet of any language.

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
        table = TypedTable(path, _NAMES)
    known = {column: name for name, column in table.found.items()}
    columns = {}
    for column, title in enumerate(table.names):
        name = known.get(column, _restored(title))
        values = table.columns[column] if name in _ALWAYS_TEXT else table.values(column)
        if name:
            is_text = values.dtype == object
            columns[name] = np.array(list(map(_restored, values)), object) if is_text else values
    if like is None:
        whole = all(_WHOLE.fullmatch(label) for dim in PAIR for label in columns[dim])
    else:
        whole = like["unit"].dtype.kind in "iu"
    for dim in PAIR if whole else ():
        numbers = pd.to_numeric(columns[dim], errors="coerce")
        columns[dim] = numbers.astype(np.int64) if is_whole(numbers) else columns[dim]
    return pd.DataFrame(columns)


def _escaped(value: object) -> str:
    text = str(value)
    # Spreadsheets show whole numbers of up to 11 digits as they are.
    number = r"-?[0-9]{1,11}" if isinstance(value, Real) else r"0|[1-9][0-9]{0,10}"
    if not text or re.fullmatch(number, text):
        return text
    is_word_or_path = text[0].isalpha() or text.startswith(("/", "./", "../"))
    safe = is_word_or_path and text.lower() not in _RESERVED and not _DATE.match(text)
    text = re.sub(_BREAK + r"""(?='|[\s"]*[-=+@])""", "'", text)
    return text if safe and text == text.rstrip() else f"'{text}"


def _restored(text: str) -> str:
    return re.sub(_BREAK + "'", "", text.removeprefix("'"))
