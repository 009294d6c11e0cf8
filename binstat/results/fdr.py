"""Calling connections at a false discovery rate."""

from numbers import Real

import numpy as np

#: Sure calls leave room for doubtful ones, but for none whose own chance of error is more than
#: this multiple of the false discovery rate.
_MOST_ERROR = 3.0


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


def q_values(
    p_value: np.ndarray, probability: np.ndarray | None = None, alpha: float | None = None
) -> np.ndarray:
    """The lowest false discovery rate at which each pair is called. NaN marks untested pairs.

    With a `probability` of each connection it is the mean chance of error of the pairs that are at
    least as likely (Newton et al. 2004, Biostatistics 5:155). Otherwise it is Benjamini and
    Hochberg's, and a test with a level `alpha` of its own never calls a larger p-value.
    """
    if probability is not None:
        return _from_errors(np.where(np.isfinite(p_value), 1 - probability, np.nan))[0]
    adjusted = adjusted_p_values(p_value)
    return adjusted if alpha is None else np.where(p_value > alpha, 1.0, adjusted)


def p_values_of(error: np.ndarray) -> np.ndarray:
    """The p-values of pairs that are unconnected with these probabilities.

    Each is the number of unconnected pairs that are expected to look at least as connected, over
    the number of pairs. So Benjamini and Hochberg's procedure turns them into the `q_values`.
    """
    q_value, share = _from_errors(error)
    return q_value * share


def _from_errors(error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's q-value, and the share of the pairs that have no larger chance of `error`."""
    flat = error.ravel()
    order = np.argsort(flat)[: np.count_nonzero(np.isfinite(flat))]
    ordered = flat[order]
    rank = np.searchsorted(ordered, ordered, side="right")
    q_value, share = np.full((2, len(flat)), np.nan)
    q_value[order] = np.maximum(np.cumsum(ordered)[rank - 1] / rank, ordered / _MOST_ERROR)
    share[order] = rank / max(len(order), 1)
    return q_value.reshape(error.shape), share.reshape(error.shape)


def least_probability(error: np.ndarray, fdr: float) -> float:
    """The probability that one more pair would need to be called."""
    ordered = np.sort(error[error <= _MOST_ERROR * fdr])
    tried = np.linspace(fdr, min(_MOST_ERROR * fdr, (1 + fdr) / 2), 16)
    rank = np.searchsorted(ordered, tried)
    mean = (np.r_[0, np.cumsum(ordered)][rank] + tried) / (rank + 1)
    return float(1 - tried[mean <= fdr].max(initial=fdr))


def calling_threshold(p_value: np.ndarray, fdr: float) -> float:
    """The p-value that one more pair would need for Benjamini and Hochberg's procedure."""
    calls = int(np.sum(adjusted_p_values(p_value) <= fdr))
    return float(fdr * min((calls + 1) / max(int(np.isfinite(p_value).sum()), 1), 1))


def call_signs(
    score: np.ndarray,
    p_value: np.ndarray,
    fdr: float,
    probability: np.ndarray | None = None,
    alpha: float | None = None,
) -> np.ndarray:
    """The sign of the score where `q_values` is within `fdr`, else 0. Few pairs are sorted."""
    tested = np.isfinite(p_value) & ~np.eye(len(score), dtype=bool)
    if probability is None:
        small = np.sort(p_value[tested & (p_value <= fdr)])
        passes = small <= fdr * np.arange(1, len(small) + 1) / max(int(tested.sum()), 1)
        called = tested & (p_value <= min(small[passes].max(initial=-1), alpha or 1))
    else:
        called = tested & (1 - probability <= _MOST_ERROR * fdr)
        called[called] = _from_errors(1 - probability[called])[0] <= fdr
    return np.where(called, np.sign(score), 0).astype(np.int8)
