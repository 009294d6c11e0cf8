"""Cutting activity into a few blocks of time, whose scatter shows the error of an estimate.

Blocks are cut into stretches of bounded size. Both depend on the observed time alone and not on
the chunks, so that no chunking can change a result.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model.events import Events
from ..runtime.limits import require_memory
from ..runtime.tasks import Task
from ..statistics.binned import Binned

_STRETCH_BINS = 2**16
_STRETCH_FLIPS = 2**20
#: What the scheduler keeps for each stretch, with the tasks that count it.
_BYTES_PER_STRETCH = 100_000


class Patch(NamedTuple):
    """The bins lo..hi-1 of some trials."""

    trials: range
    lo: int
    hi: int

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

    def stretches(self) -> list["Patch"]:
        """Parts that are small enough to be held at once."""
        in_time = -(-(self.hi - self.lo) // _STRETCH_BINS)
        return self.cut(
            len(self.trials) * in_time if in_time > 1 else -(-self.size // _STRETCH_BINS)
        )


def block_count(n_units: int) -> int:
    """How many blocks to keep: fewer where their N² numbers each would pass 1 GB."""
    return 32 if n_units <= 2000 else 16 if n_units <= 3000 else 8


def patches(source: Binned) -> list[Patch]:
    """The blocks of binned activity."""
    size = source.n_trials * source.hi
    require_memory(
        size / _STRETCH_BINS * _BYTES_PER_STRETCH,
        f"Even the plan for a test on {size:.3g} bins",
        "If the times are not seconds, give time_unit or sample_rate when reading them; "
        "otherwise use a larger `dt`.",
    )
    return Patch(range(source.n_trials), 0, source.hi).cut(block_count(len(source.labels)))


def windows(events: Events) -> list[list[Task]]:
    """For each block of transitions, tasks for the Windows of its stretches."""
    n_blocks = block_count(len(events.labels))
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
