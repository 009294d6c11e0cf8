"""Finding the spikes among the named variables of a MATLAB or NumPy file.

A file is a tree: a dict is a struct, Cells a cell or struct array, and leaves are arrays or text.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...model.errors import listing
from ..options import Options
from ..recording import Matrix, Recording, from_trains
from ..tables import headers
from ..tables.layouts import is_event_table, read_matrix
from ..tables.long import read_long
from ..tables.table import Table, natural_order, typed_labels
from .cells import Cells, is_numbers, is_vector, read_cells, rises, trains_in

_RATE_NAMES = ("fs", "sr", "srate", "samplerate", "samplingrate", "samplingfrequency")


@dataclass(frozen=True)
class Unreadable:
    """A variable that was not loaded, and what it is."""

    what: str


@dataclass(frozen=True)
class _Candidate:
    """A variable that can be read as activity. It is `likely` if its name or values say so."""

    name: str
    likely: bool
    read: Callable[[], Recording | Matrix]


def read_variables(
    tree: dict[str, Any], options: Options, first_label: int, only: str | None = None
) -> Recording | Matrix:
    """The activity in the variable that was named, or else in the only one that looks like it."""
    search = _Search(options, first_label)
    name = only or options["variable"]
    if name is None:
        found = list(search.struct(tree, ""))
    else:
        node, parent = (tree[name], tree) if name in tree else _follow(tree, str(name), first_label)
        if isinstance(node, Unreadable):
            raise ValueError(f"{name} is {node.what}.")
        found = list(search.within(node, name, parent))
    likely = [candidate for candidate in found if candidate.likely] or found
    if len(likely) == 1:
        return likely[0].read()
    if likely:
        raise ValueError(
            f"several variables could hold the spikes: {listing((c.name for c in likely), 30)}. "
            "Name one with variable=, or a pair of vectors with time_column= and unit_column=."
        )
    skipped = "".join(f" {n} is {x.what}." for n, x in tree.items() if isinstance(x, Unreadable))
    raise ValueError(
        f"no spike times were found in {name or listing(tree, 30) or 'it'}. Expected a table of "
        f"units and times, a cell array of spike trains, or a matrix of 0 and 1.{skipped}"
    )


def _follow(tree: dict[str, Any], path: str, first_label: int) -> tuple[Any, dict[str, Any]]:
    """The node at a path such as ``data{2}.spikes``, and the last struct on the way."""
    node, parent = tree, tree
    for step in re.findall(r"[^.{}()]+", path):
        if isinstance(node, dict) and step in node:
            node, parent = node[step], node
        elif isinstance(node, Cells) and step.isdecimal() and 0 < int(step) <= len(node.items):
            node = node.items[int(step) - 1]
        elif not (isinstance(node, dict) and step == str(first_label)):
            there = f"Choose from {listing(node, 30)}." if isinstance(node, dict) else ""
            raise ValueError(f"variable={path!r} does not exist: there is no {step!r}. {there}")
    return node, parent


@dataclass(frozen=True)
class _Search:
    options: Options
    first_label: int

    def within(self, node: Any, name: str, parent: dict[str, Any]) -> Iterator[_Candidate]:
        """The candidates in and below a node."""
        if isinstance(node, dict):
            yield from self.struct(node, name)
        elif isinstance(node, Cells):
            trains = trains_in(node)
            if trains is not None:
                likely = all(rises(train) for train in trains) and max(map(np.size, trains)) > 1
                yield self._candidate(name, likely, parent, read_cells, node, self.options)
            else:
                for number, item in enumerate(node.items, 1):
                    yield from self.within(item, f"{name}{{{number}}}", parent)
        elif is_numbers(node) and node.size > 1 and node.ndim <= 2:
            label = name.rsplit(".")[-1]
            arguments = (node, self.options, label, self.first_label)
            yield self._candidate(name, is_event_table(node), parent, read_matrix, *arguments)

    def struct(self, fields: dict[str, Any], name: str) -> Iterator[_Candidate]:
        """The candidates in a struct: itself if its fields belong together, or else theirs."""
        if isinstance(fields.get("times"), Cells) and "UID" in fields:
            yield _Candidate(f"{name}.times".lstrip("."), True, partial(self._buzcode, fields))
            return
        table = self._table(fields)
        if table is not None:
            title = f"{name}.".lstrip(".") + " with ".join(table.names)
            title = name if name and len(table.names) == 2 else title
            yield _Candidate(title, True, partial(self._read_table, table, fields))
        elif trains := _one_variable_a_unit(fields):
            labels = typed_labels(np.array(list(trains)))
            yield self._candidate(
                name or "all vectors", True, fields, from_trains, [*trains.values()], labels
            )
        used = table.names if table is not None else trains
        for field, node in fields.items():
            if field not in used:
                yield from self.within(node, f"{name}.{field}".lstrip("."), fields)

    def _candidate(
        self, name: str, likely: bool, beside: dict[str, Any], reader: Any, *arguments: Any
    ) -> _Candidate:
        def read() -> Recording | Matrix:
            found = reader(*arguments)
            if isinstance(found, Recording):
                found.time_unit = found.time_unit or _unit_in_name(name.rsplit(".")[-1])
                _use_neighbours(found, beside)
            return found

        return _Candidate(name, likely, read)

    def _table(self, fields: dict[str, Any]) -> Table | None:
        """The vectors of one length, if there is one of times and one of units among them."""
        vectors = {
            name: np.ravel(node)
            for name, node in fields.items()
            if isinstance(node, np.ndarray) and node.ndim and is_vector(node) and node.size
        }
        names = list(vectors)
        times = self._named("time_column", names) or headers.time_columns(names)
        for time in times:
            alike = [name for name in names if len(vectors[name]) == len(vectors[names[time]])]
            if self._named("unit_column", alike) or headers.unit_columns(alike):
                kept = {*headers.time_columns(alike), *headers.unit_columns(alike)}
                kept |= {*self._named("time_column", alike), *self._named("unit_column", alike)}
                kept |= {i for i, name in enumerate(alike) if _groups_spikes(name)}
                chosen = [alike[i] for i in sorted(kept)]
                return Table([vectors[name] for name in chosen], chosen, self.first_label)
        return None

    def _named(self, keyword: str, names: list[str]) -> list[int]:
        wanted = self.options.peek(keyword)
        wanted = wanted if isinstance(wanted, list | tuple) else str(wanted).split(",")
        return [i for i, name in enumerate(names) if name in wanted]

    def _read_table(self, table: Table, fields: dict[str, Any]) -> Recording:
        recording = read_long(table, self.options, "")
        _use_neighbours(recording, {n: x for n, x in fields.items() if n not in table.names})
        if recording.time_unit is None and {"times", "units", "start", "stop"} <= fields.keys():
            recording.time_unit, recording.usual_unit = "s", True  # from_spike_times' arguments
        return recording

    def _buzcode(self, fields: dict[str, Any]) -> Recording:
        recording = read_cells(fields["times"], self.options)
        recording.time_unit, recording.usual_unit = "s", True
        _use_neighbours(recording, fields)
        recording.labels = recording.metadata.pop("UID", recording.labels)
        return recording


def _groups_spikes(name: str) -> bool:
    return headers.names_segment(name) or headers.names_site(name)


def _unit_in_name(name: str) -> str | None:
    """The unit in ``spikes_ms``; a variable that is only called ``s`` states none."""
    return headers.time_unit_in(name) if len(headers.words(name)) > 1 else None


def _one_variable_a_unit(fields: dict[str, Any]) -> dict[str, np.ndarray]:
    """Rising vectors whose names differ only in a number, as in unit_1, unit_2 or sig001a."""
    families: dict[str, dict[str, np.ndarray]] = {}
    for name in sorted(fields, key=natural_order):
        node, family = fields[name], re.sub(r"\d+[a-zA-Z]?", "#", name)
        if family != name and is_numbers(node) and is_vector(node):
            families.setdefault(family, {})[name] = node
    rising = [f for f in families.values() if len(f) > 1 and all(map(rises, f.values()))]
    return rising[0] if len(rising) == 1 else {}


def _use_neighbours(recording: Recording, fields: dict[str, Any]) -> None:
    """Take the clock, the range and properties of the units from variables beside the spikes."""
    scalars = {
        "".join(headers.words(name)): float(node.item())
        for name, node in fields.items()
        if is_numbers(node) and node.size == 1
    }
    if recording.time_unit is None and isinstance(fields.get("time_unit"), str):
        recording.time_unit = headers.time_unit_named(fields["time_unit"]) or fields["time_unit"]
    recording.sample_rate = next((scalars[name] for name in _RATE_NAMES if name in scalars), None)
    for start, stop in (("start", "stop"), ("tstart", "tstop")):
        if stop in scalars and start in scalars and recording.observed is None:
            recording.epochs = np.array([[scalars[start], scalars[stop]]])
    labels = recording.labels
    if labels.dtype.kind != "i" or len(labels) < 2 or labels[0] > 1 or np.any(np.diff(labels) != 1):
        return  # a vector's entries could not be matched with the units
    for name, node in fields.items():
        if isinstance(node, Cells) and all(isinstance(item, str) for item in node.items):
            node = np.array(node.items)
        if isinstance(node, np.ndarray) and is_vector(node) and node.size == len(labels):
            recording.metadata.setdefault(name, node.ravel())
