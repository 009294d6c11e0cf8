"""Settling a recording's time: its unit, when it was observed, and how segments join."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.epochs import Epochs, contains, intersect, merge, subtract
from ...model.errors import counted, listing, warn
from ...model.spike_checks import doubt_about_seconds
from ...model.spikes import observed_epochs
from ...model.time_units import PER_SECOND, per_second
from ..recording import LoadedEvents, Options, Recording, from_trains, is_whole
from .selection import time_limits
from .streaming import SpikeLoader

_SAMPLES = ("sample", "samples")

_TIMES_JUDGED = 1000
# A segment ends early if it is silent for this many of its mean intervals before the common end.
_UNLIKELY_SILENCE = 10
# The time between trials is doubted if it holds less than this share of the spikes expected there.
_SHARE_BETWEEN_TRIALS, _FEWEST_EXPECTED = 0.05, 30
UNOBSERVED_GAPS = "Hardly any spike lies between the trials"


def ticks_per_second(
    stated: str | None, stated_rate: float | None, options: Options, rate_hint: str
) -> float | None:
    """What the file's times are divided by, or None if nobody says. The user has the last word."""
    unit, rate = options["time_unit"], options["sample_rate"]
    own = stated_rate if stated == "samples" else PER_SECOND.get(stated or "")
    if stated == "samples" and unit not in (None, *_SAMPLES):
        raise ValueError(
            f"the times are sample numbers, so time_unit={unit!r} does not apply. "
            "Pass sample_rate= in Hz instead."
        )
    if rate is None and (unit in _SAMPLES or stated == "samples"):
        if stated_rate is None:
            raise ValueError(
                f"the times are sample numbers, and {rate_hint}. Pass sample_rate= in Hz."
            )
        return per_second(None, stated_rate)
    if unit is None and rate is None:
        if stated is not None and own is None:
            raise ValueError(
                f"the time unit {stated!r} is not known. Pass time_unit=, or sample_rate= with "
                "the number of such units in a second."
            )
        return own
    given = per_second(unit, rate)
    if own is not None and not np.isclose(given, own, rtol=1e-12):
        said = f"sample_rate={rate}" if rate is not None else f"time_unit={unit!r}"
        states = f"a sample rate of {own:.10g} Hz" if stated == "samples" else f"times in {stated}"
        warn(f"The file has {states}, but is read with {said} as asked.")
    return given


def check_clock(
    recording: Recording, options: Options, sample: np.ndarray, counts: np.ndarray, span: float
) -> None:
    """Refuse or doubt a time unit that does not suit a `sample` of the stored times.

    `counts` are the spikes of each unit, and `span` their range in what we take for seconds.
    """
    sample = sample[:: len(sample) // _TIMES_JUDGED + 1]
    whole = is_whole(sample[np.isfinite(sample)])
    if "sample_rate" in options and recording.time_unit is None and not whole:
        warn(
            "sample_rate makes the times sample numbers, but they have fractions. If they are "
            "seconds, pass time_unit='s' instead."
        )
    if "time_unit" in options or "sample_rate" in options:
        return
    if recording.time_unit is not None and not recording.usual_unit:
        return
    doubt = doubt_about_seconds(counts, span, whole)
    if doubt and recording.time_unit is None:
        raise ValueError(f"no time unit is stated. {doubt}")
    if doubt:
        warn(doubt)
    elif recording.time_unit is None:
        warn_of_assumed_seconds(span)


def warn_of_assumed_seconds(span: float) -> None:
    """Say that times without a unit were taken as seconds."""
    warn(
        f"The file states no time unit. Its times were read as seconds, and span {span:.4g} s. "
        "Pass time_unit='s' to confirm, or time_unit='ms' or sample_rate= to correct this."
    )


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
    loader: SpikeLoader,
    labels: np.ndarray,
    options: Options,
    extent: tuple[float, float, int],
) -> tuple[Epochs, bool]:
    """The epochs of the chosen units in seconds, and whether their end is merely the last spike.

    `extent` is the first and last time and the number of spikes.
    """
    chosen, divisor = np.argsort(loader.keys)[-len(labels) :], loader.divisor
    first, last, _ = extent
    begin, end = time_limits(options)
    begin = min(np.floor(first), 0.0) if np.isinf(begin) else begin
    end = np.nextafter(last, np.inf) if np.isinf(end) else end
    stated = None
    if recording.observed is not None:
        observed = [_closed(recording.observed[unit] / divisor, begin, end) for unit in chosen]
        stated = common_time(observed, labels, "Choose units with units=.")
    elif recording.epochs is not None:
        stated = tidy(_closed(recording.epochs / divisor, begin, end), "the file")
    start = options["start"]
    if start is None and recording.default_start is not None and first < 0:
        start = recording.default_start
    epochs, open_end = observed_epochs(*extent, start, options["stop"], stated)
    open_end = open_end or epochs[-1, 1] == np.nextafter(last, np.inf)
    invalid = recording.invalid
    if invalid is not None and recording.invalid_for is not None:
        invalid = invalid[recording.invalid_for[:, chosen].any(axis=1)]
    if invalid is not None and len(invalid):
        valid = subtract(epochs, tidy(_closed(invalid, *epochs.flat[[0, -1]]), "invalid_times"))
        if not len(valid):
            raise ValueError("all of the observed time is listed in invalid_times.")
        return valid, open_end and valid[-1, 1] == epochs[-1, 1]
    return epochs, open_end


def warn_of_unobserved_gaps(trials: np.ndarray, epochs: Epochs, times: np.ndarray) -> None:
    """Warn if some spikes, as a sample of all, lie in the trials and hardly ever between them."""
    within = intersect(epochs, merge(trials[trials[:, 0] < trials[:, 1]]))
    in_trials, total = np.diff(within).sum(), np.diff(epochs).sum()
    times = np.sort(times)
    times = times[contains(epochs, times)]
    expected = len(times) * (1 - in_trials / total)
    between = np.sum(~contains(within, times))
    if expected >= _FEWEST_EXPECTED and between < _SHARE_BETWEEN_TRIALS * expected:
        warn(
            f"{UNOBSERVED_GAPS}, so probably only their {in_trials:.4g} s "
            f"were observed, not {total:.4g} s. The gaps count as silence, which makes all units "
            "seem correlated. Keep the trials with restrict(spikes, read_intervals(path, "
            "'trials')), or on the command line with --intervals trials."
        )


def _closed(intervals: np.ndarray, begin: float, end: float) -> Epochs:
    """The intervals, with the limits of the recording for a start or a stop that is left open."""
    starts, stops = np.asarray(intervals, np.float64).reshape(-1, 2).T
    starts = np.where(starts == -np.inf, np.fmin(begin, stops), starts)
    stops = np.where(stops < np.inf, stops, np.maximum(end, starts))
    return np.column_stack([starts, stops])


def explain_invalid_times(recording: Recording, labels: np.ndarray, chosen: np.ndarray) -> None:
    """Say which time all chosen units lose because it is invalid for only some of them."""
    if recording.invalid is None or recording.invalid_for is None:
        return
    concerned = recording.invalid_for[:, chosen]
    if (partial := concerned.any(axis=1) & ~concerned.all(axis=1)).any():
        spans = listing((f"{a:g} to {b:g} s" for a, b in recording.invalid[partial]), 5)
        warn(
            f"The table invalid_times lists {spans} for the probes of the units "
            f"{listing(labels[concerned[partial].any(axis=0)])} only, but that time is left out "
            "for all. To keep it, pass units= with those of another electrode_group."
        )


def _end_to_end(segments: Sequence[Epochs]) -> np.ndarray:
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
    shifts = _end_to_end(list(windows[:, None]))
    inside = (times >= start) & (times < stop)
    if not inside.all():
        warn(
            f"Left out {counted(int(np.sum(~inside)), 'spike')} outside the trials' window "
            f"[{start:g}, {stop:g}) s."
        )
    return inside, (times + shifts[segments])[inside], merge(windows + shifts[:, None])


def from_segments(
    trains: Sequence[Sequence[np.ndarray]], epochs: Sequence[Epochs], labels: Any, metadata: Any
) -> Recording:
    """A recording from trains[segment][unit] in seconds, and the observed time of each segment."""
    shifts = _end_to_end(epochs)
    beyond = max(observed[-1, 1] for observed in epochs) + shifts.max() + 1
    times, index = [], []
    for segment, observed, shift in zip(trains, epochs, shifts, strict=True):
        seconds, units = from_trains(segment, labels).load()
        if len(epochs) > 1:
            # A spike at or past the end must be left out, and not land in the next segment.
            outside = (seconds < observed[0, 0]) | (seconds >= observed[-1, 1])
            seconds = np.where(outside, beyond, seconds + shift)
        times.append(seconds)
        index.append(units)
    return Recording(
        LoadedEvents(np.concatenate(times), np.concatenate(index)),
        np.asarray(labels),
        metadata,
        time_unit="s",
        epochs=np.concatenate([e + shift for e, shift in zip(epochs, shifts, strict=True)]),
    )
