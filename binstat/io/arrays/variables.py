"""Finding the spikes among the named variables of a MATLAB, NumPy or HDF5 file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...model.errors import listing
from ..recording import Matrix, Options, Recording
from ..tables import headers
from ..tables.layouts import is_event_table, read_matrix
from ..tables.long import read_long
from ..tables.table import Table
from ..tables.trains import rises
from .cells import (
    families,
    matching,
    read_cells,
    read_family,
    read_found_family,
    train_of,
    trains_in,
    use_neighbours,
)
from .conventions import WAVE_CLUS, conventional_reader, is_asdf, read_asdf
from .tree import Cells, Loader, OnDisk, Unreadable, is_numbers, is_vector

Fields = dict[str, Any]


@dataclass(frozen=True)
class _Candidate:
    """A variable that can be read as activity. It is `likely` if its name or values say so."""

    name: str
    likely: bool
    read: Callable[[], Recording | Matrix]


def read_variables(
    tree: Fields, options: Options, first_label: int, only: str | None = None
) -> Recording | Matrix:
    """The activity in the variable that was named, or else in the only one that looks like it."""
    search = _Search(options, first_label)
    name = only or options["variable"]
    if name is None:
        tree = search.loader.for_search(tree)
        found = list(search.struct(tree, ""))
    else:
        found = list(search.named(tree, str(name)))
    likely = [candidate for candidate in found if candidate.likely] or found
    if len(likely) == 1:
        return likely[0].read()
    if likely:
        patterns = [c.name for c in likely if "*" in c.name]
        together = f" If all of them are units, pass variable={_joined(patterns)!r}."
        siblings = len({pattern.rpartition(".")[0] for pattern in patterns}) == 1 < len(patterns)
        raise ValueError(
            f"several variables could hold the spikes: {listing((c.name for c in likely), 30)}. "
            "Name one with variable=, or a pair of vectors with time_column= and unit_column=."
            + (together if siblings else " A pattern such as sig* makes a unit of each.")
        )
    skipped = "".join(f" {n} is {x.what}." for n, x in tree.items() if isinstance(x, Unreadable))
    raise ValueError(
        f"no spike times were found in {name or listing(tree, 30) or 'it'}. Expected a table of "
        f"units and times, a cell array of spike trains, or a matrix of 0 and 1.{skipped}"
    )


def _joined(patterns: list[str]) -> str:
    """One `variable` for patterns within the same struct, such as ``day.CA*,PFC*``."""
    return ",".join([*patterns[:1], *map(_last_part, patterns[1:])])


@dataclass(frozen=True)
class _Search:
    options: Options
    first_label: int
    loader: Loader = field(default_factory=Loader)

    def named(self, tree: Fields, path: str) -> Iterator[_Candidate]:
        """The candidates at a path such as ``data{2}.spikes``, ``spikes/v1`` or ``sig*``."""
        *way, last = [path] if path in tree else re.findall(r"[^./{}()]+", path) or [path]
        node, parent = self._follow(tree, way, path)
        if isinstance(node, dict) and last not in node and re.search(r"[*?,]", last):
            yield self._matching(node, last, path)
            return
        node, parent = self._follow(node, [last], path, parent)
        if isinstance(node, Unreadable):
            raise ValueError(f"{path} is {node.what}.")
        if last == WAVE_CLUS:
            yield from self.struct({last: self.loader.for_search(node)}, "")
            return
        beside = self.loader.neighbours({n: x for n, x in parent.items() if n != last})
        yield from self.within(self.loader.for_search(node), path, beside)

    def within(self, node: Any, name: str, parent: Fields) -> Iterator[_Candidate]:
        """The candidates in and below a node."""
        if isinstance(node, dict):
            yield from self.struct(node, name)
        elif isinstance(node, Cells):
            trains = trains_in(node)
            if trains is not None:
                rising = all(rises(train) for train in trains) and max(map(np.size, trains)) > 1
                likely = rising or is_asdf(node)
                read = read_asdf if is_asdf(node) else partial(read_cells, options=self.options)
                yield self._candidate(name, likely, parent, partial(read, node))
            else:
                for number, item in enumerate(node.items, 1):
                    yield from self.within(item, f"{name}{{{number}}}", parent)
        elif _may_be_matrix(node):
            likely = is_numbers(node) and is_event_table(node)
            yield self._candidate(name, likely, parent, partial(self._read_matrix, node, name))

    def struct(self, fields: Fields, name: str) -> Iterator[_Candidate]:
        """The candidates in a struct: itself if its fields belong together, or else theirs."""
        prefix = f"{name}.".lstrip(".")
        chosen_columns = "time_column" in self.options or "unit_column" in self.options
        if not chosen_columns and (read := conventional_reader(fields, self.options)):
            yield _Candidate(name or "all variables", True, read)
            return
        used = self._event_columns(fields)
        if used:
            title = name if name and len(used) == 2 else prefix + " with ".join(used)
            yield _Candidate(title, True, partial(self._read_events, fields, used))
        else:
            for pattern, names in families(fields).items():
                used += names
                read = partial(read_found_family, fields, names, self.options)
                yield self._candidate(prefix + pattern, True, fields, read, named_by=name)
        for key, node in fields.items():
            if key not in used:
                yield from self.within(node, prefix + key, fields)

    def _follow(
        self, node: Any, steps: list[str], path: str, parent: Fields | None = None
    ) -> tuple[Any, Fields]:
        """The node that these steps lead to, and the last struct on the way."""
        parent = node if parent is None else parent
        for step in steps:
            if isinstance(node, dict) and step in node:
                node, parent = self.loader.node(node[step]), node
            elif isinstance(node, Cells) and step.isdecimal() and 0 < int(step) <= len(node.items):
                node = self.loader.node(node.items[int(step) - 1])
            elif not (isinstance(node, dict) and step == str(self.first_label)):
                there = f"Choose from {listing(node, 30)}." if isinstance(node, dict) else ""
                raise ValueError(f"variable={path!r} does not exist: there is no {step!r}. {there}")
        return node, parent

    def _matching(self, fields: Fields, patterns: str, path: str) -> _Candidate:
        loaded = {name: self.loader.for_search(fields[name]) for name in matching(fields, patterns)}
        names = [name for name, node in loaded.items() if train_of(node) is not None]
        if not names:
            raise ValueError(
                f"variable={path!r} fits no vector of times. Choose from {listing(fields, 30)}."
            )
        beside = self.loader.neighbours({n: x for n, x in fields.items() if n not in loaded})
        read = partial(read_family, loaded, names, self.options)
        return self._candidate(path, True, beside, read, named_by=path.rpartition(".")[0])

    def _candidate(
        self,
        name: str,
        likely: bool,
        beside: Fields,
        reader: Callable[[], Recording | Matrix],
        named_by: str | None = None,
    ) -> _Candidate:
        """A candidate whose time unit may stand in its name, or in the one it is `named_by`."""

        def read() -> Recording | Matrix:
            found = reader()
            if isinstance(found, Recording):
                stated = _unit_in_name(_last_part(name if named_by is None else named_by))
                found.time_unit = found.time_unit or stated
                use_neighbours(found, beside)
            return found

        return _Candidate(name, likely, read)

    def _read_matrix(self, node: Any, name: str) -> Recording | Matrix:
        values = self.loader.node(node)
        if not isinstance(values, np.ndarray):
            raise ValueError(f"{name} is no array of numbers. Name the spikes with variable=.")
        return read_matrix(values, self.options, _last_part(name), self.first_label)

    def _event_columns(self, fields: Fields) -> list[str]:
        """The names of a vector of times and of vectors of units that are as long, if any."""
        sizes = {name: node.size for name, node in fields.items() if _is_column(node)}
        names = list(sizes)
        for time in self._named("time_column", names) or headers.time_columns(names):
            alike = [name for name in names if sizes[name] == sizes[names[time]]]
            owners = {*self._named("unit_column", alike), *headers.unit_columns(alike)}
            if owners:
                times = {*self._named("time_column", alike), *headers.time_columns(alike)}
                return [alike[i] for i in sorted(times | owners)]
        return []

    def _named(self, keyword: str, names: list[str]) -> list[int]:
        wanted = self.options.peek(keyword)
        wanted = wanted if isinstance(wanted, list | tuple) else str(wanted).split(",")
        return [i for i, name in enumerate(names) if name in wanted]

    def _read_events(self, fields: Fields, columns: list[str]) -> Recording:
        """Read all vectors that are as long as the `columns` as one table."""
        size = fields[columns[0]].size
        vectors = {n: x.ravel() for n, x in fields.items() if _is_column(x) and x.size == size}
        table = Table(list(vectors.values()), list(vectors), self.first_label)
        recording = read_long(table, self.options, "")
        use_neighbours(recording, {n: x for n, x in fields.items() if n not in columns})
        if recording.time_unit is None and {"times", "units", "start", "stop"} <= fields.keys():
            recording.time_unit, recording.usual_unit = "s", True  # from_spike_times' arguments
        return recording


def _may_be_matrix(node: Any) -> bool:
    return (is_numbers(node) or isinstance(node, OnDisk)) and node.size > 1 and len(node.shape) <= 2


def _is_column(node: Any) -> bool:
    plain = isinstance(node, np.ndarray) and node.dtype.kind in "fiubmU"
    return plain and node.ndim > 0 and node.size > 0 and is_vector(node)


def _last_part(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def _unit_in_name(name: str) -> str | None:
    """The unit in ``spikes_ms``; a variable that is only called ``s`` states none."""
    return headers.time_unit_in(name) if len(headers.words(name)) > 1 else None
