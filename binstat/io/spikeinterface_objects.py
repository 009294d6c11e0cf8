"""SpikeInterface's sortings."""

from typing import Any

import numpy as np
import xarray as xr

from ..model.epochs import Epochs
from ..model.time_units import Time
from .assembly.objects import assemble_events
from .assembly.segments import from_segments
from .extras import require_extra
from .options import Options
from .recording import from_trains

# Timestamps further apart than this many samples have a pause between them.
_PAUSE = 10


def from_spikeinterface(
    x: Any, *, start: Time | None = None, stop: Time | None = None
) -> xr.Dataset:
    """Make spikes from a SpikeInterface sorting.

    An analyzer's or a registered recording gives the clock and the time observed; without one,
    a segment ends with its last spike. Each segment becomes an epoch; if their times overlap they
    are laid end to end, with a warning. The units' properties become coordinates, and their
    locations `x`, `y` and `z`.

    Parameters
    ----------
    x : BaseSorting or SortingAnalyzer
    start, stop : time, optional
        The range to keep.

    Returns
    -------
    xarray.Dataset
        Spikes in seconds, labelled by the sorting's unit ids.

    Examples
    --------
    >>> import binstat as bs, numpy as np
    >>> from spikeinterface.core import NumpySorting
    >>> sorting = NumpySorting.from_unit_dict({"a": np.array([3000, 9000])}, 30000.0)
    >>> bs.from_spikeinterface(sorting, stop=1.0).spike_time.values
    array([0.1, 0.3])
    """
    require_extra("spikeinterface", "from_spikeinterface")
    sorting = getattr(x, "sorting", x)
    if not hasattr(sorting, "get_unit_spike_train"):
        raise TypeError(
            f"from_spikeinterface takes a sorting or a SortingAnalyzer, but got "
            f"{type(x).__name__}. A recording must be sorted first."
        )
    labels = np.asarray(sorting.unit_ids)
    metadata = {name: sorting.get_property(name) for name in sorting.get_property_keys()}
    if x is not sorting and x.has_extension("unit_locations"):
        metadata = {"position": x.get_extension("unit_locations").get_data()} | metadata
    clock = sorting
    if x is not sorting and x.has_recording() and not sorting.has_recording():
        # An analyzer does not hand its recording's clock to the sorting, which then starts at 0.
        clock = sorting if sorting.sample_index_to_time(0, segment_index=0) else x.recording
    trains = [
        [_times(sorting, clock, unit, segment) for unit in labels]
        for segment in range(sorting.get_num_segments())
    ]
    timed = sorting.has_recording() or x is not sorting
    if timed or len(trains) > 1:
        epochs = [_observed(x, clock, i, timed, segment) for i, segment in enumerate(trains)]
        recording = from_segments(trains, epochs, labels, metadata)
    else:
        recording = from_trains(trains[0], labels, metadata=metadata, time_unit="s")
        start = float(sorting.sample_index_to_time(0)) or None if start is None else start
    recording.position_unit = "um"
    spikes = assemble_events(recording, Options(start=start, stop=stop))
    return spikes.assign_attrs(source_format="spikeinterface")


def _times(sorting: Any, clock: Any, unit: object, segment: int) -> np.ndarray:
    """A unit's spike times on the `clock` of the sorting itself, or of a recording."""
    train = sorting.get_unit_spike_train(unit, segment_index=segment, return_times=clock is sorting)
    if clock is not sorting:
        train = clock.sample_index_to_time(train, segment_index=segment)
    return np.asarray(train, float)


def _observed(x: Any, clock: Any, segment: int, timed: bool, trains: list[np.ndarray]) -> Epochs:
    rate = clock.get_sampling_frequency()
    has_samples = not hasattr(clock, "has_recording") or clock.has_recording()
    if has_samples and clock.has_time_vector(segment):
        times = clock.get_times(segment)
        pauses = np.flatnonzero(np.diff(times) > _PAUSE / rate)
        return np.column_stack([times[np.r_[0, pauses + 1]], times[np.r_[pauses, -1]] + 1 / rate])
    start = float(clock.sample_index_to_time(0, segment_index=segment))
    if timed:
        return np.array([[start, start + x.get_num_samples(segment) / rate]])
    last = max((train.max(initial=start) for train in trains), default=start)
    return np.array([[start, last + 1 / rate]])
