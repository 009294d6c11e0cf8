"""The sparse prior: a coupling is absent, excitatory or inhibitory.

Each target has its own shares of the three kinds, and a Gaussian "slab" for the size of each sign.
They are learned from the target's noisy estimates by expectation maximisation.
"""

from typing import NamedTuple

import numpy as np

_SIGNS = np.array([1.0, -1.0])[:, None, None]
#: A slab lies at least so many standard errors from 0, so that it cannot stand in for absence.
_LEAST_DISTANCE = 1.5


class Posterior(NamedTuple):
    """What the prior makes of noisy estimates, as (target, source)."""

    mean: np.ndarray
    variance: np.ndarray


class SparsePrior:
    """The priors of some targets. Estimates that are NaN take no part."""

    def __init__(self, estimate: np.ndarray, variance: np.ndarray) -> None:
        known = np.isfinite(estimate)
        size = np.where(known, np.maximum(_SIGNS * estimate, 0), 0)
        clear = np.where(size**2 > 4 * variance, size, 0)
        count = np.count_nonzero(clear, axis=2, keepdims=True)
        #: Arrays (sign, target, 1): each slab's share, mean and variance.
        self.share = (count + 0.5) / (known.sum(axis=1, keepdims=True) + 5)
        self.mean = _SIGNS * clear.sum(axis=2, keepdims=True) / np.maximum(count, 1)
        self.spread = self.mean**2 / 4 + np.var(clear, axis=2, keepdims=True)

    def learn(self, estimate: np.ndarray, variance: np.ndarray) -> Posterior:
        """The posterior, given unbiased estimates and their variances. It improves the prior."""
        known = np.isfinite(estimate)
        estimate, variance = np.where(known, estimate, 0), np.where(known, variance, 1)
        count = np.maximum(known.sum(axis=1, keepdims=True), 1)
        typical = count / np.maximum(np.sum(known / variance, axis=1, keepdims=True), 1e-12)
        self.mean = _SIGNS * np.maximum(_SIGNS * self.mean, _LEAST_DISTANCE * np.sqrt(typical))

        total = variance + self.spread
        log_odds = np.log(self.share / (1 - self.share.sum(axis=0)))
        log_odds = log_odds + (estimate**2 / variance - (estimate - self.mean) ** 2 / total) / 2
        log_odds += np.log(variance / total) / 2
        largest = np.maximum(log_odds.max(axis=0), 0)
        odds = np.exp(np.maximum(log_odds - largest, -50))
        chance = known * odds / (odds.sum(axis=0) + np.exp(-np.minimum(largest, 50)))
        within = self.mean + (estimate - self.mean) * self.spread / total
        doubt = self.spread * variance / total
        mean = np.sum(chance * within, axis=0)
        square = np.sum(chance * (within**2 + doubt), axis=0)

        # One imagined coupling keeps each slab wide until many real ones agree.
        members = chance.sum(axis=2, keepdims=True)
        scatter = np.sum(chance * ((within - self.mean) ** 2 + doubt), axis=2, keepdims=True)
        self.spread = (scatter + self.mean**2) / (members + 1)
        self.mean = (np.sum(chance * within, axis=2, keepdims=True) + self.mean) / (members + 1)
        self.share = (members + 0.5) / (count + 5)
        return Posterior(mean, np.maximum(square - mean**2, 0))
