"""What the variables beside the spikes say about the clock and the units."""

from typing import Any

import numpy as np

from ..recording import Recording
from ..tables import headers
from .tree import Cells, is_numbers, is_vector

_RATE_NAMES = ("fs", "sr", "srate", "samplerate", "samplingrate", "samplingfrequency")
_LIMIT_NAMES = (("start", "stop"), ("tstart", "tstop"))


def use_neighbours(recording: Recording, fields: dict[str, Any]) -> None:
    """Take the clock, the range and properties of the units from variables beside the spikes."""
    scalars = {
        "".join(headers.words(name)): float(node.item())
        for name, node in fields.items()
        if is_numbers(node) and node.size == 1
    }
    if recording.time_unit is None and isinstance(fields.get("time_unit"), str):
        recording.time_unit = headers.time_unit_named(fields["time_unit"]) or fields["time_unit"]
    recording.sample_rate = next((scalars[name] for name in _RATE_NAMES if name in scalars), None)
    for start, stop in _LIMIT_NAMES:
        if stop in scalars and start in scalars and recording.observed is None:
            recording.epochs = np.array([[scalars[start], scalars[stop]]])
    labels = recording.labels
    if labels.dtype.kind != "i" or len(labels) < 2 or labels[0] > 1 or np.any(np.diff(labels) != 1):
        return  # a vector's entries could not be matched with the units
    for name, node in fields.items():
        if isinstance(node, Cells) and all(isinstance(item, str) for item in node.items):
            node = np.array(node.items)
        if not isinstance(node, np.ndarray):
            continue
        if is_vector(node) and node.size == len(labels):
            recording.metadata.setdefault(name, node.ravel())
        elif node.ndim == 2 and len(labels) in node.shape:  # positions, if its name says so
            recording.metadata.setdefault(name, node if len(node) == len(labels) else node.T)
