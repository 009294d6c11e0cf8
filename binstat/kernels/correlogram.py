"""Histograms of the time differences between spikes.

A difference d falls in the bin ``floor(d * per_bin + centre)``. Times are sorted. Spikes that are
not `owned` belong to a neighbouring stretch of time, which counts the pairs among them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cache import kernel

Array = NDArray[Any]

#: So many source spikes are taken unit by unit, which keeps one unit's counts in the cache.
_SLAB = 2**16
#: One bin in fixed point.
ONE = 2.0**32


@kernel()
def select(position: Array, times: Array, units: Array, owned: Array, out: Any) -> int:
    """Copy to the three arrays `out` the spikes whose unit has a `position`; return how many."""
    out_times, out_units, out_owned = out
    n = 0
    for i in range(len(times)):
        # Writing first and advancing afterwards avoids a branch that cannot be predicted.
        unit = position[np.uint32(units[i])]
        out_times[np.uint64(n)] = times[i]
        out_units[np.uint64(n)] = unit
        out_owned[np.uint64(n)] = owned[i]
        n += unit >= 0
    return n


@kernel()
def to_keys(
    keys: Array, times: Array, units: Array, stride: int, origin: float, per_bin: float
) -> None:
    """Each spike's time in bins, plus `stride` bins for each unit before its own, in fixed point.

    Keys may wrap around, as only the differences of near spikes are used.
    """
    for i in range(len(times)):
        bins = (times[i] - origin) * per_bin
        whole = np.floor(bins)
        keys[i] = ((np.int64(whole) + units[i] * stride) << 32) + np.int64((bins - whole) * ONE)


@kernel()
def add_pairs(
    low: Array, high: Array, sources: Any, targets: Any, window: Any, work: Array
) -> None:
    """Count each pair of a source and a target spike whose difference lies in the `window`.

    `sources` and `targets` are (times, units, owned, keys), and the difference of two keys is the
    place of their count in the source's row. A count is ``low + high``. Only the bytes `low` are
    written often, and so a row of them stays in the fastest cache. `work` is from `workspace`.
    """
    source_times, source_units, source_owned, source_keys = sources
    times, _, owned, keys = targets
    first, last, following, latest = work[0], work[1], work[2], work[3]
    start = stop = 0
    for begin in range(0, len(source_times), _SLAB):
        # Find the target spikes near each source spike, and chain the spikes of each source.
        for unit in range(len(low)):
            latest[unit] = -1
        for i in range(min(_SLAB, len(source_times) - begin)):
            now = source_times[begin + i]
            while start < len(times) and times[start] - now < window[0]:
                start += 1
            while stop < len(times) and times[stop] - now < window[1]:
                stop += 1
            first[i], last[i] = start, stop
            following[i] = latest[source_units[begin + i]]
            latest[source_units[begin + i]] = i

        for unit in range(len(low)):
            row, i = low[unit], latest[unit]
            while i >= 0:
                key, counts_all = source_keys[begin + i], source_owned[begin + i]
                # Unsigned indices spare the test for negative ones.
                for j in range(np.uint64(first[i]), np.uint64(last[i])):
                    if counts_all or owned[j]:
                        place = np.uint64(keys[j] - key) >> np.uint64(32)
                        row[place] += 1
                        if row[place] == 0:
                            high[unit, place] += 256
                i = following[i]


def workspace(n_sources: int) -> Array:
    """The scratch array of `add_pairs`."""
    return np.empty((4, max(_SLAB, n_sources) + 16), np.int32)


@kernel()
def by_unit(spikes: Any, next_free: Array, out: Any) -> None:
    """Copy times and `owned` to `out`, unit by unit. `next_free` is where each unit starts."""
    times, units, owned = spikes
    out_times, out_owned = out
    for i in range(len(times)):
        out_times[next_free[units[i]]] = times[i]
        out_owned[next_free[units[i]]] = owned[i]
        next_free[units[i]] += 1


@kernel()
def add_listed(
    counts: Array, targets: Array, sources: Array, trains: Any, per_bin: float, centre: float
) -> None:
    """Add to ``counts[pair, bin]`` for the listed pairs of units. No spike pairs with itself.

    `trains` is (times, owned, starts): the output of `by_unit`, and where each unit starts.
    """
    times, owned, starts = trains
    for pair in range(len(counts)):
        low, end = starts[targets[pair]], starts[targets[pair] + 1]
        for i in range(starts[sources[pair]], starts[sources[pair] + 1]):
            while low < end and (times[low] - times[i]) * per_bin + centre < 0:
                low += 1
            for j in range(low, end):
                lag = (times[j] - times[i]) * per_bin + centre
                if lag >= counts.shape[1]:
                    break
                if i != j and (owned[i] or owned[j]):
                    counts[pair, np.int64(lag)] += 1


@kernel()
def add_intervals(histogram: Array, per_bin: float, spikes: Any, state: Any, alike: float) -> None:
    """Count the intervals between each unit's successive spikes.

    `state` holds for each unit its first and last spike, its last interval, and the number and
    the summed differences of the intervals that are within the share `alike` of the one before.
    """
    times, units, owned = spikes
    first, last, previous, steady = state
    for i in range(len(times)):
        if owned[i]:
            unit = units[i]
            interval = times[i] - last[unit]
            # The odd constant keeps round intervals away from the edges of the bins.
            if 0 <= interval * per_bin + 0.4987 < len(histogram):
                histogram[np.int64(interval * per_bin + 0.4987)] += 1
            if abs(interval - previous[unit]) < alike * interval:
                steady[unit, 0] += 1
                steady[unit, 1] += abs(interval - previous[unit])
            first[unit] = min(first[unit], times[i])
            last[unit], previous[unit] = times[i], interval
