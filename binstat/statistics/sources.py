"""From any kind of activity and a step to the binned view that is counted."""

from typing import Any

import numpy as np
import xarray as xr

from ..activity.binning import binarize
from ..model.events import Events
from ..model.metadata import require
from ..model.time_units import Time, positive_seconds
from ..runtime.tasks import is_lazy
from .binned import Binned, BinnedRaster, BinnedSpikes


def binned(activity: Any, dt: Time | None, action: str, binary: bool = True) -> Binned:
    """Spikes or transitions on a grid of `dt`, or a raster on its own grid."""
    kind = require(activity, action, "spikes", "transitions", "raster")
    step = None if dt is None else positive_seconds(dt, "dt")
    if kind == "raster":
        result = BinnedRaster(activity, binary)
        if step is not None and not np.isclose(step, result.grid.dt, rtol=1e-6, atol=0):
            raise ValueError(
                f"dt={step:g} s differs from the raster's own step, {result.grid.dt:g} s. Leave "
                "`dt` out, or coarsen the raster first with "
                ".coarsen(time=n, boundary='trim').max()."
            )
        return result
    if not binary:
        raise ValueError(f"binary=False is for continuous signals in a DataArray, not for {kind}.")
    if step is None:
        raise ValueError(
            f"{action} of spikes needs a bin width: give `dt` in seconds, such as dt=0.005, "
            "or make them transitions with hold(width)."
        )
    if kind == "spikes":
        return BinnedSpikes(Events(activity), step)
    result = BinnedRaster(binarize(activity, step))
    result.lazy = is_lazy(activity)
    return result


def trial_mean(source: Binned) -> BinnedRaster:
    """The mean over trials, as a signal."""
    require_trials(raster := source.labelled)
    return BinnedRaster(raster.mean("trial", skipna=False, dtype=np.float64), binary=False)


def require_trials(raster: Any) -> None:
    """Refuse activity that has no mean over trials."""
    if not isinstance(raster, xr.DataArray) or raster.sizes.get("trial", 1) < 2:
        raise ValueError(
            "remove_trial_mean needs a raster with two or more trials. "
            "Make one with trials(onsets, window, dt)."
        )
