"""Which scores are those of unconnected pairs: a mixture of three Gaussians.

The null lies about 0 and may be wider than noise. A slab to each side of it holds the excitatory
and the inhibitory connections. Each source has its own shares of the three, since a neuron's
outputs tend to have one sign. Matrices are (target, source).
"""

import numpy as np

from ..errors import robust_sd

_SIDES = np.array([0.0, 1.0, -1.0], np.float32)[:, None, None]
#: Scores are cut off at so many widths of the null.
_FAR = 8.0
#: A source's shares lean towards those of all sources, with the weight of so many pairs.
_LEANING = 10


class Mixture:
    """A fit that is improved step by step, while the scores may change."""

    def __init__(self, z: np.ndarray, known: np.ndarray, least_distance: float) -> None:
        """Each slab stays `least_distance` widths of the null away from it."""
        self._least_distance = least_distance
        self._known = known.astype(np.float32)
        #: The standard deviation of the null, from 1 up.
        self.width = max(robust_sd(z[known]), 1.0)
        self._shares = np.array([0.8, 0.1, 0.1], np.float32)[:, None, None]
        # The means and standard deviations, in widths of the null.
        self._means, self._sds = 3 * _SIDES, 1 + np.abs(_SIDES) / 2

    def improve(self, z: np.ndarray) -> np.ndarray:
        """One step of expectation maximisation. Returns the chance that each pair is null."""
        x = np.clip(z / self.width, -_FAR, _FAR).astype(np.float32)
        distance = np.minimum(((x - self._means) / self._sds) ** 2, 100)
        chance = np.exp(-distance / 2) * (self._shares / self._sds)
        chance *= self._known / chance.sum(axis=0)

        by_source = chance.sum(axis=1, keepdims=True)
        members = by_source.sum(axis=2, keepdims=True) + 1e-3
        shares = by_source + _LEANING * members / members.sum()
        shares[0] = np.maximum(shares[0], shares[1] + shares[2])  # most pairs are unconnected
        self._shares = shares / shares.sum(axis=0)

        first = np.sum(chance * x, axis=(1, 2), keepdims=True) / members
        second = np.sum(chance * x**2, axis=(1, 2), keepdims=True) / members
        change = max(float(np.sqrt(second[0, 0, 0])), 1 / self.width)
        means = _SIDES * np.maximum(_SIDES * first, self._least_distance * change)
        variances = np.maximum(second - 2 * means * first + means**2, change**2)
        self._means, self._sds = means / change, np.sqrt(variances) / change
        self.width *= change
        return chance[0]
