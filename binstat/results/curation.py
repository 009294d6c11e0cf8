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

#: What marks the file that the report saves.
FILE_FORMAT = "binstat decisions 1"
_WORDS = {
    **dict.fromkeys(("accept", "accepted", "yes", "true", "1", "1.0"), ACCEPTED),
    **dict.fromkeys(("reject", "rejected", "no", "false", "-1", "-1.0"), REJECTED),
    **dict.fromkeys(("", "undecided"), UNDECIDED),
}


def curate(
    connectivity: xr.Dataset, decisions: pd.DataFrame | str | os.PathLike[str]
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

    Returns
    -------
    Dataset
        A copy whose `sign` follows the decisions. It gains the matrices `decision` (-1 rejected,
        0 none, +1 accepted), `note`, and `sign_of_test`, which is the sign as `infer` gave it.
        `edges` shows the decisions and notes as text.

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
    table = _as_table(decisions, result)
    choices = _choices(table)
    at = _positions(result, table, choices)
    _check_scores(result, table, choices, at)

    decision, note = (_earlier(result, *kind) for kind in (("decision", "i1"), ("note", "i4")))
    texts = json.loads(result["note"].attrs["texts"]) if "note" in result else [""]
    decision[at] = choices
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


def _as_table(decisions: Any, result: xr.Dataset) -> pd.DataFrame:
    if isinstance(decisions, str | os.PathLike):
        decisions = _read(Path(decisions).expanduser(), result)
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


def _read(path: Path, result: xr.Dataset) -> pd.DataFrame:
    with naming(path):
        content = path.read_bytes().decode("utf-8-sig", "replace")
        if content.lstrip().startswith("{"):
            saved = json.loads(content)
            if saved.get("format") != FILE_FORMAT or not isinstance(saved.get("decisions"), list):
                raise ValueError("it holds no decisions. Use 'Save decisions' in the report.")
            columns = ["source", "target", "decision", "note", "score"]
            return pd.DataFrame(saved["decisions"], columns=columns)
    return read_edges(path, like=result)


def _choices(table: pd.DataFrame) -> np.ndarray:
    words = ["" if pd.isna(word) else str(word).strip().lower() for word in table["decision"]]
    if unknown := sorted(set(words) - set(_WORDS)):
        raise ValueError(
            f"The decisions {listing(map(repr, unknown))} are unknown. Write 'accept' or 'reject', "
            "or leave the cell empty."
        )
    return np.array([_WORDS[word] for word in words], np.int8)


def _positions(result: xr.Dataset, table: pd.DataFrame, choices: np.ndarray) -> tuple[Any, Any]:
    """The row and column of each pair. Labels are compared as text, which is all a file keeps."""
    positions = []
    for dim in PAIR:
        labels = pd.Index([str(label) for label in result[dim].values])
        # pandas turns whole numbers into floats, as when it takes a row of a table.
        whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in table[dim])
        named = pd.Index([str(label) for label in whole])
        positions.append(labels.get_indexer(named))
        if (absent := positions[-1] < 0).any():
            raise ValueError(
                f"The decisions name {dim}s that the result lacks: "
                f"{listing(named[absent].unique())}. Apply them to the whole result that they "
                "were made for, and select units afterwards."
            )
    rows, columns = positions
    distinct = pd.DataFrame({"row": rows, "column": columns, "choice": choices}).drop_duplicates()
    if len(clashes := distinct.index[distinct.duplicated(["row", "column"])]):
        raise ValueError(
            f"The decisions disagree about {_named(table.iloc[clashes])}. Keep one row a pair."
        )
    return rows, columns


def _check_scores(result: xr.Dataset, table: pd.DataFrame, choices: np.ndarray, at: Any) -> None:
    score = result["score"].values[at]
    itself = result["target"].values[at[0]] == result["source"].values[at[1]]
    if (signless := (choices == ACCEPTED) & (itself | ~(np.abs(score) > 0))).any():
        raise ValueError(
            f"{_named(table[signless])} cannot be accepted: without a score, or from a unit to "
            "itself, a pair has no sign. Remove these rows."
        )
    if "score" in table:
        seen = pd.to_numeric(table["score"], errors="coerce").to_numpy(float)
        if (changed := np.abs(seen - score) > 0.01 + 0.01 * np.abs(score)).any():
            warn(
                f"For {counted(int(changed.sum()), 'pair')} of {len(table):,} the decisions record "
                f"another score than the result has ({_named(table[changed])}). They were applied, "
                "but may have been made for another recording or other settings."
            )


def _named(table: pd.DataFrame) -> str:
    return listing((f"{a} → {b}" for a, b in zip(table["source"], table["target"], strict=True)), 5)
