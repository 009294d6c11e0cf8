"""Trees of sessions, Zarr stores, text in results, and other machines."""

import importlib.util
import subprocess
import sys

import dask
import dask.array as da
import netCDF4
import numpy as np
import pytest
import storage_objects as make
import xarray as xr

import binstat as bs
from binstat.io.netcdf import library

both_ways = pytest.mark.parametrize("chunks", [None, 100])
needs_zarr = pytest.mark.skipif(not importlib.util.find_spec("zarr"), reason="needs zarr")
pytestmark = pytest.mark.filterwarnings("ignore:.*Zarr (format 3|V3) specification")


@both_ways
def test_a_tree_comes_back_whole_and_in_order(tmp_path, chunks):
    tree = make.sessions()
    bs.save(tree.chunk(spike=70) if chunks else tree, tmp_path / "tree.nc")
    back = bs.read(tmp_path / "tree.nc", chunks=chunks)
    xr.testing.assert_identical(back.compute(), tree)
    assert back.groups == tree.groups
    for path, times in (("mouse 2/day 1", "spike_time"), ("mouse 1/binary", "flip_time")):
        assert ("chunk_index" in back[path][times].encoding) == bool(chunks)
        found, expected = (bs.moments(t[path].to_dataset(), 0.01).compute() for t in (back, tree))
        xr.testing.assert_identical(found, expected)


def test_any_name_of_a_node_and_inherited_units_are_kept(tmp_path):
    names = ["binstat_node_2", "binstat_index", "_x", "e\u0301", "é", "x" * 300, "a "]
    nodes = {f"top/{name}": make.spikes(6, seed) for seed, name in enumerate(names)}
    nodes |= {"top": make.spikes(6)[["unit"]], "other": xr.Dataset({"x": ("unit", [1])})}
    tree = xr.DataTree.from_dict(nodes | {"other/unit": make.raster((1, 5)).to_dataset()})
    for part in (tree, tree["top"].copy()):
        bs.save(part, tmp_path / "tree.nc")
        xr.testing.assert_identical(bs.read(tmp_path / "tree.nc"), part)


def test_xarray_and_binstat_open_each_others_trees(tmp_path):
    tree = xr.DataTree.from_dict({"a/1": make.spikes(), "a/2": make.spikes(60).isel(unit=[0])})
    bs.save(tree, tmp_path / "ours.nc")
    with xr.open_datatree(tmp_path / "ours.nc") as plain:
        xr.testing.assert_equal(plain.load(), tree)
    tree.to_netcdf(tmp_path / "theirs.nc", engine="netcdf4")
    xr.testing.assert_identical(bs.read(tmp_path / "theirs.nc"), tree)
    chosen = bs.read(tmp_path / "ours.nc", units=["a"])
    assert [leaf.unit.values.tolist() for leaf in chosen.leaves] == [["a"]] * 2


def test_the_sessions_must_fit_in_memory_together(tmp_path):
    bs.save(xr.DataTree.from_dict({name: make.spikes() for name in "abc"}), tmp_path / "tree.nc")
    with (
        dask.config.set({"binstat.memory-limit": "80 kB"}),
        pytest.raises(ValueError, match="auto"),
    ):
        bs.read(tmp_path / "tree.nc")


def test_a_lazy_result_with_text_is_computed_once(tmp_path):
    calls = []

    @dask.delayed
    def analyse():
        calls.append(1)
        return {"W": np.eye(2), "note": np.array("µ", object), "found": np.array(["a", ""], object)}

    found = analyse()
    layout = {"W": (("a", "b"), float), "note": ((), object), "found": (("a",), object)}
    lazy = xr.Dataset(
        {
            n: (dims, da.from_delayed(found[n], (2,) * len(dims), t))
            for n, (dims, t) in layout.items()
        }
    ).assign(none=("finding", np.array([], str)))
    bs.save(lazy, tmp_path / "x.nc")
    assert len(calls) == 1
    xr.testing.assert_identical(bs.read(tmp_path / "x.nc"), lazy.compute())


STORED = {
    "spikes": lambda: make.spikes(300),
    "transitions": lambda: make.transitions(300),
    "raster": lambda: make.raster((4, 500)),
    "moments": make.moments,
    "covariance": lambda: bs.covariance(make.raster((2, 50)), 0.01),
    "modes": lambda: bs.modes(make.ring()),
    "tree": lambda: xr.DataTree.from_dict({"a/1": make.spikes(300), "b": make.moments()}),
}


@needs_zarr
@pytest.mark.parametrize("name", STORED)
def test_a_zarr_store_is_read(tmp_path, name):
    import zarr

    # The oldest SpikeInterface holds zarr below 3, which writes only its own format.
    obj, newest = STORED[name](), int(zarr.__version__[0])
    obj.to_zarr(tmp_path / "x.zarr", zarr_format=min(2 + len(name) % 2, newest))
    for chunks in (None, 100):
        back = bs.read(tmp_path / "x.zarr", chunks=chunks)
        xr.testing.assert_identical(back.compute(), obj)
    if name in ("spikes", "transitions", "raster"):
        xr.testing.assert_equal(bs.moments(back, 0.005).compute(), bs.moments(obj, 0.005))


@needs_zarr
def test_other_and_damaged_zarr_stores_are_explained(tmp_path):
    import zarr

    zarr.open_group(tmp_path / "other.zarr", mode="w")["spikes"] = np.arange(3)
    with pytest.raises(ValueError, match=r"other\.zarr.*SpikeInterface"):
        bs.read(tmp_path / "other.zarr")
    make.spikes().to_zarr(tmp_path / "x.zarr", zarr_format=2)
    (tmp_path / "x.zarr/spike_key/0").write_bytes(b"damage" * 9)
    for chunks in (None, 100):
        with pytest.raises(ValueError, match=r"x\.zarr.*damaged"):
            bs.read(tmp_path / "x.zarr", chunks=chunks).compute()


@both_ways
@pytest.mark.parametrize("like_windows", [False, True])
def test_a_path_with_accents(tmp_path, monkeypatch, chunks, like_windows):
    path = tmp_path / "Jos\u00e9 \u5b9e\u9a8c" / "m\u00e4use.nc"
    path.parent.mkdir()
    raster = make.raster((2, 300))
    raster.to_netcdf(tmp_path / "classic.nc", format="NETCDF3_64BIT")
    (tmp_path / "classic.nc").rename(path)
    names = []

    class Library:
        @staticmethod
        def Dataset(name, *args, **keywords):
            names.append(str(name))
            return netCDF4.Dataset(name, *args, **keywords)

    monkeypatch.setattr(library, "_NEEDS_ASCII", like_windows or library._NEEDS_ASCII)
    monkeypatch.setattr(library, "netCDF4", Library)
    xr.testing.assert_equal(bs.read(path, chunks=chunks).compute(), raster)
    for obj in (make.spikes(), make.sessions()):
        bs.save(obj, path)
        xr.testing.assert_identical(bs.read(path, chunks=chunks).compute(), obj)
    assert {name.isascii() for name in names} == {library._NEEDS_ASCII}
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_saving_outlives_the_private_modules_of_xarray(tmp_path):
    code = """
import sys, xarray
sys.modules["xarray.backends.netCDF4_"] = None
import binstat as bs
spikes = bs.from_spike_times([[0.1, 0.2]])
bs.save(spikes, "x.nc")
assert bs.read("x.nc").identical(spikes)
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
