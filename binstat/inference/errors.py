"""The sampling variance of B = slope C⁻¹, which is (W - 1) / tau.

Row k of B is a regression of the target's steps on the state of all units. So

    var B_kl = (variance of the steps that is not explained) · (C⁻¹)_ll / duration · factor,

where the factor is 1 for independent Poisson or Markov units. Bursts, rhythms and drift raise it
(the design effect), and so does each coincidence of the pair beyond chance.
"""

from typing import Any

import numpy as np

#: A count of coincidences changes the variance once it lies so many standard errors from chance.
_CLEAR = 3.0


def step_variances(
    moments: dict[str, Any], B: np.ndarray, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each target, per second: the mean square of its steps that B does not explain.

    Also the noise from the last bin of each epoch or trial, which enters C but not the slope.
    """
    slope = moments["slope"]
    explained = dt * np.einsum("kl,kl->k", B, slope)
    steps = -2 * np.diag(slope) + moments["drift"] * (1 - 2 * moments["m"])
    unpaired = 1 - moments["n_pairs"] / moments["n_bins"] if dt else 0.0
    return np.maximum(steps - explained, 1e-3 * steps), explained * unpaired


def coupling_variance(
    moments: dict[str, Any],
    dt: float,
    noise: tuple[np.ndarray, ...],
    rows: slice,
    regressors: np.ndarray,
    leak: float | None,
) -> np.ndarray:
    """The variance of B for some targets. `noise` holds the `step_variances` and diag(C⁻¹)."""
    unexplained, unpaired, of_sources = noise
    span = moments["n_pairs"] * dt if dt else moments["duration"]
    left = span - dt * regressors[:, None]  # each uses up a bin
    design = np.asarray(moments["fluctuations"]).item().design_effect(rows, leak)
    factor = design * _coincidence_ratio(moments, dt, rows, span / design)
    variance = (unexplained[rows, None] * factor + unpaired[rows, None]) * of_sources
    return variance / np.where(left > 0, left, np.nan)


def _coincidence_ratio(
    moments: dict[str, Any], dt: float, rows: slice, span: np.ndarray
) -> np.ndarray:
    """r = ⟨e_k² x_l²⟩ / (⟨e_k²⟩ ⟨x_l²⟩), as in White's variance (1980, Econometrica 48:817).

    Here e is the target's innovation and x = n - m. A binary x has x² = v + (1 - 2m) x, with the
    variance v, so the moments suffice. Between sparse units, r is the number of coincidences over
    that by chance. It is believed only as far as its Poisson deviance over the `span` is clear: an
    error that followed the count's noise would vanish for a pair that never coincides.
    """
    from scipy.special import xlogy

    m, C, slope = moments["m"], moments["C"], moments["slope"]
    variance, events = np.diag(C), -np.diag(slope)[rows, None]
    decay = events / variance[rows, None]
    with_innovation = C[rows] + slope[rows] / (decay * (2 - np.minimum(decay * dt, 1)))
    skew = (1 - 2 * m) / variance
    ratio = np.maximum(1 + skew[rows, None] * skew * with_innovation, 0)
    deviance = 2 * span * events * variance * (xlogy(ratio, ratio) - ratio + 1)
    return 1 + (ratio - 1) * (1 - _CLEAR**2 / np.maximum(deviance, _CLEAR**2))


def blend(ratio: np.ndarray) -> np.ndarray:
    """The variance to use, given the observed one, both as multiples of the expected one.

    Near 1 this is (2 + ratio) / 3, which cancels the skew of any sum of independent terms. Above
    1 it bends so that a Poisson count gets the signed root of its deviance.
    """
    high = np.maximum(ratio, 1.001)
    deviance = 2 * (high * np.log(high) - high + 1)
    return np.where(ratio > 1.001, (high - 1) ** 2 / deviance, (2 + ratio) / 3)


def robust_sd(values: np.ndarray) -> float:
    """The standard deviation of a Gaussian about 0 that has the same median size."""
    return 1.4826 * float(np.median(np.abs(values)))
