"""Rounding a large network's couplings to one byte each, which it simulates several times faster.

The simulator holds each unit's weights as multiples of their common divisor, in the narrowest
integers that will do. Arbitrary weights take eight bytes, and soon outgrow the processor's cache.
"""

import numpy as np

from ..inference.inversion import inverse_susceptibility
from .closed_form import Parameters
from .targets import rms

#: Smaller networks gain too little.
_LEAST_UNITS = 128


def rounded(parameters: Parameters, m: np.ndarray, allowed: float) -> Parameters:
    """The network in whole steps, unless that would move correlations by an rms over `allowed`."""
    J, size = parameters.J, len(m)
    if size < _LEAST_UNITS:
        return parameters
    # A weight must fit 8 bits, and the sum of a unit's weights 16, after each has been rounded.
    largest, total = np.abs(J).max(axis=1), np.abs(J).sum(axis=1)
    step = np.maximum(largest / 127, total / max(2**15 - size, 1))
    step = np.where(step > 0, step, 1).astype(np.float32)[:, None]  # so its multiples are exact
    whole = np.rint(J / step) * step

    sd = np.sqrt(m * (1 - m))
    effect = (whole - J) * sd / (sd * inverse_susceptibility(m))[:, None]
    if rms(effect) > allowed:
        return parameters
    return parameters._replace(J=whole, theta=parameters.theta + (whole - J) @ m)
