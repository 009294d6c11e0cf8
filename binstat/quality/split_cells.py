"""One cell in two units: copies of its spikes, or the later spikes of its bursts."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..correlograms.pair_counts import Lags, count_listed
from ..correlograms.stream import Stretch
from .findings import SPLIT_CELL, Finding, Suspects, Verdict
from .recording import Recording
from .screening import BURST, CLEAR_Z, FAR, REFRACTORY, Marks, between

#: Units that share so many of the events of the less active one at lag 0 are duplicates.
SHARED = 0.15
#: A copy lies within the first of these lags of its original, in seconds. If refractoriness has dug
#: no trough around it, it may lie within the second, and for neighbours within the third.
#: Beyond the second, synapses from the retina to the thalamus can be as exact as a copy.
_COPY_LAGS = (0.0013, 0.00155, 0.003)
#: It has this share of its excess within so many of these fine bins, which few synapses have.
_FINE, _COPY_SHARE, _COPY_BINS = Lags(5e-5, 160, 2e-6), 0.75, 4
#: Later, up to this lag, it needs this share within so many fine bins, and must be seen to break
#: the refractoriness of its unit.
_LATEST_COPY, _LATE_SHARE, _LATE_BINS = 0.007, 0.8, 3
#: Among a million pairs, chance makes peaks of a smaller share of the spikes than this.
_FEWEST_COPIES = 0.005
#: In wider bins than these, in seconds, the spikes that a synapse causes seem simultaneous too.
_WIDEST_BIN = 0.0051
#: No cell fires twice within so many seconds.
_VIOLATION = 0.0012
#: The centre of a split cell's correlogram holds at most this share of the level around it.
_EMPTY, _EMPTY_FOR_NEIGHBOURS = 0.6, 0.8

_ADVICE = (
    "Each such pair is probably one cell sorted into two units, and is withheld from the calls. "
    "Check the sorting, and merge the two or keep one with .sel(unit=...)."
)
_ADVICE_FOR_WIDE_BINS = (
    "In bins this wide a strong synapse looks the same. Check the sorting, or run check on the "
    "spike times."
)


def split_cells(stretches: Iterable[Stretch], marks: Marks, recording: Recording) -> Verdict:
    """Look closer at the pairs with a sharp, early peak or with a burst's tail."""
    peaks, tails, lags = marks.peaks, marks.tails, recording.lags
    sharp = peaks["width"] < max(0.0004, 0.6 * lags.step)
    peaks = peaks[sharp & (peaks["z"] > CLEAR_Z) & (np.abs(peaks["lag"]) <= _LATEST_COPY)]
    units = np.unique([*peaks["target"], *peaks["source"], *tails["target"], *tails["source"]])
    if not len(units):
        return Verdict()
    n = len(recording.labels)
    own, fine = np.zeros((n, lags.size)), np.zeros((len(peaks), _FINE.size))
    for stretch in stretches:
        own[units] += count_listed([stretch], units, units, n, lags)
        fine += count_listed([stretch], peaks["target"], peaks["source"], n, _FINE)
    pairs = _bursts(tails, own, recording) | _copies(peaks, fine, own, recording)
    return verdict_on(pairs, recording.labels)


def shared_events(moments: dict[str, Any], dt: float, labels: NDArray[Any]) -> Verdict:
    """Duplicates, from `slope` and `duration`, where there are no fine correlograms.

    Shared drive makes a peak of covariance that is wider than one step, and a synapse one that
    lies to one side. Only simultaneous events make it fall steeply on both.
    """
    duration = float(moments["duration"])
    fall = -moments["slope"] * duration
    own, shared = np.diag(fall), np.minimum(fall, fall.T)
    k, l = np.nonzero(np.triu((shared > 0) & (shared >= SHARED * np.minimum.outer(own, own)), 1))
    sure = shared[k, l] > 5 * np.sqrt(2 * own[k] * own[l] * dt / duration + shared[k, l])
    pairs = {
        (a, b): _copied(shared[a, b] / min(own[a], own[b]), 0.0)
        for a, b in zip(k[sure], l[sure], strict=True)
    }
    verdict = verdict_on(pairs, labels)
    if dt <= _WIDEST_BIN:
        return verdict
    return Verdict(tuple(one._replace(advice=_ADVICE_FOR_WIDE_BINS) for one in verdict.findings))


def verdict_on(pairs: dict[tuple[int, int], str], labels: NDArray[Any]) -> Verdict:
    """From what was seen of each pair of positions, in either order."""
    pairs = {(int(min(pair)), int(max(pair))): seen for pair, seen in pairs.items()}
    if not pairs:
        return Verdict()
    findings = []
    for (a, b), seen in sorted(pairs.items()):
        words = f"The units {labels[a]} and {labels[b]} {seen}."
        findings.append(Finding(SPLIT_CELL, labels[[a, b]].tolist(), words, _ADVICE))
    return Verdict(tuple(findings), (Suspects.both_ways(SPLIT_CELL, *np.transpose(list(pairs))),))


def _copied(share: float, lag: float) -> str:
    when = f"{1e3 * abs(lag):.2g} ms apart" if abs(lag) > _FINE.step else "at zero lag"
    return f"share {100 * min(share, 1):.3g}% of their events {when}, as duplicates do"


def _copies(
    peaks: NDArray[Any], fine: NDArray[Any], own: NDArray[Any], recording: Recording
) -> dict[tuple[int, int], str]:
    """The peaks that are too large at lag 0, or too exact, for a synapse.

    `fine` are their correlograms, and `own` the units' autocorrelograms.
    """
    spikes, lags = recording.survey.spikes, recording.lags
    target, source, excess = peaks["target"], peaks["source"], peaks["excess"]
    share = excess / np.minimum(spikes[target], spikes[source])
    duplicate = (np.abs(peaks["lag"]) < 0.6 * lags.step) & (share >= SHARED)
    level = np.median(sliding_window_view(fine, 5 * _COPY_BINS, axis=1).mean(axis=2), axis=1)
    lag = _FINE.centres[fine.argmax(axis=1)]

    def most_within(bins: int) -> NDArray[np.float64]:
        return sliding_window_view(fine - level[:, None], bins, axis=1).sum(axis=2).max(axis=1)

    def flanks(nearest: float, farthest: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """The counts so far from the peak, and those that a copy would leave there."""
        distance = np.abs(_FINE.centres - lag[:, None])
        beside = (distance > nearest) & (distance < farthest)
        return (fine * beside).sum(axis=1), np.maximum(1 - share, 0) * level * beside.sum(axis=1)

    exact = (most_within(_COPY_BINS) >= _COPY_SHARE * excess) & (recording.tick < 1.1e-4)
    exact &= share >= _FEWEST_COPIES
    near = recording.placement.nearness(target, source) > 0
    found, flat = flanks(0.0003, 0.001)
    untroubled = found >= 0.7 * flat
    early = exact & (np.abs(lag) <= np.take(_COPY_LAGS, untroubled * (1 + near)))
    found, flat = flanks(0.00017, 0.00052)
    late = exact & untroubled & (found >= flat - 2.5 * np.sqrt(flat))
    late &= (most_within(_LATE_BINS) >= _LATE_SHARE * excess) & (np.abs(lag) >= _COPY_LAGS[1])

    # A simulated synapse can be as exact, but the spikes that it causes respect refractoriness.
    too_soon = between(lags, -_VIOLATION, _VIOLATION)
    span = (too_soon.stop - too_soon.start) * lags.step / recording.duration
    foreign, breaks_refractoriness = share >= 0.5, np.zeros(len(peaks), bool)
    no_jitter = most_within(1) >= 0.9 * most_within(_COPY_BINS)
    for unit in (target, source):
        others, violations = np.maximum(spikes[unit] - excess, 0), own[unit, too_soon].sum(axis=1)
        expected = 2 * excess * others * span
        violated = violations >= 0.3 * expected
        foreign |= np.where(expected >= 5, violated, np.abs(lag) < _VIOLATION)
        # Or it joins Poisson units, which have no refractoriness to break, by a fixed delay.
        simulated = no_jitter & (violations > expected + others**2 * span / 2)
        breaks_refractoriness |= violated & (expected >= 5) & ~simulated
    copy = (early & foreign) | (late & breaks_refractoriness)
    rows = np.flatnonzero(duplicate | copy)
    return {(target[i], source[i]): _copied(share[i], lag[i] * exact[i]) for i in rows}


def _bursts(
    tails: NDArray[Any], own: NDArray[Any], recording: Recording
) -> dict[tuple[int, int], str]:
    lags, target, source = recording.lags, tails["target"], tails["source"]
    burst = own[:, between(lags, *BURST)]
    far = own[:, between(lags, FAR, lags.centres[-1])].mean(axis=1)
    bursty = burst.sum(axis=1) > 1.5 * far * burst.shape[1] + 3 * np.sqrt(burst.sum(axis=1))
    # A cell that fires only doublets leaves no burst in either unit.
    follows = tails["excess"] >= 0.5 * recording.survey.spikes[target]

    nearness = recording.placement.nearness(target, source)
    most = np.where(nearness > 0, _EMPTY_FOR_NEIGHBOURS, _EMPTY) * tails["around"]
    # One stray count does not fill a centre.
    empty = tails["centre"] <= np.maximum(most, 1.01 * lags.step / (2 * REFRACTORY))
    split = empty & (bursty[target] | bursty[source] | follows) & (nearness >= 0)
    seen = "seldom fire within 2 ms of each other, and one follows the other as in a burst"
    return dict.fromkeys(zip(target[split], source[split], strict=True), seen)
