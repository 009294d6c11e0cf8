"""Judging whether rows of numbers are spike trains, or signals, events, sweeps and the like."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..recording import Recording, is_whole
from . import headers

# More repeats than this share belong to labels, counts or a signal that rests at zero.
_MOST_REPEATS = 0.3


def is_binary(values: np.ndarray) -> bool:
    """Whether an array holds only 0 and 1, and enough of them to be a raster."""
    if values.size < 8:
        return False
    return all(np.all((part == 0) | (part == 1)) for part in (values.flat[:64], values))


def without_padding(row: np.ndarray) -> np.ndarray:
    """A row without the NaN at its end, or the zeros that follow its last positive time."""
    filled = np.flatnonzero(~np.isnan(row))
    row = row[: filled[-1] + 1] if len(filled) else row[:0]
    nonzero = np.flatnonzero(row)
    if len(nonzero) == 0:
        return row[:0] if len(row) > 1 else row
    return row[: nonzero[-1] + 1] if row[nonzero[-1]] > 0 else row


def rises(train: np.ndarray) -> bool:
    """Whether a vector falls seldom, as spike times do only where segments were joined."""
    values = train.ravel()
    return int(np.sum(values[1:] < values[:-1])) <= len(values) // 10


def are_surely_trains(rows: Iterable[np.ndarray]) -> bool:
    """Whether every row rises throughout, up to padding at its end."""
    for row in rows:
        train = without_padding(row)
        if np.isnan(train).any() or _falls(train) or _repeats(train):
            return False
    return True


def could_be_trains(rows: Sequence[np.ndarray] | np.ndarray) -> bool:
    """Whether rows can be taken for spike trains if the user says that they are.

    Trains of different lengths may be unsorted. Rows of one length that do not rise are a signal,
    or features of the spikes, of which a few may be missing.
    """
    lengths = [np.flatnonzero(~np.isnan(row)).max(initial=-1) + 1 for row in rows]
    alike = min(lengths, default=0) >= 0.99 * max(lengths, default=0)
    for row in rows:
        train = without_padding(row.ravel())
        train = train[~np.isnan(train)]
        if _falls(train) and (_repeats(train) or (alike and not rises(train))):
            return False
    return True


def are_tags(trains: Sequence[np.ndarray]) -> np.ndarray:
    """Which trains repeat a few whole numbers, as those of sweeps do, beside times that do not."""
    whole = np.array([is_whole(train) for train in trains], bool)
    return whole & np.array([_repeats(train) for train in trains], bool) & ~whole.all()


def _falls(train: np.ndarray) -> bool:
    return bool(np.any(train[1:] < train[:-1]))


def _repeats(train: np.ndarray) -> bool:
    return len(train) > 3 and bool(np.mean(train[1:] == train[:-1]) > _MOST_REPEATS)


def set_markers_aside(recording: Recording, known: np.ndarray | bool = False) -> Recording:
    """Flag the trains that are `known` to be markers or are named like them, unless all are.

    Trains of starts and stops that enclose every spike also give the time observed.
    """
    names = [str(label) for label in recording.labels]
    markers = np.array([headers.names_marker(name) for name in names], bool) | known
    if not markers.any() or markers.all():
        return recording
    recording.not_units = markers
    limits = headers.start_and_stop(names)
    if limits is not None and recording.epochs is None:
        times, index = recording.load()
        starts, stops = (times[index == position] for position in limits)
        if len(starts) == len(stops) and _enclose(starts, stops, times[~markers[index]]):
            recording.epochs = np.column_stack([starts, stops])
    return recording


def _enclose(starts: np.ndarray, stops: np.ndarray, times: np.ndarray) -> bool:
    borders = np.column_stack([starts, stops]).ravel()
    if not len(borders) or np.any(borders[1:] < borders[:-1]):
        return False
    return bool(np.all(np.searchsorted(borders, times, side="right") % 2 == 1))
