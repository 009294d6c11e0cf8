"""Transitions from spikes."""

from typing import Any

import numpy as np
import xarray as xr

from ..model.events import Events, Window
from ..model.labels import unit_coords
from ..model.metadata import carried, require_dataset
from ..model.time_units import Time, positive_seconds
from ..model.transitions import assemble_transitions
from ..runtime.limits import require_memory
from ..runtime.tasks import arrays, run, task
from .bins import check_resolution

_COLUMNS = {"times": np.float64, "keys": np.int32, "states": np.uint8}


def hold(spikes: xr.Dataset | xr.DataArray, width: Time) -> xr.Dataset:
    """Transitions in which each unit is active for `width` after each of its spikes.

    A spike during that time prolongs it. Every epoch starts with all units inactive. Lazy spikes
    give lazy transitions, but in a single chunk: for a recording beyond memory use bins.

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
    require_memory(
        60 * events.size, f"Holding {events.size:,} spikes", "Use moments(dt), which streams."
    )
    n, epochs = len(events.labels), events.epochs.copy()
    epochs[-1, 1] += width * events.open_end
    # Lazy arrays need their size beforehand, so they are filled up with flips after the end.
    size = 2 * events.size if events.lazy else None
    flips = task(_flips, events.between(-np.inf, np.inf), n, epochs, width, size)
    if size is None:
        (columns,) = run(flips)
    else:
        columns = arrays(flips, {name: ((size,), kind) for name, kind in _COLUMNS.items()}, True)
    return assemble_transitions(
        columns["times"],
        columns["keys"],
        columns["states"],
        np.zeros((len(epochs), n), np.uint8),
        epochs,
        unit_coords(events.dataset),
        width=width,
        **carried(spikes),
    )


def _flips(window: Window, n: int, epochs: Any, width: float, size: int | None) -> dict[str, Any]:
    from ..kernels.flips import hold_spikes

    columns = hold_spikes(window.times, window.units, n, epochs, width)
    spare = 0 if size is None else size - len(columns[0])
    return {
        name: np.pad(column, (0, spare), constant_values=filler)
        for name, column, filler in zip(_COLUMNS, columns, (epochs[-1, 1], 0, 0), strict=True)
    }
