"""The output folders of Kilosort and Phy."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ...model.errors import listing, warn
from ..failures import naming, optional_part
from ..options import Options
from ..recording import Recording, is_whole
from ..tables.typed import TypedTable
from .kilosort_positions import cluster_positions
from .spike_arrays import SpikeArrays, column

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
        if (positions := cluster_positions(folder, spikes)) is not None:
            metadata["position"] = positions
    params = folder / "params.py"
    return Recording(
        spikes,
        spikes.ids,
        metadata,
        position_unit="um",
        # Some pipelines put seconds into the sorter's file.
        time_unit="samples" if is_whole(np.asarray(column(time_file)[:1000])) else None,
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
        places = listing(map(table.place, np.flatnonzero(blank)))
        warn(f"{file.name} names no cluster on {places}. What it says there was left out.")
    columns = {name: table.values(c) for c, name in enumerate(table.names) if name and c != key}
    rows = pd.DataFrame(columns, ids)[~blank].rename(index=int)
    return rows.where(rows != "")[~rows.index.duplicated(keep="last")]
