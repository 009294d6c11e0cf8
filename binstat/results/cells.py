"""A table with a row for each unit."""

import numpy as np
import pandas as pd
import xarray as xr

from ..model.dims import over_dims
from ..model.selection import unit_table
from .edges import Pairs


@over_dims
def cells(connectivity: xr.Dataset, *, fdr: float | None = None) -> pd.DataFrame:
    """List each unit with its rate and the number of its connections, in and out.

    Parameters
    ----------
    connectivity : Dataset
        From `infer` or `curate`, or a selection of its units. Any further dim becomes a column,
        and so do the sessions of a DataTree.
    fdr : float, optional
        As in `edges`, whose rows are what is counted.

    Returns
    -------
    DataFrame
        Indexed by `unit`. `rate` is in 1/s. `excites` and `inhibits` count the unit's targets, and
        `excited_by` and `inhibited_by` its sources. `mixed_signs` marks a unit that both excites
        and inhibits, which one neuron seldom does. `tested_targets` and `tested_sources` say among
        how many it was looked for. The units' metadata follows.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    >>> table = bs.cells(bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001))
    >>> table.excites.tolist(), table.excited_by.tolist()
    ([1, 0], [0, 1])
    """
    pairs = Pairs(connectivity, "cells", fdr)
    result, sign = pairs.result, pairs.values["sign"] * pairs.called
    metadata = unit_table(result)

    def count(chosen: np.ndarray, end: str) -> pd.Series:
        numbers = pd.Series(chosen.sum(axis=0 if end == "source" else 1), result.get_index(end))
        return numbers.reindex(metadata.index, fill_value=0)

    table = pd.DataFrame({"rate": rates(result)}, metadata.index).assign(
        excites=count(sign > 0, "source"),
        inhibits=count(sign < 0, "source"),
        excited_by=count(sign > 0, "target"),
        inhibited_by=count(sign < 0, "target"),
        mixed_signs=lambda table: (table["excites"] > 0) & (table["inhibits"] > 0),
        tested_targets=count(pairs.tested, "source"),
        tested_sources=count(pairs.tested, "target"),
    )
    taken = {name: f"unit_{name}" for name in table.columns.intersection(metadata.columns)}
    return table.join(metadata.rename(columns=taken))


def rates(result: xr.Dataset) -> pd.Series:
    """Each unit's spikes a second.

    A result that did not count spikes gives its active bins a second, ``m / dt``. Without a grid
    it gives the activations a second, which are ``-slope[k, k]``.
    """
    if "unit" not in result.dims or "m" not in result:
        raise ValueError("The variables along `unit` are missing: do not drop them.")
    if "rate" in result.data_vars:
        return result["rate"].to_series()
    if dt := result.attrs.get("dt"):
        return result["m"].to_series() / dt
    own = result["slope"].reindex(target=result["unit"].values, source=result["unit"].values)
    return pd.Series(-np.diag(own.values), result.get_index("unit"))
