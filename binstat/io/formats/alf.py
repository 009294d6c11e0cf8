"""The ALF folders of the International Brain Laboratory: a file for each attribute of an object."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...model.errors import listing, warn
from ..arrays.npy import load_properties
from ..failures import optional_part
from ..options import Options
from ..recording import Recording
from .spike_arrays import SpikeArrays

# _namespace_object.attribute.extra.extension, of which the namespace and the extras are optional.
_NAME = re.compile(r"(?:_[^_.]+_)?(spikes|clusters|channels)\.([^.]+)(?:\.[^.]+)*\.(npy|csv|pqt)")


def is_alf(folder: Path) -> bool:
    """Whether a folder holds spikes.times and spikes.clusters."""
    return {"spikes.times", "spikes.clusters"} <= _attributes(folder).keys()


def is_alf_file(file: Path) -> bool:
    """Whether a file is part of the spikes or clusters of such a folder."""
    return _NAME.fullmatch(file.name) is not None and is_alf(file.parent)


def read_alf(path: Path, options: Options) -> Recording:
    """The clusters that have spikes, given the folder or a file in it."""
    folder = path if path.is_dir() else path.parent
    if not is_alf(folder):
        raise ValueError("an ALF folder holds spikes.times.npy and spikes.clusters.npy.")
    files = _attributes(folder)
    spikes = SpikeArrays.of(_only(files["spikes.times"]), _only(files["spikes.clusters"]))
    if revisions := sorted(entry.name for entry in folder.glob("#*#") if entry.is_dir()):
        warn(f"The revisions {listing(revisions)} were not read. For one of them, read its folder.")
    return Recording(
        spikes,
        spikes.ids,
        _metadata(files, spikes.ids),
        time_unit="s",
        usual_unit=True,
        position_unit="um",
        may_double_count=True,
    )


def _attributes(folder: Path) -> dict[str, list[Path]]:
    """The files by object and attribute, such as "spikes.times"."""
    found: dict[str, list[Path]] = {}
    for file in sorted(folder.iterdir()):
        if name := _NAME.fullmatch(file.name):
            found.setdefault(f"{name[1]}.{name[2]}", []).append(file)
    return found


def _only(files: list[Path]) -> Path:
    if len(files) > 1:
        raise ValueError(f"{listing(f.name for f in files)} hold the same attribute. Keep one.")
    return files[0]


def _metadata(files: dict[str, list[Path]], ids: np.ndarray) -> dict[str, Any]:
    """The attributes of the clusters, whose ids are the numbers of their rows."""
    metadata: dict[str, Any] = {}
    for name in files:
        owner, attribute = name.split(".")
        if owner == "clusters" and not attribute.startswith("waveforms"):
            with optional_part(name):
                metadata |= _columns(_only(files[name]), attribute, ids)
    if "channels" in metadata:
        metadata["channel"] = metadata.pop("channels")
        if "channels.localCoordinates" in files:
            with optional_part("the units' positions"):
                positions = load_properties(_only(files["channels.localCoordinates"]))
                metadata["position"] = _rows(np.asarray(positions), metadata["channel"])
    if "acronym" in metadata:
        metadata.setdefault("area", metadata["acronym"])
    if np.asarray(metadata.get("label", "")).dtype.kind == "f":
        # The share of IBL's quality tests that a cluster passes.
        metadata["quality"] = np.where(metadata["label"] >= 1, "good", "failed")
    elif "ks2_label" in metadata:
        metadata["quality"] = metadata["ks2_label"]
    return metadata


def _columns(file: Path, attribute: str, ids: np.ndarray) -> dict[str, np.ndarray]:
    if file.suffix == ".npy":
        values = np.asarray(load_properties(file))
        return {attribute: _rows(values.ravel() if values.shape[1:] == (1,) else values, ids)}
    table = pd.read_csv(file) if file.suffix == ".csv" else pd.read_parquet(file)
    table = table.loc[:, ~table.columns.str.startswith("Unnamed")]
    if "cluster_id" in table:
        table = table.set_index("cluster_id").reindex(ids)
        return {name: table[name].to_numpy() for name in table}
    return {name: _rows(table[name].to_numpy(), ids) for name in table}


def _rows(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    if not 0 <= numbers.min() <= numbers.max() < len(values):
        raise ValueError(f"it has {len(values):,} rows, but row {numbers.max()} is referred to.")
    return values[numbers.astype(np.intp)]
