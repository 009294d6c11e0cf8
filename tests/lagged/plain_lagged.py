"""The equations of docs/lagged.md with dense matrices and loops, for one pair at a time."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import poisson

from binstat.correlograms.baseline import VARIANCES, covariances
from binstat.inference.lagged import constants as c


def correlogram(source, target, step, reach):
    """The counts of all time differences, in half-open bins around the multiples of `step`."""
    bins = np.floor(np.subtract.outer(target, source).ravel() / step + 0.5).astype(int) + reach
    return np.bincount(bins[(bins >= 0) & (bins <= 2 * reach)], minlength=2 * reach + 1)


def baselines(times, seen):
    """The covariance of noise and baseline on the `seen` bins, less their mean, for each one."""
    centring = np.eye(seen.sum()) - 1 / seen.sum()
    kinds = [centring @ kind[np.ix_(seen, seen)] @ centring for kind in covariances(times)]
    return [np.eye(seen.sum()) + variance * kind for kind in kinds for variance in VARIANCES]


def with_feature(x, covariance, curve):
    """The covariance once the size of this feature is integrated out."""
    weighted = np.linalg.solve(covariance, curve)
    size = weighted @ x / (weighted @ curve + 0.1 / c.FEATURE_SIZE**2)
    return covariance + (c.FEATURE_SIZE**2 + size**2 / 2) * np.outer(curve, curve)


def log_density(x, covariance):
    """Of a Gaussian, less that of white noise."""
    return -(np.linalg.slogdet(covariance)[1] + x @ np.linalg.solve(covariance, x) - x @ x) / 2


def log_odds_of_one_more(x, covariance, curves, log_odds):
    """For a feature from `curves`, with the `log_odds` (sign, template) of the sign that fits."""
    without, terms = log_density(x, covariance), []
    for curve, by_sign in zip(curves, log_odds.T, strict=True):
        negative = curve @ np.linalg.solve(covariance, x) < 0
        log_factor = log_density(x, with_feature(x, covariance, curve)) - without
        terms.append(np.log(2) + by_sign[int(negative)] + log_factor)
    return logsumexp(terms)


def q_values(probability):
    """For each pair the mean chance of error of those at least as likely, or its own over 3."""
    return np.array(
        [max(1 - probability[probability >= p].mean(), (1 - p) / 3) for p in probability]
    )


def cell_explorer_calls(counts, same_shank, alpha=0.001):
    """CellExplorer's rule, in its own terms, for counts in bins of 0.4 ms."""
    zero = len(counts) // 2
    used = np.delete(counts, zero) if same_shank else counts
    kernel = np.exp(-((np.arange(-37, 38) / 12.5) ** 2) / 2)
    kernel[37] *= 0.4
    smooth = np.convolve(used, kernel / kernel.sum(), "same")
    after = slice(zero + 2, zero + 11)
    expected = smooth[zero + 1 : zero + 10] if same_shank else smooth[after]
    passed = counts[after][counts[after] > poisson.ppf(1 - alpha / 20, expected)]
    return bool(
        len(passed)
        and counts[after].max() > poisson.ppf(1 - alpha, counts[zero - 8 : zero + 1].max())
    )
