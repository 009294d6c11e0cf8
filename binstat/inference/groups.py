"""Groups of units and conditions of trials: finding them, and joining what was found in each."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..model.errors import listing, warn
from ..model.labels import pair_coords
from ..model.metadata import PAIR
from ..model.moments import VARIABLES as MOMENTS
from ..quality.findings import boxed, unboxed
from ..runtime.tasks import is_lazy
from ..statistics.binned import require_trials
from .methods import Method
from .request import Request

_NO_PAIR = "No source is in one group with a target, so there is no pair to test."


def _numbered(activity: Any, name: str, dim: str, argument: str) -> NDArray[np.intp]:
    """A number for each value of a coordinate, and -1 where it is missing."""
    known = [str(key) for key, value in activity.coords.items() if value.dims == (dim,)]
    known = [key for key in known if key not in (dim, "unit_key")]
    if name not in known:
        have = f"The activity has {listing(map(repr, known))}." if known else "It has none."
        raise ValueError(
            f"{argument}={name!r} is not a coordinate along {dim}. {have} "
            f"Add one with .assign_coords({name}=({dim!r}, values))."
        )
    values = pd.Series(activity[name].values)
    return pd.factorize(values.mask(values.astype(object) == ""))[0]


def groups_of(activity: Any, by: str | None, *, quiet: bool = False) -> list[NDArray[np.intp]]:
    """The positions of the units in each group that holds a pair."""
    if by is None:
        return [np.arange(activity.sizes["unit"])]
    numbers = _numbered(activity, by, "unit", "by")
    groups = [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]
    if not any(len(units) > 1 for units in groups):
        raise ValueError(f"No two units have the same {by!r}, so there is no pair to test.")
    if (numbers < 0).any() and not quiet:
        names = listing(activity["unit"].values[numbers < 0])
        warn(f"The units {names} have no {by!r}, and are not tested. Give them one to test them.")
    return [units for units in groups if len(units) > 1]


def group_numbers(
    groups: list[NDArray[np.intp]], request: Request, n_units: int
) -> NDArray[np.intp]:
    """A number for each unit, which it shares with the others of its group alone."""
    numbers = -1 - np.arange(n_units)
    for number, units in enumerate(groups):
        numbers[units] = number
    targets, sources = (
        numbers if own is None else numbers[own] for own in (request.targets, request.sources)
    )
    if np.intersect1d(targets, sources).max(initial=-1) < 0:
        raise ValueError(_NO_PAIR)
    return numbers


def trial_conditions(raster: Any, name: str) -> NDArray[np.intp]:
    """The number of each trial's condition."""
    require_trials(raster)
    numbers = _numbered(raster, name, "trial", "remove_trial_mean")
    if (numbers < 0).any() or np.bincount(numbers).min() < 2:
        raise ValueError(
            f"Each trial needs a {name!r} that at least one other trial has too, or its mean "
            "response is not known. Leave the other trials out with .isel(trial=...)."
        )
    return numbers


def tested_by_group(
    activity: Any, groups: list[NDArray[np.intp]], method: Method, request: Request
) -> xr.Dataset:
    """The method's own variables, from a test within each group. Other pairs get NaN."""
    n, tests, places = activity.sizes["unit"], [], []
    for units in groups:
        targets, sources = (
            None if wanted is None else np.flatnonzero(np.isin(units, wanted))
            for wanted in (request.targets, request.sources)
        )
        own = request._replace(targets=targets, sources=sources)
        if min(own.shape(len(units))):
            tests.append(tested(activity.isel(unit=units), method, own))
            places.append((units[:, None] * n + units).ravel())
    if not tests:
        raise ValueError(_NO_PAIR)

    joined = xr.Dataset(coords=pair_coords(activity), attrs=tests[0].attrs)
    for name in (
        name for name in tests[0].data_vars if name not in (*MOMENTS, "tau", "fluctuations")
    ):
        parts = [test[name].variable for test in tests]
        flat = np.concatenate([part.data.ravel() for part in parts])
        if parts[0].dims == PAIR:
            whole = _at_once(partial(_scattered, places=np.concatenate(places), n=n), flat, (n, n))
        elif name == "findings":
            whole = _at_once(lambda boxes: boxed(unboxed(*boxes)), flat, ())
        else:  # Of a number that describes the whole fit, the largest is kept.
            whole = flat.max()
        joined[name] = (parts[0].dims, whole, parts[0].attrs)
    return joined


def _scattered(values: NDArray[Any], places: NDArray[Any], n: int) -> NDArray[Any]:
    matrix = np.full(n * n, np.nan if values.dtype.kind == "f" else 0, values.dtype)
    matrix[places] = values
    return matrix.reshape(n, n)


def _at_once(function: Any, flat: Any, shape: tuple[int, ...]) -> Any:
    """Apply a function to all of an array, which may be lazy."""
    if not is_lazy(flat):
        return function(flat)
    import dask.array as da

    axes = dict(zip("kl", shape, strict=False))
    meta = np.empty((0,) * len(shape), flat.dtype)
    return da.blockwise(
        function, tuple(axes), flat, "i", new_axes=axes, concatenate=True, meta=meta
    )


def tested(activity: Any, method: Method, request: Request) -> xr.Dataset:
    """Run a test. Methods without delays test each condition alone, and add up the z-values."""
    if request.conditions is None or method.has_delays:
        return method.test(activity, request)
    from scipy.special import ndtr

    trials = np.bincount(request.conditions)
    tests = [
        method.test(activity.isel(trial=request.conditions == number), request)
        for number in range(len(trials))
    ]
    scores = xr.concat([test["score"] for test in tests], "condition")
    weights = xr.DataArray(np.sqrt(trials - 1), dims="condition").where(scores.notnull())
    score = (scores * weights).sum("condition", min_count=1) / (weights**2).sum("condition") ** 0.5
    p_value = 2 * xr.apply_ufunc(ndtr, -abs(score), dask="parallelized")
    return xr.Dataset({"score": score, "p_value": p_value}, attrs=tests[0].attrs)
