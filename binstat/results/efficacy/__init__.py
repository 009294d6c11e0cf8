"""The strength of connections in each condition, and whether it differs.

- conditions: dividing the activity; weights: the estimator;
- measuring: the passes over the spikes; comparison: the test.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...correlograms.clock import COARSEST
from ...correlograms.counting import Counting
from ...correlograms.stream import SpikeStream
from ...model.errors import counted, warn
from ...model.labels import unit_positions, with_unit_dim
from ...model.metadata import PAIR, Meaning, carried, describe, require
from ...model.selection import metadata_of_ends
from ...runtime.limits import require_memory
from ...runtime.tasks import arrays, task
from ..edges import Pairs
from . import measuring, weights
from .conditions import divide

VARIABLES = {
    "efficacy": Meaning("extra spikes of the target for each spike of the source"),
    "efficacy_se": Meaning("standard error of the efficacy"),
    "baseline": Meaning("spikes of the target expected in the window for each spike of the source"),
    "source_spikes": Meaning("number of spikes of the source"),
    "p_value": Meaning("p-value of any difference between the conditions"),
    "q_value": Meaning("lowest false discovery rate at which the difference is significant"),
    "window_start": Meaning("start of the lags over which the efficacy is summed", "s"),
    "window_stop": Meaning("end of the lags over which the efficacy is summed", "s"),
    "duration": Meaning("time observed", "s"),
    "condition": Meaning("condition"),
}
_BY_CONDITION = ("efficacy", "efficacy_se", "baseline", "source_spikes")
_BY_CONNECTION = ("p_value", "q_value", "window_start", "window_stop")
#: For a result that does not record them, in seconds: the bins, and a window around the delay.
_STEP, _AROUND_DELAY = 0.0005, (-0.0015, 0.003)
#: From this score on, the connection in the other direction is kept out of the background.
_REVERSE_SCORE = 3.0


def efficacy(
    activity: xr.Dataset | xr.DataArray,
    connectivity: xr.Dataset,
    conditions: Any,
    *,
    pairs: Any = None,
) -> xr.Dataset:
    """Measure each connection in each condition or window of time, and test for a difference.

    A connection is measured over the same lags in every condition: those that `infer` found,
    widened a little. The background and the echoes of the source's bursts are estimated in each
    condition by itself (Spivak et al. 2022, Commun Biol 5:520), so that a change of rates, bursts
    or shared drive does not pass for a change of the connection.

    Parameters
    ----------
    activity : spikes, or a raster of spikes
        If it is backed by Dask, so is the result.
    connectivity : Dataset
        From `infer` with a method that has delays, best on all conditions together.
    conditions : dict, time or str
        ``{name: intervals}``, with intervals as `restrict` takes them; or the length of
        successive windows of time; or, for trials, the name of a coordinate along `trial`.
    pairs : list of (source, target), or a table with those columns, optional
        By default the connections that `edges` lists, in its order.

    Returns
    -------
    Dataset
        Along (connection, condition): `efficacy`, the extra target spikes for each source spike;
        `efficacy_se`; `baseline`, the target spikes that the same lags would hold anyway; and
        `source_spikes`. The efficacy is NaN where either unit is silent. Along `connection`:
        `p_value` of any difference, `q_value` (Benjamini-Hochberg), `window_start`, `window_stop`,
        and the coordinates `source`, `target` and their metadata.

    Examples
    --------
    >>> import numpy as np, binstat as bs
    >>> a, b = np.random.default_rng(1).uniform(0, 600, (2, 6000))
    >>> b = np.r_[b, a[a < 300][::4] + 0.003]  # b follows a, but only in the first half
    >>> spikes = bs.from_spike_times({"a": a, "b": b}, stop=600)
    >>> halves = {"before": (0, 300), "after": (300, 600)}
    >>> found = bs.efficacy(spikes, bs.infer(spikes), halves, pairs=[("a", "b")])
    >>> (found.efficacy > 0.2).values, (found.p_value < 1e-6).values
    (array([[ True, False]]), array([ True]))
    """
    require(activity, "efficacy", "spikes", "raster")
    activity, known = with_unit_dim(activity), Pairs(connectivity, "efficacy")
    result = known.result
    if "delay" not in result:
        raise ValueError(
            "efficacy needs the delays of the connections, which this result's method does not "
            "give. Use infer with method='lagged', or compare W from moments of each condition."
        )
    if result.attrs.get("remove_trial_mean"):
        warn(
            "efficacy does not subtract the mean over trials, as infer did. Responses that are "
            "locked to the stimulus within milliseconds count towards the efficacy."
        )
    sources, targets = known.listed(pairs)
    tick = SpikeStream.tick_of(activity)
    step = result.attrs.get("lag_step", max(_STEP, tick))
    connections = _connections(activity, result, sources, targets, step)
    divided = divide(activity, conditions)

    longest = np.nanmax(np.r_[connections.windows[:, 1], connections.reverse_windows[:, 1], step])
    require_memory(
        24 * len(divided.parts) * (len(sources) + connections.n_units) * _reach(longest, step),
        f"{counted(len(sources), 'connection')} in {len(divided.parts):,} conditions",
        "Choose fewer pairs, or longer windows.",
    )
    # The bins suit the clock of the spike times, which takes a pass over all of them.
    whole = Counting(activity, step, np.inf, partial(_reach, longest))
    lags, widest = whole.lags, max(step, tick or COARSEST)
    reach = 2 * (_reach(longest, widest) + 1) * widest

    streams = [SpikeStream(part, reach, "efficacy") for part in divided.parts]
    counts = [stream.fold(measuring.count, connections, lags) for stream in streams]
    fitted = task(measuring.fit, counts, connections, lags)
    scatters = [
        stream.fold(measuring.scatter, connections, lags, fitted, which)
        for which, stream in enumerate(streams)
    ]
    layout: dict[str, Any] = dict.fromkeys(_BY_CONDITION, ((len(sources), len(streams)), float))
    layout["source_spikes"] = (layout["efficacy"][0], np.int64)
    layout |= dict.fromkeys(_BY_CONNECTION, ((len(sources),), float))
    finished = task(measuring.finish, fitted, scatters, divided.independent)
    values = arrays(finished, layout, whole.stream.lazy)

    dims = ("connection", "condition")
    ends = {"source": sources, "target": targets, **metadata_of_ends(result, sources, targets)}
    found = xr.Dataset(
        {name: (dims[: array.ndim], array) for name, array in values.items()},
        {name: ("connection", array) for name, array in ends.items()} | divided.coords,
    )
    found.coords["duration"] = ("condition", [stream.lengths.sum() for stream in streams])
    meanings = {k: v for k, v in VARIABLES.items() if not found[k].attrs}
    return describe(found, meanings, **carried(activity))


def _reach(longest: float, step: float) -> int:
    """The bins on each side of lag 0 that the longest window and its flank need."""
    return int((longest + weights.FLANK * weights.time_unit(step)) / step) + 1


def _connections(
    activity: Any, result: xr.Dataset, sources: np.ndarray, targets: np.ndarray, step: float
) -> measuring.Connections:
    names = [name for name in ("score", "delay", "window_start", "window_stop") if name in result]
    result = result[names].compute()
    if "window_start" in result:
        ends = np.stack([result["window_start"].values, result["window_stop"].values], axis=-1)
    else:
        ends = result["delay"].values[..., None] + np.array(_AROUND_DELAY) * step / _STEP
    ends = np.maximum(ends, step / 2)

    rows, columns = (result.get_index(dim) for dim in PAIR)
    windows = ends[rows.get_indexer(targets), columns.get_indexer(sources)]
    if missing := int(np.isnan(windows).any(axis=1).sum()):
        warn(f"The efficacy is NaN for {counted(missing, 'pair')} that infer did not test.")
    back = rows.get_indexer(sources), columns.get_indexer(targets)
    mutual = (np.minimum(*back) >= 0) & (np.abs(result["score"].values[back]) > _REVERSE_SCORE)
    reverse = np.where(mutual[:, None], ends[back], np.nan)

    labels = activity["unit"].values
    if len(sources):
        unit_positions(labels, np.r_[sources, targets], "The connectivity")
    positions = (pd.Index(labels).get_indexer(units) for units in (targets, sources))
    widened = (weights.widened(both, step) for both in (windows, reverse))
    return measuring.Connections(*positions, len(labels), *widened)  # type: ignore[call-arg]
