"""The normal distribution function of many float32 numbers, by interpolation in a table."""

import math

import numpy as np

from .cache import kernel

#: The table spans ±_REACH. Its relative error is (x / _CELLS_PER_UNIT)² / 8: 3e-5 at x = -8.
_REACH, _CELLS_PER_UNIT = 8, 512
_POINTS = np.arange(-_REACH * _CELLS_PER_UNIT, _REACH * _CELLS_PER_UNIT + 2) / _CELLS_PER_UNIT
_TABLE = np.array([math.erfc(-x / math.sqrt(2)) / 2 for x in _POINTS], np.float32)


def normal_cdf(x: np.ndarray) -> np.ndarray:
    """Φ(x) as float32. Beyond ±8 it keeps its value there, which is within 1e-15 of 0 or 1."""
    values = np.ascontiguousarray(x, np.float32)
    return _interpolate(values.ravel(), _TABLE).reshape(values.shape)


@kernel()
def _interpolate(x: np.ndarray, table: np.ndarray) -> np.ndarray:
    result = np.empty_like(x)
    reach, cells = np.float32(_REACH), np.float32(_CELLS_PER_UNIT)
    for i in range(x.size):
        inside = x[i] if x[i] > -reach else -reach
        inside = inside if inside < reach else reach
        position = (inside + reach) * cells
        cell = np.uint32(position)
        low, high = table[cell], table[cell + np.uint32(1)]
        result[i] = low + (position - np.float32(cell)) * (high - low)
    return result
