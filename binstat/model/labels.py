"""Unit labels, and the coordinates that carry them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .errors import listing
from .metadata import COMMON, PAIR, RECORD

#: Metadata with more numbers for each unit, such as a waveform, stays with the activity.
_MOST_COLUMNS = 3


def as_labels(values: Any, name: str = "units") -> NDArray[Any]:
    """A 1-D array of integers or of strings. Whole floats become integers."""
    array = np.asarray(
        list(values) if isinstance(values, range | set | type({}.keys())) else values
    )
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat list of labels, but has shape {array.shape}.")
    if array.dtype.kind in "fOT" and pd.isna(array).any():
        where = int(np.argmax(pd.isna(array)))
        raise ValueError(f"{name} has no label at position {where}. Fill it in or drop the entry.")
    if array.dtype.kind in "OT":
        array = np.array(array.tolist())
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8")
    if array.dtype.kind == "f":
        if not np.all(np.isfinite(array) & (array == np.rint(array))):
            raise ValueError(
                f"{name} must be integers or strings, but holds fractions. "
                "Are times and units swapped?"
            )
        array = array.astype(np.int64)
    if array.dtype.kind not in "iuU" or array.ndim != 1:
        raise TypeError(f"{name} must be integers or strings, not {array.dtype}.")
    return array


def unique_labels(values: Any, size: int | None = None, name: str = "units") -> NDArray[Any]:
    """Labels for `size` units, each different; 0, 1, 2... if `values` is None."""
    if values is None and size is not None:
        return np.arange(size)
    labels = as_labels(values, name)
    if size is not None and len(labels) != size:
        raise ValueError(f"{name} has {len(labels)} labels for {size} units. Give one for each.")
    check_distinct(labels)
    return labels.astype(np.int64) if labels.dtype.kind in "iu" and labels.itemsize < 8 else labels


def check_distinct(labels: NDArray[Any]) -> None:
    """Refuse labels that repeat."""
    index = pd.Index(labels)
    if index.has_duplicates:
        raise ValueError(
            f"Unit labels must differ, but these repeat: {listing(index[index.duplicated()])}. "
            "Rename them with .assign_coords(unit=...)."
        )


def with_unit_dim(obj: Any) -> Any:
    """Undo the dropping of the dim by a selection of one unit, as in ``.sel(unit=3)``."""
    if "unit" in obj.dims or "unit" not in obj.coords:
        return obj
    if isinstance(obj, xr.DataArray):
        return obj.expand_dims("unit")
    per_unit = {
        name: obj[name].variable.set_dims((*obj[name].dims, "unit"))
        for name in ("unit", "unit_key", "initial_state")
        if name in obj.variables
    }
    data = {name: per_unit.pop(name) for name in list(per_unit) if name in obj.data_vars}
    return obj.assign_coords(per_unit).assign(data)


def unit_coords(obj: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The `unit` coordinate and the metadata along it, to be handed on to a result.

    Metadata with a few numbers a unit, such as `position`, gives `position_x` and so on.
    """
    coords: dict[str, Any] = {"unit": obj["unit"].variable.to_base_variable()}
    for name, coord in obj.coords.items():
        if coord.dims == ("unit",) and name not in ("unit", "unit_key"):
            coords[str(name)] = coord.variable
        elif coord.ndim == 2 and "unit" in coord.dims:
            (other,) = set(coord.dims) - {"unit"}
            if other not in (*COMMON, RECORD) and obj.sizes[other] <= _MOST_COLUMNS:
                for i, label in enumerate(obj.get_index(other)):
                    coords.setdefault(f"{name}_{label}", coord.variable.isel({other: i}))
    return coords


def pair_coords(obj: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """As unit_coords, with `target` and `source` labelled alike."""
    return {**unit_coords(obj), **dict.fromkeys(PAIR, obj["unit"].values)}


def square(obj: xr.Dataset) -> xr.Dataset:
    """Bring `unit`, `target` and `source` to the same labels in the same order.

    After a selection along some of the three, the units that remain in all are kept, provided
    that one of the three is a subset of the others.
    """
    dims = ("unit", *PAIR)
    if missing := [dim for dim in dims if dim not in obj.dims]:
        raise ValueError(
            f"The dim {missing[0]!r} is missing. Select with a list, as in .sel(unit=[3, 5]), "
            "or give it its name back with .rename."
        )
    indexes = [obj.get_index(dim) for dim in dims]
    for index in indexes:
        check_distinct(index.to_numpy())
    if not all(index.equals(indexes[0]) for index in indexes):
        kept = min(indexes, key=len)
        if not all(kept.isin(index).all() for index in indexes):
            raise ValueError(
                "The labels along unit, target and source differ. Select or rename the same "
                "units along all three."
            )
        obj = obj.sel(dict.fromkeys(dims, kept.to_numpy()))
    return obj.transpose(..., *dims)


def square_matrix(matrix: Any, name: str, labels: NDArray[Any] | None) -> tuple[Any, Any]:
    """A matrix as [target, source] and its labels; a labelled one is put in the order `labels`."""
    if isinstance(matrix, pd.DataFrame):
        matrix = xr.DataArray(matrix.to_numpy(), {"target": matrix.index, "source": matrix.columns})
    if isinstance(matrix, xr.DataArray):
        if set(matrix.dims) != set(PAIR):
            raise ValueError(f"{name} must have the dims {PAIR}, not {matrix.dims}. Use .rename.")
        for dim in PAIR:
            if dim in matrix.coords:
                labels = unique_labels(matrix[dim].values) if labels is None else labels
                matrix = _in_order(matrix, dim, labels, name)
        matrix = matrix.transpose(*PAIR).data
    if not hasattr(matrix, "nnz"):
        matrix = _numbers(matrix, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(
            f"{name} must be a square matrix [target, source], but has shape {matrix.shape}."
        )
    return matrix, unique_labels(labels, matrix.shape[0])


def per_unit(values: Any, name: str, labels: NDArray[Any]) -> NDArray[np.float64]:
    """One finite number for each unit, from a scalar, an array or labelled values."""
    if isinstance(values, pd.Series):
        values = xr.DataArray(values.to_numpy(), {"unit": values.index.to_numpy()})
    if isinstance(values, xr.DataArray) and values.ndim == 1 and values.dims[0] in values.coords:
        values = _in_order(values, str(values.dims[0]), labels, name)
    array = _numbers(values, name)
    if array.shape not in ((), labels.shape):
        raise ValueError(
            f"{name} must be one number or one for each of the {len(labels)} units, "
            f"but has shape {array.shape}."
        )
    array = np.broadcast_to(array, labels.shape).copy()
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} is not finite for the units {listing(labels[~np.isfinite(array)])}. "
            "Give them a value or leave them out."
        )
    return array


def _numbers(values: Any, name: str) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.")
    return array.astype(np.float64)


def _in_order(array: xr.DataArray, dim: str, labels: NDArray[Any], name: str) -> xr.DataArray:
    own, wanted = array.get_index(dim), pd.Index(labels)
    if own.equals(wanted):
        return array
    check_distinct(own.to_numpy())
    if len(odd := own.symmetric_difference(wanted, sort=False)):
        raise ValueError(
            f"The labels of {name} along {dim!r} do not match the units: {listing(odd)} "
            "stand in only one of the two. Use the same labels, or pass plain arrays."
        )
    return array.sel({dim: labels})


def unit_positions(labels: NDArray[Any], chosen: Any, name: str) -> NDArray[np.intp]:
    """Where the `chosen` labels stand among `labels`: one, several, a mask, or None for all."""
    if chosen is None:
        return np.arange(len(labels))
    wanted = np.atleast_1d(list(chosen) if isinstance(chosen, set | frozenset) else chosen)
    if wanted.dtype == bool and wanted.shape == labels.shape:
        wanted = labels[wanted]
    if wanted.ndim != 1 or not len(wanted):
        raise ValueError(f"{name} must be a list of one or more unit labels, or None for all.")
    positions = pd.Index(labels).get_indexer(pd.unique(wanted))
    if (positions < 0).any():
        raise ValueError(
            f"{name} names units that the activity does not have: "
            f"{listing(map(repr, pd.unique(wanted)[positions < 0].tolist()))}. "
            f"Its labels are {listing(map(repr, labels.tolist()))}."
        )
    return positions
