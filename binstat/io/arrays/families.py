"""Files with a variable for each unit, named like unit_1, unit_2 or sig001a, sig001b."""

import re
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...model.errors import listing, warn
from ..options import Options
from ..recording import Recording
from ..tables.headers import names_marker
from ..tables.markers import set_markers_aside
from ..tables.table import natural_order, typed_labels
from ..tables.trains import rises
from ..wells import add_wells
from .cells import read_cells, train_of
from .tree import Cells


def families(fields: dict[str, Any]) -> dict[str, list[str]]:
    """Rising trains whose names differ only in numbers, under a pattern that selects them.

    A lone PFC_1 joins CA1_1 and CA1_2, since it is numbered in the same way.
    """
    by_form: dict[str, list[str]] = {}
    for name in sorted(fields, key=natural_order):
        if _form(name) != name and train_of(fields[name]) is not None:
            by_form.setdefault(_form(name), []).append(name)
    rising = {form: names for form, names in by_form.items() if _all_rise(fields, names)}
    units = {form: names for form, names in rising.items() if not names_marker(names[0])}
    if not any(len(names) > 1 for names in units.values()):
        units = rising
    several = {form: names for form, names in units.items() if len(names) > 1}
    if len(several) == 1:
        (form,) = several
        for other, names in units.items():
            # A single number, such as fs_1, is no spike train.
            if other != form and _ending(other) == _ending(form) and _length(fields[names[0]]) != 1:
                several[form] = several[form] + names
    return {_pattern(names, fields): names for names in several.values()}


def matching(fields: dict[str, Any], patterns: str) -> list[str]:
    """The names that fit one of some patterns, such as ``sig*,unit_7``."""
    return [
        name
        for name in sorted(fields, key=natural_order)
        if any(fnmatchcase(name, pattern.strip()) for pattern in patterns.split(","))
    ]


def read_family(fields: dict[str, Any], names: list[str], options: Options) -> Recording:
    """A unit for each of these variables, labelled by its name."""
    members = [fields[name] for name in names]
    if len({isinstance(member, dict) for member in members}) > 1:
        members = [train_of(member) for member in members]
    recording = read_cells(Cells(members, (len(names),)), options)
    recording.labels = typed_labels(np.array(names))
    add_wells(recording, {})
    return set_markers_aside(recording)


def read_found_family(fields: dict[str, Any], names: list[str], options: Options) -> Recording:
    """As read_family, for a family that the user has not chosen, and so should be told about."""
    others = [
        name
        for name in matching(fields, "*")
        if name not in names and _length(fields[name]) > 2 and _all_rise(fields, [name])
    ]
    recording = read_family(fields, names, options)
    # With positions as labels, a vector with an entry for each unit is a property of theirs.
    if recording.labels.dtype.kind == "i":
        others = [name for name in others if _length(fields[name]) != len(names)]
    if others or "," in _pattern(names, fields):
        left_out = f", and not {listing(others)}" if others else ""
        warn(
            f"The variables {listing(names)} were read as the units{left_out}. To confirm or "
            f"change this, pass patterns, as in variable={_pattern(names, fields)!r}."
        )
    return recording


def _form(name: str) -> str:
    """A name without its numbers, and the letters that count units within a channel."""
    return re.sub(r"\d+[a-zA-Z]?", "#", name)


def _all_rise(fields: dict[str, Any], names: list[str]) -> bool:
    return all((train := train_of(fields[name])) is not None and rises(train) for name in names)


def _length(node: Any) -> int:
    return 0 if (train := train_of(node)) is None else train.size


def _ending(form: str) -> str:
    """A name without its first word, which may be an area."""
    return form.partition("_")[2] or form


def _pattern(names: list[str], fields: dict[str, Any]) -> str:
    """Short patterns that select these trains and no other units, or else the names themselves."""
    pattern = ",".join(dict.fromkeys(re.sub("#.*#|#", "*", _form(name)) for name in names))
    trains = {name for name in matching(fields, pattern) if train_of(fields[name]) is not None}
    return pattern if all(map(names_marker, trains - set(names))) else ",".join(names)
