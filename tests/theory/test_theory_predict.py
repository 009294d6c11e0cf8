"""predict against the master equation and its own invariances."""

import itertools

import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, null_space
from scipy.special import ndtr

import binstat as bs

CLOSURES = ["gaussian", "third_order", "lyapunov"]


def master_equation(gain, size, tau, lag):
    """Exact m, C, slope and C(lag), from the probabilities of all states."""
    states = np.array(list(itertools.product([0.0, 1.0], repeat=size)))
    flip_rate = np.abs(gain(states) - states) / tau
    index = np.arange(len(states))
    generator = np.diag(-flip_rate.sum(axis=1))
    for k in range(size):
        generator[index ^ (1 << (size - 1 - k)), index] = flip_rate[:, k]
    p = null_space(generator)[:, 0]
    p /= p.sum()
    x = states - p @ states
    weighted = p[:, None] * x
    later = x.T @ expm(generator * lag) @ weighted
    return p @ states, x.T @ weighted, x.T @ generator @ weighted, later


@pytest.mark.parametrize("gain", ["threshold", "erfc", "tanh"])
def test_errors_against_the_master_equation_shrink_with_the_order(mixed_network, gain):
    """Halving weak couplings divides the error by 2ⁿ, where n is the first order left out."""
    options = {"noise": 1.0} if gain == "threshold" else {"noise": 0.0, "width": 1.0}
    f = (lambda h: (1 + np.tanh(h)) / 2) if gain == "tanh" else ndtr
    errors = {}
    for strength in (0.1, 0.05):
        network = mixed_network(6, strength=strength, gain=gain, **options)
        J, theta = network.J.values, network.theta.values
        exact = master_equation(lambda n, J=J, theta=theta: f(n @ J.T - theta), 6, 0.01, 0.007)
        for closure in CLOSURES:
            theory = bs.predict(network, closure, lags=[0.007])
            ours = theory.m, theory.C, theory.slope, theory.covariance[..., 0]
            errors[closure, strength] = np.array(
                [np.abs(a.values - b).max() for a, b in zip(ours, exact, strict=True)]
            )
    for closure, orders in {
        "lyapunov": (3, 2, 2, 2),
        "gaussian": (3, 2, 2, 2),
        "third_order": (4, 3, 3, 2),
    }.items():
        measured = np.log2(errors[closure, 0.1] / errors[closure, 0.05])
        assert np.all(measured > np.array(orders) - 0.3), (closure, measured)


@pytest.mark.parametrize("closure", CLOSURES[:2])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), strength=st.floats(0.1, 1.5))
def test_accelerated_equals_damped(mixed_network, closure, seed, strength):
    network = mixed_network(seed=seed, strength=strength)
    fast, plain = (bs.predict(network, closure, method=x) for x in ("accelerated", "damped"))
    np.testing.assert_allclose(fast.m, plain.m, atol=1e-11)
    np.testing.assert_allclose(fast.C, plain.C, atol=1e-11)
    assert fast.iterations < plain.iterations


@pytest.mark.parametrize("closure", CLOSURES)
@pytest.mark.parametrize("smooth", [False, True])
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_scaling_a_units_parameters_changes_nothing(mixed_network, seed, closure, smooth):
    network = mixed_network(seed=seed, **({"gain": "tanh", "width": 0.5} if smooth else {}))
    alpha = 10 ** np.random.default_rng(seed).uniform(-12, 12, 12)
    scaled = network.assign(
        J=network.J * alpha[:, None], **{x: network[x] * alpha for x in ("theta", "noise", "width")}
    )
    before, after = bs.predict(network, closure), bs.predict(scaled, closure)
    for name in ("m", "C", "W", "slope"):
        np.testing.assert_allclose(after[name], before[name], atol=1e-9)
    np.testing.assert_allclose(after.sigma, before.sigma * alpha, rtol=1e-9)


@pytest.mark.parametrize("closure", ["gaussian", "lyapunov"])
def test_inverting_a_prediction_returns_J_over_sigma(mixed_network, closure):
    network = mixed_network(40, strength=2.0, noise=0.5, gain="erfc", width=0.5)
    theory = bs.predict(network, closure)
    expected = network.J.values / theory.sigma.values[:, None]
    np.testing.assert_allclose(bs.invert(theory).J_over_sigma, expected, atol=1e-10)


@pytest.mark.parametrize("closure", ["gaussian", "lyapunov"])
@pytest.mark.parametrize("feed_forward", [False, True])
def test_noise_D_solves_the_lyapunov_equation(mixed_network, closure, feed_forward):
    network = mixed_network(30, strength=2.0)
    if feed_forward:
        network["J"] = network.J * np.tri(30, k=-1)
    theory = bs.predict(network, closure)
    AC = (theory.W.values - np.eye(30)) @ theory.C.values
    np.testing.assert_allclose(AC + AC.T, -np.diag(theory.D.values), atol=1e-11)
    np.testing.assert_array_equal(np.diag(theory.C), theory.m * (1 - theory.m))


def test_covariance_functions_at_any_lags(mixed_network):
    lags = np.array([0.013, -0.004, 0.0, 0.004, 5.0, 1e-4, -0.021, 0.013])
    for size, units in [(12, None), (60, [7, 2])]:
        network = mixed_network(size)
        whole, theory = bs.predict(network), bs.predict(network, lags=lags, units=units)
        kept = np.ix_(*[theory.unit.values] * 2)
        assert theory.covariance.dims == ("target", "source", "lag")
        for index, lag in enumerate(lags):
            expected = expm((whole.W.values - np.eye(size)) * abs(lag) / 0.01) @ whole.C.values
            expected = expected if lag >= 0 else expected.T
            np.testing.assert_allclose(theory.covariance[..., index], expected[kept], atol=1e-13)


@pytest.mark.parametrize("closure", CLOSURES)
def test_covariance_functions_start_with_the_slope(mixed_network, closure):
    theory = bs.predict(mixed_network(), closure, max_lag="3 ns", dt=1e-9)
    np.testing.assert_allclose(theory.lag, np.arange(-3, 4) * 1e-9)
    np.testing.assert_array_equal(theory.covariance.sel(lag=0), theory.C)
    np.testing.assert_allclose(
        (theory.covariance[..., 4] - theory.C) / 1e-9, theory.slope, atol=1e-4
    )


def test_labels_metadata_and_sparse_couplings(mixed_network):
    plain = mixed_network(4)
    J, labels = scipy.sparse.csr_array(plain.J.values), list("dcba")
    network = bs.network(J, plain.theta.values, tau="10 ms", noise=1.0, units=labels)
    network = network.assign_coords(area=("unit", list("xxyy")))
    theory = bs.predict(network, "third_order", max_lag=0.01)
    np.testing.assert_array_equal(theory.C, bs.predict(plain, "third_order").C)
    assert list(theory.source.values) == labels
    assert list(theory.area.values) == list("xxyy")
    for name in set(theory.variables) - {"area"}:
        assert {"long_name", "units"} <= set(theory[name].attrs), name
    xr.testing.assert_identical(network.binstat.predict("third_order", max_lag=0.01), theory)
