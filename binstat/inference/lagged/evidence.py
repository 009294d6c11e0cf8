"""From the z-values of all templates to one p-value for each connection.

The statistic is a Bayes factor: the average over templates and signs of the likelihood ratio.
The weights of that average are learned from the other connections, of all sources and of the
same source. They move power to likely delays and signs, and leave the p-value valid.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri_exp

from ...runtime.tasks import mapped
from .templates import SHAPES, prior

#: The prior variance of a connection's expected z-value.
_EFFECT = 16.0
#: Beyond this z-value the weights no longer matter.
_CERTAIN = 12.0
#: The share of the weight that stays as it was, for a connection unlike all others.
_KEPT = 0.05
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


def unconnected(z: NDArray[Any]) -> NDArray[np.float64]:
    """Roughly, the probability that a pair (pair, direction, template) has no connection.

    The typical pair is taken to have none, however poorly its background has been fitted.
    """
    z = z.reshape(2 * len(z), -1)
    counts, odds = _population(z)
    factor = (_ratios(z).reshape(len(z), -1) @ _weights(counts).ravel()).reshape(-1, 2).mean(axis=1)
    # The odds are doubled, as they miss the connections that the background has taken in.
    return 1 / (1 + 2 * (2 * odds) * factor / max(np.median(factor), 1))


@cache
def _spread(n: int) -> NDArray[np.float32]:
    """What each template of `n` delays gives to those like it."""
    near = np.exp(-np.abs(np.arange(n)[:, None] - np.arange(n)) / 0.7)
    alike = np.exp(-np.abs(np.arange(len(SHAPES))[:, None] - np.arange(len(SHAPES))) / 0.5)
    spread = np.kron(near, alike)
    # Numbers too small for full precision are slow to multiply.
    spread[spread < 1e-6] = 0
    return (spread / spread.sum(axis=1, keepdims=True)).astype(np.float32)


def _smoothed(counts: NDArray[Any]) -> NDArray[Any]:
    """Counts (..., template), of which each gives a part to the neighbouring delays."""
    spread = _spread(counts.shape[-1] // len(SHAPES))
    return (counts.reshape(-1, len(spread)) @ spread).reshape(counts.shape)


def _posterior(ratios: NDArray[Any], odds: NDArray[Any]) -> NDArray[Any]:
    joint = ratios * odds.astype(np.float32)
    return joint / (1 + joint.sum(axis=(1, 2), keepdims=True))


def _weights(counts: NDArray[Any]) -> NDArray[Any]:
    """Weights (..., sign, template) from the numbers of connections seen, and five unseen."""
    first = prior(counts.shape[-1]) / 2
    counts = counts + 5 * first
    return (1 - _KEPT) * counts / counts.sum(axis=(-2, -1), keepdims=True) + _KEPT * first


def _population(z: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """The number of connections of each sign and template, and the odds of a connection."""
    sample = z[:: -(-len(z) // 20_000)]
    ratios = _ratios(sample)
    flat = ratios.reshape(len(ratios), -1)
    counts, odds = np.zeros(ratios.shape[1:]), 0.05
    for _ in range(10):
        chances = (odds * _weights(_smoothed(counts))).astype(np.float32)
        counts = chances * ((1 / (1 + flat @ chances.ravel())) @ flat).reshape(chances.shape)
        odds = min((counts.sum() + 0.5) / (len(sample) - counts.sum() + 10), 0.5)
    return _smoothed(counts.astype(float)) * len(z) / len(sample), odds


def _null_tail(weights: NDArray[Any], correlation: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Log Bayes factors and their log p-values for Gaussian z-values, by importance sampling.

    Half of the draws come from the alternative, whose density ratio is the Bayes factor itself.
    """
    rng, n = np.random.default_rng(0), 4000
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    z = rng.standard_normal((2 * n, len(root)), np.float32) @ root.astype(np.float32)
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), rng.random(n))
    sign, template = np.divmod(chosen, len(root))
    size = np.sqrt(_EFFECT) * ndtri_exp(np.log(0.5 + (np.arange(n) + 0.5) / (2 * n)))
    z[:n] += ((1 - 2 * sign) * size)[:, None] * correlation[template]
    flat = weights.ravel().astype(np.float32)
    parts = [_ratios(part).reshape(len(part), -1) @ flat for part in np.split(z, 20)]
    factor = np.sort(np.concatenate(parts, dtype=float))
    tail = np.cumsum(1 / (1 + factor[::-1]))[::-1]
    kept = factor < 1e12
    return np.log(factor[kept]), np.log(tail[kept] / tail[0])


def weigh(z: NDArray[Any], source: NDArray[Any], correlation: NDArray[Any]) -> Evidence:
    """Weigh z-values (connection, template), which have this `correlation` by chance."""
    counts, odds = _population(z)
    overall = _weights(counts)
    log_factor, best = np.empty(len(z)), np.empty(len(z), np.intp)
    order = np.argsort(source, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(source[order])) + 1)

    def work(rows: NDArray[Any]) -> None:
        values = z[rows].astype(np.float32)
        ratios = _ratios(values)
        own = _smoothed(_posterior(ratios, odds * overall))
        weights = _weights(np.maximum(counts.astype(np.float32) - own, 0))
        siblings = own.sum(axis=0) - own
        by_sign, seen = weights.sum(axis=2, keepdims=True), siblings.sum(axis=2, keepdims=True)
        weights = (siblings + 10 * weights / by_sign) / (seen + 10)
        weights *= (seen + by_sign) / (seen.sum(axis=1, keepdims=True) + 1)
        joint = (ratios * weights).reshape(len(rows), -1)
        best[rows] = joint.argmax(axis=1)
        largest = np.maximum(np.abs(values).max(axis=1).astype(float), _CERTAIN)
        log_factor[rows] = np.log(joint.sum(axis=1)) + _log_ratio(largest) - _log_ratio(_CERTAIN)

    list(mapped(work, groups))
    known, tail = _null_tail(overall, correlation)
    beyond = np.maximum(log_factor - known[-1], 0)
    log_p = np.interp(log_factor, known, tail) - beyond * (1 + 1 / _EFFECT)
    sign, template = np.divmod(best, z.shape[1])
    return Evidence((2 * sign - 1) * ndtri_exp(log_p - np.log(2)), np.exp(log_p), template)
