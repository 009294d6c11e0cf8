"""Lazy input stays lazy, is read once, and is held a few chunks at a time."""

import tracemalloc
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import binstat as bs
from binstat.activity import holding
from binstat.model import events
from binstat.statistics import binned

DATA = (np.random.default_rng(0).random((6, 6000)) < 0.2).astype(np.uint8)
RASTER = xr.DataArray(DATA, {"unit": list("abcdef"), "time": np.arange(6000) / 1000}, name="x")
JOBS = {
    "moments": lambda x: x.binstat.moments(),
    "windows": lambda x: x.binstat.moments(per=2.0).binstat.pool(),
    "covariance": lambda x: x.binstat.covariance(0.01),
    "invert": lambda x: x.binstat.moments().binstat.invert(0.01),
    "slope": lambda x: x.binstat.infer(),
}


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(binned, "chunk_cells", lambda n: 1000 * n)


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_one_pass_and_only_when_asked(job, no_compute, small_pieces):
    reads = Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    data = da.from_array(DATA, (3, 1000)).map_blocks(read, meta=DATA[:0, :0])
    with no_compute():
        lazy = job(RASTER.copy(data=data))
    xr.testing.assert_allclose(lazy.compute(), job(RASTER), rtol=1e-6)
    assert list(reads.values()) == [1] * 12


def test_rasters_that_xarray_opened(tmp_path, small_pieces):
    pytest.importorskip("zarr")
    RASTER.to_netcdf(tmp_path / "whole.nc")
    RASTER.T.chunk(time=700).to_zarr(tmp_path / "whole.zarr", zarr_format=2)
    for i in range(3):
        RASTER.isel(time=slice(2000 * i, 2000 * (i + 1))).to_netcdf(tmp_path / f"part{i}.nc")
    for opened in (
        xr.open_dataarray(tmp_path / "whole.nc", chunks={"time": 900}),
        xr.open_mfdataset(str(tmp_path / "part*.nc"))["x"],
        xr.open_zarr(tmp_path / "whole.zarr")["x"],
    ):
        result = opened.binstat.moments()
        assert result.chunks
        xr.testing.assert_equal(result.compute(), RASTER.binstat.moments())


def test_memory_does_not_grow_with_the_chunks(monkeypatch):
    n_units, size = 200, 4096
    monkeypatch.setattr(binned, "chunk_cells", lambda n: size * n)

    def peak(n_chunks):
        data = da.zeros((n_units, n_chunks * size), dtype=np.uint8, chunks=(-1, size)) + 1
        lazy = bs.from_raster(data, 0.001).binstat.moments()
        tracemalloc.start()
        assert (lazy.compute(scheduler="synchronous").m == 1).all()
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    peak(2)
    # Every chunk and its counts would take 1.5 MB; the tree holds three more sums.
    assert peak(64) - peak(8) < 8e6


@pytest.mark.parametrize(
    "job",
    [
        lambda x: x.binstat.moments(0.01),
        lambda x: x.binstat.covariance(0.1),
        lambda x: x.binstat.infer(),
    ],
)
def test_work_that_cannot_fit_is_refused_with_its_size(job):
    spikes = bs.from_spike_times(np.linspace(0, 10, 300_000), np.arange(300_000))
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"300,000 units.* would need [\d,.]+ GB"):
        job(spikes)
    assert tracemalloc.get_traced_memory()[1] < 2e8
    tracemalloc.stop()


def test_the_memory_limit_is_a_setting():
    with dask.config.set({"binstat.memory-limit": "1kB"}), pytest.raises(MemoryError):
        RASTER.binstat.moments()


@pytest.fixture
def many_spikes(monkeypatch):
    """Spikes on a clock, in epochs, that count as too many to load at once."""
    for module in (events, holding):
        monkeypatch.setattr(module, "CHUNK_EVENTS", 1000)
    rng = np.random.default_rng(0)
    trains = [np.unique(rng.integers(0, 50_000, 3000)) / 1000 for _ in range(4)]
    return bs.restrict(bs.from_spike_times(trains, stop=50), [(0, 20), (20.5, 50)])


def test_a_users_own_chunks_are_streamed(many_spikes):
    chunked = many_spikes.chunk(spike=700)
    assert len(events.Events(chunked).cuts(0, 50, 1)) >= 16
    xr.testing.assert_equal(bs.moments(chunked, 0.005).compute(), bs.moments(many_spikes, 0.005))
    xr.testing.assert_equal(bs.correlograms(chunked).compute(), bs.correlograms(many_spikes))


def test_chunks_out_of_order_give_the_same(many_spikes):
    backwards = many_spikes.isel(spike=slice(None, None, -1)).chunk(spike=700)
    xr.testing.assert_equal(bs.moments(backwards, 0.005).compute(), bs.moments(many_spikes, 0.005))


@pytest.mark.parametrize("width", [0.002, 0.0137, 4.0])
def test_hold_streams(many_spikes, width):
    lazy, expected = bs.hold(many_spikes.chunk(spike=700), width), bs.hold(many_spikes, width)
    assert len(lazy.flip_time.chunks[0]) >= 16
    np.testing.assert_array_equal(lazy.flip_time, expected.flip_time)
    xr.testing.assert_equal(bs.moments(lazy).compute(), bs.moments(expected))
