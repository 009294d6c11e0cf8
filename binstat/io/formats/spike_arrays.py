"""Spikes as two .npy files, one of times and one of clusters, which Kilosort and ALF share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays.npy import map_array
from ..failures import naming
from ..recording import Ranges, StampedFile, is_whole, take

_BLOCK = 2**20
_LARGEST_TABLE = 2**22


@dataclass(frozen=True, repr=False)
class SpikeArrays:
    """A file of times and one of clusters, whose distinct values `ids` have `counts` spikes."""

    times: StampedFile
    clusters: StampedFile
    ids: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, time_file: Path, cluster_file: Path) -> "SpikeArrays":
        """Check that two files belong together, and find the clusters."""
        n_times, n_clusters = len(column(time_file)), len(column(cluster_file))
        if n_times != n_clusters:
            raise ValueError(
                f"{time_file.name} has {n_times:,} entries, but {cluster_file.name} has "
                f"{n_clusters:,}. They are not from the same run of the sorter."
            )
        if not n_times:
            raise ValueError(f"{time_file.name} holds no spikes.")
        return cls(StampedFile(time_file), StampedFile(cluster_file), *_distinct(cluster_file))

    def __repr__(self) -> str:
        return f"SpikeArrays({self.times}, {self.clusters})"

    def runs(self, wanted: np.ndarray) -> Ranges:
        return [(0, int(self.counts.sum()))]

    def load(self, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
        times = take(column(self.times.checked()), ranges)
        clusters = take(column(self.clusters.checked()), ranges)
        if times.dtype == np.uint64:
            times = times.view(np.int64)  # a negative time may have wrapped around
        elif times.dtype.kind == "f":
            times = times.copy()  # seconds need no conversion, and would stay tied to the file
        return times, self.positions(clusters)

    def positions(self, clusters: np.ndarray) -> np.ndarray:
        """Where these clusters stand among the `ids`."""
        if clusters.dtype.kind == "f" or not 0 <= self.ids[0] <= self.ids[-1] < _LARGEST_TABLE:
            return np.searchsorted(self.ids, clusters.astype(np.int64))
        positions = np.zeros(self.ids[-1] + 1, np.int32)
        positions[self.ids] = np.arange(len(self.ids))
        return positions[clusters]


def column(file: Path) -> np.ndarray:
    """The vector in a .npy file, mapped into memory."""
    with naming(file):
        array = map_array(file)
        is_vector = array.size in (0, max(array.shape, default=0))
        if array.dtype.kind not in "iuf" or not is_vector:
            raise ValueError(f"expected one number a spike, not {array.dtype} {array.shape}.")
        return array.reshape(-1)


def blocks(file: Path) -> Iterator[np.ndarray]:
    """A vector piece by piece. Each is mapped anew, so that memory stays bounded."""
    for low in range(0, len(column(file)), _BLOCK):
        yield np.asarray(column(file)[low : low + _BLOCK])


def _distinct(file: Path) -> tuple[np.ndarray, np.ndarray]:
    """The clusters in a file, and the number of spikes of each."""
    found = []
    for block in blocks(file):
        if not is_whole(block):
            raise ValueError(f"{file.name} holds fractions, not the ids of clusters.")
        if block.dtype.kind != "f" and block.min() >= 0 and block.max() < _LARGEST_TABLE:
            counts = np.bincount(block.astype(np.intp))
            found.append((np.flatnonzero(counts), counts[counts > 0]))
        else:
            found.append(np.unique(block.astype(np.int64), return_counts=True))
    clusters, counts = np.concatenate(found, axis=1)
    ids, position = np.unique(clusters, return_inverse=True)
    return ids, np.bincount(position, counts).astype(np.int64)
