"""The data that the page's script reads, as plain lists and dicts for JSON."""

import base64
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.selection import unit_table
from ..plot.layout import layout
from ..quality.fingerprint import marks_of
from ..results.curation import FILE_FORMATS
from .contents import Contents

_NUMBERS = (
    *("sign", "score", "p_value", "q_value", "weight", "efficacy_se", "delay", "detectable"),
    *("W", "coupling", "seen", "window_start", "window_stop", "probability", "reviewed"),
    *("W_se", "coupling_se", "network_W", "network_W_se", "detectable_inhibition"),
)
_TEXTS = ("kind", "doubt", "note", "caution")


def payload(
    result: xr.Dataset, found: Contents, events: np.ndarray, **facts: Any
) -> dict[str, Any]:
    """Columns for the units and for the pairs. Pairs refer to units by position."""
    units, table = result.get_index("unit"), found.table
    known = table.columns[table.notna().any()]
    pairs = {end: units.get_indexer(table[end]).tolist() for end in ("source", "target")}
    pairs |= {name: _numbers(table[name]) for name in _NUMBERS if name in known}
    pairs |= {name: table[name].tolist() for name in _TEXTS if name in table}
    labels, placed = [str(label) for label in units], layout(result)
    marks = marks_of(result)
    return {
        "formats": FILE_FORMATS,
        "units": {
            "label": labels,
            "marks": [" ".join(marks.get(label, ())) for label in labels],
            "events": _numbers(events, digits=12),
            "place": _numbers(placed.places, digits=6),
            "metadata": [[name, _column(values)] for name, values in unit_table(result).items()],
        },
        "toScale": bool(placed.to_scale),
        "axes": placed.axes,
        "by": result.attrs.get("by"),
        "pairs": pairs,
        **_curves(found, units),
        **facts,
    }


def _curves(found: Contents, units: pd.Index) -> dict[str, Any]:
    if (evidence := found.evidence) is not None:
        effect = evidence["fit"] - evidence["background"]
        return {
            "lags": _numbers(1e3 * evidence["lag"].values, digits=6),
            "counts": _packed(evidence["counts"].values),
            "background": _packed(evidence["background"].values),
            "effect": _packed(effect.values),
            "own": _by_unit(units, evidence["unit"].values, evidence["autocorrelogram"].values),
            "convolution": _numbers(evidence["convolution_p"]),
            "convolutionDelays": list(evidence["convolution_p"].attrs["delays"]),
            "excess": _numbers(evidence["excess"], digits=3),
            "excessError": _numbers(evidence["excess_se"], digits=2),
        }
    if not found.covariances:
        return {}
    own = np.array([curve.covariance for curve in found.own.values()])
    if found.covariances[0].spikes:  # Each spike's pairing with itself would dwarf the rest.
        own[:, own.shape[1] // 2] = own.min(axis=1)
    return {
        "lags": _numbers(1e3 * found.covariances[0].lags, digits=6),
        "covariance": _packed(np.array([curve.covariance for curve in found.covariances])),
        "own": _by_unit(units, list(found.own), own),
    }


def _by_unit(units: pd.Index, labels: Any, curves: np.ndarray) -> dict[int, Any]:
    return dict(zip(units.get_indexer(labels).tolist(), _packed(curves), strict=True))


def _packed(curves: np.ndarray) -> list[list[Any]]:
    """Each row as [low, step, a byte for each value in base64]. A screen shows no finer steps."""
    values = np.nan_to_num(curves).astype(float)
    low, step = values.min(axis=1), np.ptp(values, axis=1) / 255
    step = np.maximum(step, 1.0 if curves.dtype.kind in "iu" else 1e-30)
    codes = np.rint((values - low[:, None]) / step[:, None]).astype(np.uint8)
    texts = [base64.b64encode(row.tobytes()).decode() for row in codes]
    return [list(row) for row in zip(_numbers(low, 6), _numbers(step, 5), texts, strict=True)]


def _numbers(values: Any, digits: int = 4) -> list[Any]:
    """Nested lists of rounded numbers, with None for NaN."""
    array = np.asarray(values, float)
    rounded = [float(f"{v:.{digits}g}") if np.isfinite(v) else None for v in array.ravel().tolist()]
    return np.array(rounded, object).reshape(array.shape).tolist()


def _column(values: pd.Series) -> list[Any]:
    """Numbers stay numbers unless JavaScript would round them; all else becomes text."""
    if values.dtype.kind == "f":
        return _numbers(values, digits=7)
    if values.dtype.kind in "iu" and values.abs().max() < 2**53:
        return values.tolist()
    return ["" if pd.isna(value) else str(value) for value in values]
