"""Recognising a format: by content where it has a signature, else by name."""

import re
from pathlib import Path

import h5py

from ..model.errors import listing
from .failures import hdf5_damage
from .formats.kilosort import is_kilosort
from .formats.nest import is_nest, nest_files
from .formats.neuroscope import is_neuroscope, sessions
from .formats.vendors import vendor_reader
from .tables.files import table_files
from .tables.text import is_text

_KILOSORT_FILES = ("params.py", "spike_times.npy", "spike_clusters.npy", "spike_templates.npy")
_BINARY_SUFFIXES = {
    ".nwb": "an NWB",
    ".nc": "a netCDF",
    ".mat": "a MATLAB",
    ".npy": "a NumPy",
    ".npz": "a NumPy",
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
_FORMATS = "NWB, Kilosort, Neuroscope, MATLAB, NEST, NumPy, netCDF and text tables"


def detect(path: Path) -> tuple[str, Path]:
    """The format of a file or folder, and the path to read, which may be a folder inside."""
    if path.is_dir():
        return _detect_folder(path)
    if is_neuroscope(path) or (path.suffix == ".xml" and path.stem in sessions(path.parent)):
        return "neuroscope", path
    if path.name in _KILOSORT_FILES and is_kilosort(path.parent):
        return "kilosort", path.parent
    return _detect_file(path), path


def _detect_file(path: Path) -> str:
    with path.open("rb") as stream:
        head = stream.read(4096)
    suffix = path.suffix.lower()
    if not head:
        raise ValueError("the file is empty. Copy or export it again.")
    if suffix in _REFUSED:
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


def _is_recording(file: Path) -> bool:
    return file.is_file() and (file.suffix.lower() in _BINARY_SUFFIXES or bool(vendor_reader(file)))


def _detect_hdf5(path: Path) -> str:
    if path.suffix.lower() in (".nc", ".nc4"):
        return "netcdf"
    with hdf5_damage(), h5py.File(path, "r") as file:
        if "nwb_version" in file.attrs or "nwb_version" in file or "units/id" in file:
            return "nwb"
        if "_NCProperties" in file.attrs or "binstat_format" in file.attrs:
            return "netcdf"
    if path.suffix.lower() == ".nwb":
        raise ValueError("it is an HDF5 file, but not NWB.")
    return "matlab" if path.suffix.lower() == ".mat" else "neo"


def _detect_folder(folder: Path) -> tuple[str, Path]:
    if (folder / "spike_times.npy").is_file():
        return "kilosort", folder
    if sessions(folder):
        return "neuroscope", folder
    if nest_files(folder):
        return "nest", folder
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    sorted_runs = [entry for entry in entries if entry.is_dir() and is_kilosort(entry)]
    if len(sorted_runs) == 1:
        return "kilosort", sorted_runs[0]
    whole = sorted_runs or [e for e in entries if _is_recording(e)]
    tables = table_files(folder)
    if vendor_reader(folder):
        return "neo", folder
    if len(tables) > len(whole):
        return "table", folder
    if (folder / ".zgroup").exists() or (folder / "zarr.json").exists():
        raise ValueError(
            "it is a Zarr store. Open a raster with xarray.open_zarr, a sorting with "
            "SpikeInterface, and export NWB to HDF5."
        )
    if whole:
        raise ValueError(f"the folder holds {listing(e.name for e in whole)}. Read one of them.")
    raise ValueError(
        f"the folder holds no recording that binstat knows ({_FORMATS}). For a vendor's folder, "
        "name Neo's reader, as in format='NeuralynxIO'."
    )
