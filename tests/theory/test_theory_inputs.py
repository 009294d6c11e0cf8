"""input_distribution against binomial sums and enumeration."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom, norm

import binstat as bs


def one_target(weights, noise=0.0):
    J = np.zeros((len(weights) + 1,) * 2)
    J[0, 1:] = weights
    return bs.network(J, 0.0, tau=0.01, noise=noise)


@pytest.mark.parametrize("scale", [1.0, 0.137])
def test_the_papers_figure(scale):
    result = bs.input_distribution(one_target(scale * np.repeat([1, -6], [100, 25])), 0, m=0.2)
    assert result.step == pytest.approx(scale)
    h, inhibitory = np.rint(result.h.values / scale), np.arange(26)[:, None]
    exact = np.sum(binom.pmf(h + 6 * inhibitory, 100, 0.2) * binom.pmf(inhibitory, 25, 0.2), axis=0)
    np.testing.assert_allclose(result.independent * scale, exact, atol=1e-14)
    np.testing.assert_allclose(result.gaussian * scale, norm.pdf(h, -10, np.sqrt(160)), atol=1e-14)
    assert result.kappa3 == pytest.approx((100 - 25 * 216) * 0.096 * scale**3)
    skewed = result.third_order * scale
    assert (skewed * (h + 10) ** 3).sum() * scale**3 == pytest.approx(float(result.kappa3))
    assert np.argmax(result.gaussian.values) < np.argmax(exact) == np.argmax(skewed.values)


@pytest.mark.parametrize("noise", [0.0, 0.4])
def test_unequal_weights_equal_enumeration(noise):
    rng = np.random.default_rng(0)
    weights, m = rng.normal(size=10), rng.uniform(size=11)
    result = bs.input_distribution(one_target(weights, noise), 0, m=m)
    states = np.array(list(itertools.product([0, 1], repeat=10)))
    p = np.where(states, m[1:], 1 - m[1:]).prod(axis=1)
    distance = result.h.values[:, None] + result.step / 2 - states @ weights
    below = np.cumsum(result.independent.values) * result.step
    if noise:
        np.testing.assert_allclose(below, norm.cdf(distance / noise) @ p, atol=1e-6)
    else:
        # Merging moves a value by less than a 64th of a bin for each source.
        slack = result.step * 10 / 64
        assert np.all(below >= (distance > slack) @ p - 1e-12)
        assert np.all(below <= (distance > -slack) @ p + 1e-12)


def test_by_default_it_shows_what_predict_assumes(mixed_network):
    network = mixed_network()
    result = bs.input_distribution(network, 3)
    assert result.sigma == pytest.approx(float(bs.predict(network).sigma[3]))
    theory = bs.predict(network, "third_order")
    result = bs.input_distribution(network, 3, moments=theory, step=0.002)
    assert result.kappa3 == pytest.approx(float(theory.kappa3[3]))
    share_above = np.clip((result.h - result.theta) / 0.002 + 0.5, 0, 1)
    active = (result.third_order * share_above).sum() * 0.002
    assert float(active) == pytest.approx(float(theory.m[3]), abs=1e-6)


@pytest.mark.parametrize(
    ("unit", "options", "message"),
    [
        (1, {"m": 0.2}, "no variance"),
        (9, {"m": 0.2}, "no unit 9"),
        ([0, 1], {"m": 0.2}, "one unit"),
        (0, {"m": 1.2}, "between 0 and 1"),
        (0, {"m": 0.2, "step": 0}, "step"),
        (0, {"m": 0.2, "moments": 1}, "not both"),
    ],
)
def test_bad_arguments(unit, options, message):
    with pytest.raises(ValueError, match=message):
        bs.input_distribution(one_target([1, 1]), unit, **options)
