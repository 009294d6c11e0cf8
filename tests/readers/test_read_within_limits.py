"""Files that would cost far more memory or time than their spikes need."""

import struct
import tracemalloc
import zipfile
import zlib

import dask
import h5py
import numpy as np
import pytest
from recording_files import TRAINS, assert_trains, cell, write_mat

import binstat as bs

CELLS = cell(list(TRAINS.values()))


def declare_signal(group, name, shape):
    """A dataset that takes no room on disk, since it is never written."""
    group.create_dataset(name, shape, float, chunks=True).attrs["MATLAB_class"] = b"double"
    return group[name]


@pytest.mark.parametrize("variable", ["spikes", "data.spikes", "n*"])
def test_signals_beside_the_named_spikes_stay_on_disk(tmp_path, variable):
    variables = {"spikes": CELLS, "data": {"spikes": CELLS}, "area": cell(["a", "b", "c"])}
    path = write_mat(tmp_path / "a.mat", variables | {f"n{k}": t for k, t in TRAINS.items()}, 7.3)
    with h5py.File(path, "r+") as file:
        for group in (file, file["data"]):
            declare_signal(group, "raw", (2**20, 64))
            declare_signal(group, "lfp", (2**26, 1))
        sweeps = [declare_signal(file["#refs#"], f"s{i}", (10**5, 1)).ref for i in range(100)]
        file["sweeps"] = np.array([sweeps], h5py.ref_dtype)
    tracemalloc.start()
    spikes = bs.read(path, variable=variable, time_unit="s")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert_trains(spikes, TRAINS, spikes.unit.values.tolist())
    assert ("area" in spikes.coords) == (variable == "spikes")


@pytest.mark.parametrize("version", [5, 7.3])
def test_a_file_too_large_to_search_asks_for_the_variable(tmp_path, version):
    variables = {"spikes": CELLS, "raw": np.zeros((400, 1000))}
    with dask.config.set({"binstat.memory-limit": "1 MB"}):
        assert (
            bs.read(write_mat(tmp_path / "a.mat", variables, version), time_unit="s").unit.size == 3
        )
        path = write_mat(tmp_path / "a.mat", variables | {"lfp": np.zeros(400_000)}, version)
        with pytest.raises(ValueError, match=r"memory.*variable="):
            bs.read(path)
        assert_trains(bs.read(path, variable="spikes", time_unit="s"), TRAINS, [1, 2, 3])


def write_nested_cells(path, depth, n_cells=1):
    """Version 5 by hand, since SciPy's writer recurses."""
    start = struct.pack("<4I4I", 6, 8, 1, 0, 5, 8, 1, n_cells) + struct.pack("<HH4s", 1, 1, b"x")
    tags = [struct.pack("<II", 14, 48 * level) + start for level in range(depth, 0, -1)]
    packed = zlib.compress(b"".join(tags) + struct.pack("<II", 14, 0))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    return path


def test_deep_or_endless_cells_are_refused(tmp_path):
    with pytest.raises(ValueError, match="no spike times"):
        bs.read(write_nested_cells(tmp_path / "a.mat", 5))
    with pytest.raises(ValueError, match="nested more than 32 deep"):
        bs.read(write_nested_cells(tmp_path / "a.mat", 50_000))
    with pytest.raises(ValueError, match="does not hold what it declares"):
        bs.read(write_nested_cells(tmp_path / "a.mat", 1, n_cells=2**31 - 1))
    nested = CELLS
    for _ in range(40):
        nested = cell([nested])
    with pytest.raises(ValueError, match="nested more than 32 deep"):
        bs.read(write_mat(tmp_path / "a.mat", {"x": nested}, 7.3))
    with h5py.File(write_mat(tmp_path / "a.mat", {"x": CELLS}, 7.3), "r+") as file:
        file["x"][0, 0] = file["x"].ref
    with pytest.raises(ValueError, match="contained in itself"):
        bs.read(tmp_path / "a.mat")


def test_an_archive_that_declares_too_much_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("t.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(ValueError, match=r"a\.npz.*declares 8,000,000,000,000 bytes"):
        bs.read(tmp_path / "a.npz")
    np.savez_compressed(tmp_path / "a.npz", times=np.zeros(10**6))
    with dask.config.set({"binstat.memory-limit": "10 MB"}), pytest.raises(ValueError, match="GB"):
        bs.read(tmp_path / "a.npz")
