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


def q_values(p_value: np.ndarray, probability: np.ndarray | None = None) -> np.ndarray:
    """The lowest false discovery rate at which each pair is called. NaN marks untested pairs."""
    return adjusted_p_values(p_value)


def calling_threshold(p_value: np.ndarray, fdr: float, more: int = 1) -> float:
    """The p-value up to which pairs are called, if `more` pairs join those that are."""
    tested = max(int(np.count_nonzero(np.isfinite(p_value))), 1)
    small = np.sort(p_value[p_value <= fdr])
    calls = np.flatnonzero(small <= fdr * np.arange(1, len(small) + 1) / tested).max(initial=-1) + 1
    return float(fdr * min((calls + more) / tested, 1))


def call_signs(score: np.ndarray, p_value: np.ndarray, fdr: float) -> np.ndarray:
    """The sign of the score where a pair of different units is discovered, else 0."""
    p_value = np.where(np.eye(len(score), dtype=bool), np.nan, p_value)
    called = p_value <= calling_threshold(p_value, fdr, more=0)
    return np.where(called, np.sign(score), 0).astype(np.int8)
