"""The library's messages, with its Python arguments called by their flags.

Most arguments are ordinary words as well, such as "start" and "units". So nothing is guessed from
their neighbours. A message marks an argument in one of these ways:

- as a keyword, with or without a value: ``layout='rows'`` or ``layout=``;
- in backticks: "Reduce `dt`.";
- by a name with an underscore, which is no word: ``sample_rate``;
- as the subject of a refusal: "ridge must be a number", "layout does not apply".
"""

import ast
import re
from collections.abc import Iterable, Mapping

#: Python's ways to do a thing, and what the command line does instead.
_COUNTERPARTS = {
    ".sel(unit=..., target=..., source=...)": "`units`",
    ".sel(unit=...)": "`units`",
    "restrict(spikes, [(start, stop), ...])": "`intervals`",
    "out with restrict": "out with `intervals`",
    "see read_intervals": "see binstat info",
    "run check on": "run binstat check on",
    "Make one with trials(": "Make one in Python, and save it: trials(",
}
_WORD_END = r"(?=[.,;:)]*(?:\s|$))"
_VALUE = r"'[^']*' | \[[^\]]*\] | True | False | -?\d+(?:\.\d+)?(?:e[+-]?\d+)? (?:\ s\b)?"
_MARKED = rf"""
    (?P<keyword> \w+ ) = (?P<value> {_VALUE} )?
    | ` (?P<quoted> \w+ ) ` {_WORD_END}
    | (?P<bare> \w+_\w+ {_WORD_END} | \w+ (?=\ must\ be\ |\ does\ not\ apply) )
    | '[^']*' | [^\s(]+ \( [^)]* \)  # quotations and calls, which stay
"""


def with_flags(message: str, flags: Mapping[str, str], literal: Iterable[str] = ()) -> str:
    """`message` with ``time_unit='ms'`` as ``--time-unit ms``, and so on for all `flags`.

    The `literal` texts that precede a colon, such as paths, and anything in quotes or in the
    parentheses of a call stay as they are.

    Examples
    --------
    >>> with_flags("They start late. Give `start`, or dt=0.5.", {"start": "--start", "dt": "--dt"})
    'They start late. Give --start, or --dt 0.5.'
    """
    for python, counterpart in _COUNTERPARTS.items():
        message = message.replace(python, counterpart)

    def reworded(match: re.Match[str]) -> str:
        name = match["keyword"] or match["quoted"] or match["bare"]
        return _as_typed(flags[name], match["value"] or "") if name in flags else match[0]

    paths = "".join(re.escape(f"{text}: ") + "|" for text in literal)
    return re.sub(rf"(?<![^\s(]) (?:{paths}{_MARKED})", reworded, message, flags=re.VERBOSE)


def _as_typed(flag: str, value: str) -> str:
    """A flag with this Python value, as one types it in a shell."""
    if value in ("", "True"):
        return flag
    if value == "False":
        return f"--no-{flag[2:]}"
    if value[0] not in "'[":
        return f"{flag} {value.replace(' ', '')}"
    try:
        given = ast.literal_eval(value)
    except (ValueError, SyntaxError):  # such as [a, b, ...]
        return f"{flag} {value}"
    items = given if isinstance(given, list) else [given]
    return " ".join(f"{flag} {_quoted(str(item))}" for item in items)


def _quoted(text: str) -> str:
    """In quotes, unless neither a shell nor the sentence around it could change its meaning."""
    is_plain = all(letter.isalnum() or letter in "_./-" for letter in text)
    return text if is_plain and text[:1].isalnum() and text[-1].isalnum() else repr(text)
