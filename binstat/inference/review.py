"""What a person needs in order to judge a connection, besides its score."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..correlograms.pair_counts import Lags
from ..correlograms.parts import in_parts
from ..correlograms.stream import SpikeStream
from ..model.connectivity import checked_connectivity
from ..model.metadata import PAIR
from ..runtime.tasks import computed, is_lazy
from .convolution.statistic import of_counts
from .explanation import explained
from .methods import METHODS

#: The parts of the recording in each of which a pair is counted.
PARTS = 6
#: A target that fires so many times above chance before its source shares an input with it, if
#: that is also more than so many coincidences.
TOGETHER, _HANDFUL = 3, 5
#: A unit has drifted if its rate changes by this factor, over at least so many events.
DRIFT, DRIFT_EVENTS = 3, 100
#: The delays at which the second opinion looks for a peak.
_PEAK_DELAYS = METHODS["convolution"].delays


def has_delays(result: xr.Dataset) -> bool:
    """Whether the result comes from a test of correlograms, which `explain` can show."""
    method = METHODS.get(result.attrs.get("method", ""))
    return method is not None and method.has_delays


def unselected(connectivity: xr.Dataset, activity: Any) -> xr.Dataset:
    """The result with the pairs that a selection along `unit` hides, if the activity has them.

    The signs are those of the test, before any decision of the user.
    """
    result = checked_connectivity(connectivity.drop_dims("unit", errors="ignore"), "explain")
    if "sign_of_test" in result:
        result = result.assign(sign=result["sign_of_test"])
    return result.isel({dim: np.isin(result[dim].values, activity["unit"].values) for dim in PAIR})


def autocorrelograms(activity: Any, units: Any, centres: np.ndarray) -> np.ndarray:
    """The counts (unit, lag) of these labels, in bins with these centres."""
    lags = _lags(centres)
    stream = SpikeStream(activity, (lags.reach + 1) * lags.step, "An autocorrelogram")
    positions = pd.Index(stream.labels).get_indexer(units)
    # With a little slack, no tick of the clock lies on the edge of a bin.
    lags = lags._replace(slack=stream.rounding + 1e-3 * lags.step)
    counted = in_parts(stream, positions, positions, lags, 1)
    return computed(is_lazy(activity), counted)[0][0][0]


def convolution_p_values(curves: xr.Dataset) -> np.ndarray:
    """The convolution test of each correlogram from `explain`; NaN if its bins are too wide."""
    try:
        return of_counts(curves["counts"].values, _lags(curves["lag"].values))
    except ValueError:
        return np.full(curves.sizes["connection"], np.nan)


def _lags(centres: np.ndarray) -> Lags:
    reach = len(centres) // 2
    return Lags(float(centres[reach + 1]), reach)


def evidence(activity: Any, result: xr.Dataset, pairs: pd.DataFrame) -> xr.Dataset:
    """For a method with delays: `explained`, with `convolution_p` and `excess`.

    The excess in a part of the recording is (n - s b) / N for N source spikes and n counts between
    the pair's `window_start` and `window_stop`. Of the whole background b in that window the part
    has the share s, which is its share of the counts outside. `excess_se` is Poisson's error.
    """
    curves = explained(activity, result, pairs, PARTS)
    lag, counts, spikes = (curves[name].values for name in ("lag", "by_part", "source_spikes"))

    start, stop = pairs[["window_start", "window_stop"]].to_numpy(float).T[..., None]
    window = (lag >= start) & (lag < stop)
    inside, outside = (counts * window).sum(axis=2), (counts * ~window).sum(axis=2)
    share = outside / np.maximum(outside.sum(axis=0), 1)
    expected = share * (curves["background"].values * window).sum(axis=1)
    causes = np.where((spikes > 0) & window.any(axis=1), spikes, np.nan)
    noise = np.sqrt(np.maximum(np.maximum(inside, expected), 1))
    return curves.assign(
        convolution_p=("connection", convolution_p_values(curves), {"delays": _PEAK_DELAYS}),
        excess=(("connection", "part"), ((inside - expected) / causes).T),
        excess_se=(("connection", "part"), (noise / causes).T),
    )


def signs_of_shared_input(result: xr.Dataset, pairs: pd.DataFrame, spikes: bool) -> pd.DataFrame:
    """For each pair, two signs that its units go together where the connection is no cause.

    `mutual`: the other direction is called with the same sign. `early`: the target fires far above
    chance already in the bin before the source, which is judged for `spikes` only. Both need
    the other direction to be `known`.
    """
    rows, columns = result.get_index("target"), result.get_index("source")
    back = rows.get_indexer(pairs["source"]), columns.get_indexer(pairs["target"])
    known = (np.minimum(*back) >= 0) & np.isfinite(result["score"].values[back])
    sign = pairs["sign"].to_numpy()
    mutual = known & (result["sign"].values[back] * sign > 0)
    early = np.zeros(len(pairs), bool)
    if spikes and (dt := result.attrs.get("dt")):
        m, bins = result["m"].to_series(), float(result["duration"]) / dt
        chance = bins * m[pairs["source"]].to_numpy() * m[pairs["target"]].to_numpy()
        found = chance + bins * (result["C"].values[back] + dt * result["slope"].values[back])
        early = known & (sign != 0) & (found > TOGETHER * chance + _HANDFUL)
    return pd.DataFrame({"known": known, "mutual": mutual, "early": early}, pairs.index)


def drifting(means: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which units have enough `events` to be judged, and which of those changed their rate.

    `means` is the activity (half, unit) in each half of the recording.
    """
    low, high = np.sort(means, axis=0)
    judged = events >= DRIFT_EVENTS
    return judged, judged & (high > DRIFT * low)
