"""The one rule by which every function obeys a selection of a result's units.

A result has three dims of units. A pair is kept if its source is in `source`, its target is in
`target`, and both are in `unit`.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .errors import listing
from .metadata import PAIR


def selected(result: xr.Dataset) -> xr.Dataset:
    """The result with `target` and `source` cut down to the units in `unit`, and sorted like it.

    If `unit` still runs in the order of its labels, nobody has sorted it, and `target` and
    `source` keep the order that they were given.
    """
    if "unit" not in result.coords or not set(PAIR) <= set(result.indexes):
        return result
    if "unit" not in result.dims:
        label = repr(result["unit"].item())
        raise ValueError(
            f"One unit makes no pair. For the connections of unit {label} use "
            f".sel(source={label}) or .sel(target={label})."
        )
    units, targets, sources = (result.get_index(dim) for dim in ("unit", *PAIR))
    if units.equals(targets) and units.equals(sources):
        return result
    if units.has_duplicates:
        repeated = listing(units[units.duplicated()])
        raise ValueError(f"The selection repeats the units {repeated}. Name each unit once.")
    if targets.equals(sources) and len(units) == len(targets) and not units.isin(targets).any():
        # No selection does this: the units were given new names along some of the dims.
        return result.assign_coords(unit=targets.to_numpy())

    positions, was_sorted = {}, not _in_order_of_labels(units)
    for dim, labels in zip(PAIR, (targets, sources), strict=True):
        place = units.get_indexer(labels)
        kept = np.flatnonzero(place >= 0)
        if not len(kept):
            raise ValueError(
                f"The selection leaves no {dim}: `unit` holds {listing(units) or 'nothing'}, and "
                f"`{dim}` holds {listing(labels) or 'nothing'}. A pair needs both its units in "
                "`unit`."
            )
        positions[dim] = kept[np.argsort(place[kept])] if was_sorted else kept
    return result.isel(positions)


def _in_order_of_labels(units: pd.Index) -> bool:
    """Whether the labels ascend, as text or with their digits read as numbers (ch9, ch10)."""

    def natural(label: Any) -> list[Any]:
        parts = re.split(r"(\d+)", str(label))
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    if units.is_monotonic_increasing:
        return True
    keys = [natural(label) for label in units]
    return keys == sorted(keys)


def unit_table(result: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """The metadata of the units: a row for each unit, and a column for each coordinate."""
    if "unit" not in result.dims:
        return pd.DataFrame()
    columns = {
        str(name): coord.values
        for name, coord in result.coords.items()
        if coord.dims == ("unit",) and name not in ("unit", "unit_key")
    }
    return pd.DataFrame(columns, result.get_index("unit"))


def metadata_of_ends(result: xr.Dataset, sources: Any, targets: Any) -> dict[str, np.ndarray]:
    """The columns ``source_<name>`` and ``target_<name>`` for these pairs of labels."""
    table = unit_table(result)
    if not len(table.columns):
        return {}
    rows = {"source": table.index.get_indexer(sources), "target": table.index.get_indexer(targets)}
    return {f"{end}_{name}": result[name].values[rows[end]] for name in table for end in rows}
