"""Sparse activity as a list of active (bin, unit) cells: binning spikes, counting coincidences."""

import numpy as np

from .cache import kernel

_BATCH = 1024


@kernel(error_model="numpy")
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


@kernel()
def add_pairs(counts: np.ndarray, bins: np.ndarray, units: np.ndarray, owned: np.ndarray) -> None:
    """``counts[lag, l, k] +=`` the pairs of an `owned` cell of l and a cell of k, `lag` later."""
    same_bin = 0
    for i in range(len(bins)):
        if bins[i] != bins[same_bin]:
            same_bin = i
        j = same_bin
        while owned[i] and j < len(bins) and bins[j] - bins[i] < len(counts):
            counts[np.uint64(bins[j] - bins[i]), np.uint32(units[i]), np.uint32(units[j])] += 1
            j += 1


@kernel()
def add_margins(
    counts: np.ndarray, bins: np.ndarray, units: np.ndarray, segments: np.ndarray
) -> np.ndarray:
    """Begin the counts with the last unit, which is always active; return which cells are owned.

    Each row of `segments` is: first bin, bins owned, bins in all. Away from their ends, each owned
    cell of a unit pairs with the last one at every lag. Only what differs from that is added here.
    """
    n_lags, always = len(counts), counts.shape[1] - 1
    owned = np.ones(len(bins), np.bool_)
    for first, own, length in segments:
        for lag in range(n_lags):
            counts[lag, always, always] += max(min(own, length - lag), 0)
        head = min(n_lags, length)
        for lo, hi in ((0, head), (max(own - n_lags, head), length)):
            for i in range(np.searchsorted(bins, first + lo), np.searchsorted(bins, first + hi)):
                t, k = bins[i] - first, units[i]
                owned[i] = t < own
                for lag in range(n_lags):
                    counts[lag, always, k] += int(0 <= t - lag < own) - int(t < own)
                    counts[lag, k, always] -= int(t < own and t + lag >= length)
    return owned
