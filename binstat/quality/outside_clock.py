"""Many units locked to one outside clock: events, a rhythm, or the same period of their own."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..correlograms.noise import anscombe
from ..correlograms.pair_counts import selected
from ..correlograms.stream import Stretch
from ..correlograms.tiles import Correlograms
from ..model.errors import listing
from .cliques import Clique, cliques, with_followers
from .findings import OUTSIDE_CLOCK, Finding, Suspects, Verdict, named
from .recording import Recording
from .screening import CLEAR_Z, peak_filters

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
_TWICE = " They answer twice, {:.3g} ms apart, as to the two edges of a light pulse."
_TRIALS = " The file may list them in a trials table: see read_intervals."
_RHYTHM = (
    "Crests of that rhythm are withheld from the calls. If it is hum, check the grounding and the "
    "sorting. If it comes in bouts, leave them out with restrict."
)
_PACEMAKERS = (
    "Such units seem locked to each other by chance. Peaks and troughs that chance explains are "
    "withheld from the calls; only a much longer recording can tell."
)


def locked_groups(peaks: NDArray[Any], recording: Recording) -> list[Clique]:
    """The cliques that no recorded cell leads."""
    found = cliques(peaks, len(recording.labels), recording.lags.step, FEWEST)
    # Among many synapses a few fit some latencies by chance, but further peaks do not agree.
    confirmed = [clique for clique in found if clique.confirmations >= len(clique.units) - 1]
    return [clique for clique in confirmed if not _has_source(clique, recording)]


def is_misleading(clique: Clique) -> bool:
    """Whether its peaks could pass for synapses, or are too sharp for the synchrony of cells."""
    staggered = np.ptp(np.quantile(clique.latency, [0.1, 0.9])) > clique.width
    return bool(staggered or clique.echo or clique.width < _ELECTRICAL)


def _has_source(clique: Clique, recording: Recording) -> bool:
    """Whether a recorded cell drives all the others. It is their clock then, and no outside one."""
    first = clique.latency.argmin()
    is_strong = clique.loading[first] ** 2 > 0.6 * recording.survey.spikes[clique.units[first]]
    is_strong |= clique.loading[first] > 3 * np.median(clique.loading)
    return bool(is_strong and np.sort(clique.latency)[1] > recording.lags.step)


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
        if _is_real(clique, events) and ((sharp and is_misleading(clique)) or _period(events)):
            clique = with_followers(stretches, clique, recording)
            labels, latest = recording.labels[clique.units], clique.latency.max()
            spread = f", with latencies up to {1e3 * latest:.2g} ms apart"
            spread *= bool(latest >= recording.lags.step)
            seen = f"{named(labels)} are locked to the same events{spread}"
            seen += _described(events, recording) + "."
            seen += _TWICE.format(1e3 * clique.echo) * bool(clique.echo)
            findings.append(Finding(OUTSIDE_CLOCK, labels.tolist(), seen, advice))
            if sharp:
                pairs = explained_by(clique, peaks, recording, OUTSIDE_CLOCK)
                # Undoing the units' own echoes leaves ripples at further multiples.
                sides = np.unique(clique.echo * np.arange(-3, 4))
                suspects += [pairs._replace(lag=pairs.lag + side) for side in sides]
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
    return bool(len(events) >= max(usual, _FEWEST_EVENTS) or high < _EVEN * low or clique.echo)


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
    is_merged = (clique.echo > 0) & (peaks["width"] > clique.echo / 3)  # all three peaks in one
    most = np.where(is_merged, 2.3, 1.15) * clique.loading[k] * clique.loading[l]
    larger = peaks["excess"] > most + 3 * peaks["excess_se"]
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


def chance_alignments(pairs: Correlograms, recording: Recording) -> Suspects:
    """The pairs of pacemakers whose correlograms hold nothing that chance would not make.

    The lag between two takes a random step of variance s² in each cycle. At the angular frequency
    q, that multiplies the noise power of their correlogram by coth(q²s²/4), which is the spectrum
    of a renewal process (Cox and Lewis 1966, ch. 4). A synapse stands out once that is undone.
    """
    from scipy.fft import dct, idct

    lags, steady, hertz = recording.lags, recording.survey.steady, _ticks(recording)
    pairs = pairs.rows(np.abs(np.log(hertz[pairs.target] / hertz[pairs.source])) < _SAME_RATE)
    # Successive Gaussian intervals differ by 1.13 standard deviations on average.
    jitter = steady[:, 1] / np.maximum(steady[:, 0], 1) / 1.13
    step = np.hypot(jitter[pairs.target], jitter[pairs.source])
    q = np.pi * np.arange(lags.size) / (lags.size * lags.step)
    whitened = idct(dct(anscombe(pairs.counts)) * np.sqrt(np.tanh(np.outer(step, q) ** 2 / 4)))
    bank = peak_filters(lags)
    is_clear = np.abs(whitened.astype(np.float32) @ bank.filters) > CLEAR_Z
    chance = ~np.r_[is_clear @ (bank.centres > 0), is_clear @ (bank.centres < 0)]
    k, l = np.r_[pairs.target, pairs.source][chance], np.r_[pairs.source, pairs.target][chance]
    return Suspects(OUTSIDE_CLOCK, k, l, shortest=1.7 * np.tile(step, 2)[chance])


def pacemakers(alignments: list[Suspects], recording: Recording) -> Verdict:
    """One finding for all of the `chance_alignments`."""
    units = np.unique([unit for one in alignments for unit in np.union1d(one.target, one.source)])
    if not len(units):
        return Verdict()
    labels, hertz = recording.labels[units], np.median(_ticks(recording)[units])
    seen = f"{named(labels)} are pacemakers that tick near {hertz:.3g} Hz."
    return Verdict((Finding(OUTSIDE_CLOCK, labels.tolist(), seen, _PACEMAKERS),), tuple(alignments))


def _ticks(recording: Recording) -> NDArray[np.float64]:
    """The rate of each pacemaker, and NaN for the other units."""
    spikes, first, last, _, steady = recording.survey
    is_regular = (steady[:, 0] > _STEADY * spikes) & (spikes > 50)
    return (spikes - 1) / np.where(is_regular, np.minimum(last - first, recording.duration), np.nan)
