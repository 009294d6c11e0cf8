"""calibrate=False against the paper's equations, written out in loops."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfcinv
from surrogate_cases import correlated, exact_moments, moments_of, small_network

import binstat as bs
from binstat.surrogates.closed_form import closed_form
from binstat.surrogates.targets import Target


def as_in_the_paper(m, C, slope, tau):
    """J, theta, noise and σ_loc for σ = 1; rows with σ_loc > 1 are divided by it."""
    units = range(len(m))
    w = np.linalg.solve(C.T, (C + tau * slope).T).T
    J, theta, noise, local = np.zeros_like(C), [], [], []
    for k in units:
        y = -erfcinv(2 * m[k])
        for l in units:
            J[k, l] = sqrt(2 * pi) * w[k, l] * exp(y**2)
        variance = sum(J[k, i] * C[i, j] * J[k, j] for i in units for j in units)
        if variance > 1:
            J[k] /= sqrt(variance)
        theta.append(sum(J[k, l] * m[l] for l in units) - sqrt(2) * y)
        noise.append(sqrt(max(1 - variance, 0)))
        local.append(sqrt(variance))
    return J, theta, noise, local


@given(st.integers(0, 1000), st.integers(2, 5), st.floats(0.05, 0.9), st.floats(0.1, 2.0))
def test_equations(seed, size, mean, strength):
    m, C, slope = exact_moments(small_network(seed, size, mean, strength))
    parameters, sigma_loc = closed_form(Target(m, C, slope, 0.0, 0.01))
    for found, expected in zip(
        (*parameters, sigma_loc), as_in_the_paper(m, C, slope, 0.01), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


def test_weak_couplings_come_back():
    original = small_network(1, strength=0.1)
    net = bs.surrogate(moments_of(original), calibrate=False, seed=1)
    assert net.matched
    assert not net.rescaled.any()
    # The errors are of second order in the couplings.
    np.testing.assert_allclose(net.J, original.J, atol=0.01)
    np.testing.assert_allclose(net.theta, original.theta, atol=0.01)


def test_rescaled_rows_are_reported():
    m, C, slope = exact_moments(small_network(2, size=3))
    slope[1, 0] += 40
    wanted = bs.from_moments(m, C, slope, units=["a", "b", "c"])
    with pytest.warns(bs.DataWarning, match=r"onto 1 unit \(b\).*rescaled") as caught:
        net = bs.surrogate(wanted, 0.01, calibrate=False, seed=1)
    assert len(caught) == 1
    assert net.rescaled.values.tolist() == [False, True, False]
    for name, expected in zip(
        ("J", "theta", "noise", "sigma_loc"), as_in_the_paper(m, C, slope, 0.01), strict=True
    ):
        np.testing.assert_allclose(net[name], expected, atol=1e-9)


def test_without_slopes_no_unit_drives_itself():
    wanted = correlated([0.4, 0.5, 0.6], 0.05)
    net = bs.surrogate(wanted, calibrate=False, seed=1)
    assert not np.diag(net.J).any()
    np.testing.assert_allclose(exact_moments(net)[1], wanted.C, rtol=0.02)
