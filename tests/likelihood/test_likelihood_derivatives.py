"""The sweep over the tape against numerical derivatives of a plain likelihood."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_likelihood import raster_chances

import binstat as bs
from binstat.inference.likelihood.evaluation import _OWN_RIDGE, RIDGE, Likelihood
from binstat.inference.likelihood.fitting import Estimates
from binstat.inference.likelihood.population import Population
from binstat.inference.likelihood.scores import signed_root
from binstat.inference.likelihood.tape import record
from binstat.inference.measurement import Measurement
from binstat.runtime.tasks import run
from binstat.statistics.binned import binned

DT = 0.01


@pytest.mark.slow
@settings(max_examples=6)
@given(seed=st.integers(0, 999), n_trials=st.sampled_from([1, 3, 40]), n=st.integers(2, 9))
def test_gradient_and_information_of_a_raster(seed, n_trials, n):
    rng = np.random.default_rng(seed)
    trials = np.cumsum(rng.random((n_trials, n, 280 // n_trials)) < 0.3, axis=2) % 2
    measurement = Measurement(binned(bs.from_raster(trials, DT), None, "infer"))
    tape, moments = run(record(measurement), measurement.moments)
    population, targets = Population.of(moments, DT), np.array([n - 1, 0])
    likelihood = Likelihood(tape, population, targets)
    weights = rng.normal(0, 0.5, (2, n))
    own = likelihood.start + rng.normal(0, 0.3, (2, 4))
    found = likelihood.evaluate(weights, own)

    lane, forgetting = 1, -np.expm1(-DT / likelihood._memory[:, 1])

    def chances(parameters):
        return raster_chances(trials, 0, parameters[4:], parameters[:4], population.m, forgetting)

    at = np.r_[own[lane], weights[lane]]
    q, flips = chances(at)
    slopes = (
        np.array([chances(at + h)[0] - chances(at - h)[0] for h in 1e-6 * np.eye(n + 4)]) / 2e-6
    )
    ridge = np.r_[_OWN_RIDGE, np.full(n, RIDGE)]
    gradient = slopes @ ((flips - q) / (q * (1 - q)))
    gradient -= ridge * (at - np.r_[likelihood.start[lane], np.zeros(n)])
    information = slopes / (q * (1 - q)) @ slopes.T + np.diag(ridge)
    directions = np.column_stack([np.eye(n + 4)[:, :4], np.r_[np.zeros(4), weights[lane]]])

    close = {"rel": 1e-3, "abs": 0.02}  # the kernel works in float32, from a table
    assert np.r_[found.own_gradient[lane], found.gradient[lane]] == pytest.approx(gradient, **close)
    assert found.information[lane] == pytest.approx(
        directions.T @ information @ directions, **close
    )
    assert found.cross[lane] == pytest.approx((information @ directions)[4:], **close)


@pytest.mark.parametrize(("seen", "expected"), [(2, 0.1), (0, 9.0), (30, 50.0), (400, 360.0)])
@pytest.mark.parametrize("shrunken", [0.0, 0.4, -0.7])
def test_the_score_of_a_poisson_count_is_the_root_of_its_deviance(seen, expected, shrunken):
    """It must not depend on where the fit stopped."""
    skew = 2.0
    fitted = expected * np.exp(skew * shrunken)
    values = shrunken, (seen / fitted - 1) / skew, 1 / (skew**2 * fitted), np.nan, skew, True
    fits = Estimates(*map(np.array, values))
    deviance = 2 * (seen * np.log(max(seen, 1) / expected) - seen + expected)
    score = signed_root(fits, 0.0) / np.sqrt(fits.expected)
    assert score == pytest.approx(np.sign(seen - expected) * np.sqrt(deviance))
