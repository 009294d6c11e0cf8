"""What the name of a column or variable says about its content."""

import re
import unicodedata
from collections.abc import Sequence

_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec msecs milli millis millisec millisecond milliseconds",
        "us": "us usec usecs micros microsec microsecond microseconds",
        "ns": "ns nsec nanosecond nanoseconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "samples": "sample samples samp frame frames tick ticks step steps",
    }.items()
    for spelling in spellings.split()
}
_TIME_WORDS = frozenset(
    {"t", "ts", "st", "time", "times", "timestamp", "timestamps", "spiketime", "spiketimes"}
)
_SPIKE_WORDS = frozenset({"spike", "spikes", "spk", "event", "events", "in", "of", "stamp"})
_NUMBER_WORDS = frozenset({"id", "ids", "index", "idx", "number", "no", "nr", "num", "name"})
# Words for the owner of a spike, the most specific first.
_UNIT_WORDS = (
    ("unit", "units", "unitid", "neuron", "neurons", "neuronid", "cell", "cells", "cellid"),
    ("cluster", "clusters", "clusterid", "clu", "sender", "senders", "gid", "gids"),
    ("template", "templates", "node"),
    ("channel", "channels", "chan", "ch", "electrode", "electrodes"),
    ("id", "ids", "i", "label", "labels", "name"),
)
_SITE_WORDS = frozenset(
    {"channel", "chan", "ch", "electrode", "tetrode", "shank", "probe", "well", "group"}
    | {"subject", "animal", "mouse", "rat", "recording"}
)
_SEGMENT_WORDS = frozenset(
    {"trial", "trials", "sweep", "session", "segment", "epoch", "repeat", "repetition", "run"}
)


def words(name: str) -> list[str]:
    """The words of a name in lower case, however they are joined."""
    name = unicodedata.normalize("NFKC", name).replace("μ", "u").replace("Μ", "u")
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def time_unit_named(text: str) -> str | None:
    """The time unit that `text` spells, with nothing else beside it."""
    parts = words(text)
    return _TIME_UNITS.get(parts[0]) if len(parts) == 1 else None


def time_unit_in(name: str) -> str | None:
    """The time unit in a name such as ``time (ms)``; one we do not know is returned as it is."""
    bracket = re.search(r"[(\[]\s*(?:in )?([^)\]]+?)\s*[)\]]", unicodedata.normalize("NFKC", name))
    if bracket:
        return time_unit_named(bracket[1]) or (bracket[1] if names_time(name) else None)
    parts = words(name)
    if len(parts) > 2 and parts[-2].isdigit() and parts[-3] in _TIME_WORDS:
        return name if parts[-1] in _TIME_UNITS else None  # a multiple, as in time_10_us
    parts = [part for part in parts if part not in _NUMBER_WORDS]
    if parts and parts[-1] in _TIME_UNITS:
        return _TIME_UNITS[parts[-1]]
    # Further in, as in time_ms_aligned, only a word that can mean nothing else counts.
    inside = [part for part in parts if part in ("ms", "msec", "us", "usec", "sec", "seconds")]
    timed = _TIME_WORDS & set(parts) and not any(part.isdigit() for part in parts)
    return _TIME_UNITS[inside[0]] if timed and len(inside) == 1 else None


def time_unit_in_title(title: str) -> str | None:
    """The unit in a line such as ``Spike times (ms)`` or ``# time unit: ms`` that says no more."""
    parts = [part for part in words(title) if part not in ("unit", "units", "all", "are")]
    if _TIME_WORDS & set(parts) and names_time(" ".join(parts)):
        return _TIME_UNITS.get(parts[-1])
    return None


def names_time(name: str) -> bool:
    """Whether a name means spike times and nothing more, like ``Spike time (ms)``."""
    parts = set(words(re.sub(r"[(\[（].*", "", name))) - _SPIKE_WORDS
    if parts & _TIME_WORDS:
        return parts <= _TIME_WORDS | _TIME_UNITS.keys()
    parts -= _NUMBER_WORDS
    return len(parts) == 1 and parts <= _TIME_UNITS.keys() - {"h", "min"}


def time_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names come closest to meaning spike times."""
    exact = [i for i, name in enumerate(names) if names_time(name)]
    loose = [i for i, name in enumerate(names) if _TIME_WORDS & set(words(name))]
    return [i for i in exact if i in loose] or exact or loose


def unit_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names come closest to meaning the unit that fired."""
    for synonyms in _UNIT_WORDS:
        found = [i for i, name in enumerate(names) if _subject(name) in synonyms]
        if found:
            return found
    return []


def names_site(name: str) -> bool:
    """Whether a column holds the site or subject, within which units may be numbered."""
    return _subject(name) in _SITE_WORDS


def names_segment(name: str) -> bool:
    """Whether a column holds the trial or session, within which times may be counted."""
    return _subject(name) in _SEGMENT_WORDS


def names_intervals(names: Sequence[str]) -> bool:
    """Whether a table has the start and the end of intervals, as one of trials does."""
    subjects = [set(words(name)) - _TIME_WORDS - _TIME_UNITS.keys() for name in names]
    return {"start"} in subjects and ({"stop"} in subjects or {"end"} in subjects)


def _subject(name: str) -> str | None:
    """The one word left of ``Spike cluster ID`` without the filling."""
    parts = words(name)
    if len(parts) == 1:
        return parts[0]
    rest = [part for part in parts if part not in _NUMBER_WORDS | _SPIKE_WORDS]
    return rest[0] if len(rest) == 1 else None
