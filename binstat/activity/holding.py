"""Transitions from spikes."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ..model.events import CHUNK_EVENTS, Events, Window, index_chunks
from ..model.labels import unit_coords
from ..model.metadata import carried, require_dataset
from ..model.time_units import Time, positive_seconds
from ..model.transitions import assemble_transitions
from ..runtime.limits import require_memory
from ..runtime.tasks import arrays, computed, run, task, tiled
from .bins import check_resolution

_COLUMNS = {"times": np.float64, "keys": np.int32, "states": np.uint8}


def hold(spikes: xr.Dataset | xr.DataArray, width: Time) -> xr.Dataset:
    """Transitions in which each unit is active for `width` after each of its spikes.

    A spike during that time prolongs it. Every epoch starts with all units inactive. Lazy spikes
    give lazy transitions. Millions of them are read once straight away, to count the flips.

    Parameters
    ----------
    spikes : spikes
    width : time
        How long a spike keeps its unit active, in seconds.

    Returns
    -------
    xarray.Dataset
        Transitions with the same units and epochs.

    Examples
    --------
    >>> import binstat as bs
    >>> bs.from_spike_times([[1.0, 1.25]], stop=3.0).binstat.hold(0.5).flip_time.values
    array([1.  , 1.75])
    """
    spikes = require_dataset(spikes, "hold", "spikes")
    events, width = Events(spikes), positive_seconds(width, "width")
    check_resolution(events, width)
    n, epochs = len(events.labels), events.epochs.copy()
    epochs[-1, 1] += width * events.open_end
    cuts = np.unique(events.cuts(epochs[0, 0], epochs[-1, 1], 1))
    index = None
    if len(cuts) and events.size > CHUNK_EVENTS:
        columns, index = _in_chunks(events, np.r_[epochs[0, 0], cuts], epochs, width)
    else:
        columns = _at_once(events, epochs, width)
    transitions = assemble_transitions(
        columns["times"],
        columns["keys"],
        columns["states"],
        np.zeros((len(epochs), n), np.uint8),
        epochs,
        unit_coords(events.dataset),
        width=width,
        **carried(spikes),
    )
    if index is not None:
        index_chunks(transitions, *index)
    return transitions


def _at_once(events: Events, epochs: Any, width: float) -> dict[str, Any]:
    require_memory(
        60 * events.size,
        f"Holding {events.size:,} spikes",
        "Read them with chunks='auto', or use moments(dt).",
    )
    # Lazy arrays need their size beforehand, so they are filled up with flips after the end.
    size = 2 * events.size if events.lazy else None
    flips = task(_flips, events.between(-np.inf, np.inf), len(events.labels), epochs, width, size)
    if size is None:
        return run(flips)[0]
    return arrays(flips, {name: ((size,), kind) for name, kind in _COLUMNS.items()}, True)


def _in_chunks(events: Events, starts: Any, epochs: Any, width: float) -> tuple[Any, Any]:
    """Lazy columns with a chunk from each of the `starts` on; the starts, and the states there."""
    n = len(events.labels)
    parts = [
        task(_flips_between, events.between(start - 2 * width, stop), n, epochs, width, start, stop)
        for start, stop in pairwise([*starts, np.inf])
    ]
    sizes, states = zip(*computed(True, *(part["outline"] for part in parts)), strict=True)
    columns = {
        name: tiled([part[name] for part in parts], (sizes,), kind)
        for name, kind in _COLUMNS.items()
    }
    return columns, (starts, states)


def _flips_between(
    window: Window, n: int, epochs: Any, width: float, start: float, stop: float
) -> dict[str, Any]:
    """The flips from `start` on. The `outline` is their number, and the states before them."""
    columns = _flips(window, n, epochs, width, None)
    first, last = np.searchsorted(columns["times"], [start, stop]).tolist()
    before = np.zeros(n, np.uint8)
    before[columns["keys"][:first]] = columns["states"][:first]
    own = {name: column[first:last] for name, column in columns.items()}
    return own | {"outline": (last - first, before)}


def _flips(window: Window, n: int, epochs: Any, width: float, size: int | None) -> dict[str, Any]:
    from ..kernels.flips import hold_spikes

    columns = hold_spikes(window.times, window.units, n, epochs, width)
    spare = 0 if size is None else size - len(columns[0])
    return {
        name: np.pad(column, (0, spare), constant_values=filler)
        for name, column, filler in zip(_COLUMNS, columns, (epochs[-1, 1], 0, 0), strict=True)
    }
