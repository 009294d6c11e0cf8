"""The ALF folders of the International Brain Laboratory: a file for each attribute of an object."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...model.errors import listing, warn
from ..arrays.npy import load_properties
from ..failures import naming, optional_part
from ..recording import Options, Recording
from .kilosort import SpikeArrays, cluster_table

# _namespace_object.attribute.extra.extension, of which the namespace and the extras are optional.
_NAME = re.compile(r"(_[^_.]+_)?(spikes|clusters|channels)\.([^.]+)(?:\.[^.]+)*\.(npy|csv|pqt)")
_SPIKES = ("spikes.times", "spikes.clusters")
#: The files that hold each attribute, such as "spikes.times".
Files = dict[str, list[Path]]


def is_revision(folder: Path) -> bool:
    """Whether a folder is named like #2024-05-06#. Its files replace those of earlier ones."""
    return re.fullmatch("#.+#", folder.name) is not None


def is_alf(folder: Path) -> bool:
    """Whether a folder, with its revisions, holds spikes.times and spikes.clusters."""
    return set(_SPIKES) <= {name for layer in _layers(folder) for name in _attributes(layer)}


def is_alf_file(file: Path) -> bool:
    """Whether a file is part of the spikes or clusters of such a folder."""
    return _NAME.fullmatch(file.name) is not None and is_alf(file.parent)


def read_alf(path: Path, options: Options) -> Recording:
    """The clusters of a folder's last revision, or of the revision and namespace of a file."""
    folder = path if path.is_dir() else path.parent
    if not is_alf(folder):
        raise ValueError("an ALF folder holds spikes.times.npy and spikes.clusters.npy.")
    layers = _layers(folder)
    if not path.is_dir() and set(_SPIKES) <= _attributes(folder).keys():
        layers = layers[: layers.index(folder) + 1]
    files: Files = {}
    for revised in map(_attributes, layers):
        if "spikes.clusters" in revised:  # what was said of the earlier clusters no longer holds
            files = {name: kept for name, kept in files.items() if not name.startswith("clusters")}
        files |= revised
    if is_revision(layers[-1]) and not is_revision(folder):
        warn(
            f"Files were taken from the revisions {listing(f.name for f in layers[1:])}, the "
            "latest of each. To confirm or change this, read one revision's folder, or the "
            "unrevised spikes.times file."
        )
    namespace = _namespace(path)
    times, clusters = (_preferred(files[name], namespace)[0] for name in _SPIKES)
    if len(files["spikes.times"]) > 1 and path.is_dir():
        names = listing(file.name for file in files["spikes.times"])
        warn(f"Of {names}, {times.name} was read. Read one of these files to choose.")
    spikes = SpikeArrays.of(times, clusters)
    files = {name: _preferred(found, _namespace(times)) for name, found in files.items()}
    return Recording(
        spikes,
        spikes.ids,
        _metadata(
            files, spikes.ids, needs_quality=np.ravel(options["quality"])[0] not in (None, "all")
        ),
        time_unit="s",
        usual_unit=True,
        position_unit="um",
        may_double_count=True,
    )


def _layers(folder: Path) -> list[Path]:
    """The unrevised folder and its revisions in order, up to `folder` if that is one."""
    base = folder.parent if is_revision(folder) else folder
    revisions = sorted(entry for entry in base.glob("#*#") if entry.is_dir())
    return [base, *(entry for entry in revisions if base == folder or entry <= folder)]


def _attributes(folder: Path) -> Files:
    found: Files = {}
    for file in sorted(folder.iterdir()):
        if name := _NAME.fullmatch(file.name):
            found.setdefault(f"{name[2]}.{name[3]}", []).append(file)
    return found


def _namespace(path: Path) -> str | None:
    name = _NAME.fullmatch(path.name)
    return name[1] if name else None


def _preferred(files: list[Path], namespace: str | None) -> list[Path]:
    """The files of this namespace or, if it has none, the others. They differ in format only."""
    own = [file for file in files if _namespace(file) == namespace] or files
    if len({file.suffix for file in own}) < len(own) and "spikes." in own[0].name:
        raise ValueError(f"{listing(f.name for f in own)} hold the same attribute. Read one.")
    return own


def _metadata(files: Files, ids: np.ndarray, needs_quality: bool) -> dict[str, Any]:
    """The attributes of the clusters, whose ids are the numbers of their rows."""
    metadata: dict[str, Any] = {}
    for name, (file, *_) in files.items():  # CSV comes before Parquet
        owner, attribute = name.split(".")
        if owner == "clusters" and not attribute.startswith("waveforms"):
            is_needed = needs_quality and attribute == "metrics"
            with naming(file) if is_needed else optional_part(file.name):
                metadata |= _columns(file, attribute, ids)
    if (sorters := files["spikes.clusters"][0].with_name("cluster_KSLabel.tsv")).is_file():
        with optional_part(sorters.name):
            metadata.setdefault("ks2_label", cluster_table(sorters)["KSLabel"].reindex(ids).values)
    if "channels" in metadata:
        metadata["channel"] = metadata.pop("channels")
        if "channels.localCoordinates" in files:
            with optional_part("the units' positions"):
                positions = load_properties(files["channels.localCoordinates"][0])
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
    table = pd.read_csv(file) if file.suffix == ".csv" else _read_parquet(file)
    table = table.loc[:, ~table.columns.str.startswith("Unnamed")]
    if "cluster_id" in table:
        table = table.set_index("cluster_id").reindex(ids)
        return {name: table[name].to_numpy() for name in table}
    return {name: _rows(table[name].to_numpy(), ids) for name in table}


def _read_parquet(file: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(file)
    except ImportError:
        raise ValueError(
            "it is Parquet, and may hold the quality labels. To read it: pip install pyarrow"
        ) from None


def _rows(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    if not 0 <= numbers.min() <= numbers.max() < len(values):
        raise ValueError(f"it has {len(values):,} rows, but row {numbers.max()} is referred to.")
    return values[numbers.astype(np.intp)]
