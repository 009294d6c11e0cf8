import numpy as np
import plain_moments as plain
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs


def from_grid(data, dt):
    """Transitions that are constant within each column; many of their flips are simultaneous."""
    units, bins = np.nonzero(np.diff(data, axis=1))
    initial = dict(enumerate(data[:, 0]))
    return bs.from_transitions(
        (bins + 1) * dt,
        units,
        data[units, bins + 1],
        stop=data.shape[1] * dt,
        initial_state=initial,
    )


def random_states(seed, n_units, n_bins):
    return np.cumsum(np.random.default_rng(seed).random((n_units, n_bins)) < 0.3, axis=1) % 2


@given(
    seed=st.integers(0, 99),
    intervals=st.sampled_from([[(0, 4)], [(0.5, 1), (1, 2.1), (3.03, 9)], [(0.3, 0.31), (2, 3)]]),
    chunk=st.none() | st.integers(3, 30),
)
def test_exact_moments_agree_with_a_plain_walk(seed, intervals, chunk):
    whole = from_grid(random_states(seed, 4, 32), 0.125)
    kept = (plain.in_chunks(whole, chunk) if chunk else whole).binstat.restrict(intervals)
    for start, state in zip(kept.start.values, kept.initial_state.values, strict=True):
        np.testing.assert_array_equal(state, plain.state_at(whole, 0, start, False))
    kept = kept.sel(unit=[2, 0, 3])
    plain.assert_moments(kept.binstat.moments(), plain.of_transitions(kept.compute()))
    xr.testing.assert_equal(kept.binstat.moments().compute(), kept.compute().binstat.moments())


def test_many_units_and_flips_agree_with_their_raster():
    data = random_states(0, 130, 3000)
    m, C, slope = plain.of_segments([data], 0.001)
    plain.assert_moments(from_grid(data, 0.001).binstat.moments(), (m, C, slope * 2999 / 3000))


@pytest.mark.parametrize("chunk", [None, 5])
def test_sampling_gives_the_state_at_each_grid_point(chunk):
    data = random_states(1, 3, 40)
    transitions = from_grid(data, 0.1)
    transitions = plain.in_chunks(transitions, chunk) if chunk else transitions
    np.testing.assert_array_equal(transitions.binstat.binarize(0.1), data)
    np.testing.assert_array_equal(transitions.binstat.binarize(0.05), data.repeat(2, axis=1))
    parts = transitions.binstat.restrict([(0.3, 1), (1, 1.5), (2.7, 3.3)]).binstat.binarize(0.1)
    np.testing.assert_array_equal(parts, data[:, np.r_[3:15, 27:33]])
    cut = transitions.binstat.trials([2.1, 0.6, 0.7], (-0.2, 0.3), 0.1)
    np.testing.assert_array_equal(cut, [data[:, t - 2 : t + 3] for t in (21, 6, 7)])
    plain.assert_moments(transitions.binstat.moments(0.2), plain.of_segments([data[:, ::2]], 0.2))


@given(seed=st.integers(0, 99), width=st.integers(1, 9), lazy=st.booleans())
def test_hold_agrees_with_a_convolution(seed, width, lazy):
    fired = np.random.default_rng(seed).random((3, 200)) < 0.1
    spikes = bs.from_spike_times([np.flatnonzero(row) / 1000 for row in fired], stop=0.2)
    spikes = spikes.binstat.restrict([(0, 0.08), (0.08, 0.2)])
    held = (spikes.chunk(spike=9) if lazy else spikes).binstat.hold(width / 1000)
    segments = [
        np.array([np.convolve(row, np.ones(width))[: len(row)] > 0 for row in part])
        for part in (fired[:, :80], fired[:, 80:])
    ]
    np.testing.assert_array_equal(held.binstat.binarize(0.001), np.hstack(segments))
    # Ends that meet spikes are simultaneous with them, whatever the rounding of the sum.
    m = np.hstack(segments).mean(axis=1)
    padded = [np.pad(s, ((0, 0), (1, 0))).astype(float) for s in segments]
    slope = sum(np.diff(s) @ (s[:, :-1].T - m) for s in padded) / 0.2
    np.testing.assert_allclose(held.binstat.moments().slope, slope, atol=1e-8)


def test_rows_that_change_nothing_are_reported():
    with pytest.warns(bs.DataWarning, match=r"1 row .*units a"):
        transitions = bs.from_transitions([1, 2, 3], ["a"] * 3, [1, 1, 0], stop=4)
    assert transitions.flip_time.values.tolist() == [1, 3]


def test_flips_before_the_start_set_the_initial_state():
    transitions = bs.from_transitions([1, 3], [7, 7], [1, 0], start=2, stop=4)
    assert transitions.binstat.moments().m.values.tolist() == [0.5]
