"""Vendors' formats, through Neo's readers."""

import sys
from contextlib import nullcontext, redirect_stderr
from io import StringIO
from pathlib import Path

import numpy as np

from ...model.errors import listing
from ..extras import require_extra
from ..neo_objects import neo_recording
from ..options import Options
from ..recording import Recording

# Readers that hold spikes and only parse. Left out are those that unpickle or evaluate parts of a
# file (PickleIO, ElphyIO) or download a library (Plexon2IO).
_SUFFIXES = {
    "AlphaOmegaIO": (".mpx",),
    "AsciiSpikeTrainIO": (),
    "AxonaIO": (".set",),
    "BlackrockIO": (".nev",),
    "BrainwareF32IO": (".f32",),
    "BrainwareSrcIO": (".src",),
    "CedIO": (".smrx",),
    "NeoMatlabIO": (),
    "NeuralynxIO": (".nse", ".nst", ".ntt"),
    "NeuroExplorerIO": (".nex",),
    "NixIO": (".nix",),
    "OpenEphysIO": (".spikes",),
    "PlexonIO": (".plx",),
    "Spike2IO": (".smr",),
    "TdtIO": (".tsq",),
}
_READ_FOLDERS = ("AlphaOmegaIO", "NeuralynxIO", "OpenEphysIO", "TdtIO")


def vendor_reader(path: Path) -> str | None:
    """The name of Neo's reader for a file, or for a folder that is one recording."""
    files = list(path.iterdir()) if path.is_dir() else [path]
    suffixes = {file.suffix.lower() for file in files}
    names = _READ_FOLDERS if path.is_dir() else _SUFFIXES
    return next((name for name in names if suffixes & set(_SUFFIXES[name])), None)


def read_vendor(path: Path, options: Options, name: str | None = None) -> Recording:
    """The spike trains that the reader `name`, or the one for this suffix, finds."""
    name = name or vendor_reader(path)
    if name is None:
        raise ValueError(
            "its format is not known. binstat reads NWB, Kilosort, Neuroscope, MATLAB, NEST, "
            "NumPy, netCDF, text tables and, through Neo, "
            f"{listing((s for suffixes in _SUFFIXES.values() for s in suffixes), 20)}. "
            "If it is one of these, name it with format=."
        )
    if name not in _SUFFIXES:
        raise ValueError(
            f"format={name!r} is not among the Neo readers that are used: {listing(_SUFFIXES, 20)}."
            " If you trust the file, open it with Neo and use from_neo."
        )
    neo = require_extra("neo", f"Reading {path.name}")
    source = path.parent if name in _READ_FOLDERS and not path.is_dir() else path
    keywords = {"mode": "ro"} if name == "NixIO" else {}
    # Plexon's reader draws progress bars even into a log.
    quiet = name == "PlexonIO" and not sys.stderr.isatty()
    try:
        with redirect_stderr(StringIO()) if quiet else nullcontext():
            reader = getattr(neo.io, name)(str(source), **keywords)
        # Lazily, the raw signals stay on disk.
        blocks = reader.read(lazy=reader.support_lazy)
    except ImportError:
        raise
    except Exception as error:  # the readers fail on a damaged file with any kind of error
        raise ValueError(
            f"Neo's {name} cannot read it ({type(error).__name__}: {error}). It may be truncated, "
            "or need another format=."
        ) from error
    segments = [segment for block in blocks for segment in block.segments]
    recording = neo_recording(segments, keep_last=True)
    if (quality := _quality(name, recording)) is not None:
        recording.metadata["quality"], recording.unwanted_quality = quality, ("noise",)
    return recording


def _quality(reader: str, recording: Recording) -> np.ndarray | None:
    """Labels for the formats in which unit 0 of a channel collects the spikes left unsorted."""
    if reader == "BlackrockIO" and "unit_classification" in recording.metadata:
        recording.metadata.pop("unit_tag", None)
        kinds = np.array(recording.metadata.pop("unit_classification"))
        return np.where(kinds == "unclassified", "unsorted", kinds)
    if reader in ("NeuralynxIO", "PlexonIO") and "id" in recording.metadata:
        numbers = np.array([str(name).rsplit("#")[-1] for name in recording.metadata["id"]])
        return np.where(numbers == "0", "unsorted", "sorted")
    return None
