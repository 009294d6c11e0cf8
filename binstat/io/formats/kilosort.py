"""The output folders of Kilosort and Phy, whose two arrays of spikes ALF has too."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...model.errors import listing, warn
from ..arrays.npy import map_array
from ..failures import naming, optional_part
from ..recording import Options, Ranges, Recording, StampedFile, is_whole, take
from ..tables.typed import TypedTable

_CLUSTER_FILES = ("spike_clusters.npy", "spike_templates.npy")
# Where files disagree, the first wins. Phy writes cluster_group.tsv at every save.
_LABEL_FILES = (
    "cluster_group.tsv",
    "cluster_info.tsv",
    "cluster_groups.csv",
    "cluster_KSLabel.tsv",
    "cluster_ContamPct.tsv",
    "cluster_Amplitude.tsv",
)
_NEEDED = ("channel_positions.npy", "templates.npy", "spike_templates.npy")
# SpikeInterface spells it in the singular.
_CHANNELS_OF_TEMPLATES = ("template_ind.npy", "templates_ind.npy")
_BLOCK = 2**20
_LARGEST_TABLE = 2**22


@dataclass(frozen=True, repr=False)
class SpikeArrays:
    """A file of times and one of clusters, whose distinct values `ids` have `counts` spikes."""

    times: StampedFile
    clusters: StampedFile
    ids: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, time_file: Path, cluster_file: Path) -> "SpikeArrays":
        """Check that two files belong together, and find the clusters."""
        n_times, n_clusters = len(_column(time_file)), len(_column(cluster_file))
        if n_times != n_clusters:
            raise ValueError(
                f"{time_file.name} has {n_times:,} entries, but {cluster_file.name} has "
                f"{n_clusters:,}. They are not from the same run of the sorter."
            )
        if not n_times:
            raise ValueError(f"{time_file.name} holds no spikes.")
        return cls(StampedFile(time_file), StampedFile(cluster_file), *_distinct(cluster_file))

    def __repr__(self) -> str:
        return f"SpikeArrays({self.times}, {self.clusters})"

    def runs(self, wanted: np.ndarray) -> Ranges:
        return [(0, int(self.counts.sum()))]

    def load(self, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        times = take(_column(self.times.checked()), ranges)
        clusters = take(_column(self.clusters.checked()), ranges)
        if times.dtype == np.uint64:
            times = times.view(np.int64)  # a negative time may have wrapped around
        elif times.dtype.kind == "f":
            times = times.copy()  # seconds need no conversion, and would stay tied to the file
        return times, self.positions(clusters)

    def positions(self, clusters: np.ndarray) -> np.ndarray:
        """Where these clusters stand among the `ids`."""
        if clusters.dtype.kind == "f" or not 0 <= self.ids[0] <= self.ids[-1] < _LARGEST_TABLE:
            return np.searchsorted(self.ids, clusters.astype(np.int64))
        positions = np.zeros(self.ids[-1] + 1, np.int32)
        positions[self.ids] = np.arange(len(self.ids))
        return positions[clusters]


def is_kilosort(folder: Path) -> bool:
    """Whether a folder holds a sorter's spike times and their clusters."""
    return (folder / "spike_times.npy").is_file() and any(
        (folder / name).is_file() for name in _CLUSTER_FILES
    )


def read_kilosort(path: Path, options: Options) -> Recording:
    """The clusters of a Kilosort or Phy folder, given the folder or a file in it."""
    folder = path if path.is_dir() else path.parent
    if not is_kilosort(folder):
        raise ValueError(
            "a Kilosort folder holds spike_times.npy, and spike_clusters.npy or "
            "spike_templates.npy. Some are missing here."
        )
    time_file = folder / "spike_times.npy"
    cluster_file = next(folder / name for name in _CLUSTER_FILES if (folder / name).is_file())
    spikes = SpikeArrays.of(time_file, cluster_file)
    metadata = _metadata(folder, spikes)
    with optional_part("the units' positions"):
        if (positions := _cluster_positions(folder, spikes)) is not None:
            metadata["position"] = positions
    params = folder / "params.py"
    return Recording(
        spikes,
        spikes.ids,
        metadata,
        position_unit="um",
        # Some pipelines put seconds into the sorter's file.
        time_unit="samples" if is_whole(np.asarray(_column(time_file)[:1000])) else None,
        sample_rate=_sample_rate(params) if params.is_file() else None,
        rate_hint="params.py has no plain number for 'sample_rate'"
        if params.is_file()
        else "there is no params.py to give the sample rate",
        unwanted_quality=("noise",),
        default_start=0.0,
        may_double_count=True,
    )


def _sample_rate(params: Path) -> float | None:
    """The literal last assigned to `sample_rate`. Other lines need not even be valid Python."""
    text = params.read_bytes().decode("utf-8-sig", "replace")
    values = re.findall(r"^sample_rate\s*=([^#;\r\n]*)", text, re.MULTILINE)
    try:
        literal = re.sub(r"^(?:np\.|numpy\.)?(?:float|int)\d*\((.*)\)$", r"\1", values[-1].strip())
        rate = float(ast.literal_eval(literal))
    except (IndexError, SyntaxError, TypeError, ValueError):
        return None
    return rate if 0 < rate < np.inf else None


def _metadata(folder: Path, spikes: SpikeArrays) -> dict[str, np.ndarray]:
    """The clusters' properties. Quality is the curator's label, or else the sorter's."""
    ids, tables = spikes.ids, {}
    for file in (folder / name for name in _LABEL_FILES if (folder / name).is_file()):
        with naming(file):
            tables[file.name] = cluster_table(file)
    for file in sorted(folder.glob("cluster_*.tsv")):  # what curators and other tools added
        if file.name not in _LABEL_FILES:
            with optional_part(file.name):
                tables[file.name] = cluster_table(file)
    columns: dict[str, pd.Series] = {}
    for table in _without_stale(tables, spikes):
        for name, values in table.reindex(ids).items():
            known = columns.get(str(name), values)
            columns[str(name)] = known.where(known.notna(), values)
    quality = pd.Series("unsorted", index=ids, dtype=object)
    for name in ("KSLabel", "group"):
        if name in columns:
            labels = columns[name].astype(object).map(lambda label: str(label).strip().lower())
            quality = quality.where(columns[name].isna() | labels.isin(["", "unsorted"]), labels)
    renamed = {f"cluster_{n}" if n.lower() == "quality" else n: c for n, c in columns.items()}
    return {name: values.to_numpy() for name, values in (renamed | {"quality": quality}).items()}


def _without_stale(tables: dict[str, pd.DataFrame], spikes: SpikeArrays) -> list[pd.DataFrame]:
    """The tables but those of an earlier sorting, which a sorter that runs again leaves behind.

    Phy's cluster_info.tsv lists just the clusters that exist, with their sizes. The others may
    list more, so they are stale only if they list the same clusters as a stale one.
    """
    info = tables.get("cluster_info.tsv", pd.DataFrame())
    sizes = pd.Series(spikes.counts, spikes.ids).reindex(info.index, fill_value=0)
    stated = pd.to_numeric(info.get("n_spikes", sizes.clip(lower=1)), errors="coerce")
    if not (differs := stated.notna() & (stated != sizes)).any():
        return list(tables.values())
    listed = set(info.index)
    has_other_ids = listed != set(spikes.ids)
    stale = [
        n for n, t in tables.items() if t is info or (has_other_ids and set(t.index) == listed)
    ]
    warn(
        f"Left out {listing(stale)} as being from an earlier sorting: the clusters "
        f"{listing(info.index[differs])} are gone, or have other numbers of spikes than "
        "cluster_info.tsv says. Curate and save this sorting in Phy, or remove what is stale."
    )
    return [table for name, table in tables.items() if name not in stale]


def cluster_table(file: Path) -> pd.DataFrame:
    """The columns of one of Phy's tables, by the ids of the clusters."""
    if file.stat().st_size < len("id\n") or file.read_bytes().isspace():
        return pd.DataFrame()
    table = TypedTable(file, {"cluster_id": ("cluster id", "id")})
    key = table.found["cluster_id"]
    ids = table.converted(key, ".")
    if (blank := np.isnan(ids)).any():
        places = listing(map(table.place, np.flatnonzero(blank).tolist()))
        warn(f"{file.name} names no cluster on {places}. What it says there was left out.")
    columns = {name: table.values(c) for c, name in enumerate(table.names) if name and c != key}
    rows = pd.DataFrame(columns, ids)[~blank].rename(index=int)
    return rows.where(rows != "")[~rows.index.duplicated(keep="last")]


def _cluster_positions(folder: Path, spikes: SpikeArrays) -> np.ndarray | None:
    """For each cluster, the position of the channel on which its commonest template is largest."""
    if not all((folder / name).is_file() for name in _NEEDED):
        return None
    positions, templates = (map_array(folder / name) for name in _NEEDED[:2])
    if positions.ndim != 2 or templates.ndim != 3:
        raise ValueError("channel_positions.npy or templates.npy has an unknown shape.")
    listed = [folder / name for name in _CHANNELS_OF_TEMPLATES if (folder / name).is_file()]
    channels = map_array(listed[0]).astype(np.intp) if listed else None
    unwhitening = None
    if (folder / "whitening_mat_inv.npy").is_file():
        unwhitening = np.array(map_array(folder / "whitening_mat_inv.npy"))
    found = np.full((len(spikes.ids), positions.shape[1]), np.nan)
    for cluster, number in enumerate(_commonest_templates(folder, spikes, len(templates))):
        own = np.arange(templates.shape[2]) if channels is None else channels[number]
        waveform, own = np.nan_to_num(templates[number][:, own >= 0]), own[own >= 0]
        if unwhitening is not None:
            waveform = waveform @ unwhitening[np.ix_(own, own)]
        if waveform.any():
            found[cluster] = positions[own[np.ptp(waveform, axis=0).argmax()]]
    return found


def _commonest_templates(folder: Path, spikes: SpikeArrays, n_templates: int) -> np.ndarray:
    """Clusters differ from templates once they have been merged or split in Phy."""
    counts = []
    pieces = _blocks(spikes.clusters.checked()), _blocks(folder / "spike_templates.npy")
    for clusters, templates in zip(*pieces, strict=True):
        if not 0 <= templates.min() <= templates.max() < n_templates:
            raise ValueError("spike_templates.npy names templates that templates.npy lacks.")
        pairs = spikes.positions(clusters) * np.int64(n_templates) + templates.astype(np.int64)
        counts.append(pd.Series(pairs).value_counts(sort=False))
    rarest_first = pd.concat(counts).groupby(level=0).sum().sort_values().index.to_numpy()
    cluster, template = np.divmod(rarest_first, n_templates)
    return pd.Series(template).groupby(cluster).last().to_numpy()


def _column(file: Path) -> np.ndarray:
    """The vector in a .npy file, mapped into memory."""
    with naming(file):
        array = map_array(file)
        is_vector = array.size in (0, max(array.shape, default=0))
        if array.dtype.kind not in "iuf" or not is_vector:
            raise ValueError(f"expected one number a spike, not {array.dtype} {array.shape}.")
        return array.reshape(-1)


def _blocks(file: Path) -> Iterator[np.ndarray]:
    """A vector piece by piece. Each is mapped anew, so that memory stays bounded."""
    for low in range(0, len(_column(file)), _BLOCK):
        yield np.asarray(_column(file)[low : low + _BLOCK])


def _distinct(file: Path) -> tuple[np.ndarray, np.ndarray]:
    """The clusters in a file, and the number of spikes of each."""
    found = []
    for block in _blocks(file):
        if not is_whole(block):
            raise ValueError(f"{file.name} holds fractions, not the ids of clusters.")
        if block.dtype.kind != "f" and block.min() >= 0 and block.max() < _LARGEST_TABLE:
            counts = np.bincount(block.astype(np.intp))
            found.append((np.flatnonzero(counts), counts[counts > 0]))
        else:
            found.append(np.unique(block.astype(np.int64), return_counts=True))
    clusters, counts = np.concatenate(found, axis=1)
    ids, position = np.unique(clusters, return_inverse=True)
    return ids, np.bincount(position, counts).astype(np.int64)
