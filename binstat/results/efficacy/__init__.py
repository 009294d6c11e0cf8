"""The strength of connections: in each condition, and by the time since the source's last spike.

regression is the estimator, measuring the passes over the spikes, and comparison the test.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...activity.division import Division, Per, divide, overlap
from ...correlograms.clock import COARSEST
from ...correlograms.counting import Counting
from ...correlograms.stream import SpikeStream
from ...model.dims import extra_dims, over_sessions
from ...model.errors import counted, warn
from ...model.labels import unit_positions, with_unit_dim
from ...model.metadata import PAIR, Meaning, carried, describe, require
from ...model.selection import metadata_of_ends
from ...model.time_units import Times, seconds_array
from ...quality.fingerprint import checked
from ...runtime.limits import require_memory
from ...runtime.tasks import arrays, task
from ..edges import Pairs
from ..fdr import adjusted_p_values
from . import measuring, regression
from .comparison import Estimates, p_of_difference

VARIABLES = {
    "efficacy": Meaning("extra spikes of the target for each spike of the source"),
    "efficacy_se": Meaning("standard error of the efficacy"),
    "baseline": Meaning("spikes of the target expected in the window for each spike of the source"),
    "source_spikes": Meaning("number of spikes of the source"),
    "p_value": Meaning("p-value of any difference in efficacy"),
    "q_value": Meaning("lowest false discovery rate at which the difference is significant"),
    "window_start": Meaning("start of the lags over which the efficacy is summed", "s"),
    "window_stop": Meaning("end of the lags over which the efficacy is summed", "s"),
    "connection": Meaning("number of the connection"),
    "duration": Meaning("time observed", "s"),
    "preceding": Meaning("shortest time since the source's previous spike", "s"),
    "preceding_stop": Meaning("end of the range of times since the source's previous spike", "s"),
}
#: For a result that does not record them, in seconds: the bins, and a window around the delay.
_STEP, _AROUND_DELAY = 0.0005, (-0.0015, 0.003)
_MOST_WINDOWS = 10_000
#: A last window of less than this share of the length joins the one before.
_SLIVER = 0.01


@over_sessions
def efficacy(
    activity: xr.Dataset | xr.DataArray,
    connectivity: xr.Dataset,
    conditions: Per | None = None,
    *,
    pairs: Any = None,
    preceding: Times | None = None,
) -> xr.Dataset:
    """Measure each connection in each condition or window of time, and test for a difference.

    A connection is measured over the same lags in every condition: those that `infer` found,
    widened a little. The background, synchrony and the echoes of the source's bursts (Spivak et
    al. 2022, Commun Biol 5:520) are estimated in each condition by itself, so that a change in
    these does not pass for a change of the connection.

    Parameters
    ----------
    activity : spikes, or a raster of spikes
        If it is backed by Dask, so is the result.
    connectivity : Dataset
        From `infer` with a method that has delays, best on all conditions together.
    conditions : dict, time or str, optional
        As `per` of `moments`: ``{name: intervals}``, the length of successive windows, or the name
        of a coordinate along `trial`. The dim is always `condition`; windows are labelled by their
        start.
    pairs : list of (source, target), or a table with those columns, optional
        By default the connections that `edges` lists, in its order.
    preceding : rising times, optional
        Edges such as ``[0, 0.01, 0.1, inf]`` that sort the source's spikes by the time since its
        previous one. This shows short-term depression and facilitation.

    Returns
    -------
    Dataset
        Along `connection`, and `condition` and `preceding` if they were asked for: `efficacy`, the
        extra target spikes for each source spike; `efficacy_se`; `baseline`, the target spikes
        that the same lags would hold anyway; and `source_spikes`. The efficacy is NaN where either
        unit is silent. `p_value` tests for any difference between the conditions, or without
        those along `preceding`, and `q_value` is its Benjamini-Hochberg adjustment. Along
        `connection` alone: `window_start`, `window_stop`, `source`, `target` and their metadata.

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
    if extra := extra_dims(connectivity):
        raise ValueError(
            f"efficacy measures each connection over the same lags throughout, but this result has "
            f"lags for each {extra[0]!r}. Pass that of infer without per=, or choose with "
            f".isel({extra[0]}=0)."
        )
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
    windows = _windows(result, sources, targets, step)
    connections = _connections(activity["unit"].values, sources, targets)
    edges = None if preceding is None else _edges(preceding)
    division = None if conditions is None else _conditions(activity, conditions, tick)
    sizes = {
        "connection": len(sources),
        "condition": 1 if division is None else len(division.members),
        "preceding": 1 if edges is None else len(edges) - 1,
    }
    longest = np.nanmax(np.r_[windows[:, 1], step])
    require_memory(
        len(sources)
        * 64
        * (
            _reach(longest, step) * (sizes["preceding"] + 1) ** 2
            + 2 * sizes["condition"] * sizes["preceding"]
        ),
        f"{counted(len(sources), 'connection')} in {sizes['condition']:,} conditions",
        "Choose fewer pairs, longer windows, or fewer edges in preceding.",
    )

    # The bins suit the clock of the spike times, which takes a pass over all of them.
    whole = Counting(activity, step, np.inf, partial(_reach, longest))
    widest = max(step, tick or COARSEST)
    opened = partial(
        SpikeStream, reach=2 * (_reach(longest, widest) + 1) * widest, action="efficacy"
    )
    everything = opened(activity)
    streams = [everything] if division is None else division.each(opened)
    plan = everything.fold(measuring.plan, connections, whole.lags, windows)
    measured = [stream.fold(measuring.measure, plan, edges, stream.starts) for stream in streams]

    asked = {"connection": True, "condition": division is not None, "preceding": edges is not None}
    dims = tuple(dim for dim in sizes if asked[dim])
    layout = dict.fromkeys(("efficacy", "efficacy_se", "baseline", "source_spikes"), dims)
    if len(dims) > 1:
        layout |= dict.fromkeys(("p_value", "q_value"), (dims[0], *dims[2:]))
    layout |= dict.fromkeys(("window_start", "window_stop"), dims[:1])
    shapes = {name: tuple(sizes[dim] for dim in own) for name, own in layout.items()}
    finished = task(_finish, plan, measured, dims, shapes, _are_independent(division))
    types = {name: (shapes[name], int if name == "source_spikes" else float) for name in layout}
    values = arrays(checked(finished, activity, result), types, everything.lazy)

    ends = {"source": sources, "target": targets, **metadata_of_ends(result, sources, targets)}
    coords: dict[str, Any] = {name: ("connection", array) for name, array in ends.items()}
    durations = [stream.lengths.sum() for stream in streams]
    if division is None:
        coords["duration"] = durations[0]
    else:
        coords |= {**division.coords, "duration": ("condition", durations)}
    if edges is not None:
        coords |= {"preceding": edges[:-1], "preceding_stop": ("preceding", edges[1:])}
    found = xr.Dataset({name: (layout[name], array) for name, array in values.items()}, coords)
    # With an index, groupby and sel work on the connections.
    found.coords["connection"] = np.arange(len(sources))
    meanings = {k: v for k, v in VARIABLES.items() if k in found.variables and not found[k].attrs}
    return describe(found, meanings, **carried(activity))


def _reach(longest: float, step: float) -> int:
    """The bins on each side of lag 0 that the longest window and its flank need."""
    return int((longest + regression.FLANK * regression.time_unit(step)) / step) + 1


def _windows(
    result: xr.Dataset, sources: np.ndarray, targets: np.ndarray, step: float
) -> np.ndarray:
    """The lags (start, stop) over which each connection is measured, in seconds."""
    names = ["window_start", "window_stop"] if "window_start" in result else ["delay"]
    at = tuple(
        result.get_index(dim).get_indexer(units)
        for dim, units in zip(PAIR, (targets, sources), strict=True)
    )
    windows = np.column_stack([values.values[at] for values in result[names].compute().values()])
    if names == ["delay"]:
        windows = windows + np.array(_AROUND_DELAY) * step / _STEP
    if missing := int(np.isnan(windows).any(axis=1).sum()):
        warn(f"The efficacy is NaN for {counted(missing, 'pair')} that infer did not test.")
    return regression.widened(np.maximum(windows, step / 2), step)


def _connections(
    labels: np.ndarray, sources: np.ndarray, targets: np.ndarray
) -> measuring.Connections:
    ends = np.r_[targets, sources]
    units = unit_positions(labels, ends, "The connectivity") if len(ends) else np.arange(1)
    positions = pd.Index(labels[units]).get_indexer(ends)
    return measuring.Connections(
        len(labels), units, positions[: len(targets)], positions[len(targets) :]
    )


def _edges(preceding: Times) -> np.ndarray:
    edges = seconds_array(preceding, "preceding")
    if edges.ndim != 1 or len(edges) < 2 or not (edges[0] >= 0 and (edges[1:] > edges[:-1]).all()):
        raise ValueError(
            "preceding must be two or more rising times from 0 on, in seconds, such as "
            f"[0, 0.01, 0.1, np.inf], not {preceding!r}."
        )
    return edges


def _conditions(activity: xr.Dataset | xr.DataArray, conditions: Per, tick: float) -> Division:
    """The Division, along the dim `condition` whatever its kind."""
    division = divide(activity, conditions, "conditions", shortest=2 * tick, sliver=_SLIVER)
    if len(division.members) > _MOST_WINDOWS:
        raise ValueError(
            f"This would divide the recording into {len(division.members):,} conditions. An "
            "efficacy takes hundreds of spikes: give a longer window, in seconds."
        )
    coords = {
        name: xr.Variable("condition", c.data, c.attrs) for name, c in division.coords.items()
    }
    labels = coords.pop(division.dim)
    if division.dim == "window":
        labels = xr.Variable(
            "condition", coords["start"].data, {"long_name": "start of the window", "units": "s"}
        )
    return division._replace(dim="condition", coords={"condition": labels, **coords})


def _are_independent(division: Division | None) -> bool:
    if division is None or division.by_trial or not (twice := overlap(division.members)):
        return True
    warn(
        f"The conditions overlap by {twice:g} s, so they cannot be compared: p_value is NaN. "
        "For the test, give conditions that share no time."
    )
    return False


def _finish(
    plan: measuring.Plan,
    conditions: list[Estimates],
    dims: tuple[str, ...],
    shapes: dict[str, tuple[int, ...]],
    independent: bool,
) -> dict[str, np.ndarray]:
    """The variables of the result, from arrays (connection, condition, class)."""
    classes = slice(-1) if "preceding" in dims else slice(1)
    found = Estimates(*np.stack(conditions, axis=2)[..., classes])
    p_value = p_of_difference(found, axis=1 if "condition" in dims else 2)
    if not independent:
        p_value[:] = np.nan
    lags = plan.regression.lags
    ends = [
        np.full(2, np.nan) if r is None else lags.centres[r.forward[[0, -1]]] for r in plan.roles
    ]
    first, last = np.reshape(ends, (-1, 2)).T
    values = {
        "efficacy": found.efficacy,
        "efficacy_se": found.standard_error(),
        "baseline": found.baseline,
        "source_spikes": found.spikes,
        "p_value": p_value,
        "q_value": adjusted_p_values(p_value),
        "window_start": first - lags.step / 2,
        "window_stop": last + lags.step / 2,
    }
    return {name: values[name].reshape(shape) for name, shape in shapes.items()}
