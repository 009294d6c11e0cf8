"""The making of one surrogate on plain arrays: from the moments to all its variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..model.errors import counted, listing, warn
from ..model.metadata import PAIR, Meaning
from ..model.moments import check_attainable
from ..runtime.blas import single_threaded_blas
from . import mismatch
from .assembly import Part, assembled
from .calibration import Ledger
from .closed_form import Parameters, closed_form
from .hidden_units import Hidden
from .populations import Population, divide
from .sampling import Stream
from .selection import calibrated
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
    "budget": "The calibration spent its budget of {budget:.2g} updates: give a larger `budget`.",
    "stalled": "The calibration stopped improving, so these moments are probably out of reach. "
    "Leave out units that duplicate others, or use fewer units or shorter bins.",
    "converged": "Short runs did match, so the network probably has rare, long bursts. "
    "Try another `seed`, fewer units or shorter bins.",
}
_Report = Callable[[int], object]
#: The network's variables, and the sentences of a warning.
_Outcome = tuple[dict[str, Any], list[str]]


class Options(NamedTuple):
    """The checked arguments of `surrogate`. A tau of None is estimated."""

    tau: float | None
    calibrate: bool
    hidden: Hidden
    seed: int
    progress: bool | None
    budget: float


def dims_of(name: str) -> tuple[str, ...]:
    """The dims of a variable of a surrogate."""
    return PAIR if name in _PER_PAIR else ("unit",) if name in _PER_UNIT else ()


def layout_of(name: str, size: int) -> tuple[tuple[int, ...], Any]:
    """The shape and type of a variable of a surrogate that has so many units."""
    return (size,) * len(dims_of(name)), _TYPES.get(name, float)


class Job:
    """The work for one surrogate. A lazy network is computed again and again, so it remembers."""

    def __init__(self, labels: np.ndarray, dt: float, options: Options) -> None:
        from dask.utils import SerializableLock

        self._labels, self._dt, self._options = labels, dt, options
        self._lock = SerializableLock()
        self._values: dict[str, Any] | None = None

    def once(self, m: Any, C: Any, slope: Any) -> dict[str, Any]:
        """The network's variables."""
        with self._lock:
            if self._values is None:
                # Threaded BLAS rounds differently with each number of threads.
                with single_threaded_blas():
                    self._values = self._all_units(m, C, slope)
        return {name: np.copy(value) for name, value in self._values.items()}

    def _all_units(self, m: Any, C: Any, slope: Any) -> dict[str, Any]:
        m, C = np.asarray(m, np.float64), np.asarray(C, np.float64)
        check_attainable(m, C, self._labels)
        live = (m > 0) & (m < 1)
        pairs = np.ix_(live, live)
        C = (C + C.T)[pairs] / 2
        if slope is not None:
            slope = np.asarray(slope, np.float64)[pairs]
            if (bad := ~np.isfinite(slope).all(axis=1)).any():
                raise ValueError(
                    f"slope is not finite for the units {listing(self._labels[live][bad])}. "
                    "Leave them out, or go without slopes by .drop_vars('slope')."
                )
        options = self._options
        tau = options.tau or time_constant(m[live], C, slope, self._dt, options.calibrate)
        found = {}
        if live.any():
            target = Target(m[live], C, slope, self._dt, tau)
            found = self._varying_units(target, self._labels[live])
        elif options.hidden not in (0, "auto"):
            raise ValueError(
                "No unit ever changes state, so hidden units have nothing to drive. Leave out "
                "`hidden`."
            )
        return _with_constant_units(found, m, live) | {"tau": tau}

    def _varying_units(self, target: Target, labels: np.ndarray) -> dict[str, Any]:
        from tqdm.auto import tqdm

        options, populations = self._options, divide(target, self._options.hidden)
        with tqdm(
            desc="calibrating" if options.calibrate else "checking",
            total=options.budget * len(populations) if options.calibrate else None,
            unit_scale=True,
            miniters=0,
            bar_format="{desc}: {n_fmt}"
            + (" of at most {total_fmt}" if options.calibrate else "")
            + " updates [{elapsed}]",
            disable=None if options.progress is None else not options.progress,
            delay=1 if options.progress is None else 0,
        ) as bar:
            if options.calibrate:
                values, findings = self._calibrated(target, labels, populations, bar.update)
            else:
                values, findings = self._closed_form(target, labels, bar.update)
        if findings:
            warn(" ".join(findings))
        return values

    def _closed_form(self, target: Target, labels: np.ndarray, report: _Report) -> _Outcome:
        parameters, sigma_loc = closed_form(target)
        net, seeds = parameters.network(target.tau), Stream.CHECK.of(self._options.seed)
        check = mismatch.measure(net, target, labels, seeds, report)
        values, findings = self._outcome(parameters, check, "closed form")
        if len(rescaled := labels[sigma_loc > 1]):
            findings.append(
                f"The couplings onto {counted(len(rescaled), 'unit')} ({listing(rescaled, 5)}) "
                f"leave no room for noise (σ_loc up to {sigma_loc.max():.3g}) and were rescaled."
            )
        return values | {"sigma_loc": sigma_loc, "rescaled": sigma_loc > 1}, findings

    def _calibrated(
        self, target: Target, labels: np.ndarray, populations: list[Population], report: _Report
    ) -> _Outcome:
        parts, updates = [], 0
        for units, drive in populations:
            ledger = Ledger(self._options.seed, report)
            own = calibrated(target.of(units), labels[units], ledger, self._options.budget, drive)
            parts.append(Part(units, own))
            updates += ledger.updates
        choice = assembled(parts, target, labels)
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
        remedy = _REMEDIES[ending].format(budget=self._options.budget)
        if self._options.calibrate and not self._options.hidden:
            remedy += " If the units share drive, as in joint bursts, give hidden='auto'."
        elif self._options.hidden:
            remedy += " More hidden units may help too."
        miss = f"The surrogate misses its target: {'; '.join(check.missed)}. {remedy}"
        return check.variables | parameters._asdict(), [miss] if check.missed else []


def _with_constant_units(found: dict[str, Any], m: np.ndarray, live: np.ndarray) -> dict[str, Any]:
    """The variables of all units, from those `found` for the `live` ones and the hidden ones."""
    n_hidden = len(found.get("theta", ())) - int(live.sum())
    places = np.r_[np.flatnonzero(live), len(m) + np.arange(n_hidden)]
    values: dict[str, Any] = {
        name: np.zeros(*layout_of(name, len(m) + n_hidden))
        for name in (*_PER_UNIT, *_PER_PAIR, *mismatch.VARIABLES, "acyclic", "updates")
    }
    values["theta"][: len(m)] = 1 - 2 * m
    values["matched"] = True
    values |= dict.fromkeys(("C_correlation", "C_regression", "slope_correlation"), np.nan)
    for name in ("m_error", "C_error", "slope_error"):  # nothing was wanted of hidden units
        values[name][len(m) :] = values[name][..., len(m) :] = np.nan
    for name, value in found.items():
        if dims_of(name):
            values[name][np.ix_(*[places[: len(value)]] * value.ndim)] = value
        else:
            values[name] = value
    return values
