"""A long raster's computed time index behaves like a stored one."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs
from binstat.model import time_index

SPIKES = bs.from_spike_times(
    list(np.sort(np.random.default_rng(0).uniform(0, 10, (2, 40)))), start=0, stop=10
).binstat.restrict([(0, 3), (4, 10)])


@pytest.fixture
def both(monkeypatch):
    stored = SPIKES.binstat.binarize(0.125).compute().drop_vars("epoch")
    monkeypatch.setattr(time_index, "MOST_STORED_TIMES", 4)
    computed = SPIKES.binstat.binarize(0.125).compute()
    assert isinstance(computed.xindexes["time"], time_index.GridIndex)
    return stored, computed


def assert_same(a, b):
    np.testing.assert_array_equal(a.time, b.time)
    np.testing.assert_array_equal(a, b)


@given(lo=st.integers(-72, 72), hi=st.integers(-72, 72), step=st.sampled_from([1, 2, 5, -1]))
def test_slices(both, lo, hi, step):
    stored, computed = (raster.isel(time=slice(lo, hi, step)) for raster in both)
    assert_same(stored, computed)
    if step > 0 and stored.sizes["time"] > 8:
        xr.testing.assert_equal(stored.binstat.moments(), computed.binstat.moments())


@pytest.mark.parametrize(
    "select",
    [
        lambda x: x.sel(time=slice(1, 4.5)),
        lambda x: x.sel(time=slice(3.2, None)),
        lambda x: x.sel(time=4.125),
        lambda x: x.sel(time=[0.3, 3.9], method="nearest"),
        lambda x: x.isel(time=[5, -1]),
        lambda x: x.isel(time=x.time.values > 5),
        lambda x: x.binstat.restrict([(1, 5), (7.01, 8)]),
        lambda x: (x > 0) & x.astype(bool),
        lambda x: x.coarsen(time=2).max(),
    ],
)
def test_selections(both, select):
    assert_same(*map(select, both))


def test_a_time_off_the_grid(both):
    with pytest.raises(KeyError, match="nearest"):
        both[1].sel(time=0.3)


def test_a_week_in_milliseconds_stores_no_times():
    raster = bs.from_spike_times([[1.0, 604_799.5]], stop=604_800).binstat.binarize(0.001)
    assert raster.sizes["time"] == 604_800_000
    assert raster.sel(time=slice(604_799, None)).values.nonzero()[1].tolist() == [500]
    assert "604800000" in repr(raster)
