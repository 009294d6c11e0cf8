"""Modes against their definitions, and the way of all results through a file."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import binstat as bs


@settings(max_examples=10)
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


def test_eigenvalues_of_the_papers_network(paper_prediction):
    real = np.linalg.eigvals(paper_prediction("gaussian").W.values).real - 1
    assert (round(float(real.min()), 2), round(float(real.max()), 2)) == (-2.23, -0.27)


def test_feed_forward_networks_have_eigenvalues_but_no_basis(chain):
    with pytest.warns(bs.DataWarning, match="no basis"):
        modes = bs.modes(chain)
    np.testing.assert_allclose(modes.eigenvalue, -1)
    assert "share" not in modes
    with pytest.raises(ValueError, match="no basis"):
        bs.mode_stimulus(modes, 0, [0.0])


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
    assert bs.read(tmp_path / "1.nc").eigenvalue.imag.any()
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
