"""Labels, properties and positions of units from foreign sources, made fit to be coordinates."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..model.errors import listing, warn
from ..model.reserved_names import RESERVED_NAMES
from .recording import Recording, whole_if_possible
from .tables.headers import words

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
AXES = ("x", "y", "z")
_PLACE_WORDS = frozenset(
    {"pos", "position", "positions", "location", "locations", "loc", "coord", "coords"}
    | {"coordinates", "xy", "xyz", "epos", "centroid"}
)
_OWNER_WORDS = frozenset({"unit", "cell", "neuron", "gt"})
_LENGTHS = {"um": "um", "micron": "um", "microns": "um", "mm": "mm", "px": "pixel"}
_ELECTRODE = re.compile(r"([A-H])(\d{1,2})_([1-8])([1-8])")
_FOOTER = re.compile(r'\n"?Well Information"?[,;\t ]*\n')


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


def split_footer(text: str) -> tuple[str, dict[str, list[str]]]:
    """An Axion spike list without its closing table of wells, and that table's rows by name."""
    footer = _FOOTER.search(text) if "Well Information" in text else None
    if footer is None:
        return text, {}
    lines = text[footer.end() :].splitlines()
    separator = max(",;\t", key=lines[0].count) if lines else ","
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator)]
    except csv.Error as error:
        raise ValueError(f"its table of wells is damaged ({error}). Export it again.") from None
    if any(_ELECTRODE.fullmatch(cell) for row in rows for cell in row):
        raise ValueError("spikes follow its table of wells. Keep one recording in a file.")
    return text[: footer.start() + 1], {row[0]: row[1:] for row in rows if row and row[0]}


def add_wells(recording: Recording, plate: Mapping[str, Sequence[Any]]) -> None:
    """Give electrodes their well, their place on the plate, and what `plate` says of their well.

    `plate` has the wells' names under "well", and their properties in the same order.
    """
    matches = [_ELECTRODE.fullmatch(str(label)) for label in recording.labels]
    electrodes = [match for match in matches if match]
    if not electrodes or len(electrodes) < len(matches):
        return
    wells = [match[1] + match[2] for match in electrodes]
    found: dict[str, Any] = {"well": np.array(wells)}
    properties = {name.lower(): values for name, values in plate.items()}
    listed = [str(well) for well in properties.pop("well", [])]
    properties.pop("well coloring", None)
    for name, values in properties.items():
        typed = [{"true": True, "false": False}.get(str(v).lower(), v) for v in values]
        by_well = dict(zip(listed, typed, strict=False))
        found[name] = [by_well.get(well) for well in wells]
    if not {"x", "position"} & recording.metadata.keys():
        found["position"], recording.position_unit = _grid(electrodes), "electrode pitch"
    recording.metadata = found | recording.metadata


def _grid(electrodes: list[re.Match[str]]) -> np.ndarray:
    """Columns and rows, with one left free between wells. The pitch differs from plate to plate."""
    in_well = np.array([(int(match[3]), int(match[4])) for match in electrodes])
    well = np.array([(int(match[2]) - 1, ord("A") - ord(match[1])) for match in electrodes])
    return (well - well.min(axis=0)) * (in_well.max(axis=0) + 1) + in_well
