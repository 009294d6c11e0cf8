"""The lagged method: a test for a peak or trough at a synaptic delay in each correlogram."""

from typing import Any

import numpy as np
import xarray as xr

from ...model.errors import listing, warn
from ...model.labels import pair_coords
from ...model.metadata import PAIR, Meaning, describe, require
from ...model.time_units import Time, positive_seconds
from ...runtime.limits import require_memory
from ...runtime.tasks import arrays, task, threads
from ...statistics.binned import Binned
from ...statistics.sources import binned, trial_mean
from ..diagnosis import untested_pairs
from .correlograms import Correlograms, Lags, count

VARIABLES = {
    "score": Meaning("signed z-value of the connection"),
    "p_value": Meaning("two-sided p-value of the connection"),
    "delay": Meaning("lag at which the source's effect is largest", "s"),
    "efficacy": Meaning("extra spikes of the target for each spike of the source"),
    "efficacy_se": Meaning("standard error of the efficacy"),
    "window_start": Meaning("start of the lags over which the efficacy is summed", "s"),
    "window_stop": Meaning("end of the lags over which the efficacy is summed", "s"),
}

#: The width of a correlogram's bins in seconds, unless the delays would need too many of them.
_STEP, _MOST_DELAYS = 0.001, 50
#: In bins: the delays that are always fitted, and the flank beyond them.
_FITTED, _FLANK = 25, 25


def test(activity: Any, request: Any) -> xr.Dataset:
    """The entry in the table of methods."""
    return lagged_test(
        activity, max_delay=request.max_delay, remove_trial_mean=request.remove_trial_mean
    )


def lagged_test(
    activity: xr.Dataset | xr.DataArray, *, max_delay: Time = 0.025, remove_trial_mean: bool = False
) -> xr.Dataset:
    """Test every ordered pair of units for a connection with a delay of up to `max_delay`.

    The correlogram of a pair is taken as Poisson counts around a background, whose shapes are
    learned from all pairs. The test asks whether a peak or trough starts at a positive lag, and
    ``efficacy = Σ (counts - background) / spikes of the source``, summed over that feature.

    Parameters
    ----------
    activity : spikes, or a raster of spikes
        If it is backed by Dask, so is the result.
    max_delay : time
        The latest onset that is looked for.
    remove_trial_mean : bool
        For a raster with trials: expect the coincidences that the trial means predict.

    Returns
    -------
    Dataset
        `score`, `p_value`, `delay`, `efficacy`, `efficacy_se`, `window_start` and `window_stop`,
        as (target, source). They are NaN on the diagonal, for silent units, and between two units
        that share a fifth or more of the spikes of one.

    Examples
    --------
    >>> import binstat as bs
    >>> rng = np.random.default_rng(0)
    >>> a, b = rng.uniform(0, 600, (2, 3000))
    >>> spikes = bs.from_spike_times({"a": a, "b": np.r_[b, a[:300] + 0.004]}, stop=601)
    >>> pair = lagged_test(spikes).sel(source="a", target="b")
    >>> round(float(pair.delay), 3), round(float(pair.efficacy), 1)
    (0.004, 0.1)
    """
    kind = require(activity, "The lagged method", "spikes", "raster")
    longest = positive_seconds(max_delay, "max_delay")
    step = _STEP * np.ceil(longest / _STEP / _MOST_DELAYS - 1e-9)
    source = binned(activity, step if kind == "spikes" else None, "The lagged method")
    lags = _lags(source, step, longest)
    if remove_trial_mean:
        trial_mean(source)
    n = len(source.labels)
    _check_memory(source, lags, remove_trial_mean)
    result = task(_analyse, count(source, lags, remove_trial_mean), lags, source.labels)
    values = arrays(result, dict.fromkeys(VARIABLES, ((n, n), float)), source.lazy)
    tests = xr.Dataset(
        {name: (PAIR, values[name]) for name in values}, pair_coords(source.labelled)
    )
    return describe(
        tests, VARIABLES, max_delay=longest, lag_step=lags.step, remove_trial_mean=remove_trial_mean
    )


def _analyse(data: Correlograms, lags: Lags, labels: np.ndarray) -> dict[str, Any]:
    from threadpoolctl import threadpool_limits

    from .analysis import analyse

    # The matrices are small, and BLAS's idle threads would take the cores from ours.
    with threadpool_limits(1, "blas"):
        result = analyse(data, lags, list(VARIABLES))
    untested = untested_pairs(result["score"], data.spikes > 0, labels)
    if len(untested):
        warn(
            "These units share a fifth or more of the spikes of one, so the lagged test between "
            f"them is NaN: {listing([f'{a} and {b}' for a, b in untested])}. Check the "
            "sorting, and merge each pair or keep one."
        )
    return result


def _lags(source: Binned, step: float, longest: float) -> Lags:
    dt = source.grid.dt
    merged = max(int(step / dt + 1e-6), 1)
    tested = int(longest / (dt * merged) + 1e-6)
    if not tested:
        raise ValueError(
            f"max_delay={longest:g} s is shorter than the correlogram's step of {dt * merged:g} s. "
            "Give a longer max_delay; for a raster, use finer bins or method='slope'."
        )
    fitted = max(tested, _FITTED)
    return Lags(dt * merged, merged, tested, fitted, fitted + _FLANK)


def _check_memory(source: Binned, lags: Lags, remove_trial_mean: bool) -> None:
    n = len(source.labels)
    # In tables of 4-byte counts: the fits, a piece and a sum on each thread, and the trial means.
    tables = 6 + 2 * threads() + 2 * remove_trial_mean
    require_memory(
        4 * n**2 * (lags.reach + 1) * tables + 16 * n * source.grid.size * remove_trial_mean,
        f"The correlograms of {n:,} units",
        "Select fewer units with .sel(unit=...), use fewer threads with "
        "dask.config.set(num_workers=1), or use method='slope'.",
    )
