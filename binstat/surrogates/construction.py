"""A network with given means and covariances."""

import threading
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ..inference.inversion import known_tau
from ..model import network as networks
from ..model.errors import counted, listing, warn
from ..model.labels import pair_coords
from ..model.metadata import PAIR, Meaning, carried, describe
from ..model.moments import check_attainable, checked_moments
from ..model.time_units import Time
from ..runtime.limits import require_memory
from ..runtime.tasks import arrays, is_lazy, task
from ..simulation.arguments import Seed, seed_attribute, seed_number
from . import mismatch
from .closed_form import Parameters, closed_form
from .sampling import Stream
from .selection import calibrated, default_budget
from .targets import Target, time_constant

VARIABLES = {
    "sigma_loc": Meaning("standard deviation of the input from the network, before rescaling"),
    "rescaled": Meaning("whether the row of J was divided by sigma_loc"),
    "acyclic": Meaning("whether calibration fell back on a network without loops"),
    "updates": Meaning("updates of single units that the calibration simulated"),
}
_PER_UNIT = ("theta", "noise", "width", "m_error", "sigma_loc", "rescaled")
_PER_PAIR = ("J", "C_error", "slope_error")
_TYPES = {"matched": np.bool_, "rescaled": np.bool_, "acyclic": np.bool_, "updates": np.int64}
_REMEDIES = {
    "closed form": "Use calibrate=True.",
    "budget": "The calibration spent its budget of {budget:.2g} updates: give a larger one.",
    "stalled": "The calibration stopped improving, so these moments are probably out of reach. "
    "Leave out units that duplicate others, or use fewer units or shorter bins.",
    "converged": "Short runs did match, so the network probably has rare, long bursts. "
    "Try another seed, fewer units or shorter bins.",
}
_Report = Callable[[int], object]
#: The network's variables, and the sentences of a warning.
_Outcome = tuple[dict[str, Any], list[str]]


def surrogate(
    moments: xr.Dataset,
    tau: Time | None = None,
    *,
    calibrate: bool = True,
    seed: Seed = None,
    progress: bool | None = None,
    budget: float | None = None,
) -> xr.Dataset:
    """Make a binary network whose activity has the given means and covariances.

    The closed form is ``J = √(2π) · Q C⁻¹ · exp(y²)`` with ``Q = C + tau · slope`` and
    ``y = -erfcinv(2 m)``, ``noise = √(1 - σ_loc²)`` with ``σ_loc² = diag(J C Jᵀ)``, and
    ``theta = J m - √2 y``. It is close for dense activity and far off for spikes. Calibration
    corrects J and theta against simulations until m and C match; the antisymmetric part of the
    slopes decides which unit of a pair drives the other. If mutual excitation runs away, it tries
    a network without loops, which ignores the slopes. A fresh simulation measures the mismatch.

    Parameters
    ----------
    moments : Dataset
        From `moments`, `pool`, `predict` or `from_moments`, with or without slopes. Lazy moments
        give a lazy network. Units that never change state stay as they are, without couplings.
    tau : time, optional
        The network's time constant. By default that which the moments carry, else the estimate
        of `invert`. For binned activity, calibration takes the tau that gives this estimate on
        the grid, but no less than ``dt / 4``. Without slopes it is ``dt / 4``, or 10 ms.
    calibrate : bool
        False gives the closed form, with the rows that have ``σ_loc > 1`` divided by it.
    seed : int, optional
        One seed gives one network, whatever the threads. The attribute ``seed`` holds it.
    progress : bool, optional
        Whether to show progress. By default only on a terminal, after a second.
    budget : number, optional
        The most updates of single units that calibration may simulate: by default 1e9, or
        2500 N² for more than 632 units. The fresh simulations come on top.

    Returns
    -------
    Dataset
        A network with `matched`; the obtained less the wanted moments `m_error`, `C_error` and
        `slope_error`; their summaries `m_median_error`, `m_worst_error`, `m_rms_error`,
        `C_correlation`, `C_regression` and `slope_correlation`; and `check_duration`. The closed
        form adds `sigma_loc` and `rescaled`, and calibration `acyclic` and the `updates` spent.

    Raises
    ------
    ValueError
        If binary units cannot have these moments. The message names the units.

    Warns
    -----
    DataWarning
        If the fresh simulation missed a tolerance, the slopes were given up, the network can get
        stuck, or the closed form rescaled rows.

    Examples
    --------
    >>> import binstat as bs
    >>> wanted = bs.from_moments([0.2, 0.5], [[0.16, 0.05], [0.05, 0.25]])
    >>> net = bs.surrogate(wanted, seed=1)
    >>> bool(net.matched)
    True
    >>> bs.moments(bs.simulate(net, 2000.0, seed=2)).C.values.round(2)
    array([[0.16, 0.05],
           [0.05, 0.25]])
    """
    moments = _single_binary(moments)
    if calibrate not in (True, False):
        raise TypeError(f"calibrate must be True or False, not {calibrate!r}.")
    labels = moments["unit"].values
    budget = _checked_budget(budget, len(labels))
    require_memory(
        500 * len(labels) ** 2, f"A surrogate of {len(labels):,} units", "Select fewer units."
    )
    given_tau, origin = known_tau(moments, tau)
    seed = seed_number(seed)
    inputs = [moments[name].data if name in moments else None for name in ("m", "C", "slope")]
    dt = float(moments.attrs.get("dt", 0.0))
    job = _Job(labels, dt, given_tau, bool(calibrate), seed, progress, budget)

    names = ["J", "theta", "noise", "width", "tau"]
    names += [name for name in mismatch.VARIABLES if "slope" in moments or "slope" not in name]
    names += ["acyclic", "updates"] if calibrate else ["sigma_loc", "rescaled"]
    if any(map(is_lazy, inputs)):
        layout: Any = {n: ((len(labels),) * len(_dims(n)), _TYPES.get(n, float)) for n in names}
        values = arrays(task(job.once, *inputs), layout, lazy=True)
    else:
        values = job.once(*inputs)
    result = xr.Dataset({n: (_dims(n), values[n]) for n in names}, pair_coords(moments))
    result["tau"].attrs["origin"] = origin if given_tau or "slope" in moments else "default"
    return describe(
        result,
        networks.VARIABLES | mismatch.VARIABLES | VARIABLES,
        gain="threshold",
        calibrate=bool(calibrate),
        seed=seed_attribute(seed),
        budget=budget if calibrate else None,
        dt=dt,
        **carried(moments),
    )


def _single_binary(moments: xr.Dataset) -> xr.Dataset:
    moments = checked_moments(moments, "surrogate")
    if extra := moments["C"].dims[:-2]:
        raise ValueError(
            f"surrogate takes one set of moments, but these have one for each {extra[0]!r}. "
            f"Choose with .isel({extra[0]}=0), or join them with pool."
        )
    if not moments.attrs.get("binary", True):
        raise ValueError(
            "These are the moments of a continuous signal, and a surrogate is binary. "
            "Threshold the signal first, as in `signal > level`."
        )
    if moments.attrs.get("remove_trial_mean", False):
        raise ValueError(
            "With remove_trial_mean, the variances are less than those of any binary unit. "
            "Compute the moments without it."
        )
    return moments


def _checked_budget(budget: float | None, n_units: int) -> float:
    if budget is None:
        return float(default_budget(n_units))
    if isinstance(budget, bool) or not isinstance(budget, Real):
        raise TypeError(f"budget must be a number of updates, such as 1e9, not {budget!r}.")
    if not 0 < budget < np.inf:
        raise ValueError(f"budget must be a positive number of updates, such as 1e9, not {budget}.")
    return float(budget)


def _dims(name: str) -> tuple[str, ...]:
    return PAIR if name in _PER_PAIR else ("unit",) if name in _PER_UNIT else ()


class _Job:
    """The work on plain arrays. A lazy network is computed again and again, so it remembers."""

    _lock = threading.RLock()

    def __init__(
        self,
        labels: np.ndarray,
        dt: float,
        tau: float | None,
        calibrate: bool,
        seed: int,
        progress: bool | None,
        budget: float,
    ) -> None:
        self.labels, self.dt, self.tau, self.calibrate = labels, dt, tau, calibrate
        self.seed, self.progress, self.budget = seed, progress, budget
        self._values: dict[str, Any] | None = None

    def once(self, m: Any, C: Any, slope: Any) -> dict[str, Any]:
        """The network's variables."""
        from threadpoolctl import threadpool_limits

        # Threaded BLAS rounds differently with each number of threads. The limit is the whole
        # process's, so the lock also keeps one job from lifting another's.
        with self._lock:
            if self._values is None:
                with threadpool_limits(1, "blas"):
                    self._values = self._all_units(m, C, slope)
        return {name: np.copy(value) for name, value in self._values.items()}

    def _all_units(self, m: Any, C: Any, slope: Any) -> dict[str, Any]:
        m, C = np.asarray(m, np.float64), np.asarray(C, np.float64)
        check_attainable(m, C, self.labels)
        live = (m > 0) & (m < 1)
        pairs = np.ix_(live, live)
        C = (C + C.T)[pairs] / 2
        if slope is not None:
            slope = np.asarray(slope, np.float64)[pairs]
            if (bad := ~np.isfinite(slope).all(axis=1)).any():
                raise ValueError(
                    f"slope is not finite for the units {listing(self.labels[live][bad])}. "
                    "Leave them out, or go without slopes by .drop_vars('slope')."
                )
        tau = self.tau or time_constant(m[live], C, slope, self.dt, self.calibrate)
        values: dict[str, Any] = {
            name: np.zeros((len(m),) * len(_dims(name)), _TYPES.get(name, float))
            for name in (*_PER_UNIT, *_PER_PAIR, *mismatch.VARIABLES, "acyclic", "updates")
        }
        values |= {"theta": 1 - 2 * m, "tau": tau, "matched": True}
        values |= dict.fromkeys(("C_correlation", "C_regression", "slope_correlation"), np.nan)
        if live.any():
            found = self._varying_units(Target(m[live], C, slope, self.dt, tau), self.labels[live])
            for name, value in found.items():
                if _dims(name):
                    values[name][pairs if name in _PER_PAIR else live] = value
                else:
                    values[name] = value
        return values

    def _varying_units(self, target: Target, labels: np.ndarray) -> dict[str, Any]:
        from tqdm.auto import tqdm

        with tqdm(
            desc="calibrating" if self.calibrate else "checking",
            total=self.budget if self.calibrate else None,
            unit_scale=True,
            miniters=0,
            bar_format="{desc}: {n_fmt}"
            + (" of at most {total_fmt}" if self.calibrate else "")
            + " updates [{elapsed}]",
            disable=None if self.progress is None else not self.progress,
            delay=1 if self.progress is None else 0,
        ) as bar:
            make = self._calibrated if self.calibrate else self._closed_form
            values, findings = make(target, labels, bar.update)
        if findings:
            warn(" ".join(findings))
        return values

    def _closed_form(self, target: Target, labels: np.ndarray, report: _Report) -> _Outcome:
        parameters, sigma_loc = closed_form(target)
        net, seeds = parameters.network(target.tau), Stream.CHECK.of(self.seed)
        check = mismatch.measure(net, target, labels, seeds, report)
        values, findings = self._outcome(parameters, check, "closed form")
        if len(rescaled := labels[sigma_loc > 1]):
            findings.append(
                f"The couplings onto {counted(len(rescaled), 'unit')} ({listing(rescaled, 5)}) "
                f"leave no room for noise (σ_loc up to {sigma_loc.max():.3g}) and were rescaled."
            )
        return values | {"sigma_loc": sigma_loc, "rescaled": sigma_loc > 1}, findings

    def _calibrated(self, target: Target, labels: np.ndarray, report: _Report) -> _Outcome:
        choice, updates = calibrated(target, labels, self.seed, self.budget, report)
        parameters, ending = choice.candidate
        values, findings = self._outcome(parameters, choice.check, ending)
        if target.slope is not None and choice.acyclic:
            findings.append(
                "A network without loops did best, so the surrogate ignores the slopes: its "
                "couplings do not say who leads whom."
            )
        if choice.stuck.size:
            findings.append(
                f"The units {listing(choice.stuck, 5)} can get stuck in a second state, so check "
                "the rates of long runs."
            )
        return values | {"acyclic": choice.acyclic, "updates": updates}, findings

    def _outcome(self, parameters: Parameters, check: mismatch.Check, ending: str) -> _Outcome:
        remedy = _REMEDIES[ending].format(budget=self.budget)
        miss = f"The surrogate misses its target: {'; '.join(check.missed)}. {remedy}"
        return check.variables | parameters._asdict(), [miss] if check.missed else []
