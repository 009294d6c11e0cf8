"""CellExplorer's test of one correlogram, after its ``ce_MonoSynConvClick.m``."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, gammaln, xlogy

from ...correlograms.noise import Floats, Numbers, bell
from ...correlograms.pair_counts import Lags
from ...quality.screening import between
from ..methods import METHODS

#: The bins and the longest lag, in seconds.
STEP, MAX_LAG = 0.0004, 0.06
#: The test's level, and the number of bins by which it divides that for the first comparison.
ALPHA, BONFERRONI = 0.001, 20
#: The kernel's standard deviation in seconds, and the share by which its centre is hollowed.
_KERNEL, _HOLLOW = 0.005, 0.6
#: The peak must exceed the bins from so many seconds before lag 0 through lag 0.
_BEFORE = 0.0032


class Peak(NamedTuple):
    """For each correlogram the bin with the best evidence, and the log of its p-value."""

    bin: NDArray[np.intp]
    log_p: Floats


@lru_cache(8)
def _kernel(size: int, width: float) -> Floats:
    weights = bell((np.arange(size)[:, None] - np.arange(size)) / width)
    weights[weights < np.exp(-(3**2) / 2)] = 0
    weights[np.diag_indices(size)] *= 1 - _HOLLOW
    return weights / weights.sum(axis=0)


def baseline(counts: Numbers, lags: Lags, same_shank: NDArray[np.bool_] | bool = False) -> Floats:
    """The counts (pair, lag), smoothed with the hollow Gaussian.

    For units of the `same_shank` the central bin is cut out first, and keeps its own count.
    """
    smooth = counts @ _kernel(lags.size, _KERNEL / lags.step)
    rows = np.flatnonzero(np.broadcast_to(same_shank, len(counts)))
    without = np.delete(counts[rows], lags.reach, axis=1)
    without = without @ _kernel(lags.size - 1, _KERNEL / lags.step)
    smooth[rows] = np.insert(without, lags.reach, counts[rows, lags.reach], axis=1)
    return smooth


def window(lags: Lags, delays: tuple[float, float]) -> slice:
    """The bins that are tested."""
    bins = between(lags, max(delays[0], lags.step), delays[1])
    if bins.start >= bins.stop:
        raise ValueError(
            f"No delay from {delays[0]:g} to {delays[1]:g} s can be told in bins of "
            f"{lags.step:g} s. Widen the range from min_delay to max_delay."
        )
    return bins


def level_before(counts: Numbers, lags: Lags) -> Numbers:
    """The highest of the bins that lead up to lag 0."""
    return counts[:, between(lags, -max(_BEFORE, lags.step), 0)].max(axis=1)


def peak(counts: Numbers, expected: Floats, lags: Lags, bins: slice) -> Peak:
    """The lowest level at which each correlogram passes both of the test's comparisons.

    A bin must exceed the Poisson quantile 1 - level / 20 of its `expected` count, and the highest
    of the `bins` must exceed the quantile 1 - level of the highest bin before it.
    """
    fast = log_tail(counts[:, bins], expected[:, bins]) + np.log(BONFERRONI)
    causal = log_tail(counts[:, bins].max(axis=1), level_before(counts, lags))
    log_p = np.minimum(np.maximum(fast.min(axis=1), causal), 0)
    return Peak(bins.start + fast.argmin(axis=1), log_p)


def of_counts(counts: Numbers, lags: Lags) -> Floats:
    """The p-values of correlograms (pair, lag), for a peak at the method's default delays."""
    delays = METHODS["convolution"].delays
    assert delays is not None
    return np.exp(peak(counts, baseline(counts, lags), lags, window(lags, delays)).log_p)


def log_tail(counts: Numbers, mean: Numbers) -> Floats:
    """The log Poisson chance of at least these counts."""
    counts, mean = counts.astype(float), np.maximum(mean, 1e-3)
    tail = np.where(counts > 0, gammainc(np.maximum(counts, 1), mean), 1.0)
    # Far out, where that underflows, the first term is nearly all of the tail.
    first_term = xlogy(counts, mean) - mean - gammaln(counts + 1)
    return np.where(tail > 0, np.log(tail + 1e-320), first_term)
