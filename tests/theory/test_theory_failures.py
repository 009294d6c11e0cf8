"""Networks on which the plain iteration fails, or the theory does not apply."""

import dask
import numpy as np
import pytest
from scipy.special import ndtr

import binstat as bs

CLOSURES = ["gaussian", "third_order", "lyapunov"]


def populations(weights, theta, size=40, noise=1.0):
    """All-to-all populations of `size` units each; `weights` are the summed couplings."""
    J = np.kron(weights, np.ones((size, size)) / size)
    np.fill_diagonal(J, 0)
    return bs.network(J, np.repeat(theta, size), tau=0.01, noise=noise)


@pytest.mark.parametrize("closure", CLOSURES)
def test_units_without_input_variance_are_exact_and_named(closure):
    # "on" sits exactly at threshold, and so does its only target.
    J = np.zeros((4, 4))
    J[1, 0], J[3, 1], J[3, 2] = 1.0, 0.5, 7.0
    labels = ["on", "follower", "off", "noisy"]
    network = bs.network(J, [0, 1, 0.1, 0], tau=0.01, noise=[0, 0, 0, 1], units=labels)
    with pytest.warns(bs.DataWarning, match="on, follower, off never change") as caught:
        theory = bs.predict(network, closure, max_lag=0.01)
    assert len(caught) == 1
    m = ndtr(0.5)
    np.testing.assert_allclose(theory.m, [1, 1, 0, m], atol=1e-12)
    np.testing.assert_allclose(theory.mu, [0, 1, 0, 0.5])
    np.testing.assert_allclose(theory.C, np.diag([0, 0, 0, m * (1 - m)]), atol=1e-12)
    assert all(np.isfinite(values).all() for values in theory.data_vars.values())


@pytest.mark.parametrize("closure", CLOSURES)
def test_activity_that_dies_out(closure):
    with pytest.warns(bs.DataWarning, match="never change"):
        theory = bs.predict(populations([[1.0]], [1.5], noise=0.0), closure)
    assert not theory.m.any()
    assert not theory.slope.any()


def test_an_oscillating_network_is_explained():
    network = populations([[12.0, -12.0], [12.0, 0.0]], [0.1, 6.0], size=100)
    with pytest.raises(ValueError, match=r"unstable.*oscillates"):
        bs.predict(network, "lyapunov")
    # These closures do have a stable solution, in which the oscillation widens sigma.
    for closure in ("gaussian", "third_order"):
        with pytest.warns(bs.DataWarning, match="oscillates"):
            theory = bs.predict(network, closure)
        assert np.linalg.eigvals(theory.W).real.max() < 1


@pytest.mark.parametrize("closure", CLOSURES)
def test_two_stable_states(closure):
    network = populations([[4.0]], [1.9], size=100)
    with pytest.warns(bs.DataWarning, match="more than one stable state"):
        assert bs.predict(network, closure).m.mean() > 0.9
    assert bs.predict(network, closure, initial=0.0).m.mean() < 0.1
    with pytest.raises(ValueError, match=r"unstable.*initial="):
        bs.predict(populations([[4.0]], [4 * 0.99 / 2], size=100), "lyapunov")


def test_strong_inhibition_defeats_only_the_papers_damping():
    network = populations([[-20.0]], [-6.0], size=100)
    with pytest.raises(ValueError, match=r"did not converge.*Lower damping"):
        bs.predict(network, method="damped", max_iterations=200)
    careful = bs.predict(network, method="damped", damping=0.1)
    np.testing.assert_allclose(bs.predict(network).C, careful.C, atol=1e-11)


@pytest.mark.parametrize("closure", CLOSURES)
def test_no_convergence_is_an_error(mixed_network, closure):
    with pytest.raises(ValueError, match="did not converge: after 2 iterations"):
        bs.predict(mixed_network(), closure, max_iterations=2)
    with pytest.raises(ValueError, match="limit of rounding"):
        bs.predict(mixed_network(), closure, tolerance=1e-25)


def test_impossible_moments_are_named():
    network = bs.network([[0, 0], [-3, 0]], [1.5, 0.5], tau=0.01, noise=1.0)
    with pytest.warns(bs.DataWarning, match=r"No binary units.*\(0, 1\)"):
        bs.predict(network)


def test_third_order_series_outside_its_range():
    J = np.zeros((11, 11))
    J[0, 1:] = -1
    network = bs.network(J, [2.5, *[1.5] * 10], tau=0.01, noise=[0.3, *[1] * 10])
    with pytest.warns(bs.DataWarning, match=r"leaves \[0, 1\] for the units 0,"):
        assert bs.predict(network, "third_order").m[0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"closure": "fourth"}, "closure='fourth' is unknown"),
        ({"method": "newton"}, "method='newton' is unknown"),
        ({"closure": "lyapunov", "method": "damped"}, "no damped iteration"),
        ({"damping": 0}, "damping"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"max_iterations": 0.5}, "max_iterations"),
        ({"initial": 2}, "between 0 and 1"),
        ({"dt": 0.001}, "needs max_lag"),
        ({"max_lag": -1}, "negative"),
        ({"max_lag": 1, "lags": [0]}, "not both"),
        ({"lags": [np.nan]}, "finite"),
        ({"max_lag": 1e9}, "units="),
        ({"units": [99]}, "no unit 99"),
        ({"units": []}, "No unit was named"),
        ({"units": [1, 1]}, "repeat"),
    ],
)
def test_bad_arguments(mixed_network, options, message):
    with pytest.raises(ValueError, match=message):
        bs.predict(mixed_network(), **options)


def test_wrong_kind_and_too_large(mixed_network):
    with pytest.raises(TypeError, match="takes network"):
        bs.predict(bs.predict(mixed_network()))
    with dask.config.set({"binstat.memory-limit": "1kB"}), pytest.raises(ValueError, match="simul"):
        bs.predict(mixed_network())
