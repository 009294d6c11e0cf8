"""What makes calibration quick must leave its results alone."""

import numpy as np
import pytest
from scipy.special import ndtr

import binstat as bs
from binstat.kernels.normal_cdf import normal_cdf
from binstat.surrogates import calibration
from binstat.surrogates.closed_form import Parameters
from binstat.surrogates.rounding import rounded
from binstat.surrogates.sampling import dynamics_of


def test_the_table_of_the_normal_distribution_holds_in_the_tail():
    x = np.linspace(-8, 8, 30_000, dtype=np.float32).reshape(3, -1).T
    np.testing.assert_allclose(normal_cdf(x), ndtr(x.astype(float)), rtol=1e-4)
    np.testing.assert_allclose(normal_cdf(np.array([-np.inf, -50, 50])), [0, 0, 1], atol=1e-15)


@pytest.mark.parametrize("size", [150, 700])
def test_rounded_couplings_take_one_byte_and_keep_the_mean_input(size):
    random, m = np.random.default_rng(0), np.full(size, 0.3)
    exact = Parameters(random.uniform(-0.05, 0.05, (size, size)), np.zeros(size), np.ones(size))
    exact.J[0] = 0
    J, theta, _ = coarse = rounded(exact, m, 1e-3)
    assert dynamics_of(coarse.network(1.0)).circuit.weights.dtype == np.int8
    np.testing.assert_allclose(J, exact.J, atol=5e-4)
    np.testing.assert_allclose(J @ m - theta, exact.J @ m, atol=1e-12)
    assert rounded(exact, m, 1e-6) is exact


def test_no_task_of_a_calibration_is_long(monkeypatch):
    updates, gain_sums = [], calibration.gain_sums

    def counting(chain, parameters, n):
        updates.append(n * len(parameters.theta))
        return gain_sums(chain, parameters, n)

    monkeypatch.setattr(calibration, "gain_sums", counting)
    monkeypatch.setattr(calibration, "_UPDATES_PER_TASK", 2000)
    wanted = bs.from_moments([0.2, 0.5], [[0.16, 0.05], [0.05, 0.25]])
    assert bs.surrogate(wanted, seed=1).matched
    assert max(updates) <= 2000
