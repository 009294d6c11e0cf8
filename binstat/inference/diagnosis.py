"""What is doubtful about a connectivity, read from the result itself."""

import numpy as np
import xarray as xr

from ..model.errors import listing
from ..model.labels import square
from ..model.metadata import require
from .methods import METHODS

#: Beyond this variance inflation a coupling's standard error has grown tenfold.
ILL_CONDITIONED = 100.0
#: With fewer spikes, even a synapse that transmits every tenth cannot be told from chance.
FEW_EVENTS = 20
#: So many mutual calls are a pattern, if they are also a third of all.
_MUTUAL = 10


def findings(connectivity: xr.Dataset) -> list[str]:
    """The warnings of infer that can be read from a result, without the activity."""
    require(connectivity, "findings", "connectivity")
    result = square(connectivity)
    labels = result["unit"].values
    inflation = result["variance_inflation"].values
    found = conditioning_findings(inflation, labels, result.attrs.get("ridge", 0.0))
    if result["C"].ndim == 2 and "duration" in result and result.attrs.get("binary", True):
        slope, duration = result["slope"].values, float(result["duration"])
        dt = result.attrs.get("dt", 0.0)
        found += event_findings(slope, inflation, duration, labels)
        method = METHODS.get(result.attrs.get("method", ""))
        if method and method.calls_shared_input and "sign" in result:
            found += drive_findings(result["sign"].values, result["C"].values, slope, dt)
    return found


def conditioning_findings(inflation: np.ndarray, labels: np.ndarray, ridge: float) -> list[str]:
    """About units that are constant, or that others determine. `inflation` is (..., unit)."""
    inflation = inflation.reshape(-1, len(labels))
    nan = "Their rows and columns of the couplings are NaN"
    problems = [
        (
            np.isnan(inflation),
            f"are silent or never change state{{}}. {nan}; the others are not affected.",
        ),
        (
            np.isinf(inflation),
            "duplicate each other or are determined by other units{}, which also happens with "
            "more units than events. "
            + ("Only the ridge decides how they share a coupling." if ridge else f"{nan}.")
            + " Keep one of each group with .sel(unit=...)"
            + ("." if ridge else ", or give `ridge`."),
        ),
        (
            np.isfinite(inflation) & (inflation > ILL_CONDITIONED) & (ridge == 0),
            "nearly duplicate other units{}: these explain over 99% of their variance, so C is "
            "ill-conditioned and their couplings are unreliable. Keep one of each group with "
            ".sel(unit=...), or give ridge=0.01.",
        ),
    ]
    found = []
    for affected, sentence in problems:
        if affected.any():
            matrices = f" in {affected.any(axis=1).sum()} of {len(affected)} stretches of time"
            names = listing(labels[affected.any(axis=0)], 20)
            found.append(f"The units {names} " + sentence.format(matrices * (len(affected) > 1)))
    return found


def event_findings(
    slope: np.ndarray, inflation: np.ndarray, duration: float, labels: np.ndarray
) -> list[str]:
    """About units with too few events for a test."""
    few = np.isfinite(inflation) & (_events(slope, duration) < FEW_EVENTS)
    if not few.any():
        return []
    return [
        f"The units {listing(labels[few], 20)} have fewer than {FEW_EVENTS} spikes or "
        "activations: too few to detect a connection, and their weights are mostly noise. "
        "Record for longer, or leave them out."
    ]


def event_counts(moments: xr.Dataset) -> np.ndarray:
    """How often each unit became active. Spikes in neighbouring bins count once."""
    moments = square(moments)
    return _events(moments["slope"].values, float(moments["duration"]))


def _events(slope: np.ndarray, duration: float) -> np.ndarray:
    # An event is a rise and a fall, and the slope of an autocovariance counts half the flips.
    return np.rint(np.abs(np.diag(slope)) * duration)


def drive_findings(sign: np.ndarray, C: np.ndarray, slope: np.ndarray, dt: float) -> list[str]:
    """About calls of the slope test on binned spikes that look like shared input.

    Binary units that hold their state for several steps are left alone: there the model of the
    test applies, and a symmetric network is as likely a cause.
    """
    calls, mutual = np.count_nonzero(sign), np.count_nonzero(sign * sign.T > 0)
    forgetful = np.sum(-np.diag(slope) * dt > np.diag(C) / 2) > np.count_nonzero(np.diag(C)) / 2
    if not forgetful or mutual < max(_MUTUAL, calls / 3):
        return []
    return [
        f"{mutual:,} of the {calls:,} calls are mutual, with the same sign in both directions. "
        "That is how shared input looks, which the slope test cannot tell from a connection. "
        "Use method='likelihood', which allows for shared drive; for spikes method='lagged'; and "
        "for a shared stimulus remove_trial_mean=True."
    ]
