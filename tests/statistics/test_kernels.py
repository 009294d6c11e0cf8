"""The counting kernels against one plain product, at the sizes where their blocks end."""

import os
import subprocess
import sys

import numpy as np
import pytest

from binstat.model.grid import Grid
from binstat.statistics import products
from binstat.statistics.pieces import RasterPiece, Segments

KERNELS = [products._by_bits, products._by_rows, products._by_pairs]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("n_units", "n_bins", "max_lag", "density"),
    [
        (2, 9000, 130, 0.3),  # more lags than a word has bins
        (3, 140_000, 1, 1.0),  # counts beyond 16 bits
        (3, 500, 2, 0.0),
        (255, 4200, 1, 0.2),  # two lags fill a row exactly
        (600, 4200, 1, 0.05),
        (1100, 300, 0, 0.05),
        (5, 120, 100, 0.5),  # more lags than owned bins
    ],
)
def test_counts_are_exact(kernel, n_units, n_bins, max_lag, density):
    data = (np.random.default_rng(0).random((n_units, n_bins)) < density).astype(np.uint8)
    grid, own = Grid(1.0, [0.0], [n_bins]), n_bins - 77
    segments = Segments.cut(grid, 0, own, n_bins, max_lag, range(1))
    counts = kernel(RasterPiece([data[None]], np.arange(n_units), segments, grid), max_lag)
    x = np.pad(np.vstack([data, np.ones(n_bins)]), ((0, 0), (0, max_lag)))
    expected = [x[:, lag : lag + own] @ x[:, :own].T for lag in range(max_lag + 1)]
    np.testing.assert_array_equal(counts, expected)


@pytest.mark.slow
def test_counts_are_exact_on_a_processor_without_wide_vectors(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    done = subprocess.run(command, env=os.environ | plain, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
