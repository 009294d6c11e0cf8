"""Cutting activity into a few blocks of time, whose scatter shows the error of an estimate.

Blocks are cut into stretches of bounded size. Both depend on the observed time alone and not on
the chunks, so that no chunking can change a result.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...model.events import Events
from ...runtime.limits import require_memory
from ...runtime.tasks import Task
from ...statistics.binned import Binned, BinnedSpikes
from ...statistics.pieces import Piece, Segments

#: So many blocks show a unit's drift.
FEWEST_BLOCKS = 8
#: A stretch has so many bins, or more where the matrices that each one costs are large.
_STRETCH_BINS, _BINS_A_UNIT = 2**16, 64
_STRETCH_FLIPS = 2**20
#: Every bin is visited, silent or not. Up to so many, that is quick whatever they hold.
_FEW_BINS = 2**27
#: With more bins for each spike of any unit, nearly all of the work would be spent on silence.
_MOST_BINS_A_SPIKE = 2**16
#: What the scheduler keeps for each stretch, with the tasks that count it.
_BYTES_PER_STRETCH = 100_000


class Patch(NamedTuple):
    """The bins lo..hi-1 of some trials."""

    trials: range
    lo: int
    hi: int

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> "Patch":
        """The one that these pieces fill."""
        first, last = pieces[0].segments, pieces[-1].segments
        trials = range(first.trial[0], last.trial[-1] + 1)
        return cls(trials, int(first.bin[0]), int(last.bin[-1] + last.own[-1]))

    @property
    def size(self) -> int:
        """The number of bins in all its trials."""
        return len(self.trials) * (self.hi - self.lo)

    def cut(self, parts: int) -> list["Patch"]:
        """At most this many parts: groups of whole trials, or else parts of single trials."""
        first, n = self.trials.start, len(self.trials)
        groups = [range(*ends) for ends in _even(first, first + n, parts)]
        spans = _even(self.lo, self.hi, max(parts // n, 1))
        return [Patch(trials, lo, hi) for trials in groups for lo, hi in spans]

    def stretches(self, longest: int) -> list["Patch"]:
        """Parts of no more than about so many bins."""
        in_time = -(-(self.hi - self.lo) // longest)
        return self.cut(len(self.trials) * in_time if in_time > 1 else -(-self.size // longest))

    def pieces(self, source: Binned) -> list[Task]:
        """Tasks for the Pieces that hold it."""
        return source.pieces(1, self.lo, self.hi, self.trials)

    def places(self, segments: Segments) -> np.ndarray:
        """Where segments start, if its epochs and trials are laid end to end."""
        return (segments.trial - self.trials.start) * (self.hi - self.lo) + segments.bin - self.lo

    def rows(self, pieces: Sequence[Piece]) -> np.ndarray:
        """The activity of its pieces, so laid out and packed as (unit, word)."""
        from ...kernels.packing import copy_runs

        rows = np.zeros((pieces[0].n_units, self.size // 64 + 2), np.uint64)
        for piece in pieces:
            table = piece.segments.first, piece.segments.own, self.places(piece.segments)
            copy_runs(rows, piece.packed()[: len(rows)], np.column_stack(table))
        return rows

    def unpacked(self, rows: np.ndarray) -> np.ndarray:
        """Those rows as (unit, bin)."""
        return np.unpackbits(rows.view(np.uint8), axis=1, count=self.size, bitorder="little")


def block_count(n_units: int) -> int:
    """How many blocks to keep: fewer where their N² numbers each would pass 1 GB."""
    return 32 if n_units <= 2000 else 16 if n_units <= 3000 else FEWEST_BLOCKS


def long_silence(source: Events | Binned) -> tuple[float, float] | None:
    """Where one stray time stretches a recording by months, whose empty bins would take hours."""
    if not isinstance(source, BinnedSpikes) or source.grid.size <= _FEW_BINS:
        return None
    events, grid = source.events, source.grid
    start, stop = events.epochs[0, 0], events.epochs[-1, 1]
    # Parts with equally many spikes. One that fills nearly all bins is all but silent.
    borders = np.r_[start, events.cuts(start, stop, 100), stop]
    bins = np.diff(grid.first_bin_from(borders))
    lopsided = len(bins) > 2 and bins.max() > 0.95 * grid.size
    if lopsided or grid.size > _MOST_BINS_A_SPIKE * events.size:
        return borders[bins.argmax()], borders[bins.argmax() + 1]
    return None


def patches(source: Binned, n_blocks: int) -> list[list[Patch]]:
    """For each block of binned activity, its stretches."""
    whole = Patch(range(source.n_trials), 0, source.hi)
    remedy = (
        "If the times are not seconds, give time_unit or sample_rate when reading them; "
        "otherwise use a larger `dt`."
    )
    if silence := long_silence(source):
        raise ValueError(
            f"The recording has {whole.size:.3g} bins of {source.grid.dt:g} s, and hardly a spike "
            f"from {silence[0]:g} to {silence[1]:g} s. If a stray time stretches it, pass start= "
            f"or stop= when reading it. {remedy}"
        )
    longest = max(_STRETCH_BINS, _BINS_A_UNIT * len(source.labels))
    plan = f"Even the plan for a test on {whole.size:.3g} bins"
    require_memory(whole.size / longest * _BYTES_PER_STRETCH, plan, remedy)
    return [block.stretches(longest) for block in whole.cut(n_blocks)]


def windows(events: Events, n_blocks: int) -> list[list[Task]]:
    """For each block of transitions, tasks for the Windows of its stretches."""
    each = max(-(-events.size // (n_blocks * _STRETCH_FLIPS)), 1)
    elapsed = np.r_[0, np.cumsum(np.diff(events.epochs))]
    wanted = np.arange(n_blocks * each) * elapsed[-1] / (n_blocks * each)
    epoch = np.searchsorted(elapsed, wanted, side="right") - 1
    borders = np.r_[events.epochs[epoch, 0] + wanted - elapsed[epoch], events.epochs[-1, 1]]
    stretches = [events.between(start, stop) for start, stop in pairwise(borders)]
    return [stretches[first : first + each] for first in range(0, len(stretches), each)]


def _even(lo: int, hi: int, parts: int) -> list[tuple[int, int]]:
    parts = min(parts, hi - lo)
    return list(pairwise(lo + i * (hi - lo) // parts for i in range(parts + 1)))
