"""The linearised dynamics τ dx/dt = A x, with A = W − 1: covariance functions and responses."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

_KEPT_MATRICES = 4


class Propagator:
    """Applies exp(A s) for each of the intervals s (in units of τ) that it was told to expect.

    The most frequent intervals get a matrix, at N³ once; the others a series in A, at N² a term.
    """

    def __init__(self, A: np.ndarray, intervals: np.ndarray, columns: int) -> None:
        self._A, self._columns = A, columns
        self._intervals = intervals
        # The steps of a regular grid differ by rounding, which must not count as irregular.
        order = np.argsort(intervals)
        ordered = intervals[order]
        self._group = np.empty(intervals.size, int)
        self._group[order] = np.cumsum(np.diff(ordered, prepend=ordered[:1]) > 1e-9 * ordered)
        counts = np.bincount(self._group)
        self._matrices = {
            group: expm(A * intervals[self._group == group].mean())
            for group in np.argsort(-counts)[:_KEPT_MATRICES]
            if counts[group] > 1
        }

    def advance(self, x: np.ndarray, index: int) -> np.ndarray:
        """x after the interval with this index."""
        matrix = self._matrices.get(self._group[index])
        if matrix is not None:
            return matrix @ x
        exponent = self._A * self._intervals[index]
        # The series needs terms in proportion to the norm; squaring, to its logarithm.
        if self._columns * (1 + np.linalg.norm(exponent, 1)) < len(x):
            return expm_multiply(exponent, x)
        return expm(exponent) @ x


def covariance_functions(
    A: np.ndarray, C: np.ndarray, lags: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """C(s) = exp(A s) C and C(−s) = C(s)ᵀ among ``units``, as (target, source, lag); s = lag/τ."""
    result = np.empty((lags.size, units.size, units.size))
    distinct = np.unique(np.abs(lags))
    for lag, columns in zip(distinct, _decay(A, C[:, units], distinct), strict=True):
        result[lags == -lag] = columns[units].T
        result[lags == lag] = columns[units]
    return np.moveaxis(result, 0, -1)


def _decay(A: np.ndarray, x: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
    intervals = np.diff(times, prepend=0.0)
    propagator = Propagator(A, intervals, x.shape[1])
    for index, interval in enumerate(intervals):
        if interval > 0:
            x = propagator.advance(x, index)
        yield x


def driven_response(A: np.ndarray, y: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Solve τ dx/dt = A x + y from x = 0, where y[i] holds during intervals[i].

    Exact: in each interval x relaxes towards −A⁻¹ y[i]. Row i of the result is x at the start of
    interval i, and one more row follows for the end.
    """
    goals = np.linalg.solve(-A, y.T).T
    propagator = Propagator(A, intervals, 1)
    x = np.zeros((intervals.size + 1, len(A)))
    for index, goal in enumerate(goals):
        x[index + 1] = goal + propagator.advance(x[index] - goal, index)
    return x
