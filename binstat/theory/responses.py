"""The linear response to external input, and the input that excites one mode."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..model.errors import warn
from ..model.labels import unit_coords
from ..model.metadata import Meaning, describe, kind_of
from ..model.stimulus import checked_stimulus
from ..model.time_units import seconds_array
from ..runtime.limits import require_memory
from .eigenmodes import VARIABLES as MODES
from .eigenmodes import modes
from .hawkes import stable_network
from .linearization import LinearSystem, linearize
from .propagation import driven_response
from .spiking import rate_response
from .validity import is_positive_definite

VARIABLES = {
    "response": Meaning("change of the mean activity"),
    "stimulus": Meaning("external input"),
    "readout": Meaning("weights that project a response onto the stimulated mode"),
    "eigenvalue": MODES["eigenvalue"],
}


def response(system: xr.Dataset, stimulus: xr.DataArray, *, time: Any = None) -> xr.DataArray:
    """Predict how each unit's mean activity changes under a weak stimulus.

    Solves ``tau dδm/dt = (W - 1) δm + S h(t)`` exactly, from the stationary state. It holds while
    the stimulus ``h`` and what it evokes are small against each unit's ``sigma``.

    Parameters
    ----------
    system : Dataset
        A network (solved with the Gaussian closure), the result of `predict`, or a connectivity
        from `infer` or `invert`. For a spiking network from `fit_network`, stimulus and response
        are rates in 1/s, and ``δr = h + kernel ∗ δr``.
    stimulus : DataArray (unit, time) or (time)
        External input, as for `simulate`: none before the first time point, and then constant from
        each to the next. Units that it omits get none. It is in the units of ``J``; for a
        connectivity, in units of each target's ``sigma``, like ``J_over_sigma``; for that of a
        continuous signal, in the signal's units (``S = 1``).
    time : times, optional
        When to give the response. By default at the time points of the stimulus.

    Returns
    -------
    DataArray (unit, time)
        The change ``δm``. Add ``m`` for the mean activity itself.

    Raises
    ------
    ValueError
        If ``W`` is unstable.

    Warns
    -----
    DataWarning
        If units without couplings are left out, or if the bins behind a connectivity are too wide
        to resolve the time course.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024, "Response of the network to external
    stimuli".

    Examples
    --------
    >>> import binstat as bs, xarray as xr
    >>> net = bs.network([[0, 0], [1, 0]], theta=[0, 0.5], tau=0.01, noise=1.0)
    >>> step = xr.DataArray([[0.1]], {"unit": [0], "time": [0.0]})
    >>> bs.response(net, step, time=[0, 0.01, 1]).values.round(3)
    array([[0.   , 0.025, 0.04 ],
           [0.   , 0.004, 0.014]])
    """
    if kind_of(system) == "spiking network":
        net = stable_network(system.drop_vars("drive", errors="ignore"), "response")
        drive = checked_stimulus(stimulus, net.coords["unit"].values)
        return rate_response(net, drive, drive.times if time is None else _times(time))
    linear = linearize(system, "response")
    drive = checked_stimulus(stimulus, linear.all_labels)
    times = drive.times if time is None else _times(time)
    # The stimulus changes, or the response is wanted, at each knot.
    knots = np.union1d(drive.times[drive.times < times.max()], times)
    knots = np.r_[drive.times[0], knots[knots > drive.times[0]]]
    require_memory(
        5 * 8.0 * len(linear.A) * (knots.size + times.size),
        f"The response of {len(linear.A):,} units at {knots.size:,} times",
        "Use fewer time points: a stimulus needs one only where it changes.",
    )
    if not _is_stable(linear):
        raise ValueError(
            "W is unstable, so every response would grow without bound; modes shows which "
            "eigenvalues. Infer it from longer, stationary activity, or with a ridge."
        )
    for doubt in linear.doubts_about_time():
        warn(doubt)

    held = np.searchsorted(drive.times, knots[:-1], side="right") - 1
    y = linear.S * drive.values[np.ix_(held, drive.column[linear.kept])]
    at_knots = driven_response(linear.A, y, np.diff(knots) / linear.tau)
    result = xr.DataArray(
        at_knots[np.searchsorted(knots, times)].T,
        {**linear.coords, "time": times},
        ("unit", "time"),
        name="response",
    )
    return describe(result, VARIABLES, input_scale=linear.input_scale)


def mode_stimulus(
    system: xr.Dataset,
    mode: int | Literal["slowest", "fastest", "oscillating"],
    time: Any,
    *,
    amplitude: float = 1.0,
    profile: Any | Callable[[np.ndarray], Any] = 1.0,
) -> xr.DataArray:
    """Build the external input that excites one eigenmode (or one conjugate pair) and no other.

    The input is ``amplitude · ũ · profile(t)``, with ``ũ = S⁻¹ Re(u) / |S⁻¹ Re(u)|``. While a
    constant profile of 1 is on, the response projected onto ``readout`` is
    ``amplitude · Re((exp(λ t / tau) - 1) / λ)``.

    Parameters
    ----------
    system : Dataset
        The result of `modes`, or anything that `modes` takes.
    mode : int or {"slowest", "fastest", "oscillating"}
        The number of the mode; "oscillating" is the one that turns furthest while it decays.
    time : times
        The time points, rising. The input stays constant from each to the next.
    amplitude : float
        The length of the input vector. Each unit gets about ``amplitude / √N``, which should stay
        well below its ``sigma``.
    profile : number, array like `time`, or function of the times in seconds
        The time course, for instance ``time < 0.1`` for a pulse.

    Returns
    -------
    DataArray (unit, time)
        For `response` and `simulate`. Its coordinates hold the ``eigenvalue`` and the weights
        ``readout(unit)``: ``xr.dot(change, stimulus.readout, dim="unit")`` projects a response.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024, "Response of the network to external
    stimuli". The step response is printed there with the opposite sign.

    Examples
    --------
    >>> import binstat as bs, xarray as xr
    >>> net = bs.network([[0, 1], [1, 0]], theta=0.5, tau=0.01, noise=1.0)
    >>> stimulus = bs.mode_stimulus(net, "slowest", [0, 1], amplitude=0.1)
    >>> xr.dot(bs.response(net, stimulus), stimulus.readout, dim="unit").values.round(3)
    array([0.   , 0.155])
    """
    times = _times(time)
    if not (np.diff(times) > 0).all():
        raise ValueError("time must rise. Sort it, and drop the points that repeat.")
    course = _time_course(profile, amplitude, times)
    given = isinstance(system, xr.Dataset) and {"eigenvalue", "right"} <= set(system.variables)
    basis = system.compute() if given else modes(system)
    if "participation" in basis:
        raise TypeError("mode_stimulus takes no spiking network. Give response a stimulus in 1/s.")
    if "left" not in basis:
        raise ValueError(
            "W has no basis of eigenvectors, so no mode can be read out alone. Give response a "
            "stimulus of your own."
        )
    if "mode" not in basis.dims:
        raise ValueError("Pass the whole result of modes, and name the one wanted with mode=.")
    chosen = basis.sel(mode=_number_of(mode, basis["eigenvalue"]))
    u, v, S = chosen["right"].values.real, chosen["left"].values.real, basis["S"].values
    if np.any((S == 0) & (np.abs(u) > 1e-9)):
        raise ValueError(
            f"Mode {mode} involves units that never change state and so respond to no weak input. "
            "Choose another mode."
        )
    direction = np.divide(u, S, out=np.zeros_like(u), where=S != 0)
    length = np.linalg.norm(direction)
    eigenvalue = complex(chosen["eigenvalue"].values)
    coords = {
        **unit_coords(basis),
        "time": times,
        "readout": ("unit", (2 if eigenvalue.imag else 1) * length * v),
        "eigenvalue": eigenvalue,
    }
    values = np.outer(direction / length, course)
    result = xr.DataArray(values, coords, ("unit", "time"), name="stimulus")
    return describe(result, VARIABLES, mode=int(chosen["mode"]), amplitude=float(amplitude))


def _is_stable(linear: LinearSystem) -> bool:
    """By Lyapunov's theorem if C serves as its proof, else by the eigenvalues."""
    AC = linear.A @ linear.C
    if is_positive_definite(linear.C) and is_positive_definite(-AC - AC.T):
        return True
    return bool(np.linalg.eigvals(linear.A).real.max() < 0)


def _times(time: Any) -> np.ndarray:
    times = np.atleast_1d(seconds_array(time, "time"))
    if times.ndim != 1 or not times.size or not np.isfinite(times).all():
        raise ValueError("time must be a flat list of one or more finite times in seconds.")
    return times


def _time_course(profile: Any, amplitude: float, times: np.ndarray) -> np.ndarray:
    values = np.asarray(profile(times) if callable(profile) else profile)
    if values.dtype.kind not in "biuf" or values.shape not in ((), times.shape):
        raise ValueError(
            f"profile must be one real number or one for each of the {times.size} time points, "
            f"but is {values.dtype} of shape {values.shape}."
        )
    course = np.broadcast_to(float(amplitude) * values, times.shape)
    if not np.isfinite(course).all():
        raise ValueError("amplitude and profile must be finite. Use 0 for no input.")
    return course


def _number_of(mode: Any, eigenvalue: xr.DataArray) -> int:
    numbers, values = eigenvalue["mode"].values, eigenvalue.values
    if isinstance(mode, str) and mode == "oscillating" and not values.imag.any():
        raise ValueError("No mode oscillates: all eigenvalues are real. Choose another mode.")
    merits = {
        "slowest": values.real,
        "fastest": -values.real,
        "oscillating": np.abs(values.imag) / np.maximum(np.abs(values), 1e-300),
    }
    if isinstance(mode, str) and mode in merits:
        return int(numbers[np.argmax(merits[mode])])
    if np.ndim(mode) == 0 and np.asarray(mode).dtype.kind in "iu" and np.any(numbers == mode):
        return int(np.asarray(mode))
    raise ValueError(
        f"mode must be a number from {numbers.min()} to {numbers.max()}, or one of "
        f"{tuple(merits)}, not {mode!r}."
    )
