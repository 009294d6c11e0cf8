"""The counts, background and fit that decided a pair."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..model.connectivity import checked_connectivity, require_single
from ..model.errors import listing
from ..model.metadata import PAIR, Meaning, carried, describe, require
from ..runtime.tasks import computed, is_lazy
from .groups import groups_of, trial_conditions
from .methods import METHODS, Method
from .request import Request

_VARIABLES = {
    "counts": Meaning("pairs of a source's and a target's spike at this lag"),
    "background": Meaning("counts expected without this connection"),
    "fit": Meaning("counts expected with this connection"),
}


def explain(
    activity: xr.Dataset | xr.DataArray, result: xr.Dataset, pairs: Any = None
) -> xr.Dataset:
    """The correlograms of some pairs, with the background and the fit that the test saw.

    What all pairs share is learned again from the activity, so one call for many pairs is much
    faster than a call for each.

    Parameters
    ----------
    activity : spikes or raster
        What `infer` was given. If it is backed by Dask, it is streamed, and the curves are
        computed at once.
    result : Dataset
        From `infer`, with the lagged or the convolution method.
    pairs : list of (source, target), or a table with these columns, optional
        By default the calls, the strongest first.

    Returns
    -------
    Dataset
        `counts`, `background` and `fit` as (connection, lag), with the coordinates `source` and
        `target`. At a positive lag the target fires later. The background holds all but this
        connection, so also one in the other direction. For a pair that is not connected, `fit`
        shows the best synapse that could be fitted.

    Examples
    --------
    >>> import binstat as bs, numpy as np
    >>> rng = np.random.default_rng(1)
    >>> a, b = np.sort(rng.uniform(0, 600, (2, 3000)))
    >>> b = np.sort(np.r_[b, a[::10] + rng.normal(0.003, 0.0004, 300)])
    >>> spikes = bs.from_spike_times({"a": a, "b": b})
    >>> curves = bs.explain(spikes, bs.infer(spikes)).isel(connection=0)
    >>> float((curves.fit - curves.background).idxmax("lag"))
    0.003
    """
    require(activity, "explain", "spikes", "raster")
    result = checked_connectivity(result, "explain", tested=True)
    require_single(result, "explain")
    method = METHODS.get(result.attrs.get("method", ""))
    if method is None or not method.has_delays:
        raise ValueError(
            "explain needs a result of a method that tests correlograms, such as "
            "infer(spikes, method='lagged'). For other results look at correlograms or covariance."
        )
    # The test discounted paths through its own calls, whatever a user has decided since.
    calls = _calls(result, "sign_of_test" if "sign_of_test" in result else "sign")
    chosen = _calls(result, "sign") if pairs is None else _listed(pairs)
    labels = pd.Index(activity["unit"].values)
    at, relays = (_positions(labels, table) for table in (chosen, calls))

    rows: list[Any] = []
    tasks: list[Any] = []
    for units in groups_of(activity, result.attrs.get("by"), quiet=True):
        inside = np.flatnonzero(np.isin(at, units).all(axis=0))
        if len(inside) or (not tasks and not len(chosen)):
            group = activity.isel(unit=units) if len(units) < len(labels) else activity
            own = relays[:, np.isin(relays, units).all(axis=0)]
            places = (tuple(np.searchsorted(units, x)) for x in (at[:, inside], own))
            rows.append(inside)
            tasks.append(method.explain(group, _request(group, result, method), *places))
    if sum(map(len, rows)) < len(chosen):
        raise ValueError(
            f"Pairs across the groups of {result.attrs['by']!r} were not tested. Leave them out."
        )
    return _assembled(computed(is_lazy(activity), *tasks), rows, chosen, activity, method)


def _calls(result: xr.Dataset, variable: str) -> pd.DataFrame:
    sign, score = result[variable].values, result["score"].values
    k, l = np.nonzero(np.nan_to_num(sign))
    order = np.argsort(-np.abs(score[k, l]), kind="stable")
    return pd.DataFrame(
        {"source": result["source"].values[l[order]], "target": result["target"].values[k[order]]}
    )


def _listed(pairs: Any) -> pd.DataFrame:
    try:
        if isinstance(pairs, pd.DataFrame):
            return pairs[["source", "target"]]
        if isinstance(pairs, tuple) and len(pairs) == 2 and np.ndim(pairs[0]) == 0:
            pairs = [pairs]
        return pd.DataFrame([tuple(pair) for pair in pairs], columns=["source", "target"])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            "pairs must be a list of (source, target), or a table with these two columns."
        ) from error


def _positions(labels: pd.Index, pairs: pd.DataFrame) -> NDArray[np.intp]:
    """The targets and the sources (2, pair)."""
    positions = np.array([labels.get_indexer(pairs[dim]) for dim in PAIR])
    if (positions < 0).any():
        missing = pd.unique(pairs[list(PAIR)].to_numpy().T[positions < 0])
        raise ValueError(
            f"The activity has no units {listing(map(repr, missing.tolist()))}. "
            "Pass the activity that infer was given."
        )
    if (positions[0] == positions[1]).any():
        raise ValueError("A unit is not tested against itself. Use correlograms for that.")
    return positions


def _request(activity: Any, result: xr.Dataset, method: Method) -> Request:
    """What `infer` was asked, from the result's attributes."""
    settings = result.attrs
    usual = method.delays or (0.0, 0.0)
    delays = float(settings.get("min_delay", usual[0])), float(settings.get("max_delay", usual[1]))
    request = Request(None, delays, bool(settings.get("remove_trial_mean", False)))
    if "condition" in settings:
        request = request._replace(conditions=trial_conditions(activity, settings["condition"]))
    return request


def _assembled(
    groups: Any, rows: list[Any], pairs: pd.DataFrame, activity: Any, method: Method
) -> xr.Dataset:
    lags = groups[0][0]
    if any((group[0].step, group[0].reach) != (lags.step, lags.reach) for group in groups):
        raise ValueError(
            "These groups have different clocks, and so different bins. Explain one at a time."
        )
    order = np.argsort(np.concatenate(rows))
    variables = {
        name: (("connection", "lag"), np.concatenate([group[i] for group in groups])[order])
        for i, name in enumerate(_VARIABLES, start=1)
    }
    coords = {dim: ("connection", np.array(pairs[dim].tolist())) for dim in PAIR}
    curves = xr.Dataset(variables, coords | {"lag": lags.centres})
    curves["counts"] = curves["counts"].astype(np.int64)
    return describe(curves, _VARIABLES, method=method.name, step=lags.step, **carried(activity))
