"""Whatever is done to a file, reading it gives a result or an error of ours that names it."""

import gzip
import traceback
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import recording_files as files
import scipy.io
import scipy.sparse
from recording_files import cell, flat

import binstat as bs

SAMPLES = files.sample_trains(stop=2)
TRAINS = {label: samples / files.RATE for label, samples in SAMPLES.items()}
TIMES, LABELS = flat(TRAINS)
LONG = pd.DataFrame({"area": "V1", "unit": LABELS, "time (s)": TIMES, "trial": LABELS % 2})
WIDE = pd.DataFrame({f"n{label}": pd.Series(times) for label, times in TRAINS.items()})
AXION = pd.DataFrame({"Time (s)": TIMES, "Electrode": [f"A1_1{label}" for label in LABELS]})
STRUCT = {"times": cell(list(TRAINS.values())), "UID": np.arange(3.0), "region": cell(list("abc"))}
SPARSE = scipy.sparse.csc_array(np.eye(3, 40))
TOKENS = [b"\n", b",", b'"', b"-", b"nan", b"inf", b"1e999", b"#", b"\0", b"\xff" * 4, b"9" * 25]


def text(content):
    return lambda path: path.write_bytes(content.encode() if isinstance(content, str) else content)


def kilosort(folder):
    files.write_kilosort(folder, SAMPLES, cluster_info="cluster_id\tgroup\n2\tgood\n3\tmua\n")
    arrays = {"templates": np.ones((8, 2, 2)), "channel_positions": np.eye(2)}
    files.write_arrays(folder, arrays | {"spike_templates": LABELS})


def nest(folder):
    rows = zip(LABELS, TIMES * 1e3, np.arange(len(TIMES)) % 2, strict=True)
    files.write_nest(folder / "a-1-0.dat", "sender\ttime_ms\tstate", rows)


def pynapple(path):
    limits = {"start": [0.0], "end": [2.0], "_metadata": {"area": np.array(list("abc"), object)}}
    np.savez(path, type=["TsGroup"], t=TIMES, index=LABELS, keys=list(TRAINS), **limits)


WRITERS = {
    "long.csv": text(LONG.to_csv(index=False)),
    "long.csv.gz": text(gzip.compress(LONG.to_csv(sep=";", decimal=",").encode(), mtime=0)),
    "wide.tsv": text(WIDE.to_csv(sep="\t")),
    "rows.txt": text("\n".join(" ".join(map(str, times)) for times in TRAINS.values())),
    "axion.csv": text(AXION.to_csv(index=False) + "\nWell Information\nWell,A1\nActive,TRUE\n"),
    "a.npy": lambda path: np.save(path, np.c_[LABELS, TIMES]),
    "a.npz": pynapple,
    "v4.mat": lambda path: files.write_mat(path, {"spikes": np.c_[LABELS, TIMES]}, 4),
    "v5.mat": lambda path: files.write_mat(path, {"spikes": STRUCT, "raster": SPARSE}),
    "v7.mat": lambda path: scipy.io.savemat(path, {"spikes": STRUCT}, do_compression=True),
    "kilosort": kilosort,
    "alf": lambda folder: files.write_alf(folder, clusters_channels=np.arange(8)),
    "sorting": files.write_sorting,
    "suite2p": lambda folder: files.write_plane(folder, np.eye(3, 20), rate=10),
    "neuroscope": lambda folder: files.write_neuroscope(folder, {1: SAMPLES}),
    "nest": nest,
}
HDF5_WRITERS = {
    "v73.mat": lambda path: files.write_mat(path, {"spikes": STRUCT}, 7.3),
    "a.h5": lambda path: files.write_hdf5(path, spikes=TIMES, sCount=[9, len(TIMES) - 9]),
    "a.nwb": lambda path: files.write_bare_nwb(path, list(TRAINS.values())),
}


def altered(data, rng):
    """The bytes cut short, or with some flipped, overwritten, removed, repeated or inserted."""
    at = int(len(data) * rng.random() ** 2)  # headers matter most
    end = at + int(rng.integers(1, 40))
    token = TOKENS[rng.integers(len(TOKENS))]
    return [
        data[:at],
        data[:at] + bytes([data[at] ^ 1 << rng.integers(8)]) + data[at + 1 :],
        data[:at] + token + data[at + len(token) :],
        data[:at] + bytes(end - at) + data[end:],
        data[:at] + data[end:],
        data[:end] + data[at:],
        data[:at] + token + data[at:],
    ][rng.integers(7)]


def is_in_our_words(error):
    """Whether binstat worded the error, and did not merely put the path before another's."""
    while error.__cause__ is not None and str(error).endswith(f": {error.__cause__}"):
        error = error.__cause__
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return origin.filename.startswith(bs.__path__[0]) and origin.line.startswith("raise")


def read_altered(path, seed):
    """Alter one file of a recording, read it, and restore it. Returns whether it was refused."""
    rng = np.random.default_rng(seed)
    parts = sorted(file for file in path.rglob("*") if file.is_file()) or [path]
    file = parts[rng.integers(len(parts))]
    data = file.read_bytes()
    file.write_bytes(altered(data, rng))
    refusal = None
    try:
        with warnings.catch_warnings(), dask.config.set({"binstat.memory-limit": "200 MB"}):
            warnings.simplefilter("ignore")
            result = bs.read(path)
    except ValueError as error:
        refusal = error
    finally:
        file.write_bytes(data)
    if refusal is not None:
        assert str(refusal).startswith(str(path)), f"seed {seed}"
        assert is_in_our_words(refusal), f"seed {seed}: {refusal}"
        return True
    assert result.indexes["unit"].is_unique, f"seed {seed}"
    if "spike" in result.dims:
        times = result.spike_time.values
        assert np.all(np.diff(np.r_[result["start"][0], times, result["stop"][-1]]) >= 0), seed
    return False


@pytest.mark.parametrize("name", WRITERS | HDF5_WRITERS)
@pytest.mark.parametrize("n_seeds", [20, pytest.param(400, marks=pytest.mark.slow)])
def test_an_altered_file_gives_a_result_or_our_error(tmp_path, name, n_seeds):
    (WRITERS | HDF5_WRITERS)[name](tmp_path / name)
    refused = [read_altered(tmp_path / name, seed) for seed in range(n_seeds)]
    assert n_seeds < 100 or 0 < sum(refused) < n_seeds
