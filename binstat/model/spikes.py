"""Spikes: when each unit fired, and when it was observed."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..runtime.tasks import run
from . import spike_checks
from .epochs import Epochs, Intervals, as_intervals, contains, epoch_coords, intersect, merge
from .errors import warn
from .event_checks import mark_new
from .events import Events
from .labels import as_labels, unique_labels
from .metadata import Meaning, describe, require_dataset
from .time_units import Time, Times, has_time_unit, per_second, seconds, seconds_array

VARIABLES = {
    "spike_time": Meaning("time of the spike", "s"),
    "spike_key": Meaning("unit_key of the unit that fired"),
}


def from_spike_times(
    times: Times | Iterable[Times] | Mapping[Any, Times],
    units: ArrayLike | None = None,
    *,
    start: Time | None = None,
    stop: Time | None = None,
    intervals: Intervals | None = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
) -> xr.Dataset:
    """Make spikes from flat arrays, or from a dict or list of trains.

    Parameters
    ----------
    times : array, dict or list of arrays
        All spike times, in any order; or one train for each unit, which may be empty.
    units : array of int or str, optional
        With flat times, whose spike each is. With a list of trains, their labels.
    start, stop : time, optional
        The observed range in seconds, half-open. By default it runs from 0 (or from the first
        spike, if that is negative or very late) to the end of the bin that holds the last spike.
    intervals : (start, stop) pairs, optional
        The observed epochs in seconds, for a recording with gaps.
    time_unit : {"s", "ms", "us", "ns", "min", "h"}, optional
        The unit of `times`; seconds by default.
    sample_rate : float, optional
        In Hz, if `times` are sample numbers.

    Returns
    -------
    xarray.Dataset
        Spikes: `spike_time` in seconds and in rising order, the labels in `unit`, and the observed
        intervals in `start` and `stop`.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times({"a": [0.1, 0.4], "b": [0.2], "c": []}, stop=1.0)
    >>> dict(spikes.sizes)
    {'spike': 3, 'unit': 3, 'epoch': 1}
    """
    if isinstance(times, Mapping):
        if units is not None:
            raise ValueError("The keys of a dict of trains are its labels: leave out `units`.")
        trains: list[Any] = list(times.values())
        units, nested = list(times), True
    else:
        nested = _is_nested(times)
        trains = list(cast(Iterable[Times], times)) if nested else [times]
    if not trains:
        raise ValueError("There are no units. Give at least one train of spike times.")
    stated = time_unit is not None or sample_rate is not None
    own_unit = any(map(has_time_unit, trains))
    if stated and own_unit:
        raise ValueError("The times carry their own unit: leave out time_unit and sample_rate.")
    divisor = per_second(time_unit, sample_rate)
    columns = [_flat(train) for train in trains]
    flat = columns[0] if len(columns) == 1 else np.concatenate(columns)
    if nested:
        labels = unique_labels(units, len(trains))
        keys = np.repeat(np.arange(len(trains), dtype=np.int32), list(map(len, columns)))
    elif units is None:
        labels, keys = np.array([0]), np.zeros(len(flat), np.int32)
    else:
        labels, keys = factorize(as_labels(units))
        if len(keys) != len(flat):
            raise ValueError(
                f"There are {len(flat):,} times but {len(keys):,} units. Give one for each spike."
            )
    narrow = [t for t in trains if getattr(t, "dtype", None) == np.float32 and np.size(t)]
    return build_spikes(
        flat / divisor,
        keys,
        labels,
        start=start,
        stop=stop,
        intervals=intervals,
        unit_known=stated or own_unit,
        float32=bool(narrow),
    )


def build_spikes(
    times: NDArray[np.float64],
    keys: NDArray[np.integer],
    labels: NDArray[Any],
    *,
    start: Time | None = None,
    stop: Time | None = None,
    intervals: Any = None,
    unit_known: bool = True,
    float32: bool = False,
) -> xr.Dataset:
    """Check, sort and trim times in seconds, whose `keys` are positions in `labels`.

    `float32` says that the times were stored that coarsely. The arrays may end up in the result.
    """
    if not len(labels):
        raise ValueError("There are no spikes and so no units. Pass a dict of trains to name them.")
    ordered = bool(np.all(times[1:] >= times[:-1]))
    if not np.isfinite(times[[0, -1]] if ordered and len(times) else times).all():
        at = int(np.argmin(np.isfinite(times)))
        raise ValueError(
            f"Unit {labels[keys[at]]} has the spike time {times[at]} (position {at}). "
            "Remove padding and missing values, as in times[np.isfinite(times)]."
        )
    if not ordered:
        spike_checks.warn_of_restarts(times, keys, labels)
        order = np.argsort(times, kind="stable")
        times, keys = times[order], keys[order]
    first, last = (times[0], times[-1]) if len(times) else (0.0, 0.0)
    epochs, open_end = observed_epochs(first, last, len(times), start, stop, intervals)
    n_given = len(times)
    observed = contains(epochs, times)
    if not observed.all():
        times, keys = times[observed], keys[observed]
        spike_checks.warn_of_dropped(n_given - len(times), n_given, epochs)
    if len(times):
        stride = len(keys) // 10**6 + 1
        counts = stride * np.bincount(keys[::stride], minlength=len(labels))
        duration = min(last - first, np.diff(epochs).sum())
        spike_checks.warn_of_impossible_rates(counts, duration, labels)
    if not unit_known and len(times):
        sample = times[:: len(times) // 1000 + 1]
        whole = bool(np.all(sample == np.rint(sample)))
        if doubt := spike_checks.doubt_about_seconds(counts, times[-1] - times[0], whole):
            warn(doubt)
    spikes = assemble_spikes(times, keys.astype(np.int32, copy=False), labels, epochs, open_end)
    if float32:
        spacing = np.spacing(np.float32(max(abs(first), abs(last))))
        spikes["spike_time"].attrs["resolution"] = float(spacing)
    return spikes


def observed_epochs(
    first: float,
    last: float,
    n_spikes: int,
    start: Time | None,
    stop: Time | None,
    intervals: Any = None,
) -> tuple[Epochs, bool]:
    """The epochs from what the user gave and the spikes' range, and whether the end is open."""
    begin = None if start is None else seconds(start, "start")
    end = None if stop is None else seconds(stop, "stop")
    if intervals is None:
        return spike_checks.observed_range(first, last, n_spikes, begin, end), end is None
    limits = [-np.inf if begin is None else begin, np.inf if end is None else end]
    epochs = intersect(merge(as_intervals(intervals)), np.array([limits]))
    if not len(epochs) or limits[0] >= limits[1]:
        raise ValueError("None of the observed intervals lies between `start` and `stop`.")
    return epochs, False


def assemble_spikes(
    times: Any, keys: Any, labels: NDArray[Any], epochs: Epochs, open_end: bool = False
) -> xr.Dataset:
    """Spikes from sorted times and int32 positions in `labels`, NumPy or Dask, with no checks."""
    spikes = xr.Dataset(
        {"spike_time": ("spike", times), "spike_key": ("spike", keys)},
        {"unit": labels, "unit_key": ("unit", np.arange(len(labels), dtype=np.int32))},
    ).assign_coords(epoch_coords(epochs))
    if open_end:
        # The value, not a flag: it then lapses by itself when the epochs change.
        spikes["stop"].attrs["inferred"] = epochs[-1, 1]
    return mark_new(describe(spikes, VARIABLES), "spike")


def factorize(units: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """The sorted distinct labels, and each entry's position among them."""
    if units.dtype.kind in "iu" and len(units) and units.min() >= 0 and units.max() < 2**22:
        present = np.zeros(int(units.max()) + 1, bool)
        present[units] = True
        return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1).take(units)
    keys, labels = pd.factorize(units, sort=True)
    return unique_labels(labels), keys.astype(np.int32)


def to_spike_times(spikes: xr.Dataset | xr.DataArray) -> dict[Any, NDArray[np.float64]]:
    """Each unit's spike times in seconds, by label. Lazy spikes are loaded.

    Parameters
    ----------
    spikes : spikes
        As `read` or `from_spike_times` returns them.

    Returns
    -------
    dict
        For each unit's label, an array of times in rising order. It is empty for a silent unit.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times([0.4, 0.2, 0.1], ["a", "b", "a"])
    >>> spikes.sel(unit=["a"]).binstat.to_spike_times()
    {'a': array([0.1, 0.4])}
    """
    spikes = require_dataset(spikes, "to_spike_times", "spikes")
    events = Events(spikes.compute())
    (window,) = run(events.between(-np.inf, np.inf))
    ends = np.cumsum(np.bincount(window.units, minlength=len(events.labels)))
    trains = np.split(window.times[np.argsort(window.units, kind="stable")], ends[:-1])
    return dict(zip(events.labels.tolist(), trains, strict=True))


def _is_nested(times: Any) -> bool:
    if isinstance(times, np.ndarray | pd.Series) and times.dtype == object:
        times = list(times)
    return isinstance(times, list | tuple) and any(
        isinstance(item, list | tuple) or hasattr(item, "time_support") or np.ndim(item) > 0
        for item in times[:100]
    )


def _flat(train: Any) -> NDArray[np.float64]:
    times = seconds_array(train, "times")
    if times.ndim > 1 and times.size != max(times.shape):
        raise ValueError(
            f"times has the shape {times.shape}. Give flat times with their units, or a list with "
            "one train a unit; for an array of zeros and ones use from_raster."
        )
    return times.ravel()
