"""Files that binstat did not write, damaged files, and writing that fails."""

import signal
import subprocess
import sys

import dask
import dask.array as da
import h5py
import netCDF4
import numpy as np
import pytest
import storage_objects as make
import xarray as xr

import binstat as bs
from binstat.io.netcdf import open_netcdf

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files and signals")
both_ways = pytest.mark.parametrize("chunks", [None, 30_000])


def own_raster(n_bins=100_000):
    values = (np.random.default_rng(0).random((n_bins, 12)) < 0.2).astype("i1")
    return xr.DataArray(values, {"time": np.arange(n_bins) / 100, "unit": np.arange(12)})


@both_ways
@pytest.mark.parametrize(
    ("encoding", "keywords"),
    [
        ({}, {}),
        ({}, {"format": "NETCDF3_64BIT"}),
        ({"dtype": "i2"}, {"format": "NETCDF3_CLASSIC", "unlimited_dims": "time"}),
        ({"zlib": True, "chunksizes": (9000, 12)}, {"unlimited_dims": "time"}),
        ({"zlib": True, "dtype": "f4", "chunksizes": (7001, 5)}, {}),
        ({"zlib": True, "dtype": "i4", "shuffle": False, "fletcher32": True}, {}),
        pytest.param(
            {"compression": "zstd"},
            {},
            marks=pytest.mark.skipif(
                not netCDF4.__has_zstandard_support__, reason="this netCDF4 cannot write zstd"
            ),
        ),
        ({"dtype": "i2", "scale_factor": 0.5, "add_offset": -3.0, "_FillValue": -9}, {}),
        ({"_FillValue": 0}, {}),
    ],
)
def test_a_raster_written_by_xarray(tmp_path, chunks, encoding, keywords):
    raster = own_raster().astype("f4" if "scale_factor" in encoding else "i1")
    raster.encoding = encoding
    raster.to_netcdf(tmp_path / "own.nc", **keywords)
    xr.testing.assert_identical(open_netcdf(tmp_path / "own.nc", chunks=chunks).compute(), raster)


@both_ways
def test_big_endian_values_and_chunks_never_written(tmp_path, chunks):
    with netCDF4.Dataset(tmp_path / "own.nc", "w") as file:
        file.createDimension("unit", 3)
        file.createDimension("time", 200_000)
        options = {"zlib": True, "chunksizes": (3, 9000), "endian": "big", "fill_value": -1}
        file.createVariable("x", ">i4", ("unit", "time"), **options)[:, 50:10_000] = 1
    expected = np.full((3, 200_000), np.nan)
    expected[:, 50:10_000] = 1
    np.testing.assert_array_equal(open_netcdf(tmp_path / "own.nc", chunks=chunks), expected)


@posix_only
def test_a_classic_file_can_be_saved_over(tmp_path):
    own_raster().to_netcdf(tmp_path / "own.nc", format="NETCDF3_64BIT")
    lazy = open_netcdf(tmp_path / "own.nc", chunks=30_000)
    bs.save(lazy[:10], tmp_path / "own.nc")
    xr.testing.assert_identical(lazy.compute(), own_raster())


def test_one_of_several_rasters_must_be_named(tmp_path):
    raster = own_raster(10)
    both = xr.Dataset({"up": raster, "down": 1 - raster, "speed": raster.time, "x": ("y", [1])})
    both.to_netcdf(tmp_path / "both.nc")
    with pytest.raises(ValueError, match=r"both\.nc.*up, down.*variable"):
        open_netcdf(tmp_path / "both.nc")
    xr.testing.assert_identical(open_netcdf(tmp_path / "both.nc", variable="down"), both.down)
    with pytest.raises(ValueError, match="none of the rasters"):
        open_netcdf(tmp_path / "both.nc", variable="speed")


def test_foreign_files_are_described(tmp_path):
    path = tmp_path / "other.nc"
    xr.Dataset({"rain": (("lat", "time"), np.ones((2, 2)))}).to_netcdf(path)
    with pytest.raises(ValueError, match=r"other\.nc.*no raster.*rain\(lat, time\)"):
        open_netcdf(path)
    with h5py.File(path, "w") as file:
        file["a"] = [1, 2]
    with pytest.raises(ValueError, match="no raster"):
        open_netcdf(path)
    path.write_text("unit,time\n1,0.5\n")
    with pytest.raises(ValueError, match="not a netCDF file"):
        open_netcdf(path)
    path.write_text("")
    with pytest.raises(ValueError, match="empty"):
        open_netcdf(path)


@both_ways
@pytest.mark.parametrize("kept", [6, 100, 5000, -5000, -9])
@pytest.mark.parametrize("classic", [False, True])
def test_a_truncated_file_is_refused_on_opening(tmp_path, chunks, kept, classic):
    path = tmp_path / "cut.nc"
    if classic:
        own_raster(9000).to_netcdf(path, format="NETCDF3_64BIT")
    else:
        bs.save(own_raster(9000), path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"cut\.nc: the file is truncated"):
        open_netcdf(path, chunks=chunks)


@both_ways
def test_a_flipped_bit_in_the_data_is_noticed(tmp_path, chunks):
    path = tmp_path / "bad.nc"
    bs.save(make.raster(), path)
    with h5py.File(path) as file:
        chunk = file["activity"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 4
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"bad\.nc.*damaged"):
        open_netcdf(path, chunks=chunks).compute()


@pytest.mark.parametrize("chunks", [0, 2.5, "big", {"tmie": 5}])
def test_bad_chunks_are_refused(tmp_path, chunks):
    bs.save(make.raster(), tmp_path / "x.nc")
    with pytest.raises(ValueError, match="chunks"):
        open_netcdf(tmp_path / "x.nc", chunks=chunks)


def test_a_file_too_large_for_memory_points_to_chunks(tmp_path):
    bs.save(make.raster((100, 9000)), tmp_path / "x.nc")
    with dask.config.set({"binstat.memory-limit": "500 kB"}):
        with pytest.raises(ValueError, match="chunks='auto'"):
            open_netcdf(tmp_path / "x.nc")
        assert open_netcdf(tmp_path / "x.nc", chunks="auto").shape == (100, 9000)


@pytest.fixture
def earlier(tmp_path):
    """A saved file, which must be whole and alone when the test ends."""
    path = tmp_path / "result.nc"
    bs.save(make.moments(), path)
    yield path
    xr.testing.assert_identical(open_netcdf(path), make.moments())
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("room", [0, 3000, 100_000])
def test_a_full_disk_leaves_the_earlier_file(earlier, room):
    resource = pytest.importorskip("resource")
    raster = make.raster((30, 70_000))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match=r"Could not write .*result\.nc.*full"):
            bs.save(raster, earlier)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


KILLED_MIDWAY = """
import os, signal, sys
import binstat as bs, dask, dask.array as da

def block(values, block_id=None):
    if block_id == (0, 4):
        os.kill(os.getpid(), signal.SIGKILL)
    return values

data = da.ones((2, 2**21), chunks=(2, 2**18), dtype="u1").map_blocks(block, dtype="u1")
bs.save(bs.from_raster(data, 0.001), sys.argv[1])
"""


@posix_only
def test_a_kill_leaves_the_earlier_file(earlier):
    process = subprocess.run([sys.executable, "-c", KILLED_MIDWAY, earlier], check=False)
    assert process.returncode == -signal.SIGKILL
    (partial,) = earlier.parent.glob(".partial-*-result.nc")
    partial.unlink()


@pytest.mark.parametrize("failure", [OSError, RuntimeError, KeyboardInterrupt])
def test_a_failing_task_is_reported_as_itself(earlier, failure):
    def fail(block):
        raise failure("mine")

    data = da.zeros((2, 10), chunks=5).map_blocks(fail, meta=np.empty((0, 0)))
    with pytest.raises(failure, match=r"^mine$"):
        bs.save(xr.DataArray(data, dims=("unit", "time")), earlier)


def test_blocks_of_the_wrong_shape_are_not_padded(earlier):
    data = da.ones(10, chunks=10).map_blocks(lambda block: block[1:], dtype=float)
    with pytest.raises(ValueError, match="declares"):
        bs.save(xr.DataArray(data), earlier)
