"""Noticing what xarray's own operations have done to spikes and transitions.

xarray does not know that events belong to units and to epochs: `concat` lays two sessions on top
of each other, and adding to the times moves them out of the time observed. So events are marked
with their number and their range when they are made. Selecting only shrinks these, and xarray
hands attributes on unchanged, so events that outgrow their marks were joined or moved.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..runtime.tasks import is_lazy
from .epochs import Epochs, contains, epochs_of
from .errors import counted, warn
from .labels import with_unit_dim

_TO_JOIN = (
    "To join sessions, shift their trains from to_spike_times onto one clock and pass them to "
    "from_spike_times with intervals=, or pool their moments."
)
_TO_SELECT = "Choose times with restrict, and units with .sel(unit=...)."


def mark_new(events: xr.Dataset, dim: str) -> xr.Dataset:
    """Mark in place the events that have just been made. `dim` is "spike" or "flip"."""
    events.variables[f"{dim}_key"].attrs["n_keys"] = events.sizes["unit"]
    _mark(events, dim, events["start"].values[0], events["stop"].values[-1])
    return events


def mark_narrowed(events: xr.Dataset, dim: str, former: Epochs) -> xr.Dataset:
    """A marked copy of events whose epochs were cut out of the `former` ones.

    Events in memory have been cut too, but lazy ones keep those that are no longer observed.
    """
    events = events.copy()
    times = events.variables[f"{dim}_time"]
    earliest, latest = events["start"].values[0], events["stop"].values[-1]
    if is_lazy(events):
        earliest, latest = marked_extent(times)
        earliest, latest = min(earliest, former[0, 0]), max(latest, former[-1, 1])
    _mark(events, dim, earliest, latest)
    return events


def _mark(events: xr.Dataset, dim: str, earliest: float, latest: float) -> None:
    times, start = events.variables[f"{dim}_time"], events.variables["start"]
    times.attrs.update(original_size=times.size, earliest=float(earliest), latest=float(latest))
    start.attrs["original_size"] = start.size


def mark_stored(events: xr.Dataset, dim: str) -> None:
    """Give marks to events from a file that has none, without changing their attributes."""
    times = events.variables[f"{dim}_time"]
    if "original_size" not in times.attrs:
        times.encoding.update(original_size=times.size, earliest=-np.inf, latest=np.inf)


def marked_extent(times: xr.Variable) -> tuple[float, float]:
    """The times between which the events were made; an empty range if that is not known."""
    marks = {**times.encoding, **times.attrs}
    return marks.get("earliest", np.inf), marks.get("latest", -np.inf)


def checked_layout(events: xr.Dataset, dim: str, columns: list[str]) -> xr.Dataset:
    """The events with each variable along its own dims, which have their usual names."""
    events = with_unit_dim(events)
    layout: dict[str, tuple[str, ...]] = dict.fromkeys(columns, (dim,))
    layout |= {"unit_key": ("unit",), "start": ("epoch",), "stop": ("epoch",)}
    if dim == "flip":
        layout["initial_state"] = ("epoch", "unit")
    if missing := sorted(layout.keys() - events.variables.keys()):
        raise ValueError(f"The variables {missing} are missing: do not drop or rename them.")
    if "unit" not in events.dims:
        raise ValueError(
            f"The dim 'unit' is missing: the dims are {tuple(events.dims)}. Give it back its name "
            "with .rename."
        )
    for name, usual in ((columns[0], dim), ("start", "epoch")):
        dims = events.variables[name].dims
        if len(dims) == 1 and dims[0] not in (usual, "unit") and usual not in events.dims:
            events = events.swap_dims({dims[0]: usual})
    for name, own in layout.items():
        variable = events.variables[name]
        if not (surplus := [d for d in variable.dims if d not in own]):
            continue
        if any(variable.sizes[d] != 1 for d in surplus):
            raise ValueError(
                f"{name} has gained the dim {surplus[0]!r}, as happens after xr.concat or .where. "
                f"{_TO_SELECT} {_TO_JOIN}"
            )
        events = events.assign({name: variable.squeeze(surplus)})
    _check_sizes(events, dim)
    return events


def _check_sizes(events: xr.Dataset, dim: str) -> None:
    times, keys = events.variables[f"{dim}_time"], events.variables[f"{dim}_key"]
    for variable, noun in ((times, dim), (events.variables["start"], "epoch")):
        original = _original_size(variable)
        if variable.size > original and not _is_extended(events, times):
            raise ValueError(
                f"The recording was made with {counted(original, noun)} and now has "
                f"{variable.size:,}, as happens after xr.concat. That lays sessions on top of "
                f"each other, or keeps only the first. {_TO_JOIN}"
            )
    # Only `where` both removes events and turns their keys into floats.
    if keys.dtype.kind == "f" and (removed := _original_size(times) - times.size) > 0:
        warn(
            f".where removed {counted(removed, dim)} but none of the time observed, which counts "
            f"as silence. To keep a range of time use restrict; .isel({dim}=...) removes single "
            f"{dim}s without this warning."
        )


def _is_extended(events: xr.Dataset, times: xr.Variable) -> bool:
    """Whether events were added at other times than the original ones, and are all observed."""
    if is_lazy(events) or times.size <= _original_size(times):
        return False
    values, (earliest, latest) = np.sort(times.values), marked_extent(times)
    n_within = np.count_nonzero((earliest <= values) & (values < latest))
    return bool(n_within <= _original_size(times) and contains(epochs_of(events), values).all())


def _original_size(variable: xr.Variable) -> int:
    return int({**variable.encoding, **variable.attrs}.get("original_size", variable.size))


def checked_keys(keys: NDArray[Any], n_keys: float) -> NDArray[Any]:
    """The keys as integers, unless they have been computed with."""
    if not len(keys):
        return keys.astype(np.int32)
    if keys.dtype == np.int32 and keys.view(np.uint32).max() < min(n_keys, 2**31):
        return keys  # the usual case, in one pass: as unsigned numbers, negative keys are huge
    lowest, highest = keys.min(), keys.max()
    if np.isnan(lowest):
        raise ValueError(f"The events hold NaN, as happens after .where. {_TO_SELECT}")
    fractions = keys.dtype.kind == "f" and (keys != np.rint(keys)).any()
    if fractions or lowest < 0 or highest >= n_keys:
        raise ValueError(
            "The events' keys no longer name their units, as happens after arithmetic on the "
            "whole Dataset. To change the clock, compute with the times, start and stop alone, "
            "and put them back with .assign."
        )
    return keys if keys.dtype.kind in "iu" else keys.astype(np.int32)


def warn_of_moved(
    times: NDArray[Any], epochs: Epochs, extent: tuple[float, float], dim: str
) -> None:
    """Warn if sorted times have left both the `extent` in which they were made and the epochs.

    Times within it may well be unobserved: the user has then narrowed the epochs.
    """
    if not len(times) or extent[0] <= times[0] <= times[-1] <= extent[1]:
        return
    if outside := len(times) - int(np.count_nonzero(contains(epochs, times))):
        warn(
            f"Left out {counted(outside, dim)} of {len(times):,}, outside the observed time, "
            f"{epochs[0, 0]:g} to {epochs[-1, 1]:g} s. If you shift or scale the times, do the "
            "same to start and stop."
        )
