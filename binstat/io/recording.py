"""What a reader is asked for, and what it finds, before units are chosen and times are seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..model.spikes import factorize

Ranges = Sequence[tuple[int, int]]


class Options:
    """Keywords by name. Looking one up marks it as used, so none is ignored in silence."""

    def __init__(self, **keywords: Any) -> None:
        self._given = {name: value for name, value in keywords.items() if value is not None}
        self._used: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self._used.add(name)
        return self._given.get(name)

    def peek(self, name: str) -> Any:
        """A keyword's value, for a decision that does not yet put it to use."""
        return self._given.get(name)

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def refuse_unused(self, what: str) -> None:
        """Raise if a keyword was given that has no meaning for `what`."""
        unused = [name for name in self._given if name not in self._used]
        if unused:
            first, *others = unused
            more = "".join(f", nor does `{name}`" for name in others)
            it = "them" if others else "it"
            raise ValueError(f"{first} does not apply to {what}{more}. Leave {it} out.")


class EventFile(Protocol):
    """A list of events in the order of the file, of which any ranges can be loaded."""

    def runs(self, wanted: np.ndarray) -> Ranges:
        """Ranges with every event of the `wanted` units, and the first and last of the others."""

    def load(self, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        """The times as stored, and the position of each event's unit among the labels."""


@dataclass(frozen=True)
class LoadedEvents:
    """Events that are in memory already."""

    times: np.ndarray
    index: np.ndarray

    def runs(self, wanted: np.ndarray) -> Ranges:
        return [(0, len(self.times))]

    def load(self, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        return take(self.times, ranges), take(self.index, ranges)


class StampedFile:
    """A file to be read later or elsewhere, which must then still be the same."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._stamp = self._current()

    def __repr__(self) -> str:
        return f"StampedFile({self._path}, {self._stamp})"

    def checked(self) -> Path:
        """The path, unless the file has changed."""
        if self._current() != self._stamp:
            raise ValueError(f"{self._path} has changed since it was opened. Read it again.")
        return self._path

    def _current(self) -> tuple[int, int]:
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns


@dataclass
class Recording:
    """EventFile, their units, and what the file says about time.

    `time_unit` is the unit that the file states, "samples", or None if it states none. `epochs`
    and each unit's `observed` are (n, 2) arrays in that unit; `invalid` is in seconds. `states`
    makes the events transitions. `segments` gives each event's trial, if time starts anew in each.
    `usual_unit` marks a unit that is the custom of the format but is not written down, and
    `lone_train` times that came without any word on whose they are.

    `invalid_for[row, unit]` says which units a row of `invalid` concerns; by default all. `trials`
    are in seconds. `not_units` flags trains that are markers or copies. `attrs` go to the result.
    """

    events: EventFile
    labels: np.ndarray
    metadata: dict[str, Any] = field(default_factory=dict)
    time_unit: str | None = None
    sample_rate: float | None = None
    usual_unit: bool = False
    rate_hint: str = "the file does not give the sample rate"
    epochs: np.ndarray | None = None
    observed: Sequence[np.ndarray] | None = None
    invalid: np.ndarray | None = None
    unwanted_quality: tuple[str, ...] = ()
    default_start: float | None = None
    may_double_count: bool = False
    states: np.ndarray | None = None
    segments: np.ndarray | None = None
    lone_train: bool = False
    invalid_for: np.ndarray | None = None
    trials: np.ndarray | None = None
    not_units: np.ndarray | None = None
    position_unit: str | None = None
    attrs: dict[str, Any] = field(default_factory=dict)

    def load(self) -> tuple[np.ndarray, np.ndarray]:
        """All times as stored, and the position of each event's unit among the labels."""
        return self.events.load(self.events.runs(np.ones(len(self.labels), bool)))


@dataclass
class Matrix:
    """Binary activity as (unit, time), with the times of its columns if the file has them.

    `observed` marks the columns to keep. The other fields mean what they do in a Recording.
    """

    values: np.ndarray
    labels: np.ndarray
    times: np.ndarray | None = None
    observed: np.ndarray | None = None
    time_unit: str | None = None
    sample_rate: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    unwanted_quality: tuple[str, ...] = ()
    position_unit: str | None = None
    attrs: dict[str, Any] = field(default_factory=dict)


def take(array: Any, ranges: Ranges) -> np.ndarray:
    """These ranges of anything that can be sliced, joined."""
    parts = [np.asarray(array[low:high]) for low, high in ranges or [(0, 0)]]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def from_events(times: np.ndarray, owners: np.ndarray, **facts: Any) -> Recording:
    """A recording from the time and the unit's label of each event."""
    labels, index = factorize(whole_if_possible(owners))
    return Recording(LoadedEvents(times, index), labels, **facts)


def from_groups(
    groups: Mapping[Any, tuple[np.ndarray, np.ndarray]], outer: str, inner: str, **facts: Any
) -> Recording:
    """A recording from the times and units of groups that number them anew, labelled like 2/5.

    The two parts of a label also become the metadata `outer` and `inner`.
    """
    index, pairs = [], list[tuple[Any, int]]()
    for group, (_, owners) in groups.items():
        numbers, positions = np.unique(whole_if_possible(owners), return_inverse=True)
        index.append(positions + len(pairs))
        pairs += [(group, number) for number in numbers]
    times = np.concatenate([times for times, _ in groups.values()])
    labels = np.array([f"{group}/{number}" for group, number in pairs])
    metadata = {outer: np.array([p[0] for p in pairs]), inner: np.array([p[1] for p in pairs], int)}
    return Recording(LoadedEvents(times, np.concatenate(index)), labels, metadata, **facts)


def from_trains(trains: Sequence[np.ndarray], labels: Any, **facts: Any) -> Recording:
    """A recording from one array of times for each label."""
    filled = [np.ravel(train) for train in trains if np.size(train)]
    times = np.concatenate(filled) if filled else np.empty(0)
    index = np.repeat(np.arange(len(trains)), [np.size(train) for train in trains])
    return Recording(LoadedEvents(times, index), np.asarray(labels), **facts)


def including_ends(epochs: Any, times: np.ndarray) -> np.ndarray:
    """Half-open epochs for closed ones: an end at which a spike lies moves just past it."""
    epochs = np.array(epochs, np.float64).reshape(-1, 2)
    closed = np.isin(epochs[:, 1], times)
    epochs[closed, 1] = np.nextafter(epochs[closed, 1], np.inf)
    return epochs


def is_whole(values: np.ndarray) -> bool:
    """Whether all values are whole numbers."""
    if values.dtype.kind != "f":
        return values.dtype.kind in "iub"
    return bool(np.all((np.abs(values) < 2.0**53) & (values == np.round(values))))


def whole_if_possible(labels: np.ndarray) -> np.ndarray:
    """Labels as int64 if they are whole numbers, and as text otherwise."""
    return labels.astype(np.int64) if is_whole(labels) else labels.astype(str)
