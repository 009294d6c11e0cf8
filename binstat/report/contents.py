"""Which pairs the page lists, and the curves behind them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..inference import review
from ..model.errors import counted, warn
from ..model.metadata import PAIR
from ..plot.correlogram import Correlogram, correlograms
from ..quality.findings import Finding
from ..results.edges import Pairs

#: The nearest misses that are listed. With at most _FEW tested pairs, each can be opened.
_MISSES, _FEW = 100, 1600
#: So many pairs that a finding concerns, and that did not pass the test, can be opened from it.
_DOUBTED = 500
#: The most rows; and the most pairs and, for covariance functions, units that get curves.
_ROWS, _CURVES, _UNITS = 50_000, 12_000, 700
#: What the table holds beyond the columns of `edges`; NaN where the result lacks it.
_COLUMNS = ("window_start", "window_stop", "reviewed", "seen", "network_W", "network_W_se")


class Contents(NamedTuple):
    """The listed pairs, and curves for the first of them.

    `table` has the columns of `edges`, and `kind`: "call", "withheld", "miss" or "other". Kind and
    sign are the test's, whatever was decided. The curves are `evidence` for a method with delays,
    and otherwise `covariances` of the pairs and `own` of the units. `notes` say what is missing.
    """

    table: pd.DataFrame
    evidence: xr.Dataset | None
    covariances: list[Correlogram]
    own: dict[Any, Correlogram]
    notes: list[str]

    @property
    def n_curves(self) -> int:
        """How many of the rows have curves."""
        return len(self.covariances) if self.evidence is None else self.evidence.sizes["connection"]


def contents(activity: Any, whole: xr.Dataset, pairs: Pairs, findings: list[Finding]) -> Contents:
    """`pairs` holds the selected part of the result before any decision, and `whole` all of it."""
    table, notes = _listed(pairs, findings), []
    if len(table) > _ROWS:
        notes.append(f"Of {len(table):,} pairs the first {_ROWS:,} are listed.")
    found = Contents(table[:_ROWS], None, [], {}, notes)
    if not len(table):
        return found
    try:
        if review.has_delays(whole):
            found = found._replace(evidence=review.evidence(activity, whole, table[:_CURVES]))
        else:
            found = _with_covariances(found, activity, whole)
    except ValueError as error:
        notes.append(f"The correlograms could not be drawn. {error}")
        warn(f"The report has no correlograms. {error}")
        return found
    if missing := len(found.table) - found.n_curves:
        notes.append(
            f"To keep the page small, the last {counted(missing, 'pair')} have no curves. To "
            "see them, make a report of fewer units with .sel(unit=...)."
        )
    return found


def concerned(finding: Finding, table: pd.DataFrame) -> np.ndarray:
    """The rows of the table that a finding is about."""
    if len(finding.pairs):
        both_ways = {ends for a, b in finding.pairs for ends in ((a, b), (b, a))}
        listed = zip(table["source"], table["target"], strict=True)
        return np.flatnonzero([ends in both_ways for ends in listed])
    ends = sum(table[dim].isin(finding.units).to_numpy(int) for dim in PAIR)
    return np.flatnonzero(ends >= min(len(finding.units), 2))


def _listed(pairs: Pairs, findings: list[Finding]) -> pd.DataFrame:
    result, tested = pairs.result, pairs.different & np.isfinite(pairs.values["score"])
    marks = (result[name].values != 0 for name in ("note", "reviewed") if name in result)
    noted = pairs.different & np.any([np.zeros_like(tested), *marks], axis=0)
    named = pairs.doubted.copy()
    ends = pd.DataFrame([pair for one in findings for pair in one.pairs], columns=PAIR[::-1])
    rows, columns = (result.get_index(dim).get_indexer(ends[dim]) for dim in PAIR)
    inside = (rows >= 0) & (columns >= 0)
    named[rows[inside], columns[inside]] = True
    doubts = np.where(named & tested, np.abs(pairs.values["score"]), -1)
    least = np.sort(doubts[doubts >= 0])[-_DOUBTED:].min(initial=np.inf)
    kinds = {
        "call": pairs.called,
        "withheld": pairs.withheld,
        "miss": pairs.nearest_misses(min(_MISSES, max(int(tested.sum()) // 20, 10))) | noted,
        "other": tested & ((tested.sum() <= _FEW) | (doubts >= least)),
    }
    tables, taken = [], np.zeros(tested.shape, bool)
    for kind, chosen in kinds.items():
        tables.append(pairs.table(chosen & ~taken, doubt=True).assign(kind=kind))
        taken |= chosen
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    at = [result.get_index(dim).get_indexer(table[dim]) for dim in PAIR]
    for name in _COLUMNS:
        table[name] = result[name].values[tuple(at)] if name in result else np.nan
    # What `edges` gives as the J/σ to quote; older results have no errors.
    name = "J_over_sigma_finite" if "J_over_sigma_finite" in table else "J_over_sigma"
    errors = {"W_se": table.get("W_se", np.nan), "coupling_se": table.get(f"{name}_se", np.nan)}
    return table.assign(coupling=table[name], **errors)


def _with_covariances(found: Contents, activity: Any, result: xr.Dataset) -> Contents:
    """Covariance functions are counted for all pairs among the units, so these must be few."""
    ends = found.table[["source", "target"]][:_CURVES]
    first_seen = pd.factorize(ends.to_numpy().ravel())[0].reshape(-1, 2)
    ends = ends[np.maximum.accumulate(first_seen.max(axis=1)) < _UNITS]
    pairs = list(zip(ends["source"], ends["target"], strict=True))
    units = list(dict.fromkeys(unit for pair in pairs for unit in pair))
    curves = correlograms(activity, result, [*pairs, *((unit, unit) for unit in units)])
    own = dict(zip(units, curves[len(pairs) :], strict=True))
    return found._replace(covariances=curves[: len(pairs)], own=own)
