"""Units without a connection are not called, whatever else they have in common."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binom
from wired_trains import (
    SECONDS,
    analysed,
    bursty,
    calls,
    evenly_bursting,
    excited,
    following,
    poisson,
    shadowed,
)

import binstat as bs
from binstat.model.connectivity import LAGGED_TEST

STEPS = int(SECONDS * 1000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def p_values(results):
    results = list(results)
    # Without a connection every call is false, so one may come in 5% of the recordings.
    assert sum(map(bool, map(calls, results))) <= binom.isf(0.01, len(results), 0.05)
    p = np.concatenate([result.p_value.values.ravel() for result in results])
    return p[np.isfinite(p)]


def assert_valid(p):
    for level in (0.05, 0.01, 0.001):
        assert (p < level).sum() <= binom.isf(0.001, len(p), level)


def handful(rng):
    return np.sort(rng.uniform(0, SECONDS, rng.integers(1, 30)))


def drifting(rng):
    rate = np.exp(np.cumsum(rng.normal(0, 0.1, 500)))
    return following(rng, 6 * rate / rate.mean(), SECONDS / 500)


def regular(rng):
    return np.cumsum(rng.gamma(25, 0.004, int(11 * SECONDS))) - 1


def long_bursts(rng):
    rate = 80.0 * (rng.random(int(SECONDS / 0.2)) < 0.02)
    return following(rng, rate, 0.2)


KINDS = [poisson, bursty, handful, drifting, regular, long_bursts]


def test_p_values_of_poisson_units_are_uniform_and_their_probabilities_small(rng):
    result = analysed([poisson(rng) for _ in range(50)])
    assert_valid(p := p_values([result]))
    for level in (0.5, 0.05):
        assert (p < level).sum() >= binom.ppf(0.001, len(p), level)
    assert not calls(result)
    assert result.probability.mean() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [[bursty], [long_bursts], KINDS], ids=["bursty", "long", "mixed"])
def test_p_values_of_independent_units_are_valid(rng, kinds):
    assert_valid(p_values([analysed([kinds[i % len(kinds)](rng) for i in range(42)])]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n_units", "repeats"), [(4, 40), (120, 1)])
def test_p_values_are_valid_for_few_units_and_for_many(rng, kind, n_units, repeats):
    assert_valid(p_values(analysed([kind(rng) for _ in range(n_units)]) for _ in range(repeats)))


def test_two_bursts_that_meet_by_chance_count_once(rng):
    trains = [evenly_bursting(rng, 1, 0.003, 0.0002, (6, 6)) for _ in range(7)]
    assert_valid(p_values([analysed(trains), analysed([t + rng.random() for t in trains])]))


def test_synchrony_a_little_off_lag_zero_is_no_synapse(rng):
    for width in (0.0005, 0.001, 0.002) * 2:
        events = poisson(rng, 5)
        answers = (events[rng.random(len(events)) < 0.25] for _ in range(4))
        trains = [
            np.sort(np.r_[poisson(rng), rng.normal(times + latency, width)])
            for times, latency in zip(answers, np.linspace(0, 1.5 * width, 4), strict=True)
        ]
        assert not calls(analysed(trains))


def test_a_handful_of_spikes_is_tested_but_silence_is_not(rng):
    result = analysed(
        [poisson(rng, 40), np.array([5.0]), np.array([5.003]), handful(rng), np.array([])]
    )
    assert not calls(result)
    defined = ~np.eye(5, dtype=bool)
    defined[4] = defined[:, 4] = False
    for name in LAGGED_TEST:
        np.testing.assert_array_equal(np.isfinite(result[name]), defined)


@pytest.mark.parametrize("width", [0.0005, 0.0015, 0.003])
def test_an_empty_centre_is_no_inhibition(rng, width):
    trains = [poisson(rng, 20) for _ in range(8)]
    seen = [shadowed(times, trains[i ^ 1], width) for i, times in enumerate(trains)]
    assert not calls(analysed(seen))


def test_nor_is_its_echo_in_bursting_units(rng):
    trains = [bursty(rng, 6) for _ in range(8)]
    assert not calls(analysed([shadowed(t, trains[i ^ 1], 0.001) for i, t in enumerate(trains)]))


@pytest.mark.parametrize("jitter", [0, 0.0003])
def test_bursting_units_that_share_a_tenth_of_their_spikes(rng, jitter):
    trains = [bursty(rng) for _ in range(8)]
    trains[1::2] = [excited(rng, trains[i + 1], trains[i], 0.1, 0, jitter) for i in range(0, 8, 2)]
    result = analysed(trains)
    assert result.p_value.count() == 8 * 7
    assert not calls(result)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.0005, 0.002, 0.015])
def test_a_hidden_neuron_that_drives_two_units_alike(rng, spread):
    hidden = [poisson(rng) for _ in range(4)]
    trains = [excited(rng, poisson(rng), hidden[i // 2], 0.3, 0, spread) for i in range(8)]
    assert not calls(analysed(trains))


@pytest.mark.slow
@pytest.mark.parametrize("n_units", [3, 10])
@pytest.mark.parametrize("milliseconds", [3, 30, 100_000], ids=["fast", "slow", "drift"])
def test_shared_drive_hides_no_connection_and_adds_none(rng, milliseconds, n_units):
    drive = lfilter([1], [1, -np.exp(-1 / milliseconds)], rng.standard_normal(STEPS))
    trains = [following(rng, 6 * np.exp(0.8 * drive / drive.std())) for _ in range(n_units)]
    trains[1] = excited(rng, trains[1], trains[0], 0.08)
    assert calls(analysed(trains)) == {(0, 1, 1)}


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [8, 40, 150])
def test_a_shared_rhythm_with_any_phases(rng, hertz):
    phase = 2 * np.pi * np.cumsum(rng.normal(hertz / 1000, 0.002 * hertz**0.5, STEPS))
    rates = (8 * (1 + 0.8 * np.cos(phase + shift)) for shift in rng.uniform(0, 2 * np.pi, 12))
    trains = [following(rng, rate) for rate in rates]
    trains[1] = excited(rng, trains[1], trains[0], 0.08)
    assert calls(analysed(trains)) == {(0, 1, 1)}


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [4, 400])
def test_the_trial_locked_mean_is_removed_and_a_connection_stays(rng, n_trials):
    """Four units answer a train of clicks, each with its own latency."""
    time = np.arange(200_000 // n_trials)
    clicks = 1.0 * (rng.random(len(time)) < 0.02)
    chance = [0.01 + 0.3 * np.roll(clicks, latency) for latency in (0, 4, 9, 15)]
    active = rng.random((n_trials, 4, len(time))) < chance
    before = active[:, 3].sum()
    active[:, 3, 3:] |= active[:, 2, :-3] & (rng.random((n_trials, len(time) - 3)) < 0.1)
    raster = bs.from_raster(active, 0.001)
    assert (0, 1, 1) in calls(bs.infer(raster, method="lagged"))
    result = bs.infer(raster, method="lagged", remove_trial_mean=True)
    assert calls(result) == {(2, 3, 1)}
    pair, added = result.sel(source=2, target=3), active[:, 3].sum() - before
    assert abs(pair.efficacy - added / active[:, 2].sum()) < 3 * pair.efficacy_se
