import numpy as np
import pytest
import xarray as xr
from sampling_error import FALSE_ALARM, assert_agrees, off_diagonal
from scipy import stats
from scipy.linalg import expm
from scipy.special import ndtri

import binstat as bs

TAU = 0.01
rng = np.random.default_rng(0)
W = rng.normal(0, 0.25, (5, 5))
MIXING = rng.normal(0, 1, (5, 5))
D = MIXING @ MIXING.T


def covariance(W, D):
    """The Lyapunov equation as one linear system."""
    one = np.eye(len(W))
    return np.linalg.solve(np.kron(W - one, one) + np.kron(one, W - one), -D.ravel()).reshape(5, 5)


@pytest.mark.parametrize("dt", [0.1 * TAU, TAU])
def test_moments_and_couplings_come_back_at_any_step(dt):
    x = bs.simulate_ou(W, D, 320_000 * dt, tau=TAU, dt=dt, seed=1)
    runs = bs.moments(x, binary=False, per=10_000 * dt)
    pooled, C = bs.moments(x, binary=False), covariance(W, D)
    assert_agrees(pooled.m, 0, runs.m)
    assert_agrees(pooled.C, C, runs.C)
    assert_agrees(pooled.slope, (expm((W - np.eye(5)) * dt / TAU) @ C - C) / dt, runs.slope)
    assert_agrees(bs.invert(pooled, sampling="log").W, W, bs.invert(runs, sampling="log").W)


def test_the_first_sample_is_stationary():
    """Units that are not coupled are independent copies of one process."""
    x = bs.simulate_ou(0.5 * np.eye(300), 3.0, 0.002, tau=TAU, dt=0.001, seed=1).values[:, 0]
    assert_agrees(np.mean(x**2), 3.0, x**2)


def test_a_chain_driven_at_one_end():
    """W has no eigenbasis, and D is singular."""
    chain, noise = np.eye(5, k=-1), np.diag([1.0, 0, 0, 0, 0])
    x = bs.simulate_ou(chain, noise, 320.0, tau=TAU, dt=0.002, seed=1)
    runs = bs.moments(x, binary=False, per=10.0)
    assert_agrees(bs.pool(runs).C, covariance(chain, noise), runs.C)


@pytest.mark.parametrize("chunks", [1, 37, 1000])
def test_chunks_change_nothing(chunks, no_compute):
    options = {"tau": TAU, "dt": 0.001, "seed": 1, "units": list("abcde")}
    with no_compute():
        lazy = bs.simulate_ou(W, D, 0.1, chunks=chunks, **options)
    assert lazy.chunks
    for _ in range(2):
        xr.testing.assert_allclose(lazy.compute(), bs.simulate_ou(W, D, 0.1, **options), atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"W": np.eye(5)}, "unstable"),
        ({"W": np.ones((2, 3))}, "square"),
        ({"W": W * np.nan}, "W is not finite"),
        ({"D": -1.0}, "must not be negative"),
        ({"D": MIXING}, "symmetric"),
        ({"D": np.eye(3)}, "W has 5 units"),
        ({"duration": -1.0}, "duration must be"),
        ({"tau": -1.0}, "tau must be"),
        ({"dt": 2.0}, "dt"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        bs.simulate_ou(**{"W": W, "D": D, "duration": 1.0, "tau": TAU, "dt": 0.001} | change)


@pytest.mark.slow
@pytest.mark.parametrize(("N", "duration"), [(625, 200.0), (125, 800.0)])
def test_reconstruction_of_the_papers_linearised_network(N, duration):
    J = bs.random_network(n_excitatory=N * 4 // 5, n_inhibitory=N // 5, seed=1).J.values
    m, dt, one = 0.27, 0.2 * TAU, np.eye(N)
    sigma = np.sqrt((J**2).sum(axis=1, keepdims=True) * m * (1 - m))
    true = J * np.exp(-(ndtri(m) ** 2) / 2) / np.sqrt(2 * np.pi) / sigma
    x = bs.simulate_ou(true, 1.0, duration, tau=TAU, dt=dt, seed=1)
    found = bs.invert(bs.moments(x, binary=False), sampling="log").compute()

    # The standard error of a regression from one sample to the next, carried to W.
    C, P = found.C.values, expm((true - one) * dt / TAU)
    back = expm((one - true) * dt / TAU / 2)
    left, right = back @ (C - P @ C @ P.T) @ back.T, back.T @ np.linalg.inv(C) @ back
    error = TAU * np.sqrt(np.outer(left.diagonal(), right.diagonal()) / (dt * duration))
    z = off_diagonal((found.W.values - true) / error)
    fit = stats.linregress(off_diagonal(true), off_diagonal(found.W))
    print(f"{N} units: r {fit.rvalue:.4f}, scale {fit.slope:.4f}, rms z {z.std():.3f}")
    # These errors are asymptotic. The next order is the regressors per correlation time recorded.
    finite_size = N * TAU / duration
    assert z.std() == pytest.approx(1, abs=finite_size + 4 / np.sqrt(2 * z.size))
    assert fit.slope == pytest.approx(1, abs=finite_size + 4 * fit.stderr)
    assert np.abs(z).max() < stats.norm.isf(FALSE_ALARM / 2 / z.size)
