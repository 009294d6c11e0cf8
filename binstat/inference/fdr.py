"""Calling connections at a false discovery rate."""

from numbers import Real

import numpy as np


def check_fdr(fdr: float) -> None:
    """Refuse a false discovery rate that is not a share."""
    if not isinstance(fdr, Real) or not 0 < fdr < 1:
        raise ValueError(f"fdr must be a number between 0 and 1, such as 0.05 for 5%, not {fdr!r}.")


def adjusted_p_values(p_value: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment over the entries that are not NaN."""
    from scipy.stats import false_discovery_control

    tested = np.isfinite(p_value)
    adjusted = np.full(p_value.shape, np.nan)
    if tested.any():
        adjusted[tested] = false_discovery_control(p_value[tested])
    return adjusted


def call_signs(score: np.ndarray, p_value: np.ndarray, fdr: float) -> np.ndarray:
    """The sign of the score where a pair of different units is discovered, else 0."""
    different = ~np.eye(len(score), dtype=bool)
    called = adjusted_p_values(np.where(different, p_value, np.nan)) <= fdr
    return np.where(called, np.sign(score), 0).astype(np.int8)
