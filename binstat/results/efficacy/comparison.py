"""The test of whether an efficacy is the same in all conditions."""

from typing import Any, NamedTuple

import numpy as np

from .weights import Floats

_ROUNDS = 8


class Variances(NamedTuple):
    """The variance (connection, condition) of an efficacy, which grows with the efficacy itself.

    `dispersion` is the factor by which bursts and shared drive change the Poisson variance.
    """

    efficacy: Floats
    poisson: Floats
    per_count: Floats
    spikes: Any
    dispersion: Floats

    def at(self, efficacy: Floats) -> Floats:
        """The variance if this were the efficacy. It is never less than that of one count."""
        more_counts = (efficacy - self.efficacy) * self.spikes
        poisson = np.maximum(self.poisson + more_counts * self.per_count, self.per_count)
        return self.dispersion * poisson


def p_of_difference(variances: Variances) -> Floats:
    """Cochran's Q test (1954, Biometrics 10:101), with the variances at the common efficacy.

    Variances at each condition's own efficacy would trust most the conditions that chance has
    left with few counts.
    """
    from scipy.stats import chi2

    measured = np.isfinite(variances.efficacy)
    efficacy = np.nan_to_num(variances.efficacy)
    weight = np.where(measured, variances.spikes, 0.0)
    for _ in range(_ROUNDS):
        total = np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        common = (weight * efficacy).sum(axis=1, keepdims=True) / total
        weight = np.where(measured, 1 / variances.at(common), 0.0)
    Q = (weight * (efficacy - common) ** 2).sum(axis=1)
    return chi2.sf(Q, measured.sum(axis=1) - 1)
