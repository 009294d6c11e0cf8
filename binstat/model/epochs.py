"""Observed time: sorted, disjoint, half-open intervals as an array of (start, stop) rows."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .time_units import Times, seconds_array

Epochs: TypeAlias = NDArray[np.float64]
#: One (start, stop) pair, several, or a table with such columns.
Intervals: TypeAlias = Times | Iterable[Times] | Mapping[str, Times] | pd.DataFrame | xr.Dataset
_COLUMNS = [("start", "stop"), ("start_time", "stop_time"), ("start", "end")]


def as_intervals(intervals: Any, name: str = "intervals") -> Epochs:
    """(start, stop) rows, in the order given, from pairs or a table with such columns."""
    if hasattr(intervals, "to_dataframe") and not isinstance(intervals, xr.DataArray | xr.Dataset):
        intervals = intervals.to_dataframe()  # an NWB interval table
    if isinstance(intervals, pd.DataFrame | xr.Dataset | dict):
        names = next((pair for pair in _COLUMNS if all(n in intervals for n in pair)), None)
        if names is None:
            raise ValueError(
                f"{name} needs the columns start and stop, or start_time and stop_time."
            )
        rows = np.column_stack([seconds_array(intervals[n], name) for n in names])
    else:
        rows = seconds_array(list(intervals) if isinstance(intervals, zip) else intervals, name)
    rows = rows[None] if rows.shape == (2,) else rows
    if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows):
        raise ValueError(f"{name} must be one or more (start, stop) pairs; got shape {rows.shape}.")
    bad = ~(np.isfinite(rows).all(axis=1) & (rows[:, 0] < rows[:, 1]))
    if bad.any():
        start, stop = rows[np.argmax(bad)]
        raise ValueError(
            f"In {name}, each start has to be finite and before its stop, but row "
            f"{np.argmax(bad)} is ({start:g}, {stop:g})."
        )
    return rows


def merge(intervals: Epochs) -> Epochs:
    """Sort intervals and join those that overlap. Intervals that only touch stay apart."""
    rows = intervals[np.argsort(intervals[:, 0], kind="stable")]
    if not len(rows):
        return rows
    reach = np.maximum.accumulate(rows[:, 1])
    rounding = 4 * np.spacing(np.abs(reach[:-1]))
    first = np.flatnonzero(np.r_[True, rows[1:, 0] >= reach[:-1] - rounding])
    starts, stops = rows[first, 0], reach[np.r_[first[1:] - 1, -1]]
    return np.column_stack([starts, np.minimum(stops, np.r_[starts[1:], np.inf])])


def intersect(a: Epochs, b: Epochs) -> Epochs:
    """The time that lies in both sets of epochs, with the borders of either."""
    first = np.searchsorted(b[:, 1], a[:, 0], side="right")
    number = np.maximum(np.searchsorted(b[:, 0], a[:, 1], side="left") - first, 0)
    i = np.repeat(np.arange(len(a)), number)
    j = np.arange(len(i)) + np.repeat(first - (np.cumsum(number) - number), number)
    return np.column_stack([np.maximum(a[i, 0], b[j, 0]), np.minimum(a[i, 1], b[j, 1])])


def subtract(a: Epochs, b: Epochs) -> Epochs:
    """The time in `a` that is not in `b`."""
    gaps = np.r_[-np.inf, b.ravel(), np.inf].reshape(-1, 2)
    return intersect(a, gaps[gaps[:, 0] < gaps[:, 1]])


def contains(epochs: Epochs, sorted_times: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which of these sorted times are observed."""
    borders = np.r_[0, np.searchsorted(sorted_times, epochs.ravel()), len(sorted_times)]
    return np.repeat(np.arange(len(borders) - 1) % 2 == 1, np.diff(borders))


def epochs_of(events: xr.Dataset) -> Epochs:
    """The epochs of spikes or transitions, checked."""
    if "start" not in events.variables or "stop" not in events.variables:
        raise ValueError("The observed intervals, start and stop, are missing: do not drop them.")
    rows = as_intervals(np.column_stack([events["start"], events["stop"]]), "the epochs")
    if (rows[1:, 0] < rows[:-1, 1]).any():
        raise ValueError("The epochs overlap or are out of order. Choose epochs with restrict.")
    return rows


def epoch_coords(epochs: Epochs) -> dict[str, Any]:
    """The variables `start` and `stop`."""
    return {"start": ("epoch", epochs[:, 0].copy()), "stop": ("epoch", epochs[:, 1].copy())}
