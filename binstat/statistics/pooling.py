"""The moments of several sessions, epochs or windows taken together."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..activity.division import intervals_along, overlap
from ..model.dims import along, extra_dims, over_sessions
from ..model.errors import listing, warn
from ..model.labels import pair_coords
from ..model.metadata import PAIR
from ..model.moments import DIMS, assemble_moments, check_step, checked_moments
from ..runtime.tasks import arrays, is_lazy, task
from .counts import Counts, finish

_NAMES = ("m", "C", "slope", "drift", "duration", "n_bins", "n_pairs")
_SETTINGS = {"dt": 0.0, "binary": 1, "remove_trial_mean": 0}


@over_sessions
def pool(
    moments: xr.Dataset | Iterable[xr.Dataset], *, dim: str | Iterable[str] | None = None
) -> xr.Dataset:
    """The moments that all the data would give as epochs of one recording.

    This is not their average: differences between the means add to the covariances. For binary
    activity on a grid the integer counts are recovered and added, so the result is exact.

    Parameters
    ----------
    moments : moments with a dim such as `epoch` or `window`, or a list of moments
        They must be of the same units, in any order, and the same `dt`. Windows or conditions
        that share time are refused, since it would count twice.
    dim : str or list of str, optional
        The dims to pool, by default all. The others are kept.

    Returns
    -------
    xarray.Dataset
        Moments. They keep a `tau` that all parts share, unless it was estimated from a part.

    Examples
    --------
    >>> import binstat as bs
    >>> first = bs.from_raster([[1, 1, 0, 1]], dt=0.1).binstat.moments()
    >>> second = bs.from_raster([[0, 0, 1, 0]], dt=0.1).binstat.moments()
    >>> bs.pool([first, second]).C.values
    array([[0.25]])
    """
    given = [moments] if isinstance(moments, xr.Dataset) else list(moments)
    if not given:
        raise ValueError("There are no moments to pool.")
    first = checked_moments(given[0], "pool")
    if dim is not None:
        dims, present = [dim] if isinstance(dim, str) else list(dim), extra_dims(first)
        if absent := [name for name in dims if name not in present]:
            raise ValueError(
                f"The moments have no dim {absent[0]!r} to pool. They have: "
                f"{listing(present) or 'none'}."
            )
        if kept := [name for name in present if name not in dims]:
            return along(kept[0], lambda *slices: pool(slices, dim=dims), *given)
    settings = {name: first.attrs.get(name, default) for name, default in _SETTINGS.items()}
    parts = [_like(checked_moments(part, "pool"), first, settings) for part in given]
    for part in parts:
        _check_overlap(part)
    n = first.sizes["unit"]
    layout = {name: ((n,) * len(DIMS.get(name, ())), first[name].dtype) for name in _NAMES}
    pooled = task(_pooled, [[part[name].data for name in _NAMES] for part in parts], settings)
    values = arrays(pooled, layout, any(map(is_lazy, parts)))
    result = assemble_moments(values, pair_coords(first), **settings)
    if (tau := _shared_tau(parts)) is not None:
        result["tau"] = tau
    return result


def _check_overlap(moments: xr.Dataset) -> None:
    """Refuse slices that share time. If labels repeat, they may be of different recordings."""
    for dim in extra_dims(moments):
        intervals = intervals_along(moments, dim)
        if not intervals or not (twice := overlap(intervals)):
            continue
        problem = f"The slices along {dim!r} overlap by {twice:g} s, which pool counts twice"
        if moments.get_index(dim).is_unique:
            raise ValueError(
                f"{problem}. Select some that do not overlap, or take the moments of "
                "restrict(activity, intervals)."
            )
        warn(f"{problem} if they are of one recording. Give several recordings in a list.")


def _shared_tau(parts: list[xr.Dataset]) -> xr.Variable | None:
    """The tau that all parts know, with its origin. An estimate holds for its own part alone."""
    taus = [part.variables.get("tau") for part in parts]
    known = [tau for tau in taus if tau is not None and tau.attrs.get("origin") != "estimated"]
    if len(known) < len(parts):
        return None
    values = np.unique(np.concatenate([np.ravel(tau.values) for tau in known]))
    return xr.Variable((), values[0], known[0].attrs) if len(values) == 1 else None


def _like(part: xr.Dataset, first: xr.Dataset, settings: dict[str, Any]) -> xr.Dataset:
    """One of the moments with its units in the order of the first, if the two can be pooled."""
    if missing := [name for name in _NAMES if name not in part.variables]:
        raise ValueError(
            f"Only measured moments can be pooled, and these lack {listing(missing)}. "
            "Pass what `moments` returned."
        )
    for name, value in settings.items():
        if not np.isclose(other := part.attrs.get(name, _SETTINGS[name]), value, 1e-9, 0):
            raise ValueError(
                f"Moments with {name}={value} and {name}={other} cannot be pooled. "
                "Compute them all in the same way."
            )
    if len(odd := part.get_index("unit").symmetric_difference(first.get_index("unit"), sort=False)):
        raise ValueError(
            f"The units {listing(odd)} are not in all of the moments. "
            "Select the common ones with .sel(unit=...)."
        )
    # After xr.concat, what was equal in all slices may lack their dim.
    extra = {dim: part.sizes[dim] for dim in extra_dims(part)}
    for name in _NAMES:
        own = {dim: part.sizes[dim] for dim in DIMS.get(name, ())}
        part = part.assign({name: part[name].variable.set_dims(extra | own)})
    return part.sel(dict.fromkeys(("unit", *PAIR), first["unit"].values))


def _check_part(m: np.ndarray, C: np.ndarray, plain: bool) -> None:
    """`plain` says that the attributes promise binary activity with its trial mean left in."""
    if np.isnan(m).any():
        raise ValueError(
            "Some of these moments hold NaN, as happens after xr.concat of different units. "
            "Select the common ones with .sel(unit=...)."
        )
    if plain and not np.allclose(np.diag(C), m * (1 - m), rtol=1e-5, atol=1e-7):
        raise ValueError(
            "In some of these moments the variances are not m (1 - m). That happens after "
            "averaging moments, or after xr.concat of moments with different settings. Pass them "
            "as `moments` returned them, in a list."
        )


def _pooled(parts: list[list[np.ndarray]], settings: dict[str, Any]) -> dict[str, Any]:
    dt, centred = settings["dt"], settings["remove_trial_mean"]
    rows = [[np.asarray(v)[i] for v in part] for part in parts for i in np.ndindex(part[4].shape)]
    for m, C, _, _, duration, n_bins, _ in rows:
        _check_part(m, C, plain=settings["binary"] and not centred)
        check_step(duration, n_bins, dt)
    tick = dt or 1.0
    whole_numbers = dt and settings["binary"] and not centred
    mean = np.average([row[0] for row in rows], axis=0, weights=[row[4] for row in rows])
    total = None
    for m, C, slope, drift, duration, n_bins, n_pairs in rows:
        # Sums about the common mean do not cancel; whole numbers are sums about zero.
        level = m if whole_numbers else (m - mean) * (not centred)
        ticks, change_ticks = (n_bins, n_pairs) if dt else (duration, duration)
        span = change_ticks * tick
        sums = [
            level * ticks,
            (C + np.outer(level, level)) * ticks,
            np.nan_to_num(drift) * span,
            np.nan_to_num(slope + np.outer(drift, level)) * span,
        ]
        counts = Counts(ticks, change_ticks, *(map(np.rint, sums) if whole_numbers else sums))
        total = counts if total is None else total + counts
    assert total is not None
    values = finish(total, tick)
    values["m"] = values["m"] if whole_numbers else mean
    return {**values, "n_bins": total.ticks * bool(dt), "n_pairs": total.change_ticks * bool(dt)}
