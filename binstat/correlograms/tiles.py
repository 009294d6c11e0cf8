"""Dividing the pairs of units into tiles, for all that works on correlograms.

Units are ranked by their spikes and not by their labels. So every pair is counted in the same
direction and fitted beside the same others, in whatever order the units come.
"""

from collections.abc import Iterable
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.progress import weighs
from .pair_counts import Lags, Units, count_block
from .stream import Stretch
from .survey import Survey

#: The fewest and the most units along a tile's side. Each tile is one pass over the spikes.
_SIDE = (160, 512)
#: A tile's pairs are worked on in parts of this size or more, each a task, and in no more parts.
_PART, _MOST_PARTS = 2048, 12
_BATCH = 2048
_TARGET, _SOURCE = 1, 2


class Correlograms(NamedTuple):
    """The counts (pair, lag) of some pairs of units. At a positive lag `target` fires later."""

    target: Units
    source: Units
    counts: NDArray[np.uint32]

    def rows(self, rows: Any) -> "Correlograms":
        """Some of the pairs."""
        return Correlograms(self.target[rows], self.source[rows], self.counts[rows])

    def reversed(self) -> "Correlograms":
        """The same pairs, with source and target exchanged."""
        return Correlograms(self.source, self.target, self.counts[:, ::-1])

    def batches(self) -> list["Correlograms"]:
        """The pairs in one or more parts that are small enough for the processor's cache."""
        return [self.rows(slice(i, i + _BATCH)) for i in range(0, len(self.counts) or 1, _BATCH)]

    @classmethod
    def joined(cls, parts: Iterable["Correlograms"]) -> "Correlograms":
        """All of these."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Tile(NamedTuple):
    """The pairs between two ranges of ranks, and into how many parts they are divided."""

    rows: slice
    columns: slice
    n_parts: int


def roles(n_units: int, targets: Units | None, sources: Units | None) -> NDArray[np.uint8]:
    """For each unit, bits that say whether it is wanted as a target and as a source."""
    role = np.zeros(n_units, np.uint8)
    role[slice(None) if targets is None else targets] |= _TARGET
    role[slice(None) if sources is None else sources] |= _SOURCE
    return role


def by_activity(survey: Survey) -> Units:
    """The units from the most active to the least."""
    return np.lexsort((survey.last, survey.first, -survey.spikes))


def ranking(survey: Survey, role: NDArray[np.uint8]) -> Units:
    """The units by role, and within a role by activity."""
    order = by_activity(survey)
    return order[np.argsort(role[order], kind="stable")]


def plan(role: NDArray[np.uint8]) -> list[Tile]:
    """Tiles that hold once each pair of which a direction is wanted."""
    side = int(np.clip(-(-len(role) // 4), *_SIDE))
    blocks = []
    ends = np.cumsum(np.bincount(role, minlength=4)).tolist()
    for kind, (start, stop) in enumerate(pairwise(ends), start=1):
        cuts = np.linspace(start, stop, -(-(stop - start) // side) + 1).astype(int).tolist()
        blocks += [(kind, slice(a, b)) for a, b in pairwise(cuts)]
    tiles = []
    for (one, columns), (other, rows) in combinations_with_replacement(blocks, 2):
        if one | other == _TARGET | _SOURCE:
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
    return [Correlograms(targets[k], sources[l], counts[k, l]) for k, l in parts]
