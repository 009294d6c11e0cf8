"""Sets of variables whose meaning a program or a collection of data has fixed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..recording import (
    LoadedEvents,
    Options,
    Recording,
    from_events,
    from_groups,
    from_trains,
    including_ends,
    is_whole,
)
from ..unit_metadata import add_wells
from .cells import read_cells, use_neighbours
from .tree import Cells, is_numbers, is_train

Fields = dict[str, Any]
WAVE_CLUS = "cluster_class"


def conventional_reader(fields: Fields, options: Options) -> Callable[[], Recording] | None:
    """The reader for a struct that follows one of the conventions."""
    if isinstance(fields.get("times"), Cells) and "UID" in fields:
        return partial(_buzcode, fields, options)
    if is_numbers(table := fields.get(WAVE_CLUS)) and table.shape[1:] == (2,):
        return partial(_wave_clus, table)
    if _has_vectors(fields, "spikes", "sCount"):
        return partial(_counted_trains, fields)
    if _has_vectors(fields, "t", "start", "end") and "type" in fields:
        return partial(_pynapple, fields)
    groups = [node for node in fields.values() if isinstance(node, dict)]
    if _is_population(fields) or (groups and all(map(_is_population, groups))):
        return partial(_sonata, fields)
    return None


def is_asdf(cells: Cells) -> bool:
    """Whether trains are followed by a bin size, and by their own number and a duration."""
    if len(cells.items) < 3 or not all(map(is_train, cells.items)):
        return False
    *trains, bin_size, sizes = cells.items
    return bin_size.size == 1 and sizes.size == 2 and sizes.flat[0] == len(trains)


def read_asdf(cells: Cells) -> Recording:
    """The format of Ito's transfer entropy toolbox. Times count bins, whose size is in ms."""
    *trains, bin_size, sizes = cells.items
    step = float(bin_size.item())
    if not 0 < step < np.inf:
        raise ValueError(f"its bin size, in the last cell but one, is {step:g}. Mend the file.")
    times = [train.astype(np.float64) * step for train in trains]
    recording = from_trains(times, np.arange(1, len(trains) + 1), time_unit="ms")
    recording.epochs = including_ends([0, float(sizes.flat[1]) * step], recording.load()[0])
    return recording


def _has_vectors(fields: Fields, *names: str) -> bool:
    return all(is_train(fields.get(name)) for name in names)


def _buzcode(fields: Fields, options: Options) -> Recording:
    """The struct `spikes` of buzcode and CellExplorer."""
    recording = read_cells(fields["times"], options)
    recording.time_unit, recording.usual_unit = "s", True
    use_neighbours(recording, fields)
    recording.labels = recording.metadata.pop("UID", recording.labels)
    return recording


def _wave_clus(table: np.ndarray) -> Recording:
    """A row for each spike: its class, of which 0 is no unit, and its time in ms."""
    recording = from_events(table[:, 1], table[:, 0], time_unit="ms", usual_unit=True)
    recording.metadata["quality"] = np.where(recording.labels == 0, "unassigned", "sorted")
    recording.unwanted_quality = ("unassigned",)
    return recording


def _counted_trains(fields: Fields) -> Recording:
    """The layout of Eglen et al. (2014): all trains in a row, in seconds, and their lengths."""
    times, counts = fields["spikes"].ravel(), fields["sCount"].ravel()
    if not is_whole(counts) or np.any(counts < 0) or counts.sum(dtype=float) != len(times):
        raise ValueError(
            f"the counts in sCount do not add up to the {len(times):,} times in spikes. Write the "
            "file again."
        )
    index = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    names = _texts(fields.get("names"))
    if len(names) not in (0, len(counts)):
        raise ValueError(f"it has {len(names):,} names for {len(counts):,} units. Mend the file.")
    labels = names if len(names) else np.arange(1, len(counts) + 1)
    recording = Recording(LoadedEvents(times, index), labels, time_unit="s", usual_unit=True)
    limits, positions = fields.get("recordingtime"), fields.get("epos")
    if is_numbers(limits) and limits.size == 2:
        recording.epochs = including_ends(limits, times)
    if is_numbers(positions) and positions.shape in ((2, len(counts)), (len(counts), 2)):
        # R writes a row for each unit, which HDF5 stores as a column.
        recording.metadata["position"] = positions.T if len(positions) == 2 else positions
        recording.position_unit = "um"
    plate = {name: _texts(fields.get(name)).tolist() for name in ("well", "treatment", "dose")}
    add_wells(recording, plate)
    return recording


def _texts(node: Any) -> np.ndarray:
    if isinstance(node, Cells):
        return np.array([item for item in node.items if isinstance(item, str)])
    return np.ravel(node) if isinstance(node, np.ndarray | str) else np.empty(0, str)


def _pynapple(fields: Fields) -> Recording:
    """What the method `save` of a TsGroup or Ts writes."""
    kind, times = "".join(map(str, _texts(fields["type"]))), fields["t"].ravel()
    if kind == "TsGroup" and _has_vectors(fields, "index"):
        index = _same_length(fields["index"], times)
        keys = fields["keys"].ravel() if _has_vectors(fields, "keys") else np.unique(index)
        recording = from_trains([times[index == key] for key in keys], keys)
    elif kind == "Ts":
        recording = from_trains([times], [0], lone_train=True)
    else:
        raise ValueError(
            f"it holds pynapple's {kind}, not spike trains. Save a TsGroup, or load it with "
            "pynapple and use from_raster."
        )
    own = fields.get("_metadata")
    others = {
        n: x for n, x in fields.items() if n not in ("t", "d", "index", "keys", "start", "end")
    }
    for name, values in (own if isinstance(own, dict) else others).items():
        sized = isinstance(values, list) or np.ndim(values) == 1
        if sized and len(values) == len(recording.labels) and name not in ("rate", "type"):
            recording.metadata[str(name)] = values
    recording.labels = np.array(recording.metadata.pop("unit_label", recording.labels))
    starts = fields["start"].ravel()
    epochs = np.column_stack([starts, _same_length(fields["end"], starts)])
    recording.time_unit, recording.epochs = "s", including_ends(epochs, times)
    return recording


def _is_population(fields: Fields) -> bool:
    return any(_has_vectors(fields, "timestamps", ids) for ids in ("node_ids", "gids"))


def _sonata(fields: Fields) -> Recording:
    """SONATA's spikes: one population, or a group of them in which nodes are numbered anew."""
    groups = {"": fields} if _is_population(fields) else fields
    groups = {name: group for name, group in groups.items() if isinstance(group, dict)}
    stated = {str(group.get("time_unit", "ms")) for group in groups.values()}
    if len(stated) > 1:
        raise ValueError("its populations have different time units. Name one with variable=.")
    parts = {}
    for name, group in groups.items():
        stamps = group["timestamps"].ravel()
        ids = group["node_ids" if _has_vectors(group, "node_ids") else "gids"]
        parts[name] = stamps, _same_length(ids, stamps)
    recording = from_groups(parts, "population", "node_id", time_unit=stated.pop())
    recording.labels = recording.labels if len(groups) > 1 else recording.metadata["node_id"]
    return recording


def _same_length(vector: np.ndarray, other: np.ndarray) -> np.ndarray:
    if vector.size != other.size:
        raise ValueError(
            f"two vectors that belong together have {vector.size:,} and {other.size:,} entries. "
            "Write the file again."
        )
    return vector.ravel()
