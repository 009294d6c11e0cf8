"""From moments to couplings: W = Q C⁻¹."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..model.connectivity import VARIABLES
from ..model.dims import over_sessions
from ..model.errors import warn
from ..model.metadata import PAIR, describe
from ..model.moments import DIMS, checked_moments
from ..model.time_units import Time, positive_seconds
from ..runtime.limits import require_memory
from .diagnosis import conditioning_findings
from .errors import coupling_variance, step_variances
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
#: What the inversion reads, with the dims of each.
_INPUTS = {**DIMS, **dict.fromkeys(("duration", "n_bins", "n_pairs", "fluctuations"), ())}
_LAZILY: dict[str, Any] = {"keep_attrs": False, "dask": "parallelized"}
_COUPLINGS = ("Q", "W", "J_over_sigma", "J_over_sigma_finite", "partial_correlation")
_ERRORS = ("W_se", "J_over_sigma_se", "J_over_sigma_finite_se")
#: So many targets are finished at a time, which keeps the intermediate arrays small.
_ROWS = 128


@over_sessions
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
    l on target k. This is exact for a linear process and close for a binary network. Where
    activity is sparse, as spikes are, that J / σ is too large for excitation and too small for
    inhibition: quote `J_over_sigma_finite`, which does not take the gain as linear.

    Parameters
    ----------
    moments : Dataset
        From `moments`, `pool`, `predict` or `from_moments`; lazy moments give a lazy result.
        Along further dims, such as windows of time, each matrix is inverted by itself. An
        estimated tau is one for all of them, so they must then have one `dt`.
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
        The moments with `Q`, `W`, `J_over_sigma` and `J_over_sigma_finite` (both NaN for
        continuous signals), `partial_correlation`, `tau`, `condition_number` and
        `variance_inflation`. Standard errors need the activity itself: `infer` gives them.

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
    return inverted(moments, tau, self_coupling, sampling, ridge)


def inverted(
    moments: xr.Dataset,
    tau: Time | None,
    self_coupling: bool,
    sampling: Sampling,
    ridge: float,
    *,
    groups: list[np.ndarray] | None = None,
) -> xr.Dataset:
    """`invert`; or its part in `infer`, which gives the labels of the `groups` to invert alone.

    `infer` names the doubtful units itself, and gets errors from the moments' `fluctuations`.
    """
    check_options(self_coupling, sampling, ridge)
    moments = checked_moments(moments, "invert")
    if "slope" not in moments:
        raise ValueError(
            "invert needs the slope of the covariance functions, and these moments have only "
            "m and C. Compute them with moments, or pass slope to from_moments."
        )
    given, origin = _tau_of_each(moments, tau)
    moments = _without_results(moments)
    labels = moments["unit"].values
    require_memory(
        12 * 8 * len(labels) ** 2, f"Inverting {len(labels):,} units", "Select fewer units."
    )
    dt = _step(moments, sampling)
    group = np.zeros(len(labels), int) if groups is None else -1 - np.arange(len(labels))
    for number, units in enumerate(groups or []):
        group[np.isin(labels, units)] = number

    names = [name for name in _INPUTS if name in moments]
    solution, decay, inflation, condition_number, failed = _for_each_matrix(
        lambda step, *values: _solve(
            dict(zip(names, values, strict=True)), step, group, sampling, ridge
        ),
        [dt, *(moments[name].variable for name in names)],
        [(), *(_INPUTS[name] for name in names)],
        [((), object), (("unit",), float), (("unit",), float), ((), float), ((), bool)],
        len(labels),
    )
    conclude = partial(_conclude, given is None, labels if groups is None else None, ridge)
    estimated = xr.apply_ufunc(
        conclude,
        *(seen := (decay, inflation, failed, dt)),
        input_core_dims=[variable.dims for variable in seen],
        **_LAZILY,
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    # A known tau waits for that step too, so that a lazy result gives its warnings.
    tau_used = estimated if given is None else estimated.fillna(given)

    matrices = _COUPLINGS if groups is None else _COUPLINGS + _ERRORS
    finish = partial(
        _finish,
        names=matrices,
        self_coupling=self_coupling,
        binary=moments.attrs.get("binary", True),
    )
    couplings = _for_each_matrix(
        finish, [solution, tau_used], [(), ()], [(PAIR, float)] * len(matrices), len(labels)
    )
    found = dict(zip(matrices, couplings, strict=True))
    found |= {
        "tau": tau_used,
        "condition_number": condition_number,
        "variance_inflation": inflation,
    }
    result = moments.drop_vars("fluctuations", errors="ignore")
    result = result.assign({name: (value.dims, value.data) for name, value in found.items()})
    result["tau"].attrs["origin"] = origin
    return describe(
        result, VARIABLES, self_coupling=bool(self_coupling), sampling=sampling, ridge=float(ridge)
    )


def inverse_susceptibility(m: np.ndarray) -> np.ndarray:
    """1 / (S σ) = √(2π) exp(y²), where y = -erfcinv(2 m): the factor from W to J / σ."""
    from scipy.special import erfcinv

    return np.sqrt(2 * np.pi) * np.exp(erfcinv(2 * np.where((m > 0) & (m < 1), m, np.nan)) ** 2)


def finite_step(
    W: np.ndarray, m_target: np.ndarray, m_source: np.ndarray, samples: float
) -> tuple[np.ndarray, np.ndarray]:
    """J / σ from the target's activity with and without the source; and its derivative by W.

        J / σ = Φ⁻¹(m_k + W (1 - m_l)) - Φ⁻¹(m_k - W m_l),

    which tends to the paper's mapping as W goes to 0. Where counts are few, an argument can leave
    (0, 1). It then stands for half an event among the independent `samples`, so that the result
    is a lower bound of the size. If their number is not known (infinite), the result is NaN.
    """
    from scipy.special import ndtri

    inputs, derivative = [], np.zeros_like(W)
    for shift, share in ((1 - m_source, m_source), (-m_source, 1 - m_source)):
        with np.errstate(invalid="ignore"):
            low, high = (m / (1 + 2 * m * share * samples) for m in (m_target, 1 - m_target))
        activity = np.clip(m_target + W * shift, low, 1 - high)
        inputs.append(ndtri(np.where((activity > 0) & (activity < 1), activity, np.nan)))
        derivative += np.abs(shift) * np.sqrt(2 * np.pi) * np.exp(inputs[-1] ** 2 / 2)
    return inputs[0] - inputs[1], derivative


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


def _tau_of_each(moments: xr.Dataset, tau: Time | None) -> tuple[xr.Variable | float | None, str]:
    """`known_tau`, which may differ along a further dim, as between simulations."""
    if tau is None and "tau" in moments.variables and len(np.unique(moments["tau"])) > 1:
        carried = moments["tau"].variable.to_base_variable()
        if (origin := carried.attrs.get("origin", "data")) != "estimated":
            positive_seconds(carried.values.min(), "tau")
            return carried, origin
    return known_tau(moments, tau)


def _step(moments: xr.Dataset, sampling: Sampling) -> xr.Variable:
    """The dt of each matrix; 0 without a grid. xr.concat keeps the attribute of the first only."""
    if "n_bins" in moments and "duration" in moments:
        n_bins = moments["n_bins"].variable
        return (n_bins > 0) * moments["duration"].variable / n_bins.clip(min=1)
    if sampling == "log" and "dt" not in moments.attrs:
        raise ValueError(
            "sampling='log' needs the step, and the moments have lost their attribute dt. "
            "Restore it with .assign_attrs(dt=...)."
        )
    return xr.Variable((), moments.attrs.get("dt", 0.0))


def _without_results(moments: xr.Dataset) -> xr.Dataset:
    """A copy without tau, and without the tests that rested on an earlier inversion."""
    stale = ["tau"]
    if "W" in moments:
        stale += [str(name) for name in moments if "source" in moments[name].dims]
    result = moments.drop_vars(set(stale) - {"C", "slope"}, errors="ignore").copy()
    result.attrs = {k: v for k, v in moments.attrs.items() if k not in _STALE_ATTRIBUTES}
    return result


def _for_each_matrix(
    function: Callable[..., Any],
    inputs: list[xr.Variable],
    dims: list[tuple[str, ...]],
    outputs: list[tuple[tuple[str, ...], type]],
    n_units: int,
) -> tuple[xr.Variable, ...]:
    """Apply a function of these `dims` along all further ones, lazily if the inputs are lazy."""
    sizes = {dim: n_units for own, _ in outputs for dim in own}
    return xr.apply_ufunc(
        function,
        *inputs,
        input_core_dims=dims,
        output_core_dims=[own for own, _ in outputs],
        # Vectorizing copies the outputs, which a single large matrix has no room for.
        vectorize=any(value.ndim > len(own) for value, own in zip(inputs, dims, strict=True)),
        **_LAZILY,
        output_dtypes=[dtype for _, dtype in outputs],
        dask_gufunc_kwargs={"allow_rechunk": True, "output_sizes": sizes},
    )


@dataclass(frozen=True)
class _Solution:
    """All that can be had from one set of moments without tau."""

    moments: dict[str, Any]
    dt: float
    #: The number of each unit's group, and whether its couplings are determined.
    group: np.ndarray
    defined: np.ndarray
    #: The slope that goes into Q; C⁻¹; and the two terms of W = C C⁻¹ + tau · slope C⁻¹, the
    #: first of which is None if it is the identity.
    slope: np.ndarray
    inverse: np.ndarray
    static: np.ndarray | None
    dynamic: np.ndarray
    #: If there are fluctuations, the vectors that `coupling_variance` takes.
    noise: tuple[np.ndarray, np.ndarray, np.ndarray] | None


def _solve(
    moments: dict[str, Any], dt: float, group: np.ndarray, sampling: Sampling, ridge: float
) -> tuple[Any, ...]:
    """The _Solution, each unit's rate of decay, the conditioning, and whether the log failed."""
    m, C, slope = (np.asarray(moments[name], np.float64) for name in ("m", "C", "slope"))
    if group.any():  # Without the covariances across groups, one inversion is that of each alone.
        C, slope = (np.where(group[:, None] == group, matrix, 0.0) for matrix in (C, slope))
    # Time without a pair of neighbouring bins has covariances but no slope.
    inverse = precision(np.where(np.isfinite(np.diag(slope)), m, np.nan), C, ridge)
    P, live = inverse.matrix, ~np.isnan(inverse.inflation)
    if not live.all():
        C, slope = (np.where(live[:, None] & live, matrix, 0.0) for matrix in (C, slope))
    if not np.isfinite(slope).all():
        raise ValueError("slope holds NaN or infinite values for units that vary. Leave them out.")
    regular = not ridge and np.isfinite(inverse.condition_number)
    static, dynamic = None if regular else C @ P, slope @ P
    of_sources = np.diag(P) if static is None else np.einsum("kl,kl->l", P, static)
    noise = None
    if "fluctuations" in moments:
        noise = (*step_variances(moments | {"slope": slope}, dynamic, dt), of_sources)

    in_Q = moments["slope"]
    if sampling == "log" and dt and live.any():
        slope = _log_slope(C, slope, inverse, dt, moments.get("n_pairs", 0))
        dynamic, in_Q = slope @ P, np.where(live[:, None] & live, slope, in_Q)
        # The logarithm undoes the decay within a step, and so magnifies the noise as well.
        noise = noise and tuple(part * np.exp(-dt * np.diag(dynamic)) for part in noise)
    with np.errstate(divide="ignore", invalid="ignore"):
        decay = -np.diag(dynamic) / (live if static is None else np.diag(static))
    solution = _Solution(moments, dt, group, inverse.defined, in_Q, P, static, dynamic, noise)
    failed = np.isnan(slope).any()
    return np.array(solution), decay, inverse.inflation, inverse.condition_number, failed


def _finish(
    solution: Any, tau: float, *, names: tuple[str, ...], self_coupling: bool, binary: bool
) -> tuple[np.ndarray, ...]:
    """The matrices of these names."""
    solved: _Solution = np.asarray(solution).item()
    n = len(solved.group)
    matrices = {name: np.full((n, n), np.nan) for name in names}
    for rows in (slice(first, first + _ROWS) for first in range(0, n, _ROWS)):
        within = solved.group[rows, None] == solved.group
        known = within & solved.defined[rows, None] & solved.defined
        with np.errstate(divide="ignore", invalid="ignore"):
            found = _couplings(solved, rows, float(tau), self_coupling, binary)
        for name, values in found.items():
            np.copyto(matrices[name][rows], values, where=within if name == "Q" else known)
    return tuple(matrices.values())


def _couplings(
    solved: _Solution, rows: slice, tau: float, self_coupling: bool, binary: bool
) -> dict[str, np.ndarray]:
    """The paper's equations, for some targets."""
    moments, P = solved.moments, solved.inverse
    own = np.arange(len(P))[rows, None] == np.arange(len(P))
    W = (own if solved.static is None else solved.static[rows]) + tau * solved.dynamic[rows]
    if not self_coupling:
        W -= W[own][:, None] * (P[rows] / np.diag(P)[rows, None])
    partial = np.where(own, 1, -P[rows] / np.sqrt(np.outer(np.diag(P)[rows], np.diag(P))))
    found = {"Q": moments["C"][rows] + tau * solved.slope[rows], "W": W}
    found["partial_correlation"] = partial
    if not binary:
        return found

    m = np.asarray(moments["m"], np.float64)
    linear = inverse_susceptibility(m[rows, None])
    samples = moments.get("duration", np.inf) / max(tau, solved.dt)
    finite, derivative = finite_step(W, m[rows, None], m, samples)
    found |= {"J_over_sigma": W * linear, "J_over_sigma_finite": finite}
    if solved.noise is not None:
        regressors = np.sum((solved.group[rows, None] == solved.group) & solved.defined, axis=1)
        leak = None if self_coupling else 1 / tau
        variance = coupling_variance(moments, solved.dt, solved.noise, rows, regressors, leak)
        se = tau * np.sqrt(variance if self_coupling else variance * (1 - partial**2))
        se[own] = np.nan
        found |= dict(zip(_ERRORS, (se, se * linear, se * derivative), strict=True))
    return found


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
    estimate: bool,
    labels: np.ndarray | None,
    ridge: float,
    decay: np.ndarray,
    inflation: np.ndarray,
    failed: np.ndarray,
    dt: np.ndarray,
) -> np.ndarray:
    """The one step that sees all matrices, and so says each thing once. It may `estimate` tau."""
    if failed.all():
        raise ValueError(_NO_LOGARITHM.format(where=""))
    if failed.any():
        where = f" in {failed.sum()} of {failed.size} matrices, whose couplings are NaN"
        warn(_NO_LOGARITHM.format(where=where))
    if labels is not None:
        for finding in conditioning_findings(inflation, labels, ridge):
            warn(finding)
    if estimate and np.nanmax(dt) > np.nanmin(dt) * (1 + 1e-6):
        raise ValueError(
            f"These moments have different steps, from dt={np.nanmin(dt):g} to {np.nanmax(dt):g} "
            "s, and an estimated tau depends on the step. Invert each before xr.concat, or give "
            "tau= if the units have one time constant that is longer than all these steps."
        )
    return np.asarray(estimate_tau(decay) if estimate else np.nan)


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
