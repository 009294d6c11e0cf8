"""Summing the Bayes factors of all templates of a family, for the lagged test."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[Any]

_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)
#: A template whose log Bayes factor lies further below the best counts as if it lay there.
_LOWEST = np.float32(-40)
_TAYLOR = tuple(np.float32(1 / n) for n in (5040, 720, 120, 24, 6, 2, 1, 1))


@njit(inline="always")
def _exp(x: Any) -> Any:
    """exp(x) for x from -40 to 0, as exp(x / 64) ** 64. Unlike the library's, it vectorises."""
    x, y = x * np.float32(1 / 64), _ZERO
    for coefficient in _TAYLOR:
        y = y * x + coefficient
    for _ in range(6):
        y *= y
    return y


@njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
def sum_templates(score: Array, taken: Array, pairs: Any, family: Any, out: Any) -> None:
    """Weigh each template of each pair. All real numbers are float32.

    Parameters
    ----------
    score, taken : (pair, template)
        Tᵀ Σ⁻¹ x, and what earlier features take from Tᵀ Σ⁻¹ T. Without any, `taken` has no rows.
    pairs : arrays (pair,)
        The background, the prior precision of a size, and how deep a trough can be.
    family : arrays (template,)
        Tᵀ Σ⁻¹ T for each background; the heights; the prior odds of each sign; and 1 where tested.
    out : arrays (pair,)
        Twice the largest log likelihood ratio; the sums (4) of the Bayes factors over that ratio,
        as FEATURE's shares; and for the best template and the best tested one (2), the position,
        size and precision.
    """
    backgrounds, least, depth = pairs
    precisions, heights, odds_up, odds_down, tested = family
    tops, sums, chosen, sizes, chosen_precision = out
    n = score.shape[1]
    precision, size = np.empty(n, np.float32), np.empty(n, np.float32)
    work = np.empty(n, np.float32)
    # Numbers that are not negative have the order of their bits, whose maximum vectorises.
    bits = work.view(np.int32)

    for i in range(len(score)):
        row, own = score[i], precisions[backgrounds[i]]
        for t in range(n):
            precision[t] = own[t]
        if len(taken):
            for t in range(n):
                precision[t] = max(precision[t] - taken[i, t], _ZERO)
        prior, deepest = least[i], -depth[i]
        for t in range(n):
            precision[t] += prior
            size[t] = max(row[t] / precision[t], deepest / heights[t])
            work[t] = size[t] * (_TWO * row[t] - precision[t] * size[t])
        top = tops[i] = work[_largest(bits)]

        up_in = down_in = up_out = down_out = _ZERO
        for t in range(n):
            factor = _exp(max((work[t] - top) / _TWO, _LOWEST)) / np.sqrt(precision[t])
            down = factor * odds_down[t] * np.float32(row[t] < _ZERO)
            up = factor * odds_up[t] * np.float32(row[t] >= _ZERO)
            up_in += up * tested[t]
            up_out += up * (_ONE - tested[t])
            down_in += down * tested[t]
            down_out += down * (_ONE - tested[t])
            work[t] = up + down
        sums[i, 0], sums[i, 1], sums[i, 2], sums[i, 3] = up_in, down_in, up_out, down_out

        best = shown = _largest(bits)
        if not tested[best]:
            for t in range(n):
                bits[t] = bits[t] if tested[t] else -1
            shown = _largest(bits)
        for k, t in enumerate((best, shown)):
            chosen[i, k], sizes[i, k], chosen_precision[i, k] = t, size[t], precision[t]


@njit(inline="always")
def _largest(values: Array) -> int:
    """The position of the first maximum."""
    top, position = values[0], 0
    for t in range(len(values)):
        top = max(top, values[t])
    while values[position] != top:
        position += 1
    return position
