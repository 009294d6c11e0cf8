"""Finding the numbers to draw in a Dataset, a DataArray or a plain array."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.errors import listing
from ..model.metadata import PAIR
from ..model.selection import selected
from ..runtime.limits import require_memory


def labelled(data: Any, variable: str | None, action: str) -> xr.DataArray:
    """The variable, in memory and dense, along (unit) or (target, source)."""
    if isinstance(data, xr.Dataset):
        if variable not in data:
            raise ValueError(
                f"{action} finds no variable {variable!r}. Choose one of "
                f"{listing(data.data_vars, 20)}; for activity, compute moments or infer first."
            )
        data = selected(data)[variable] if data[variable].ndim > 1 else data[variable]
    elif isinstance(data, pd.DataFrame):
        data = xr.DataArray(data.to_numpy(), {"target": data.index, "source": data.columns})
    elif not isinstance(data, xr.DataArray):
        data = _dense(data)
        if data.ndim not in (1, 2):
            raise ValueError(f"{action} cannot draw an array of shape {data.shape}.")
        data = xr.DataArray(data, dims=PAIR if data.ndim == 2 else "unit")
    if set(data.dims) not in ({"unit"}, set(PAIR)) or not data.size:
        raise ValueError(
            f"{action} needs values along ('unit') or {PAIR}, but got {dict(data.sizes)}. "
            "Choose one entry along any other dim with .isel, and select units with lists."
        )
    if data.dtype.kind not in "biuf":
        raise TypeError(f"{action} draws real numbers, not {data.dtype}.")
    data = data.transpose(*PAIR, "unit", missing_dims="ignore").compute()
    return data.copy(data=_dense(data.data).astype(float, copy=False))


def different_units(matrix: xr.DataArray) -> np.ndarray:
    """Which entries of a (target, source) matrix belong to two different units."""
    return matrix["target"].values[:, None] != matrix["source"].values


def _dense(array: Any) -> np.ndarray:
    if not hasattr(array, "nnz"):
        return np.asarray(array)
    require_memory(
        40 * np.prod(array.shape, dtype=float),
        f"Drawing a matrix of shape {array.shape}",
        "Select some units along target and source.",
    )
    return np.asarray(array.todense())
