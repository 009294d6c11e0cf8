"""Silence that was not observed: time that counts as recorded, in which no unit fires at all."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..correlograms.stream import Stretch
from ..model.errors import listing
from .findings import SILENCE, Finding, Verdict

#: The pauses between any two spikes are counted in bins with these edges, in seconds.
_EDGES = np.geomspace(0.01, 1e12, 281)
#: Unobserved pauses take this share of the time, and would each hold so many spikes.
_LEAST_SHARE, _LEAST_SPIKES = 0.1, 20
#: Few pauses lie within this factor below them. Those of cells that burst have all lengths.
_BREAK, _FEW = 2.5, 0.05
#: In seconds. Cells that follow a stimulus all pause for shorter than this.
_SHORTEST = 0.45
#: So many spikes lie between two pauses, on average. A lone regular unit has one.
_SPIKES_BETWEEN = 3
_NAMED = 3

_ADVICE = (
    "That time counts as silence, which lowers m, inflates C and distorts W and J/σ. If it was "
    "not observed, as between sessions or trials, after a stray spike or with wrapped sample "
    "numbers, keep the observed intervals with restrict(spikes, [(start, stop), ...])."
)


def silence(stretches: Iterable[Stretch], epochs: NDArray[Any], labels: NDArray[Any]) -> Verdict:
    """Look for pauses of all units that are far longer than all others."""
    number, time = np.zeros((2, len(_EDGES) + 1))
    longest, spikes, latest = np.zeros((0, 2)), 0, epochs[0, 0]

    def add(times: NDArray[Any]) -> None:
        nonlocal longest
        pauses = _pauses(times, epochs)
        lengths = np.diff(pauses).ravel()
        np.add.at(number, np.searchsorted(_EDGES, lengths), 1)
        np.add.at(time, np.searchsorted(_EDGES, lengths), lengths)
        longest = np.r_[longest, pauses]
        longest = longest[np.argsort(-np.diff(longest).ravel(), kind="stable")[:_NAMED]]

    for stretch in stretches:
        times = np.r_[latest, stretch.times[stretch.owned]]
        add(times)
        spikes, latest = spikes + len(times) - 1, times[-1]
    add(np.array([latest, epochs[-1, 1]]))

    duration, span = np.diff(epochs).sum(), round(np.log(_BREAK) / np.log(_EDGES[1] / _EDGES[0]))
    shortest = np.searchsorted(_EDGES, _SHORTEST)
    for first in shortest + np.flatnonzero(number[shortest:]):
        count, silent = int(number[first:].sum()), time[first:].sum()
        missing = _EDGES[first - 1] * spikes / max(duration - silent, 1e-9)
        apart = number[first - span : first].sum() <= _FEW * count
        apart &= spikes > _SPIKES_BETWEEN * count
        if apart and silent >= _LEAST_SHARE * duration and missing >= _LEAST_SPIKES < spikes:
            spans = listing(f"{a:.10g} to {b:.10g} s" for a, b in longest[:count].round(3))
            where = f"in {count:,} pauses, such as {spans}" if count > _NAMED else f"from {spans}"
            seen = f"No unit fires for {100 * silent / duration:.3g}% of the time: {where}."
            return Verdict((Finding(SILENCE, labels.tolist(), seen, _ADVICE),))
    return Verdict()


def _pauses(times: NDArray[Any], epochs: NDArray[Any]) -> NDArray[np.float64]:
    """The longer intervals (start, stop) between these times, cut at the ends of the epochs."""
    long = np.flatnonzero(np.diff(times) > _EDGES[0])
    ends = epochs.ravel()
    ends = ends[(ends > times[0]) & (ends < times[-1])]
    cuts = np.unique(np.r_[times[long], times[long + 1], ends])
    middle = (cuts[1:] + cuts[:-1]) / 2
    observed = np.searchsorted(epochs.ravel(), middle) % 2 == 1
    kept = observed & np.isin(np.searchsorted(times, middle) - 1, long)
    return np.c_[cuts[:-1], cuts[1:]][kept]
