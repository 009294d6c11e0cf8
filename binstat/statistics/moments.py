"""Means, covariances and their zero-lag slopes."""

from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from ..activity.division import Division, Per, divide
from ..activity.restriction import kept_epochs
from ..model.dims import each, over_dims
from ..model.events import Events
from ..model.labels import pair_coords
from ..model.metadata import carried, require
from ..model.moments import DIMS, assemble_moments
from ..model.time_units import Time
from ..runtime.limits import require_memory
from ..runtime.tasks import Task, arrays, run, task, threads, tiled
from .binned import Binned, BinnedSpikes, binned, trial_mean
from .counts import Counts, clock, count_binned, count_transitions, finish

_SCALARS = {"duration": np.float64, "n_bins": np.int64, "n_pairs": np.int64}


@over_dims
def moments(
    activity: xr.Dataset | xr.DataArray,
    dt: Time | None = None,
    *,
    per: Per | None = None,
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
    per : time, intervals, dict or str, optional
        Analyse parts of the activity, each by itself, along a new dim. A length of time or
        (start, stop) pairs give the dim `window`; regular windows that hold no data are skipped.
        ``{name: intervals}``, a grouped table of intervals, or the name of a coordinate along
        `trial` give `condition`. "epoch" and "trial" keep those apart.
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
    division = None if per is None else divide(activity, per)
    if division is not None and division.dim == "condition" and kind != "spikes":
        _require_memory(activity.sizes.get("unit", 1), division)
        return division.map(
            partial(moments, dt=dt, remove_trial_mean=remove_trial_mean, binary=binary)
        )

    source: Events | Binned
    if kind == "transitions" and dt is None and binary and not remove_trial_mean:
        source = Events(activity)  # type: ignore[arg-type]
        labelled, step, left_out = source.dataset, 0.0, None
    else:
        source = binned(activity, dt, "moments", binary)
        labelled, step, left_out = source.labelled, source.grid.dt, source.left_out
    mean = trial_mean(source) if remove_trial_mean and isinstance(source, Binned) else None
    _require_memory(n := len(source.labels), division)

    coords = pair_coords(labelled)
    layout: dict[str, Any] = {name: ((n,) * len(dims), float) for name, dims in DIMS.items()}
    layout |= {name: ((), dtype) for name, dtype in _SCALARS.items()}
    if division is not None:
        found = _of_slices(source, mean, division)
        kept = [i for i, part in enumerate(found) if part is not None]
        if not kept or (len(kept) < len(found) and np.ndim(cast(Any, per)) > 0):
            ((start, stop),) = division.members[next(i for i, p in enumerate(found) if p is None)]
            raise ValueError(f"The window ({start:g}, {stop:g}) s holds no whole observed bin.")
        coords |= division.keep(kept).coords
        values = stacked([found[i] for i in kept], layout, source.lazy)
    elif isinstance(source, Binned) and source.grid.sizes.max() < 2:
        raise ValueError(
            f"No epoch holds two bins of {step:g} s, so there is no slope. Reduce `dt`."
        )
    else:
        values = arrays(_of_window(source, mean, -np.inf, np.inf), layout, source.lazy)
    result = assemble_moments(
        values,
        coords,
        along=None if division is None else division.dim,
        dt=step,
        time_left_out=left_out if division is None else None,
        binary=binary,
        remove_trial_mean=remove_trial_mean,
        **carried(labelled),
    )
    if "tau" in labelled.coords:
        result["tau"] = labelled["tau"].variable
    return result


def _require_memory(n: int, division: Division | None) -> None:
    n_parts, dim = (1, None) if division is None else (len(division.members), division.dim)
    require_memory(
        16 * n**2 * (3 + 2 * threads() + 2 * (n_parts - 1)),
        f"The moments of {n:,} units" + (f" in {n_parts:,} {dim}s" if dim else ""),
        "Select fewer units" + (f" or {dim}s." if dim else " with .sel(unit=...)."),
    )


def _of_slices(source: Events | Binned, mean: Binned | None, division: Division) -> list[Task]:
    """A task for each slice. There may be thousands, so they share one source."""
    if isinstance(source, BinnedSpikes) and division.dim == "condition":
        return [_of_binned(part) for part in binned_slices(source, division, "moments")]
    if not division.by_trial:
        return [_of_window(source, mean, *rows[0]) for rows in division.members]
    if mean is not None:
        raise ValueError("remove_trial_mean pools the trials: it cannot go with per='trial'.")
    assert isinstance(source, Binned)
    return [_of_binned(source, range(r, r + 1)) for r in range(source.n_trials)]


def binned_slices(
    source: Binned, division: Division, action: str, binary: bool = True
) -> list[Binned]:
    """Each slice on the grid's step. Those of spikes share the spikes, which are not copied."""
    dt = source.grid.dt
    if not isinstance(source, BinnedSpikes):
        return division.each(lambda part: binned(part, dt, action, binary))
    return each(
        lambda rows: BinnedSpikes(source.events, dt, kept_epochs(source.events, rows)),
        division.members,
        division.dim,
        division.coords[division.dim].values,
    )


def _of_window(source: Events | Binned, mean: Binned | None, start: float, stop: float) -> Task:
    """A task for the moments between two times; None if no whole bin was observed then."""
    if isinstance(source, Events):
        return task(_exact, count_transitions(source, start, stop), clock(source)[1])
    part = source if np.isinf(start) else source.within(start, stop)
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


def stacked(parts: list[Task], layout: dict[str, Any], lazy: bool) -> dict[str, Any]:
    """Each variable of the parts along a first dim; if `lazy`, in a chunk for each part."""
    if not lazy:
        (parts,) = run(task(list, parts))
        return {name: np.array([p[name] for p in parts], t) for name, (_, t) in layout.items()}
    stacked = {}
    for name, (shape, dtype) in layout.items():
        chunks = ((1,) * len(parts), *((size,) for size in shape))
        stacked[name] = tiled([task(_slice, part, name, dtype) for part in parts], chunks, dtype)
    return stacked


def _slice(values: dict[str, Any], name: str, dtype: DTypeLike) -> np.ndarray:
    return np.asarray(values[name], dtype)[None]
