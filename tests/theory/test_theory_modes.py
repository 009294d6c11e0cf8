"""Modes and responses against their definitions, an ODE solver and simulation."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import binstat as bs


def feed_forward():
    return bs.network(np.eye(4, k=-1), 0.5, tau=0.01, noise=1.0)


@given(st.integers(0, 10**6))
def test_modes_decompose_W_and_C(mixed_network, seed):
    theory = bs.predict(mixed_network(seed=seed))
    modes = bs.modes(theory)
    lam, u, v = modes.eigenvalue.values, modes.right.values, modes.left.values
    A, one = theory.W.values - np.eye(12), np.eye(12)
    np.testing.assert_allclose(A @ u, u * lam, atol=1e-12)
    np.testing.assert_allclose(v.T @ A, lam[:, None] * v.T, atol=1e-9)
    np.testing.assert_allclose(v.T @ u, one, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(u, axis=0), 1)
    assert np.all(np.diff(lam.real) <= 0)
    pairs = np.flatnonzero(lam.imag > 0)
    np.testing.assert_allclose(u[:, pairs + 1], u[:, pairs].conj(), atol=1e-12)

    # The paper's solution of the Lyapunov equation in the eigenbasis.
    expected = -(v.T * theory.D.values) @ v / np.add.outer(lam, lam)
    np.testing.assert_allclose(modes.mode_covariance, expected, atol=1e-8)
    np.testing.assert_allclose(u @ expected @ u.T, theory.C, atol=1e-9)
    assert float(modes.share.sum()) == pytest.approx(1)


def test_shares_of_orthogonal_modes_are_those_of_the_principal_components():
    theory = bs.predict(bs.network([[0, 1], [1, 0]], 0.5, tau=0.01, noise=1.0))
    modes = bs.modes(theory)
    np.testing.assert_allclose(modes.share, np.linalg.eigvalsh(theory.C)[::-1] / 0.5)
    w = float(theory.W[0, 1])
    np.testing.assert_allclose(modes.decay_rate, [100 * (1 - w), 100 * (1 + w)])


def test_eigenvalues_of_the_papers_network(paper_reference):
    real = bs.modes(paper_reference[0]).eigenvalue.real
    assert (round(float(real.min()), 2), round(float(real.max()), 2)) == (-2.23, -0.27)


def test_feed_forward_networks_have_eigenvalues_but_no_basis():
    with pytest.warns(bs.DataWarning, match="no basis"):
        modes = bs.modes(feed_forward())
    np.testing.assert_allclose(modes.eigenvalue, -1)
    assert "share" not in modes
    with pytest.raises(ValueError, match="no basis"):
        bs.mode_stimulus(modes, 0, [0.0])


@pytest.mark.parametrize("chain", [False, True])
def test_response_equals_an_ode_solver(mixed_network, chain):
    theory = bs.predict(feed_forward() if chain else mixed_network(4, strength=2.0))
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


@pytest.mark.parametrize(
    ("mode", "amplitude"), [("fastest", 50), ("slowest", -30), ("oscillating", -60)]
)
@pytest.mark.parametrize("pulses", [400, pytest.param(4000, marks=pytest.mark.slow)])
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


@pytest.fixture(scope="module")
def paper_sized():
    network = bs.random_network(seed=1)
    theory = bs.predict(network)
    return network, theory, bs.modes(theory)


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
    raster = np.random.default_rng(0).random((4, 2000)) < 0.3
    raster[1] = False
    with pytest.warns(bs.DataWarning):
        inferred = bs.invert(bs.moments(bs.from_raster(raster, 0.01, units=list("abcd"))))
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


def test_results_survive_save_and_read(mixed_network, tmp_path):
    theory = bs.predict(mixed_network(), max_lag=0.01)
    modes = bs.modes(theory)
    stimulus = bs.mode_stimulus(modes, "oscillating", [0, 0.01])
    distribution = bs.input_distribution(mixed_network(), 0, m=0.3)
    for index, result in enumerate(
        [theory, modes, stimulus, bs.response(theory, stimulus), distribution]
    ):
        bs.save(result, tmp_path / f"{index}.nc")
        xr.testing.assert_identical(bs.read(tmp_path / f"{index}.nc"), result)
    again = bs.mode_stimulus(bs.read(tmp_path / "1.nc"), "oscillating", [0, 0.01])
    xr.testing.assert_identical(again, stimulus)


def test_bad_input(mixed_network):
    network = mixed_network()
    theory = bs.predict(network)
    with pytest.raises(TypeError, match="takes network"):
        bs.modes(theory[["m", "C", "slope"]])
    with pytest.raises(ValueError, match="whole network"):
        bs.modes(theory.sel(unit=[0, 1]))
    for mode, options, message in [
        (12, {}, "from 0 to 11"),
        ("loudest", {}, "from 0 to 11"),
        (0, {"profile": [1, 2, 3]}, "each of the 2 time points"),
        (0, {"amplitude": np.inf}, "finite"),
        (0, {"time": [1, 0]}, "must rise"),
    ]:
        with pytest.raises(ValueError, match=message):
            bs.mode_stimulus(theory, mode, **{"time": [0, 1], **options})
    with pytest.raises(ValueError, match="No mode oscillates"):
        bs.mode_stimulus(bs.network([[0, 1], [1, 0]], 0, tau=1, noise=1), "oscillating", [0])
