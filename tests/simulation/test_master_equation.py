"""The simulator against the exact solution for a few units."""

import master_equation as exact
import numpy as np
import pytest
import xarray as xr
from sampling_error import FALSE_ALARM, assert_agrees
from scipy import stats
from scipy.linalg import expm
from scipy.special import ndtr

import binstat as bs

TAU = 0.01
rng = np.random.default_rng(0)
REAL = rng.normal(0, 1, (8, 8))
WHOLE = rng.integers(-2, 3, (8, 8))
THETA = REAL.sum(axis=1) / 2 + rng.normal(0, 0.3, 8)
WHOLE_THETA = WHOLE.sum(axis=1) // 2
SPREAD = rng.uniform(0.5, 2, 8)
HALF_NOISY = np.repeat([2.0, 0.0], 4)


def half_hard(h, theta):
    return np.where(HALF_NOISY > 0, ndtr((h - theta) / 2), h >= theta)


def noisy_tanh(h):
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    gain = (1 + np.tanh((h + 0.7 * nodes[:, None] - THETA) / SPREAD)) / 2
    return weights @ gain / weights.sum()


CASES = {
    "noise": (REAL, THETA, {"noise": SPREAD}, lambda h: ndtr((h - THETA) / SPREAD)),
    "hard": (REAL, THETA, {"noise": HALF_NOISY}, lambda h: half_hard(h, THETA)),
    "ties": (WHOLE, WHOLE_THETA, {"noise": HALF_NOISY}, lambda h: half_hard(h, WHOLE_THETA)),
    "erfc and noise": (
        REAL,
        THETA,
        {"gain": "erfc", "width": SPREAD, "noise": 0.7},
        lambda h: ndtr((h - THETA) / np.hypot(SPREAD, 0.7)),
    ),
    "tanh": (
        REAL,
        THETA,
        {"gain": "tanh", "width": SPREAD},
        lambda h: (1 + np.tanh((h - THETA) / SPREAD)) / 2,
    ),
    "tanh and noise": (REAL, THETA, {"gain": "tanh", "width": SPREAD, "noise": 0.7}, noisy_tanh),
}


@pytest.mark.parametrize("case", CASES)
def test_stationary_moments(case):
    J, theta, options, gain = CASES[case]
    activity = bs.simulate(bs.network(J, theta, tau=TAU, **options), 100.0, repeats=32, seed=1)
    runs = bs.moments(activity, per="epoch")
    pooled = bs.pool(runs)
    expected = exact.stationary_moments(J, gain, TAU)
    for name, value in zip(("m", "C", "slope"), expected, strict=True):
        assert_agrees(pooled[name], value, runs[name])


def test_rare_activity_is_not_rounded_to_the_table_of_quantiles():
    chances = np.array([1e-4, 5e-4, 1.5e-3, 1 - 3e-4])
    net = bs.network(np.zeros((4, 4)), -stats.norm.ppf(chances), tau=TAU, noise=1.0)
    runs = bs.moments(bs.simulate(net, 1000.0, repeats=32, seed=1), per="epoch").m
    assert_agrees(runs.mean("epoch"), chances, runs)


def test_waiting_times_are_exponential():
    """A unit that inhibits itself flips at every update."""
    net = bs.network([[-1]], theta=0, tau=TAU)
    waits = np.diff(bs.simulate(net, 1000.0, seed=1).flip_time)
    assert stats.kstest(waits, stats.expon(scale=TAU).cdf).pvalue > FALSE_ALARM
    assert stats.pearsonr(waits[1:], waits[:-1]).pvalue > FALSE_ALARM


def test_transient_from_a_given_state_under_a_stimulus():
    J, theta, start, repeats = REAL[:4, :4], THETA[:4], [1, 0, 1, 1], 2000
    drive = np.array([[0, 0, 0, 0], [3, 0, -2, 0], [-1, 0, 2, 0]]).repeat(2, axis=0)
    stimulus = xr.DataArray([[-2, 2], [3, -1]], {"unit": [2, 0], "time": [2 * TAU, 4 * TAU]})
    net = bs.network(J, theta, tau=TAU, noise=1.0)
    activity = bs.simulate(
        net, 7 * TAU, repeats=repeats, initial_state=start, stimulus=stimulus, seed=1
    )
    sampled = bs.binarize(activity, TAU).values.reshape(4, repeats, 7).transpose(1, 2, 0)

    states = exact.all_states(4)
    p = [(states == start).all(axis=1).astype(float)]
    for h_ext in drive:
        L = exact.generator(J, lambda h, h_ext=h_ext: ndtr(h + h_ext - theta), TAU)
        p.append(expm(L * TAU) @ p[-1])
    assert_agrees(sampled.mean(axis=0), np.array(p) @ states, sampled)
