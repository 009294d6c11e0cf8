"""Covariance functions."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..activity.division import Per, divide
from ..model.dims import over_dims
from ..model.grid import position
from ..model.metadata import PAIR, carried, describe, require
from ..model.moments import VARIABLES
from ..model.time_units import Time, seconds
from ..runtime.limits import require_memory
from ..runtime.tasks import Task, arrays, task, threads, total
from .binned import Binned, binned, trial_mean
from .moments import binned_slices, stacked
from .products import lagged_products

DEFAULT_STEP = 0.001


@over_dims
def covariance(
    activity: xr.Dataset | xr.DataArray,
    max_lag: Time,
    dt: Time | None = None,
    *,
    per: Per | None = None,
    remove_trial_mean: bool = False,
    binary: bool = True,
) -> xr.DataArray:
    """The covariance functions ``cov(n_target(t + lag), n_source(t))``, up to ``±max_lag``.

    Each is the mean of ``(n_k(t + lag) - m_k) (n_l(t) - m_l)`` over the pairs of bins that lie
    that far apart within one epoch and trial. At a positive lag the target is the later one.

    Parameters
    ----------
    activity : spikes, raster or transitions
        If it is backed by Dask, so is the result.
    max_lag : time
        The largest lag, in seconds.
    dt : time, optional
        The step for spikes and transitions; 1 ms by default.
    per, remove_trial_mean, binary
        As in `moments`.

    Returns
    -------
    xarray.DataArray
        The covariances (target, source, lag), with `lag` in seconds. `per` adds a dim.

    References
    ----------
    Dahmen, Bos and Helias, "Correlated fluctuations in strongly coupled binary networks beyond
    equilibrium", Phys. Rev. X 6, 031024 (2016).

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times({"A": [0.010], "B": [0.013]}, stop=0.1)
    >>> functions = spikes.binstat.covariance(0.005, dt=0.001)
    >>> float(functions.sel(target="B", source="A").idxmax("lag"))
    0.003
    """
    kind = require(activity, "covariance", "spikes", "transitions", "raster")
    if dt is None and kind != "raster":
        dt = DEFAULT_STEP
    if (reach := seconds(max_lag, "max_lag")) < 0:
        raise ValueError(f"max_lag must not be negative, but is {reach:g} s.")
    source = binned(activity, dt, "covariance", binary)
    n, step = len(source.labels), source.grid.dt
    n_lags = int(position(reach, 0.0, step))
    division = None if per is None else divide(activity, per, shortest=reach + step)
    parts = [source] if division is None else binned_slices(source, division, "covariance", binary)
    if n_lags >= (longest := min(int(part.grid.sizes.max()) for part in parts)):
        raise ValueError(
            f"max_lag={reach:g} s is not shorter than the longest epoch or trial, "
            f"{longest * step:g} s. Lags are in seconds: give a smaller one."
        )
    held = 0 if source.lazy else len(parts) - 1
    require_memory(
        8 * n**2 * (n_lags + 1) * (5 + 2 * threads() + 4 * held),
        f"The covariance functions of {n:,} units at {2 * n_lags + 1:,} lags",
        "Select fewer units, or use a smaller max_lag or a larger `dt`.",
    )
    functions = []
    for part in parts:
        later = _one_sided(part, n_lags)
        if remove_trial_mean:
            later = later - _one_sided(trial_mean(part), n_lags)
        functions.append(task(_two_sided, later))
    layout = {"covariance": ((n, n, 2 * n_lags + 1), float)}
    dims: tuple[str, ...]
    if division is None:
        dims, values = (*PAIR, "lag"), arrays(functions[0], layout, source.lazy)
    else:
        dims, values = (division.dim, *PAIR, "lag"), stacked(functions, layout, source.lazy)
    # Rounded, so that .sel(lag=0.009) finds 9 × 0.001.
    lags = [float(f"{i * step:.14g}") for i in range(-n_lags, n_lags + 1)]
    coords: dict[str, Any] = {**dict.fromkeys(PAIR, source.labels), "lag": lags}
    coords |= {} if division is None else division.coords
    return describe(
        xr.DataArray(values["covariance"], coords, dims, "covariance"),
        VARIABLES,
        dt=step,
        max_lag=reach,
        time_left_out=source.left_out if division is None else None,
        binary=binary,
        remove_trial_mean=remove_trial_mean,
        **carried(source.labelled),
    )


def _one_sided(source: Binned, n_lags: int) -> Task:
    products = total(task(lagged_products, piece, n_lags) for piece in source.pieces(n_lags))
    return task(_centred, products)


def _centred(products: NDArray[Any]) -> NDArray[np.float64]:
    """Covariances (lag, target, source) from the sums that lagged_products describes."""
    means = products / products[:, -1:, -1:]
    m = means[0, :-1, -1]
    result = means[:, :-1, :-1]
    for layer, later, earlier in zip(result, means[:, :-1, -1], means[:, -1, :-1], strict=True):
        layer -= np.outer(later, m) + np.outer(m, earlier - m)
    return result


def _two_sided(later: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    earlier = later[:0:-1].transpose(2, 1, 0)
    return {"covariance": np.concatenate([earlier, later.transpose(1, 2, 0)], axis=2)}
