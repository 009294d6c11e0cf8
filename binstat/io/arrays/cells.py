"""Spike trains in MATLAB's cell and struct arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..options import Options
from ..recording import LoadedEvents, Recording, from_trains
from ..tables import headers
from ..tables.layouts import chosen_layout
from ..tables.trains import could_be_trains
from ..tables.wide import NOT_TIMES
from .tree import Cells, is_numbers, is_train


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
