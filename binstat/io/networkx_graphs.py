"""Connectivity and networks as NetworkX graphs."""

from typing import Any

import numpy as np
import xarray as xr

from ..model.connectivity import checked_connectivity
from ..model.decisions import CODED, in_words
from ..model.labels import square
from ..model.metadata import PAIR, require
from ..model.selection import metadata_of_ends
from .extras import require_extra


def to_networkx(connectivity: xr.Dataset, *, all_pairs: bool = False) -> Any:
    """A directed graph with an edge from source to target for each connection.

    Parameters
    ----------
    connectivity : Dataset
        From `infer`, whose edges are the pairs with a `sign`; a network, whose edges are the
        couplings other than 0; or from `invert`, which calls none and so gives every pair.
    all_pairs : bool
        Give every pair of different units an edge, unless its weight is NaN.

    Returns
    -------
    networkx.DiGraph
        Nodes carry the values along `unit`. Edges carry those along (target, source), and their
        units' metadata as ``source_<name>`` and ``target_<name>``. An edge's
        `weight` is signed: `J` for a network, else `efficacy` if there is one, else `W`.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [1.5, 0]], theta=1.0, tau=0.01, units=["a", "b"])
    >>> list(bs.to_networkx(net).edges(data="weight"))
    [('a', 'b', 1.5)]
    """
    networkx = require_extra("networkx", "to_networkx")
    kind = require(connectivity, "to_networkx", "connectivity", "network")
    if kind == "network":
        result = square(connectivity)
    else:
        result = checked_connectivity(connectivity, "to_networkx")
    weight = "J" if kind == "network" else "efficacy" if "efficacy" in result else "W"
    if others := [dim for dim in result[weight].dims if dim not in PAIR]:
        raise ValueError(f"A graph shows one result. Choose it first, as in .isel({others[0]}=0).")
    pairs = [name for name, values in result.data_vars.items() if values.dims == PAIR]
    nodes = [
        n for n, values in result.variables.items() if values.dims == ("unit",) and n != "unit"
    ]
    result = result[pairs + nodes].compute()
    targets, sources = (result[dim].values for dim in PAIR)
    if "unit" in result.dims:
        result = result.isel(unit=np.isin(result["unit"].values, np.r_[targets, sources]))
    labels = result["unit"].values if "unit" in result.dims else np.union1d(targets, sources)

    matrices = {name: _indexable(result[name].data, dense=all_pairs) for name in pairs}
    if kind == "network" and not all_pairs:
        chosen = matrices["J"]
    else:
        called = "sign" in result and not all_pairs
        chosen = np.nan_to_num(matrices["sign"]) != 0 if called else ~np.isnan(matrices[weight])
        chosen &= targets[:, None] != sources
    target, source = chosen.nonzero()
    columns: dict[str, list[Any]] = {
        str(name): matrix[target, source].tolist() if len(target) else []
        for name, matrix in matrices.items()
    }
    columns["weight"] = columns[weight]
    for name in set(CODED) & set(columns):
        columns[name] = in_words(result[name], np.array(columns[name])).tolist()
    metadata = metadata_of_ends(result, sources[source], targets[target])
    columns |= {name: values.tolist() for name, values in metadata.items()}

    graph = networkx.DiGraph()
    properties = {name: result[name].values.tolist() for name in nodes}
    for i, label in enumerate(labels.tolist()):
        graph.add_nodes_from([(label, {name: values[i] for name, values in properties.items()})])
    for i, ends in enumerate(zip(sources[source].tolist(), targets[target].tolist(), strict=True)):
        graph.add_edges_from([(*ends, {name: values[i] for name, values in columns.items()})])
    return graph


def _indexable(matrix: Any, dense: bool) -> Any:
    """Indexing an array of the `sparse` package compiles for seconds, so SciPy's stands in."""
    if not hasattr(matrix, "to_scipy_sparse"):
        return matrix
    from scipy.sparse import csr_array

    rows = csr_array(matrix.to_scipy_sparse())
    return rows.toarray() if dense else rows
