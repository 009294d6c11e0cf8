"""Dividing the pairs of units into tiles, for all that works on correlograms.

Units are ranked by their spikes and not by their labels. So every pair is counted in the same
direction and fitted beside the same others, in whatever order the units come.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.progress import weighs
from .gaps import find_gaps
from .pair_counts import Lags, Units, count_block
from .stream import Stretch
from .survey import Survey

#: The fewest and the most units along a tile's side. Each tile is one pass over the spikes.
_SIDE = (160, 512)
#: A tile's pairs are worked on in parts of this size or more, each a task, and in no more parts.
_PART, _MOST_PARTS = 2048, 12
_BATCH = 2048

Rows = slice | NDArray[np.intp] | NDArray[np.bool_]
#: A row of `Correlograms.gaps`; (0, 0) is none.
Gap = tuple[int, int]


class Correlograms(NamedTuple):
    """The counts (pair, lag) of some pairs of units. At a positive lag `target` fires later."""

    target: Units
    source: Units
    counts: NDArray[np.uint32]
    #: The first bin of the sorter's blind spot and the one past its last, counted from lag 0.
    gaps: NDArray[np.intp]

    @classmethod
    def of(
        cls, target: Units, source: Units, counts: NDArray[np.uint32], lags: Lags
    ) -> "Correlograms":
        """These counts, with the gaps that they show."""
        return cls(target, source, counts, find_gaps(counts, lags.step))

    def rows(self, rows: Rows) -> "Correlograms":
        """Some of the pairs."""
        return Correlograms(
            self.target[rows], self.source[rows], self.counts[rows], self.gaps[rows]
        )

    def reversed(self) -> "Correlograms":
        """The same pairs, with source and target exchanged."""
        gaps = np.where(self.gaps[:, 1:] > 0, 1 - self.gaps[:, ::-1], 0)
        return Correlograms(self.source, self.target, self.counts[:, ::-1], gaps)

    def by_gap(self) -> Iterator[tuple[Gap, NDArray[np.intp]]]:
        """Each gap that occurs, and the rows that have it."""
        keys = self.gaps[:, 0] * self.counts.shape[1] + self.gaps[:, 1]
        for key in np.unique(keys):
            rows = np.flatnonzero(keys == key)
            start, stop = self.gaps[rows[0]].tolist()
            yield (start, stop), rows

    def slices(self) -> list[slice]:
        """The rows in one or more parts that are small enough for the processor's cache."""
        return [slice(first, first + _BATCH) for first in range(0, len(self.counts) or 1, _BATCH)]

    def batches(self) -> list["Correlograms"]:
        """The pairs in those parts."""
        return [self.rows(rows) for rows in self.slices()]

    @classmethod
    def joined(cls, parts: Iterable["Correlograms"]) -> "Correlograms":
        """All of these."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Tile(NamedTuple):
    """The pairs between two ranges of ranks, and into how many parts they are divided."""

    rows: slice
    columns: slice
    n_parts: int


def by_activity(survey: Survey) -> Units:
    """The units from the most active to the least."""
    return np.lexsort((survey.last, survey.first, -survey.spikes))


def plan(n_units: int) -> list[Tile]:
    """Tiles that hold each pair once."""
    side = int(np.clip(-(-n_units // 4), *_SIDE))
    cuts = np.linspace(0, n_units, -(-n_units // side) + 1).astype(int).tolist()
    blocks = [slice(start, stop) for start, stop in pairwise(cuts)]
    tiles = []
    for columns, rows in combinations_with_replacement(blocks, 2):
        pairs = (rows.stop - rows.start) * (columns.stop - columns.start)
        n_parts = min(-(-pairs // _PART), _MOST_PARTS)
        tiles.append(Tile(rows, columns, -(-n_parts // (1 + (rows == columns)))))
    return tiles


@weighs(0.5)
def count_tile(
    stretches: Iterable[Stretch], tile: Tile, ranked: Units, survey: Survey, lags: Lags, *after: Any
) -> list[Correlograms]:
    """The tile's parts. Silent units are left out. `after` are results that it is to wait for."""
    targets, sources = (
        units[survey.spikes[units] > 0] for units in map(ranked.__getitem__, tile[:2])
    )
    counts = count_block(stretches, targets, sources, len(ranked), lags)
    wanted = np.ones((len(targets), len(sources)), bool)
    k, l = np.nonzero(np.tril(wanted, -1) if tile.rows == tile.columns else wanted)
    parts = zip(np.array_split(k, tile.n_parts), np.array_split(l, tile.n_parts), strict=True)
    return [Correlograms.of(targets[k], sources[l], counts[k, l], lags) for k, l in parts]
