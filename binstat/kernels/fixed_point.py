"""Weights as whole multiples of one quantum a target, so that summed inputs never drift."""

import math

import numpy as np

from .cache import kernel

# Numbers this close, relative to their size, differ only by how they were rounded to binary.
ROUNDING = 8 * 2.0**-53
_MAX_DIVISOR = 128
_NARROW_BITS = 30
_WIDE_BITS = 62
# 32-bit sums serve a noisy unit if their quantum is below this share of the noise.
_NEGLIGIBLE = 2.0**-22


@kernel()
def _is_whole(x: float) -> bool:
    return abs(x - np.rint(x)) <= ROUNDING * abs(x)


@kernel()
def _common_divisor(row: np.ndarray, smallest: float) -> float:
    """The largest number of which all of `row` are multiples; 0 if there is no simple one."""
    divisor = 1
    for weight in row:
        ratio = weight / smallest
        trial = divisor
        while not _is_whole(ratio * trial):
            trial += divisor
            if trial > _MAX_DIVISOR:
                return 0.0
        divisor = trial
    return smallest / divisor


@kernel()
def quantize(
    weights: np.ndarray, pointers: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, int]:
    """Turn each row ``weights[pointers[k]:pointers[k + 1]]`` into integers.

    Returns the integers, each row's quantum, the relative slack that its threshold needs for
    ties to survive rounding, the largest integer, and the largest absolute sum of a row.
    Scaling a row and its `spread` (of the noise) by a power of two changes only its quantum.
    """
    whole = np.zeros(weights.size, np.int64)
    quantum = np.ones(spread.size)
    slack = np.zeros(spread.size)
    largest = largest_sum = 0
    for k in range(spread.size):
        row = weights[pointers[k] : pointers[k + 1]]
        out = whole[pointers[k] : pointers[k + 1]]
        total, smallest = 0.0, np.inf
        for weight in row:
            total += abs(weight)
            smallest = min(smallest, abs(weight) if weight else np.inf)
        if total == 0:
            continue
        exponent = math.frexp(total)[1]
        step = _common_divisor(row, smallest)
        nearest = True
        if total >= step * 2.0**_NARROW_BITS:
            step = math.ldexp(1.0, exponent - _NARROW_BITS)
            if step > _NEGLIGIBLE * spread[k]:
                # Rounding up keeps an input that equals the threshold from falling short of it.
                step, nearest = math.ldexp(1.0, max(exponent - _WIDE_BITS, -1074)), False
            slack[k] = ROUNDING
        elif math.frexp(step)[0] * 2.0**24 % 1:  # such as 0.1, which binary cannot hold
            slack[k] = ROUNDING
        quantum[k] = step
        row_sum = 0
        for i in range(row.size):
            out[i] = np.rint(row[i] / step) if nearest else np.ceil(row[i] / step)
            row_sum += abs(out[i])
            largest = max(largest, abs(out[i]))
        largest_sum = max(largest_sum, row_sum)
    return whole, quantum, slack, largest, largest_sum
