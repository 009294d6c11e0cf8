"""Connections as a table, and that table as a file for spreadsheets."""

import os
import re
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from ..io.atomic import replacing
from ..model.connectivity import checked_connectivity, require_single
from ..model.metadata import PAIR
from .fdr import adjusted_p_values, check_fdr

#: Words that a spreadsheet or pandas takes for something else.
_RESERVED = {"true", "false", "na", "nan", "null", "none", "inf", "infinity"}
#: A month's name before digits, as in SEPT1 or March-2, in the more common languages.
_DATE = re.compile(
    r"(jan|ene|gen|feb|f[eé]v|m[aä]r|mrz|a[pbv]r|ma[iyg]|mei|ju[nli]|giu|lug|aug|ago|ao[uû]"
    r"|se[pt]|o[ckut]t|nov|d[eéi][cz])[^\W\d_]*[\W_]*\d",
    re.IGNORECASE,
)


def edges(
    connectivity: xr.Dataset, *, fdr: float | None = None, all_pairs: bool = False
) -> pd.DataFrame:
    """List the connections that `infer` called, the strongest evidence first.

    Parameters
    ----------
    connectivity : Dataset
        From `infer`, or a selection of its targets and sources.
    fdr : float, optional
        Call anew at this false discovery rate, among the pairs that `connectivity` holds.
        By default its `sign` decides.
    all_pairs : bool
        List every pair of different units, with sign 0 for those not called.

    Returns
    -------
    DataFrame
        `source`, `target`, `sign`, `weight`, `delay` (s), `p_value`, `q_value` (the lowest false
        discovery rate at which the pair is called), `score`, `W`, `J_over_sigma` and, from the
        lagged method, `efficacy` and `efficacy_se`. `weight` is the quantity that was tested:
        `efficacy` for the lagged method, and W for the slope method, which has no delay (NaN).

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0, units=["a", "b"])
    >>> result = bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001)
    >>> bs.edges(result)[["source", "target", "sign"]]
      source target  sign
    0      a      b     1
    """
    result = checked_connectivity(connectivity, "edges", tested=True)
    require_single(result, "edges")
    names = ["sign", "delay", "p_value", "score", "W", "J_over_sigma", "efficacy", "efficacy_se"]
    result = result[[name for name in names if name in result]].compute()
    values = {str(name): result[name].values for name in result}
    target, source = (result[dim].values for dim in PAIR)
    different = target[:, None] != source

    values["q_value"] = adjusted_p_values(np.where(different, values["p_value"], np.nan))
    if fdr is not None:
        check_fdr(fdr)
        called = values["q_value"] <= fdr
        values["sign"] = np.where(called, np.sign(values["score"]), 0)
    values["sign"] = np.nan_to_num(values["sign"]).astype(np.int8)
    values["weight"] = values.get("efficacy", values["W"])
    values.setdefault("delay", np.broadcast_to(np.nan, different.shape))

    k, l = np.nonzero(different if all_pairs else different & (values["sign"] != 0))
    order = np.argsort(-np.abs(values["score"][k, l]), kind="stable")
    k, l = k[order], l[order]
    columns = ["sign", "weight", "delay", "p_value", "q_value", *names[3:]]
    return pd.DataFrame(
        {"source": source[l], "target": target[k]}
        | {name: values[name][k, l] for name in columns if name in values}
    )


def write_edges(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write an edge table as CSV, or with tabs if the name ends in .tsv.

    Spreadsheets ignore quotes when they guess a cell's type, and run what starts with ``=``. So a
    name that one would turn into a number, date or formula gets an apostrophe in front, which
    ``.str.removeprefix("'")`` takes off again. All other names are written as they are.
    """
    table = table.assign(**{dim: table[dim].map(_as_text) for dim in PAIR})
    # Excel reads UTF-8 only after a byte order mark, which some other programs stumble over.
    plain = all(name.isascii() for dim in PAIR for name in table[dim].unique())
    with replacing(path) as temporary:
        table.to_csv(
            temporary,
            sep="\t" if os.fspath(path).lower().endswith(".tsv") else ",",
            index=False,
            encoding="utf-8" if plain else "utf-8-sig",
        )


def _as_text(label: object) -> str:
    name = str(label)
    # Spreadsheets show whole numbers of up to 11 digits as they are.
    if re.fullmatch(r"0|[1-9]\d{0,10}" if not isinstance(label, Real) else r"-?\d{1,11}", name):
        return name
    safe = name[:1].isalpha() and name.lower() not in _RESERVED and not _DATE.match(name)
    return name if safe else f"'{name}"
