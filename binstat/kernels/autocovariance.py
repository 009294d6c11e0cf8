"""Each unit's autocovariance on lags that widen with distance (the multiple-tau scheme).

WIDTH lags are taken at full resolution; then neighbouring cells are merged, again and again, and
each merger adds half as many more. A piece of data counts as a circle, so every lag has as many
pairs and the mean drops out exactly.
"""

from typing import Any

import numpy as np

from .cache import kernel
from .packing import trailing_zeros

_ONE = np.uint64(1)
#: Merging blurs a rhythm after about an eighth as many cycles, which would shrink the errors.
WIDTH = 32
_HALF = WIDTH // 2
#: Fewer samples round the corners of the autocovariance of spikes that are held for a fixed time.
_SAMPLES = 15
_MOST_LAGS = _HALF * 66


@kernel(fastmath=True)
def _dense_products(x: np.ndarray, first: int, products: np.ndarray) -> float:
    """Fill in the circular products from lag `first` on, and return the signal's sum."""
    n = len(x)
    for lag in range(first, WIDTH):
        shift = lag % n
        early, late = x[: n - shift], x[shift:]
        total = 0.0
        for i in range(n - shift):
            total += early[i] * late[i]
        for i in range(shift):
            total += x[n - shift + i] * x[i]
        products[lag] = total
    total = 0.0
    for i in range(n):
        total += x[i]
    return total


@kernel()
def _sparse_products(cells: np.ndarray, values: np.ndarray, n: int, products: np.ndarray) -> float:
    """The same for all lags, from the cells that are occupied."""
    for lag in range(WIDTH):
        products[lag] = 0.0
    count, total = len(cells), 0.0
    for i in range(count):
        total += values[i]
        j, origin = i, cells[i]
        while cells[j] - origin < WIDTH:
            products[cells[j] - origin] += values[i] * values[j]
            j += 1
            if j == count:
                j, origin = 0, origin - n
    return total


@kernel()
def _merge(cells: np.ndarray, values: np.ndarray, n: int) -> int:
    """Merge neighbouring cells in place, into n wider ones; return how many are occupied."""
    count = 0
    for i in range(len(cells)):
        cell = cells[i] >> 1
        if cell == n:
            break
        if count and cells[count - 1] == cell:
            values[count - 1] += values[i]
        else:
            cells[count], values[count] = cell, values[i]
            count += 1
    return count


@kernel()
def _interpolate(out: np.ndarray, lags: np.ndarray, knots: np.ndarray, found: np.ndarray) -> None:
    """np.interp for sorted lags, which takes Numba far longer to compile."""
    j = 1
    for i in range(len(lags)):
        while j < len(knots) - 1 and knots[j] < lags[i]:
            j += 1
        share = min((lags[i] - knots[j - 1]) / (knots[j] - knots[j - 1]), 1.0)
        out[i] = (1 - share) * found[j - 1] + share * found[j]


@kernel()
def _autocovariance(
    out: np.ndarray, cells: np.ndarray, values: np.ndarray, n: int, step: float, lags: np.ndarray
) -> None:
    """Of a signal with `values` in sorted `cells` out of n, each `step` long. Overwrites both."""
    knots, found, products = np.empty(_MOST_LAGS), np.empty(_MOST_LAGS), np.empty(WIDTH)
    x = np.empty(0)
    span, width, filled = n * step, 1.0, 0
    first: Any = np.int64(0)
    while n > 2 * first:
        if not len(x) and n <= _HALF * len(cells):
            x = np.zeros(n)
            for i in range(len(cells)):
                x[cells[i]] = values[i]
        if len(x):
            mean = _dense_products(x, first, products) / n
        else:
            mean = _sparse_products(cells, values, n, products) / n
        for lag in range(first, min(WIDTH, n // 2 + 1)):
            knots[filled] = lag * width * step
            found[filled] = (products[lag] / n - mean * mean) / (width * width)
            filled += 1

        n, width, first = n // 2, 2 * width, np.int64(_HALF)
        if len(x):
            for i in range(n):
                x[i] = x[2 * i] + x[2 * i + 1]
            x = x[:n]
        else:
            count = _merge(cells, values, n)
            cells, values = cells[:count], values[:count]
    knots[filled], found[filled] = max(span / 2, knots[filled - 1] + step), 0.0
    _interpolate(out, lags, knots[: filled + 1], found[: filled + 1])


@kernel()
def of_bits(rows: np.ndarray, sizes: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(unit, lag) of the first ``sizes[k]`` bins of each unit k, packed as (unit, word)."""
    result = np.zeros((len(rows), len(lags)))
    cells, values = np.empty(sizes.max(), np.int64), np.empty(sizes.max())
    for k, n in enumerate(sizes):
        count = 0
        for w in range((n + 63) >> 6):
            word = (
                rows[k, w] if 64 * w + 64 <= n else rows[k, w] & (_ONE << np.uint64(n & 63)) - _ONE
            )
            while word:
                cells[count], values[count] = 64 * w + np.int64(trailing_zeros(word)), 1.0
                count += 1
                word &= word - _ONE
        if count:
            _autocovariance(result[k], cells[:count], values[:count], n, 1.0, lags)
    return result


def of_rows(rows: np.ndarray, repeats: int, lags: np.ndarray) -> np.ndarray:
    """(unit, lag) of signals that run through (unit, bin) so many times."""
    result = np.zeros((len(rows), len(lags)))
    for out, row in zip(result, rows, strict=True):
        signal = np.tile(row, repeats)
        cells = np.flatnonzero(signal)
        _autocovariance(out, cells, signal[cells], len(signal), 1.0, lags)
    return result


@kernel()
def of_flips(
    times: np.ndarray, offsets: np.ndarray, whole: float, lags: np.ndarray, most: int
) -> np.ndarray:
    """(unit, lag), where unit k flips at the sorted ``times[offsets[k]:offsets[k + 1]]``.

    Of the time [0, whole) no more is used than holds `most` of its flips. The state that it holds
    for less of that time is sampled about _SAMPLES times a visit.
    """
    result = np.zeros((len(offsets) - 1, len(lags)))
    for k in range(len(result)):
        flips, span = offsets[k + 1] - offsets[k], whole
        if flips > most:
            flips, span = most, times[offsets[k] + most]
        edges, held = np.zeros(flips + 2), 0.0
        for i in range(flips + 1):
            edges[i + 1] = times[offsets[k] + i] if i < flips else span
            held += (edges[i + 1] - edges[i]) * (1 - i % 2)
        rare = int(held > span / 2)
        held, visits = min(held, span - held), (flips + 2 - rare) // 2
        if held <= 1e-12 * span:
            continue
        n = int(_SAMPLES * visits * span / held)
        step = span / n
        # Rounding adds at most one cell to each visit.
        most = (_SAMPLES + 2) * visits
        cells, values, count = np.empty(most, np.int64), np.empty(most), 0
        for i in range(rare, flips + 1, 2):
            for cell in range(int(edges[i] / step + 0.5), min(n, int(edges[i + 1] / step + 0.5))):
                cells[count], values[count] = cell, 1.0
                count += 1
        if count:
            _autocovariance(result[k], cells[:count], values[:count], n, step, lags)
    return result
