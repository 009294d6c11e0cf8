"""From activity to called connections in one call."""

import numpy as np
import xarray as xr

from ..model.connectivity import VARIABLES
from ..model.errors import warn
from ..model.metadata import PAIR, describe, require
from ..model.moments import VARIABLES as MOMENT_VARIABLES
from ..model.time_units import Time, positive_seconds
from ..statistics.moments import moments
from .diagnosis import drive_findings, event_findings
from .fdr import call_signs, check_fdr
from .inversion import Sampling, check_options, invert
from .methods import Method, choose
from .request import Request

#: The longest delay looked for, in seconds, and into how many default steps it is divided.
_MAX_DELAY = 0.025
_STEPS = 5


def infer(
    activity: xr.Dataset | xr.DataArray,
    *,
    fdr: float = 0.05,
    method: str | None = None,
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
    chosen = choose(method, holds_spikes=kind == "spikes")
    if max_delay is not None and not chosen.has_delays:
        raise ValueError(
            f"max_delay belongs to method='lagged'; the {chosen.name} method looks one step "
            "ahead. Leave it out, or choose that method."
        )
    longest = _MAX_DELAY if max_delay is None else positive_seconds(max_delay, "max_delay")
    if kind == "spikes" and dt is None:
        dt = longest / _STEPS
    request = Request(dt, None, longest if chosen.has_delays else None, remove_trial_mean)

    tests = chosen.test(activity, request)
    measured = tests if "m" in tests else moments(activity, dt, remove_trial_mean=remove_trial_mean)
    result = invert(measured, tau, self_coupling=self_coupling, sampling=sampling, ridge=ridge)
    result = _with_tests(result, tests)
    result["sign"] = _signs(result, fdr, chosen)
    settings = {"method": chosen.name, "fdr": float(fdr), "max_delay": request.max_delay}
    return describe(result, VARIABLES, **settings)


def _with_tests(inverted: xr.Dataset, tests: xr.Dataset) -> xr.Dataset:
    """Add a method's variables. If it has its own J/σ, that of the moments is kept beside it."""
    own = [name for name in tests.data_vars if name not in (*MOMENT_VARIABLES, "tau")]
    if "J_over_sigma" in own:
        inverted = inverted.rename_vars(J_over_sigma="J_over_sigma_moments")
    result = inverted.assign({name: tests[name].variable for name in own})
    result.attrs = tests.attrs | inverted.attrs
    return result


def _signs(result: xr.Dataset, fdr: float, method: Method) -> xr.Variable:
    """The calls. The doubts about them are raised here, so that a lazy result raises them too."""
    dt, labels = result.attrs["dt"], result["unit"].values

    def call(*values: np.ndarray) -> np.ndarray:
        score, p_value, C, slope, inflation, duration, _ = values
        sign = call_signs(score, p_value, fdr)
        found = event_findings(slope, inflation, float(duration), dt, labels)
        if method.calls_shared_input:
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
