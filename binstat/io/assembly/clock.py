"""Settling the unit of a file's times, from what it states and what the user says."""

import numpy as np

from ...model.errors import warn
from ...model.spike_checks import doubt_about_seconds
from ...model.time_units import PER_SECOND, per_second
from ..options import Options
from ..recording import Recording, is_whole

_SAMPLES = ("sample", "samples")

_TIMES_JUDGED = 1000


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
