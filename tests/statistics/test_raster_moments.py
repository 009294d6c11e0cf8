import numpy as np
import pandas as pd
import plain_moments as plain
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs
from binstat.statistics import binned, products


def random_raster(seed, shape, density=0.3):
    return (np.random.default_rng(seed).random(shape) < density).astype(np.uint8)


KERNELS = ["_by_bits", "_by_rows", "_by_pairs"]


@pytest.fixture(params=KERNELS)
def either_kernel(request, monkeypatch):
    """Small pieces, all counted by one kernel."""
    chosen = getattr(products, request.param)
    for name in KERNELS:
        monkeypatch.setattr(products, name, chosen)
    monkeypatch.setattr(binned, "chunk_cells", lambda n: 64 * n)


@given(
    seed=st.integers(0, 99),
    n_trials=st.integers(1, 3),
    n_units=st.sampled_from([1, 2, 7, 15, 16, 33]),
    n_bins=st.integers(2, 300),
    chunks=st.none() | st.tuples(st.integers(1, 3), st.integers(4, 40), st.integers(7, 200)),
    order=st.permutations(["trial", "unit", "time"]),
    dtype=st.sampled_from([bool, np.uint8, np.int64, np.float32]),
    lag=st.integers(0, 130),
)
def test_layout_cannot_change_the_answer(
    either_kernel, seed, n_trials, n_units, n_bins, chunks, order, dtype, lag
):
    data = random_raster(seed, (n_trials, n_units, n_bins))
    raster = xr.DataArray(
        data.astype(dtype), {"time": np.arange(n_bins) * 0.01}, ("trial", "unit", "time")
    )
    raster = raster.transpose(*order)
    raster = raster.copy(data=np.ascontiguousarray(raster))
    if chunks:
        raster = raster.chunk(dict(zip(("trial", "unit", "time"), chunks, strict=True)))
    plain.assert_moments(raster.binstat.moments().compute(), plain.of_segments(data, 0.01))
    lag = min(lag, n_bins - 1)
    functions = raster.binstat.covariance(lag * 0.01).values
    for i in {0, lag // 2, lag}:
        np.testing.assert_allclose(functions[..., lag + i], plain.lagged(data, i), atol=1e-12)
        np.testing.assert_allclose(functions[..., lag - i], plain.lagged(data, i).T, atol=1e-12)


@given(
    seed=st.integers(0, 99),
    sizes=st.lists(st.integers(1, 150), max_size=4),
    chunk=st.integers(5, 99),
)
def test_no_pair_spans_a_gap(either_kernel, seed, sizes, chunk):
    segments = [random_raster(seed + i, (3, size)) for i, size in enumerate([20, *sizes])]
    time = np.concatenate([100 * i + 0.1 * np.arange(s.shape[1]) for i, s in enumerate(segments)])
    raster = xr.DataArray(np.hstack(segments), {"time": time}, ("unit", "time"))
    for each in (raster, raster.chunk(time=chunk)):
        plain.assert_moments(each.binstat.moments(), plain.of_segments(segments, 0.1))
        np.testing.assert_allclose(
            each.binstat.covariance(0.7).sel(lag=0.7), plain.lagged(segments, 7), atol=1e-12
        )


def test_counts_stay_exact_beyond_float32():
    data = np.ones((2, 2**24 + 1001), np.uint8)
    data[1, 0] = 0
    result = bs.from_raster(data, 0.001).binstat.moments()
    assert int(result.n_bins) == data.shape[1]
    assert result.m.values.tolist() == [1.0, (data.shape[1] - 1) / data.shape[1]]


def test_a_raster_longer_than_a_cache_panel():
    data = random_raster(0, (40, 70_001))
    plain.assert_moments(
        bs.from_raster(data, 0.002).binstat.moments(), plain.of_segments([data], 0.002)
    )


@pytest.mark.parametrize(
    "time",
    [
        np.arange(50) * np.timedelta64(5, "ms"),
        pd.date_range("2020-01-01", periods=50, freq="5ms"),
        4397.3 + np.arange(50) * 0.005,
        (np.arange(50) * 0.005).astype(np.float32),
        xr.Variable("time", np.arange(50) * 5, {"units": "ms"}),
    ],
)
def test_the_step_comes_from_the_time_coordinate(time):
    data = random_raster(1, (3, 50))
    raster = xr.DataArray(data, {"time": time}, ("unit", "time"))
    plain.assert_moments(raster.binstat.moments(), plain.of_segments([data], 0.005))
    halved = raster.isel(time=slice(None, None, 2))
    plain.assert_moments(halved.binstat.moments(), plain.of_segments([data[:, ::2]], 0.01))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (None, "no time coordinate"),
        ([0, 2, 1, 3], "sortby"),
        ([0, 1, 1, 2], "equal steps"),
        ([0, 1, 2, 2.5], "equal steps"),
    ],
)
def test_a_time_coordinate_without_a_step_is_refused(time, message):
    raster = xr.DataArray([[0, 1, 0, 1]], {} if time is None else {"time": time}, ("unit", "time"))
    with pytest.raises(ValueError, match=message):
        raster.binstat.moments()


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("value", "dtype", "remedy"),
    [
        (np.nan, float, "dropna"),
        (2, np.uint8, "Threshold"),
        (-1, np.int8, "Threshold"),
        (0.5, float, "Threshold"),
    ],
)
def test_other_values_are_located(value, dtype, remedy, lazy):
    data = np.zeros((2, 200), dtype)
    data[1, 70] = value
    raster = xr.DataArray(data, {"unit": ["a", "b"], "time": np.arange(200) / 10})
    with pytest.raises(ValueError, match=f"unit b, time 7 s.*{remedy}"):
        (raster.chunk(time=50) if lazy else raster).binstat.moments().compute()
    with pytest.raises(ValueError, match=f"unit b, time 7 s.*{remedy}"):
        bs.from_raster(data, 0.1, units=["a", "b"])


def test_masking_as_advised_leaves_a_gap():
    data = random_raster(2, (2, 30)).astype(float)
    data[0, 10] = np.nan
    raster = xr.DataArray(data, {"time": np.arange(30) / 10}, ("unit", "time")).dropna("time")
    plain.assert_moments(
        raster.binstat.moments(), plain.of_segments([data[:, :10], data[:, 11:]], 0.1)
    )


@pytest.mark.parametrize("chunk", [None, 40])
def test_continuous_signals_far_from_zero(chunk):
    data = 1e6 + np.random.default_rng(3).normal(size=(2, 3, 100))
    signal = xr.DataArray(data, {"time": np.arange(100) / 10}, ("trial", "unit", "time"))
    signal = signal.chunk(time=chunk) if chunk else signal
    result = signal.binstat.moments(binary=False)
    for name, expected in zip(("m", "C", "slope"), plain.of_segments(data, 0.1), strict=True):
        np.testing.assert_allclose(result[name], expected, rtol=1e-9, atol=1e-8)
    np.testing.assert_allclose(
        signal.binstat.covariance(0.3, binary=False).sel(lag=0.3), plain.lagged(data, 3), atol=1e-8
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_removing_the_trial_mean(lazy):
    data = random_raster(4, (6, 3, 40), np.linspace(0.1, 0.9, 40))
    raster = bs.from_raster(data, 0.1)
    raster = raster.chunk(trial=4, time=17) if lazy else raster
    rest = data - data.mean(axis=0)
    expected = (data.mean(axis=(0, 2)), *plain.of_segments(rest, 0.1)[1:])
    plain.assert_moments(raster.binstat.moments(remove_trial_mean=True), expected)
    functions = raster.binstat.covariance(0.2, remove_trial_mean=True)
    np.testing.assert_allclose(functions.sel(lag=0.2), plain.lagged(rest, 2), atol=1e-12)
    with pytest.raises(ValueError, match="two or more trials"):
        raster.isel(trial=0).binstat.moments(remove_trial_mean=True)


def test_restricting_a_raster_keeps_touching_intervals_apart():
    data = random_raster(5, (3, 100))
    kept = bs.from_raster(data, 0.1).binstat.restrict([(3, 5.05), (0.95, 3)])
    plain.assert_moments(
        kept.binstat.moments(), plain.of_segments([data[:, 10:30], data[:, 30:50]], 0.1)
    )


def test_results_are_described():
    raster = bs.from_raster(random_raster(6, (2, 20)), 0.1).assign_coords(
        area=("unit", ["V1", "V2"])
    )
    result = raster.binstat.moments()
    assert all({"long_name", "units"} <= set(result[name].attrs) for name in result.data_vars)
    assert result.slope.units == "1/s"
    assert result.area.values.tolist() == ["V1", "V2"]
    assert (result.attrs["dt"], result.attrs["binstat_version"]) == (0.1, bs.__version__)
