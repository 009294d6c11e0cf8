"""Laying bins over a recording, and finding those that hold a spike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.epochs import Epochs
from ..model.errors import warn
from ..model.events import Events, Window
from ..model.grid import Grid, slack


def chunk_cells(n_units: int) -> int:
    """Raster cells to handle at a time: enough to outweigh the N² counts that each piece makes."""
    return int(np.clip(64 * n_units**2, 2**25, 2**30))


def lay_bins(events: Events, dt: float, epochs: Epochs | None = None) -> Grid:
    """Bins of `dt` that start anew with each epoch, with a warning if they suit the data badly.

    `epochs` may be a part of the events' own.
    """
    epochs = events.epochs if epochs is None else epochs
    grid = Grid.over(epochs, dt, events.open_end and epochs[-1, 1] == events.epochs[-1, 1])
    check_resolution(events, dt)
    left_out = time_left_out(epochs, grid)
    observed = float(np.diff(epochs).sum())
    if left_out > 0.05 * observed:
        warn(
            f"{left_out:.3g} s of the {observed:.3g} s observed fill no whole bin of "
            f"{dt:g} s and are left out. A smaller `dt` keeps more."
        )
    return grid


def time_left_out(epochs: Epochs, grid: Grid) -> float:
    """The observed seconds that fill no whole bin."""
    rest = np.diff(epochs).ravel() - grid.sizes * grid.dt
    return float(rest[rest > 1e-6 * grid.dt].sum())


def check_resolution(events: Events, step: float) -> None:
    """Warn if the times were stored too coarsely for this step."""
    resolution = events.dataset[events.names[0]].attrs.get("resolution", 0.0)
    if resolution > step:
        warn(
            f"The times were float32 numbers, up to {resolution:.2g} s apart, which is coarser "
            f"than the step of {step:g} s. Use a larger step, or the original float64 or sample "
            "times."
        )


def active_cells(
    window: Window,
    n_units: int,
    grid: Grid,
    limits: Epochs,
    starts: NDArray[Any],
    lengths: NDArray[Any],
    positions: NDArray[Any],
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """The bin and the unit of each cell that holds a spike, in order of bin.

    Run i covers ``lengths[i]`` bins of one epoch from the grid's bin ``starts[i]``, and its bins
    are numbered from ``positions[i]`` in the result. `limits` are the grid's epochs.
    """
    from ..kernels.cells import bin_spikes

    epoch = grid.epoch(starts)
    origins = grid.starts[epoch]
    spikes_of_epoch = np.searchsorted(window.times, limits[epoch])
    runs = np.column_stack([spikes_of_epoch, starts - grid.offsets[epoch], lengths, positions])
    slacks = slack(origins + grid.sizes[epoch] * grid.dt, origins, grid.dt)
    return bin_spikes(window.times, window.units, n_units, grid.dt, origins, slacks, runs)
