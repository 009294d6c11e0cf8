"""Recognising a format: by content where it has a signature, else by name."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py

from ..model.errors import listing, warn
from .arrays.hdf5 import open_hdf5
from .formats.alf import is_alf, is_alf_file, is_revision
from .formats.kilosort import is_kilosort
from .formats.nest import is_nest, nest_files
from .formats.neuroscope import is_neuroscope, sessions
from .formats.suite2p import is_suite2p_file, planes
from .formats.vendors import OWN_FORMATS, vendor_reader
from .spikeinterface_objects import is_spikeinterface
from .tables.dialect import is_text
from .tables.files import table_files

_KILOSORT_FILES = ("params.py", "spike_times.npy", "spike_clusters.npy", "spike_templates.npy")
_BINARY_SUFFIXES = {
    ".nwb": "an NWB",
    ".nc": "a netCDF",
    ".mat": "a MATLAB",
    ".npy": "a NumPy",
    ".npz": "a NumPy",
    ".h5": "an HDF5",
    ".hdf5": "an HDF5",
}
_SPREADSHEET = "it is a spreadsheet. Save the sheet as CSV."
_PICKLE = (
    "it is a pickle, which could run code when loaded. If you trust it, load it yourself and use "
    "from_spike_times."
)
_DATA_FRAME = "load it with pandas, and pass its columns to from_spike_times."
_REFUSED = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), _SPREADSHEET),
    **dict.fromkeys((".pkl", ".pickle", ".p", ".joblib"), _PICKLE),
    **dict.fromkeys((".parquet", ".feather"), _DATA_FRAME),
    ".zip": "it is an archive. Unpack it first.",
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
# Folders that a sorter or a pipeline writes, which may lie some levels below the one given.
_FOLDER_FORMATS: dict[str, Callable[[Path], object]] = {
    "kilosort": is_kilosort,
    "alf": is_alf,
    "spikeinterface": is_spikeinterface,
    "suite2p": planes,
}
_LEVELS_SEARCHED = 3


def detect(path: Path) -> tuple[str, Path]:
    """The format of a file or folder, and the path to read, which may be a folder inside."""
    if path.is_dir():
        return _detect_folder(path)
    if is_neuroscope(path) or (path.suffix == ".xml" and path.stem in sessions(path.parent)):
        return "neuroscope", path
    if path.name in _KILOSORT_FILES and is_kilosort(path.parent):
        return "kilosort", path.parent
    if is_alf_file(path):
        return "alf", path
    if path.name in ("spikes.npy", "numpysorting_info.json") and is_spikeinterface(path.parent):
        return "spikeinterface", path.parent
    if is_suite2p_file(path):
        return "suite2p", path
    return _detect_file(path), path


def warn_of_other_sortings(folder: Path, taken: Path) -> None:
    """Say which sorter's folder was `taken`, if `folder` holds those of others too."""
    found = (path for path, _ in _recordings_below(folder, 2))
    others = [p.relative_to(folder) for p in found if p != taken and not is_revision(p)]
    if others:
        warn(
            f"The sorting in {taken} was read, and not those in {listing(others)}. Read the "
            "folder of another to get that, or this one's file of spike times to confirm."
        )


def _detect_file(path: Path) -> str:
    with path.open("rb") as stream:
        head = stream.read(4096)
    suffix = path.suffix.lower()
    if not head:
        raise ValueError("the file is empty. Copy or export it again.")
    if suffix in _REFUSED and not head.startswith(b"\x89HDF"):  # save takes any name
        raise ValueError(_REFUSED[suffix])
    if head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]:
        return "matlab"
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        return "numpy"
    if re.match(rb"CDF[\x01\x02\x05]", head):
        return "netcdf"
    if h5py.is_hdf5(path):
        return _detect_hdf5(path)
    if head.startswith((b"version https://git-lfs", b"/annex/objects")):
        raise ValueError("it is only a pointer to the data. Fetch that with git lfs or datalad.")
    if suffix == ".mat" and not is_text(head):
        return "matlab"  # version 4 has no signature
    if suffix in _BINARY_SUFFIXES:
        raise ValueError(f"it is not {_BINARY_SUFFIXES[suffix]} file, or its start is damaged.")
    if is_nest(path):
        return "nest"
    if head.startswith(b"\x1f\x8b") or suffix in _TABLE_SUFFIXES:
        return "table"
    return "table" if is_text(head) and not vendor_reader(path) else "neo"


def _detect_hdf5(path: Path) -> str:
    if path.suffix.lower() in (".nc", ".nc4"):
        return "netcdf"
    with open_hdf5(path) as file:
        if "nwb_version" in file.attrs or "nwb_version" in file or "units/id" in file:
            return "nwb"
        if "_NCProperties" in file.attrs or "binstat_format" in file.attrs:
            return "netcdf"
    if path.suffix.lower() == ".nwb":
        raise ValueError("it is an HDF5 file, but not NWB.")
    if path.suffix.lower() == ".mat":
        return "matlab"
    return "neo" if vendor_reader(path) else "hdf5"


def _detect_folder(folder: Path) -> tuple[str, Path]:
    if (folder / "spike_times.npy").is_file():
        return "kilosort", folder
    if sessions(folder):
        return "neuroscope", folder
    if nest_files(folder):
        return "nest", folder
    if name := _folder_format(folder):
        return name, folder
    runs = [run for run in _subfolders(folder) if is_kilosort(run)]
    if len(runs) == 1:
        return "kilosort", runs[0]
    if vendor_reader(folder):
        return "neo", folder
    files = [file for file in sorted(folder.glob("[!.]*")) if file.is_file()]
    files = [
        file for file in files if file.suffix.lower() in _BINARY_SUFFIXES or vendor_reader(file)
    ]
    if len(table_files(folder)) > len(runs or files):
        return "table", folder
    if (folder / "si_folder.json").is_file():
        raise ValueError("SpikeInterface wrote it. Load it there, and use from_spikeinterface.")
    if (folder / ".zgroup").exists() or (folder / "zarr.json").exists():
        return "zarr", folder
    below = dict(_recordings_below(folder, _LEVELS_SEARCHED))
    if len(below) == 1 and not files:
        ((source, name),) = below.items()
        return name, source
    if below or files:
        names = listing(path.relative_to(folder) for path in [*below, *files])
        raise ValueError(f"the folder holds {names}. Read one of them.")
    raise ValueError(
        f"the folder holds no recording that binstat knows ({OWN_FORMATS}). For a vendor's folder, "
        "name Neo's reader, as in format='NeuralynxIO'."
    )


def _folder_format(folder: Path) -> str | None:
    return next((name for name, matches in _FOLDER_FORMATS.items() if matches(folder)), None)


def _subfolders(folder: Path) -> list[Path]:
    visible = (entry for entry in sorted(folder.iterdir()) if not entry.name.startswith("."))
    return [entry for entry in visible if entry.is_dir() and os.access(entry, os.R_OK | os.X_OK)]


def _recordings_below(folder: Path, levels: int) -> Iterator[tuple[Path, str]]:
    for subfolder in _subfolders(folder):
        if name := _folder_format(subfolder):
            yield subfolder, name
        elif levels > 1:
            yield from _recordings_below(subfolder, levels - 1)
