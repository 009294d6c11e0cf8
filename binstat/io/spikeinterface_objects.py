"""SpikeInterface's sortings and analyzers, in memory or in the folders in which it saves them.

Its own loader unpickles parts of a folder and imports the classes that it names, which `read` never
does. The tests hold this module to what that loader gives.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.epochs import Epochs
from ..model.time_units import Time
from .arrays.npy import load_properties, map_array
from .assembly.objects import assemble_events
from .assembly.time import from_segments
from .extras import require_extra
from .failures import naming, optional_part
from .recording import LoadedEvents, Options, Recording, from_trains

# Timestamps further apart than this many samples have a pause between them.
_PAUSE = 10
_INFO = "numpysorting_info.json"
_FIELDS = ("sample_index", "unit_index", "segment_index")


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


def is_spikeinterface(folder: Path) -> bool:
    """Whether a folder is a sorting, or an analyzer that holds one."""
    if (folder / _INFO).is_file():
        return True
    return (folder / "sorting" / _INFO).is_file() and (folder / "recording_info").is_dir()


def read_spikeinterface(path: Path, options: Options) -> Recording:
    """The units of such a folder, given the folder or a file in it."""
    folder = path if path.is_dir() else path.parent
    if not is_spikeinterface(folder):
        raise ValueError(
            f"it has no {_INFO}. Load it with SpikeInterface and use from_spikeinterface."
        )
    sorting = folder if (folder / _INFO).is_file() else folder / "sorting"
    rate, ids, declared = _entries(
        sorting / _INFO, sampling_frequency=0, unit_ids=1, num_segments=0
    )
    n_segments = int(declared)
    samples, units, segments = _spike_vector(sorting / "spikes.npy", len(ids), n_segments)
    metadata = _metadata(folder, sorting, ids)
    lengths = None
    if sorting != folder:
        (lengths,) = _entries(folder / "recording_info/recording_attributes.json", num_samples=1)
    starts = np.zeros(n_segments)
    with optional_part("the start of the recording's clock"):
        starts += _clock_starts(folder / "recording.json", float(rate))
    if n_segments == 1 and not starts[0]:
        epochs = None if lengths is None else np.array([[0, lengths[0]]], float)
        recording = Recording(
            LoadedEvents(samples, units), ids, metadata, "samples", float(rate), epochs=epochs
        )
    else:
        trains = [
            [start + samples[(segments == i) & (units == unit)] / rate for unit in range(len(ids))]
            for i, start in enumerate(starts)
        ]
        last = np.array([samples[segments == i].max(initial=0) for i in range(n_segments)])
        durations = last / rate + 1 / rate if lengths is None else lengths / rate
        spans = np.column_stack([starts, starts + durations])
        recording = from_segments(trains, list(spans[:, None]), ids, metadata)
    recording.position_unit = "um"
    return recording


def _clock_starts(file: Path, rate: float) -> np.ndarray:
    """When each segment starts, if the recording's description or that of its saved copy says."""
    described = json.loads(file.read_text("utf-8"))["kwargs"] if file.is_file() else {}
    skipped = 0
    while isinstance(described.get("recording"), dict):  # a step of preprocessing
        skipped += described.get("start_frame") or 0
        described = described["recording"]["kwargs"]
    copy = file.parent / str(described.get("folder_path")) / "binary.json"
    if copy.is_file():
        described = json.loads(copy.read_text("utf-8"))["kwargs"]
    return np.nan_to_num(np.array(described.get("t_starts") or 0, float)) + skipped / rate


def _entries(file: Path, **ndims: int) -> list[np.ndarray]:
    """Entries of a JSON file: positive numbers, or lists for those with one dimension."""
    with naming(file):
        content = json.loads(file.read_text("utf-8", "replace")) if file.is_file() else {}
        values = [np.array(content.get(n) if isinstance(content, dict) else None) for n in ndims]
        for (name, ndim), value in zip(ndims.items(), values, strict=True):
            positive = value.dtype.kind in "if" and value.size and np.all(value > 0)
            if value.ndim != ndim or not (positive or name == "unit_ids"):
                raise ValueError(f"it has no valid {name}. Save the sorting again.")
    return values


def _spike_vector(file: Path, n_units: int, n_segments: int) -> list[np.ndarray]:
    with naming(file):
        spikes = map_array(file)
        if spikes.ndim != 1 or not set(_FIELDS) <= set(spikes.dtype.names or ()):
            raise ValueError("it is not SpikeInterface's vector of spikes. Save the sorting again.")
        columns = [spikes[name].astype(np.int64) for name in _FIELDS]
        for values, end in zip(columns[1:], (n_units, n_segments), strict=True):
            if len(values) and not 0 <= values.min() <= values.max() < end:
                raise ValueError(f"it does not fit {_INFO}. Save the sorting again.")
    return columns


def _metadata(folder: Path, sorting: Path, ids: np.ndarray) -> dict[str, Any]:
    """The sorting's properties, and an analyzer's quality metrics and positions."""
    metadata: dict[str, Any] = {}
    files = {file.stem: file for file in sorted(sorting.glob("properties/*.npy"))}
    if (located := folder / "extensions/unit_locations/unit_locations.npy").is_file():
        files = {"position": located} | files  # the first of several positions counts
    for name, file in files.items():
        with optional_part(file.name):
            values = load_properties(file)
            if len(values) != len(ids):
                raise ValueError(f"it has {len(values):,} rows for {len(ids):,} units.")
            metadata[name] = values
    if (metrics := folder / "extensions/quality_metrics/metrics.csv").is_file():
        with optional_part("the quality metrics"):
            table = pd.read_csv(metrics, index_col=0, converters={0: str}).rename(index=str)
            table = table.reindex(ids.astype(str))
            metadata = {name: table[name].to_numpy() for name in table} | metadata
    return metadata
