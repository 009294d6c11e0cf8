"""What a person needs in order to judge a connection, besides its score."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..correlograms.pair_counts import Lags, count_listed
from ..correlograms.stream import SpikeStream
from ..model.connectivity import checked_connectivity
from ..model.errors import DataWarning
from ..model.metadata import PAIR
from ..results.efficacy import efficacy
from ..results.efficacy.conditions import observed_time
from ..runtime.tasks import computed, is_lazy
from .convolution.statistic import of_counts
from .explanation import explain
from .methods import METHODS

#: The parts of the recording in each of which the efficacy is measured.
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

    `explain` needs them, since paths through those units are part of a pair's background. For the
    same reason the signs are those of the test, before any decision of the user.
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
    counted = stream.fold(count_listed, positions, positions, len(stream.labels), lags)
    return computed(is_lazy(activity), counted)[0]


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
    """For a method with delays: `explain`, with `autocorrelogram`, `convolution_p` and the
    efficacy in each part of the recording."""
    curves = explain(activity, result, pairs)
    units = pd.unique(np.r_[pairs["source"].to_numpy(), pairs["target"].to_numpy()])
    own = autocorrelograms(activity, units, curves["lag"].values)
    course = through_time(activity, result, pairs)
    return curves.assign(
        autocorrelogram=(("unit", "lag"), own),
        convolution_p=("connection", convolution_p_values(curves), {"delays": _PEAK_DELAYS}),
        efficacy=course["efficacy"].variable,
        efficacy_se=course["efficacy_se"].variable,
        change_p=course["p_value"].variable,
    ).assign_coords(unit=units, condition=course["condition"].variable)


def through_time(activity: Any, result: xr.Dataset, pairs: pd.DataFrame) -> xr.Dataset:
    """`efficacy` in parts of equal observed time, or of equally many trials.

    `condition` holds the middle of each part: a time, or the number of a trial.
    """
    conditions: Any
    if (n_trials := activity.sizes.get("trial", 1)) > 1:
        part = pd.Series(np.arange(n_trials) * PARTS // n_trials)
        middle = part.index.to_series().groupby(part).transform("mean").to_numpy()
        activity, conditions = activity.assign_coords(part=("trial", middle)), "part"
    else:
        epochs = observed_time(activity)
        elapsed = np.repeat(np.r_[0, np.cumsum(np.diff(epochs))], 2)[1:-1]
        marks = np.interp(np.linspace(0, elapsed[-1], 2 * PARTS + 1), elapsed, epochs.ravel())
        conditions = {marks[i]: (marks[i - 1], marks[i + 1]) for i in range(1, len(marks), 2)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return efficacy(activity, result, conditions, pairs=pairs).compute()


def signs_of_shared_input(result: xr.Dataset, pairs: pd.DataFrame, spikes: bool) -> pd.DataFrame:
    """For each pair, two signs that its units go together where the connection is no cause.

    `mutual`: the other direction is called with the same sign. `early`: the target fires far above
    chance already in the bin before the source, which is judged for `spikes` only.
    """
    rows, columns = result.get_index("target"), result.get_index("source")
    back = rows.get_indexer(pairs["source"]), columns.get_indexer(pairs["target"])
    known, sign = np.minimum(*back) >= 0, pairs["sign"].to_numpy()
    mutual = known & (result["sign"].values[back] * sign > 0)
    early = np.zeros(len(pairs), bool)
    if spikes and (dt := result.attrs.get("dt")):
        m, bins = result["m"].to_series(), float(result["duration"]) / dt
        chance = bins * m[pairs["source"]].to_numpy() * m[pairs["target"]].to_numpy()
        found = chance + bins * (result["C"].values[back] + dt * result["slope"].values[back])
        early = known & (sign != 0) & (found > TOGETHER * chance + _HANDFUL)
    return pd.DataFrame({"mutual": mutual, "early": early}, pairs.index)


def drifting(means: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which units have enough `events` to be judged, and which of those changed their rate.

    `means` is the activity (half, unit) in each half of the recording.
    """
    low, high = np.sort(means, axis=0)
    judged = events >= DRIFT_EVENTS
    return judged, judged & (high > DRIFT * low)
