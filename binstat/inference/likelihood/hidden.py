"""What units that were not recorded add to the estimates of all couplings.

A source of shared drive makes each unit that follows it look like an input to every other that
does. That adds a matrix of rank one to the couplings, which are themselves sparse, so a robust fit
of low rank tells the two apart (as for confounders in Wang, Zhao, Hastie and Owen 2017, Ann Stat
45:1863). Many weak hidden inputs leave no such pattern. They widen the scores of unconnected pairs
instead, and that width is estimated from the scores (Efron 2004, JASA 99:96).

Matrices are (target, source), and NaN where there is no estimate.
"""

from typing import NamedTuple

import numpy as np

from ..errors import robust_sd
from .mixture import Mixture

#: Each hidden source needs so many recorded units to be told from their connections.
UNITS_PER_SOURCE = 6
_MOST_SOURCES = 8
#: A pattern must be so many times as strong as the strongest that noise gives, and its rms must
#: reach this share of the scores' own.
_ABOVE_NOISE, _RELEVANT = 1.15, 0.15
#: The least effective number of units in a pattern, and the least likeness of its sizes to those
#: of its transpose.
_FEWEST_FOLLOWERS, _MUTUAL = 2.5, 0.3
#: How many widths of the null the connections lie from it, at least: while a drive is fitted, and
#: for the final width, which had better be too large than leave the null's own tails out.
_DISTANCE_FOR_DRIVE, _DISTANCE_FOR_WIDTH = 2.0, 2.5
#: A bias from hidden inputs has longer tails than noise has, so its variance counts so many times.
_TAILS = 1.4
_ROUNDS = 16
#: The width of the null is estimated from no fewer pairs.
_FEWEST_PAIRS = 50


class Drive(NamedTuple):
    """The number of hidden sources, and what they add to each estimate."""

    sources: int
    bias: np.ndarray


def shared_drive(estimate: np.ndarray, variance: np.ndarray) -> Drive:
    """Add sources one by one, while each new one stands out from noise and looks like drive."""
    known = np.isfinite(estimate)
    n = int(np.count_nonzero(known.any(axis=0)))
    values = np.where(known, estimate, 0)
    precision = np.divide(1, variance, out=np.zeros_like(values), where=known)
    drive, by_source = Drive(0, np.zeros_like(values)), np.empty((len(values), 0))
    for rank in range(1, min(n // UNITS_PER_SOURCE, _MOST_SOURCES) + 1):
        before = ((values - drive.bias) * np.sqrt(precision))[known]
        scale = max(min(robust_sd(before), np.sqrt(np.mean(before**2))), 1)
        bias, by_source, null = _with_another(values, precision, drive.bias, by_source)
        added = (bias - drive.bias) * np.sqrt(precision) / scale
        # The largest squared singular value of n × n scores of pure noise is 4 n.
        stands_out = np.sum(null * added**2) > max(_ABOVE_NOISE**2 * 4 * n, _RELEVANT**2 * n**2)
        if not (stands_out and _is_spread(added) and _is_mutual(bias * np.sqrt(precision))):
            break
        drive = Drive(rank, bias)
    return drive


def _is_spread(pattern: np.ndarray) -> bool:
    """Whether it involves several targets and several sources, which that of a hub does not."""
    shares = (np.sum(pattern**2, axis=axis) / np.sum(pattern**2) for axis in (0, 1))
    return all(1 / np.sum(share**2) > _FEWEST_FOLLOWERS for share in shares)


def _is_mutual(pattern: np.ndarray) -> bool:
    """Whether the units that follow also seem to lead, which in a projection they do not."""
    return bool(np.abs(pattern * pattern.T).sum() > _MUTUAL * np.sum(pattern**2))


def _with_another(
    values: np.ndarray, precision: np.ndarray, bias: np.ndarray, by_source: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refit with one more source, by least squares over the pairs that seem to be unconnected.

    Returns the bias, its factor (source, rank), and each pair's chance to be unconnected.
    """
    root = np.sqrt(precision)
    z = (values - bias) * root
    mixture = Mixture(z, precision > 0, _DISTANCE_FOR_DRIVE)
    for _ in range(_ROUNDS // 4):
        null = mixture.improve(z)
    typical = np.sqrt(precision.mean(axis=0))
    pattern = _leading_pattern(null * z) / np.where(typical > 0, typical, np.inf)
    by_source = np.column_stack([by_source, pattern])
    for _ in range(_ROUNDS):
        weights = null * precision
        by_target = _regression(values, weights, by_source)
        by_source = _regression(values.T, weights.T, by_target)
        bias = by_target @ by_source.T
        null = mixture.improve((values - bias) * root)
    return bias, by_source, null


def _leading_pattern(z: np.ndarray) -> np.ndarray:
    """The sources' side of the strongest pattern: the first right singular vector."""
    from scipy.linalg import eigh

    return eigh(z.T @ z, subset_by_index=[len(z) - 1] * 2)[1][:, 0]


def _regression(values: np.ndarray, weights: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """For each row of `values`, its weighted least squares coefficients on `factor`'s columns."""
    n, rank = factor.shape
    normal = weights @ (factor[:, :, None] * factor[:, None, :]).reshape(n, -1)
    inverse = np.linalg.pinv(normal.reshape(-1, rank, rank), rcond=1e-10, hermitian=True)
    return np.einsum("kab,kb->ka", inverse, (weights * values) @ factor)


def null_width(z: np.ndarray) -> float:
    """The standard deviation of the scores of unconnected pairs, from 1 up."""
    known = np.isfinite(z)
    count, z = np.count_nonzero(known), np.nan_to_num(z)
    if np.count_nonzero(known & known.T) < _FEWEST_PAIRS:
        return 1.0
    mixture = Mixture(z, known, _DISTANCE_FOR_WIDTH)
    for _ in range(_ROUNDS):
        mixture.improve(z)
    excess = max(mixture.width**2 / (1 + 2 / np.sqrt(count)) - 1, 0)

    # A network in which most pairs are connected has wide scores too. Hidden inputs can be blamed
    # for what is small beside the couplings that stand out, and for what is mutual.
    # Each variance that is subtracted is first raised by about two of its standard errors.
    margin = 1 + 5 / np.sqrt(count)
    outstanding = np.mean(z[known] ** 2) - margin * robust_sd(z[known]) ** 2
    alike, opposite = (robust_sd((z + sign * z.T)[known & known.T]) for sign in (1, -1))
    mutual = (alike**2 - (margin * opposite) ** 2) / 2
    plausible = max(0, outstanding / 5, mutual)
    return float(np.sqrt(1 + _TAILS * min(excess, plausible)))
