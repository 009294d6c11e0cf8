"""Spike trains in MATLAB's cell and struct arrays, however deeply nested."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..options import Options
from ..recording import LoadedEvents, Recording, from_trains
from ..tables import headers
from ..tables.layouts import chosen_layout


@dataclass(frozen=True)
class Cells:
    """A cell or struct array. `items` are in MATLAB's order, column by column."""

    items: list[Any]
    shape: tuple[int, ...]


def is_numbers(node: Any) -> bool:
    """Whether a node is an array of real numbers."""
    return isinstance(node, np.ndarray) and node.dtype.kind in "fiub"


def is_vector(array: np.ndarray) -> bool:
    """Whether an array has at most one long side."""
    return array.size in (0, max(array.shape, default=1))


def rises(train: np.ndarray) -> bool:
    """Whether a vector looks like spike times: it falls seldom, as where segments were joined."""
    values = train.ravel()
    return int(np.sum(values[1:] < values[:-1])) <= len(values) // 10


def trains_in(cells: Cells) -> list[np.ndarray] | None:
    """The spike trains, if the cells hold nothing else and some spikes."""
    trains = []
    for _, leaf in _leaves(cells):
        train = leaf.get(_time_field(leaf)) if isinstance(leaf, dict) else leaf
        if not isinstance(train, np.ndarray) or not is_numbers(train) or not is_vector(train):
            return None
        trains.append(train)
    return trains if any(train.size for train in trains) else None


def read_cells(cells: Cells, options: Options) -> Recording:
    """One unit for each train, labelled by its place: 3, or 2/5 for cell 5 of cell 2."""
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
        for name in structs[0].keys() - {_time_field(structs[0])}:
            values: list[Any] = [struct.get(name) for struct in structs]
            if name.lower() == "timerange" and all(np.size(v) in (0, 2) for v in values):
                recording.observed = [np.reshape(np.asarray(v), (-1, 2)) for v in values]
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
