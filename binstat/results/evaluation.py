"""Scoring an inferred connectivity against the true one."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.connectivity import checked_connectivity
from ..model.dims import over_dims
from ..model.errors import counted, listing, warn
from ..model.labels import square_matrix
from ..model.metadata import PAIR, Meaning, describe, require

VARIABLES = {
    "auc": Meaning("area under the ROC curve"),
    "average_precision": Meaning("average precision"),
    "mcc": Meaning("Matthews correlation of the calls with the true connections"),
    "false_discovery_rate": Meaning("share of the calls that are not connections"),
    "recall": Meaning("share of the connections that were called"),
    "sign_errors": Meaning("number of connections found with the wrong sign"),
    "n_pairs": Meaning("number of ordered pairs of units compared"),
    "n_connections": Meaning("number of true connections"),
    "n_calls": Meaning("number of connections called"),
}


@over_dims
def evaluate(connectivity: xr.Dataset, truth: Any, *, by: str | None = None) -> xr.Dataset:
    """Compare an inferred connectivity with the true couplings, over pairs of different units.

    Parameters
    ----------
    connectivity : Dataset
        From `infer` or `invert`, or a selection of its units. Along further dims each matrix is
        scored by itself. If `infer` tested within groups, only those pairs are compared.
    truth : network, matrix [target, source], or table of connections
        Signed, with 0 for no connection and NaN for pairs to leave out. A network, DataArray or
        DataFrame is matched by label and may hold units that were not recorded; a plain or
        SciPy-sparse matrix must be in the order of `connectivity`. A table is a DataFrame with
        the columns `source`, `target` and `weight` or `sign`; the pairs it lacks are unconnected.
    by : str, optional
        The variable whose magnitude ranks the pairs: by default `score`, or else
        `J_over_sigma`, or W for continuous signals. A pair where it is NaN ranks last.

    Returns
    -------
    Dataset
        `auc` and `average_precision` of the ranking; `mcc`, `false_discovery_rate`, `recall` and
        `n_calls` of the calls in `sign`; `sign_errors` among the true connections that were
        called; `n_pairs` and `n_connections`. A result of `invert` has no calls: their measures
        are left out, and `sign_errors` counts over all true connections.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    >>> quality = bs.evaluate(bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001), net)
    >>> float(quality.auc), float(quality.mcc), int(quality.sign_errors)
    (1.0, 1.0, 0)
    """
    result = checked_connectivity(connectivity, "evaluate")
    if by is None:
        binary = result.attrs.get("binary", True)
        by = "score" if "score" in result else "J_over_sigma" if binary else "W"
    matrices = [str(name) for name in result if set(PAIR) <= set(result[name].dims)]
    if by not in matrices:
        raise ValueError(f"by={by!r} is not a matrix of this result. Use {listing(matrices, 20)}.")
    if by == "p_value":
        raise ValueError("Large magnitudes rank first, so use by='score' for the p-values' order.")
    target, source = (result[dim].values for dim in PAIR)
    true = _true_matrix(truth, target, source)
    compared = (target[:, None] != source) & ~np.isnan(true)
    if result.attrs.get("by") in result.coords:
        groups = result[result.attrs["by"]].to_series()
        compared &= groups[target].to_numpy()[:, None] == groups[source].to_numpy()
    if not compared.any():
        raise ValueError("There is no pair of different units whose true coupling is known.")

    result = result[list({by, "sign"} & set(matrices))].compute()
    strength, true = result[by].values[compared], true[compared]
    if missing := int(np.isnan(strength).sum()):
        warn(f"{by} is NaN for {counted(missing, 'pair')}, which rank last and are not called.")
    measures = _ranking(strength, true != 0)
    if "sign" in result:
        measures |= _calls(result["sign"].values[compared], true)
    else:
        measures |= _signs(strength, true)
    measures |= {"n_pairs": len(true), "n_connections": int(np.count_nonzero(true))}
    return describe(xr.Dataset(measures), VARIABLES, by=by)


def _true_matrix(truth: Any, target: np.ndarray, source: np.ndarray) -> np.ndarray:
    if isinstance(truth, pd.DataFrame) and set(PAIR) <= set(truth.columns):
        return _listed(truth, target, source)
    if isinstance(truth, xr.Dataset):
        require(truth, "evaluate's truth", "network")
        truth = truth["J"]
    labelled = isinstance(truth, pd.DataFrame) or (
        isinstance(truth, xr.DataArray) and any(dim in truth.coords for dim in PAIR)
    )
    matrix, labels = square_matrix(truth, "truth", None)
    if labelled:
        rows, columns = (pd.Index(labels).get_indexer(units) for units in (target, source))
        if len(absent := np.union1d(target[rows < 0], source[columns < 0])):
            raise ValueError(
                f"The truth lacks the units {listing(absent)}; its labels are {listing(labels)}. "
                "Use the same labels, or pass a plain matrix in the order of the result."
            )
    elif np.array_equal(target, source) and len(labels) == len(target):
        rows = columns = np.arange(len(target))
    else:
        raise ValueError(
            f"The truth has shape {matrix.shape}, but the result has {len(target)} targets and "
            f"{len(source)} sources. A plain matrix needs the same units on both sides; "
            "otherwise pass a labelled DataArray or the network."
        )
    if hasattr(matrix, "nnz"):
        return matrix.tocsr()[rows][:, columns].toarray().astype(float)
    return matrix[np.ix_(rows, columns)]


def _listed(table: pd.DataFrame, target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The matrix of a table of connections. Several synapses of one pair add up."""
    column = next((name for name in ("weight", "sign") if name in table), None)
    if column is None:
        raise ValueError("The table of true connections needs a column `weight` or `sign`.")
    rows = pd.Index(target).get_indexer(table["target"])
    columns = pd.Index(source).get_indexer(table["source"])
    if len(table) and rows.max() < 0 and columns.max() < 0:
        raise ValueError(
            f"The table names none of the result's units: it has {table['target'].tolist()[:3]} "
            f"where the result has {target[:3].tolist()}. Use the same labels, of the same type."
        )
    recorded = (rows >= 0) & (columns >= 0)
    matrix = np.zeros((len(target), len(source)))
    np.add.at(matrix, (rows[recorded], columns[recorded]), table[column].to_numpy(float)[recorded])
    return matrix


def _ranking(strength: np.ndarray, connected: np.ndarray) -> dict[str, float]:
    """Areas under the ROC and precision-recall curves. Tied pairs enter together."""
    magnitude = np.where(np.isnan(strength), -1.0, np.abs(strength))
    _, level, size = np.unique(-magnitude, return_inverse=True, return_counts=True)
    hits = np.bincount(level, weights=connected)
    found, misses = np.cumsum(hits), size - hits
    return {
        "auc": _ratio(float(misses @ (found - hits / 2)), found[-1] * misses.sum()),
        "average_precision": _ratio(float(hits @ (found / np.cumsum(size))), found[-1]),
    }


def _signs(estimate: np.ndarray, true: np.ndarray) -> dict[str, float]:
    return {"sign_errors": int(np.count_nonzero(np.sign(estimate) * np.sign(true) < 0))}


def _calls(sign: np.ndarray, true: np.ndarray) -> dict[str, float]:
    called, connected = np.abs(sign) > 0, true != 0
    n, calls, connections = len(true), int(called.sum()), int(connected.sum())
    hits = int((called & connected).sum())
    spread = float(calls * (n - calls) * connections * (n - connections)) ** 0.5
    return {
        "mcc": (n * hits - calls * connections) / spread if spread else 0.0,
        "false_discovery_rate": (calls - hits) / max(calls, 1),
        "recall": _ratio(hits, connections),
        **_signs(sign, true),
        "n_calls": calls,
    }


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else np.nan
