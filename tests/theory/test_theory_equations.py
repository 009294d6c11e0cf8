"""The array-level functions against plain sums, quadrature and the paper's own formulas."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import eval_hermitenorm, expit, ndtr

from binstat.theory.cumulants import InputCumulants
from binstat.theory.gains import tanh_derivatives, threshold_derivatives
from binstat.theory.lyapunov import ModifiedLyapunov


@given(st.integers(0, 10**6))
def test_cumulant_matrices_equal_the_plain_sums(seed):
    rng = np.random.default_rng(seed)
    states = np.array(list(itertools.product([0.0, 1.0], repeat=5)))
    p = rng.dirichlet(np.full(32, 0.3))
    m = p @ states
    x = states - m
    C = np.einsum("s,si,sj->ij", p, x, x)
    third = np.einsum("s,si,sj,sr->ijr", p, x, x, x)
    fourth = np.einsum("s,si,sj,sr,sl->ijrl", p, x, x, x, x)
    for pairing in ("ij,rl", "ir,jl", "il,jr"):
        fourth -= np.einsum(pairing + "->ijrl", C, C)
    for tensor in (third, fourth):
        for index in np.ndindex(tensor.shape):
            if len(set(index)) > 2:
                tensor[index] = 0

    J = rng.normal(size=(5, 5))
    h = InputCumulants(J, J**2, m, C)
    for computed, plain in [
        (h.kappa1(), p @ states @ J.T),
        (h.kappa2(), p @ (x @ J.T) ** 2),
        (h.kappa3(), np.einsum("ki,kj,kr,ijr->k", J, J, J, third)),
        (h.delta_kappa2(), np.einsum("ki,kj,ijl->kl", J, J, third)),
        (h.delta_kappa3(), np.einsum("ki,kj,kr,ijrl->kl", J, J, J, fourth)),
    ]:
        np.testing.assert_allclose(computed, plain, atol=1e-12)


def gaussian_derivative(gain, mu, sigma, n, kink):
    """dⁿ/dμⁿ of the mean gain, with the derivatives moved onto the Gaussian."""

    def integrand(z):
        return gain(mu + sigma * z) * eval_hermitenorm(n, z) * np.exp(-z * z / 2)

    integral = quad(integrand, -12, 12, points=[(kink - mu) / sigma], limit=200, epsabs=1e-11)[0]
    return integral / np.sqrt(2 * np.pi) / sigma**n


@pytest.mark.parametrize(("mu", "sigma", "width"), [(0.3, 1, 1), (-2, 1.5, 0.05), (1, 0.7, 4)])
def test_gain_derivatives_equal_quadrature(mu, sigma, width):
    arrays = np.array([[mu], [sigma], [width]], float)
    for L, gain in [
        (threshold_derivatives(*arrays[:2], 6), lambda h: h >= 0),
        (tanh_derivatives(*arrays, 6), lambda h: (1 + np.tanh(h / width)) / 2),
    ]:
        expected = [gaussian_derivative(gain, mu, sigma, n, 0.0) for n in range(7)]
        np.testing.assert_allclose(L[:, 0], expected, atol=1e-8)


def test_gains_without_input_variance():
    h, none = np.array([-9.0, -1.0, 0.0, 2.0]), np.zeros(4)
    L = threshold_derivatives(h, none, 6)
    np.testing.assert_array_equal(L[0], [0, 0, 1, 1])
    assert not L[1:].any()
    L = tanh_derivatives(h, none, np.ones(4), 1)
    np.testing.assert_allclose(L, [expit(2 * h), 0.5 / np.cosh(h) ** 2], rtol=1e-9)
    np.testing.assert_allclose(threshold_derivatives(h, none + 1, 0)[0], ndtr(h))


def test_lyapunov_noise_equals_the_papers_matrix_B():
    rng = np.random.default_rng(1)
    A = rng.normal(0, 0.2, (8, 8)) - np.eye(8)
    variance = rng.uniform(0.05, 0.25, 8)
    lam, u = np.linalg.eig(A)
    v = np.linalg.inv(u).T
    B = -np.einsum("ka,ja,kb,jb,ab->kj", u, v, u, v, 1 / np.add.outer(lam, lam)).real
    D = np.linalg.solve(B, variance)
    C, _ = ModifiedLyapunov(A).solve(variance, 1e-13, 50)
    np.testing.assert_allclose(C, solve_continuous_lyapunov(A, -np.diag(D)), atol=1e-12)


@pytest.mark.parametrize("feed_forward", [False, True])
@pytest.mark.parametrize("size", [1, 49, 203])
def test_blocked_lyapunov_solver_equals_scipy(size, feed_forward):
    W = np.random.default_rng(size).normal(0, 0.7 / np.sqrt(size), (size, size))
    A = (np.tril(W, -1) if feed_forward else W) - np.eye(size)
    C, steps = ModifiedLyapunov(A).solve(np.full(size, 0.2), 1e-12, 50)
    D = -2 * np.diag(A @ C)
    np.testing.assert_allclose(C, solve_continuous_lyapunov(A, -np.diag(D)), atol=1e-12)
    np.testing.assert_allclose(np.diag(C), 0.2, atol=1e-12)
    assert steps <= 20
