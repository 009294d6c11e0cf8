"""Where the units are: the coordinates `x`, `y` and `z`, from whatever a source calls them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .tables.headers import words

AXES = ("x", "y", "z")
_PLACE_WORDS = frozenset(
    {"pos", "position", "positions", "location", "locations", "loc", "coord", "coords"}
    | {"coordinates", "xy", "xyz", "epos", "centroid"}
)
_OWNER_WORDS = frozenset({"unit", "cell", "neuron", "gt"})
_LENGTHS = {"um": "um", "micron": "um", "microns": "um", "mm": "mm", "px": "pixel"}


def position_coords(metadata: Mapping[str, Any], stated_unit: str | None) -> dict[str, Any]:
    """Coordinates from a column for each axis, or from one with two or three numbers a unit."""
    axes: dict[str, tuple[np.ndarray, str | None]] = {}
    for name, values in metadata.items():
        parts = words(re.sub(r"^([xyz])(?=pos|coord|loc)", r"\1_", str(name), flags=re.I))
        unit = next((_LENGTHS[part] for part in parts if part in _LENGTHS), stated_unit)
        parts = [part for part in parts if part not in _LENGTHS.keys() | _OWNER_WORDS]
        rest = [part for part in parts if part not in _PLACE_WORDS]
        if not parts or rest not in ([], ["x"], ["y"], ["z"]):
            continue
        try:
            numbers = np.array(values, np.float64)
        except (TypeError, ValueError):
            continue
        if rest and numbers.ndim == 1 and (rest[0] not in axes or name == rest[0]):
            axes[rest[0]] = numbers, unit
        elif not rest and numbers.ndim == 2 and numbers.shape[1] in (2, 3) and not axes:
            axes = {axis: (column, unit) for axis, column in zip(AXES, numbers.T, strict=False)}
    known = {axis: found for axis, found in axes.items() if np.isfinite(found[0]).any()}
    if not {"x", "y"} <= known.keys():
        return {}
    return {
        axis: ("unit", values, {"long_name": f"{axis} position of the unit", "units": unit or "1"})
        for axis, (values, unit) in sorted(known.items())
    }
