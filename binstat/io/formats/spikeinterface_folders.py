"""The folders in which SpikeInterface saves a sorting or a SortingAnalyzer.

Its own loader unpickles parts of a folder and imports the classes that it names, which `read` never
does. The tests hold this module to what that loader gives.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays.npy import load_properties, map_array
from ..assembly.segments import from_segments
from ..failures import naming, optional_part
from ..options import Options
from ..recording import LoadedEvents, Recording

_INFO = "numpysorting_info.json"
_FIELDS = ("sample_index", "unit_index", "segment_index")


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
