"""Spike trains in one or more segments, as other libraries hold them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.epochs import Epochs
from ..recording import LoadedEvents, Recording, from_trains
from .observation import end_to_end


def from_segments(
    trains: Sequence[Sequence[np.ndarray]], epochs: Sequence[Epochs], labels: Any, metadata: Any
) -> Recording:
    """A recording from trains[segment][unit] in seconds, and the observed time of each segment."""
    shifts = end_to_end(epochs)
    beyond = max(observed[-1, 1] for observed in epochs) + shifts.max() + 1
    times, index = [], []
    for segment, observed, shift in zip(trains, epochs, shifts, strict=True):
        seconds, units = from_trains(segment, labels).load()
        if len(epochs) > 1:
            # A spike at or past the end must be left out, and not land in the next segment.
            outside = (seconds < observed[0, 0]) | (seconds >= observed[-1, 1])
            seconds = np.where(outside, beyond, seconds + shift)
        times.append(seconds)
        index.append(units)
    return Recording(
        LoadedEvents(np.concatenate(times), np.concatenate(index)),
        np.asarray(labels),
        metadata,
        time_unit="s",
        epochs=np.concatenate([e + shift for e, shift in zip(epochs, shifts, strict=True)]),
    )
