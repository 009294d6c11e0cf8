"""Responses against an ODE solver, the closed form for one mode, and simulation."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import binstat as bs


@pytest.mark.parametrize("feed_forward", [False, True])
def test_response_equals_an_ode_solver(mixed_network, chain, feed_forward):
    theory = bs.predict(chain if feed_forward else mixed_network(4, strength=2.0))
    rng = np.random.default_rng(0)
    times, h = np.array([-0.004, 0.0, 0.013, 0.014, 0.04]), rng.normal(size=(5, 2))
    stimulus = xr.DataArray(h, {"time": times, "unit": [2, 0]})
    wanted = np.array([0.02, -1.0, 0.0, 0.0135, 0.07, 0.02])
    A, S = theory.W.values - np.eye(4), theory.S.values

    def velocity(t, x):
        held = h[np.searchsorted(times, t, side="right") - 1]
        return (A @ x + S * [held[1], 0, held[0], 0]) / 0.01

    solved = solve_ivp(
        velocity, (-0.004, 0.07), np.zeros(4), dense_output=True, rtol=1e-11, atol=1e-12,
        max_step=5e-4,
    ).sol  # fmt: skip
    change = bs.response(theory, stimulus, time=wanted)
    np.testing.assert_allclose(change, solved(np.maximum(wanted, -0.004)), atol=1e-8)
    np.testing.assert_allclose(bs.response(theory, stimulus), solved(times), atol=1e-8)
    assert not bs.response(theory, stimulus, time=-1).any()


@pytest.mark.parametrize("mode", ["slowest", "fastest", "oscillating", 5])
def test_a_pulse_on_one_mode_follows_the_closed_form(mixed_network, mode):
    network = mixed_network(strength=2.0)
    time = np.arange(100) * 0.002
    stimulus = bs.mode_stimulus(network, mode, time, amplitude=-0.3, profile=lambda t: t < 0.099)
    assert np.linalg.norm(stimulus[:, 0]) == pytest.approx(0.3)
    change = bs.response(network, stimulus)
    lam = complex(stimulus.eigenvalue.values)
    expected = np.exp(lam * time / 0.01) - np.exp(lam * np.maximum(time - 0.1, 0) / 0.01)
    projected = xr.dot(change, stimulus.readout, dim="unit")
    np.testing.assert_allclose(projected, -0.3 * (expected / lam).real, atol=1e-12)
    modes = bs.modes(network)
    others = ~np.isclose(modes.eigenvalue.real, lam.real)
    np.testing.assert_allclose(modes.left.values[:, others].T @ change.values, 0, atol=1e-12)


@pytest.fixture(scope="module")
def paper_sized():
    network = bs.random_network(seed=1)
    theory = bs.predict(network, tolerance=1e-6)
    return network, theory, bs.modes(theory)


@pytest.mark.parametrize(
    ("mode", "amplitude"), [("fastest", 50), ("slowest", -30), ("oscillating", -60)]
)
@pytest.mark.parametrize("pulses", [600, pytest.param(10_000, marks=pytest.mark.slow)])
def test_simulated_responses_follow_the_prediction(paper_sized, mode, amplitude, pulses):
    """Pulses of alternating sign, so that the baseline and all even orders cancel."""
    network, theory, modes = paper_sized
    profile = np.tile([1, 0, -1, 0], pulses // 2)
    time = np.arange(2 * pulses) * 0.05
    stimulus = bs.mode_stimulus(modes, mode, time, amplitude=amplitude, profile=profile)
    activity = bs.simulate(network, 0.1 * pulses, stimulus=stimulus, seed=0)
    raster = bs.binarize(activity, 0.01).transpose("unit", "time").values
    cycles = (stimulus.readout.values @ raster).reshape(-1, 2, 10)
    trials = (cycles[:, 0] - cycles[:, 1]) / 2
    change = bs.response(theory, stimulus, time=1 + np.arange(10) * 0.01)
    predicted = stimulus.readout.values @ change.values

    # Beside four standard errors, the Gaussian linear theory is allowed a tenth of its peak.
    error = trials.std(axis=0) / np.sqrt(len(trials))
    allowed = 4 * error + 0.1 * np.abs(predicted).max()
    assert np.all(np.abs(trials.mean(axis=0) - predicted) < allowed)
    gain = trials @ predicted / (predicted @ predicted)
    assert abs(gain.mean() - 1) < 0.1 + 4 * gain.std() / np.sqrt(gain.size) < 0.75
    assert np.sign(trials[:, 1:6].mean()) == np.sign(amplitude)
