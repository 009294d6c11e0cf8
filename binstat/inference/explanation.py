"""The counts, background and fit that decided a pair."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..correlograms.chance import Chance
from ..correlograms.noise import Floats, echoes_of
from ..correlograms.pair_counts import Lags, Units
from ..correlograms.parts import in_parts
from ..correlograms.survey import Survey
from ..correlograms.tiles import Correlograms
from ..model.connectivity import checked_connectivity, require_single
from ..model.errors import listing
from ..model.metadata import PAIR, Meaning, carried, describe, require
from ..quality.fingerprint import checked
from ..quality.recording import Placement
from ..quality.screening import between
from ..runtime.blas import single_threaded_blas
from ..runtime.tasks import computed, is_lazy, task
from .counting import Shown
from .groups import trial_conditions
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
    """The correlograms of some pairs, with and without the connection that the test found.

    It takes one pass over the spikes, however many pairs there are.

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
        connection, so also one in the other direction. For the lagged test, `fit` less
        `background` sums to the pair's `efficacy` times the source's spikes.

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
    return explained(activity, result, pairs, 1)[list(_VARIABLES)]


def explained(
    activity: xr.Dataset | xr.DataArray, result: xr.Dataset, pairs: Any, n_parts: int
) -> xr.Dataset:
    """`explain`, with the rest of what its pass counts.

    That is each unit's `autocorrelogram`, and the counts and `source_spikes` `by_part` of the time.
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
    chosen = _calls(result) if pairs is None else _listed(pairs)
    target, source = _positions(pd.Index(activity["unit"].values), chosen)
    if (by := result.attrs.get("by")) in activity.coords:
        groups = activity[by].values
        if (groups[target] != groups[source]).any():
            raise ValueError(f"Pairs across the groups of {by!r} were not tested. Leave them out.")
    request = _request(activity, result, method)
    counting = method.folder.counting(activity, request)
    known = counting.lags, counting.chance, counting.survey, Placement.of(activity), request.delays
    units = np.union1d(target, source)
    ends = np.r_[target, units], np.r_[source, units]
    counted = in_parts(counting.stream, *ends, counting.lags, n_parts)
    found = task(_curves, counted[0], method, target, source, _Tested.of(result, chosen), *known)
    (lags, *curves), (parts, spikes) = computed(
        is_lazy(activity), checked(found, activity, result), counted
    )

    variables = {
        name: (("connection", "lag"), x) for name, x in zip(_VARIABLES, curves, strict=True)
    }
    others = {
        "by_part": (("part", "connection", "lag"), parts[:, : len(target)]),
        "source_spikes": (("part", "connection"), spikes[:, source]),
        "autocorrelogram": (("unit", "lag"), parts[:, len(target) :].sum(axis=0)),
    }
    coords = {dim: ("connection", np.array(chosen[dim].tolist())) for dim in PAIR}
    axes = {"lag": lags.centres, "unit": activity["unit"].values[units]}
    whole = xr.Dataset({**variables, **others}, {**coords, **axes})
    return describe(whole, _VARIABLES, method=method.name, step=lags.step, **carried(activity))


class _Tested(NamedTuple):
    """What a result says of some pairs; NaN where it lacks one."""

    efficacy: Floats
    #: The lags (pair, 2) of each pair's window, and of the other direction's if that is called.
    windows: Floats
    reverse_windows: Floats

    @classmethod
    def of(cls, result: xr.Dataset, pairs: pd.DataFrame) -> "_Tested":
        if "window_start" not in result:  # The first release kept the delay alone.
            result = result.assign(
                window_start=result["delay"] / 2, window_stop=result["delay"] + 0.003
            )
        sign = "sign_of_test" if "sign_of_test" in result else "sign"
        values = result[["efficacy", "window_start", "window_stop", sign]].to_dataarray().values

        def at(target: pd.Series, source: pd.Series) -> Floats:
            k, l = (
                result.get_index("target").get_indexer(target),
                result.get_index("source").get_indexer(source),
            )
            return np.where((k >= 0) & (l >= 0), values[:, k, l], np.nan).T

        own, reverse = at(pairs["target"], pairs["source"]), at(pairs["source"], pairs["target"])
        return cls(own[:, 0], own[:, 1:3], np.where(reverse[:, 3:] != 0, reverse[:, 1:3], np.nan))


def _curves(
    parts: NDArray[np.uint32],
    method: Method,
    target: Units,
    source: Units,
    tested: _Tested,
    lags: Lags,
    chance: Chance,
    found: Survey,
    placement: Placement,
    delays: tuple[float, float],
) -> tuple[Lags, NDArray[np.int64], Floats, Floats]:
    """The bins, and the counts, background and fit (pair, lag)."""
    n, units = len(found.spikes), np.union1d(target, source)
    counts = parts.sum(axis=0, dtype=np.uint32)
    pairs = Correlograms.of(target, source, counts[: len(target)], lags)
    echoes = np.zeros((n, lags.size), np.float32)
    echoes[units] = echoes_of(counts[len(target) :], found.spikes[units])

    def bins(window: Floats) -> list[slice]:
        return [] if np.isnan(window).any() else [between(lags, *np.sort(window))]

    both = zip(np.nan_to_num(tested.windows), tested.reverse_windows, strict=True)
    windows = [bins(own) + bins(-reverse) for own, reverse in both]
    excess = np.nan_to_num(tested.efficacy) * found.spikes[source] * (1 - chance.own_share)
    with single_threaded_blas():
        shown = Shown(pairs, lags, chance, echoes, windows, excess, delays, placement)
        background, fit = method.folder.curves(shown)
    return lags, pairs.counts.astype(np.int64), background, fit


def _calls(result: xr.Dataset) -> pd.DataFrame:
    sign, score = result["sign"].values, result["score"].values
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
