"""A piece of binned activity: the unit of work for every count on a grid."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..activity.bins import active_cells
from ..model.epochs import Epochs
from ..model.events import Window
from ..model.grid import Grid
from ..model.raster import as_binary, bad_value


class Segments(NamedTuple):
    """Stretches of unbroken time, laid out along one local axis.

    A segment owns its first `own` bins; the rest of its `length` is a halo that another piece
    owns. A pair of bins counts here if the earlier one is owned. The segments lie further apart
    than any lag that is asked for, so that no pair spans two of them.
    """

    trial: NDArray[np.int64]
    #: Where the segment starts on the grid, and on the local axis.
    bin: NDArray[np.int64]
    first: NDArray[np.int64]
    own: NDArray[np.int64]
    length: NDArray[np.int64]
    #: The length of the local axis, in words of 64 bins.
    words: int

    @classmethod
    def cut(cls, grid: Grid, lo: int, hi: int, end: int, reach: int, trials: range) -> "Segments":
        """Own the bins lo..hi-1 of these trials, and look up to `reach` further, not past `end`."""
        epoch, within, own = grid.runs(lo, hi)
        bins = grid.offsets[epoch] + within
        length = np.minimum(np.minimum(own + reach, grid.sizes[epoch] - within), end - bins)
        trial = np.repeat(np.array(trials), len(own))
        bins, own, length = (np.tile(part, len(trials)) for part in (bins, own, length))
        ends = np.cumsum(-(-(length + reach) // 64))
        return cls(trial, bins, 64 * np.r_[0, ends[:-1]], own, length, int(ends[-1]))


class Piece(ABC):
    """Binary activity in some segments, as a list of active cells or as packed bits."""

    def __init__(self, n_units: int, segments: Segments) -> None:
        self.n_units, self.segments = n_units, segments

    @property
    @abstractmethod
    def n_cells(self) -> int:
        """The number of active cells, those in halos too."""

    @abstractmethod
    def cells(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """The local bin and the unit of each active cell, in order of bin."""

    @abstractmethod
    def packed(self) -> NDArray[np.uint64]:
        """Packed as kernels/packing.py describes, with one more unit: active when observed."""

    @abstractmethod
    def columns(self, chosen: NDArray[np.intp]) -> NDArray[np.number]:
        """The activity (segment, unit) in the last bin of the chosen segments."""

    def _observed_bits(self) -> NDArray[np.uint64]:
        from ..kernels.packing import UNIT_STEP, aligned_zeros, copy_runs

        segments, n = self.segments, self.n_units
        # An odd number of cache lines keeps the units from falling on the same ones.
        words = 8 * (segments.words // 8 + 1 | 1)
        bits = aligned_zeros((n // UNIT_STEP + 1) * UNIT_STEP * words).reshape(-1, words)
        runs = np.column_stack([segments.first, segments.length, segments.first])
        copy_runs(bits[n : n + 1], ~np.zeros((1, words), np.uint64), runs)
        return bits


class SpikePiece(Piece):
    """A piece made from a window of spikes. `limits` are the epochs that the grid was laid over."""

    def __init__(
        self, window: Window, n_units: int, segments: Segments, grid: Grid, limits: Epochs
    ) -> None:
        super().__init__(n_units, segments)
        self._cells = active_cells(
            window, n_units, grid, limits, segments.bin, segments.length, segments.first
        )

    @property
    def n_cells(self) -> int:
        return len(self._cells[0])

    def cells(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        return self._cells

    def packed(self) -> NDArray[np.uint64]:
        from ..kernels.packing import pack_cells

        bits = self._observed_bits()
        pack_cells(bits, *self._cells)
        return bits

    def columns(self, chosen: NDArray[np.intp]) -> NDArray[np.number]:
        bins, units = self._cells
        result = np.zeros((len(chosen), self.n_units), np.uint8)
        last = (self.segments.first + self.segments.length - 1)[chosen]
        for row, (lo, hi) in zip(
            result, np.searchsorted(bins, last[:, None] + [0, 1]), strict=True
        ):
            row[units[lo:hi]] = 1
        return result


class RasterPiece(Piece):
    """A piece made from (trial, unit, time) blocks that lie side by side from the first segment."""

    def __init__(
        self, blocks: list[np.ndarray], labels: NDArray[np.generic], segments: Segments, grid: Grid
    ) -> None:
        from ..kernels.packing import copy_runs, pack_bytes

        super().__init__(len(labels), segments)
        self._bits = self._observed_bits()
        trial, lo = segments.trial - segments.trial[0], int(segments.bin[0])
        for block in blocks:
            where = (labels, grid, lo, int(segments.trial[0]))
            as_bytes = block.view(np.uint8) if block.itemsize == 1 else as_binary(block, *where)
            if as_bytes.max() > 1:
                raise bad_value(block, as_bytes > 1, *where)
            words = pack_bytes(as_bytes)
            begin = np.maximum(segments.bin, lo)
            length = np.minimum(segments.bin + segments.length, lo + block.shape[2]) - begin
            first = 64 * words.shape[2] * trial + begin - lo
            runs = np.column_stack([first, length, segments.first + begin - segments.bin])
            copy_runs(self._bits, words.reshape(len(words), -1), runs[length > 0])
            lo += block.shape[2]

    @cached_property
    def n_cells(self) -> int:
        return int(np.bitwise_count(self._bits).sum(dtype=np.int64) - self.segments.length.sum())

    def cells(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        from ..kernels.packing import unpack_cells

        return unpack_cells(self._bits, self.n_units, self.n_cells)

    def packed(self) -> NDArray[np.uint64]:
        return self._bits

    def columns(self, chosen: NDArray[np.intp]) -> NDArray[np.number]:
        word, bit = np.divmod((self.segments.first + self.segments.length - 1)[chosen], 64)
        return (self._bits[: self.n_units, word] >> bit.astype(np.uint64) & 1).T.astype(np.uint8)


class SignalPiece:
    """Real values, less an offset, as (local bin, unit), with one more unit: 1 when observed."""

    def __init__(
        self,
        block: np.ndarray,
        labels: NDArray[np.generic],
        segments: Segments,
        grid: Grid,
        offset: NDArray[np.float64],
    ) -> None:
        if not np.isfinite(block).all():
            first = int(segments.bin[0]), int(segments.trial[0])
            raise bad_value(block, ~np.isfinite(block), labels, grid, *first)
        self.n_units, self.segments = len(labels), segments
        self.values = np.zeros((64 * segments.words, len(labels) + 1))
        trials, columns = segments.trial - segments.trial[0], segments.bin - segments.bin[0]
        for r, t, first, n in zip(trials, columns, segments.first, segments.length, strict=True):
            self.values[first : first + n, :-1] = block[r, :, t : t + n].T - offset
            self.values[first : first + n, -1] = 1

    def columns(self, chosen: NDArray[np.intp]) -> NDArray[np.number]:
        """The values (segment, unit) in the last bin of the chosen segments."""
        return self.values[(self.segments.first + self.segments.length - 1)[chosen], :-1]
