"""Accepting and rejecting pairs after looking at them."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..io.export import read_edges
from ..io.failures import naming
from ..model.connectivity import checked_connectivity, require_single
from ..model.decisions import (
    ACCEPTED,
    DECISION_FLAGS,
    REJECTED,
    UNDECIDED,
    VARIABLES,
    decided,
)
from ..model.errors import counted, listing, warn
from ..model.metadata import PAIR, describe
from ..quality.fingerprint import changed_units, marks_of

#: What marks the files that the report saves. The first kind has no fingerprints.
FILE_FORMATS = ("binstat decisions 1", "binstat decisions 2")
#: Without fingerprints: scores beyond the first of these stay beyond the second in any analysis.
_CLEAR, _FAINT = 4.0, 2.0
_WORDS = {
    **dict.fromkeys(("accept", "accepted", "yes", "true", "1", "1.0"), ACCEPTED),
    **dict.fromkeys(("reject", "rejected", "no", "false", "-1", "-1.0"), REJECTED),
    **dict.fromkeys(("", "undecided"), UNDECIDED),
}


def curate(
    connectivity: xr.Dataset,
    decisions: pd.DataFrame | str | os.PathLike[str],
    *,
    force: bool = False,
) -> xr.Dataset:
    """Apply your own decisions about pairs, and store them with the result.

    An accepted pair is a connection and a rejected pair is none, at any false discovery rate and
    whatever the doubt about it. The scores and p-values stay as they are.

    Parameters
    ----------
    connectivity : Dataset
        From `infer`. If it was curated before, the pairs that `decisions` does not name keep
        their decisions.
    decisions : path or DataFrame
        The file that the report saved, or a table (also as CSV) with the columns `source`,
        `target`, `decision` and optionally `note`. A decision is "accept" or "reject", or True
        or False. An empty one hands the pair back to the test.
    force : bool
        Apply a file that the report of another recording saved. Otherwise that is refused.

    Returns
    -------
    Dataset
        A copy whose `sign` follows the decisions. It gains the matrices `decision` (-1 rejected,
        0 none, +1 accepted), `note`, and `sign_of_test`, which is the sign as `infer` gave it.
        `edges` shows the decisions and notes as text.

    Warns
    -----
    DataWarning
        Of the rows that are left out: those of the report's file whose units the result lacks, and
        pairs that were accepted when their score had another sign.

    Examples
    --------
    >>> import pandas as pd, binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0, units=["a", "b"])
    >>> result = bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001)
    >>> table = pd.DataFrame({"source": ["a"], "target": ["b"], "decision": ["reject"]})
    >>> len(bs.edges(result)), len(bs.edges(bs.curate(result, table)))
    (1, 0)
    """
    checked = checked_connectivity(connectivity, "curate", tested=True)
    require_single(checked, "curate")
    # The pairs outside a selection along `unit` stay in the result, and may be decided too.
    result = connectivity.transpose(..., *PAIR) if set(PAIR) <= set(connectivity.dims) else checked
    table = _as_table(decisions, result, force)
    table = table.assign(decision=_choices(table))
    at = _positions(result, table)
    kept = _applicable(result, table, at)
    table, at = table[kept], (at[0][kept], at[1][kept])

    decision, note = (_earlier(result, *kind) for kind in (("decision", "i1"), ("note", "i4")))
    texts = json.loads(result["note"].attrs["texts"]) if "note" in result else [""]
    decision[at] = table["decision"]
    if "note" in table:
        notes = ["" if pd.isna(text) else str(text) for text in table["note"]]
        texts = list(dict.fromkeys([*texts, *notes]))
        note[at] = pd.Index(texts).get_indexer(notes)

    before = result.get("sign_of_test", result["sign"]).variable
    sign = decided(before.fillna(0).data, result["score"].data, decision)
    curated = result.assign(
        sign=(PAIR, sign, result["sign"].attrs),
        sign_of_test=before.copy(),
        decision=(PAIR, decision, dict(DECISION_FLAGS)),
        note=(PAIR, note, {"texts": json.dumps(texts)}),
    )
    return describe(curated.copy(), VARIABLES)


def _earlier(result: xr.Dataset, name: str, dtype: str) -> np.ndarray:
    if name in result:
        return np.nan_to_num(result[name].values).astype(dtype)
    return np.zeros(result["sign"].shape, dtype)


def _as_table(decisions: Any, result: xr.Dataset, force: bool) -> pd.DataFrame:
    if isinstance(decisions, str | os.PathLike):
        decisions = _read(Path(decisions).expanduser(), result, force)
    elif isinstance(decisions, list | dict):
        decisions = pd.DataFrame(decisions)
    if not isinstance(decisions, pd.DataFrame):
        raise TypeError(f"decisions must be a table or a path, not {type(decisions).__name__}.")
    if not len(decisions):
        return pd.DataFrame(columns=["source", "target", "decision"])
    if "decision" not in decisions:
        decisions = decisions.rename(columns={"accept": "decision", "accepted": "decision"})
    if missing := [name for name in ("source", "target", "decision") if name not in decisions]:
        raise ValueError(
            f"The decisions lack the column {missing[0]!r}. Give source, target and decision "
            "('accept' or 'reject'), and optionally note."
        )
    return decisions


def _read(path: Path, result: xr.Dataset, force: bool) -> pd.DataFrame:
    with naming(path):
        content = path.read_bytes().decode("utf-8-sig", "replace")
        if content.lstrip().startswith("{"):
            return _of_report(json.loads(content), result, force)
    return read_edges(path, like=result)


def _of_report(saved: dict[str, Any], result: xr.Dataset, force: bool) -> pd.DataFrame:
    """The rows of the report's file that are about this result."""
    if saved.get("format") not in FILE_FORMATS or not isinstance(saved.get("decisions"), list):
        raise ValueError("it holds no decisions. Use 'Save decisions' in the report.")
    table = pd.DataFrame(saved["decisions"], columns=[*PAIR, "decision", "note", "score"])
    rows, columns = (_places(result, table, dim) for dim in PAIR)
    known = (rows >= 0) & (columns >= 0)
    if theirs := saved.get("fingerprints"):
        marks = {unit: text.split() for unit, text in theirs.items()}
        changed = changed_units(marks_of(result), marks)
    else:
        seen = _seen_scores(table)
        now = np.sign(seen) * result["score"].values[rows, columns]
        clear = known & (np.abs(seen) > _CLEAR)
        changed = None if 2 * np.sum(now[clear] < _FAINT) > clear.sum() else set()
    if changed is None and not force:
        name = f" ({saved['recording']})" if saved.get("recording") else ""
        raise ValueError(
            f"these decisions were made for another recording{name}, or for other units or another "
            "stretch of this one. To apply them all the same, give force=True."
        )
    if changed and not force:
        known &= ~table[list(PAIR)].isin(changed).any(axis=1).to_numpy()
    if not known.all():
        warn(
            f"The decisions about {_named(table[~known])} are left out: the result lacks these "
            "pairs, or their labels now name other cells."
        )
    return table[known].assign(verified=bool(theirs))


def _choices(table: pd.DataFrame) -> np.ndarray:
    words = ["" if pd.isna(word) else str(word).strip().lower() for word in table["decision"]]
    if unknown := sorted(set(words) - set(_WORDS)):
        raise ValueError(
            f"The decisions {listing(map(repr, unknown))} are unknown. Write 'accept' or 'reject', "
            "or leave the cell empty."
        )
    return np.array([_WORDS[word] for word in words], np.int8)


def _places(result: xr.Dataset, table: pd.DataFrame, dim: str) -> np.ndarray:
    """Where each label stands, or -1. Labels are compared as text, which is all a file keeps."""
    # pandas turns whole numbers into floats, as when it takes a row of a table.
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in table[dim])
    labels = pd.Index([str(label) for label in result[dim].values])
    return labels.get_indexer(pd.Index([str(label) for label in whole]))


def _positions(result: xr.Dataset, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each pair."""
    rows, columns = (_places(result, table, dim) for dim in PAIR)
    for dim, absent in zip(PAIR, (rows < 0, columns < 0), strict=True):
        if absent.any():
            raise ValueError(
                f"The decisions name {dim}s that the result lacks: "
                f"{listing(table[dim][absent].unique())}. Apply them to the whole result that they "
                "were made for, and select units afterwards."
            )
    choices = table["decision"].to_numpy()
    distinct = pd.DataFrame({"row": rows, "column": columns, "choice": choices}).drop_duplicates()
    if len(clashes := distinct.index[distinct.duplicated(["row", "column"])]):
        raise ValueError(
            f"The decisions disagree about {_named(table.iloc[clashes])}. Keep one row a pair."
        )
    return rows, columns


def _seen_scores(table: pd.DataFrame) -> np.ndarray:
    """The scores at which the decisions were made; NaN if they are not on record."""
    given = table["score"] if "score" in table else pd.Series(np.nan, table.index)
    return pd.to_numeric(given, errors="coerce").to_numpy(float)


def _applicable(result: xr.Dataset, table: pd.DataFrame, at: Any) -> np.ndarray:
    """Which rows can be applied. An accepted pair takes the sign of its score, so it needs one."""
    score, seen = result["score"].values[at], _seen_scores(table)
    accepted = table["decision"].to_numpy() == ACCEPTED
    itself = result["target"].values[at[0]] == result["source"].values[at[1]]
    if (accepted & itself).any():
        raise ValueError(
            f"{_named(table[accepted & itself])} cannot be accepted: a connection takes two units. "
            "Remove these rows."
        )
    if (signless := accepted & (~(np.abs(score) > 0) | (score * seen < 0))).any():
        warn(
            f"{_named(table[signless])} cannot be accepted: the score is missing or 0, or has "
            "another sign than when the pair was accepted. The other decisions were applied."
        )
    changed = ~signless & (np.abs(seen - score) > 0.01 + 0.01 * np.abs(score))
    if changed.any() and not np.all(table.get("verified", False)):
        warn(
            f"For {counted(int(changed.sum()), 'pair')} of {len(table):,} the decisions record "
            f"another score than the result has ({_named(table[changed])}). They were applied, "
            "but may have been made for another recording or other settings."
        )
    return ~signless


def _named(table: pd.DataFrame) -> str:
    return listing((f"{a} → {b}" for a, b in zip(table["source"], table["target"], strict=True)), 5)
