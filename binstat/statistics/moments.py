"""Means, covariances and their zero-lag slopes."""

from typing import Any, Literal, cast

import numpy as np
import xarray as xr

from ..model.epochs import Epochs, Intervals, as_intervals, intersect
from ..model.events import Events
from ..model.labels import pair_coords
from ..model.metadata import carried, require
from ..model.moments import DIMS, assemble_moments
from ..model.time_units import Time, positive_seconds
from ..runtime.limits import require_memory
from ..runtime.tasks import Task, arrays, task, threads
from .binned import Binned, BinnedSpikes
from .counts import Counts, clock, count_binned, count_transitions, finish
from .sources import binned, trial_mean

_SCALARS = {"duration": np.float64, "n_bins": np.int64, "n_pairs": np.int64}


def moments(
    activity: xr.Dataset | xr.DataArray,
    dt: Time | None = None,
    *,
    per: Literal["epoch", "trial"] | Time | Intervals | None = None,
    remove_trial_mean: bool = False,
    binary: bool = True,
) -> xr.Dataset:
    """The means, the covariances, and the slopes of the covariance functions at lag 0+.

    ``m`` is the time average, and ``C`` divides by the number of samples. On a grid,
    ``slope[k, l]`` is the mean of ``(n_k(t + dt) - n_k(t)) (n_l(t) - m_l) / dt`` over neighbouring
    bins of one epoch and trial. For transitions it is exact: the sum over the flips of k of
    ``±(n_l just before - m_l)``, divided by the time observed.

    Parameters
    ----------
    activity : spikes, raster or transitions
        If it is backed by Dask, so is the result.
    dt : time, optional
        The bin width, which spikes need. Transitions are sampled with it, if it is given.
    per : "epoch", "trial", time or (start, stop) pairs, optional
        Keep epochs or trials apart, along that dim; or cut the time into windows of this length,
        or into these, along the dim `window`. Regular windows that hold no data are skipped.
    remove_trial_mean : bool
        Take `C` and `slope` from what is left when the mean over trials is subtracted at each
        time, so that a shared response to the stimulus does not count.
    binary : bool
        False takes a continuous signal with the dims of a raster.

    Returns
    -------
    xarray.Dataset
        `m` (unit), the share of the time that a unit is active; `C` and `slope` (target, source),
        the latter in 1/s; and the `duration` that they rest on. `per` adds a dim to each.

    References
    ----------
    Dahmen, Bos and Helias, "Correlated fluctuations in strongly coupled binary networks beyond
    equilibrium", Phys. Rev. X 6, 031024 (2016).

    Examples
    --------
    >>> import binstat as bs
    >>> result = bs.from_raster([[1, 0, 0, 1], [0, 1, 0, 0]], dt=0.5).binstat.moments()
    >>> result.m.values
    array([0.5 , 0.25])
    >>> float(result.C.sel(target=0, source=1))
    -0.125
    """
    kind = require(activity, "moments", "spikes", "transitions", "raster")
    source: Events | Binned
    if kind == "transitions" and dt is None and binary and not remove_trial_mean:
        source = Events(activity)  # type: ignore[arg-type]
        labelled, step, left_out = source.dataset, 0.0, None
    else:
        source = binned(activity, dt, "moments", binary)
        labelled, step, left_out = source.labelled, source.grid.dt, source.left_out
    mean = trial_mean(source) if remove_trial_mean and isinstance(source, Binned) else None
    dim, windows = _windows(source, per)
    n, n_parts = len(source.labels), source.n_trials if dim == "trial" else len(windows)  # type: ignore[union-attr]
    require_memory(
        16 * n**2 * (3 + 2 * threads() + 2 * (n_parts - 1)),
        f"The moments of {n:,} units" + (f" in {n_parts:,} {dim}s" if dim else ""),
        "Select fewer units" + (f" or {dim}s." if dim else " with .sel(unit=...)."),
    )

    coords = pair_coords(labelled)
    if dim == "trial":
        if mean is not None:
            raise ValueError("remove_trial_mean pools the trials: it cannot go with per='trial'.")
        parts = [_of_binned(source, range(r, r + 1)) for r in range(n_parts)]  # type: ignore[arg-type]
        coords |= {str(k): c.variable for k, c in labelled.coords.items() if c.dims == ("trial",)}
    else:
        found = [_of_window(source, mean, *window) for window in windows]
        kept = [i for i, part in enumerate(found) if part is not None]
        if not kept or (len(kept) < len(found) and np.ndim(cast(Any, per)) > 0):
            start, stop = windows[next(i for i, part in enumerate(found) if part is None)]
            raise ValueError(f"The window ({start:g}, {stop:g}) s holds no whole observed bin.")
        parts = [found[i] for i in kept]
        if dim:
            coords |= {dim: kept, "start": (dim, windows[kept, 0]), "stop": (dim, windows[kept, 1])}
    if not dim and isinstance(source, Binned) and source.grid.sizes.max() < 2:
        raise ValueError(
            f"No epoch holds two bins of {step:g} s, so there is no slope. Reduce `dt`."
        )

    lead = (len(parts),) if dim else ()
    layout: dict[str, Any] = {name: ((*lead, *[n] * len(d)), float) for name, d in DIMS.items()}
    layout |= {name: (lead, dtype) for name, dtype in _SCALARS.items()}
    values = arrays(task(_stack, parts) if dim else parts[0], layout, source.lazy)
    result = assemble_moments(
        values,
        coords,
        along=dim,
        dt=step,
        time_left_out=None if dim else left_out,
        binary=binary,
        remove_trial_mean=remove_trial_mean,
        **carried(labelled),
    )
    if "tau" in labelled.coords:
        result["tau"] = labelled["tau"].variable
    return result


def _windows(source: Events | Binned, per: Any) -> tuple[str | None, Epochs]:
    """The dim along which results stand, if any, and their (start, stop) rows."""
    everything = np.array([[-np.inf, np.inf]])
    if per is None:
        return None, everything
    if isinstance(source, Events | BinnedSpikes):
        epochs = source.epochs
    else:
        grid = source.grid
        epochs = np.column_stack([grid.starts, grid.starts + grid.sizes * grid.dt])
    if isinstance(per, str) and per == "epoch":
        return "epoch", epochs
    if isinstance(per, str) and per == "trial":
        if isinstance(source, Events) or "trial" not in source.labelled.dims:
            raise ValueError("per='trial' needs a raster with a trial dim: make one with trials.")
        return "trial", everything
    if isinstance(per, xr.Dataset | dict) or np.ndim(cast(Any, per)) > 0:
        return "window", as_intervals(per, "per")
    if isinstance(per, str) and per.isalpha():
        raise ValueError(f"per={per!r} is unknown. Use 'epoch', 'trial', a length or intervals.")
    length = positive_seconds(per, "per")
    number = int(np.ceil((epochs[-1, 1] - epochs[0, 0]) / length * (1 - 1e-12)))
    require_memory(
        number * (16 * len(source.labels) ** 2 + 10_000), f"{number:,} windows", "Use longer ones."
    )
    edges = epochs[0, 0] + np.arange(number + 1) * length
    edges[-1] = epochs[-1, 1]
    return "window", np.column_stack([edges[:-1], edges[1:]])


def _of_window(source: Events | Binned, mean: Binned | None, start: float, stop: float) -> Task:
    """A task for the moments between two times; None if nothing was observed then."""
    if isinstance(source, Events):
        if not len(intersect(source.epochs, np.array([[start, stop]]))):
            return None
        return task(_exact, count_transitions(source, start, stop), clock(source)[1])
    whole = np.isinf(start)
    part = source if whole else source.within(start, stop)
    if part is None:
        return None
    if mean is None:
        return _of_binned(part)
    return task(_less, _of_binned(part), _of_window(mean, None, start, stop))


def _of_binned(source: Binned, trials: range | None = None) -> Task:
    return task(_gridded, count_binned(source, trials), source.grid.dt, source.offset)


def _exact(counts: Counts, tick: float) -> dict[str, Any]:
    return {**finish(counts, tick), "n_bins": 0, "n_pairs": 0}


def _gridded(counts: Counts, dt: float, offset: Any) -> dict[str, Any]:
    values = {**finish(counts, dt), "n_bins": counts.ticks, "n_pairs": counts.change_ticks}
    return values if offset is None else {**values, "m": values["m"] + offset}


def _less(whole: dict[str, Any], mean: dict[str, Any]) -> dict[str, Any]:
    """The moments of the deviations from the trial mean, by the law of total covariance."""
    rest = {name: whole[name] - mean[name] for name in ("C", "slope")}
    # A unit that does the same in every trial is left with rounding errors alone.
    varies = np.diag(rest["C"]) > 1e-12 * np.diag(whole["C"])
    rest = {name: value * np.outer(varies, varies) for name, value in rest.items()}
    return {**whole, **rest, "drift": np.zeros_like(whole["drift"])}


def _stack(parts: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: np.stack([part[name] for part in parts]) for name in parts[0]}
