"""Clocks that disagree: groups that fire together at lag 0 within, and at another lag between."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..correlograms.pair_counts import Lags, count_block, selected
from ..correlograms.stream import Stretch
from .cliques import Clique, cliques, examined
from .findings import CLOCK_OFFSET, Finding, Suspects, Verdict, named
from .outside_clock import BROAD, explained_by
from .recording import Recording

#: So many of the largest groups are compared, by so many units each, in so many windows of time.
_GROUPS, _UNITS, _WINDOWS = 4, 12, 8
_LAGS = Lags(0.0005, 100)
#: In seconds: the least offset that is named, and one that no two groups of cells would keep.
_LEAST_OFFSET, _NOT_CELLS = 0.0018, 0.008
#: An offset is so many times the scatter of the latencies within a group.
APART = 7.0
#: A cause accounts for a group if it holds for this share of its units.
COVERED = 0.8

_ADVICE = (
    "Their clocks probably disagree, which gives connections between the groups a wrong delay or "
    "direction, so those that it may explain are withheld. Align the times with a shared "
    "synchronising signal, or test within each probe with by=."
)


def synchronous_groups(peaks: NDArray[Any], recording: Recording) -> list[Clique]:
    """The largest groups of units whose peaks lie at lag 0. None spans two probes."""
    step = recording.lags.step
    central = peaks[np.abs(peaks["lag"]) <= np.maximum(0.4 * peaks["width"], step)]
    found = cliques(central, len(recording.labels), step, 3)
    probe = recording.placement.probes()
    found = [
        group.only(own)
        for group in found
        for number in np.unique(probe[group.units])
        if (own := probe[group.units] == number).sum() >= 2
    ]
    return sorted(found, key=lambda clique: -len(clique.units))[:_GROUPS]


def _offsets(
    stretches: Iterable[Stretch], groups: list[Clique], recording: Recording
) -> Iterator[tuple[Clique, Clique, NDArray[np.float64]]]:
    """For the pairs of groups that disagree, how much later the second is in each window."""
    from scipy.ndimage import gaussian_filter1d

    if len(groups) < 2:
        return
    counts = _pooled_counts(stretches, groups, recording)
    for one, other in combinations(range(len(groups)), 2):
        width = max((groups[one].width + groups[other].width) / 2, _LAGS.step)
        roots = 2 * np.sqrt(counts[:, other, one] + 0.375)
        peak, surround = (gaussian_filter1d(roots, w * width / _LAGS.step) for w in (1, 4))
        z = (peak - surround) * np.sqrt(2 * np.sqrt(np.pi) * width / _LAGS.step)
        lags = _LAGS.centres[z.argmax(axis=1)][z.max(axis=1) > 5]
        if len(lags) >= _WINDOWS / 2:
            # A clock drifts steadily, where chance peaks jump about.
            steady = np.median(np.abs(np.diff(lags, 2))) <= width
            scatter = max(groups[one].latency.std(), groups[other].latency.std())
            least = max(_NOT_CELLS if width > BROAD else _LEAST_OFFSET, APART * scatter)
            if np.sort(np.abs(lags))[-2] >= least and steady:
                yield groups[one], groups[other], lags


def _pooled_counts(
    stretches: Iterable[Stretch], groups: list[Clique], recording: Recording
) -> NDArray[np.float64]:
    """The correlograms (window, group, group, lag) of each group's merged spikes."""
    members = [group.units[np.argsort(-group.loading)[:_UNITS]] for group in groups]
    units, numbers = np.concatenate(members), np.arange(len(groups))
    group_of = np.repeat(numbers, list(map(len, members))).astype(np.int32)
    survey = recording.survey
    edges = np.linspace(survey.first[units].min(), survey.last[units].max(), _WINDOWS + 1)
    counts = np.zeros((_WINDOWS, len(groups), len(groups), _LAGS.size))
    for stretch in stretches:
        times, positions, owned = selected(stretch, units, len(recording.labels))
        cuts = np.searchsorted(times, edges)
        for window, part in enumerate(map(slice, cuts[:-1], cuts[1:])):
            merged = Stretch(times[part], group_of[positions[part]], owned[part])
            counts[window] += count_block([merged], numbers, numbers, len(groups), _LAGS)
    return counts


def verdict_on(
    stretches: Iterable[Stretch], groups: list[Clique], peaks: NDArray[Any], recording: Recording
) -> Verdict:
    """Name the groups and their offsets."""
    findings, suspects = [], []
    for one, other, lags in _offsets(stretches, groups, recording):
        devices = recording.placement.devices([one.units, other.units])
        sides = devices or [(named(recording.labels[g.units]), g.units) for g in (one, other)]
        offset = float(np.median(lags))
        drifts = abs(lags[-1] - lags[0]) > max(_LEAST_OFFSET, one.width)
        (early, first), (late, second) = sides if offset > 0 else sides[::-1]
        ms = 1e3 * lags * (1 if offset > 0 else -1)
        drift = f"an offset that drifts from {ms[0]:.3g} to {ms[-1]:.3g} ms"
        amount = drift if drifts else f"{np.median(ms):.3g} ms"
        seen = f"The spikes of {early} are early against those of {late} by {amount}."
        labels = recording.labels[np.r_[first, second]].tolist()

        if devices or drifts or abs(offset) >= _NOT_CELLS:
            across = map(np.ravel, np.meshgrid(first, second))
            suspects.append(Suspects.both_ways(CLOCK_OFFSET, *across))
        else:  # Two kinds of cell can keep such a lag too, and then their synapses are real.
            latency = np.repeat([0, offset], [len(one.units), len(other.units)])
            loading = np.r_[one.loading, other.loading]
            both = Clique(np.r_[one.units, other.units], latency, loading, one.width)
            kept = examined(stretches, both._replace(width=min(one.width, other.width)), recording)
            if min(np.isin(group.units, kept.units).mean() for group in (one, other)) < COVERED:
                continue
            pairs = explained_by(both, peaks, recording, CLOCK_OFFSET)
            at = pairs.lag != 0
            k, l, lag = pairs.target[at], pairs.source[at], pairs.lag[at]
            suspects.append(Suspects(CLOCK_OFFSET, k, l, lag, pairs.width))
        findings.append(Finding(CLOCK_OFFSET, labels, seen, _ADVICE))
    return Verdict(tuple(findings), tuple(suspects))
