"""Joining the units of recordings that were made at the same time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.epochs import Epochs, intersect
from ..model.errors import listing, warn
from ..model.events import Events
from ..model.labels import check_distinct, unit_coords
from ..model.metadata import Meaning, describe, require
from ..model.spikes import assemble_spikes
from ..runtime.tasks import arrays, task

_VARIABLES = {
    "recording": Meaning("recording that the unit comes from"),
    "original_unit": Meaning("label of the unit in its own recording"),
}


def combine(recordings: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Join the units of simultaneous recordings, such as the probes of one session.

    The spike times must be on one clock already. Only the time that all recordings observed is
    kept, so that no unit seems silent while it was not recorded.

    Parameters
    ----------
    recordings : dict of spikes
        By name. If any is backed by Dask, so is the result, but computing with it loads all
        spikes at once. To stream them, save the result and read it with `chunks`.

    Returns
    -------
    Dataset
        Spikes with labels such as ``probe0/12``. The coordinates `recording` and `original_unit`
        hold the two parts. Metadata that a recording lacks is NaN or an empty string.

    Examples
    --------
    >>> import binstat as bs
    >>> a = bs.from_spike_times({1: [0.1], 2: [0.4]}, stop=1.0)
    >>> b = bs.from_spike_times({1: [0.2]}, stop=1.0)
    >>> bs.combine({"probe0": a, "probe1": b}).unit.values.tolist()
    ['probe0/1', 'probe0/2', 'probe1/1']
    """
    if not isinstance(recordings, Mapping) or isinstance(recordings, xr.Dataset) or not recordings:
        raise TypeError("combine takes spikes by name, as in combine({'probe0': a, 'probe1': b}).")
    for spikes in recordings.values():
        require(spikes, "combine", "spikes")
    parts = {str(name): Events(spikes) for name, spikes in recordings.items()}
    labels = np.array([f"{name}/{unit}" for name, part in parts.items() for unit in part.labels])
    check_distinct(labels)
    epochs = _common_time(parts)

    lazy = any(part.lazy for part in parts.values())
    columns = [[part.dataset[name].data.ravel() for name in part.names] for part in parts.values()]
    keys = [part.keys for part in parts.values()]
    size = sum(part.size for part in parts.values())
    layout = {"times": ((size,), np.float64), "keys": ((size,), np.int32)}
    merged = arrays(task(_merged, columns, keys), layout, lazy)
    times, new_keys = merged["times"], merged["keys"]
    if not lazy:
        observed = np.searchsorted(epochs.ravel(), times, side="right") % 2 == 1
        kept = observed & (new_keys < len(labels))
        times, new_keys = times[kept], new_keys[kept]

    open_end = all(part.open_end for part in parts.values())
    combined = assemble_spikes(times, new_keys, labels, epochs, open_end)
    if lazy:  # These still hold the spikes that no longer count.
        combined["spike_key"].attrs["n_keys"] = len(labels) + 1
        combined["spike_time"].attrs.update(earliest=-np.inf, latest=np.inf)
    resolutions = [part.dataset["spike_time"].attrs.get("resolution", 0) for part in parts.values()]
    if max(resolutions):
        combined["spike_time"].attrs["resolution"] = max(resolutions)
    sources = [part.dataset.attrs.get("source") for part in parts.values()]
    source = " + ".join(map(str, sources)) if all(sources) else None
    return describe(combined.assign_coords(_metadata(parts)), _VARIABLES, source=source)


def _common_time(parts: dict[str, Events]) -> Epochs:
    # An end that was guessed from the last spike gives way to another end soon after it.
    ends = np.array([part.epochs[-1, 1] for part in parts.values()])
    observed = {name: part.epochs.copy() for name, part in parts.items()}
    for name, part in parts.items():
        observed[name][-1, 1] = ends[ends <= part.horizon].max()
    common, *others = observed.values()
    for epochs in others:
        common = intersect(common, epochs)
    if not len(common):
        spans = (f"{name} {rows[0, 0]:g} to {rows[-1, 1]:g} s" for name, rows in observed.items())
        raise ValueError(
            f"The recordings share no time: {listing(spans)}. combine joins recordings that were "
            "made together, on one clock."
        )
    lost = {name: np.diff(rows).sum() - np.diff(common).sum() for name, rows in observed.items()}
    if losses := [f"{seconds:g} s of {name}" for name, seconds in lost.items() if seconds > 1e-6]:
        warn(
            f"Left out {listing(losses)}, which the other recordings did not observe. If they "
            "did, give `start` and `stop` when reading them."
        )
    return common


def _merged(columns: list[list[np.ndarray]], keys: list[np.ndarray]) -> dict[str, np.ndarray]:
    """All spikes in order of time. Those of units that were not selected get a spare last key."""
    firsts = np.cumsum([0, *map(len, keys)])
    renumbered = []
    for (_, spike_keys), unit_keys, first in zip(columns, keys, firsts, strict=False):
        position = pd.Index(unit_keys).get_indexer(spike_keys)
        renumbered.append(np.where(position < 0, firsts[-1], first + position).astype(np.int32))
    times = np.concatenate([times for times, _ in columns])
    order = np.argsort(times, kind="stable")
    return {"times": times[order], "keys": np.concatenate(renumbered)[order]}


def _metadata(parts: dict[str, Events]) -> dict[str, Any]:
    tables = []
    for name, part in parts.items():
        table = unit_coords(part.dataset)
        labels = table.pop("unit")
        table.setdefault("original_unit", xr.Variable("unit", labels.values))
        # A part that was combined before has recordings of its own.
        inner = [f"/{value}" for value in table["recording"].values] if "recording" in table else []
        names = [name + suffix for suffix in inner or [""] * len(labels)]
        tables.append(table | {"recording": xr.Variable("unit", np.array(names))})
    sizes = [len(part.labels) for part in parts.values()]
    return {
        name: _joined(name, [table.get(name) for table in tables], sizes)
        for name in dict.fromkeys(name for table in tables for name in table)
    }


def _joined(name: str, columns: list[xr.Variable | None], sizes: list[int]) -> xr.Variable:
    present = [column for column in columns if column is not None]
    if len(units := {column.attrs.get("units", "1") for column in present} - {"1"}) > 1:
        raise ValueError(
            f"The recordings give {name} in different units: {listing(sorted(units))}. Convert it, "
            f"or leave it out with .drop_vars({name!r})."
        )
    is_text = any(column.dtype.kind not in "biuf" for column in present)
    values = [
        np.full(size, "" if is_text else np.nan) if column is None else column.values
        for column, size in zip(columns, sizes, strict=True)
    ]
    if is_text:
        values = [np.array(["" if pd.isna(v) else str(v) for v in part]) for part in values]
    return xr.Variable("unit", np.concatenate(values), present[0].attrs)
