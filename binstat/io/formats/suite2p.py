"""The deconvolved calcium traces of suite2p, as a raster of frames."""

from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import counted, warn
from ..arrays.npy import load_properties, map_array
from ..failures import naming, optional_part
from ..recording import Matrix, Options
from ..tables.table import natural_order
from ..tables.trains import are_surely_trains, could_be_trains, is_binary

#: A cell is active in a frame where its trace exceeds this many of its standard deviations.
DEFAULT_THRESHOLD = 2.0
_TRACES, _COMBINED = "spks.npy", "combined/iscell.npy"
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
    settings = [_settings(file.parent) for file in files]
    traces = [_traces(file) for file in files]
    n_frames = min(plane.shape[1] for plane in traces)
    if surplus := max(plane.shape[1] for plane in traces) - n_frames:
        warn(f"The planes differ in length, so up to {surplus:,} last frames were left out.")
    good = _good_frames(settings, n_frames)
    parts, described = [], []
    for file, plane, own in zip(files, traces, settings, strict=True):
        with naming(file):
            parts.append(_active(plane[:, :n_frames], good, threshold))
        described.append(_classes(file.parent, len(plane)) | _places(file.parent, len(plane), own))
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
    if "plane" in metadata:
        turn = np.array([natural_order(f"plane{name}")[1] for name in metadata["plane"]])
        metadata["scan_phase"] = turn / max(settings[0].get("nplanes") or 0, turn.max() + 1)
    rate = settings[0].get("fs")
    if "threshold" not in options and (rate is not None or "sample_rate" in options):
        warn(
            f"A cell counts as active in the frames where its deconvolved trace exceeds "
            f"{threshold:g} of its standard deviations. Pass threshold={threshold:g} to confirm, "
            "or another number; 0 keeps every frame above zero."
        )
    return Matrix(
        np.concatenate(parts),
        labels,
        sample_rate=rate,
        observed=good,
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


def _settings(folder: Path) -> dict[str, Any]:
    """What matters of ops.npy, or of the three files into which version 1 divides it."""
    found: dict[str, Any] = {}
    for file in (folder / f"{name}.npy" for name in ("ops", "db", "settings", "reg_outputs")):
        if file.is_file():
            with optional_part(f"the frame rate and the bad frames in {file.name}"):
                own = dict(load_properties(file))
                numbers = [n for n in ("fs", "nplanes", "dx", "dy") if np.isscalar(own.get(n))]
                found |= {name: float(own[name]) for name in numbers}
                if own.get("badframes") is not None:
                    found["badframes"] = np.flatnonzero(own["badframes"])
    return found


def _good_frames(settings: list[dict[str, Any]], n_frames: int) -> np.ndarray:
    """The frames in which no plane moved further than suite2p's registration could undo."""
    bad = np.concatenate([plane.get("badframes", []) for plane in settings])
    good = ~np.isin(np.arange(n_frames), bad)
    if not good.any():
        raise ValueError("suite2p marks all frames as bad. Register the recording again.")
    if not good.all():
        warn(
            f"Left out {counted(int(np.sum(~good)), 'frame')} of {n_frames:,} that suite2p marks "
            "in badframes, since movement makes all traces jump. They count as unobserved."
        )
    return good


def _traces(file: Path) -> np.ndarray:
    if not file.is_file():
        raise ValueError(f"it has no {_TRACES}. Run suite2p with spike deconvolution.")
    with naming(file):
        traces = map_array(file)
        if traces.ndim != 2 or traces.dtype.kind not in "fiu" or not traces.shape[1]:
            raise ValueError(f"expected cells × frames, not {traces.dtype} {traces.shape}.")
    return traces


def _active(traces: np.ndarray, good: np.ndarray, threshold: float) -> np.ndarray:
    """Where each trace exceeds so many of its standard deviations over the `good` frames."""
    active = np.empty(traces.shape, np.uint8)
    for cell, trace in enumerate(traces):
        if not np.isfinite(trace[good]).all():
            raise ValueError(f"the trace of cell {cell} is not finite. Mend or remove it.")
        active[cell] = trace > threshold * trace[good].std(dtype=np.float64)
    if active.size and not np.any(traces):
        raise ValueError("all of it is zero. Run suite2p with spike deconvolution.")
    return active


def _classes(folder: Path, n_cells: int) -> dict[str, np.ndarray]:
    """Which regions are cells. The user may have curated the plane, or all planes combined."""
    if not (file := folder / "iscell.npy").is_file():
        return {}
    with naming(file):
        classes = map_array(file)
        if classes.shape != (n_cells, 2) or classes.dtype.kind not in "fiub":
            raise ValueError(f"it does not fit the {n_cells:,} traces. Run suite2p again.")
    combined = classes
    if folder.name.startswith("plane") and (folder.parent / _COMBINED).is_file():
        with optional_part(_COMBINED):
            combined = _part_of_combined(folder, classes)
    if differing := int(np.sum((combined[:, 0] > 0) != (classes[:, 0] > 0))):
        own_counts = _is_curated(classes) and not _is_curated(combined)
        classes = classes if own_counts else combined
        warn(
            f"{folder.name}/iscell.npy and {_COMBINED} disagree on {counted(differing, 'region')}. "
            f"The {'first' if own_counts else 'second'} was taken as the one that you curated. "
            "Save your choice in suite2p again, so that they agree."
        )
    return {
        "iscell": np.asarray(classes[:, 0] > 0),
        "cell_probability": np.array(classes[:, 1], float),
        "quality": np.where(classes[:, 0] > 0, "cell", "not_cell"),
    }


def _part_of_combined(folder: Path, own: np.ndarray) -> np.ndarray:
    """A plane's rows of combined/iscell.npy, which lists the planes in turn."""
    sizes = {plane.name: len(map_array(plane / _TRACES)) for plane in planes(folder.parent)}
    classes = map_array(folder.parent / _COMBINED)
    if classes.shape != (sum(sizes.values()), 2):
        if not _is_curated(classes):
            return own  # it is from another run, and holds no decision
        raise ValueError(f"it does not fit the {sum(sizes.values()):,} regions of the planes.")
    return classes[np.repeat(list(sizes), list(sizes.values())) == folder.name]


def _is_curated(classes: np.ndarray) -> bool:
    """Whether any region is classed against its probability."""
    return bool(np.any((classes[:, 0] > 0) != (classes[:, 1] >= 0.5)))


def _places(folder: Path, n_cells: int, settings: dict[str, Any]) -> dict[str, np.ndarray]:
    """The regions' centres in the whole field, their radii, and their planes if combined."""
    places = {}
    if (file := folder / "stat.npy").is_file():
        with optional_part("the positions in stat.npy"):
            regions = load_properties(file)
            y, x = np.array([one["med"][-2:] for one in regions], float).reshape(n_cells, 2).T
            places["x"], places["y"] = x, y
            if folder.name != "combined":  # whose regions have been moved already
                places["x"], places["y"] = x + settings.get("dx", 0), y + settings.get("dy", 0)
            elif all("iplane" in one for one in regions):
                places["plane"] = np.array([str(one["iplane"]) for one in regions])
            pixels = [one.get("npix", np.size(one.get("ypix", [])) or np.nan) for one in regions]
            places["radius"] = np.sqrt(np.array(pixels, float) / np.pi)
    return places
