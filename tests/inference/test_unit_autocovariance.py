"""The autocovariances behind the slope test's errors, against plain NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from binstat.kernels.autocovariance import of_bits, of_flips, of_rows


def circular(x, lags):
    return [np.mean(x * np.roll(x, lag)) - x.mean() ** 2 for lag in lags]


@given(density=st.sampled_from([0, 0.003, 0.05, 0.6]), seed=st.integers(0, 99))
def test_fine_and_merged_lags(density, seed):
    x = (np.random.default_rng(seed).random(1024) < density).astype(np.uint8)
    expected = circular(x, range(32)) + circular(x.reshape(-1, 4).mean(axis=1), range(16, 32))
    lags = np.r_[0:32, 64:128:4].astype(float)
    packed = np.packbits(x, bitorder="little").view(np.uint64)
    assert_allclose(of_bits(packed[None], np.array([1024]), lags)[0], expected, atol=1e-12)
    assert_allclose(of_rows(x[None] / 2, 1, lags)[0] * 4, expected, atol=1e-12)


def test_a_telegraph_signal_decays_exponentially():
    times = np.cumsum(np.random.default_rng(0).exponential(1.0, 100_000))
    lags = np.array([0.0, 0.5, 1.0, 2.0, 50.0])
    found = of_flips(times[:-1], np.array([0, len(times) - 1]), times[-1], lags, 2**31)
    assert_allclose(found[0], np.exp(-2 * lags) / 4, atol=0.005)
