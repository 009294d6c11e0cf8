"""The report's checks: a verdict on each reason to doubt a result, in plain words."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..inference.diagnosis import FEW_EVENTS, ILL_CONDITIONED
from ..inference.halves import LEVEL
from ..inference.review import DRIFT, TOGETHER, drifting
from ..model.errors import counted, listing
from .facts import number

#: Shares of confirmed calls. A true connection just strong enough to be called in one half is
#: confirmed in the other about 4 times in 5; below 1 in 2, most calls do not come back.
_AGREES, _DISAGREES = 0.7, 0.5
#: So few calls prove nothing.
_HANDFUL = 5
#: Shared input is suspected if this share of the calls shows a sign of it.
_SUSPECT = 1 / 3


class Check(NamedTuple):
    """A question, its answer in a few words, and the evidence with what to do about it."""

    title: str
    status: Literal["good", "caution", "problem", "open"]
    verdict: str
    evidence: str


def checks(
    result: xr.Dataset,
    calls: pd.DataFrame,
    halves: xr.Dataset | str,
    means: np.ndarray | None,
    events: np.ndarray,
    event: str,
) -> list[Check]:
    """All checks.

    `calls` has the columns of `signs_of_shared_input`, and `seen` if there are `halves`. Otherwise
    `halves` says why there are none. `means` is the activity (half, unit) in each half, if it is
    known. `events` counts each unit's spikes or activations.
    """
    if isinstance(halves, str):
        both_halves = Check("The two halves", "open", "Not checked", halves)
    else:
        both_halves = agreement(calls, halves)
    return [
        both_halves,
        steadiness(result["unit"].values, means, events),
        shared_input(calls),
        enough_events(result, events, event),
        conditioning(result),
    ]


def agreement(calls: pd.DataFrame, halves: xr.Dataset) -> Check:
    """Whether the calls of one half are confirmed by the other, which had no part in them."""
    title, n_calls = "The two halves", len(calls)
    made, confirmed = (halves[name].values.tolist() for name in ("n_calls", "n_confirmed"))
    if not sum(made) and not n_calls:
        return Check(title, "open", "No calls to test", "Neither half gives a connection either.")
    longer = "Rely on the connections that are seen in both halves, or record for longer."
    if not sum(made):
        evidence = f"Neither half alone gives a connection. {longer}"
        return Check(title, "caution", "At the limit of detection", evidence)

    share, in_both = sum(confirmed) / sum(made), int((calls["seen"] == 2).sum())
    evidence = (
        f"Analysed alone, the first half gives {counted(made[0], 'connection')} and the second "
        f"{made[1]:,}. The other half confirms {share:.0%} of them (same sign, p < {LEVEL:g}); "
        f"chance would confirm {LEVEL / 2:.1%}."
    )
    if n_calls:
        evidence += (
            f" Of the {n_calls:,} calls of the whole recording, both halves show {in_both:,}."
        )
    if share >= _AGREES and 2 * in_both >= n_calls:
        return Check(title, "good", "They agree", evidence)
    if sum(made) < _HANDFUL:
        return Check(title, "caution", "Too few calls to judge", f"{evidence} {longer}")
    if share >= _DISAGREES:
        return Check(title, "caution", "They agree in part", f"{evidence} {longer}")
    advice = "Many calls are chance, or the recording changed: analyse a steady stretch of it."
    return Check(title, "problem", "They disagree", f"{evidence} {advice}")


def steadiness(labels: np.ndarray, means: np.ndarray | None, events: np.ndarray) -> Check:
    """Whether units keep their rates from one half to the other."""
    title = "Steady rates"
    if means is None:
        return Check(title, "open", "Not checked", "The halves of the trials were not compared.")
    judged, changed = drifting(means, events)
    units = labels[changed]
    change = f"over {DRIFT} times as active in one half as in the other"
    if not judged.any():
        return Check(title, "open", "Not checked", "No unit is active often enough to tell.")
    if not len(units):
        evidence = (
            f"Of {counted(int(judged.sum()), 'unit')} active enough to tell, none is {change}."
        )
        return Check(title, "good", "No large drift", evidence)
    return Check(
        title,
        _severity(len(units), judged.sum()),
        f"Drift in {counted(len(units), 'unit')}",
        f"{change.capitalize()}: {listing(units)}. An electrode may have moved, or the state "
        "changed. Their connections may hold for part of the time only.",
    )


def shared_input(calls: pd.DataFrame) -> Check:
    """Whether the called pairs also go together where the connection cannot be the cause."""
    title, suspects = "Shared input", calls[calls["mutual"] | calls["early"]]
    if not len(calls):
        return Check(title, "open", "Not checked", "There is no connection to check.")
    n_known = int(calls["known"].sum())
    needs = "The check needs both directions of a pair, and the result holds"
    if not n_known:
        return Check(title, "open", "Not checked", f"{needs} only one.")
    evidence = "" if n_known == len(calls) else f"{needs} them for only some of the calls. "
    evidence += (
        f"Of {counted(n_known, 'call')}, {calls['mutual'].sum():,} have the same sign both ways"
    )
    if calls["early"].any():
        evidence += (
            f", and in {calls['early'].sum():,} the target fires at over {TOGETHER} times its "
            "rate already before the source"
        )
    if not len(suspects):
        evidence += ". Input that reaches one unit clearly later than the other would not show so."
        if n_known < len(calls):
            return Check(title, "open", f"Checked in {n_known:,} of {len(calls):,}", evidence)
        return Check(title, "good", "No clear sign", evidence)
    names = (f"{row.source} → {row.target}" for row in suspects.itertuples())
    evidence += (
        f": {listing(names, 6)}. The table marks each under ‘doubt’. Shared input and population "
        "bursts look like that, as do reciprocal synapses. Trust such a connection only if its "
        "correlogram has a sharp feature that stands out from any broad peak."
    )
    verdict = f"Signs in {len(suspects):,} of {n_known:,}"
    if len(suspects) >= _SUSPECT * n_known:
        return Check(title, "caution", verdict, evidence)
    return Check(title, "good" if n_known == len(calls) else "open", verdict, evidence)


def enough_events(result: xr.Dataset, counts: np.ndarray, event: str) -> Check:
    """Whether the units are active often enough for a test."""
    title, labels = f"Enough {event}s", result["unit"].values
    if np.isnan(counts).all():
        return Check(title, "open", "Not checked", f"The result does not count the {event}s.")
    silent = np.isnan(result["variance_inflation"].values) & ~(counts >= FEW_EVENTS)
    few = ~silent & (counts < FEW_EVENTS)
    if not (lacking := int((silent | few).sum())):
        evidence = (
            f"Every unit has at least {FEW_EVENTS} {event}s, the least that a test needs. "
            "Weak connections, and above all inhibitory ones, take thousands to show."
        )
        return Check(title, "good", "In every unit", evidence)
    evidence = ""
    if silent.any():
        evidence += f"Silent or constant, and so not tested: {listing(labels[silent])}. "
    if few.any():
        evidence += f"Fewer than {FEW_EVENTS} {event}s: {listing(labels[few])}. "
    evidence += "That no connection is found for these units says nothing about them."
    verdict = f"Too few in {counted(lacking, 'unit')}"
    return Check(title, _severity(lacking, len(labels)), verdict, evidence)


def conditioning(result: xr.Dataset) -> Check:
    """Whether C can be inverted, so that the inputs of a unit can be told apart."""
    title, inflation = "Conditioning of C", result["variance_inflation"].values
    if np.isnan(inflation).all():
        return Check(title, "open", "Not checked", "No unit varies.")
    condition = float(result["condition_number"])
    evidence = f"The correlation matrix has the condition number {number(condition)}."
    if not len(bad := result["unit"].values[inflation > ILL_CONDITIONED]):
        explained = max(1 - 1 / np.nanmax(inflation), 0.001)
        evidence += (
            f" The other units explain at most {explained:.1%} of any unit's variance, so their "
            "effects can be told apart."
        )
        return Check(title, "good", "Well conditioned", evidence)
    ridge = result.attrs.get("ridge")
    evidence += (
        f" The other units explain over {1 - 1 / ILL_CONDITIONED:.0%} of the variance of: "
        f"{listing(bad)}. Their effects cannot be told apart. Keep one unit of each such group"
        + (
            "; for now the ridge decides how they share a weight."
            if ridge
            else ", or give ridge=0.01."
        )
    )
    verdict = "Ill conditioned" if np.isfinite(condition) else "Singular"
    return Check(title, "caution" if ridge else "problem", verdict, evidence)


def _severity(affected: int, total: int) -> Literal["caution", "problem"]:
    return "problem" if 2 * affected > total else "caution"
