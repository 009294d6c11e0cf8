"""The equations of docs/lagged.md with dense matrices and loops, for one pair at a time."""

import numpy as np
from scipy.special import logsumexp

from binstat.inference.lagged import constants as c
from binstat.inference.lagged.background import covariance


def correlogram(source, target, step, reach):
    """The counts of all time differences, in half-open bins around the multiples of `step`."""
    bins = np.floor(np.subtract.outer(target, source).ravel() / step + 0.5).astype(int) + reach
    return np.bincount(bins[(bins >= 0) & (bins <= 2 * reach)], minlength=2 * reach + 1)


def backgrounds(times, seen):
    """The covariance of noise and background on the `seen` bins, less their mean, for each kind."""
    centring = np.eye(seen.sum()) - 1 / seen.sum()
    kinds = [centring @ covariance(k, times)[np.ix_(seen, seen)] @ centring for k in c.BACKGROUNDS]
    return [np.eye(seen.sum()) + 4.0**power * kind for kind in kinds for power in c.VARIANCE_POWERS]


def with_features(background, curves, variance):
    """The covariance once the sizes of these features (feature, bin) are integrated out."""
    return background + variance * curves.T @ curves


def log_density(x, covariance):
    """Of a Gaussian, up to the constant that all readings share."""
    return -(np.linalg.slogdet(covariance)[1] + x @ np.linalg.solve(covariance, x)) / 2


def log_odds_of_one_more(x, covariance, curves, odds, variance):
    """For a feature from `curves`, with prior `odds` (sign, template) and the sign that fits."""
    without, terms = log_density(x, covariance), []
    for curve, by_sign in zip(curves, odds.T, strict=True):
        negative = curve @ np.linalg.solve(covariance, x) < 0
        log_factor = log_density(x, with_features(covariance, curve[None], variance)) - without
        terms.append(np.log(2 * by_sign[int(negative)]) + log_factor)
    return logsumexp(terms)


def sizes(x, background, curves, variance):
    """The posterior mean of the features' sizes."""
    return variance * curves @ np.linalg.solve(with_features(background, curves, variance), x)


def chain(first, second, spikes):
    """The counts at lags from 0 on that two synapses in a row add, through so many spikes."""
    return np.convolve(first, second)[: len(first)] / spikes


def convolution_test(counts, step):
    """Stark and Abeles's p-value for a peak from 0.8 to 4 ms."""
    from scipy.stats import poisson

    lags = (np.arange(len(counts)) - len(counts) // 2) * step

    def tail(count, mean):
        return poisson.sf(count, mean) + poisson.pmf(count, mean) / 2

    tested, fast = np.flatnonzero((lags > 0.00079) & (lags < 0.00401)), []
    for i in tested:
        kernel = np.exp(-(((lags - lags[i]) / 0.01) ** 2) / 2)
        kernel[i] *= 0.4
        fast.append(tail(counts[i], kernel @ counts / kernel.sum()))
    before = counts[(lags < 0) & (lags > -0.00201)].max()
    return min(max(min(fast) * len(tested), tail(counts[tested[np.argmin(fast)]], before)), 1)
