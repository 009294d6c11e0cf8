"""What the report states about the recording and the settings, and how it writes numbers."""

import numpy as np
import xarray as xr

from ..inference.methods import METHODS
from ..model.errors import counted, listing
from ..model.metadata import kind_of
from ..plot.rates import Rates


def number(value: float) -> str:
    """Three digits, or all before the point."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞"
    return (f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}").replace("-", "−")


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


def left_out(found: Rates, result: xr.Dataset, unused: np.ndarray) -> list[str]:
    """What the data itself shows to have had no part in the result."""
    sentences = []
    if len(unused):
        sentences.append(f"{counted(len(unused), 'unit')} not in the result: {listing(unused)}.")
    untested = result["unit"].values[np.isnan(result["variance_inflation"].values)]
    if len(untested):
        sentences.append(f"{counted(len(untested), 'silent unit')}: {listing(untested)}.")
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
        facts["Method"] = f"{attrs['method']}: {METHODS[attrs['method']].summary}"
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
