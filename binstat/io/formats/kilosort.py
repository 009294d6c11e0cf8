"""The output folders of Kilosort and Phy."""

import ast
import re
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays.numpy_files import map_array
from ..failures import naming
from ..options import Options
from ..recording import Ranges, Recording, StampedFile, is_whole, take
from ..tables.text import read_text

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
_BLOCK = 2**20
_LARGEST_TABLE = 2**22


@dataclass(frozen=True, repr=False)
class SpikeArrays:
    """A file of sample numbers and one of clusters, whose distinct values are `ids`."""

    times: StampedFile
    clusters: StampedFile
    ids: np.ndarray
    size: int

    def __repr__(self) -> str:
        return f"SpikeArrays({self.times}, {self.clusters})"

    def runs(self, wanted: np.ndarray) -> Ranges:
        return [(0, self.size)]

    def load(self, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        times = take(_column(self.times.checked()), ranges)
        clusters = take(_column(self.clusters.checked()), ranges)
        if times.dtype == np.uint64:
            times = times.view(np.int64)  # a negative time may have wrapped around
        if clusters.dtype.kind == "f" or not 0 <= self.ids[0] <= self.ids[-1] < _LARGEST_TABLE:
            return times, np.searchsorted(self.ids, clusters)
        positions = np.zeros(self.ids[-1] + 1, np.int32)
        positions[self.ids] = np.arange(len(self.ids))
        return times, positions[clusters]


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
    times, n_clusters = _column(time_file), len(_column(cluster_file))
    if len(times) != n_clusters:
        raise ValueError(
            f"spike_times.npy has {len(times):,} entries, but {cluster_file.name} has "
            f"{n_clusters:,}. They are not from the same run of the sorter."
        )
    if not len(times):
        raise ValueError("spike_times.npy holds no spikes.")
    ids = _distinct(cluster_file, len(times))
    params = folder / "params.py"
    return Recording(
        SpikeArrays(StampedFile(time_file), StampedFile(cluster_file), ids, len(times)),
        ids,
        _metadata(folder, ids),
        # Some pipelines put seconds into the sorter's file.
        time_unit="samples" if is_whole(np.asarray(times[:1000])) else None,
        sample_rate=_sample_rate(params) if params.is_file() else None,
        rate_hint="params.py has no plain number for sample_rate"
        if params.is_file()
        else "there is no params.py to give the sample rate",
        unwanted_quality=("noise",),
        default_start=0.0,
        may_double_count=True,
    )


def _column(file: Path) -> np.ndarray:
    with naming(file):
        array = map_array(file)
        if array.dtype.kind not in "iuf" or (
            array.size != max(array.shape, default=0) and array.size
        ):
            raise ValueError(f"expected one number a spike, not {array.dtype} {array.shape}.")
        return array.reshape(-1)


def _distinct(file: Path, size: int) -> np.ndarray:
    """The sorted cluster ids. Each block is mapped anew, so that memory stays bounded."""
    found = []
    for low in range(0, size, _BLOCK):
        block = np.asarray(_column(file)[low : low + _BLOCK])
        if not is_whole(block):
            raise ValueError(f"{file.name} holds fractions, not the ids of clusters.")
        if block.dtype.kind != "f" and block.min() >= 0 and block.max() < _LARGEST_TABLE:
            found.append(np.flatnonzero(np.bincount(block.astype(np.intp))))
        else:
            found.append(np.unique(block).astype(np.int64))
    return np.unique(np.concatenate(found))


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


def _metadata(folder: Path, ids: np.ndarray) -> dict[str, np.ndarray]:
    """The clusters' properties. Quality is the curator's label, or else the sorter's."""
    columns: dict[str, pd.Series] = {}
    for file in (folder / name for name in _LABEL_FILES if (folder / name).is_file()):
        with naming(file):
            table = _label_table(file).reindex(ids)
        for name in table.columns:
            known = columns.get(name, table[name])
            columns[name] = known.where(known.notna(), table[name])
    quality = pd.Series("unsorted", index=ids, dtype=object)
    for name in ("KSLabel", "group"):
        if name in columns:
            labels = columns[name].astype(object).map(lambda label: str(label).strip().lower())
            quality = quality.where(columns[name].isna() | labels.isin(["", "unsorted"]), labels)
    for stale in ("n_spikes", "fr"):
        columns.pop(stale, None)
    return {name: column.to_numpy() for name, column in {**columns, "quality": quality}.items()}


def _label_table(file: Path) -> pd.DataFrame:
    text = read_text(file)
    if not text.strip():
        return pd.DataFrame()
    separator = "\t" if "\t" in text.partition("\n")[0] else ","
    table = pd.read_csv(StringIO(text), sep=separator, index_col=False).rename(columns=str.strip)
    key = next((name for name in ("cluster_id", "id") if name in table), None)
    if key is None:
        raise ValueError("line 1 names no column cluster_id or id. Save it from Phy again.")
    table = table.dropna(how="all")
    ids = pd.to_numeric(table[key], errors="coerce")
    if ids.isna().any():
        raise ValueError(f"line {ids.index[ids.isna()][0] + 2} has no number for {key}.")
    table = table.drop(columns=key).set_index(ids.astype(np.int64))
    return table[~table.index.duplicated(keep="last")]
