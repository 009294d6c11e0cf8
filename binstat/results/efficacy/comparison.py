"""The errors of efficacies, and the test of whether an efficacy is the same in all conditions."""

from typing import NamedTuple

import numpy as np

from .regression import Floats

_ROUNDS = 8


class Estimates(NamedTuple):
    """Efficacies, and what their variances take: these grow with the efficacy itself.

    `poisson` is the variance if the counts were independent, and `per_count` what one more count
    in the window adds to it. `dispersion` is the factor by which bursts and shared drive change it.
    """

    efficacy: Floats
    baseline: Floats
    spikes: Floats
    poisson: Floats
    per_count: Floats
    dispersion: Floats

    def variance_at(self, efficacy: Floats) -> Floats:
        """The variance if this were the efficacy. It is never less than that of one count."""
        more_counts = (efficacy - self.efficacy) * self.spikes
        poisson = np.maximum(self.poisson + more_counts * self.per_count, self.per_count)
        return self.dispersion * poisson

    def standard_error(self) -> Floats:
        """The few counts in a trough understate how many there might have been, so its error is
        taken halfway to the background."""
        return np.sqrt(self.variance_at(np.maximum(self.efficacy, self.efficacy / 2)))


def p_of_difference(estimates: Estimates, axis: int) -> Floats:
    """Cochran's test (1954, Biometrics 10:101) of the k efficacies along an axis.

    ``Q = Σ (e - ē)² / var`` follows χ² with k - 1 degrees of freedom, where ē is the mean weighted
    by 1 / var. The variances are taken at ē: those at each condition's own efficacy would trust
    most the conditions that chance has left with few counts.
    """
    from scipy.stats import chi2

    measured = np.isfinite(estimates.efficacy)
    efficacy = np.nan_to_num(estimates.efficacy)
    weight = np.where(measured, estimates.spikes, 0.0)
    for _ in range(_ROUNDS):
        total = weight.sum(axis, keepdims=True)
        common = (weight * efficacy).sum(axis, keepdims=True) / np.where(total > 0, total, 1)
        weight = np.where(measured, 1 / estimates.variance_at(common), 0.0)
    Q = (weight * (efficacy - common) ** 2).sum(axis)
    return chi2.sf(Q, measured.sum(axis) - 1)
