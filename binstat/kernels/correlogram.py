"""Correlograms of all pairs of units over many lags."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def add_pairs(
    counts: np.ndarray, bins: np.ndarray, units: np.ndarray, owned: np.ndarray, column: np.ndarray
) -> None:
    """``counts[l, k, column[lag]] +=`` the pairs of an owned cell of l and one of k so much later.

    The cells are in order of bin. They are visited source by source, so that the counts being
    raised stay in the cache.
    """
    n, n_units, width = len(bins), counts.shape[0], counts.shape[2]
    ends = np.zeros(n_units + 1, np.int64)
    for i in range(n):
        ends[units[i] + 1] += owned[i]
    for unit in range(n_units):
        ends[unit + 1] += ends[unit]
    visits = np.empty((ends[n_units], 3), np.int64)
    first = last = 0
    for i in range(n):
        while bins[first] < bins[i]:
            first += 1
        while last < n and bins[last] < bins[i] + len(column):
            last += 1
        if owned[i]:
            at = ends[units[i]]
            visits[at, 0], visits[at, 1], visits[at, 2] = i, first, last
            ends[units[i]] += 1
    flat = counts.reshape(-1)
    # If lags are columns, this less the earlier bin is the place in a row, even if it overflows.
    keys = np.empty(n, np.uint32)
    for j in range(n):
        keys[j] = units[j] * width + bins[j]
    for v in range(len(visits)):
        i, lo, hi = visits[v, 0], np.uint64(visits[v, 1]), np.uint64(visits[v, 2])
        t, row = bins[i], flat[units[i] * n_units * width :]
        if len(column) == width:
            for j in range(lo, hi):
                row[np.uint32(keys[j] - np.uint32(t))] += 1
        else:
            for j in range(lo, hi):
                row[np.uint64(units[j] * width + column[np.uint64(bins[j] - t)])] += 1
