"""Running the detectors as tasks, for `check` and for the tests of connections."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..correlograms.clock import ClockGrid
from ..correlograms.counting import Counting
from ..correlograms.pair_counts import Lags
from ..correlograms.stream import SpikeStream, Stretch
from ..correlograms.survey import Survey
from ..runtime.tasks import Task, task
from . import blind_spot, clock_offsets, outside_clock
from .cliques import Clique
from .findings import Verdict
from .recording import Placement, Recording
from .screening import Marks, screen
from .silence import silence
from .split_cells import split_cells

#: In wider bins than these, in seconds, a synapse looks like a duplicate.
FINE_BINS = 0.00101
#: Groups with their own clocks hold this share of a clique's units, if they are its cause.
_COVERED = 0.8


def of_pairs(counting: Counting, parts: list[Task]) -> Task:
    """A task for the Verdict on the correlograms in these `parts`."""
    stream = counting.stream
    placement, duration = Placement.of(stream.labelled), float(stream.lengths.sum())
    known = (counting.survey, counting.grid, counting.lags)
    recording = task(_recording, placement, duration, stream.grid is None, *known)
    marks = [task(screen, part, counting.lags, counting.chance) for part in parts]
    gaps = [task(blind_spot.clear_gaps, part, counting.lags) for part in parts]
    blind = task(blind_spot.verdict_on, gaps, stream.labels)
    return task(Verdict.joined, [stream.fold(_judged, marks, recording), blind])


def of_time(stream: SpikeStream) -> Task:
    """A task for the Verdict on the time that spikes claim to have been observed."""
    return stream.fold(silence, stream.epochs, stream.labels)


def _recording(
    placement: Placement, duration: float, own: bool, survey: Survey, grid: ClockGrid, lags: Lags
) -> Recording:
    return Recording(placement, survey, duration, grid.tick, lags, own)


def _judged(stretches: Iterable[Stretch], parts: list[Marks], recording: Recording) -> Verdict:
    marks = Marks.joined(parts)
    peaks = marks.peaks
    rhythms = outside_clock.shared_rhythms(marks.rhythms, recording)
    locked = outside_clock.locked_groups(peaks, recording)

    groups = clock_offsets.synchronous_groups(peaks, recording)
    # Events that reach units at all latencies make synchronous groups too: those with the same one.
    staggered = [clique for clique in locked if not _made_of(clique, groups)]
    groups = [g for g in groups if not any(np.isin(g.units, c.units).any() for c in staggered)]
    offsets = clock_offsets.offsets(stretches, groups, recording)
    clocks = clock_offsets.verdict_on(offsets, groups, peaks, recording)

    # Each cause is named once.
    pacemakers = outside_clock.pacemakers(recording)
    named = [one.units for verdict in (rhythms, clocks, pacemakers) for one in verdict.findings]
    locked = [c for c in locked if not any(_mostly(recording.labels[c.units], u) for u in named)]
    events = outside_clock.shared_events(stretches, locked, peaks, recording)
    split = Verdict()
    if recording.lags.step < FINE_BINS:
        others = marks._replace(peaks=_unexplained(peaks, events, len(recording.labels)))
        split = split_cells(stretches, others, recording)
    return Verdict.joined([split, events, pacemakers, rhythms, clocks])


def _unexplained(peaks: Any, verdict: Verdict, n_units: int) -> Any:
    """The peaks of the pairs that a verdict does not suspect."""
    keys = peaks["target"].astype(np.int64) * n_units + peaks["source"]
    suspected = [one.target * n_units + one.source for one in verdict.suspects]
    return peaks[~np.isin(keys, np.concatenate([[-1], *suspected]))]


def _mostly(units: Any, among: Any) -> bool:
    return bool(np.isin(units, among).mean() >= _COVERED)


def _made_of(clique: Clique, groups: list[Clique]) -> bool:
    """Whether a clique is a few synchronous groups, with no latencies between theirs."""
    inside = [np.isin(clique.units, group.units) for group in groups]
    latencies = [clique.latency[member] for member in inside if member.any()]
    if len(latencies) < 2 or np.any(inside, axis=0).mean() < _COVERED:
        return False
    apart = np.diff(np.sort([np.median(part) for part in latencies])).min()
    return bool(apart > 5 * max(np.std(part) for part in latencies))
