"""The moments that a network's parameters predict."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from ..model import moments as model
from ..model.grid import position
from ..model.labels import check_distinct, pair_coords
from ..model.metadata import PAIR, Meaning, describe, require
from ..model.network import checked_network
from ..model.time_units import Time, positive_seconds, seconds, seconds_array
from ..runtime.limits import require_memory
from .cumulants import InputCumulants
from .hawkes import stable_network
from .iteration import Solution
from .parameters import activities, parameters_of, positions_of
from .propagation import covariance_functions
from .spiking import prediction
from .stationary import Settings, stationary_state

VARIABLES = {
    "mu": Meaning("mean input"),
    "sigma": Meaning("standard deviation of the input, private noise included"),
    "S": Meaning("susceptibility: slope of the mean activity against the mean input"),
    "W": Meaning("effective coupling from source to target"),
    "D": Meaning("noise intensity of the equivalent Ornstein-Uhlenbeck process"),
    "kappa3": Meaning("third cumulant of the input"),
    "delta_kappa2": Meaning("joint cumulant of the target's input, twice, and the source"),
    "delta_kappa3": Meaning("joint cumulant of the target's input, three times, and the source"),
}
#: N × N float64 arrays alive at the peak of the most demanding closure.
_MATRICES = 26
_STEPS_PER_TAU = 10


def predict(
    network: xr.Dataset,
    closure: Literal["gaussian", "third_order", "lyapunov"] = "gaussian",
    *,
    max_lag: Time | None = None,
    dt: Time | None = None,
    lags: Any = None,
    units: Any = None,
    initial: Any = None,
    method: Literal["accelerated", "damped"] = "accelerated",
    damping: float = 0.7,
    tolerance: float = 1e-12,
    max_iterations: int = 1000,
) -> xr.Dataset:
    """Predict a network's mean activities, covariances and slopes, without simulating it.

    Solves ``m = <F>`` and, off the diagonal, ``C = (Q + Qᵀ) / 2``, where ``F`` is the gain and
    ``Q[k, l] = cov(F_k, n_l)``. Then ``slope = (Q - C) / tau``. The closure says how the averages
    follow from ``m`` and ``C``. All closures assume that no single input dominates a unit.

    Parameters
    ----------
    network : Dataset
        From `network`, `random_network` or `surrogate`. A spiking network from `fit_network` is
        linear and needs no closure: only `max_lag`, `dt`, `lags` and `units` apply to it.
    closure : {"gaussian", "third_order", "lyapunov"}
        "gaussian": the input is normal, with ``mu = J m`` and ``sigma² = diag(J C Jᵀ) + noise²``,
        and ``Q = W C``. "third_order" adds the skew of the input, which improves ``m`` and the
        population means of ``C``. "lyapunov" leaves cross-covariances out of ``sigma``, which
        makes the equation for ``C`` linear.
    max_lag, dt : time, optional
        Also return the covariance functions from ``-max_lag`` to ``max_lag`` in steps of `dt`
        (by default ``tau / 10``, or a kernel's step). The slope is always the exact one.
    lags : times, optional
        Return the covariance functions at just these lags instead.
    units : list of labels, optional
        Return only these units, as a recording of them would. The whole network is still solved.
    initial : number or one for each unit, optional
        The activities to start from, which choose among several stable states. By default 0.5.
    method : {"accelerated", "damped"}
        "damped" is the paper's iteration, which makes the share `damping` of each step.
    tolerance : float
        The largest defect allowed in the equation of any entry of ``m`` or ``C``.
    max_iterations : int
        When to give up.

    Returns
    -------
    Dataset
        Moments (``m``, ``C``, ``slope``, ``tau``), with ``mu``, ``sigma``, the susceptibility ``S``
        and ``W = S J``. "gaussian" and "lyapunov" add the noise ``D`` of the equivalent
        Ornstein-Uhlenbeck system; "third_order" adds ``kappa3``, ``delta_kappa2`` and
        ``delta_kappa3``. With lags there is ``covariance(target, source, lag)``. The attributes
        ``iterations`` and ``residual`` say how it converged.

        For a spiking network, ``rate`` in 1/s and ``covariance`` in 1/s², as the mean over bins of
        `dt`. A correlogram of the time T holds ``(covariance + rate_k rate_l) dt T`` pairs.

    Raises
    ------
    ValueError
        If the equations do not converge, or their solution is unstable.

    Warns
    -----
    DataWarning
        If units never change state, if the network oscillates or has several stable states, or if
        binary units cannot have the predicted moments.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024, derive all three closures.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [1, 0]], theta=[0, 0.5], tau=0.01, noise=1.0)
    >>> theory = bs.predict(net, max_lag=0.05, dt=0.001)
    >>> theory.m.values.round(3)
    array([0.5, 0.5])
    >>> float(theory.covariance.sel(target=1, source=0).idxmax())
    0.005
    """
    settings = Settings(closure, method, damping, tolerance, max_iterations)
    if require(network, "predict", "network", "spiking network") == "spiking network":
        spiking = stable_network(network, "predict")
        chosen = _chosen(units, xr.Dataset(coords=spiking.coords))
        lag = _lags(max_lag, dt, lags, spiking.step, chosen.size)
        return prediction(spiking, chosen, lag, spiking.step if dt is None else seconds(dt, "dt"))
    network = checked_network(network, "predict")
    labels, tau = network["unit"].values, seconds(network["tau"].values, "tau")
    chosen = _chosen(units, network)
    lag = _lags(max_lag, dt, lags, tau / _STEPS_PER_TAU, chosen.size)
    require_memory(
        _MATRICES * 8.0 * labels.size**2,
        f"The theory of {labels.size:,} units",
        "Use simulate, which needs no dense matrix.",
    )
    net = parameters_of(network)
    start = None if initial is None else activities(initial, "initial", labels)
    solution = stationary_state(net, settings, start, labels)

    m, C, averages = solution.m, solution.C, solution.averages
    W = averages.S[:, None] * net.J
    values = {"m": m, "C": C, "slope": (averages.Q - C) / tau, "tau": tau}
    result = model.assemble_moments(values, pair_coords(network), dt=0.0)
    extras = {"mu": averages.mu, "sigma": averages.sigma, "S": averages.S, "W": W}
    if closure == "third_order":
        h = InputCumulants(net.J, net.J2, m, C)
        extras |= {"kappa3": h.kappa3()}
        extras |= {"delta_kappa2": h.delta_kappa2(), "delta_kappa3": h.delta_kappa3()}
    else:
        extras["D"] = 2 * (C.diagonal() - averages.Q.diagonal())
    result = result.assign({k: ("unit" if x.ndim == 1 else PAIR, x) for k, x in extras.items()})
    if units is not None:
        result = result.isel(dict.fromkeys(("unit", *PAIR), chosen))
    if lag is not None:
        A = (_regression(solution) if closure == "third_order" else W) - np.eye(m.size)
        result["covariance"] = ((*PAIR, "lag"), covariance_functions(A, C, lag / tau, chosen))
        result = result.assign_coords(lag=lag)
    return describe(
        result,
        model.VARIABLES | VARIABLES,
        closure=closure,
        solver=method,
        damping=damping if method == "damped" else None,
        tolerance=tolerance,
        iterations=solution.iterations,
        residual=solution.residual,
        network_size=labels.size,
    )


def _chosen(units: object, network: xr.Dataset) -> np.ndarray:
    labels = network["unit"].values
    chosen = np.arange(labels.size) if units is None else positions_of(units, network)
    check_distinct(labels[chosen])
    return chosen


def _regression(solution: Solution) -> np.ndarray:
    """Q C⁻¹: the linear dynamics whose covariance functions start with the predicted slope."""
    live = np.ix_(*[solution.C.diagonal() > 0] * 2)
    W = np.zeros_like(solution.C)
    W[live] = np.linalg.solve(solution.C[live], solution.averages.Q[live].T).T
    return W


def _lags(
    max_lag: Time | None, dt: Time | None, lags: Any, usual_step: float, n_units: int
) -> np.ndarray | None:
    """The lags asked for in seconds, once it is clear that their covariances fit in memory."""

    def require_room(n_lags: float) -> None:
        require_memory(
            8.0 * n_lags * (n_units**2 + 4),
            f"The covariance functions of {n_units:,} units at {n_lags:,.0f} lags",
            "Choose some with units=, or ask for fewer lags; they are in seconds.",
        )

    if lags is not None:
        if max_lag is not None or dt is not None:
            raise ValueError("Give either lags, or max_lag and dt, but not both.")
        lag = np.atleast_1d(seconds_array(lags, "lags"))
        if lag.ndim != 1 or not lag.size or not np.isfinite(lag).all():
            raise ValueError("lags must be a flat list of one or more finite times in seconds.")
        require_room(lag.size)
        return lag
    if max_lag is None:
        if dt is not None:
            raise ValueError("dt is the step between lags, so it needs max_lag. Give both or none.")
        return None
    step = usual_step if dt is None else positive_seconds(dt, "dt")
    if (longest := seconds(max_lag, "max_lag")) < 0:
        raise ValueError(f"max_lag must not be negative, but is {max_lag!r}. Both signs are given.")
    n = np.floor(position(longest, 0.0, step))
    require_room(2 * n + 1)
    return np.arange(-n, n + 1) * step
