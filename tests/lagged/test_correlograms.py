"""Correlograms equal a histogram of all time differences, however the spikes are held."""

import numpy as np
import plain_lagged as plain
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import binstat as bs


def trains_of(seed, sizes, seconds=4.0):
    rng = np.random.default_rng(seed)
    return [np.sort(rng.uniform(0, seconds, size)) for size in sizes]


def expected(trains, step, reach):
    counts = np.array([[plain.correlogram(a, b, step, reach) for a in trains] for b in trains])
    counts[np.arange(len(trains)), np.arange(len(trains)), reach] -= [len(t) for t in trains]
    return counts


@given(
    seed=st.integers(0, 99),
    sizes=st.lists(st.integers(0, 300), min_size=1, max_size=4),
    step=st.sampled_from([0.0001, 0.0005, 0.013]),
    reach=st.integers(1, 60),
    origin=st.sampled_from([0, -7.3, 1e4 + 0.00047]),
    chunk=st.sampled_from([None, 90]),
)
def test_counts_equal_a_plain_histogram(seed, sizes, step, reach, origin, chunk):
    trains = trains_of(seed, sizes)
    spikes = bs.from_spike_times([t + origin for t in trains], start=origin, stop=origin + 4)
    spikes = spikes.chunk(spike=chunk) if chunk else spikes
    assert_array_equal(bs.correlograms(spikes, reach * step, step), expected(trains, step, reach))


@pytest.mark.filterwarnings("ignore:No neuron fires as fast")
def test_counts_beyond_a_byte():
    trains = trains_of(0, [1500, 900], seconds=0.5)
    found = bs.correlograms(bs.from_spike_times(trains, start=0, stop=0.5), 0.01, 0.002)
    assert found.min() > 1000
    assert_array_equal(found, expected(trains, 0.002, 5))


def test_no_pair_spans_two_epochs():
    trains = trains_of(0, [400, 400])
    spikes = bs.from_spike_times(trains, intervals=[(0, 2), (2, 4)])
    halves = [[t[t < 2] for t in trains], [t[t >= 2] for t in trains]]
    assert_array_equal(bs.correlograms(spikes), sum(expected(half, 0.0005, 100) for half in halves))


def test_sources_and_targets_are_a_selection_and_lazy_input_stays_lazy(no_compute):
    spikes = bs.from_spike_times(dict(zip("abcd", trains_of(0, [200] * 4), strict=True)), stop=4)
    lazy = spikes.chunk(spike=150)
    with no_compute():
        part = bs.correlograms(lazy, sources=["d", "a"], targets=["a"])
    whole = bs.correlograms(spikes)
    xr.testing.assert_equal(part.compute(), whole.sel(source=["d", "a"], target=["a"]))


def test_a_raster_keeps_its_step_and_its_trials_apart():
    active = np.random.default_rng(0).random((3, 2, 200)) < 0.2
    found = bs.correlograms(bs.from_raster(active, 0.002), 0.01)
    trials = [[0.002 * np.flatnonzero(row) for row in trial] for trial in active]
    assert_array_equal(found, sum(expected(trial, 0.002, 5) for trial in trials))


def test_counts_equal_elephants_on_a_grid():
    pytest.importorskip("elephant")
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.spike_train_correlation import cross_correlation_histogram

    active = np.random.default_rng(0).random((2, 3000)) < 0.1
    a, b = (BinnedSpikeTrain(row[None] * 1, bin_size=1 * pq.ms, t_start=0 * pq.s) for row in active)
    peer = cross_correlation_histogram(a, b, window=[-20, 20])[0].magnitude.ravel()
    own = bs.correlograms(bs.from_raster(active, 0.001), 0.02)
    assert_array_equal(own.sel(source=0, target=1), peer)


def test_a_lag_shorter_than_the_step_is_refused():
    with pytest.raises(ValueError, match="shorter than the step"):
        bs.correlograms(bs.from_spike_times(trains_of(0, [5, 5])), 0.0001)
