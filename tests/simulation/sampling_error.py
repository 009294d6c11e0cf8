"""Comparisons whose tolerance comes from the scatter between independent runs."""

import numpy as np
from scipy import stats

#: The chance that a correct simulator fails one comparison, over all its entries.
FALSE_ALARM = 1e-4


def assert_agrees(value, expected, runs, *, other_runs=np.inf):
    """`value` rests on all `runs`, and `expected` on the data of `other_runs` of them.

    Returns the root mean square of the differences in standard errors.
    """
    runs = np.asarray(runs)
    error = runs.std(axis=0, ddof=1) * np.sqrt(1 / len(runs) + 1 / other_runs)
    z = (np.asarray(value) - expected) / np.maximum(error, 1e-9)
    limit = stats.t.isf(FALSE_ALARM / 2 / z.size, len(runs) - 1)
    assert np.abs(z).max() < limit, f"off by {np.abs(z).max():.1f} standard errors"
    return np.sqrt(np.mean(z**2))


def off_diagonal(matrix):
    matrix = np.asarray(matrix)
    return matrix[..., ~np.eye(matrix.shape[-1], dtype=bool)]


def correlation(a, b):
    """Pearson's r over the entries off the diagonal."""
    return np.corrcoef(off_diagonal(a), off_diagonal(b))[0, 1]
