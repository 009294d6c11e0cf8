"""When a recording was observed: per-unit intervals, invalid times, and segments."""

from collections.abc import Sequence

import numpy as np

from ...model.epochs import Epochs, intersect, merge, subtract
from ...model.errors import counted, listing, warn
from ...model.spikes import observed_epochs
from ..options import Options
from ..recording import Recording
from .selection import time_limits

# A segment ends early if it is silent for this many of its mean intervals before the common end.
_UNLIKELY_SILENCE = 10


def tidy(intervals: np.ndarray, name: str) -> Epochs:
    """Sorted disjoint intervals; rows without length say nothing, and backward ones are wrong."""
    rows = np.asarray(intervals, np.float64).reshape(-1, 2)
    if np.any(bad := ~(rows[:, 0] <= rows[:, 1])):
        start, stop = rows[bad.argmax()]
        raise ValueError(f"{name} holds the interval ({start:g}, {stop:g}). Mend the file.")
    return merge(rows[rows[:, 0] < rows[:, 1]])


def common_time(observed: Sequence[np.ndarray], labels: np.ndarray, remedy: str) -> Epochs | None:
    """The time in which all units were observed, or None if no unit says when it was."""
    groups: dict[bytes, list[int]] = {}
    for position, intervals in enumerate(observed):
        if len(intervals):
            groups.setdefault(np.asarray(intervals, np.float64).tobytes(), []).append(position)
    if not groups:
        return None
    sets = [tidy(observed[units[0]], f"unit {labels[units[0]]}") for units in groups.values()]
    common = sets[0]
    for epochs in sets[1:]:
        common = intersect(common, epochs)
    lengths = np.array([np.diff(epochs).sum() for epochs in sets])
    whole, shared = np.diff(merge(np.concatenate(sets))).sum(), np.diff(common).sum()
    members = list(groups.values())
    shortest = [labels[u] for i in np.argsort(lengths) if lengths[i] < whole for u in members[i]]
    if not len(common):
        raise ValueError(
            "there is no time in which all units were observed. The shortest observed are "
            f"{listing(shortest or labels)}. {remedy}"
        )
    if shared < whole * (1 - 1e-9):
        warn(
            f"The units were observed at different times. Only the {shared:.6g} s of {whole:.6g} s "
            f"that all share are kept; the shortest observed are {listing(shortest)}. {remedy}"
        )
    if silent := [label for label, rows in zip(labels, observed, strict=True) if not len(rows)]:
        warn(
            f"The units {listing(silent)} have no observed intervals, and are taken to share "
            f"those of the others. {remedy}"
        )
    return common


def recording_epochs(
    recording: Recording,
    stated: Epochs | None,
    options: Options,
    extent: tuple[float, float, int],
) -> tuple[Epochs, bool]:
    """The epochs in seconds, and whether their end is merely the last spike.

    `stated` is what the file says, and `extent` the first and last time and the number of spikes.
    """
    start = options["start"]
    if start is None and recording.default_start is not None and extent[0] < 0:
        start = recording.default_start
    time_limits(options)
    epochs, open_end = observed_epochs(*extent, start, options["stop"], stated)
    open_end = open_end or epochs[-1, 1] == np.nextafter(extent[1], np.inf)
    if recording.invalid is not None and len(recording.invalid):
        valid = subtract(epochs, tidy(recording.invalid, "invalid_times"))
        if not len(valid):
            raise ValueError("all of the observed time is listed in invalid_times.")
        return valid, open_end and valid[-1, 1] == epochs[-1, 1]
    return epochs, open_end


def end_to_end(segments: Sequence[Epochs]) -> np.ndarray:
    """The shift for each segment's times: none if they are apart, else each follows the last."""
    spans = np.array([[epochs[0, 0], epochs[-1, 1]] for epochs in segments])
    if len(merge(spans)) == len(spans):
        return np.zeros(len(spans))
    warn(
        f"The {len(spans):,} segments or trials have clocks of their own. They were laid end to "
        "end, each as an epoch, so times after the first are shifted."
    )
    return np.r_[0, np.cumsum(spans[:-1, 1] - spans[1:, 0])]


def join_trials(
    times: np.ndarray, segments: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray, Epochs]:
    """Which spikes are kept, their times on one clock, and an epoch for each trial.

    `start` and `stop` are the window of every trial.
    """
    start, stop = time_limits(options)
    start = min(0.0, np.floor(times.min() * 1e3) / 1e3) if np.isinf(start) else start
    n_spikes = np.bincount(segments)
    stops = np.full(len(n_spikes), stop)
    if np.isinf(stop):
        last = np.full(len(n_spikes), start)
        np.maximum.at(last, segments, times)
        last = (np.floor(last * 1e3 + 1e-6) + 1) / 1e3
        early = (last.max() - last) * n_spikes > _UNLIKELY_SILENCE * (last.max() - start)
        stops = np.where(early, last, last.max())
    windows = np.column_stack([np.full(len(stops), start), stops])
    shifts = end_to_end(list(windows[:, None]))
    inside = (times >= start) & (times < stop)
    if not inside.all():
        warn(
            f"Left out {counted(int(np.sum(~inside)), 'spike')} outside the trials' window "
            f"[{start:g}, {stop:g}) s."
        )
    return inside, (times + shifts[segments])[inside], merge(windows + shifts[:, None])
