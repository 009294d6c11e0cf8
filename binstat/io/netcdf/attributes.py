"""Python values that netCDF cannot hold, as JSON text.

An attribute that is not plain text, a number or a vector is stored as JSON under its own name,
and listed in the attribute `binstat_json`.
"""

import datetime
import json
import os
import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

_LISTING = "binstat_json"
_TYPE = "binstat_type"
_LEGAL_NAME = re.compile(r"[^\W_][^/\x00-\x1f\x7f\ud800-\udfff]{0,60}(?<! )")
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")
# These would change how HDF5 or xarray read the values.
_RESERVED = {
    *("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", _LISTING),
    *("add_offset", "scale_factor", "missing_value", "coordinates", "dtype", "calendar"),
}
_REVIVERS: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "set": set,
    "dict": dict,
    "bytes": bytes.fromhex,
    "complex": lambda parts: complex(*parts),
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "timedelta": lambda parts: datetime.timedelta(*parts),
    "array": lambda parts: np.array(parts[2], dtype=parts[0]).reshape(parts[1])[()],
}


def is_legal_name(name: Hashable) -> bool:
    """Whether netCDF takes this as the name of a variable, dimension or attribute."""
    return isinstance(name, str) and _LEGAL_NAME.fullmatch(name) is not None


def is_text(value: object) -> bool:
    """Whether netCDF returns this value unchanged as a string."""
    return isinstance(value, str) and not _NOT_TEXT.search(value)


def encode_attributes(attrs: Mapping[Any, Any], unknown: list[str]) -> dict[str, Any]:
    """Attributes that netCDF can hold. Types that could only be printed join `unknown`."""
    encoded, listing = {}, {}
    for position, (name, value) in enumerate(attrs.items()):
        legal = is_legal_name(name) and name not in _RESERVED
        legal &= not (name == "units" and " since " in str(value))  # xarray would make dates
        if legal and _is_native(value):
            encoded[name] = value
            continue
        stored_name = name if legal else f"binstat_attribute_{position}"
        encoded[stored_name] = to_json(value, unknown)
        listing[stored_name] = name
    if listing:
        encoded[_LISTING] = to_json(listing, unknown)
    return encoded


def decode_attributes(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Undo `encode_attributes`. Numbers come back as Python numbers."""
    listing = from_json(attrs.get(_LISTING, "{}"))
    decoded = {}
    for name, value in attrs.items():
        if name in listing and isinstance(value, str):
            decoded[listing[name]] = from_json(value)
        elif name != _LISTING:
            decoded[name] = value.item() if isinstance(value, np.generic) else value
    return decoded


def to_json(value: object, unknown: list[str]) -> str:
    """JSON text of a value, with tags for the types that JSON lacks."""
    return json.dumps(_plain(value, unknown))


def from_json(text: str) -> Any:
    """Undo `to_json`."""

    def revive(mapping: dict[str, Any]) -> Any:
        return _REVIVERS[mapping[_TYPE]](mapping["value"]) if _TYPE in mapping else mapping

    return json.loads(text, object_hook=revive)


def _is_native(value: object) -> bool:
    if type(value) is np.ndarray:
        vector = value.ndim == 1 and value.size > 1
        return vector and value.dtype.isnative and value.dtype.char in "bBhHiIlLqQfd"
    if type(value) is int:
        return -(2**63) <= value < 2**63
    if isinstance(value, np.generic) and value.dtype.char in "bBhHiIlLqQfd":
        return True
    return isinstance(value, float) or is_text(value)


def _plain(value: Any, unknown: list[str]) -> Any:
    def each(items: Any) -> list[Any]:
        return [_plain(item, unknown) for item in items]

    def tagged(kind: str, content: Any) -> dict[str, Any]:
        return {_TYPE: kind, "value": content}

    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if type(value) is np.ndarray or isinstance(value, np.datetime64 | np.timedelta64):
        flat = np.ravel(value)
        items = flat.astype(np.int64) if flat.dtype.kind in "mM" else flat
        if flat.dtype.kind != "V":
            return tagged("array", [flat.dtype.str, list(value.shape), each(items.tolist())])
    match value:
        case bool() | int() | float() | str():
            return value
        case np.bool_() | np.integer():
            return value.item()
        case np.floating():
            return float(value)
        case complex() | np.complexfloating():
            return tagged("complex", [float(value.real), float(value.imag)])
        case list():
            return each(value)
        case tuple():
            return tagged("tuple", each(value))
        case set() | frozenset():
            return tagged("set", each(value))
        case Mapping() if _TYPE not in value and all(isinstance(key, str) for key in value):
            return dict(zip(value, each(value.values()), strict=True))
        case Mapping():
            return tagged("dict", [each(item) for item in value.items()])
        case bytes():
            return tagged("bytes", value.hex())
        case datetime.datetime():
            return tagged("datetime", value.isoformat())
        case datetime.date():
            return tagged("date", value.isoformat())
        case datetime.timedelta():
            return tagged("timedelta", [value.days, value.seconds, value.microseconds])
        case os.PathLike():
            return os.fsdecode(value)
    unknown.append(type(value).__name__)
    return str(value)
