"""Trains that are exported beside the units but are none: events, sweeps, waveforms' times."""

import numpy as np

from ..recording import Recording
from . import headers


def set_markers_aside(recording: Recording, known: np.ndarray | bool = False) -> Recording:
    """Flag the trains that are `known` to be markers or are named like them, unless all are.

    Trains of starts and stops that enclose every spike also give the time observed.
    """
    names = [str(label) for label in recording.labels]
    markers = np.array([headers.names_marker(name) for name in names], bool) | known
    if not markers.any() or markers.all():
        return recording
    recording.not_units = markers
    limits = headers.start_and_stop(names)
    if limits is not None and recording.epochs is None:
        times, index = recording.load()
        starts, stops = (times[index == position] for position in limits)
        if len(starts) == len(stops) and _enclose(starts, stops, times[~markers[index]]):
            recording.epochs = np.column_stack([starts, stops])
    return recording


def _enclose(starts: np.ndarray, stops: np.ndarray, times: np.ndarray) -> bool:
    borders = np.column_stack([starts, stops]).ravel()
    if not len(borders) or np.any(borders[1:] < borders[:-1]):
        return False
    return bool(np.all(np.searchsorted(borders, times, side="right") % 2 == 1))
