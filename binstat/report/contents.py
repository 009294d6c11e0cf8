"""Which pairs the page lists, and the curves behind them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..inference import review
from ..model.errors import counted, warn
from ..plot.correlogram import Correlogram, correlograms
from ..results.edges import Pairs

#: The nearest misses that are listed. With at most _FEW tested pairs, each can be opened.
_MISSES, _FEW = 100, 1600
#: So many pairs that are in doubt, and did not pass the test anyway, can be opened from a finding.
_DOUBTED = 500
#: The most rows; and the most pairs and, for covariance functions, units that get curves.
_ROWS, _CURVES, _UNITS = 50_000, 12_000, 700


class Contents(NamedTuple):
    """The listed pairs, and curves for the first of them.

    `table` has the columns of `edges`, and `kind`: "call", "withheld", "rejected", "miss" or
    "other". The curves are `evidence` for a method with delays, and otherwise `covariances` of the
    pairs and `own` of the units. `notes` say what is missing.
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


def contents(activity: Any, whole: xr.Dataset, pairs: Pairs) -> Contents:
    """`pairs` holds the selected part of the result, and `whole` all of it."""
    table, notes = _listed(pairs), []
    if len(table) > _ROWS:
        notes.append(f"Of {len(table):,} pairs the first {_ROWS:,} are listed; edges has them all.")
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
            f"To keep the page small, the last {counted(missing, 'pair')} have no curves. Draw "
            "them with plot.pair, or make a report of a selection of the units."
        )
    return found


def _listed(pairs: Pairs) -> pd.DataFrame:
    tested = pairs.different & np.isfinite(pairs.values["score"])
    decision = pairs.values.get("decision", np.zeros(tested.shape))
    noted = pairs.different & (pairs.values.get("note", np.zeros(tested.shape)) > 0)
    doubts = np.where(pairs.doubted & tested, np.abs(pairs.values["score"]), -1)
    least = np.sort(doubts[doubts >= 0])[-_DOUBTED:].min(initial=np.inf)
    kinds = {
        "call": pairs.called,
        "withheld": pairs.withheld,
        "rejected": pairs.different & (decision < 0),
        "miss": pairs.nearest_misses(min(_MISSES, max(int(tested.sum()) // 20, 10))) | noted,
        "other": tested & ((tested.sum() <= _FEW) | (doubts >= least)),
    }
    tables, taken = [], np.zeros(tested.shape, bool)
    for kind, chosen in kinds.items():
        tables.append(pairs.table(chosen & ~taken, doubt=True).assign(kind=kind))
        taken |= chosen
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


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
