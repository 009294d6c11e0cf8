import numpy as np
import plain_moments as plain
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs


def session(seed, n_bins, density=0.3):
    return (np.random.default_rng(seed).random((3, n_bins)) < density).astype(np.uint8)


def as_spikes(data, dt):
    return bs.from_spike_times([np.flatnonzero(row) * dt for row in data], stop=data.shape[1] * dt)


@given(sizes=st.lists(st.integers(2, 200), min_size=1, max_size=4), seed=st.integers(0, 99))
def test_pooled_sessions_are_epochs_of_one_recording_to_the_last_bit(sizes, seed):
    sessions = [session(seed + i, size, 0.1 + 0.2 * i) for i, size in enumerate(sizes)]
    parts = [bs.from_raster(data, 0.25).binstat.moments() for data in sessions]
    parts[1:] = [part.sel(unit=[2, 0, 1]) for part in parts[1:]]
    pooled = bs.pool(parts)
    plain.assert_moments(pooled, plain.of_segments(sessions, 0.25))
    time = np.concatenate([100 * i + 0.25 * np.arange(size) for i, size in enumerate(sizes)])
    joined = xr.DataArray(np.hstack(sessions), {"time": time}, ("unit", "time"))
    xr.testing.assert_equal(pooled, joined.binstat.moments())


@pytest.mark.parametrize("kind", ["raster", "lazy raster", "spikes", "lazy spikes"])
def test_regular_windows(kind):
    data = session(0, 110)
    activity = as_spikes(data, 0.1) if "spikes" in kind else bs.from_raster(data, 0.1)
    if "lazy" in kind:
        activity = plain.in_chunks(activity, 17) if "spikes" in kind else activity.chunk(time=17)
    result = activity.binstat.moments(0.1, per=4.0)
    assert bool(result.chunks) == ("lazy" in kind)
    np.testing.assert_allclose([result.start, result.stop], [[0, 4, 8], [4, 8, 11]])
    windows = np.split(data, [40, 80], axis=1)
    for i, window in enumerate(windows):
        plain.assert_moments(result.isel(window=i), plain.of_segments([window], 0.1))
    plain.assert_moments(result.binstat.pool(), plain.of_segments(windows, 0.1))


def test_epochs_and_given_windows():
    data = session(1, 100)
    spikes = as_spikes(data, 0.1).binstat.restrict([(0, 2), (5, 9)])
    result = spikes.binstat.moments(0.1, per="epoch")
    plain.assert_moments(result.isel(epoch=1), plain.of_segments([data[:, 50:90]], 0.1))
    across = spikes.binstat.moments(0.1, per=[(1, 6)]).isel(window=0)
    plain.assert_moments(across, plain.of_segments([data[:, 10:20], data[:, 50:60]], 0.1))
    assert spikes.binstat.moments(0.1, per=1.0).window.values.tolist() == [0, 1, 5, 6, 7, 8]
    with pytest.raises(ValueError, match=r"\(3, 4\) s holds no"):
        spikes.binstat.moments(0.1, per=[(0, 1), (3, 4)])


def test_trials_apart():
    data = np.stack([session(seed, 30) for seed in range(4)])
    raster = bs.from_raster(data, 0.1).assign_coords(stimulus=("trial", list("abab")))
    result = raster.binstat.moments(per="trial")
    plain.assert_moments(result.isel(trial=2), plain.of_segments([data[2]], 0.1))
    chosen = result.isel(trial=result.stimulus == "b")
    plain.assert_moments(bs.pool(chosen), plain.of_segments(data[1::2], 0.1))


def test_windows_of_transitions_pool_to_the_whole():
    held = as_spikes(session(2, 200), 0.01).binstat.hold(0.013)
    plain.assert_moments(bs.pool(held.binstat.moments(per=0.3)), plain.of_transitions(held))


def test_pooled_signals_far_from_zero():
    parts = [1e6 + i + np.random.default_rng(i).normal(size=(2, 50)) for i in range(2)]
    signals = [xr.DataArray(p, {"time": np.arange(50) / 10}, ("unit", "time")) for p in parts]
    pooled = bs.pool([signal.binstat.moments(binary=False) for signal in signals])
    np.testing.assert_allclose(pooled.C, plain.of_segments(parts, 0.1)[1], atol=1e-8)


def test_what_cannot_be_pooled():
    data = session(3, 20)
    first = bs.from_raster(data, 0.1).binstat.moments()
    with pytest.raises(ValueError, match=r"dt=0\.1 and dt=0\.2"):
        bs.pool([first, bs.from_raster(data, 0.2).binstat.moments()])
    with pytest.raises(ValueError, match="units 2 are not in all"):
        bs.pool([first, first.sel(unit=[0, 1])])
    with pytest.raises(ValueError, match="Only measured moments"):
        bs.pool([first, bs.from_moments(first.m, first.C)])
    with pytest.raises(ValueError, match="no moments"):
        bs.pool([])
