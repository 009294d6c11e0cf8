"""The likelihood's couplings, errors and calls on networks that are known."""

import warnings

import numpy as np
import pytest
from plain_likelihood import cases, exact_fit, trains, true_J_over_sigma
from scipy.stats import binom, chi2

import binstat as bs

CHAIN = [[0, 0, 0, 0], [3, 0, 0, 0], [0, 3, 0, -1], [1, 0, 0, 0]]
#: A fifth of the paper's network, with as many inputs for each of the 125 units as it can have.
SMALL = {"n_excitatory": 100, "n_inhibitory": 25, "density": 0.3, "theta": -2.5}


def likelihood(activity, **options):
    return bs.infer(activity, method="likelihood", **options)


def assert_standard_normal(z):
    low, high = chi2.interval(0.9999, z.size)
    assert low < np.sum(z**2) < high
    assert abs(z.mean()) < 4 / np.sqrt(z.size)


def assert_few_false(result, truth, rate=0.05):
    called = result.sign.values != 0
    assert np.sum(called & (truth == 0)) <= binom.ppf(0.9999, called.sum(), rate)


def test_agrees_with_the_maximum_of_the_exact_likelihood():
    activity = bs.simulate(bs.network(CHAIN, [0, 1.5, 1, 1], tau=0.01, noise=1.0), 200.0, seed=1)
    result = likelihood(activity)
    exact = np.array([exact_fit(activity, target) for target in range(4)])
    # Both see the same flips. The grid and the traces add less than the error that they share.
    difference = ((result.J_over_sigma - exact) / result.J_over_sigma_se).values
    assert np.nanmax(np.abs(difference)) < 2
    assert np.sqrt(np.nanmean(difference**2)) < 1


def test_standard_errors_hold_for_strong_couplings():
    network = bs.network(CHAIN, [0, 1.5, 1, 1], tau=0.01, noise=1.0)
    truth = true_J_over_sigma(network)
    results = [likelihood(bs.simulate(network, 100.0, seed=seed)) for seed in range(5)]
    z = np.array([(result.J_over_sigma - truth) / result.J_over_sigma_se for result in results])
    assert_standard_normal(z[:, truth != 0])
    assert_standard_normal(z[:, (truth == 0) & ~np.eye(4, dtype=bool)])


@pytest.mark.slow
def test_a_long_run_does_not_call_the_reverse_of_a_connection():
    network = bs.network([[0, 0], [2, 0]], [0, 1], tau=0.01, noise=1.0)
    result = likelihood(bs.simulate(network, 3000.0, seed=1))
    assert abs(result.score[0, 1]) < 4
    error = result.J_over_sigma[1, 0] - true_J_over_sigma(network)[1, 0]
    assert abs(error) < 4 * result.J_over_sigma_se[1, 0] < 0.02


def test_an_input_that_silences_its_target_is_called():
    network = bs.network([[0, 0], [-20, 0]], [0, 0], tau=0.01, noise=1.0)
    assert likelihood(bs.simulate(network, 20.0, seed=1), fdr=1e-4).sign.values.tolist() == [
        [0, 0],
        [-1, 0],
    ]


def test_beats_the_slope_test_on_hard_thresholds():
    activity, truth = cases.paper(15.0, 1, **SMALL)
    result, slope = likelihood(activity), bs.infer(activity)
    ours, theirs = bs.evaluate(result, truth), bs.evaluate(slope, truth)
    assert 1 - ours.auc < (1 - theirs.auc) / 2
    assert ours.recall > theirs.recall
    assert_few_false(result, truth)
    assert result.hidden_sources == 0
    np.testing.assert_allclose(result.J_over_sigma_moments, slope.J_over_sigma, rtol=1e-9)


@pytest.mark.parametrize("form", ["bins", pytest.param("held", marks=pytest.mark.slow)])
def test_p_values_hold_on_unconnected_trains_of_all_kinds(form):
    spikes = trains.recording(trains.KINDS, 36, 150.0)
    p = likelihood(spikes if form == "bins" else bs.hold(spikes, 0.01)).p_value.values
    assert np.isfinite(p).sum() == 36 * 35
    for level in (0.05, 0.01, 1e-3, 1e-4):
        assert np.sum(p < level) <= 2 * binom.ppf(0.9999, 36 * 35 // 2, level)
    assert np.mean(p < 0.05) > 0.01


@pytest.mark.parametrize("time_constants", [(0.3,), (0.05, 2.0)])
def test_shared_drive_is_counted_and_not_called(time_constants):
    raster, _ = cases.imaged(1200, 0, time_constants=time_constants)
    with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
        assert np.count_nonzero(bs.infer(raster).sign) > 100
    result = likelihood(raster, fdr=0.001)
    assert result.hidden_sources == len(time_constants)
    assert not result.sign.any()


def test_drive_that_reaches_cells_in_different_frames_is_not_called():
    rng = np.random.default_rng(59)
    drive = cases.slow_signals(rng, [0.15], 1 / 30, 30_002)[0]
    chance = [0.03 * np.exp(drive[late : late + 30_000]) for late in rng.integers(0, 3, 40)]
    raster = bs.from_raster(rng.random((40, 30_000)) < chance, 1 / 30)
    assert not likelihood(raster, fdr=0.001).sign.any()


def test_few_units_that_covary_by_turns_are_not_called():
    """Too few for a width of the null: only the scatter between blocks of time shows the error."""
    rng = np.random.default_rng(0)
    follows = np.repeat(rng.choice([-1, 1], (5, 32)), 2000, axis=1)
    drive = np.repeat(rng.choice([-1, 1], 6400), 10)
    raster = bs.from_raster(rng.random(follows.shape) < 0.5 + 0.3 * follows * drive, 0.001)
    assert not likelihood(raster, fdr=0.001).sign.any()


def test_a_connection_is_found_beneath_shared_drive():
    raster, _ = cases.imaged(1200, 0)
    relayed = np.random.default_rng(0).random(raster.sizes["time"] - 1) < 0.3
    raster.values[1, 1:] |= raster.values[0, :-1] & relayed
    calls = bs.edges(likelihood(raster, fdr=0.001))
    assert calls[["source", "target", "sign"]].values.tolist() == [[0, 1, 1]]


@pytest.mark.parametrize("wiring", ["hub", "projection", "dense"])
def test_wiring_of_low_rank_or_without_gaps_is_not_taken_for_hidden_input(wiring):
    J = np.zeros((20, 20))
    if wiring == "hub":
        J[1:, 0] = 1
    elif wiring == "projection":
        J[10:, :10] = 0.4
    else:
        J = np.random.default_rng(0).normal(0, 0.3, J.shape) * (1 - np.eye(20))
    result = likelihood(
        bs.simulate(bs.network(J, J.sum(1) / 2, tau=0.01, noise=1.0), 100.0, seed=1)
    )
    assert result.hidden_sources == 0
    assert np.array_equal(result.sign.values[np.abs(J) > 0.3], np.sign(J[np.abs(J) > 0.3]))


def test_many_hidden_units_widen_the_null():
    activity, truth = cases.quarter(60.0, 1, n_excitatory=240, n_inhibitory=60)
    with pytest.warns(bs.DataWarning, match="times as widely as noise"):
        result = likelihood(activity)
    assert_few_false(result, truth, 0.12)
    assert np.mean(result.sign.values[truth < 0] == -1) > 0.8


@pytest.mark.slow
def test_the_papers_network_from_200_seconds():
    activity, truth = cases.paper(200.0, 3)
    result = likelihood(activity)
    quality = bs.evaluate(result, truth)
    assert quality.auc > 0.99
    assert quality.recall > 0.8
    assert quality.false_discovery_rate < 0.07
    for kind in (truth > 0, truth < 0):
        assert result.J_over_sigma.values[kind].sum() == pytest.approx(truth[kind].sum(), rel=0.03)
