"""Vendors' formats, through Neo's readers."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import listing, warn
from ..extras import require_extra
from ..neo_objects import loaded_train, neo_recording
from ..recording import Options, Recording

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
OWN_FORMATS = (
    "NWB, Kilosort, ALF, SpikeInterface, suite2p, Neuroscope, MATLAB, NEST, NumPy, HDF5, netCDF, "
    "text tables"
)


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
            f"its format is not known. binstat reads {OWN_FORMATS} and, through Neo, "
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
    keywords: dict[str, Any] = {"mode": "ro"} if name == "NixIO" else {}
    if name == "NeuralynxIO" and options["original_times"]:
        keywords["keep_original_times"] = True
    # Plexon's reader draws progress bars even into a log.
    quiet = name == "PlexonIO" and not sys.stderr.isatty()
    with _neo_failures(name, path):
        with redirect_stderr(StringIO()) if quiet else nullcontext():
            reader = getattr(neo.io, name)(str(source), **keywords)
        # Lazily, the raw signals stay on disk.
        blocks = reader.read(lazy=reader.support_lazy)
        segments = [
            [loaded_train(train) for train in segment.spiketrains]
            for block in blocks
            for segment in block.segments
        ]
    recording = neo_recording(segments, keep_last=True)
    if (quality := _quality(name, recording)) is not None:
        recording.metadata["quality"], recording.unwanted_quality = quality, ("noise",)
    if name == "NeuroExplorerIO":
        recording.not_units = _waveform_variables(reader, recording)
    if name == "NeuralynxIO":
        _note_offset(recording, float(reader.global_t_start), options)
    return recording


@contextmanager
def _neo_failures(reader: str, path: Path) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{path}: Neo's {reader} needs a further library ({error}). Install that, or export "
            "the spikes as CSV from the vendor's program."
        ) from error
    except Exception as error:  # the readers fail on a damaged file with any kind of error
        raise ValueError(
            f"Neo's {reader} cannot read it ({type(error).__name__}: {error}). Check that the "
            "recording is complete, with all of its files in one folder and no others. If it is, "
            "upgrade Neo, or export the spikes as CSV from the vendor's program."
        ) from error


def _waveform_variables(reader: Any, recording: Recording) -> np.ndarray:
    """NeuroExplorer's templates, and the waveforms that repeat the spikes of one of its neurons."""
    channels = reader.header["spike_channels"]
    is_waveform = channels["wf_units"] != ""
    times, index = recording.load()
    neurons = {str(channels["name"][i]): times[index == i] for i in np.flatnonzero(~is_waveform)}
    repeats = np.zeros(len(channels), bool)
    for i in np.flatnonzero(is_waveform):
        name, own = str(channels["name"][i]), times[index == i]
        repeats[i] = "template" in name.lower() or any(
            name.startswith(f"{neuron}_") or np.array_equal(own, train)
            for neuron, train in neurons.items()
        )
    return repeats & ~repeats.all()


def _note_offset(recording: Recording, offset: float, options: Options) -> None:
    """Neo counts Neuralynx's times from the first timestamp, and not as the file does."""
    recording.attrs["time_offset"] = offset
    if offset and "original_times" not in options:
        warn(
            f"Times count from the first timestamp, which is {offset:.6f} s on Neuralynx's clock "
            "and is kept in the attribute time_offset. To compare them with events or video, pass "
            "original_times=True; original_times=False confirms the shift."
        )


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
