"""From moments to couplings: W = Q C⁻¹."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..model.connectivity import VARIABLES
from ..model.errors import warn
from ..model.metadata import PAIR, describe
from ..model.moments import checked_moments
from ..model.time_units import Time, positive_seconds
from ..runtime.limits import require_memory
from .diagnosis import conditioning_findings
from .precision import Precision, precision

Sampling = Literal["difference", "log"]

_NO_LOGARITHM = (
    "C(dt) C⁻¹ has no usable logarithm{where}: an eigenvalue is negative or lost in sampling "
    "noise, because the activity forgets its state within one step, as binned spikes do. "
    "Use sampling='difference' or a shorter step, or hold the spikes first."
)
#: What an earlier invert or infer left in the Dataset, and a new inversion makes stale.
_STALE_ATTRIBUTES = (
    *("method", "fdr", "min_delay", "max_delay", "lag_step"),
    *("by", "condition"),
)


def invert(
    moments: xr.Dataset,
    tau: Time | None = None,
    *,
    self_coupling: bool = True,
    sampling: Sampling = "difference",
    ridge: float = 0.0,
) -> xr.Dataset:
    """Find the couplings that explain the covariances and their slopes.

    ``Q = C + tau · slope``, ``W = Q C⁻¹``, and for binary activity
    ``J_over_sigma = √(2π) · W · exp(erfcinv(2 m_target)²)``. ``W[k, l]`` is the effect of source
    l on target k. This is exact for a linear process and close for a binary network.

    Parameters
    ----------
    moments : Dataset
        From `moments`, `pool`, `predict` or `from_moments`; lazy moments give a lazy result.
        Along further dims, such as windows of time, each matrix is inverted by itself.
    tau : time, optional
        The time constant of the dynamics. By default that which the moments carry, else the
        one that leaves the median unit without self-coupling,
        ``-1 / median(diag(slope C⁻¹))``. ``result.tau.attrs["origin"]`` says which was used.
        With `self_coupling` and no ridge it only scales W off the diagonal.
    self_coupling : bool
        If False, each unit is regressed on the others only, and the diagonal of W is 0.
    sampling : {"difference", "log"}
        A slope from a grid is a forward difference, which shrinks W unless the step is much
        shorter than tau. "log" puts ``logm(C(dt) C⁻¹) C / dt`` in its place in Q.
    ridge : float
        Inverts ``C + ridge · diag(C)`` in place of C, which draws W towards 0.

    Returns
    -------
    Dataset
        The moments with `Q`, `W`, `J_over_sigma` (NaN for continuous signals), `tau`,
        `condition_number` and `variance_inflation`.

    Warns
    -----
    DataWarning
        Naming units that are constant or, without a ridge, determined by others: their rows
        and columns are NaN. Also naming those that make C ill-conditioned.

    Examples
    --------
    >>> import binstat as bs
    >>> C, slope = [[0.25, 0], [0, 0.25]], [[-25, 0], [5, -25]]
    >>> result = bs.invert(bs.from_moments([0.5, 0.5], C, slope))
    >>> float(result.tau), result.tau.attrs["origin"]
    (0.01, 'estimated')
    >>> result.W.values.round(2)
    array([[0. , 0. ],
           [0.2, 0. ]])
    """
    return inverted(moments, tau, self_coupling, sampling, ridge, name_units=True)


def inverted(
    moments: xr.Dataset,
    tau: Time | None,
    self_coupling: bool,
    sampling: Sampling,
    ridge: float,
    *,
    name_units: bool,
) -> xr.Dataset:
    """`invert`, which is told whether to `name_units` that are constant or duplicates."""
    check_options(self_coupling, sampling, ridge)
    moments = checked_moments(moments, "invert")
    if "slope" not in moments:
        raise ValueError(
            "invert needs the slope of the covariance functions, and these moments have only "
            "m and C. Compute them with moments, or pass slope to from_moments."
        )
    given, origin = known_tau(moments, tau)
    moments = _without_results(moments)
    labels = moments["unit"].values
    require_memory(
        10 * 8 * len(labels) ** 2, f"Inverting {len(labels):,} units", "Select fewer units."
    )

    dt: Any = moments.attrs.get("dt")
    if sampling == "log" and dt is None:
        raise ValueError(
            "sampling='log' needs the step, and the moments have lost their attribute dt. "
            "Restore it with .assign_attrs(dt=...)."
        )
    solve = partial(
        _solve, log_step=dt if sampling == "log" else 0, self_coupling=self_coupling, ridge=ridge
    )
    W_static, W_dynamic, slope, decay, inflation, condition_number, failed = _for_each_matrix(
        solve, moments
    )
    tau_used = _conclude(decay, inflation, failed, given, labels if name_units else None, ridge)

    m_target = moments["m"].variable.to_base_variable()
    m_target = xr.Variable([PAIR[0] if d == "unit" else d for d in m_target.dims], m_target.data)
    if not moments.attrs.get("binary", True):
        m_target = m_target * np.nan
    # In one step: Dask's Client.compute loses a variable that only one other is derived from.
    W, J_over_sigma = xr.apply_ufunc(
        _couplings,
        W_static + tau_used * W_dynamic,
        m_target,
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, float],
    )
    found = {
        "Q": moments["C"].variable + tau_used * slope,
        "W": W,
        "J_over_sigma": J_over_sigma,
        "tau": tau_used,
        "condition_number": condition_number,
        "variance_inflation": inflation,
    }
    result = moments.assign({name: (value.dims, value.data) for name, value in found.items()})
    result["tau"].attrs["origin"] = origin
    return describe(
        result, VARIABLES, self_coupling=bool(self_coupling), sampling=sampling, ridge=float(ridge)
    )


def _couplings(W: np.ndarray, m_target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return W, W * inverse_susceptibility(m_target)


def inverse_susceptibility(m: np.ndarray) -> np.ndarray:
    """1 / (S σ) = √(2π) exp(y²), where y = -erfcinv(2 m): the factor from W to J / σ."""
    from scipy.special import erfcinv

    return np.sqrt(2 * np.pi) * np.exp(erfcinv(2 * np.where((m > 0) & (m < 1), m, np.nan)) ** 2)


def check_options(self_coupling: bool, sampling: str, ridge: float) -> None:
    """Refuse options that invert cannot take."""
    if self_coupling not in (True, False):
        raise TypeError(f"self_coupling must be True or False, not {self_coupling!r}.")
    if sampling not in ("difference", "log"):
        raise ValueError(f"sampling={sampling!r} is unknown. Use 'difference' or 'log'.")
    if not isinstance(ridge, Real) or not 0 <= ridge < np.inf:
        raise ValueError(f"ridge must be a finite number from 0 up, such as 0.01, not {ridge!r}.")


def known_tau(moments: xr.Dataset, tau: Time | None) -> tuple[float | None, str]:
    """The tau that is given or that the moments carry, else None; and its origin."""
    if tau is not None:
        return positive_seconds(tau, "tau"), "given"
    if "tau" not in moments.variables or moments["tau"].attrs.get("origin") == "estimated":
        return None, "estimated"
    values = np.unique(moments["tau"].values)
    if len(values) > 1:
        raise ValueError(f"The moments carry {len(values)} different values of tau. Give tau=.")
    return positive_seconds(values[0], "tau"), moments["tau"].attrs.get("origin", "data")


def _without_results(moments: xr.Dataset) -> xr.Dataset:
    """A copy without tau, and without the tests that rested on an earlier inversion."""
    stale = ["tau"]
    if "W" in moments:
        stale += [str(name) for name in moments if "source" in moments[name].dims]
    result = moments.drop_vars(set(stale) - {"C", "slope"}, errors="ignore").copy()
    result.attrs = {k: v for k, v in moments.attrs.items() if k not in _STALE_ATTRIBUTES}
    return result


def _for_each_matrix(solve: Callable[..., Any], moments: xr.Dataset) -> tuple[xr.Variable, ...]:
    inputs = [moments[name].variable for name in ("m", "C", "slope")]
    inputs.append(moments["n_pairs"].variable if "n_pairs" in moments else xr.Variable((), 0))
    return xr.apply_ufunc(
        solve,
        *inputs,
        input_core_dims=[["unit"], PAIR, PAIR, []],
        output_core_dims=[PAIR, PAIR, PAIR, ["unit"], ["unit"], [], []],
        vectorize=True,
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[float] * 6 + [bool],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def _solve(
    m: np.ndarray,
    C: np.ndarray,
    slope: np.ndarray,
    n_pairs: int,
    *,
    log_step: float,
    self_coupling: bool,
    ridge: float,
) -> tuple[Any, ...]:
    """All that can be had without tau, above all the two terms of W = C C⁻¹ + tau · slope C⁻¹."""
    m, C, slope = (np.asarray(values, np.float64) for values in (m, C, slope))
    # Time without a pair of neighbouring bins has covariances but no slope.
    inverse = precision(np.where(np.isfinite(np.diag(slope)), m, np.nan), C, ridge)
    live = ~np.isnan(inverse.inflation)
    measured, both_live = slope, live & live[:, None]
    C, slope = np.where(both_live, C, 0.0), np.where(both_live, slope, 0.0)
    if not np.isfinite(slope).all():
        raise ValueError("slope holds NaN or infinite values for units that vary. Leave them out.")
    failed = False
    if log_step and live.any():
        slope = _log_slope(C, slope, inverse, log_step, n_pairs)
        failed = bool(np.isnan(slope).any())

    regular = not ridge and np.isfinite(inverse.condition_number)
    terms = [np.diag(live * 1.0) if regular else C @ inverse.matrix, slope @ inverse.matrix]
    with np.errstate(divide="ignore", invalid="ignore"):
        decay = -np.diag(terms[1]) / np.diag(terms[0])
        if not self_coupling:
            lever = inverse.matrix / np.diag(inverse.matrix)[:, None]
            terms = [term - np.diag(term)[:, None] * lever for term in terms]
    static, dynamic = map(inverse.mask, terms)
    slope = np.where(both_live, slope, measured)
    return static, dynamic, slope, decay, inverse.inflation, inverse.condition_number, failed


def _log_slope(
    C: np.ndarray, slope: np.ndarray, inverse: Precision, dt: float, n_pairs: int
) -> np.ndarray:
    """logm(C(dt) C⁻¹) C / dt, or NaN if that logarithm is not real or is made of noise."""
    from scipy.linalg import logm

    whitener = inverse.whitener
    n = whitener.shape[1]
    propagator = np.eye(n) + dt * whitener.T @ slope @ whitener
    values = np.linalg.eigvals(propagator)
    # The eigenvalues of white noise fill a disc of radius √(n / n_pairs).
    noise = (np.sqrt(n) + 3) / np.sqrt(n_pairs) if n_pairs else 1e-8
    if np.any((np.abs(values) < min(noise, 0.3)) | ((values.real < 0) & (values.imag == 0))):
        return np.full_like(slope, np.nan)
    back = C @ whitener
    return back @ logm(propagator).real @ back.T / dt


def _conclude(
    decay: xr.Variable,
    inflation: xr.Variable,
    failed: xr.Variable,
    tau: float | None,
    labels: np.ndarray | None,
    ridge: float,
) -> xr.Variable:
    """tau, from the one step that sees all matrices and can so say each thing once."""

    def conclude(decay: np.ndarray, inflation: np.ndarray, failed: np.ndarray) -> np.ndarray:
        if failed.all():
            raise ValueError(_NO_LOGARITHM.format(where=""))
        if failed.any():
            where = f" in {failed.sum()} of {failed.size} matrices, whose couplings are NaN"
            warn(_NO_LOGARITHM.format(where=where))
        if labels is not None:
            for finding in conditioning_findings(inflation, labels, ridge):
                warn(finding)
        return np.asarray(tau or estimate_tau(decay))

    return xr.apply_ufunc(
        conclude,
        decay,
        inflation,
        failed,
        input_core_dims=[decay.dims, inflation.dims, failed.dims],
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def estimate_tau(decay: np.ndarray) -> float:
    """One over the median rate at which a unit's activity decays, all others held fixed."""
    rates = decay[np.isfinite(decay)]
    if not rates.size:
        return np.nan
    if (rate := float(np.median(rates))) <= 0:
        raise ValueError(
            "tau cannot be estimated, because the autocovariances of most units do not decay. "
            "Give tau=."
        )
    return 1 / rate
