"""Many units locked to one outside clock: events, a rhythm, or the same period of their own."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..correlograms.pair_counts import selected
from ..correlograms.stream import Stretch
from ..model.errors import listing
from .cliques import Clique, cliques
from .findings import OUTSIDE_CLOCK, Finding, Suspects, Verdict, named
from .followers import with_followers
from .recording import Recording

#: So many units are many, and so many events are worth naming.
FEWEST, _FEWEST_EVENTS = 5, 20
#: Synchrony that is sharper than this, in seconds, is not the doing of cells.
_ELECTRICAL = 0.0004
#: Peaks this broad are those of ordinary shared drive, unless their events are periodic.
BROAD = 0.005
#: The units of an even clique follow the events to within this factor.
_EVEN = 4.0
#: A pacemaker has this share of steady intervals. Two interfere if their rates are this close.
_STEADY, _SAME_RATE = 0.7, 0.1

_EVENTS = (
    "A stimulus, electrical or light transients, or an unrecorded cell do that. Peaks that they "
    "explain are withheld from the calls. Leave the events out with restrict, or cut trials around "
    "them and use remove_trial_mean=True."
)
_TRIALS = " The file may list them in a trials table: see read_intervals."
_RHYTHM = (
    "Crests of that rhythm are withheld from the calls. If it is hum, check the grounding and the "
    "sorting. If it comes in bouts, leave them out with restrict."
)
_PACEMAKERS = (
    "Such units seem locked to each other by chance. Broad peaks and troughs between them are "
    "withheld from the calls; only a much longer recording can tell."
)


def locked_groups(peaks: NDArray[Any], recording: Recording) -> list[Clique]:
    """The cliques whose peaks could pass for synapses, or are too sharp for cells."""
    found = []
    for clique in cliques(peaks, len(recording.labels), recording.lags.step, FEWEST):
        staggered = np.ptp(np.quantile(clique.latency, [0.1, 0.9])) > clique.width
        # Among many synapses a few fit some latencies by chance, but further peaks do not agree.
        is_confirmed = clique.confirmations >= len(clique.units) - 1
        is_inside = _has_source(clique, recording) or _has_several_sources(clique, peaks, recording)
        if is_confirmed and not is_inside and (staggered or clique.width < _ELECTRICAL):
            found.append(clique)
    return found


def _has_source(clique: Clique, recording: Recording) -> bool:
    """Whether a recorded cell drives all the others. It is their clock then, and no outside one."""
    first = clique.latency.argmin()
    is_strong = clique.loading[first] ** 2 > 0.25 * recording.survey.spikes[clique.units[first]]
    is_strong |= clique.loading[first] > 3 * np.median(clique.loading)
    return bool(is_strong and np.sort(clique.latency)[1] > recording.lags.step)


def _has_several_sources(clique: Clique, peaks: NDArray[Any], recording: Recording) -> bool:
    """Whether recorded cells that are independent of each other drive the same targets.

    One clock makes its clearest peaks between the units that follow it best. Here those have none.
    """
    strength = clique.loading / np.sqrt(recording.survey.spikes[clique.units])
    best = strength.argmax()
    ends = np.c_[peaks["source"], peaks["target"]]
    is_linked = np.isin(clique.units, ends[(ends == clique.units[best]).any(axis=1)])
    is_partner = is_linked & (np.arange(len(strength)) != best)
    if is_linked.all() or not is_partner.any():
        return False
    leads = np.median(clique.latency[is_partner]) - clique.latency[best] > recording.lags.step
    return bool(leads and np.median(strength[~is_linked]) > np.median(strength[is_partner]))


def shared_events(
    stretches: Iterable[Stretch], groups: list[Clique], peaks: NDArray[Any], recording: Recording
) -> Verdict:
    """Time the events that each group follows, and name them."""
    if not groups:
        return Verdict()
    times: list[list[NDArray[Any]]] = [[] for _ in groups]
    for stretch in stretches:
        for parts, clique in zip(times, groups, strict=True):
            parts.append(_event_times(stretch, clique, recording))
    findings, suspects = [], []
    advice = _EVENTS + _TRIALS * recording.placement.may_have_trials
    for clique, events in zip(groups, map(np.concatenate, times), strict=True):
        sharp = clique.width < BROAD
        if _is_real(clique, events) and (sharp or _period(events)):
            clique = with_followers(stretches, clique, recording)
            labels = recording.labels[clique.units]
            spread = f", with latencies up to {1e3 * clique.latency.max():.2g} ms apart"
            spread *= bool(clique.latency.max() >= recording.lags.step)
            described = _described(events, recording)
            seen = f"{named(labels)} are locked to the same events{spread}{described}."
            findings.append(Finding(OUTSIDE_CLOCK, labels.tolist(), seen, advice))
            if sharp:
                suspects.append(explained_by(clique, peaks, recording, OUTSIDE_CLOCK))
    return Verdict(tuple(findings), tuple(suspects))


def _event_times(stretch: Stretch, clique: Clique, recording: Recording) -> NDArray[np.float64]:
    """When more of the units fire together, after their latencies, than chance would ever allow."""
    from scipy.special import pdtrc

    window = 3 * clique.width
    chance = recording.survey.spikes[clique.units].sum() * window / recording.duration
    numbers = np.arange(3, int(10 * chance) + 30)
    needed = numbers[
        (pdtrc(numbers - 2, chance) * chance * recording.duration / window < 1).argmax()
    ]
    times, units, owned = selected(stretch, clique.units, len(recording.labels))
    times = np.sort((times - clique.latency[units])[owned])
    first = times[: max(len(times) - needed + 1, 0)]
    starts = first[times[needed - 1 :] - first <= window]
    return starts[np.diff(starts, prepend=-np.inf) > 3 * window]


def _is_real(clique: Clique, events: NDArray[Any]) -> bool:
    """Whether events account for the peaks. A few chained synapses make uneven cliques too."""
    low, usual, high = np.quantile(clique.loading**2, [0.1, 0.5, 0.9])
    return bool(len(events) >= max(usual, _FEWEST_EVENTS) or high < _EVEN * low)


def _period(events: NDArray[Any]) -> float:
    """The interval between the events if it is regular, else 0."""
    if len(events) < _FEWEST_EVENTS:
        return 0.0
    period = np.quantile(intervals := np.diff(events), 0.25)
    return float(period) * bool(np.mean(np.abs(intervals - period) < 0.02 * period) > 0.3)


def _described(events: NDArray[Any], recording: Recording) -> str:
    if len(events) < _FEWEST_EVENTS:
        return ""
    words = f": at least {len(events):,} of them"
    if period := _period(events):
        words += f", every {period:.3g} s ({1 / period:.3g} Hz)"
    if recording.has_own_times:
        words += f", the first at {listing(f'{time:.3f}' for time in events[:3])} s"
    return words


def explained_by(clique: Clique, peaks: NDArray[Any], recording: Recording, kind: str) -> Suspects:
    """The clique's pairs, but for those whose peak is too large for the events alone."""
    n = len(clique.units)
    position = np.full(len(recording.labels), -1)
    position[clique.units] = np.arange(n)
    peaks = peaks[(position[peaks["target"]] >= 0) & (position[peaks["source"]] >= 0)]
    k, l = position[peaks["target"]], position[peaks["source"]]
    larger = peaks["excess"] > 1.15 * clique.loading[k] * clique.loading[l] + 3 * peaks["excess_se"]
    explained = ~np.eye(n, dtype=bool)
    explained[k[larger], l[larger]] = explained[l[larger], k[larger]] = False

    k, l = np.nonzero(explained)
    lag, width = clique.latency[k] - clique.latency[l], clique.width + recording.lags.step / 2
    return Suspects(kind, clique.units[k], clique.units[l], lag, width)


def shared_rhythms(rhythms: NDArray[Any], recording: Recording) -> Verdict:
    """The groups of units in which most pairs oscillate at one frequency."""
    findings, suspects = [], []
    while len(rhythms) >= FEWEST:
        logs = np.sort(np.log(rhythms["hertz"]))
        usual = logs[
            (np.searchsorted(logs, logs + 0.08) - np.searchsorted(logs, logs - 0.08)).argmax()
        ]
        alike = np.abs(np.log(rhythms["hertz"]) - usual) < 0.13
        pairs, rhythms = _dense(rhythms[alike]), rhythms[~alike]
        if len(pairs):
            labels = recording.labels[np.unique([pairs["target"], pairs["source"]])]
            hertz = float(pairs["hertz"].mean())
            seen = f"{named(labels)} are locked to a rhythm {_frequency(hertz)}."
            findings.append(Finding(OUTSIDE_CLOCK, labels.tolist(), seen, _RHYTHM))
            pairs = pairs[~pairs["alone"]]
            suspects.append(Suspects.both_ways(OUTSIDE_CLOCK, pairs["target"], pairs["source"]))
    return Verdict(tuple(findings), tuple(suspects))


def _dense(pairs: NDArray[Any]) -> NDArray[Any]:
    """The pairs among units that each have a third as many partners as the best connected."""
    while len(pairs):
        degree = np.bincount(np.r_[pairs["target"], pairs["source"]])
        member = degree >= max(FEWEST - 1, degree.max() / 3)
        kept = member[pairs["target"]] & member[pairs["source"]]
        if kept.all():
            break
        pairs = pairs[kept]
    return pairs


def _frequency(hertz: float) -> str:
    for mains in (50, 60):
        if abs(hertz - mains) < 2:
            return f"of {mains} Hz, that of the power line"
    return f"near {hertz:.0f} Hz" + ", as in ripples" * (120 < hertz < 250)


def pacemakers(recording: Recording) -> Verdict:
    """Units that tick at nearly the same rate."""
    spikes, first, last, _, steady = recording.survey
    units = np.flatnonzero((steady[:, 0] > _STEADY * spikes) & (spikes > 50))
    hertz = (spikes[units] - 1) / np.minimum((last - first)[units], recording.duration)
    alike = np.abs(np.log(hertz[:, None] / hertz)) < _SAME_RATE
    k, l = np.nonzero(alike & ~np.eye(len(units), dtype=bool))
    if not len(k):
        return Verdict()
    labels = recording.labels[units[np.unique(k)]]
    seen = f"{named(labels)} are pacemakers that tick near {np.median(hertz[k]):.3g} Hz."
    # Chance alignments are blurred by the jitter of both units' intervals.
    jitter = steady[units, 1] / steady[units, 0]
    blur = 1.5 * np.hypot(jitter[k], jitter[l])
    suspects = Suspects(OUTSIDE_CLOCK, units[k], units[l], shortest=blur)
    return Verdict((Finding(OUTSIDE_CLOCK, labels.tolist(), seen, _PACEMAKERS),), (suspects,))
