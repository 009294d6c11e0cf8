"""A train for each unit: in MATLAB's cells and structs, or in variables named like unit_1, unit_2.

The variables beside the trains may give their clock, and properties of the units.
"""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...model.errors import listing, warn
from ..recording import LoadedEvents, Options, Recording, from_trains
from ..tables import headers
from ..tables.headers import names_marker
from ..tables.layouts import NOT_TIMES, chosen_layout
from ..tables.table import natural_order, typed_labels
from ..tables.trains import could_be_trains, rises, set_markers_aside
from ..unit_metadata import add_wells
from .tree import Cells, is_numbers, is_train, is_vector

_RATE_NAMES = ("fs", "sr", "srate", "samplerate", "samplingrate", "samplingfrequency")
_LIMIT_NAMES = (("start", "stop"), ("tstart", "tstop"))


def train_of(node: Any) -> np.ndarray | None:
    """The vector that a node is, or that it holds under a name for spike times."""
    train = node.get(_time_field(node)) if isinstance(node, dict) else node
    return train if is_train(train) else None


def trains_in(cells: Cells) -> list[np.ndarray] | None:
    """The spike trains, if the cells hold nothing else and some spikes."""
    trains = []
    for _, leaf in _leaves(cells):
        if (train := train_of(leaf)) is None:
            return None
        trains.append(train)
    return trains if any(train.size for train in trains) else None


def read_cells(cells: Cells, options: Options) -> Recording:
    """One unit for each train, labelled by its place: 3, or 2/5 for cell 5 of cell 2."""
    if not could_be_trains(trains_in(cells) or []):
        raise ValueError(f"its vectors do not rise, so they are not spike times. {NOT_TIMES}")
    if sum(side > 1 for side in cells.shape) > 1 and (layout := chosen_layout(options)) != "long":
        return _read_trials(cells, layout)
    leaves = list(_leaves(cells))
    structs = [leaf for _, leaf in leaves if isinstance(leaf, dict)]
    if structs:
        # Among structs, an empty cell is a gap in the numbering and no silent unit.
        leaves = [(place, leaf) for place, leaf in leaves if isinstance(leaf, dict) or leaf.size]
    trains = [leaf[_time_field(leaf)] if isinstance(leaf, dict) else leaf for _, leaf in leaves]
    recording = from_trains(trains, _labels([place for place, _ in leaves]))
    if len(structs) == len(leaves):
        recording.time_unit = headers.time_unit_in(_time_field(structs[0]))
        if recording.time_unit is None and isinstance(unit := structs[0].get("time_unit"), str):
            recording.time_unit = headers.time_unit_named(unit) or unit
        for name in structs[0].keys() - {_time_field(structs[0]), "time_unit"}:
            values: list[Any] = [struct.get(name) for struct in structs]
            sizes = {value.size if is_numbers(value) else None for value in values}
            if name.lower() == "timerange" and sizes <= {0, 2}:
                recording.observed = [value.reshape(-1, 2) for value in values]
            elif sizes in ({2}, {3}):  # a position, if its name says so
                recording.metadata[name] = np.array([value.ravel() for value in values])
            else:
                recording.metadata[name] = np.array([_scalar(value) for value in values], object)
        recording.metadata = dict(sorted(recording.metadata.items()))
    return recording


def _leaves(node: Any, place: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Any]]:
    if isinstance(node, Cells):
        for number, item in enumerate(node.items, 1):
            yield from _leaves(item, (*place, number))
    else:
        yield place, node


def _time_field(struct: dict[str, Any]) -> str:
    """The one field with spike times, or an empty string."""
    names = [name for name, node in struct.items() if is_numbers(node)]
    found = [name for name in names if headers.names_time(name) or name.lower() == "spikes"]
    found = [name for name in found if "time" in name.lower()] or found
    return found[0] if len(found) == 1 else ""


def _labels(places: list[tuple[int, ...]]) -> np.ndarray:
    """The places, without the levels of nesting that only wrap a single cell."""
    levels = {level for place in places for level, number in enumerate(place) if number > 1}
    places = [tuple(n for level, n in enumerate(place) if level in levels) for place in places]
    if all(len(place) <= 1 for place in places):
        return np.array([place[0] if place else 1 for place in places])
    return np.array(["/".join(map(str, place)) for place in places])


def _scalar(node: Any) -> Any:
    if isinstance(node, str):
        return node
    return node.item() if is_numbers(node) and node.size == 1 else None


def _read_trials(cells: Cells, layout: str | None) -> Recording:
    """A grid of trains with units along one side and trials along the other."""
    if layout is None or len(cells.shape) > 2 or not all(map(is_numbers, cells.items)):
        raise ValueError(
            f"the cell array is {' × '.join(map(str, cells.shape))}. Pass layout='rows' or "
            "layout='columns' if each of those is a unit with its trials, or layout='long' if "
            "each cell is a unit."
        )
    times, cell = from_trains(cells.items, range(len(cells.items))).load()
    column, row = np.divmod(cell, cells.shape[0])
    units, trials = (row, column) if layout == "rows" else (column, row)
    labels = np.arange(1, cells.shape[layout == "columns"] + 1)
    return Recording(LoadedEvents(times, units), labels, segments=trials)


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


def use_neighbours(recording: Recording, fields: dict[str, Any]) -> None:
    """Take the clock, the range and properties of the units from variables beside the spikes."""
    scalars = {
        "".join(headers.words(name)): float(node.item())
        for name, node in fields.items()
        if is_numbers(node) and node.size == 1
    }
    if recording.time_unit is None and isinstance(fields.get("time_unit"), str):
        recording.time_unit = headers.time_unit_named(fields["time_unit"]) or fields["time_unit"]
    recording.sample_rate = next((scalars[name] for name in _RATE_NAMES if name in scalars), None)
    for start, stop in _LIMIT_NAMES:
        if stop in scalars and start in scalars and recording.observed is None:
            recording.epochs = np.array([[scalars[start], scalars[stop]]])
    labels = recording.labels
    if labels.dtype.kind != "i" or len(labels) < 2 or labels[0] > 1 or np.any(np.diff(labels) != 1):
        return  # a vector's entries could not be matched with the units
    for name, node in fields.items():
        if isinstance(node, Cells) and all(isinstance(item, str) for item in node.items):
            node = np.array(node.items)
        if not isinstance(node, np.ndarray):
            continue
        if is_vector(node) and node.size == len(labels):
            recording.metadata.setdefault(name, node.ravel())
        elif node.ndim == 2 and len(labels) in node.shape:  # positions, if its name says so
            recording.metadata.setdefault(name, node if len(node) == len(labels) else node.T)
