"""How many units are active at once. A surrogate is not fitted to this, so it tests the model."""

import numpy as np
import xarray as xr

from ..simulation.arguments import Seed
from .data import surrogate_data


def active_at_once(
    raster: xr.DataArray, network: xr.Dataset, seed: Seed
) -> tuple[np.ndarray, np.ndarray]:
    """The shares of bins with 0, 1, ... N active units, in a raster and in one draw like it."""
    import dask
    import dask.array as da

    def histogram(activity: xr.DataArray) -> da.Array:
        active = activity.sum("unit").astype(np.int64).chunk().data
        return da.histogram(active, np.arange(activity.sizes["unit"] + 2))[0] / active.size

    draw = surrogate_data(raster, network=network, seed=seed)
    recorded, drawn = dask.compute(histogram(raster), histogram(draw))
    return recorded, drawn


def percentile(shares: np.ndarray, percent: float) -> int:
    """The number of active units that this percentage of the bins do not exceed."""
    return int(np.searchsorted(np.cumsum(shares), percent / 100 - 1e-12))
