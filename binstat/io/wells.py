"""Multiwell plates, whose electrodes are named like ``B2_13``: well B2, column 1, row 3."""

import csv
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .recording import Recording

_ELECTRODE = re.compile(r"([A-H])(\d{1,2})_([1-8])([1-8])")
_FOOTER = re.compile(r'\n"?Well Information"?[,;\t ]*\n')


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
