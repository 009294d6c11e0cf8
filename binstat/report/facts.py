"""What the report states about the recording and the settings, and how it writes numbers."""

import numpy as np
import pandas as pd
import xarray as xr

from ..model.errors import counted, listing
from ..model.metadata import PAIR, kind_of
from ..plot.rates import Rates
from ..results.edges import Pairs


def number(value: float, digits: int = 3) -> str:
    """So many digits, or all before the point."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞"
    return (f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.{digits}g}").replace("-", "−")


def p(value: float) -> str:
    """A p-value. Far out in the tail, its digits say more about the model than about the data."""
    return "< 10⁻¹⁰" if value < 1e-10 else number(float(f"{value:.1e}"))


def time(seconds: float) -> str:
    """A length of time in the unit that suits it."""
    if np.isnan(seconds):
        return "–"
    if seconds < 1:
        return f"{number(seconds * 1e3)} ms"
    if seconds < 120:
        return f"{number(seconds)} s"
    return f"{number(seconds / 60)} min" if seconds < 7200 else f"{number(seconds / 3600)} h"


def recording(activity: xr.Dataset | xr.DataArray, found: Rates) -> dict[str, str]:
    """What was read."""
    kind, observed = str(kind_of(activity)), found.observed.sum()
    facts = {"Data": kind}
    if "source_format" in activity.attrs:
        facts["Data"] += f" ({activity.attrs['source_format']})"
    facts["Units"] = f"{activity.sizes['unit']:,}"
    if "quality" in activity.coords:
        names, sizes = np.unique(activity["quality"].values.astype(str), return_counts=True)
        groups = (f"{size} {name or 'unlabelled'}" for name, size in zip(names, sizes, strict=True))
        facts["Units"] += f" ({listing(groups, 5)})"
    span = f"{found.epochs[0, 0]:,.6g} to {found.epochs[-1, 1]:,.6g} s"
    facts["Observed"] = f"{time(observed)}, {span}"
    if len(found.epochs) > 1:
        facts["Observed"] += f", in {len(found.epochs):,} epochs"
    if "trial" in activity.dims:
        facts["Observed"] = f"{counted(activity.sizes['trial'], 'trial')} of {facts['Observed']}"
    low, median, high = map(number, np.quantile(found.amount.sum(axis=1) / observed, [0, 0.5, 1]))
    if kind == "spikes":
        facts["Spikes"] = f"{found.amount.sum():,}"
        facts["Rates"] = f"median {median} Hz, from {low} to {high} Hz"
    else:
        facts["Mean activity"] = f"median {median}, from {low} to {high}"
    return facts


def outcome(pairs: Pairs) -> dict[str, int]:
    """How many pairs the test tried, called and withheld, and what a review made of them."""
    sign, called = pairs.values["sign"], pairs.called
    reviewed = pairs.result["reviewed"].values if "reviewed" in pairs.result else 0 * sign
    kept = called & (reviewed >= 0)
    added = pairs.different & ~called & (reviewed > 0)
    masks = {
        "tested": pairs.different & np.isfinite(pairs.values["p_value"]),
        "called": called,
        "excitatory": called & (sign > 0),
        "withheld": pairs.withheld,
        "reviewed": reviewed != 0,
        "confirmed": called & (reviewed > 0),
        "rejected": called & ~kept,
        "added": added,
        "final": kept | added,
        "final_excitatory": (kept | added) & (pairs.values["score"] > 0),
    }
    return {name: int(np.sum(mask)) for name, mask in masks.items()}


def sensitivity(pairs: Pairs) -> list[str]:
    """How strong a connection has to be, if it is to be called four times in five."""
    from scipy.special import ndtri

    if "efficacy" not in pairs.values:
        name = "J_over_sigma" if pairs.result.attrs.get("method") == "likelihood" else "W"
        tested = pairs.different & (np.abs(pairs.values["score"]) > 0)
        errors = np.abs(pairs.values[name][tested] / pairs.values["score"][tested])
        if pairs.called.any() or not np.isfinite(errors).any():
            return []
        # The first call needs p < fdr / pairs, and a score is as likely to fall short as not.
        least = np.nanmedian(errors) * (ndtri(0.8) - ndtri(pairs.fdr / tested.sum() / 2))
        return [
            f"In the median pair, a lone coupling needs |{name.replace('_over_sigma', '/σ')}| of "
            f"about {least:.2g} to be called four times in five."
        ]
    kinds = {"excitatory": "detectable", "inhibitory": "detectable_inhibition"}
    # Where not even silence would show, the detectable inhibition is infinite.
    known = {kind: pairs.values[name] for kind, name in kinds.items() if name in pairs.values}
    medians = {kind: pd.Series(values[pairs.different]).median() for kind, values in known.items()}
    return [
        f"In the median pair, an {kind} synapse needs an efficacy of {number(least, 2)} to be "
        "called four times in five."
        if np.isfinite(least)
        else f"In the median pair, the spikes are too few to show any {kind} synapse."
        for kind, least in medians.items()
        if not np.isnan(least)
    ]


def why_none(pairs: Pairs, events: np.ndarray, event: str) -> list[str]:
    """Why the test called nothing."""
    q_value = pairs.values["q_value"][pairs.different]
    if not np.isfinite(q_value).any():
        return [f"No pair could be tested: that takes two units with {event}s."]
    if pairs.withheld.any():
        reason = "Every pair that passed the test is withheld, because an artefact explains it."
    elif np.nanmin(q_value) > 0.5:
        reason = "No pair stands out from chance."
    else:
        reason = (
            "No pair stands out from chance enough: the best would pass only at a false "
            f"discovery rate of {np.nanmin(q_value):.0%}."
        )
    if np.isnan(events).all():
        return [reason]
    return [reason, f"The median unit has {counted(round(np.nanmedian(events)), event)}."]


def left_out(found: Rates, pairs: Pairs, unused: np.ndarray) -> list[str]:
    """What the activity and the result show to have had no part in the test."""
    result, sentences = pairs.result, []
    if len(unused):
        sentences.append(f"{counted(len(unused), 'unit')} not in the result: {listing(unused)}.")
    labels, tested = result["unit"].values, pairs.different & np.isfinite(pairs.values["p_value"])
    in_pairs = [result[dim].values[tested.any(axis=1 - axis)] for axis, dim in enumerate(PAIR)]
    silent, untested = found.amount.sum(axis=1) == 0, ~np.isin(labels, np.concatenate(in_pairs))
    for chosen, what in ((silent, "silent unit"), (untested & ~silent, "untested unit")):
        if chosen.any():
            sentences.append(f"{counted(int(chosen.sum()), what)}: {listing(labels[chosen])}.")
    if (n_pairs := len(labels) * (len(labels) - 1)) > tested.sum():
        sentences.append(
            f"{n_pairs - tested.sum():,} of the {n_pairs:,} ordered pairs of these units."
        )
    gaps = found.epochs[1:, 0] - found.epochs[:-1, 1]
    if len(gaps := gaps[gaps > 1e-9]):
        sentences.append(f"{time(gaps.sum())} not observed, in {counted(len(gaps), 'gap')}.")
    if rest := result.attrs.get("time_left_out"):
        sentences.append(f"{time(rest)} that filled no whole bin.")
    return sentences


def settings(result: xr.Dataset) -> dict[str, str]:
    """How the connections were inferred."""
    attrs, facts = result.attrs, {}
    if "method" in attrs:
        facts["Method"] = attrs["method"]
    if "fdr" in attrs:
        facts["False discovery rate"] = f"{100 * attrs['fdr']:g}%"
    if "min_delay" in attrs:
        facts["Shortest delay"] = time(attrs["min_delay"])
    if "max_delay" in attrs:
        facts["Longest delay"] = time(attrs["max_delay"])
    if "by" in attrs:
        facts["Tested within each"] = str(attrs["by"])
    facts["Bins of C and W"] = time(attrs["dt"]) if attrs.get("dt") else "none (exact times)"
    facts["tau"] = f"{time(float(result['tau']))} ({result['tau'].attrs.get('origin', 'given')})"
    if attrs.get("ridge"):
        facts["Ridge"] = number(attrs["ridge"])
    if attrs.get("remove_trial_mean"):
        facts["Trial mean"] = "removed" + (
            f" by {attrs['condition']}" if "condition" in attrs else ""
        )
    if not attrs.get("self_coupling", True):
        facts["Self-coupling"] = "none"
    if attrs.get("sampling") == "log":
        facts["Sampling"] = "matrix logarithm"
    return facts
