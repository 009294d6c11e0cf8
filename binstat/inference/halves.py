"""The same inference on each half of a recording, to see whether its calls come back."""

import inspect
import warnings
from typing import Any

import numpy as np
import xarray as xr

from ..activity.restriction import restrict
from ..model.connectivity import VARIABLES as RESULT_VARIABLES
from ..model.connectivity import checked_connectivity, require_single
from ..model.epochs import epochs_of
from ..model.errors import DataWarning, listing
from ..model.labels import with_unit_dim
from ..model.metadata import PAIR, Meaning, describe, require
from ..model.selection import selected
from ..quality.fingerprint import checked
from ..runtime.tasks import arrays, is_lazy, task
from .pipeline import infer

#: A half supports a call if it has the same sign and a two-sided p-value below this.
LEVEL = 0.05
VARIABLES = {
    **RESULT_VARIABLES,
    "half": Meaning("half of the recording"),
    "seen": Meaning("number of halves that support the sign of the pair's score"),
    "n_calls": Meaning("number of connections that the half gives by itself"),
    "n_confirmed": Meaning("number of the half's connections that the other half supports"),
}


def split_half(activity: xr.Dataset | xr.DataArray, connectivity: xr.Dataset) -> xr.Dataset:
    """Infer again from each half of a recording, to see whether the connections come back.

    The halves are the earlier and the later half of the trials, or else of the time observed. A
    half supports a connection if it gives the same sign with p < 0.05, which chance does for 2.5%
    of the pairs. This takes about as long as `infer` took.

    Parameters
    ----------
    activity : spikes, transitions or raster
        What `infer` was given, or a part of it; another recording gives a warning. If it is backed
        by Dask, so is the result.
    connectivity : Dataset
        What `infer` returned. Its settings are used again.

    Returns
    -------
    Dataset
        `score`, `p_value` and `sign` (half, target, source), and the mean activity `m` (half,
        unit). `n_calls` (half) counts each half's own connections, and `n_confirmed` those that
        the other half supports: their ratio is a fair measure, since the other half had no part
        in the call. `seen` (target, source) counts the halves that support the sign of the whole
        recording's score, which is more lenient.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    >>> activity = bs.simulate(net, 50.0, seed=1)
    >>> halves = bs.split_half(activity, bs.infer(activity, fdr=0.001))
    >>> halves.n_calls.values, halves.n_confirmed.values
    (array([1, 1]), array([1, 1]))
    """
    require(activity, "split_half", "spikes", "transitions", "raster")
    result = checked_connectivity(connectivity, "split_half", tested=True)
    require_single(result, "split_half")
    activity = with_unit_dim(activity)
    result = among_units_of(activity, result)
    settings = _settings(result)
    # With chosen sources or targets, the other units had a part in the test too.
    if "sources" not in settings or activity.sizes["unit"] != result.attrs.get("n_units"):
        if not np.array_equal(activity["unit"], result["unit"]):
            activity = activity.sel(unit=result["unit"].values)
        if (by := settings.get("by")) in result.coords:
            activity = activity.assign_coords({by: result[by].variable})

    with warnings.catch_warnings():
        # They would repeat the warnings about the whole recording.
        warnings.simplefilter("ignore", DataWarning)
        parts = [infer(half, **settings) for half in _split(activity)]
    pairs = {dim: result[dim].values for dim in PAIR}
    parts = [part[["score", "p_value", "sign", "m"]].sel(pairs) for part in parts]
    halves = xr.concat(parts, "half", data_vars="all", coords="minimal", compat="override")
    halves = halves.assign_coords(half=["first", "second"]).reindex(unit=result["unit"].values)
    # Through this 0 a lazy result warns of another recording, once it is computed.
    zero = checked(task(dict, [("zero", 0)]), activity, result)
    halves = halves + arrays(zero, {"zero": ((), np.int8)}, is_lazy(activity))["zero"]

    leaning = xr.where(halves["p_value"] < LEVEL, np.sign(halves["score"]), 0)
    called = (halves["sign"] != 0) & (halves["target"] != halves["source"])
    by_other = halves["sign"] == leaning.roll(half=1)
    halves["seen"] = ((leaning != 0) & (leaning == np.sign(result["score"].variable))).sum("half")
    halves["n_calls"] = called.sum(PAIR)
    halves["n_confirmed"] = (called & by_other).sum(PAIR)
    halves.attrs = {}
    return describe(halves, VARIABLES, level=LEVEL)


def among_units_of(activity: xr.Dataset | xr.DataArray, result: xr.Dataset) -> xr.Dataset:
    """The result for those of its units that the activity has, which may be a part."""
    labels = result["unit"].values
    present = np.isin(labels, activity["unit"].values)
    if present.sum() < min(len(labels), 2):
        raise ValueError(
            f"The activity lacks the units {listing(labels[~present])} of the connectivity. "
            "Pass the recording that infer was given."
        )
    return selected(result.isel(unit=present))


def _settings(result: xr.Dataset) -> dict[str, Any]:
    """The arguments of infer that the result records."""
    arguments = inspect.signature(infer).parameters
    settings = {name: value for name, value in result.attrs.items() if name in arguments}
    # A step of 0 stands for none. tau and sampling leave the test alone, but can fail on a half.
    settings["dt"] = settings.get("dt") or None
    settings["tau"] = float(np.nan_to_num(result["tau"])) or None
    settings.pop("sampling", None)
    if "condition" in result.attrs:
        settings["remove_trial_mean"] = result.attrs["condition"]
    if {"chosen_pairs", "n_sources", "n_targets"} & set(result.attrs):
        settings |= {f"{dim}s": result[dim].values for dim in PAIR}
    return settings


def _split(activity: Any) -> list[Any]:
    if isinstance(activity, xr.DataArray):
        dim = "trial" if activity.sizes.get("trial", 1) > 1 else "time"
        middle = activity.sizes[dim] // 2
        return [activity.isel({dim: part}) for part in (slice(middle), slice(middle, None))]
    epochs = epochs_of(activity[["start", "stop"]].compute())
    elapsed = np.cumsum(np.diff(epochs))
    epoch = np.searchsorted(elapsed, elapsed[-1] / 2)
    cut = epochs[epoch, 1] - (elapsed[epoch] - elapsed[-1] / 2)
    return [restrict(activity, [part]) for part in ((epochs[0, 0], cut), (cut, epochs[-1, 1]))]
