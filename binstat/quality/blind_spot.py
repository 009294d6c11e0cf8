"""The sorter's blind spot: the lags around 0 at which it cannot see both units fire."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..correlograms.pair_counts import Lags
from ..correlograms.tiles import Correlograms
from ..model.errors import counted
from .findings import BLIND_SPOT, Finding, Verdict, named

#: A gap is worth naming if it lacks so many standard deviations of counts.
_CLEAR = 6.0

_ADVICE = (
    "The sorter cannot see two spikes so close on one electrode. The lagged method leaves these "
    "lags out, so nothing need be done, but a synapse that acts within them cannot be found."
)


def clear_gaps(pairs: Correlograms, lags: Lags) -> NDArray[np.float64]:
    """Rows of target, source and the gap's width in seconds, for the pairs with a deep gap."""
    gaps = pairs.gaps
    rows = np.flatnonzero(gaps[:, 1])
    start, stop = (lags.reach + gaps[rows]).T[..., None]
    bins, counts = np.arange(lags.size), pairs.counts[rows]
    inside = (counts * ((bins >= start) & (bins < stop))).sum(axis=1)
    width = (stop - start).ravel()
    expected = np.median(counts, axis=1) * width
    clear = expected - inside > _CLEAR * np.sqrt(expected + 1)
    return np.c_[pairs.target[rows], pairs.source[rows], width * lags.step][clear]


def verdict_on(gaps: list[NDArray[np.float64]], labels: NDArray[Any]) -> Verdict:
    """One finding for all of the `clear_gaps`."""
    rows = np.vstack([np.zeros((0, 3)), *gaps])
    if not len(rows):
        return Verdict()
    units = labels[np.unique(rows[:, :2]).astype(int)]
    seen = (
        f"{counted(len(rows), 'pair')} among {named(units)} have a gap of about "
        f"{1e3 * np.median(rows[:, 2]):.2g} ms around lag 0."
    )
    pairs = sorted(labels[rows[:, 1::-1].astype(int)].tolist())
    return Verdict((Finding(BLIND_SPOT, units.tolist(), seen, _ADVICE, pairs),))
