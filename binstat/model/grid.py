"""A regular grid of bins over epochs. Bins are numbered through all epochs, skipping the gaps."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .epochs import Epochs

#: A time this close below a bin's edge, in bins, lies on the edge: 0.3 / 0.1 is bin 3.
EDGE_TOLERANCE = 1e-8
#: Beyond this many bins, neighbouring edges are no longer distinct float64 numbers.
MOST_BINS = 2**44


def position(times: Any, start: Any, dt: float) -> Any:
    """(times - start) / dt, nudged up by the edge tolerance and the rounding of the times."""
    return (times - start) / dt + slack(times, start, dt)


def slack(times: Any, start: Any, dt: float) -> Any:
    """How far, in bins, a time may miss an edge and still lie on it."""
    return EDGE_TOLERANCE + (np.abs(times) + np.abs(start)) * (4 * 2.0**-53 / dt)


class Grid:
    """Epoch ``e`` has ``sizes[e]`` bins of width `dt`, the first at ``starts[e]``."""

    def __init__(self, dt: float, starts: ArrayLike, sizes: ArrayLike) -> None:
        self.dt = float(dt)
        self.starts = np.asarray(starts, np.float64)
        self.sizes = np.asarray(sizes, np.int64)

    @classmethod
    def over(cls, epochs: Epochs, dt: float, open_end: bool = False) -> "Grid":
        """The whole bins in each epoch. With `open_end`, the very last bin is completed."""
        start, stop = epochs.T
        sizes = np.floor(position(stop, start, dt))
        if open_end:
            sizes[-1] = np.floor(position(np.nextafter(stop[-1], -np.inf), start[-1], dt)) + 1
        if sizes.sum() > MOST_BINS:
            raise ValueError(
                f"{np.sum(stop - start):.3g} s in steps of {dt:g} s are {sizes.sum():.3g} bins, "
                "too many to tell apart. If the times are not seconds, give time_unit or "
                "sample_rate when reading them; otherwise use a larger `dt`."
            )
        if not sizes.any():
            raise ValueError(
                f"dt={dt:g} s is longer than every epoch (the longest has "
                f"{np.max(stop - start):g} s). Steps are in seconds: use a smaller `dt`."
            )
        return cls(dt, start, sizes)

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        """The number of each epoch's first bin, and lastly the number of bins."""
        return np.r_[0, np.cumsum(self.sizes)]

    @property
    def size(self) -> int:
        """The number of bins."""
        return int(self.offsets[-1])

    def epoch(self, bins: Any) -> Any:
        """The epoch of each bin."""
        return np.searchsorted(self.offsets[:-1], bins, side="right") - 1

    def times(self, bins: Any) -> Any:
        """The left edge of each bin."""
        epoch = self.epoch(bins)
        return self.starts[epoch] + (bins - self.offsets[epoch]) * self.dt

    def first_bin_from(self, times: Any) -> Any:
        """The first bin whose left edge is not before each time; `size` if there is none."""
        epoch = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        start = self.starts[epoch]
        within = np.ceil((times - start) / self.dt - slack(times, start, self.dt))
        return self.offsets[epoch] + np.clip(within, 0, self.sizes[epoch]).astype(np.int64)

    def runs(self, lo: int, hi: int) -> tuple[NDArray[np.int64], ...]:
        """The bins lo..hi-1 by epoch: the epoch, the first bin within it, and how many bins."""
        epoch = np.arange(self.epoch(lo), self.epoch(max(hi - 1, lo)) + 1)
        first = np.maximum(lo - self.offsets[epoch], 0)
        number = np.minimum(hi - self.offsets[epoch], self.sizes[epoch]) - first
        return epoch[number > 0], first[number > 0], number[number > 0]

    def part(self, lo: int, hi: int, step: int = 1) -> "Grid":
        """The grid of the bins ``lo:hi:step``."""
        epoch, first, number = self.runs(lo, hi)
        skip = (lo - self.offsets[epoch] - first) % step
        sizes = np.maximum(-((skip - number) // step), 0)
        starts = self.starts[epoch] + (first + skip) * self.dt
        return Grid(self.dt * step, starts[sizes > 0], sizes[sizes > 0])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Grid)
            and self.dt == other.dt
            and np.array_equal(self.sizes[self.sizes > 0], other.sizes[other.sizes > 0])
            and np.array_equal(self.starts[self.sizes > 0], other.starts[other.sizes > 0])
        )

    def __hash__(self) -> int:
        return hash((self.dt, self.size))
