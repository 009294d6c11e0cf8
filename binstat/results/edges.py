"""Connections as a table."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.connectivity import checked_connectivity, require_single
from ..model.decisions import CODED, UNDECIDED, decided, in_words
from ..model.dims import over_dims
from ..model.errors import listing
from ..model.metadata import PAIR
from ..model.selection import metadata_of_ends
from .fdr import check_fdr, q_values

_NUMBERS = (
    *("sign", "weight", "delay", "p_value", "q_value", "score", "W", "J_over_sigma"),
    *("efficacy", "efficacy_se", "detectable"),
)
#: New columns go at the very end, since programs may read a table's columns by position.
_LAST = (
    *("probability", "detectable_inhibition", "W_se", "J_over_sigma_se"),
    *("J_over_sigma_finite", "J_over_sigma_finite_se", "partial_correlation"),
)


@over_dims
def edges(
    connectivity: xr.Dataset,
    *,
    fdr: float | None = None,
    all_pairs: bool = False,
    doubtful: bool = False,
) -> pd.DataFrame:
    """List the connections that `infer` called, the strongest evidence first.

    Parameters
    ----------
    connectivity : Dataset
        From `infer` or `curate`, or a selection of its units, targets or sources. Any further
        dim, such as `condition`, becomes a column, and so do the sessions of a DataTree. Each
        slice has its own false discovery rate.
    fdr : float, optional
        Call anew at this false discovery rate, by the rule of `infer`, among the pairs that
        `connectivity` holds. By default its `sign` decides. At any rate a withheld pair stays
        withheld, and the decisions of `curate` stand.
    all_pairs : bool
        List every pair of different units, with sign 0 for those not called.
    doubtful : bool
        Also list, with sign 0, every pair on which an artefact of recording or sorting casts
        doubt. Those with a `q_value` within the false discovery rate would have been calls.

    Returns
    -------
    DataFrame
        `source`, `target`, `sign`, `weight`, `delay` (s), `p_value`, `q_value` (the lowest false
        discovery rate at which the pair passes), `score`, `W`, `J_over_sigma_finite` (the J / σ to
        quote) and the paper's `J_over_sigma` with their errors, and `partial_correlation`. The
        likelihood has its own `J_over_sigma`, which needs no finite one beside it. A method with
        delays adds `efficacy`, `efficacy_se` and `detectable`, and "lagged" `probability` and
        `detectable_inhibition`. `weight` is the quantity that was tested: `efficacy` if there is
        one, else W. `doubt` names the artefact, or is empty. A curated result adds `decision` and
        `note`. Each coordinate of the units, such as `area`, gives the columns `source_area` and
        `target_area`.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0, units=["a", "b"])
    >>> result = bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001)
    >>> result = result.assign_coords(area=("unit", ["CA3", "CA1"]))
    >>> bs.edges(result)[["source", "target", "sign", "source_area", "target_area"]]
      source target  sign source_area target_area
    0      a      b     1         CA3         CA1
    """
    pairs = Pairs(connectivity, "edges", fdr)
    if all_pairs:
        return pairs.table(pairs.different, doubt=doubtful)
    return pairs.table(pairs.called | (pairs.doubted & doubtful), doubt=doubtful)


class Pairs:
    """The matrices of a result, in memory, from which tables of chosen pairs are made.

    Attributes
    ----------
    different, called, doubted, withheld, tested : (target, source) of bool
        The pairs of two units; the calls; the pairs in doubt that the user has not decided; those
        of them that only the doubt kept from being calls; and the pairs that could be called.
    """

    def __init__(self, connectivity: xr.Dataset, action: str, fdr: float | None = None) -> None:
        self.result = result = checked_connectivity(connectivity, action, tested=True)
        require_single(result, action)
        names = [name for name in (*_NUMBERS, *CODED, *_LAST) if name in result]
        if "J_over_sigma_moments" in result:  # J_over_sigma is then the likelihood's.
            names = [name for name in names if not name.startswith("J_over_sigma_finite")]
        loaded = result[names].compute()
        self.values = values = {str(name): loaded[name].values for name in loaded}
        self.different = result["target"].values[:, None] != result["source"].values

        nothing = np.zeros(self.different.shape, np.int8)
        in_doubt = np.nan_to_num(values.get("doubt", nothing)) != 0
        decision = np.nan_to_num(values.get("decision", nothing))
        p_value = np.where(self.different, values["p_value"], np.nan)
        values["q_value"] = q_values(p_value, values.get("probability"), result.attrs.get("alpha"))
        if fdr is not None:
            check_fdr(fdr)
        self.fdr = fdr or result.attrs.get("fdr", 0.05)
        passes = values["q_value"] <= self.fdr
        if fdr is not None:
            sign = np.where(passes & ~in_doubt, np.sign(values["score"]), 0)
            values["sign"] = decided(sign, values["score"], decision)
        values["sign"] = np.nan_to_num(values["sign"]).astype(np.int8)
        values["weight"] = values.get("efficacy", values["W"])
        values.setdefault("delay", np.broadcast_to(np.nan, nothing.shape))

        self.called = self.different & (values["sign"] != 0)
        self.doubted = self.different & in_doubt & (decision == UNDECIDED)
        self.withheld = passes & self.doubted
        self.tested = self.called | (np.isfinite(p_value) & ~self.doubted)

    def table(self, chosen: np.ndarray, *, doubt: bool = False) -> pd.DataFrame:
        """A row for each `chosen` pair. `doubt` asks for that column even if there is no doubt."""
        k, l = np.nonzero(chosen)
        order = np.argsort(-np.abs(self.values["score"][k, l]), kind="stable")
        k, l = k[order], l[order]
        target, source = (self.result[dim].values for dim in PAIR)
        columns: dict[str, Any] = {"source": source[l], "target": target[k]}
        columns |= {name: self.values[name][k, l] for name in _NUMBERS if name in self.values}
        if doubt:
            columns["doubt"] = np.full(len(k), "")
        for name in CODED:
            if name in self.values:
                columns[name] = in_words(self.result[name], self.values[name][k, l])
        columns |= metadata_of_ends(self.result, source[l], target[k])
        columns |= {name: self.values[name][k, l] for name in _LAST if name in self.values}
        return pd.DataFrame(columns)

    def nearest_misses(self, number: int) -> np.ndarray:
        """A mask of the pairs with the largest scores among those that did not pass the test."""
        missed = self.different & ~self.called & (self.values["q_value"] > self.fdr)
        strength = np.where(missed, np.abs(self.values["score"]), np.nan).ravel()
        chosen = np.zeros(strength.size, bool)
        chosen[np.argpartition(-strength, min(number, strength.size - 1))[:number]] = True
        return chosen.reshape(missed.shape) & missed

    def median(self, name: str) -> float:
        """The median of a matrix over the pairs that were tested; NaN if there is none."""
        if name not in self.values:
            return np.nan
        values = self.values[name][self.different & np.isfinite(self.values["p_value"])]
        return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan

    def listed(self, pairs: Any) -> tuple[np.ndarray, np.ndarray]:
        """The labels of the sources and of the targets: of these pairs, or by default the calls."""
        if pairs is None:
            pairs = self.table(self.called)
        elif not isinstance(pairs, pd.DataFrame):
            is_one = isinstance(pairs, tuple) and len(pairs) == 2 and np.ndim(pairs[0]) == 0
            pairs = [pairs] if is_one else list(pairs)
            if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in pairs):
                raise ValueError("pairs must be a list of (source, target), as in [(3, 5)].")
            pairs = pd.DataFrame(pairs, columns=["source", "target"])
        if not set(PAIR) <= set(pairs.columns):
            raise ValueError("A table of pairs needs the columns source and target.")
        ends = []
        for dim in ("source", "target"):
            positions = self.result.get_index(dim).get_indexer(pairs[dim])
            if (positions < 0).any():
                absent = listing(map(repr, pairs[dim][positions < 0].unique().tolist()))
                known = listing(map(repr, self.result[dim].values.tolist()))
                raise ValueError(f"The result has no {dim} {absent}. Its labels are {known}.")
            ends.append(self.result[dim].values[positions])
        sources, targets = ends
        if (itself := sources == targets).any():
            raise ValueError(f"A pair takes two units, but {listing(sources[itself])} is both.")
        return sources, targets
