"""Running the detectors as tasks, for `check` and for the tests of connections."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..correlograms.counting import Counting
from ..correlograms.stream import SpikeStream, Stretch
from ..runtime.tasks import Task, task
from . import blind_spot, clock_offsets, outside_clock
from .cliques import Clique, examined
from .clock_offsets import APART, COVERED
from .findings import Verdict
from .outside_clock import is_misleading
from .recording import Placement, Recording
from .screening import Marks, screen
from .silence import silence
from .split_cells import split_cells

#: In wider bins than these, in seconds, a synapse looks like a duplicate.
FINE_BINS = 0.00101


def of_pairs(counting: Counting, parts: list[Task]) -> Task:
    """A task for the Verdict on the correlograms in these `parts`."""
    stream = counting.stream
    placement, duration = Placement.of(stream.labelled), float(stream.lengths.sum())
    tick, is_own = task(getattr, counting.grid, "tick"), stream.grid is None
    recording = task(Recording, placement, counting.survey, duration, tick, counting.lags, is_own)
    marks = [task(screen, part, counting.lags, counting.chance) for part in parts]
    gaps = [task(blind_spot.clear_gaps, part, counting.lags) for part in parts]
    blind = task(blind_spot.verdict_on, gaps, stream.labels)
    alignments = [task(outside_clock.chance_alignments, part, recording) for part in parts]
    ticking = task(outside_clock.pacemakers, alignments, recording)
    return task(Verdict.joined, [stream.fold(_judged, marks, ticking, recording), blind])


def of_time(stream: SpikeStream) -> Task:
    """A task for the Verdict on the time that spikes claim to have been observed."""
    return stream.fold(silence, stream.epochs, stream.labels)


def _judged(
    stretches: Iterable[Stretch], parts: list[Marks], ticking: Verdict, recording: Recording
) -> Verdict:
    marks = Marks.joined(parts)
    peaks = marks.peaks
    linked = outside_clock.locked_groups(peaks, recording)
    locked = [examined(stretches, clique, recording) for clique in linked]
    locked = [clique for clique in locked if len(clique.units) >= outside_clock.FEWEST]
    # The three peaks that paired events make are no rhythm.
    paired = [unit for clique in locked if clique.echo for unit in clique.units]
    is_paired = np.isin([marks.rhythms["target"], marks.rhythms["source"]], paired).any(axis=0)
    rhythms = outside_clock.shared_rhythms(marks.rhythms[~is_paired], recording)

    groups = clock_offsets.synchronous_groups(peaks, recording)
    # Events or synapses at all latencies make synchronous groups too: those with the same one.
    staggered = [c for c in filter(is_misleading, linked + locked) if not _made_of(c, groups)]
    groups = [g for g in groups if not any(np.isin(g.units, c.units).any() for c in staggered)]
    clocks = clock_offsets.verdict_on(stretches, groups, peaks, recording)

    # Each cause is named once.
    for _, units, *_ in Verdict.joined([rhythms, clocks, ticking]).findings:
        locked = [c for c in locked if np.isin(recording.labels[c.units], units).mean() < COVERED]
    events = outside_clock.shared_events(stretches, locked, peaks, recording)
    split = Verdict()
    if recording.lags.step < FINE_BINS:
        others = Marks(*(_unexplained(own, events, len(recording.labels)) for own in marks))
        split = split_cells(stretches, others, recording)
    return Verdict.joined([split, events, ticking, rhythms, clocks])


def _unexplained(marks: NDArray[Any], verdict: Verdict, n_units: int) -> NDArray[Any]:
    """The marks of the pairs that a verdict does not suspect."""
    keys = marks["target"].astype(np.int64) * n_units + marks["source"]
    suspected = [one.target * n_units + one.source for one in verdict.suspects]
    return marks[~np.isin(keys, np.concatenate([[-1], *suspected]))]


def _made_of(clique: Clique, groups: list[Clique]) -> bool:
    """Whether a clique is a few synchronous groups, with no latencies between theirs."""
    inside = [np.isin(clique.units, group.units) for group in groups]
    latencies = [clique.latency[member] for member in inside if member.any()]
    if clique.echo or len(latencies) < 2 or np.any(inside, axis=0).mean() < COVERED:
        return False
    apart = np.diff(np.sort([np.median(part) for part in latencies])).min()
    return bool(apart > APART * max(np.std(part) for part in latencies))
