"""Cross-correlograms from exact time differences."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..activity.division import Per, divide
from ..model.dims import over_dims
from ..model.grid import EDGE_TOLERANCE
from ..model.labels import unit_positions
from ..model.metadata import PAIR, Meaning, carried, describe, require
from ..model.time_units import Time, positive_seconds
from ..runtime.limits import require_memory
from ..runtime.tasks import run, task, threads, tiled
from .pair_counts import Lags, Units, count_block
from .stream import SpikeStream

_MEANING = {"counts": Meaning("pairs of a source's and a target's spike at this lag")}
#: A tile holds about so many counts, and at most so many targets.
_TILE_COUNTS, _TILE_TARGETS = 2**24, 512


@over_dims
def correlograms(
    spikes: xr.Dataset | xr.DataArray,
    max_lag: Time = 0.05,
    step: Time = 0.0005,
    *,
    sources: Any = None,
    targets: Any = None,
    per: Per | None = None,
) -> xr.DataArray:
    """Count, for each pair of units, the pairs of spikes at each time difference.

    The differences are taken before they are binned (Perkel, Gerstein and Moore 1967, Biophys J
    7:419), so the result does not depend on where the clock starts. No pair of spikes spans two
    epochs or trials, and no spike is paired with itself.

    Parameters
    ----------
    spikes : spikes, or a raster of spikes
        If it is backed by Dask, so is the result.
    max_lag : time
        The centre of the outermost bin, rounded down to a multiple of `step`.
    step : time
        The width of the bins, which are half-open and centred on its multiples. If the times lie
        on a clock's grid, choose a multiple of that grid, or the bins hold unequal numbers of
        ticks. A raster's own step replaces a finer one.
    sources, targets : labels, optional
        The units to count; by default all.
    per : time, intervals, dict or str, optional
        Count windows or conditions apart, along a new dim, as in `moments`.

    Returns
    -------
    DataArray
        The counts (target, source, lag). At a positive lag the target fires later.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times({"a": [0.1, 0.5], "b": [0.102, 0.5021]}, stop=1.0)
    >>> bs.correlograms(spikes, 0.003, 0.001).sel(source="a", target="b").values
    array([0, 0, 0, 0, 0, 2, 0])
    """
    longest, width = positive_seconds(max_lag, "max_lag"), positive_seconds(step, "step")
    require(spikes, "correlograms", "spikes", "raster")
    division = (
        None if per is None else divide(spikes, per, shortest=2 * SpikeStream.tick_of(spikes))
    )
    opened = partial(SpikeStream, reach=longest + width, action="correlograms")
    streams = [opened(spikes)] if division is None else division.each(opened)
    stream = streams[0]
    if stream.grid is not None:
        width = _raster_step(width, stream.grid.dt)
    reach = Lags.reach_for(longest, width)
    if not reach:
        raise ValueError(
            f"max_lag={longest:g} s is shorter than the step of {width:g} s. Both are seconds."
        )
    lags = Lags(width, reach, EDGE_TOLERANCE * width)
    rows = unit_positions(stream.labels, targets, "targets")
    columns = unit_positions(stream.labels, sources, "sources")
    number = len(streams) * len(rows) * len(columns)
    require_memory(
        8 * lags.size * (1 if stream.lazy else number),
        f"{number:,} correlograms of {lags.size:,} bins",
        "Choose sources and targets, a wider step, or a shorter max_lag; or pass spikes.chunk() "
        "and compute a part of the result.",
    )
    coords = {"target": stream.labels[rows], "source": stream.labels[columns], "lag": lags.centres}
    counts = _counts(streams, rows, columns, lags)
    if division is None:
        result = xr.DataArray(counts[0], coords, (*PAIR, "lag"), "counts")
    else:
        dims = (division.dim, *PAIR, "lag")
        result = xr.DataArray(counts, {**coords, **division.coords}, dims, "counts")
    return describe(result, _MEANING, step=width, **carried(stream.labelled))


def _raster_step(step: float, dt: float) -> float:
    if step > dt and not np.isclose(step / dt, round(step / dt), rtol=1e-6):
        raise ValueError(
            f"step={step:g} s is no multiple of the raster's step, {dt:g} s, so the bins would "
            "hold unequal numbers of lags. Give a multiple."
        )
    return max(step, dt)


def _counts(streams: list[SpikeStream], rows: Units, columns: Units, lags: Lags) -> Any:
    """The counts (stream, target, source, lag), in tiles."""
    row_parts = np.array_split(rows, -(-len(rows) // _TILE_TARGETS))
    tiles_needed = -(-len(row_parts[0]) * len(columns) * lags.size // _TILE_COUNTS)
    for_threads = -(-threads() // len(streams))
    column_parts = np.array_split(columns, min(max(tiles_needed, for_threads), len(columns)))
    tiles = [
        stream.fold(
            count_block,
            targets,
            sources,
            len(stream.labels),
            lags._replace(slack=lags.slack + stream.rounding),
        )
        for stream in streams
        for targets in row_parts
        for sources in column_parts
    ]
    sizes = (tuple(map(len, row_parts)), tuple(map(len, column_parts)))
    if streams[0].lazy:
        chunks = ((1,) * len(streams), *sizes, (lags.size,))
        return tiled([task(_as_chunk, tile) for tile in tiles], chunks, np.int64)
    counts = np.empty((len(streams), len(rows), len(columns), lags.size), np.int64)
    row_ends, column_ends = (np.cumsum([0, *own]) for own in sizes)

    def store(tile: np.ndarray, which: int, i: int, j: int) -> None:
        counts[which, row_ends[i] : row_ends[i + 1], column_ends[j] : column_ends[j + 1]] = tile

    places = np.ndindex(len(streams), len(row_parts), len(column_parts))
    run(task(list, [task(store, tile, *at) for tile, at in zip(tiles, places, strict=True)]))
    return counts


def _as_chunk(tile: np.ndarray) -> np.ndarray:
    return tile.astype(np.int64)[None]
