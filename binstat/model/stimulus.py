"""External input to a network: constant from each time point to the next."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .errors import listing
from .labels import check_distinct, with_unit_dim
from .time_units import per_second, seconds_array


class Stimulus(NamedTuple):
    """Unit k gets ``values[i, column[k]]`` from ``times[i]`` on, and nothing before ``times[0]``.

    Units with the same input share a column, so a long stimulus to a large network stays small.
    """

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    column: NDArray[np.intp]

    def per_unit(self) -> NDArray[np.float64]:
        """The input as (time, unit), with the units in the network's order."""
        return self.values[:, self.column]


def checked_stimulus(stimulus: xr.DataArray, labels: NDArray[Any]) -> Stimulus:
    """The input to the units `labels`, from a DataArray with dims (unit, time) or (time,).

    Without `unit` all units get the same input. Units that a labelled stimulus omits get none.
    """
    if not isinstance(stimulus, xr.DataArray):
        raise TypeError(
            f"stimulus must be a DataArray, not {type(stimulus).__name__}. Make one like "
            "xr.DataArray(values, {'unit': labels, 'time': seconds})."
        )
    stimulus = with_unit_dim(stimulus)
    if not {"time"} <= set(stimulus.dims) <= {"unit", "time"}:
        raise ValueError(
            f"stimulus must have the dims 'unit' and 'time', or 'time' alone, not {stimulus.dims}. "
            "Use .rename, or select along the others."
        )
    if 0 in stimulus.shape:
        raise ValueError(f"stimulus is empty: {dict(stimulus.sizes)}. Check the selection.")
    if stimulus.dtype.kind not in "biuf":
        raise TypeError(f"stimulus must hold real numbers, not {stimulus.dtype}.")
    times = _times(stimulus)
    values = np.asarray(stimulus.transpose("time", ...).values, np.float64).reshape(len(times), -1)
    if not (finite := np.isfinite(values).all(axis=1)).all():
        first = times[np.argmin(finite)]
        raise ValueError(f"stimulus is not finite at {first:g} s. Use .fillna(0) for no input.")
    column = _columns(stimulus, labels)
    if (column < 0).any():
        values = np.column_stack([values, np.zeros(len(times))])
    return Stimulus(times, values, column % values.shape[1])


def _times(stimulus: xr.DataArray) -> NDArray[np.float64]:
    if "time" not in stimulus.coords:
        raise ValueError(
            "stimulus has no time coordinate. Add one in seconds with .assign_coords(time=...)."
        )
    time = stimulus["time"]
    times = seconds_array(time.values, "The time of the stimulus")
    if time.dtype.kind != "m":
        times = times / per_second(time.attrs.get("units") or None)
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError(
            "The times of the stimulus must be finite and rising. Use .sortby('time') and "
            ".drop_duplicates('time')."
        )
    return times


def _columns(stimulus: xr.DataArray, labels: NDArray[Any]) -> NDArray[np.intp]:
    """Each unit's position in the stimulus; -1 if it has none."""
    if "unit" not in stimulus.dims:
        return np.zeros(len(labels), np.intp)
    if "unit" not in stimulus.coords:
        if stimulus.sizes["unit"] != len(labels):
            raise ValueError(
                f"stimulus has {stimulus.sizes['unit']} units and the network {len(labels)}. Say "
                "which are meant with .assign_coords(unit=...)."
            )
        return np.arange(len(labels))
    own = stimulus.get_index("unit")
    check_distinct(own.to_numpy())
    if len(unknown := own.difference(pd.Index(labels), sort=False)):
        raise ValueError(
            f"The labels of stimulus do not match the network, which has no units "
            f"{listing(unknown)}. Its units are {listing(labels)}."
        )
    return own.get_indexer(pd.Index(labels))
