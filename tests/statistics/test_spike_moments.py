import tracemalloc
from itertools import pairwise

import numpy as np
import plain_moments as plain
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs
from binstat.statistics import products


def sampled_spikes(seed, n_units=4, n_spikes=300, n_samples=30_000):
    """Spikes at sample numbers of 30 kHz, so that bins can be found with integers."""
    rng = np.random.default_rng(seed)
    samples, units = (
        np.sort(rng.integers(0, n_samples, n_spikes)),
        rng.integers(0, n_units, n_spikes),
    )
    trains = [samples[units == k] / 30_000 for k in range(n_units)]
    return samples, units, bs.from_spike_times(trains, start=0, stop=n_samples / 30_000)


def integer_raster(samples, units, n_units, start, stop, width):
    raster = np.zeros((n_units, (stop - start) // width), np.uint8)
    inside = (samples >= start) & (samples < start + raster.shape[1] * width)
    raster[units[inside], (samples[inside] - start) // width] = 1
    return raster


@pytest.mark.filterwarnings("ignore:.*fill no whole bin")
@given(
    seed=st.integers(0, 99),
    width=st.sampled_from([3, 30, 100, 450]),
    cuts=st.lists(st.integers(5, 100), min_size=1, max_size=5, unique=True),
    chunk=st.none() | st.integers(7, 300),
)
def test_spikes_agree_with_integer_binning(seed, width, cuts, chunk):
    samples, units, spikes = sampled_spikes(seed)
    edges = 300 * np.array([0, *sorted(cuts)])
    epochs = [(a, b) for i, (a, b) in enumerate(pairwise(edges)) if i != 2]
    spikes = plain.in_chunks(spikes, chunk) if chunk else spikes
    spikes = spikes.binstat.restrict(np.array(epochs) / 30_000).sel(unit=[3, 0, 1])
    segments = [integer_raster(samples, units, 4, a, b, width)[[3, 0, 1]] for a, b in epochs]
    dt = width / 30_000
    raster = spikes.binstat.binarize(dt)
    np.testing.assert_array_equal(raster.values, np.hstack(segments))
    result = spikes.binstat.moments(dt).compute()
    plain.assert_moments(result, plain.of_segments(segments, dt))
    xr.testing.assert_allclose(result, raster.binstat.moments().compute(), rtol=1e-12)
    functions = spikes.binstat.covariance(2 * dt, dt)
    np.testing.assert_allclose(functions.isel(lag=-1), plain.lagged(segments, 2), atol=1e-12)


@pytest.mark.filterwarnings("ignore:No neuron fires as fast")
@pytest.mark.parametrize("kernel", ["_by_bits", "_by_rows", "_by_pairs"])
def test_each_kernel_counts_epochs_that_cross_its_blocks(monkeypatch, kernel):
    monkeypatch.setattr(products, "_cheapest", lambda *_: getattr(products, kernel))
    samples, units, spikes = sampled_spikes(1, 9, 40_000, 300_000)
    epochs = [(0, 3 * 2047), (6300, 6312), (9000, 9000 + 3 * 70_000), (240_000, 300_000)]
    segments = [integer_raster(samples, units, 9, a, b, 3) for a, b in epochs]
    functions = spikes.binstat.restrict(np.array(epochs) / 30_000).binstat.covariance(3e-4, 1e-4)
    for lag in range(4):
        np.testing.assert_allclose(functions[..., 3 + lag], plain.lagged(segments, lag), atol=1e-12)


def test_many_spikes_in_several_pieces():
    samples, units, spikes = sampled_spikes(0, 20, 200_000, 6_000_000)
    for width in (15, 300):
        expected = plain.of_segments(
            [integer_raster(samples, units, 20, 0, 6_000_000, width)], width / 30_000
        )
        plain.assert_moments(spikes.binstat.moments(width / 30_000), expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:.*[Bb]inning discarded")
def test_covariance_agrees_with_elephant():
    neo = pytest.importorskip("neo")
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.spike_train_correlation import covariance

    _, _, spikes = sampled_spikes(1, 6, 3000, 300_000)
    trains = [neo.SpikeTrain(t, units="s", t_stop=10) for t in bs.to_spike_times(spikes).values()]
    theirs = covariance(BinnedSpikeTrain(trains, bin_size=5 * pq.ms), binary=True)
    np.testing.assert_allclose(
        spikes.binstat.moments(5 * pq.ms).C, theirs * 1999 / 2000, atol=1e-12
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_spike_on_an_edge_starts_the_bin(dtype):
    raster = bs.from_spike_times([np.array([0.3, 0.7], dtype)], stop=1).binstat.binarize(0.1)
    assert np.flatnonzero(raster.values).tolist() == [3, 7]


def test_the_number_of_bins_survives_rounding():
    assert bs.from_spike_times([[0.1]], stop=0.7).binstat.binarize(0.1).sizes["time"] == 7


def test_an_incomplete_bin_is_left_out_and_recorded():
    spikes = bs.from_spike_times([[4.5]], start=0, stop=5)
    with pytest.warns(bs.DataWarning, match="1 s of the 5 s"):
        raster = spikes.binstat.binarize(2)
    assert raster.values.tolist() == [[0, 0]]
    assert raster.attrs["time_left_out"] == raster.binstat.moments().attrs["time_left_out"] == 1


@pytest.mark.parametrize("last", [0.3, 0.35, 0.399])
def test_without_stop_no_spike_is_lost(last):
    assert bs.from_spike_times([[0, last]]).binstat.binarize(0.1).values.tolist() == [[1, 0, 0, 1]]


def test_identical_times_are_one_activity_and_silence_is_zero():
    result = bs.from_spike_times({"a": [0.25, 0.25], "b": []}, stop=1).binstat.moments(0.1)
    assert result.m.values.tolist() == [0.1, 0]
    assert not result.C.sel(target="b").any()


def test_float32_times_coarser_than_the_step():
    spikes = bs.from_spike_times([np.float32([1.5, 20_000.25])], time_unit="s")
    with pytest.warns(bs.DataWarning, match="float32"):
        spikes.binstat.moments(0.001)
    spikes.binstat.moments(0.01)


def test_a_long_empty_recording_takes_no_memory():
    spikes = bs.from_spike_times([[999.0 * k] for k in range(100)], start=0, stop=1e5)
    spikes.binstat.moments(10.0)
    tracemalloc.start()
    result = spikes.binstat.moments(0.001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.C.shape == (100, 100)
    assert result.m.values.tolist() == [1e-8] * 100
    assert peak < 1e8


def test_absurd_grids_name_the_time_unit():
    spikes = bs.from_spike_times([[0.5, 3e12]])
    with pytest.raises(ValueError, match="time_unit"):
        spikes.binstat.binarize(0.001)


@pytest.mark.parametrize("chunk", [None, 11])
def test_trials_agree_with_integer_binning(chunk):
    samples, units, spikes = sampled_spikes(2)
    onsets = np.array([9000, 3000, 3300, 27_000])
    raster = (plain.in_chunks(spikes, chunk) if chunk else spikes).binstat.trials(
        onsets / 30_000, (-0.05, 0.1), 0.005
    )
    expected = [integer_raster(samples, units, 4, t - 1500, t + 3000, 150) for t in onsets]
    np.testing.assert_array_equal(raster.values, expected)
    assert raster.time.values[0] == -0.05
    plain.assert_moments(raster.binstat.moments(), plain.of_segments(expected, 0.005))


@pytest.mark.parametrize("stop", [None, 10])
def test_a_trial_without_spikes_is_all_zero(stop):
    raster = bs.from_spike_times([[1.05, 3.05]], stop=stop).binstat.trials([1, 2, 5], (0, 0.2), 0.1)
    assert raster.values[:, 0].tolist() == [[1, 0], [0, 0], [0, 0]]


def test_unobserved_trials_are_not_silence():
    spikes = bs.from_spike_times([[1.05]], intervals=[(0, 2), (4, 6)])
    with pytest.warns(bs.DataWarning, match=r"3 trials of 5 \(numbers 1, 2, 4\)"):
        raster = spikes.binstat.trials([1, 1.9, np.nan, 4, 7], (0, 0.2), 0.1)
    assert raster.trial.values.tolist() == [0, 3]


def test_restrict_trusts_an_end_soon_after_the_last_spike_only():
    spikes = bs.from_spike_times([np.arange(1, 98) / 10])
    assert spikes.binstat.restrict([(5, 10)]).stop.values.tolist() == [10]
    assert spikes.binstat.restrict([(5, 1e6)]).binstat.binarize(0.1).sizes["time"] == 48
    with pytest.raises(ValueError, match="none of the observed time"):
        spikes.binstat.restrict([(5000, 6000)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.moments(), "needs a bin width"),
        (lambda x: x.moments(0), "positive"),
        (lambda x: x.moments(5), "longer than every epoch"),
        (lambda x: x.moments(1), "two bins"),
        (lambda x: x.moments(0.1, per="week"), "unknown"),
        (lambda x: x.covariance(20), "Lags are in seconds"),
        (lambda x: x.restrict([(0.5, 0.2)]), "before its stop"),
        (lambda x: x.trials([0.1], (0.2, 0.1), 0.01), "pair of times"),
        (lambda x: x.binarize(0.1).binstat.moments(0.2), "own step"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(sampled_spikes(3)[2].binstat)
