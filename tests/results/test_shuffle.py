import numpy as np
import pytest
import xarray as xr
from scipy.stats import kstest

import binstat as bs

EPOCHS = [(0.013, 100.0), (150.0, 299.99)]


@pytest.fixture(scope="module")
def gapped(spikes):
    return bs.restrict(spikes.sel(unit=["b", "a"]), EPOCHS)


def test_jitter_keeps_each_count_in_each_window_and_is_uniform_within(gapped):
    old, new = map(bs.to_spike_times, (gapped, bs.shuffle(gapped, "jitter", width="20ms", seed=1)))
    edges = np.concatenate([np.r_[np.arange(start, stop, 0.02), stop] for start, stop in EPOCHS])
    for unit in "ab":
        counts = [np.histogram(trains[unit], edges)[0] for trains in (old, new)]
        np.testing.assert_array_equal(*counts)
        assert kstest((new[unit][new[unit] > 150] - 150) / 0.02 % 1, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("width", [None, 0.5])
def test_a_shift_rotates_each_train_within_each_epoch(gapped, width):
    old, new = map(bs.to_spike_times, (gapped, bs.shuffle(gapped, "shift", width=width, seed=1)))
    shifts = []
    for unit in "ab":
        for start, stop in EPOCHS:
            before, after = (t[unit][(t[unit] >= start) & (t[unit] < stop)] for t in (old, new))
            gaps = [np.diff(t, append=t[0] + stop - start) for t in (before, after)]
            np.testing.assert_allclose(
                np.roll(gaps[0], gaps[1].argmax() - gaps[0].argmax()), gaps[1], atol=1e-9
            )
            shift = after[gaps[1].argmax()] - before[gaps[0].argmax()]
            shifts.append(min(abs(shift), stop - start - abs(shift)))
    assert len(set(np.round(shifts, 6))) == 4
    assert (max(shifts) <= 0.5) == (width is not None)


@pytest.mark.parametrize("method", ["jitter", "shift"])
def test_the_synaptic_peak_goes_and_the_rest_stays(gapped, method):
    shuffled = bs.shuffle(gapped, method, seed=2)

    def peak(spikes):
        counts = bs.correlograms(spikes).sel(source="a", target="b")
        return int(counts.sel(lag=slice(0.0022, 0.0038)).sum())

    # Jitter spreads the 620 extra spikes over 50 ms, of which these lags are 1.5; chance gives 47.
    assert peak(gapped) > 500
    assert peak(shuffled) < 80 + 4 * np.sqrt(80)
    xr.testing.assert_equal(shuffled.drop_dims("spike"), gapped.drop_dims("spike"))


@pytest.mark.parametrize("method", ["jitter", "shift"])
def test_one_seed_gives_one_result_whatever_the_chunks(gapped, method, no_compute, tmp_path):
    bs.save(gapped, tmp_path / "spikes.nc")
    loaded, lazy = (bs.read(tmp_path / "spikes.nc", chunks=chunks) for chunks in (None, 700))
    with no_compute():
        shuffled = bs.shuffle(lazy, method, seed=5)
    expected = bs.shuffle(loaded, method, seed=5)
    xr.testing.assert_equal(bs.moments(shuffled, 0.01).compute(), bs.moments(expected, 0.01))
    np.testing.assert_array_equal(shuffled.spike_time, expected.spike_time)
    assert not bs.shuffle(loaded, method, seed=6).spike_time.equals(expected.spike_time)


def test_bad_arguments(gapped):
    with pytest.raises(ValueError, match="'jitter' or 'shift'"):
        bs.shuffle(gapped, "dither")
    with pytest.raises(ValueError, match="width"):
        bs.shuffle(gapped, width=0)
