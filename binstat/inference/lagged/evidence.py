"""From the z-values of all templates to one p-value for each connection.

The statistic is a Bayes factor: the average over templates and signs of the likelihood ratio.
The weights of that average are learned from the other connections, of all sources and of the
same source. They move power to likely delays and signs, and leave the p-value valid.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri_exp

from .templates import DECAYS

#: The prior variance of a connection's expected z-value.
_EFFECT = 16.0
#: Beyond this z-value the weights no longer matter.
_CERTAIN = 12.0
#: The share of the weight that stays evenly spread, for a connection unlike all others.
_EVEN = 0.05
_GRID = np.linspace(-_CERTAIN, _CERTAIN, 2401)


class Evidence(NamedTuple):
    """For each connection: its signed z-value, its p-value, and its most probable template."""

    score: NDArray[np.float64]
    p_value: NDArray[np.float64]
    template: NDArray[np.intp]


def _log_ratio(z: Any) -> Any:
    """The log likelihood ratio of a positive, half-normal effect against none."""
    shrunk = z * np.sqrt(_EFFECT / (1 + _EFFECT))
    return shrunk**2 / 2 + log_ndtr(shrunk) + np.log(2 / np.sqrt(1 + _EFFECT))


_RATIOS = np.exp(_log_ratio(_GRID)).astype(np.float32)


def _ratios(z: NDArray[Any]) -> NDArray[np.float32]:
    """Likelihood ratios (connection, sign, template). Large z-values are scaled to `_CERTAIN`."""
    z = z.astype(np.float32)
    z *= 100 * _CERTAIN / np.maximum(np.abs(z).max(axis=1, keepdims=True), _CERTAIN)
    index = np.rint(z).astype(np.intp)
    return np.stack([_RATIOS[1200 + index], _RATIOS[1200 - index]], axis=1)


def _smoothed(counts: NDArray[Any]) -> NDArray[Any]:
    """Counts (..., template), of which each gives a part to the neighbouring delays."""
    n = counts.shape[-1] // len(DECAYS)
    near = np.exp(-np.abs(np.arange(n)[:, None] - np.arange(n)) / 0.7)
    alike = np.exp(-np.abs(np.arange(len(DECAYS))[:, None] - np.arange(len(DECAYS))) / 0.5)
    spread = np.kron(near, alike)
    spread = (spread / spread.sum(axis=1, keepdims=True)).astype(counts.dtype)
    return (counts.reshape(-1, len(spread)) @ spread).reshape(counts.shape)


def _posterior(ratios: NDArray[Any], odds: NDArray[Any]) -> NDArray[Any]:
    joint = ratios * odds.astype(np.float32)
    return joint / (1 + joint.sum(axis=(1, 2), keepdims=True))


def _weights(counts: NDArray[Any]) -> NDArray[Any]:
    """Weights (..., sign, template) from the numbers of connections seen, and five unseen."""
    counts = counts + 5 / counts.shape[-1] / 2
    return (1 - _EVEN) * counts / counts.sum(axis=(-2, -1), keepdims=True) + _EVEN / (
        2 * counts.shape[-1]
    )


def _population(z: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """The number of connections of each sign and template, and the odds of a connection."""
    sample = z[:: -(-len(z) // 20_000)]
    ratios = _ratios(sample)
    flat = ratios.reshape(len(ratios), -1)
    counts, odds = np.zeros(ratios.shape[1:]), 0.05
    for _ in range(10):
        prior = (odds * _weights(_smoothed(counts))).astype(np.float32)
        counts = prior * ((1 / (1 + flat @ prior.ravel())) @ flat).reshape(prior.shape)
        odds = min((counts.sum() + 0.5) / (len(sample) - counts.sum() + 10), 0.5)
    return _smoothed(counts.astype(float)) * len(z) / len(sample), odds


def _null_tail(weights: NDArray[Any], correlation: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Log Bayes factors and their log p-values for Gaussian z-values, by importance sampling.

    Half of the draws come from the alternative, whose density ratio is the Bayes factor itself.
    """
    rng, n = np.random.default_rng(0), 4000
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    z = rng.standard_normal((2 * n, len(root))) @ root
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), rng.random(n))
    sign, template = np.divmod(chosen, len(root))
    size = np.sqrt(_EFFECT) * ndtri_exp(np.log(0.5 + (np.arange(n) + 0.5) / (2 * n)))
    z[:n] += ((1 - 2 * sign) * size)[:, None] * correlation[template]
    factor = np.sort(_ratios(z).reshape(2 * n, -1) @ weights.ravel())
    tail = np.cumsum(1 / (1 + factor[::-1]))[::-1]
    kept = factor < 1e12
    return np.log(factor[kept]), np.log(tail[kept] / tail[0])


def weigh(z: NDArray[Any], source: NDArray[Any], correlation: NDArray[Any]) -> Evidence:
    """Weigh z-values (connection, template), which have this `correlation` by chance."""
    counts, odds = _population(z)
    overall = _weights(counts)
    log_factor, best = np.empty(len(z)), np.empty(len(z), np.intp)
    order = np.argsort(source, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(source[order])) + 1):
        ratios = _ratios(z[rows])
        own = _smoothed(_posterior(ratios, odds * overall))
        weights = _weights(np.maximum(counts.astype(np.float32) - own, 0))
        siblings = own.sum(axis=0) - own
        by_sign, seen = weights.sum(axis=2, keepdims=True), siblings.sum(axis=2, keepdims=True)
        weights = (siblings + 10 * weights / by_sign) / (seen + 10)
        weights *= (seen + by_sign) / (seen.sum(axis=1, keepdims=True) + 1)
        joint = (ratios * weights).reshape(len(rows), -1)
        best[rows], log_factor[rows] = joint.argmax(axis=1), np.log(joint.sum(axis=1))
    largest = np.maximum(np.abs(z).max(axis=1).astype(float), _CERTAIN)
    log_factor += _log_ratio(largest) - _log_ratio(_CERTAIN)

    known, tail = _null_tail(overall, correlation)
    beyond = np.maximum(log_factor - known[-1], 0)
    log_p = np.interp(log_factor, known, tail) - beyond * (1 + 1 / _EFFECT)
    sign, template = np.divmod(best, z.shape[1])
    return Evidence((2 * sign - 1) * ndtri_exp(log_p - np.log(2)), np.exp(log_p), template)
