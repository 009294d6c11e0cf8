"""The convolution test of one correlogram."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, gammaln, xlogy

from ...correlograms.pair_counts import Lags
from ...quality.screening import between
from ..methods import METHODS

#: The bins and the longest lag, in seconds.
STEP, MAX_LAG = 0.0004, 0.05
#: The kernel's standard deviation in seconds, and the share by which its centre is hollowed.
_KERNEL, _HOLLOW = 0.01, 0.6
#: The peak must exceed the bins within so many seconds before lag 0.
_BEFORE = 0.002


class Peak(NamedTuple):
    """For each correlogram the bin with the best evidence, and the log of its p-value."""

    bin: NDArray[np.intp]
    log_p: NDArray[np.float64]


@lru_cache(8)
def _kernel(lags: Lags) -> NDArray[np.float64]:
    weights = np.exp(-(((lags.centres[:, None] - lags.centres) / _KERNEL) ** 2) / 2)
    weights[np.diag_indices(lags.size)] *= 1 - _HOLLOW
    return weights / weights.sum(axis=0)


def baseline(counts: NDArray[Any], lags: Lags) -> NDArray[np.float64]:
    """The counts (pair, lag), smoothed with the hollow Gaussian."""
    return counts @ _kernel(lags)


def window(lags: Lags, delays: tuple[float, float]) -> slice:
    """The bins that are tested."""
    bins = between(lags, max(delays[0], lags.step), delays[1])
    if bins.start >= bins.stop:
        raise ValueError(
            f"No delay from {delays[0]:g} to {delays[1]:g} s can be told in bins of "
            f"{lags.step:g} s. Widen the range from min_delay to max_delay."
        )
    return bins


def level_before(counts: NDArray[Any], lags: Lags) -> NDArray[Any]:
    """The highest of the bins just before lag 0."""
    return counts[:, between(lags, -max(_BEFORE, lags.step), -lags.step)].max(axis=1)


def peak(counts: NDArray[Any], expected: NDArray[Any], lags: Lags, bins: slice) -> Peak:
    """Test each of the `bins` against the `expected` counts, and against those before lag 0.

    The first p-value is multiplied by the number of bins, and the larger of the two counts.
    """
    fast = log_tail(counts[:, bins], expected[:, bins]) + np.log(bins.stop - bins.start)
    best = bins.start + fast.argmin(axis=1)
    causal = log_tail(counts[np.arange(len(counts)), best], level_before(counts, lags))
    return Peak(best, np.minimum(np.maximum(fast.min(axis=1), causal), 0))


def of_counts(counts: NDArray[Any], lags: Lags) -> NDArray[np.float64]:
    """The p-values of correlograms (pair, lag), for a peak at the method's default delays."""
    delays = METHODS["convolution"].delays
    assert delays is not None
    return np.exp(peak(counts, baseline(counts, lags), lags, window(lags, delays)).log_p)


def log_tail(counts: NDArray[Any], mean: NDArray[Any]) -> NDArray[np.float64]:
    """The log Poisson chance of more than these counts, and half that of as many."""
    counts, mean = counts.astype(float), np.maximum(mean, 1e-3)
    log_equal = xlogy(counts, mean) - mean - gammaln(counts + 1)
    more = gammainc(counts + 1, mean)
    # Far out, where that underflows, the terms of the tail fall geometrically.
    log_more = np.where(more > 0, np.log(more + 1e-320), log_equal + np.log(mean / (counts + 1)))
    return np.logaddexp(log_more, log_equal - np.log(2))
