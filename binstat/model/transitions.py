"""Transitions: binary activity in continuous time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .epochs import Epochs, epoch_coords
from .errors import counted, listing, warn
from .event_checks import mark_new
from .labels import as_labels, per_unit, unique_labels
from .metadata import Meaning, describe
from .spikes import factorize
from .time_units import Time, Times, seconds, seconds_array

VARIABLES = {
    "flip_time": Meaning("time of the flip", "s"),
    "flip_key": Meaning("unit_key of the unit that flipped"),
    "flip_state": Meaning("state after the flip"),
    "initial_state": Meaning("state at the start of the epoch"),
}


def from_transitions(
    times: Times,
    units: ArrayLike,
    states: ArrayLike,
    *,
    start: Time = 0.0,
    stop: Time | None = None,
    initial_state: Any = 0,
) -> xr.Dataset:
    """Make transitions from a table of state changes.

    Parameters
    ----------
    times, units, states : arrays of equal length
        When which unit went to which state, 0 or 1. Rows that change nothing are left out with
        a warning, since they betray a lost row.
    start, stop : time
        The observed range, half-open; by default up to just after the last flip. Flips before
        `start` count towards the state at `start`.
    initial_state : 0, 1, array or dict
        The states before the first row: one for all, one for each unit in sorted order, or a
        dict by label, which may name units that never flip.

    Returns
    -------
    xarray.Dataset
        Transitions: each unit's `initial_state`, and the `flip_time` and `flip_state` of every
        change after that.

    Examples
    --------
    >>> import binstat as bs
    >>> activity = bs.from_transitions([0.25, 0.75], ["a", "a"], [1, 0], stop=2.0)
    >>> activity.binstat.moments().m.values
    array([0.25])
    """
    times, units, states = seconds_array(times, "times"), as_labels(units), np.asarray(states)
    if not times.shape == units.shape == states.shape:
        raise ValueError("times, units and states must be flat arrays of the same length.")
    if not np.isfinite(times).all():
        raise ValueError(f"times is not finite at position {np.argmin(np.isfinite(times))}.")
    if isinstance(initial_state, Mapping):
        labels = unique_labels(list(initial_state), name="initial_state")
        keys = pd.Index(labels).get_indexer(units)
        if (keys < 0).any():
            raise ValueError(
                f"initial_state lacks the units {listing(np.unique(units[keys < 0]))}."
            )
        initial_state = list(initial_state.values())
    else:
        labels, keys = factorize(units)
    initial = per_unit(initial_state, "initial_state", labels)
    if not len(labels):
        raise ValueError("There are no flips and so no units. Name them in a dict initial_state.")
    if not (np.isin(states, (0, 1)).all() and np.isin(initial, (0, 1)).all()):
        raise ValueError("states and initial_state must be 0 or 1; for spins use (s + 1) // 2.")
    begin = seconds(start, "start")
    end = (
        np.nextafter(times.max(initial=-np.inf), np.inf) if stop is None else seconds(stop, "stop")
    )
    if end <= begin:
        raise ValueError(f"`stop` ({end:g} s) must be after start={begin:g} s.")

    order = np.lexsort((times, keys))
    times, keys, states = times[order], keys[order], states[order].astype(np.uint8)
    before = np.where(np.diff(keys, prepend=-1) > 0, initial[keys], np.roll(states, 1))
    if (idle := before == states).any():
        warn(
            f"Left out {counted(int(idle.sum()), 'row')} in which a unit goes to the state it is "
            f"in (units {listing(labels[np.unique(keys[idle])])}): flips were probably lost, and "
            "activities are biased. In NEST, a spin_detector that is shared by many neurons loses "
            "down-transitions: use one detector for each neuron."
        )
    if late := int(np.count_nonzero(~idle & (times >= end))):
        warn(f"Left out {counted(late, 'flip')} at or after stop={end:g} s.")
    initial[keys[times < begin]] = states[times < begin]
    kept = np.flatnonzero(~idle & (times >= begin) & (times < end))
    kept = kept[np.argsort(times[kept], kind="stable")]
    return assemble_transitions(
        times[kept],
        keys[kept].astype(np.int32),
        states[kept],
        initial[None].astype(np.uint8),
        np.array([[begin, end]]),
        {"unit": labels},
    )


def assemble_transitions(
    times: Any,
    keys: Any,
    states: Any,
    initial: Any,
    epochs: Epochs,
    coords: Mapping[str, Any],
    **parameters: Any,
) -> xr.Dataset:
    """Transitions from arrays, NumPy or Dask, with no checks.

    `times` are sorted, `keys` int32 positions along ``coords["unit"]``, and `states` and
    `initial` (epoch, unit) are uint8. A flip at an epoch's very start follows its initial state.
    """
    unit_key = ("unit", np.arange(initial.shape[1], dtype=np.int32))
    transitions = xr.Dataset(
        {
            "flip_time": ("flip", times),
            "flip_key": ("flip", keys),
            "flip_state": ("flip", states),
            "initial_state": (("epoch", "unit"), initial),
        },
        {**coords, "unit_key": unit_key, **epoch_coords(epochs)},
    )
    return mark_new(describe(transitions, VARIABLES, **parameters), "flip")
