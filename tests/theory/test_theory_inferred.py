"""Modes and responses of a connectivity that was inferred from activity."""

import numpy as np
import pytest
import xarray as xr

import binstat as bs

STEP = xr.DataArray([[0.1]], {"unit": [0], "time": [0.0]})


def test_an_inferred_connectivity_takes_input_in_units_of_sigma(mixed_network):
    theory = bs.predict(mixed_network())
    inferred = bs.invert(theory[["m", "C", "slope", "tau"]])
    np.testing.assert_allclose(
        bs.modes(inferred).eigenvalue, bs.modes(theory).eigenvalue, atol=1e-9
    )
    stimulus = bs.mode_stimulus(inferred, "oscillating", [0, 0.01, 0.03])
    expected = bs.response(theory, stimulus * theory.sigma)
    np.testing.assert_allclose(bs.response(inferred, stimulus), expected, atol=1e-9)


def test_silent_units_of_a_connectivity_are_left_out():
    raster = np.repeat(np.random.default_rng(0).random((4, 2000)) < 0.3, 10, axis=1)
    raster[1] = False
    with pytest.warns(bs.DataWarning):
        inferred = bs.invert(bs.moments(bs.from_raster(raster, 0.001, units=list("abcd"))))
    with pytest.warns(bs.DataWarning, match="units b have no couplings"):
        assert list(bs.modes(inferred).unit.values) == list("acd")
    stimulus = xr.DataArray(
        [[0, 0], [0, 0], [1, 1], [0, 0]], {"unit": list("abcd"), "time": [0, 1]}
    )
    with pytest.warns(bs.DataWarning, match="units b have no couplings"):
        assert bs.response(inferred, stimulus).sel(time=1).idxmax() == "c"


def test_an_unstable_connectivity(mixed_network):
    inferred = bs.invert(bs.predict(mixed_network()))
    inferred["W"] = inferred.W + 1.5 * np.eye(12)
    with pytest.warns(bs.DataWarning, match="unstable: 12 modes"):
        bs.modes(inferred)
    with pytest.raises(ValueError, match="unstable"):
        bs.response(inferred, xr.DataArray([1.0], {"time": [0.0]}))


def test_infer_on_a_simulation_finds_the_networks_modes_and_response():
    """A loop of weak couplings. Each entry of W has a standard error of about √(2 tau / T)."""
    network = bs.network([[0, -0.5], [0.5, 0]], [-0.25, 0.25], tau=0.01, noise=1.0)
    inferred, theory = bs.infer(bs.simulate(network, 2000.0, seed=0)), bs.predict(network)
    allowed = 4 * np.sqrt(2 * 0.01 / 2000)
    found, expected = bs.modes(inferred).eigenvalue, bs.modes(theory).eigenvalue
    assert abs(expected.imag).min() > 10 * allowed
    np.testing.assert_allclose(found, expected, atol=allowed)
    change = bs.response(theory, STEP * theory.sigma, time=[0.01, 0.1])
    np.testing.assert_allclose(
        bs.response(inferred, STEP, time=[0.01, 0.1]), change, atol=allowed * float(change.max())
    )


def test_a_continuous_signal_takes_input_in_its_own_units():
    W = np.array([[0, -0.5], [0.8, 0]])
    signal = bs.simulate_ou(W, 1.0, 500.0, tau=0.01, dt=0.005, seed=0)
    inferred = bs.invert(bs.moments(signal, binary=False), sampling="log")
    change = bs.response(inferred, STEP, time=1.0)
    assert change.input_scale == "signal"
    np.testing.assert_allclose(change[:, 0], np.linalg.solve(np.eye(2) - inferred.W, [0.1, 0]))


def test_bins_that_hide_the_time_scales_are_named():
    network = bs.network(np.zeros((2, 2)), 0.0, tau=0.01, noise=1.0)
    moments = bs.moments(bs.simulate(network, 500.0, seed=0), 0.01)
    with pytest.warns(bs.DataWarning, match="steps of 0.01 s.*too slow"):
        coarse = bs.modes(bs.invert(moments))
    with pytest.warns(bs.DataWarning, match="steps of 0.01 s.*too slow"):
        bs.response(bs.invert(moments), STEP)
    # The correlation between neighbouring bins, 1 / e, has a standard error below 1 / √bins.
    error = 100 / np.sqrt(50_000)
    np.testing.assert_allclose(coarse.decay_rate, 100 * (1 - 1 / np.e), atol=4 * error)
    exact = bs.modes(bs.invert(moments, sampling="log"))
    np.testing.assert_allclose(exact.decay_rate, 100, atol=4 * np.e * error)


def test_modes_of_groups_are_those_of_each_group_and_conditions_are_carried():
    net = bs.network(np.kron(np.eye(2), [[0, -1], [1, 0]]), theta=0, tau=0.01, noise=1.0)
    activity = bs.simulate(net, 100.0, seed=1).assign_coords(well=("unit", list("aabb")))
    together = bs.modes(bs.infer(activity, method="slope", by="well"))
    apart = [bs.modes(bs.infer(activity.sel(unit=u), method="slope")) for u in ([0, 1], [2, 3])]
    expected = np.sort(np.concatenate([modes.decay_rate for modes in apart]))
    np.testing.assert_allclose(together.decay_rate, expected, rtol=1e-6)

    windows = bs.invert(bs.moments(activity, per=50.0))
    stacked = bs.modes(windows)
    np.testing.assert_allclose(stacked.eigenvalue[1], bs.modes(windows.isel(window=1)).eigenvalue)
