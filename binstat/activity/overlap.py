"""Trials whose windows overlap, and so hold some spikes more than once."""

import numpy as np
import xarray as xr

from ..model.errors import counted, warn
from ..model.time_index import grid_of

#: If no more than this share of the bins repeat others, a z-value grows by no more than this.
_HARMLESS = 0.01


def without_overlap(raster: xr.DataArray) -> xr.DataArray:
    """A raster of trials in which each moment of the recording comes once, as the tests assume.

    The windows are cut to one length, and then a trial is kept unless it overlaps the last that
    was kept. The length is the one that keeps the most time.
    """
    onset = raster.coords.get("onset")
    if onset is None or onset.dims != ("trial",) or onset.dtype.kind != "f":
        return raster
    if not raster.get_index("trial").is_unique:
        return raster  # sessions have been joined, each with a clock of its own
    grid, onsets = grid_of(raster), onset.values
    order = np.argsort(onsets, kind="stable")
    starts = (onsets[order] - onsets.min()) / grid.dt
    gaps = np.minimum(np.floor(np.diff(starts) + 1e-6), grid.size)
    repeated = np.sum(grid.size - gaps) / (grid.size * len(onsets))
    if repeated <= _HARMLESS:
        return raster
    lengths = np.r_[grid.size, np.quantile(gaps, [0.5, 0.25, 0.1, 0], method="lower")].astype(int)
    choices = [
        (length, _apart(starts, length)) for length in lengths if length >= min(2, grid.size)
    ]
    length, kept = max(choices, key=lambda choice: choice[0] * len(choice[1]))
    warn(
        f"The trials overlap, so {repeated:.0%} of their time repeats spikes, which would pass for "
        f"evidence. The first {length * grid.dt:g} s of {counted(len(kept), 'trial')} of "
        f"{len(onsets):,} were used. To choose yourself, give trials a shorter window."
    )
    return raster.isel(trial=np.sort(order[kept]), time=slice(length))


def _apart(starts: np.ndarray, length: int) -> list[int]:
    """The most windows of this length that do not overlap, among these sorted starts."""
    kept = [0]
    while (following := np.searchsorted(starts, starts[kept[-1]] + length - 1e-6)) < len(starts):
        kept.append(int(following))
    return kept
