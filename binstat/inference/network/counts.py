"""The correlograms of all pairs in two interleaved halves of the observed time."""

from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.chance import exposure
from ...correlograms.pair_counts import Lags, Units, count_block
from ...correlograms.stream import SpikeStream, Stretch
from ...model.spiking import Floats, overlap
from ...runtime.tasks import Task, task

#: The observed time is cut into so many blocks, which go to the two halves in turn.
_BLOCKS = 40
#: A block spans at least so many times the longest lag, since pairs across its ends are lost.
_SHORTEST_BLOCK = 50
#: The fewest units along the side of a tile, and the most tiles along the side of the matrix.
_SIDE, _MOST_TILES = 75, 6


class Counts(NamedTuple):
    """Pairs of spikes (lag, target, source) at the lags 0, `step`, 2 `step`... in some time."""

    pairs: NDArray[np.float32]
    spikes: Floats
    #: The time in which each lag could have been seen.
    exposure: Floats
    step: float

    @property
    def duration(self) -> float:
        """The observed time."""
        return float(self.exposure[0])

    @property
    def rate(self) -> Floats:
        """Each unit's mean rate."""
        return self.spikes / self.duration

    @property
    def edges(self) -> Floats:
        """The edges of the bins. That of lag 0 is cut in half."""
        return np.r_[0, np.arange(len(self.pairs)) + 0.5] * self.step

    def plus(self, other: "Counts") -> "Counts":
        """The counts of both times together."""
        pairs, spikes = self.pairs + other.pairs, self.spikes + other.spikes
        return Counts(pairs, spikes, self.exposure + other.exposure, self.step)

    def up_to(self, lag: float) -> "Counts":
        """Without the bins beyond this lag."""
        bins = max(int(np.searchsorted(self.edges, lag - self.step / 2)), 2)
        return self._replace(pairs=self.pairs[:bins], exposure=self.exposure[:bins])

    def of(self, units: Units) -> "Counts":
        """The counts among these units."""
        if len(units) == len(self.spikes):
            return self
        return self._replace(pairs=self.pairs[:, units[:, None], units], spikes=self.spikes[units])

    def shared(self) -> Floats:
        """The share of each source's spikes that the target has too, beyond chance."""
        together = self.pairs[0] - np.outer(self.spikes, self.rate) * self.step
        np.fill_diagonal(together, 0)
        return np.minimum(together / np.maximum(self.spikes, 1), 1)

    def covariance(self, rate: Floats) -> NDArray[np.float32]:
        """The covariance density c_kl(τ) / √(rate_k rate_l), without the δ peak of c_kk.

        `rate` only sets the scale, on which a Poisson train is white noise of unit power.
        """
        density = self.pairs / (self.exposure * self.step).astype(np.float32)[:, None, None]
        density -= np.outer(self.rate, self.rate).astype(np.float32)
        density /= np.sqrt(np.outer(rate, rate)).astype(np.float32)
        return density


def count_halves(stream: SpikeStream, lags: Task) -> Task:
    """A task for the Counts of each half."""
    n = len(stream.labels)
    blocks = task(_blocks, _epochs(stream), lags)
    parts = np.array_split(np.arange(n), min(-(-n // _SIDE), _MOST_TILES))
    places = list(combinations_with_replacement(parts, 2))
    tiles = [stream.fold(_count_tile, *place, n, lags, blocks) for place in places]
    return task(_assembled, tiles, places, stream.fold(_count_spikes, n, blocks), lags, blocks)


class _Blocks(NamedTuple):
    """When each block but the first starts, and the lengths of the unbroken parts of each half."""

    borders: Floats
    lengths: list[NDArray[np.float64]]

    def half(self, stretches: Iterable[Stretch], number: int) -> Iterator[Stretch]:
        for stretch in stretches:
            cuts = np.r_[0, np.searchsorted(stretch.times, self.borders), len(stretch.times)]
            for start, stop in zip(cuts[number::2], cuts[number + 1 :: 2], strict=False):
                if stop > start:
                    yield Stretch._make(column[start:stop] for column in stretch)


def _epochs(stream: SpikeStream) -> Floats:
    """The observed intervals on the stream's clock."""
    if stream.grid is None:
        return stream.epochs
    gap = stream.gap * stream.grid.dt
    stops = np.cumsum(stream.lengths + gap) - gap - stream.grid.dt / 2
    return np.column_stack([stops - stream.lengths, stops])


def _blocks(epochs: Floats, lags: Lags) -> _Blocks:
    observed = np.r_[0, np.cumsum(np.diff(epochs))]
    fitting = observed[-1] / (_SHORTEST_BLOCK * lags.reach * lags.step)
    cuts = np.linspace(0, observed[-1], 2 * int(np.clip(fitting, 2, _BLOCKS) / 2) + 1)
    epoch = np.searchsorted(observed, cuts[1:-1], side="right") - 1
    shared = overlap(cuts, observed)
    lengths = [half[half > 0].astype(np.float64) for half in (shared[::2], shared[1::2])]
    return _Blocks(epochs[epoch, 0] + cuts[1:-1] - observed[epoch], lengths)


def _count_spikes(stretches: Iterable[Stretch], n: int, blocks: _Blocks) -> Floats:
    spikes = np.zeros((2, n))
    for number in range(2):
        for stretch in blocks.half(stretches, number):
            spikes[number] += np.bincount(stretch.units[stretch.owned], minlength=n)
    return spikes


def _count_tile(
    stretches: Iterable[Stretch],
    targets: Units,
    sources: Units,
    n: int,
    lags: Lags,
    blocks: _Blocks,
) -> list[NDArray[np.uint32]]:
    return [count_block(blocks.half(stretches, half), targets, sources, n, lags) for half in (0, 1)]


def _assembled(
    tiles: list[list[NDArray[np.uint32]]],
    places: list[tuple[Units, Units]],
    spikes: Floats,
    lags: Lags,
    blocks: _Blocks,
) -> list[Counts]:
    halves, n = [], spikes.shape[1]
    for half in range(2):
        pairs = np.empty((lags.reach + 1, n, n), np.float32)
        for tile, place in zip(tiles, places, strict=True):
            rows, columns = (slice(units[0], units[-1] + 1) for units in place)
            pairs[:, columns, rows] = tile[half][..., lags.reach :: -1].transpose(2, 1, 0)
            pairs[:, rows, columns] = tile[half][..., lags.reach :].transpose(2, 0, 1)
        seen = exposure(blocks.lengths[half], lags)[lags.reach :]
        halves.append(Counts(pairs, spikes[half], seen, lags.step))
    return halves
