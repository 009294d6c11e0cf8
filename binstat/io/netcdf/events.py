"""The chunk index of spikes and transitions that stay on disk."""

import itertools
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...model.events import index_chunks
from ...model.labels import with_unit_dim
from ...runtime.tasks import run, task
from .arrays import StoredArray
from .streaming import in_order

TIME_COLUMNS = ("spike_time", "flip_time")
_BLOCK = 2**21
_FIRST_LOOK_BACK = 2**15


def index_stored_events(
    events: xr.Dataset, stored: Mapping[str, StoredArray], known_in_order: list[str]
) -> None:
    """Give lazy events their chunk index. Events that are out of order can have none."""
    dim = "flip" if "flip_time" in events else "spike"
    times = stored.get(f"{dim}_time")
    needed = {"flip_key", "flip_state"} if dim == "flip" else set()
    if times is None or len(times.shape) != 1 or not needed <= set(stored):
        return
    if times.name not in known_in_order:
        blocks = range(0, times.shape[0], _BLOCK)
        if not all(run(*(task(_block_in_order, times, first) for first in blocks))):
            return
    borders = np.r_[0, np.cumsum(events[times.name].chunks[0])].tolist()  # type: ignore[index]
    starts = times.take(borders[:-1])
    if dim == "spike":
        index_chunks(events, starts)
    elif {"initial_state", "start", "unit_key"} <= set(events.variables):
        index_chunks(events, starts, _states_at(borders, starts, with_unit_dim(events), stored))


def _block_in_order(times: StoredArray, first: int) -> bool:
    return in_order(times.read((slice(first, min(first + _BLOCK + 1, times.shape[0])),)))


def _states_at(
    borders: list[int],
    starts: NDArray[np.float64],
    transitions: xr.Dataset,
    stored: Mapping[str, StoredArray],
) -> NDArray[np.uint8]:
    """Each key's state just before each chunk."""
    keys = transitions["unit_key"].values
    onsets = np.atleast_1d(transitions["start"].values)
    initial = transitions["initial_state"].transpose(..., "unit").values.reshape(len(onsets), -1)
    epochs = np.maximum(np.searchsorted(onsets, starts, side="right") - 1, 0)
    # A chunk in which an epoch begins counts from there; any other follows on from the last.
    fresh = onsets[epochs[1:]] > starts[:-1]
    since = np.where(fresh, onsets[epochs[1:]], -np.inf)
    spans = itertools.pairwise(borders[:-1])
    changes = run(
        *(
            task(_last_states, dict(stored), keys, *span, time)
            for span, time in zip(spans, since.tolist(), strict=True)
        )
    )
    states = np.zeros((len(starts), keys.max() + 1), np.uint8)
    states[0, keys] = initial[epochs[0]]
    for chunk, changed in enumerate(changes, start=1):
        before = initial[epochs[chunk]] if fresh[chunk - 1] else states[chunk - 1, keys]
        states[chunk, keys] = np.where(changed < 0, before, changed)
    return states


def _last_states(
    stored: Mapping[str, StoredArray], keys: NDArray[np.int32], first: int, end: int, since: float
) -> NDArray[np.int8]:
    """Each unit's state after its last flip among first..end-1, from the time `since`; else -1.

    It reads backwards, and seldom far, as it stops when all units have been seen.
    """
    found = np.full(len(keys), -1, np.int8)
    length = _FIRST_LOOK_BACK
    while end > first and (found < 0).any():
        begin = max(end - length, first)
        if since > -np.inf:
            early = int(np.searchsorted(stored["flip_time"].read((slice(begin, end),)), since))
            if early:
                begin = first = begin + early
        flipped, states = (stored[n].read((slice(begin, end),)) for n in ("flip_key", "flip_state"))
        by_key = np.full(keys.max() + 2, -1, np.int8)  # the last entry serves all larger keys
        by_key[np.minimum(flipped, len(by_key) - 1)] = states
        found = np.where(found < 0, by_key[keys], found)
        end, length = begin, min(4 * length, _BLOCK)
    return found
