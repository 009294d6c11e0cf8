"""How active each unit is, in one pass that needs nothing of size N²."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ..model.errors import counted, warn
from ..model.events import Events, Window
from ..model.raster import checked_raster
from ..runtime.tasks import arrays, task, total


def unit_rates(activity: Any) -> dict[str, np.ndarray]:
    """Columns for a table of the units: events and their rate, or a raster's share of ones."""
    if isinstance(activity, xr.DataArray):
        return {"active share": _mean_activity(checked_raster(activity))}
    events = Events(activity)
    n, start, stop = len(events.labels), events.epochs[0, 0], events.epochs[-1, 1]
    borders = np.unique(np.r_[start, events.cuts(start, stop, 1), stop])
    counts = total(task(_count, events.between(*span), n) for span in pairwise(borders))
    found = arrays(task(dict, [("n", counts)]), {"n": ((n,), np.int64)}, events.lazy)
    number = np.asarray(found["n"])
    return {
        "activations" if events.flips else "spikes": number,
        "rate (Hz)": number / np.diff(events.epochs).sum(),
    }


def _count(window: Window, n_units: int) -> np.ndarray:
    """Of transitions, those to the active state count."""
    units = window.units[window.states == 1] if len(window.states) else window.units
    return np.bincount(units, minlength=n_units)


def _mean_activity(raster: xr.DataArray) -> np.ndarray:
    values, over = raster.variable, [dim for dim in raster.dims if dim != "unit"]
    sums = xr.Dataset({"ones": (values == 1).sum(over), "set": (values != 0).sum(over)}).compute()
    if others := int((sums["set"] - sums["ones"]).sum()):
        warn(f"The raster has {counted(others, 'value')} other than 0 and 1, so infer refuses it.")
    return sums["ones"].values / (raster.size // raster.sizes["unit"])
