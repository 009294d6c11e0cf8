"""Summing the Bayes factors of all templates of a family, for the lagged test."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .cache import kernel

Array = NDArray[np.float32]

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_TENTH, _TINY = np.float32(0.1), np.float32(1e-6)
#: A term whose logarithm lies further below the largest counts as if it lay there.
_LOWEST = np.float32(-60)
_TAYLOR = tuple(np.float32(1 / n) for n in (5040, 720, 120, 24, 6, 2, 1, 1))


@njit(inline="always")
def _exp(x: np.float32) -> np.float32:
    """exp(x) for x from -60 to 0, as exp(x / 128) ** 128. Unlike the library's, it vectorises."""
    x, y = x * np.float32(1 / 128), _ZERO
    for coefficient in _TAYLOR:
        y = y * x + coefficient
    for _ in range(7):
        y *= y
    return y


@kernel(fastmath=True, error_model="numpy")
def sum_templates(
    score: Array,
    precision: Array,
    log_weights: Array,
    tested: Array,
    variance: np.float32,
    sums: Array,
    best: NDArray[np.intp],
    top: Array,
) -> None:
    """Weigh each template of each pair, with the Bayes factor of `evidence.log_factor`.

    Parameters
    ----------
    score, precision : (pair, template)
        Tᵀ Σ⁻¹ x and Tᵀ Σ⁻¹ T. Each score is replaced by its term, the prior odds times the Bayes
        factor over exp(`top`), with the sign of the score.
    log_weights : (sign, template)
        The log prior odds of a peak, and of a trough.
    tested : (template,)
        1 for the templates within the tested delays, else 0.
    variance : float
        The least prior variance of a size.
    sums, best, top : outputs (pair, 2, sign), (pair, sign) and (pair,)
        The sums of all terms and of the tested ones; the template with the largest term; and the
        logarithm of the terms' unit.
    """
    n = score.shape[1]
    exponent, factor = np.empty(n, np.float32), np.empty(n, np.float32)
    up, down = np.empty(n, np.float32), np.empty(n, np.float32)
    for_peak, for_trough = log_weights[0], log_weights[1]
    for i in range(len(score)):
        row, own = score[i], precision[i]
        for t in range(n):
            s, p = row[t], max(own[t], _TINY)
            size = s / (p + _TENTH / variance)
            v = variance + _HALF * size * size
            share = _ONE / (_ONE + p * v)
            is_peak = np.float32(s > _ZERO)
            prior = is_peak * for_peak[t] + (_ONE - is_peak) * for_trough[t]
            exponent[t] = _HALF * s * s * v * share + prior
            factor[t] = np.sqrt(share) / _HALF
            up[t] = exponent[t] + np.float32(1024)
        top[i] = largest = exponent[_largest(up)]

        peaks = troughs = tested_peaks = tested_troughs = _ZERO
        for t in range(n):
            term = _exp(min(max(exponent[t] - largest, _LOWEST), _ONE)) * factor[t]
            up[t] = term * np.float32(row[t] > _ZERO)
            down[t] = term - up[t]
            row[t] = up[t] - down[t]
            peaks += up[t]
            troughs += down[t]
            tested_peaks += up[t] * tested[t]
            tested_troughs += down[t] * tested[t]
        sums[i, 0, 0], sums[i, 0, 1] = peaks, troughs
        sums[i, 1, 0], sums[i, 1, 1] = tested_peaks, tested_troughs
        best[i, 0], best[i, 1] = _largest(up), _largest(down)


@njit(inline="always")
def _largest(values: Array) -> int:
    """The position of the first maximum of numbers that are not negative."""
    bits = values.view(np.int32)  # They have the order of their bits, whose maximum vectorises.
    top, position = bits[0], 0
    for t in range(len(bits)):
        top = max(top, bits[t])
    while bits[position] != top:
        position += 1
    return position
