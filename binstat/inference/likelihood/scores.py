"""From the fits of all targets to couplings with standard errors and scores."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from ..slope import overdispersion
from .fitting import Estimates
from .hidden import null_width, shared_drive


def conclude(fits: Estimates, n_blocks: int) -> dict[str, Any]:
    """The variables of the result, from the Estimates of all units in order."""
    estimate = fits.shrunken + fits.step
    ratio = fits.observed / fits.expected
    variance = fits.expected * (overdispersion(ratio, n_blocks - 1) if n_blocks > 1 else 1)
    drive = shared_drive(estimate, variance)
    # The fit of the drive has errors of its own: two parameters for each unit and source.
    variance = variance * (1 + 2 * drive.sources / max(np.isfinite(estimate).any(axis=0).sum(), 1))

    beyond_drive = signed_root(fits, drive.bias) / np.sqrt(variance)
    width = null_width(beyond_drive)
    # Wiring can be mistaken for drive, so a score must also hold without it.
    plain = signed_root(fits, 0.0) / np.sqrt(variance)
    score = np.sign(plain) * np.clip(np.sign(plain) * beyond_drive, 0, np.abs(plain)) / width
    return {
        "J_over_sigma": estimate - drive.bias,
        "J_over_sigma_se": width * np.sqrt(variance),
        "shared_drive": np.where(np.isfinite(estimate), drive.bias, np.nan),
        "score": score,
        "hidden_sources": drive.sources,
        "null_width": width,
    }


def signed_root(fits: Estimates, null: np.ndarray | float) -> np.ndarray:
    """The estimate less `null`, bent so that over its standard error it has Gaussian tails.

    Between sparse units the evidence is a small count of coincidences. The fit expects some number
    of them, the step says how many more there were, and the null would have expected another. The
    signed root of that Poisson deviance tends to the plain difference as the skew vanishes.
    """
    skew = np.where(np.abs(fits.skew) < 1e-3, 1e-3, fits.skew)
    # Counts in multiples of the one that the fit expects.
    seen = np.maximum(1 + skew * fits.step, 0)
    log_null = np.clip(skew * (null - fits.shrunken), -30, 30)
    deviance = 2 * (xlogy(seen, seen) - seen * log_null - seen + np.exp(log_null))
    return np.sign(seen - np.exp(log_null)) * np.sqrt(np.maximum(deviance, 0)) / skew
