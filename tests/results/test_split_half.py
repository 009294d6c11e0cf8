import numpy as np
import pytest

import binstat as bs
from binstat.inference import halves


@pytest.fixture
def asked(monkeypatch):
    """The results of the calls of infer that split_half makes."""
    results = []

    def noting(activity, **settings):
        results.append(bs.infer(activity, **settings))
        return results[-1]

    noting.__wrapped__ = bs.infer
    monkeypatch.setattr(halves, "infer", noting)
    return results


def test_a_connection_that_stops_is_seen_in_one_half(spikes):
    a, b, c, d = list(bs.to_spike_times(spikes).values())[:4]
    stopped = bs.from_spike_times(
        {"a": a, "b": b, "c": c, "d": np.r_[d[d < 150], np.sort(449.95 - d[d > 150])]}, stop=300
    )
    found = bs.split_half(stopped, bs.infer(stopped, fdr=0.001))
    assert int(found.seen.sel(source="a", target="b")) == 2
    assert int(found.seen.sel(source="c", target="d")) == 1
    assert (found.n_calls.values.tolist(), found.n_confirmed.values.tolist()) == ([2, 1], [1, 1])


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "slope", "dt": 0.002, "fdr": 0.2, "ridge": 0.1},
        {"min_delay": 0.002, "max_delay": 0.01, "by": "area"},
        {"sources": ["a"], "targets": ["b", "d"]},
    ],
)
def test_halves_share_the_observed_time_and_keep_the_settings(spikes, asked, settings):
    spikes = bs.restrict(spikes.isel(unit=slice(4)), [(0, 30), (210, 300)])
    result = bs.infer(spikes, **settings)
    assert bs.split_half(spikes, result).score.shape == (2, *result.score.shape)
    assert [float(half.duration) for half in asked] == pytest.approx([60, 60])
    assert all(half.attrs == pytest.approx(result.attrs) for half in asked)


def test_halves_of_trials_remove_the_mean_of_each_condition(spikes, asked):
    trials = bs.trials(spikes.isel(unit=[0, 1]), np.arange(0, 80, 5), (0, 2), dt=0.001)
    trials = trials.assign_coords(stimulus=("trial", ["x", "y"] * 8))
    bs.split_half(trials, bs.infer(trials, remove_trial_mean="stimulus"))
    assert [half.attrs["condition"] for half in asked] == ["stimulus"] * 2
