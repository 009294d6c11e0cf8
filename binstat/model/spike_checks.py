"""Judging spike times as they come in: their range, their unit, their order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .epochs import Epochs
from .errors import counted, listing, warn

_NAME_THE_UNIT = "give time_unit (such as 'ms'), or sample_rate for sample numbers"
#: Purkinje cells, the fastest neurons, keep up to about 150 Hz. A rate rests on so many spikes.
_FASTEST, _FEWEST_SPIKES = 180.0, 200


def observed_range(
    first: float, last: float, n_spikes: int, start: float | None, stop: float | None
) -> Epochs:
    """The one epoch of a recording whose spikes run from `first` to `last`.

    Without `stop` it ends just after the last spike. Without `start` it begins at 0, unless
    spikes come before 0, or so long after it that the clock cannot have started with the recording.
    """
    if not n_spikes and stop is None:
        raise ValueError("There are no spikes, so the time observed is unknown. Give stop=.")
    if start is None:
        start = min(float(np.floor(first)), 0.0) if n_spikes else 0.0
        span = last - first
        late = n_spikes >= 10 and span > 0 and first > max(1.0, 30 * span / n_spikes, span / 50)
        if late and (stop is None or first < stop):
            start = float(np.floor(first))
            warn(
                f"The first spike is at {first:.6g} s, so the recording is taken to start at "
                f"{start:.10g} s, and the time before as unobserved. Give start= to settle it."
            )
    if stop is None:
        if last < start:
            raise ValueError(f"start={start:g} s is after the last spike, at {last:g} s.")
        stop = float(np.nextafter(last, np.inf))
    if stop <= start:
        raise ValueError(f"`stop` ({stop:g} s) must be after start={start:g} s.")
    return np.array([[start, stop]])


def warn_of_dropped(dropped: int, n_spikes: int, epochs: Epochs) -> None:
    """Say how many spikes lie outside the observed time."""
    if not dropped:
        return
    where = f"[{epochs[0, 0]:.10g}, {epochs[-1, 1]:.10g}) s"
    if len(epochs) > 1:
        where = f"{len(epochs)} intervals within {where}"
    hint = f" If the times are not seconds, {_NAME_THE_UNIT}." if dropped > 0.9 * n_spikes else ""
    warn(
        f"Left out {counted(dropped, 'spike')} of {n_spikes:,}, outside the observed {where}.{hint}"
    )


def doubt_about_seconds(counts: NDArray[Any], span: float, whole: bool) -> str | None:
    """Why times may not be seconds, from the spikes per unit and whether all times are `whole`."""
    if span < 1000 or not counts.any():
        return None
    rates = counts[counts > 0] / span
    if whole and counts.sum() >= 3 and counts.max() > 1:
        reason = f"all are whole numbers, and span {span:.4g}"
    elif counts.max() >= 20 and rates.max() < 0.3 and np.median(rates) < 0.03:
        reason = (
            f"they would span {span / 3600:.3g} h, at a median rate of {np.median(rates):.2g} Hz"
        )
    else:
        return None
    return (
        f"The spike times may not be seconds: {reason}. If they are not, {_NAME_THE_UNIT}; "
        "if they are, time_unit='s' says so."
    )


def warn_of_impossible_rates(counts: NDArray[Any], duration: float, labels: NDArray[Any]) -> None:
    """Warn of units that fire faster than any neuron, from their spikes in so many seconds."""
    fast = (counts >= _FEWEST_SPIKES) & (counts > _FASTEST * duration)
    if not fast.any() or duration <= 0:
        return
    rates = (f"{labels[k]} ({counts[k] / duration:,.0f} Hz)" for k in np.flatnonzero(fast))
    causes = [
        "Such a unit may be noise, or many neurons: leave it out with .sel(unit=...).",
        f"The spikes span only {duration:.3g} s, so the times may be too small: check time_unit "
        "and sample_rate, and that the times were not made seconds twice.",
    ]
    clock_is_likelier = duration < 60 or 2 * fast.sum() > np.count_nonzero(counts) > 1
    warn(f"No neuron fires as fast as the units {listing(rates)}. {causes[int(clock_is_likelier)]}")


def warn_of_restarts(times: NDArray[np.float64], keys: NDArray[Any], labels: NDArray[Any]) -> None:
    """Warn of units whose times, in the order given, run upwards and then start again near zero.

    Shuffled times fall all the time and are no cause for a warning.
    """
    if np.any(keys[1:] < keys[:-1]):
        order = np.argsort(keys.astype(np.uint16) if len(labels) <= 2**16 else keys, kind="stable")
        times, keys = times[order], keys[order]
    falls = np.flatnonzero(times[1:] < times[:-1])
    falls = falls[keys[falls] == keys[falls + 1]]
    if not len(falls):
        return
    sizes = np.bincount(keys, minlength=len(labels))
    n_falls = np.bincount(keys[falls], minlength=len(labels))
    orderly = (sizes >= 6) & (n_falls <= np.maximum(1, sizes // 10))
    before, after = times[falls], times[falls + 1]
    restarts = orderly[keys[falls]] & (np.abs(after) < 0.2 * before) & (before > 0.1 * times.max())
    if restarts.any():
        warn(
            f"The spike times of the units {listing(labels[np.unique(keys[falls[restarts]])])} "
            "jump back to near zero: segments were probably concatenated, and now lie on top of "
            "each other. Add each segment's offset to its times."
        )
