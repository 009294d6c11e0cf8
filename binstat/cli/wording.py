"""The library's messages, with its Python arguments called by their flags.

Most arguments are ordinary words as well, such as "start" and "units". So nothing is guessed from
their neighbours. A message marks an argument in one of these ways:

- as a keyword, with or without a value: ``layout='rows'`` or ``layout=``;
- in backticks: "Reduce `dt`.";
- by a name with an underscore, which is no word: ``sample_rate``;
- as the subject of a refusal: "ridge must be a number", "layout does not apply".
"""

import ast
from collections.abc import Iterable, Mapping
from itertools import takewhile

#: Python's ways to do a thing, and what the command line does instead.
_COUNTERPARTS = {
    ".sel(unit=..., target=..., source=...)": "`units`",
    ".sel(unit=...)": "`units`",
    "Make one with trials(": "Make one in Python, and save it: trials(",
}
_REFUSALS = (" must be ", " does not apply")
_PUNCTUATION = ".,;:)"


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
    paths = [f"{text}: " for text in literal]
    parts = []
    while message:
        path = next((path for path in paths if message.startswith(path)), "")
        part, length = (path, len(path)) if path else _first_part(message, flags)
        parts.append(part)
        message = message[length:]
    return "".join(parts)


def _first_part(text: str, flags: Mapping[str, str]) -> tuple[str, int]:
    """What stands for the word or the argument that `text` starts with, and how long that was."""
    if text[0].isspace() or text[0] == "(":
        return text[0], 1
    word = text.split(maxsplit=1)[0].rstrip(_PUNCTUATION) or text[0]
    name, equals, _ = word.partition("=")
    if equals and name in flags:
        value = _value_at_start(text[len(name) + 1 :])
        return _as_typed(flags[name], value), len(name) + 1 + len(value)
    is_marked = word[0] == "`" or "_" in word or text.startswith(_REFUSALS, len(word))
    if is_marked and word.strip("`") in flags:
        return flags[word.strip("`")], len(word)
    closing = "'" if word[0] == "'" else ")" if "(" in word else None
    length = (closing and text.find(closing, 1) + 1) or len(word)
    return text[:length], length


def _value_at_start(text: str) -> str:
    """The Python literal that `text` starts with, with the unit of a time; empty if it has none."""
    if text.startswith(("'", "[")):
        value = text[: text.find("'" if text[0] == "'" else "]", 1) + 1]
    else:
        value = "".join(takewhile(lambda letter: not letter.isspace(), text)).rstrip(_PUNCTUATION)
    try:
        ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return ""
    after = text[len(value) :]
    return f"{value} s" if after.startswith(" s") and not after[2:3].isalnum() else value


def _as_typed(flag: str, value: str) -> str:
    """A flag with this Python value, as one types it in a shell."""
    if value in ("", "True"):
        return flag
    if value == "False":
        return f"--no-{flag[2:]}"
    if value[0] not in "'[":
        return f"{flag} {value.replace(' ', '')}"
    given = ast.literal_eval(value.removesuffix(" s"))
    items = given if isinstance(given, list) else [given]
    return " ".join(f"{flag} {_quoted(str(item))}" for item in items)


def _quoted(text: str) -> str:
    """In quotes, unless neither a shell nor the sentence around it could change its meaning."""
    is_plain = all(letter.isalnum() or letter in "_./-" for letter in text)
    return text if is_plain and text[:1].isalnum() and text[-1].isalnum() else repr(text)
