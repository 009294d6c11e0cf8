"""What the commands say about each kind of object."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import binstat as bs

from ..model.epochs import epochs_of
from ..model.errors import counted
from ..model.metadata import kind_of
from ..model.time_index import grid_of
from ..results.edges import Pairs
from .printing import print_table, print_warnings, readable_time, say

Facts = dict[str, object]
_STRONGEST, _FINDINGS = 10, 5
_MISMATCH = {
    "Checked on": ("check_duration", "{check_duration:,.0f} s of fresh simulation"),
    "Means": (
        "m_median_error",
        "off by {m_median_error:.1%} (median), {m_worst_error:.1%} (worst)",
    ),
    "Covariances": (
        "C_correlation",
        "r = {C_correlation:.3f}, regression slope {C_regression:.2f}",
    ),
    "Slopes": ("slope_correlation", "r = {slope_correlation:.3f}"),
}
_TAU_ORIGINS = {"estimated": "estimated", "given": "as given", "data": "the data's own"}


def activity_facts(activity: Any) -> Facts:
    """What is known of spikes, transitions or a raster without a pass over them."""
    facts: Facts = {"Units": f"{activity['unit'].size:,}"}
    if kind_of(activity) == "raster":
        grid, trials = grid_of(activity), activity.sizes.get("trial")
        facts["Bins"] = f"{grid.size:,} of {readable_time(grid.dt)}"
        facts["Trials"] = trials and f"{trials:,}"
        epochs = np.column_stack([grid.starts, grid.starts + grid.sizes * grid.dt])
    else:
        dim, trials = "spike" if kind_of(activity) == "spikes" else "flip", None
        facts[f"{dim.title()}s"] = f"{activity.sizes[dim]:,}"
        epochs = epochs_of(activity)
    first, last = (f"{round(time, 3):,.13g}" for time in (epochs[0, 0], epochs[-1, 1]))
    observed = readable_time(float(np.diff(epochs).sum()) * (trials or 1))
    parts = f" in {len(epochs):,} epochs" if len(epochs) > 1 else ""
    each = " of each trial" if trials else ""
    return facts | {"Observed": f"{observed}{parts}, from {first} to {last} s{each}"}


def moment_facts(moments: xr.Dataset) -> Facts:
    """The size of moments or connectivity, and their time scales."""
    facts: Facts = {"Units": f"{moments['unit'].size:,}"}
    if "duration" in moments:
        facts["Observed"] = readable_time(float(moments["duration"].sum()))
    return facts | time_scales(moments)


def time_scales(obj: xr.Dataset) -> Facts:
    """The step and tau, where the object has them."""
    facts: Facts = {}
    if (dt := obj.attrs.get("dt")) is not None:
        facts["Step"] = readable_time(dt) if dt else "none (continuous time)"
    if "tau" in obj.variables and obj["tau"].size == 1:
        origin = _TAU_ORIGINS.get(obj["tau"].attrs.get("origin", ""))
        tau = obj["tau"].values.item()
        known = readable_time(tau) + (f" ({origin})" if origin else "")
        facts["tau"] = known if np.isfinite(tau) else "unknown"
    return facts


def call_facts(connectivity: xr.Dataset) -> Facts:
    """How the pairs were tested, and how many were called."""
    pairs, attrs = Pairs(connectivity, "the summary"), connectivity.attrs
    sign = pairs.values["sign"][pairs.called]
    tested = pairs.different & np.isfinite(pairs.values["p_value"])
    curated = " after review," if "decision" in pairs.values else ""
    method, fdr = attrs.get("method"), attrs.get("fdr")
    within = f" within each {attrs['by']}" if "by" in attrs else ""
    facts: Facts = {
        "Method": method and fdr and f"{method}, at a false discovery rate of {100 * fdr:.3g}%",
        "Connections": f"{len(sign):,}{curated} of {counted(int(tested.sum()), 'pair')} tested"
        f"{within}: {np.sum(sign > 0):,} excitatory, {np.sum(sign < 0):,} inhibitory",
    }
    if pairs.withheld.any():
        reasons = pairs.table(pairs.withheld)["doubt"].value_counts()
        why = ", ".join(f"{reason} ({number:,})" for reason, number in reasons.items())
        facts["Withheld"] = f"{counted(reasons.sum(), 'pair')} that an artefact explains: {why}"
    if np.isfinite(detectable := pairs.median("detectable")):
        facts["Detectable"] = (
            f"an efficacy of {detectable:.2g} in the median pair; weaker synapses are often missed"
        )
    if "decision" in pairs.values:
        accepted, rejected = (np.sum(pairs.values["decision"] == code) for code in (1, -1))
        facts["Curated"] = f"{accepted:,} accepted, {rejected:,} rejected"
    return facts


def print_findings(findings: pd.DataFrame, *, every: bool = True) -> None:
    """What `check` found. Findings of one cause stand together, above their advice."""
    if findings.empty:
        say()
        say("No artefact of recording or sorting was found.")
    for (kind, advice), rows in findings.groupby(["kind", "advice"], sort=False):
        lines = list(rows["finding"])
        if not every and len(lines) > _FINDINGS:
            lines[_FINDINGS:] = [f"binstat check lists {len(lines) - _FINDINGS:,} more."]
        print_warnings([*lines, f"What to do: {advice}"], f"Finding: {kind}")


def print_strongest(connectivity: xr.Dataset) -> None:
    """The head of the edge table; without calls, the pairs that came nearest."""
    title, top = "Strongest connections", bs.edges(connectivity).head(_STRONGEST)
    if top.empty:
        title = "Strongest pairs, none of them significant"
        pairs = Pairs(connectivity, "the summary")
        top = pairs.table(pairs.nearest_misses(_STRONGEST // 2))
    if top.empty:
        return
    columns = {name: [str(label) for label in top[name]] for name in ("source", "target")}
    columns["sign"] = [{1: "+", 0: "0", -1: "-"}[sign] for sign in top["sign"]]
    columns["score"] = [f"{score:.1f}" for score in top["score"]]
    columns["p_value"] = [f"{p:.1e}" if p > 1e-300 else "<1e-300" for p in top["p_value"]]
    if top["delay"].notna().any():
        columns["delay"] = [f"{1000 * delay:.1f} ms" for delay in top["delay"]]
    coupling = "J_over_sigma_finite" if "J_over_sigma_finite" in top else "J_over_sigma"
    for name in ("efficacy", "W", coupling):
        if name in top:
            columns[name] = [f"{value:#.3g}" for value in top[name]]
    print_table(title, columns)


def network_facts(network: xr.Dataset) -> Facts:
    """The size of a network, and for a surrogate how well it matches."""
    J = network["J"].data
    weights = J.data if hasattr(J, "nnz") else network["J"].values
    positive, negative = int(np.sum(weights > 0)), int(np.sum(weights < 0))
    facts: Facts = {
        "Units": f"{network['unit'].size:,}",
        "Couplings": f"{positive:,} positive, {negative:,} negative",
        "Gain": network.attrs.get("gain"),
        **time_scales(network),
    }
    if "matched" in network:
        facts |= _match_facts(network)
    return facts | {"Seed": network.attrs.get("seed")}


def _match_facts(surrogate: xr.Dataset) -> Facts:
    """How near a fresh simulation of a surrogate came to the statistics that were asked for."""
    found = {str(name): float(value) for name, value in surrogate.items() if not value.ndim}
    facts: Facts = {"Matched": "yes" if found["matched"] else "no"}
    for title, (first, text) in _MISMATCH.items():
        if np.isfinite(found.get(first, np.nan)):
            facts[title] = text.format_map(found)
    return facts


def spread(values: np.ndarray, unit: str = "") -> str | None:
    """The median and range of the finite values."""
    values = values[np.isfinite(values)]
    if not values.size:
        return None
    low, middle, high = (f"{value:.3g}" for value in np.percentile(values, [0, 50, 100]))
    return f"median {middle}{unit}, from {low} to {high}{unit}"
