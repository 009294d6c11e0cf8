"""The report's checks: a verdict on each reason to doubt a result, in plain words."""

from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from ..inference.diagnosis import (
    FEW_EVENTS,
    ILL_CONDITIONED,
    event_counts,
    suspected_duplicates,
    untested_pairs,
)
from ..model.errors import counted, listing
from .report_facts import number
from .report_halves import LEVEL, Halves

#: Shares of confirmed calls. A true connection just strong enough to be called in one half is
#: confirmed in the other about 4 times in 5; below 1 in 2, most calls do not come back.
_AGREES, _DISAGREES = 0.7, 0.5
#: So few calls or coincidences prove nothing.
_HANDFUL = 5
#: Shared input is suspected if this share of the calls is mutual, or so many times above chance.
_SUSPECT, _TOGETHER = 1 / 3, 3
#: A unit has drifted if its rate changes by this factor, over at least so many events.
_DRIFT, _DRIFT_EVENTS = 3, 100


class Check(NamedTuple):
    """A question, its answer in a few words, and the evidence with what to do about it."""

    title: str
    status: Literal["good", "caution", "problem", "open"]
    verdict: str
    evidence: str


def checks(result: xr.Dataset, split: Halves | str, spikes: bool) -> list[Check]:
    """All checks. `split` is the two halves, or why there are none."""
    event = "spike" if spikes else "activation"
    if isinstance(split, Halves):
        from_halves = [agreement(result, split), steadiness(result, split)]
    else:
        reason = f"Half of the recording cannot be analysed. {split}"
        from_halves = [Check("The two halves", "open", "Not checked", reason)]
    return [
        *from_halves,
        shared_input(result, spikes),
        enough_events(result, event),
        duplicates(result, event),
        conditioning(result),
    ]


def agreement(result: xr.Dataset, split: Halves) -> Check:
    """Whether the calls of one half are confirmed by the other, which had no part in them."""
    title, sign = "The two halves", result["sign"].values
    n_calls = np.count_nonzero(sign)
    own = [half["sign"].values for half in split]
    made = [int(np.count_nonzero(calls)) for calls in own]
    confirmed = [int(split.support(calls)[1 - i].sum()) for i, calls in enumerate(own)]
    if not sum(made) and not n_calls:
        return Check(title, "open", "No calls to test", "Neither half gives a connection either.")
    longer = "Rely on the connections that are seen in both halves, or record for longer."
    if not sum(made):
        evidence = f"Neither half alone gives a connection. {longer}"
        return Check(title, "caution", "At the limit of detection", evidence)

    share, in_both = sum(confirmed) / sum(made), int(split.support(sign).all(axis=0).sum())
    evidence = (
        f"Analysed alone, the first half gives {counted(made[0], 'connection')} and the second "
        f"{made[1]:,}. The other half confirms {share:.0%} of them (same sign, p < {LEVEL:g}); "
        f"chance would confirm {LEVEL / 2:.1%}."
    )
    if n_calls:
        evidence += f" Of the {n_calls:,} reported here, both halves show {in_both:,}."
    if share >= _AGREES and 2 * in_both >= n_calls:
        return Check(title, "good", "They agree", evidence)
    if sum(made) < _HANDFUL:
        return Check(title, "caution", "Too few calls to judge", f"{evidence} {longer}")
    if share >= _DISAGREES:
        return Check(title, "caution", "They agree in part", f"{evidence} {longer}")
    advice = "Many calls are chance, or the recording changed: analyse a steady stretch of it."
    return Check(title, "problem", "They disagree", f"{evidence} {advice}")


def steadiness(result: xr.Dataset, split: Halves) -> Check:
    """Whether units keep their rates from one half to the other."""
    title = "Steady rates"
    low, high = np.sort([half["m"].values for half in split], axis=0)
    judged = event_counts(result) >= _DRIFT_EVENTS
    drifting = result["unit"].values[judged & (high > _DRIFT * low)]
    change = f"over {_DRIFT} times as active in one half as in the other"
    if not judged.any():
        return Check(title, "open", "Not checked", "No unit is active often enough to tell.")
    if not len(drifting):
        evidence = (
            f"Of {counted(int(judged.sum()), 'unit')} active enough to tell, none is {change}."
        )
        return Check(title, "good", "No large drift", evidence)
    return Check(
        title,
        _severity(len(drifting), judged.sum()),
        f"Drift in {counted(len(drifting), 'unit')}",
        f"{change.capitalize()}: {listing(drifting)}. An electrode may have moved, or the state "
        "changed. Their connections may hold for part of the time only.",
    )


def shared_input(result: xr.Dataset, spikes: bool) -> Check:
    """Whether the called pairs also go together where the connection cannot be the cause."""
    title, sign = "Shared input", result["sign"].values
    if (calls := np.count_nonzero(sign)) < _HANDFUL:
        return Check(title, "open", "Not checked", "There are too few connections to tell.")
    suspect = sign * sign.T > 0
    evidence = f"Of the {calls:,} connections, {suspect.sum():,} have the same sign both ways"
    if spikes or "efficacy" in result:
        together = (sign != 0) & _together_before(result)
        suspect |= together
        evidence += (
            f", and in {together.sum():,} the target fires at over {_TOGETHER} times its rate "
            "already before the source"
        )
    evidence += ". Shared input and population bursts look like that"
    if suspect.sum() < _SUSPECT * calls:
        evidence += ", unless they reach one unit clearly later than the other."
        return Check(title, "good", "No clear sign", evidence)
    evidence += (
        ", as do reciprocal synapses. Trust a connection only if its correlogram has a sharp "
        "feature that stands out from any broad peak."
    )
    return Check(title, "caution", f"Suspected in {suspect.sum() / calls:.0%}", evidence)


def _together_before(result: xr.Dataset) -> np.ndarray:
    """(target, source): whether the target is far above chance in the bin before the source."""
    m, dt = result["m"].values, result.attrs["dt"]
    bins = float(result["duration"]) / dt
    chance = bins * np.outer(m, m)
    found = chance + bins * (result["C"].values + dt * result["slope"].values).T
    return found > _TOGETHER * chance + _HANDFUL


def enough_events(result: xr.Dataset, event: str) -> Check:
    """Whether the units are active often enough for a test."""
    title, labels, counts = f"Enough {event}s", result["unit"].values, event_counts(result)
    silent = np.isnan(result["variance_inflation"].values)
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


def duplicates(result: xr.Dataset, event: str) -> Check:
    """Whether two units may be the same cell."""
    title, pairs = "Duplicated units", suspected_duplicates(result)
    shares = {(row.unit, row.other): f"{row.share:.0%}" for row in pairs.itertuples()}
    if result.attrs.get("method") == "lagged":
        # It sees shared spikes at a finer step than the moments do, and skips those pairs.
        skipped = untested_pairs(
            result["score"].values, result["m"].values > 0, result["unit"].values
        )
        shares = dict.fromkeys(map(tuple, skipped), "not tested") | shares
    if not shares:
        evidence = f"No two units share a large part of their {event}s at zero lag."
        return Check(title, "good", "None suspected", evidence)
    names = (f"{a} and {b} ({share})" for (a, b), share in shares.items())
    return Check(
        title,
        _severity(len({unit for pair in shares for unit in pair}), result.sizes["unit"]),
        f"{counted(len(shares), 'pair')} suspected",
        f"These share many {event}s at zero lag: {listing(names, 6)}. One cell may have been "
        "recorded twice, which distorts the connections of both units. Merge them, or keep one.",
    )


def conditioning(result: xr.Dataset) -> Check:
    """Whether C can be inverted, so that the inputs of a unit can be told apart."""
    title, inflation = "Conditioning of C", result["variance_inflation"].values
    if np.isnan(inflation).all():
        return Check(title, "open", "Not checked", "No unit varies.")
    condition = float(result["condition_number"])
    evidence = f"The correlation matrix has the condition number {number(condition)}."
    if not len(bad := result["unit"].values[inflation > ILL_CONDITIONED]):
        explained = 1 - 1 / np.nanmax(inflation)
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
            else ", or give a ridge."
        )
    )
    verdict = "Ill conditioned" if np.isfinite(condition) else "Singular"
    return Check(title, "caution" if ridge else "problem", verdict, evidence)


def _severity(affected: int, total: int) -> Literal["caution", "problem"]:
    return "problem" if 2 * affected > total else "caution"
