"""Sparse activity as a list of active (bin, unit) cells: binning spikes, counting coincidences."""

import numpy as np
from numba import njit

_BATCH = 1024


@njit(cache=True, nogil=True, error_model="numpy")
def bin_spikes(
    times: np.ndarray,
    units: np.ndarray,
    n_units: int,
    dt: float,
    origins: np.ndarray,
    slacks: np.ndarray,
    segments: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The active cells of sorted spikes, each once, in order of bin.

    A segment's bins count from its origin. Each row of `segments` is: the range of its spikes,
    the first bin to keep, how many to keep, and the number that the first one gets.
    """
    bins, active = np.empty(len(times) + 1, np.int64), np.empty(len(times) + 1, np.int32)
    floors = np.empty(_BATCH)
    latest = np.full(n_units, -1, np.int64)
    n = 0
    for s in range(len(segments)):
        lo, hi, skipped, length, first = segments[s]
        origin, slack = origins[s], slacks[s]
        for begin in range(lo, hi, _BATCH):
            batch, owners = times[begin : min(begin + _BATCH, hi)], units[begin:hi]
            # The divisions have a loop of their own, which the compiler can vectorise.
            for i in range(len(batch)):
                floors[i] = np.floor((batch[i] - origin) / dt + slack)
            for i in range(len(batch)):
                b, unit = np.int64(floors[i]) - skipped, np.uint32(owners[i])
                if 0 <= b < length:
                    # Always written, and kept if new: a branch would often be mispredicted.
                    bins[np.uint64(n)], active[np.uint64(n)] = first + b, unit
                    n += latest[unit] != first + b
                    latest[unit] = first + b
    return bins[:n], active[:n]


@njit(cache=True, nogil=True)
def add_coincidences(
    counts: np.ndarray, bins: np.ndarray, units: np.ndarray, segments: np.ndarray
) -> None:
    """``counts[lag, k, l] +=`` the pairs of cells with k at t + lag and l at an owned t.

    Each row of `segments` is: first bin, bins owned, bins in all. The last unit of `counts` is
    the one that is always active.
    """
    n_lags, always = counts.shape[0], counts.shape[1] - 1
    i = 0
    for first, own, length in segments:
        for lag in range(n_lags):
            counts[lag, always, always] += max(min(own, length - lag), 0)
        while i < len(bins) and bins[i] < first + length:
            t, end = bins[i], i
            while end < len(bins) and bins[end] == t:
                end += 1
            for j in range(i, end):
                for lag in range(max(t - first - own + 1, 0), min(t - first + 1, n_lags)):
                    counts[lag, units[j], always] += 1
            if t < first + own:
                for lag in range(min(first + length - t, n_lags)):
                    for j in range(i, end):
                        counts[lag, always, units[j]] += 1
                later = i
                while later < len(bins) and bins[later] < t + n_lags:
                    row = counts[bins[later] - t, units[later]]
                    for j in range(i, end):
                        row[np.uint32(units[j])] += 1
                    later += 1
            i = end
