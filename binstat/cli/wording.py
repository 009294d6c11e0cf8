"""The library's messages, with its Python arguments called by their flags."""

import re
from collections.abc import Iterable, Mapping

_PHRASES = {
    "with .sel(unit=..., target=..., source=...)": "with units=",
    "with .sel(unit=...)": "with units=",
    " when reading them": "",
    " when reading it": "",
    "give a ridge such as": "give ridge",
    "give a ridge": "give ridge",
    "updates: give a larger one": "updates: give a larger budget",
    "between start and stop": "between start= and stop=",
    "Make one with trials(": "Make one in Python, and save it: trials(",
}
_QUOTED = r"'[^']*'"
_ITEM = rf"{_QUOTED}|\d+"
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?: s\b)?"
_VALUE = rf"{_QUOTED}|\[(?:{_ITEM})(?:, (?:{_ITEM}))*\]|True|False|{_NUMBER}"
# Most names are ordinary words as well. Their neighbours tell when the argument is meant.
_BEFORE = re.compile(
    r"\b(give|pass|leave out|leave|reduce|raise|with|smaller|larger|another) $", re.I
)
_AFTER = re.compile(r" \(-?\d[^)]* s\)| must be\b|( and \w+)* do(es)? not apply\b")
_ENDING = re.compile(r"[.,;]|$| (to|out|or|in|and|keeps|\d)")


def with_flags(message: str, flags: Mapping[str, str], literal: Iterable[str] = ()) -> str:
    """`message` with ``time_unit='ms'`` as ``--time-unit ms``, and so on for all `flags`.

    The `literal` texts, such as paths, and anything in quotes stay as they are.

    Examples
    --------
    >>> with_flags("It starts at 4 s. Give start, or dt=0.5.", {"start": "--start", "dt": "--dt"})
    'It starts at 4 s. Give --start, or --dt 0.5.'
    """
    for python, plain in _PHRASES.items():
        message = message.replace(python, plain)
    kept = [rf"(?<!\w){re.escape(text)}(?=: )" for text in literal]
    kept += ["number for sample_rate", "each start", rf"(?<!\w){_QUOTED}(?!\w)", r"\w\([^()]*\)"]
    argument = (
        rf"(?<![\w./-])(?P<name>{'|'.join(flags)})(?![\w/-]|\.\w)(?P<equals>=(?P<value>{_VALUE})?)?"
    )

    def reword(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if name is None:
            return match[0]
        before, after = message[: match.start()], message[match.end() :]
        advised = _BEFORE.search(before) and _ENDING.match(after)
        if not (match["equals"] or "_" in name or advised or _AFTER.match(after)):
            return name
        return _as_typed(flags[name], value)

    return re.sub("|".join([*kept, argument]), reword, message)


def _as_typed(flag: str, value: str | None) -> str:
    if value is None or value == "True":
        return flag
    if value == "False":
        return f"--no-{flag[2:]}"
    items = re.findall(_ITEM, value) if value[0] in "['" else [value.replace(" ", "")]
    values = [item.strip("'") for item in items]
    plain = re.compile(r"\w([\w./-]*\w)?")
    return " ".join(f"{flag} {text if plain.fullmatch(text) else repr(text)}" for text in values)
