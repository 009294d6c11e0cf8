"""Labels and properties of units from foreign sources, made fit to be coordinates."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..model.errors import listing, warn
from ..model.reserved_names import RESERVED_NAMES
from .recording import whole_if_possible

_LONG_NAMES = {
    "quality": "quality label of the sorted unit",
    "channel": "recording channel",
    "area": "brain area",
}
_SYNONYMS = {
    "channel": ("ch", "chan", "channel_id", "peak_channel_id", "maxwaveformch"),
    "area": ("region", "brain_area", "brain_region", "structure", "location"),
    "quality": ("kslabel", "ks_label"),
}


def distinct_labels(labels: np.ndarray) -> np.ndarray:
    """The labels, with a repeated 6 becoming "6", "6#2", "6#3"."""
    labels = whole_if_possible(np.asarray(labels))
    repeated = pd.Index(labels).duplicated()
    if not repeated.any():
        return labels
    seen: Counter[str] = Counter()
    names = []
    for label in map(str, labels):
        seen[label] += 1
        names.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    result = np.array(names)
    warn(
        f"Several units share the labels {listing(np.unique(labels[repeated]))}. They stay "
        f"apart, as {listing(result[repeated])}, and all labels are now strings."
    )
    return result


def clean_metadata(metadata: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The columns of numbers or text, under names that netCDF and our results allow."""
    columns = {}
    for name, values in metadata.items():
        name = re.sub(r"\W+", "_", str(name)).strip("_")
        column = _plain(values)
        if name and column is not None:
            name = name.lower() if name.lower() in _LONG_NAMES else name
            needs_prefix = name in RESERVED_NAMES or name[0].isdigit()
            columns[f"unit_{name}" if needs_prefix else name] = column
    lowered = {name.lower(): name for name in columns}
    for name, synonyms in _SYNONYMS.items():
        found = next((lowered[synonym] for synonym in synonyms if synonym in lowered), None)
        if name not in columns and found:
            columns[name] = columns.pop(found)
    return columns


def metadata_coords(columns: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Cleaned metadata as coordinates along `unit`."""
    return {
        name: ("unit", values, {"long_name": _LONG_NAMES.get(name, name), "units": "1"})
        for name, values in columns.items()
    }


def metadata_of(obj: Any) -> dict[str, np.ndarray]:
    """The coordinates along `unit` that describe the units."""
    return {
        str(name): coord.values
        for name, coord in obj.coords.items()
        if coord.dims == ("unit",) and name not in ("unit", "unit_key")
    }


def _plain(values: Any) -> np.ndarray | None:
    """One number or string for each unit, or None for anything else and for empty columns."""
    if isinstance(values, list) and not all(np.isscalar(v) or v is None for v in values):
        return None
    column = np.asarray(values, dtype=object if isinstance(values, list) else None)
    if column.ndim != 1:
        return None
    if column.dtype.kind in "OST":
        cells = [c.decode(errors="replace") if isinstance(c, bytes) else c for c in column]
        if not all(np.isscalar(cell) or cell is None or cell is pd.NA for cell in cells):
            return None
        if any(isinstance(cell, str) for cell in cells):
            column = np.array(["" if pd.isna(cell) else str(cell) for cell in cells])
        else:
            column = np.array([np.nan if pd.isna(cell) else cell for cell in cells])
    if column.dtype.kind == "U":
        return column if np.any(column != "") else None
    if column.dtype.kind == "f":
        return None if np.isnan(column).all() else column.astype(np.float64)
    return column if column.dtype.kind in "iub" else None
