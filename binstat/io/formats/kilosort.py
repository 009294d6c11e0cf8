"""The output folders of Kilosort and Phy."""

import ast
import re
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from ..failures import naming, optional_part
from ..options import Options
from ..recording import Recording, is_whole
from ..tables.text import read_text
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
    metadata = _metadata(folder, spikes.ids)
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


def _metadata(folder: Path, ids: np.ndarray) -> dict[str, np.ndarray]:
    """The clusters' properties. Quality is the curator's label, or else the sorter's."""
    tables = []
    for file in (folder / name for name in _LABEL_FILES if (folder / name).is_file()):
        with naming(file):
            tables.append(_label_table(file).reindex(ids))
    for file in sorted(folder.glob("cluster_*.tsv")):  # what curators and other tools added
        if file.name not in _LABEL_FILES:
            with optional_part(file.name):
                tables.append(_label_table(file).reindex(ids))
    columns: dict[str, pd.Series] = {}
    for table in tables:
        for name in table.columns:
            known = columns.get(name, table[name])
            columns[name] = known.where(known.notna(), table[name])
    quality = pd.Series("unsorted", index=ids, dtype=object)
    for name in ("KSLabel", "group"):
        if name in columns:
            labels = columns[name].astype(object).map(lambda label: str(label).strip().lower())
            quality = quality.where(columns[name].isna() | labels.isin(["", "unsorted"]), labels)
    renamed = {f"cluster_{n}" if n.lower() == "quality" else n: c for n, c in columns.items()}
    return {name: values.to_numpy() for name, values in (renamed | {"quality": quality}).items()}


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
