"""Variables that netCDF cannot hold as they are: sparse, of mixed types, or oddly named.

Each is stored in a plain form, with `binstat_*` attributes that say how to get it back.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .attributes import (
    decode_attributes,
    encode_attributes,
    from_json,
    is_legal_name,
    is_text,
    to_json,
)

Variables = dict[Any, xr.Variable]


def stored_names(dataset: xr.Dataset) -> dict[Hashable, str]:
    """A name for each variable that netCDF accepts, and that can stand in a list of coordinates."""
    for dim in dataset.dims:
        if not is_legal_name(dim):
            raise ValueError(f"netCDF cannot name a dimension {dim!r}. Rename it.")
    names: dict[Hashable, str] = {}
    for name in dataset.variables:
        if name in dataset.dims or (is_legal_name(name) and not re.search(r"\s", str(name))):
            names[name] = str(name)
            continue
        plain = re.sub(r"\W+", "_", str(name))[:50].strip("_") or "variable"
        while plain in dataset.variables or plain in dataset.dims or plain in names.values():
            plain += "_"
        names[name] = plain
    return names


def encode_variable(
    name: Hashable, stored_name: str, variable: xr.Variable, unknown: list[str]
) -> Variables:
    """The one or more plain variables that stand for `variable`."""
    attrs = encode_attributes(variable.attrs, unknown)
    if name != stored_name:
        attrs["binstat_name"] = to_json(name, unknown)
    data, dtype = variable.data, variable.dtype
    if is_sparse(data):
        return _encode_sparse(stored_name, variable, attrs)

    if isinstance(dtype, pd.CategoricalDtype):
        attrs["binstat_categories"] = to_json([list(dtype.categories), dtype.ordered], unknown)
    if not isinstance(dtype, np.dtype) or dtype.kind in "OUT":
        attrs["binstat_dtype"] = "U" if dtype.kind == "U" else str(dtype)
        data = np.asarray(data, dtype=object)
        if not all(map(is_text, data.flat)):
            attrs["binstat_items"] = "json"
            texts = [to_json(item, unknown) for item in data.flat]
            data = np.array(texts, dtype=object).reshape(data.shape)
        if not data.size:
            data = data.astype(str)
    elif dtype == np.float16:
        attrs["binstat_dtype"] = str(dtype)
        data = data.astype(np.float32)
    elif dtype.kind in "mM":
        attrs["binstat_dtype"] = str(dtype)
        if "units" in attrs:  # xarray needs this attribute to store such values
            attrs["binstat_units"] = attrs.pop("units")
    return {stored_name: xr.Variable(variable.dims, data, attrs)}


def decode_variables(stored: Variables) -> tuple[Variables, dict[str, Hashable]]:
    """Undo `encode_variable` for a file. Returns the variables, and their names by stored name."""
    parts = sparse_parts(stored)
    variables, names = {}, {}
    for stored_name, variable in stored.items():
        if stored_name not in parts:
            attrs = dict(variable.attrs)
            name = from_json(attrs.pop("binstat_name")) if "binstat_name" in attrs else stored_name
            if "binstat_sparse" in attrs:
                dims, data = _decode_sparse(stored_name, stored, attrs)
            else:
                dims, data = variable.dims, _decode_values(variable.data, attrs)
            names[stored_name] = name
            variables[name] = xr.Variable(dims, data, decode_attributes(attrs))
    return variables, names


def sparse_parts(stored: Variables) -> set[str]:
    """The names of the variables that hold the positions of a sparse one's entries."""
    return {
        f"{name}_{dim}"
        for name, variable in stored.items()
        for dim in from_json(variable.attrs.get("binstat_sparse", "{}"))
    }


def is_sparse(data: object) -> bool:
    """Whether this is an array of the `sparse` package, which is slow to import."""
    return type(data).__module__.partition(".")[0] == "sparse"


def _decode_values(data: Any, attrs: dict[Any, Any]) -> Any:
    if "binstat_units" in attrs:
        attrs["units"] = attrs.pop("binstat_units")
    if attrs.pop("binstat_items", None):
        items = np.fromiter(map(from_json, data.flat), dtype=object, count=data.size)
        data = items.reshape(data.shape)
    dtype = attrs.pop("binstat_dtype", None)
    if dtype is None:
        return data
    if dtype == "category":
        return pd.Categorical(data, *from_json(attrs.pop("binstat_categories")))
    if dtype in ("U", "object", "float16") or re.fullmatch(r"\w+64\[\w+\]", dtype):
        return data.astype(dtype)
    if dtype.startswith("StringDType"):
        return data.astype(np.dtypes.StringDType())
    try:
        return pd.array(data, dtype=dtype)
    except (TypeError, ValueError):  # a type that this pandas does not know
        return data


def _encode_sparse(name: str, variable: xr.Variable, attrs: dict[str, Any]) -> Variables:
    """The stored entries along a dimension of their own, and their position on each axis."""
    matrix = variable.data.asformat("coo")
    entry = f"{name}_entry"
    attrs["binstat_sparse"] = to_json(dict(variable.sizes), [])
    attrs["binstat_background"] = to_json(matrix.fill_value, [])
    variables = {name: xr.Variable(entry, matrix.data, attrs)}
    for dim, positions in zip(variable.dims, matrix.coords, strict=True):
        meaning = {"long_name": f"position of each entry of {name} along {dim}", "units": "1"}
        variables[f"{name}_{dim}"] = xr.Variable(entry, positions, meaning)
    return variables


def _decode_sparse(name: str, stored: Variables, attrs: dict[Any, Any]) -> tuple[Any, Any]:
    import sparse

    sizes = from_json(attrs.pop("binstat_sparse"))
    matrix = sparse.COO(
        np.stack([stored[f"{name}_{dim}"].values for dim in sizes]),
        stored[name].values,
        shape=tuple(sizes.values()),
        fill_value=from_json(attrs.pop("binstat_background")),
    )
    return tuple(sizes), matrix
