"""What the name of a column or variable says about its content."""

import re
import unicodedata
from collections.abc import Sequence

from ...model.time_units import UNIT_SPELLED

_SAMPLES = ("sample", "samples", "samp", "frame", "frames", "tick", "ticks", "step", "steps")
_TIME_UNITS = UNIT_SPELLED | dict.fromkeys(_SAMPLES, "samples")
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
_VAGUE_UNIT_WORDS = _UNIT_WORDS[-1]
# A neuron lies in only one of each of these.
_PLACE_WORDS = frozenset(
    {"tetrode", "tt", "shank", "probe", "well", "population", "hemisphere"}
    | {"area", "region", "structure"}
)
# Units are often numbered within these, though one neuron may be seen on several channels.
_SITE_WORDS = frozenset(
    {"channel", "chan", "ch", "electrode", "tetrode", "shank", "probe", "well", "group"}
    | {"subject", "animal", "mouse", "rat", "recording"}
)
_STIMULUS_WORDS = frozenset({"stim", "stimulus", "stimuli", "cue", "reward", "lick", "laser"})
_MEASUREMENT_WORDS = frozenset(
    {"amplitude", "amplitudes", "amp", "amps", "peak", "width", "height", "uv", "mv", "pa"}
    | {"snr", "isi", "energy", "trough", "valley"}
)
_CIRCUMSTANCE_WORDS = _STIMULUS_WORDS | frozenset(
    {"polarity", "template", "templates", "burst", "phase", "quality", "valid", "state"}
    | {"condition", "direction", "speed", "orientation", "contrast", "choice", "outcome"}
)
_MARKER_WORDS = _STIMULUS_WORDS | frozenset(
    {"start", "stop", "end", "startstop", "allfile", "sweep", "sweeps", "event", "events", "evt"}
    | {"marker", "markers", "trigger", "triggers", "ttl", "strobed", "keyboard", "onset", "onsets"}
    | {"wf", "waveform", "waveforms", "template"}
)
_COUNTER_WORDS = _NUMBER_WORDS | {"spike", "spk", "row", "n", "count"}
_COUNT_WORDS = frozenset({"size", "count", "n", "num", "spikes"})
_SPAN_WORDS = frozenset({"sweep", "trial", "recording", "rec", "session", "allfile", "all", "file"})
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
        is_time = names_time(name) or bare_name(name) in ("start", "stop", "end", "onset", "offset")
        return time_unit_named(bracket[1]) or (bracket[1] if is_time else None)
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
    subjects = [_subject(name) for name in names]
    # "Channel Label" counts only where there is no "Channel ID".
    labelled = [_subject(re.sub(r"(?i)label$", "", name)) for name in names]
    for candidates in (subjects, labelled):
        for synonyms in _UNIT_WORDS:
            if found := [i for i, subject in enumerate(candidates) if subject in synonyms]:
                return found
    return []


def names_unit_clearly(name: str) -> bool:
    """Whether a name means the unit that fired, and is no mere ``id``."""
    return bool(unit_columns([name])) and _subject(name) not in _VAGUE_UNIT_WORDS


def names_counter(name: str) -> bool:
    """Whether a name is that of a row's number, like ``Spike #`` or ``Row``."""
    parts = set(words(name))
    return name == "#" or (bool(parts - set(_VAGUE_UNIT_WORDS)) and parts <= _COUNTER_WORDS)


def names_place(name: str) -> bool:
    """Whether a column holds something of which a neuron can have only one, like its well."""
    return _subject(re.sub(r"(?i)^brain|label$", "", name)) in _PLACE_WORDS


def names_site(name: str) -> bool:
    """Whether a column holds the site or subject, within which units may be numbered."""
    return _subject(name) in _SITE_WORDS


def names_measurement(name: str) -> bool:
    """Whether a column holds something that is measured on each spike, like ``amplitude``."""
    parts = set(words(name))
    return bool(parts & _MEASUREMENT_WORDS) and not parts & (_SITE_WORDS | _PLACE_WORDS)


def names_circumstance(name: str) -> bool:
    """Whether a column may sort one neuron's spikes, like ``burst`` or ``peak_channel``."""
    return bool(set(words(name)) & (_CIRCUMSTANCE_WORDS | _MEASUREMENT_WORDS))


def names_marker(name: str) -> bool:
    """Whether a train is named like ``Event001``, ``Sweep_Start`` or ``sig001a_wf_ts``."""
    parts = words(re.sub(r"\d+", " ", name))
    names_unit = {"unit", "neuron", "cell", "cluster"}.intersection(parts)
    is_waveform = {"wf", "waveform", "waveforms"}.intersection(parts)
    parts.append("".join(parts))  # AllFile
    return bool(is_waveform or (_MARKER_WORDS.intersection(parts) and not names_unit))


def names_segment(name: str) -> bool:
    """Whether a column holds the trial or session, within which times may be counted."""
    return _subject(name) in _SEGMENT_WORDS


def bare_name(name: str) -> str:
    """What is left of ``Trial start time (ms)`` without its unit and filling: "start"."""
    filling = _TIME_WORDS | _TIME_UNITS.keys() | _SPAN_WORDS | {"in"}
    return " ".join(part for part in words(re.sub(r"[(\[（].*", "", name)) if part not in filling)


def start_and_stop(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns with the starts and the ends of intervals, if there are both."""
    subjects = list(map(bare_name, names))
    for end in ("stop", "end"):
        if "start" in subjects and end in subjects:
            return subjects.index("start"), subjects.index(end)
    return None


def size_and_duration(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns with a number of spikes, like ``Size (spikes)``, and with a duration or end."""
    parts = [set(words(name)) for name in names]
    counts = [p & _COUNT_WORDS and p & {"spike", "spikes", "burst"} for p in parts]
    sizes = [i for i, count in enumerate(counts) if count and not names_time(names[i])]
    lengths = [i for i, p in enumerate(parts) if p & {"duration", "dur", "length", "end", "stop"}]
    return (sizes[0], lengths[0]) if sizes and lengths else None


def _subject(name: str) -> str | None:
    """The one word left of ``Spike cluster ID`` without the filling."""
    parts = words(name)
    if len(parts) == 1:
        return parts[0]
    rest = [part for part in parts if part not in _NUMBER_WORDS | _SPIKE_WORDS]
    return rest[0] if len(rest) == 1 else None
