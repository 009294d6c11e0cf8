"""The deconvolved calcium traces of suite2p, as a raster of frames."""

from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import warn
from ..arrays.npy import load_properties, map_array
from ..failures import naming, optional_part
from ..options import Options
from ..recording import Matrix
from ..tables.table import natural_order
from ..tables.trains import are_surely_trains, could_be_trains, is_binary

#: A cell is active in a frame where its trace exceeds this many of its standard deviations.
DEFAULT_THRESHOLD = 2.0
_TRACES = "spks.npy"
_OTHER_FILES = ("iscell.npy", "stat.npy", "ops.npy", "F.npy", "Fneu.npy")


def planes(folder: Path) -> list[Path]:
    """The folder itself if it holds traces, or else those of its planes that do."""
    if is_suite2p_file(folder / _TRACES):
        return [folder]
    found = [plane for plane in folder.glob("plane[0-9]*") if (plane / _TRACES).is_file()]
    return sorted(found, key=lambda plane: natural_order(plane.name))


def is_suite2p_file(file: Path) -> bool:
    """Whether a file is one of a plane's. A lone spks.npy may also hold spike times."""
    traces = file.with_name(_TRACES)
    if file.name not in (_TRACES, *_OTHER_FILES) or not traces.is_file():
        return False
    if any(file.with_name(name).is_file() for name in _OTHER_FILES):
        return True
    with naming(traces):
        values = map_array(traces)
    if values.ndim != 2 or values.dtype.kind != "f" or not 2 < len(values) < values.shape[1]:
        return False
    corner = np.asarray(values[:50, :10_000])
    return not (is_binary(corner) or could_be_trains(corner) or are_surely_trains(corner.T))


def read_suite2p(path: Path, options: Options) -> Matrix:
    """The regions of interest of one plane, or of all planes in a folder."""
    folders = planes(path) if path.is_dir() else [path.parent]
    files = [folder / _TRACES for folder in folders or [path]]
    if not path.is_dir() and path.name not in _OTHER_FILES:
        files = [path]
    threshold = _threshold(options)
    parts = [_active(file, threshold) for file in files]
    n_frames = min(part.shape[1] for part in parts)
    if surplus := max(part.shape[1] for part in parts) - n_frames:
        warn(f"The planes differ in length, so up to {surplus:,} last frames were left out.")
    described = [_metadata(file.parent, len(part)) for file, part in zip(files, parts, strict=True)]
    metadata = {
        name: np.concatenate([plane[name] for plane in described])
        for name in described[0]
        if all(name in plane for plane in described)
    }
    labels = np.concatenate([np.arange(len(part)) for part in parts])
    if len(files) > 1:
        names = [file.parent.name.removeprefix("plane") for file in files]
        metadata["plane"] = np.repeat(names, list(map(len, parts)))
        labels = np.array([f"{p}/{n}" for p, n in zip(metadata["plane"], labels, strict=True)])
    rate = _frame_rate(files[0].parent)
    if "threshold" not in options and (rate is not None or "sample_rate" in options):
        warn(
            f"A cell counts as active in the frames where its deconvolved trace exceeds "
            f"{threshold:g} of its standard deviations. Pass threshold={threshold:g} to confirm, "
            "or another number; 0 keeps every frame above zero."
        )
    return Matrix(
        np.concatenate([part[:, :n_frames] for part in parts]),
        labels,
        sample_rate=rate,
        metadata=metadata,
        unwanted_quality=("not_cell",) if "quality" in metadata else (),
        position_unit="pixel",
        attrs={"threshold": threshold},
    )


def _threshold(options: Options) -> float:
    given = options["threshold"]
    if given is None:
        return DEFAULT_THRESHOLD
    if isinstance(given, bool) or not isinstance(given, int | float | np.number) or not given >= 0:
        raise ValueError(
            f"threshold must be a number of standard deviations, 0 or more, not {given!r}."
        )
    return float(given)


def _active(file: Path, threshold: float) -> np.ndarray:
    """The frames in which each trace exceeds the threshold."""
    if not file.is_file():
        raise ValueError(f"it has no {_TRACES}. Run suite2p with spike deconvolution.")
    with naming(file):
        traces = map_array(file)
        if traces.ndim != 2 or traces.dtype.kind not in "fiu" or not traces.shape[1]:
            raise ValueError(f"expected cells × frames, not {traces.dtype} {traces.shape}.")
        active = np.empty(traces.shape, np.uint8)
        for cell, trace in enumerate(traces):
            if not np.isfinite(trace).all():
                raise ValueError(f"the trace of cell {cell} is not finite. Mend or remove it.")
            active[cell] = trace > threshold * trace.std(dtype=np.float64)
        if active.size and not np.any(traces):
            raise ValueError("all of it is zero. Run suite2p with spike deconvolution.")
    return active


def _metadata(folder: Path, n_cells: int) -> dict[str, np.ndarray]:
    metadata = {}
    if (file := folder / "iscell.npy").is_file():
        with naming(file):
            classes = map_array(file)
            if classes.shape != (n_cells, 2) or classes.dtype.kind not in "fiub":
                raise ValueError(f"it does not fit the {n_cells:,} traces. Run suite2p again.")
        metadata["iscell"] = np.asarray(classes[:, 0] > 0)
        metadata["cell_probability"] = np.array(classes[:, 1], float)
        metadata["quality"] = np.where(metadata["iscell"], "cell", "not_cell")
    if (file := folder / "stat.npy").is_file():
        with optional_part("the positions in stat.npy"):
            centres = np.array([cell["med"][-2:] for cell in load_properties(file)], float)
            metadata["y"], metadata["x"] = centres.reshape(n_cells, 2).T
    return metadata


def _frame_rate(folder: Path) -> Any:
    """The rate of one plane, from the settings of version 1 or of an earlier one."""
    for file in (folder / "settings.npy", folder / "ops.npy"):
        if file.is_file():
            with optional_part(f"the frame rate in {file.name}"):
                return float(load_properties(file)["fs"])
    return None
