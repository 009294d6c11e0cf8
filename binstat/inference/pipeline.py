"""From activity to called connections in one call."""

from typing import Literal

import numpy as np
import xarray as xr

from ..model.connectivity import VARIABLES
from ..model.errors import warn
from ..model.metadata import PAIR, describe, require
from ..model.time_units import Time, positive_seconds
from ..statistics.moments import moments
from .diagnosis import drive_findings, event_findings
from .discovery import call_signs, check_fdr
from .inversion import Sampling, check_options, invert
from .slope import slope_test

#: The longest delay looked for, in seconds, and into how many default steps it is divided.
_MAX_DELAY = 0.025
_STEPS = 5


def infer(
    activity: xr.Dataset | xr.DataArray,
    *,
    fdr: float = 0.05,
    method: Literal["lagged", "slope"] | None = None,
    dt: Time | None = None,
    tau: Time | None = None,
    max_delay: Time | None = None,
    remove_trial_mean: bool = False,
    self_coupling: bool = True,
    sampling: Sampling = "difference",
    ridge: float = 0.0,
) -> xr.Dataset:
    """Find who drives whom: estimate every coupling, test it, and call the connections.

    Parameters
    ----------
    activity : spikes, raster or transitions
        If it is backed by Dask, so is the result, and the data is read once when that is computed.
    fdr : float
        The false discovery rate of the calls (Benjamini-Hochberg, over pairs of different units).
    method : {"lagged", "slope"}, optional
        The test. "lagged", the default for spikes, looks for a peak or trough at a synaptic delay.
        "slope", the default for rasters and transitions, tests ``W = Q C⁻¹`` against 0.
    dt : time, optional
        The step of the moments, and so of W and the slope test. For spikes it is by default a
        fifth of `max_delay`, which makes 5 ms. A raster has its own, and transitions need none.
    tau, self_coupling, sampling, ridge
        As in `invert`. They shape `Q`, `W` and `J_over_sigma`, and do not change the test.
    max_delay : time, optional
        The longest delay that the lagged method looks for; 25 ms by default.
    remove_trial_mean : bool
        For a raster with trials: subtract the mean over trials first, so that units are not
        called connected because they answer the same stimulus.

    Returns
    -------
    Dataset
        What `invert` returns, with `score` (a signed z-value), `p_value` and `sign` (-1, 0 or +1),
        as (target, source). The lagged method adds `delay`, `efficacy` and `efficacy_se`.

    Warns
    -----
    DataWarning
        Naming units that are silent, have too few spikes, or duplicate others wholly or in part;
        and if the slope method's calls on binned spikes look like shared input.

    See Also
    --------
    edges : the calls as a table.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [-2, 0]], theta=[0, -1], tau=0.01, noise=1.0)
    >>> bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001).sign.values
    array([[ 0,  0],
           [-1,  0]], dtype=int8)
    """
    kind = require(activity, "infer", "spikes", "transitions", "raster")
    check_fdr(fdr)
    check_options(self_coupling, sampling, ridge)
    dt = None if dt is None else positive_seconds(dt, "dt")
    tau = None if tau is None else positive_seconds(tau, "tau")
    if method is None:
        method = "lagged" if kind == "spikes" else "slope"
    if method not in ("lagged", "slope"):
        raise ValueError(f"method={method!r} is unknown. Use 'lagged' or 'slope'.")
    if method == "slope" and max_delay is not None:
        raise ValueError(
            "max_delay belongs to method='lagged'; the slope method looks one step ahead. "
            "Leave it out, or choose that method."
        )
    longest = _MAX_DELAY if max_delay is None else positive_seconds(max_delay, "max_delay")
    if kind == "spikes" and dt is None:
        dt = longest / _STEPS

    if method == "slope":
        tests = measured = slope_test(activity, dt, remove_trial_mean)
        tests = tests[["score", "p_value"]].drop_attrs(deep=False)
    else:
        from .lagged import lagged_test

        tests = lagged_test(activity, max_delay=longest, remove_trial_mean=remove_trial_mean)
        measured = moments(activity, dt, remove_trial_mean=remove_trial_mean)
    result = invert(measured, tau, self_coupling=self_coupling, sampling=sampling, ridge=ridge)
    result = result.assign({name: tests[name].variable for name in tests.data_vars})
    result["sign"] = _signs(result, fdr, method)
    result.attrs = tests.attrs | result.attrs
    max_delay = longest if method == "lagged" else None
    return describe(result, VARIABLES, method=method, fdr=float(fdr), max_delay=max_delay)


def _signs(result: xr.Dataset, fdr: float, method: str) -> xr.Variable:
    """The calls. The doubts about them are raised here, so that a lazy result raises them too."""
    dt, labels = result.attrs["dt"], result["unit"].values

    def call(*values: np.ndarray) -> np.ndarray:
        score, p_value, C, slope, inflation, duration, _ = values
        sign = call_signs(score, p_value, fdr)
        found = event_findings(slope, inflation, float(duration), dt, labels)
        if method == "slope":
            found += drive_findings(sign, C, slope, dt)
        for finding in found:
            warn(finding)
        return sign

    # Asking for tau brings the warnings of invert along.
    names = ("score", "p_value", "C", "slope", "variance_inflation", "duration", "tau")
    return xr.apply_ufunc(
        call,
        *(result[name].variable for name in names),
        input_core_dims=[PAIR] * 4 + [["unit"], [], []],
        output_core_dims=[PAIR],
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[np.int8],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
