"""Surrogate activity in the shape of the original."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..activity.bins import chunk_cells
from ..model.errors import listing
from ..model.events import Events
from ..model.grid import Grid
from ..model.labels import square, unit_coords
from ..model.metadata import PAIR, describe, require, require_dataset
from ..model.network import checked_network
from ..model.raster import VARIABLES, checked_raster
from ..model.spikes import assemble_spikes
from ..model.time_index import grid_of
from ..model.time_units import Time, positive_seconds
from ..model.transitions import assemble_transitions
from ..runtime.limits import require_memory
from ..runtime.tasks import Task, is_lazy, run, task, tiled
from ..simulation.arguments import Seed, seed_attribute, seed_number, whole_number
from ..simulation.binary import simulate
from ..simulation.spiking import Twin
from ..statistics.moments import moments
from ..theory.hawkes import stable_network
from .construction import surrogate
from .hidden_units import hidden_labels
from .sampling import Stream, Tiles

_BYTES_PER_EVENT = 40


def surrogate_data(
    activity: xr.Dataset | xr.DataArray,
    dt: Time | None = None,
    *,
    draws: int | None = None,
    network: xr.Dataset | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Any:
    """Draw activity that has the means and covariances of the original, in the original's shape.

    A draw has the original's kind, labels, grid, epochs and trials. A raster holds the state of
    the surrogate network at each grid point, ``x_k[i] = n_k(i dt)``. Spikes have one spike at a
    random time in each bin with ``x_k[i] = 1``. So ``moments(draw, dt)`` has the `m` and `C` of
    ``moments(activity, dt)``, up to the sampling noise of a recording of that length.

    Parameters
    ----------
    activity : spikes, raster or transitions
    dt : time, optional
        The bin width at which the moments are to match. Spikes need it, unless `network` has one.
    draws : int, optional
        How many independent draws to make. Nothing is drawn until they are computed.
    network : Dataset, optional
        The network to draw from; by default ``surrogate(moments(activity, dt), seed=seed)``.
        Make it yourself to choose its options, to see its mismatch or to use it again. Its
        hidden units are simulated, and left out of the draws. With a spiking network from
        `fit_network`, the draws are its spikes, which keep the correlograms and need no `dt`.
    seed : int, optional
        One seed gives the same draws, whatever the scheduler and the number of draws.
    progress : bool, optional
        Whether the calibration shows progress. By default only on a terminal, after a second.

    Returns
    -------
    DataArray, Dataset or list
        For a raster, a Dask-backed raster, with the dim `draw` in front if `draws` is given.
        For spikes or transitions, one Dataset, or with `draws` a list of ``dask.delayed``
        Datasets, since their sizes are not known beforehand. With lazy input the single draw
        is delayed too. In every case ``[draw.compute() for draw in result]`` makes the draws.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024, propose such networks; see `surrogate`.

    Examples
    --------
    >>> import binstat as bs
    >>> import numpy as np
    >>> times = np.random.default_rng(0).uniform(0, 100, (3, 500))
    >>> spikes = bs.from_spike_times({"a": times[0], "b": times[:2].ravel()}, stop=100.0)
    >>> null = bs.surrogate_data(spikes, 0.01, draws=20, seed=1)
    >>> null[0].compute().unit.values
    array(['a', 'b'], dtype='<U1')
    >>> bs.surrogate_data(bs.binarize(spikes, 0.01), draws=20, seed=1).sizes
    Frozen({'draw': 20, 'unit': 2, 'time': 10000})
    """
    kind = require(activity, "surrogate_data", "spikes", "transitions", "raster")
    count = 1 if draws is None else whole_number(draws, "draws", 1)
    seed = seed_number(seed)
    if network is not None:
        action = "surrogate_data(network=...)"
        if require(network, action, "network", "spiking network") == "spiking network":
            made = _twins(activity, dt, network, count, seed)
            return _delivered(made, draws, is_lazy(activity) or is_lazy(network))
    if isinstance(activity, xr.DataArray):
        raster = checked_raster(activity)
        grid = grid_of(raster)
        if dt is not None:
            _check_step(positive_seconds(dt, "dt"), grid.dt, "dt", "Leave `dt` out.")
        net = _network(raster, grid.dt, network, seed, progress)
        result = _rasters(raster, Tiles(net, raster.sizes["unit"], grid, seed), count)
        result = result.transpose("draw", *activity.dims, ...)
        return result.isel(draw=0, drop=True) if draws is None else result

    events = Events(activity)
    if kind == "spikes" and dt is None and network is not None:
        dt = network.attrs.get("dt") or None
    if kind == "spikes" and dt is None:
        raise ValueError(
            "surrogate_data of spikes needs the bin width at which the moments are to match: "
            "give `dt` in seconds, such as dt=0.01."
        )
    require_memory(
        _BYTES_PER_EVENT * events.size,
        f"One draw of some {events.size:,} {events.dim}s",
        "Draw a raster, which is made chunk by chunk: binarize(dt) first.",
    )
    step = None if dt is None else positive_seconds(dt, "dt")
    net = _network(events.dataset, step, network, seed, progress)
    frame = _Frame(events, seed)
    if step is not None and kind == "spikes":
        grid = Grid.over(events.epochs, step, events.open_end)
        tiles = Tiles(net, len(events.labels), grid, seed)
        made = [_spikes(frame, tiles, draw) for draw in range(count)]
    else:
        made = [task(frame.transitions, net, draw) for draw in range(count)]
    return _delivered(made, draws, events.lazy or is_lazy(network))


def _delivered(made: list[Task], draws: int | None, lazy: bool) -> Any:
    if draws is not None:
        return made
    return made[0] if lazy else run(made[0])[0]


def _twins(
    activity: xr.Dataset | xr.DataArray, dt: Time | None, network: xr.Dataset, count: int, seed: int
) -> list[Task]:
    """Tasks for spikes of a spiking network, in the recording's epochs."""
    events = Events(require_dataset(activity, "surrogate_data with a spiking network", "spikes"))
    if dt is not None:
        raise ValueError("A spiking network needs no bins. Leave `dt` out.")
    network = square(network)
    _check_units(network.get_index("unit"), events.labels)
    network = network.sel(dict.fromkeys(("unit", *PAIR), events.labels))
    frame = _Frame(events, seed)
    twin = task(frame.twin, network)
    return [task(frame.twin_spikes, twin, draw) for draw in range(count)]


def _check_units(of_network: pd.Index, labels: np.ndarray) -> None:
    if len(odd := of_network.symmetric_difference(labels, sort=False)):
        raise ValueError(
            f"The units {listing(odd)} are in only one of the network and the activity. "
            "Make the network from these very units."
        )


def _network(
    activity: Any, dt: float | None, given: xr.Dataset | None, seed: int, progress: bool | None
) -> Task:
    """A task for the checked network: the activity's units in their order, then hidden ones."""
    labels = activity["unit"].values
    if given is None:
        given = surrogate(moments(activity, dt), seed=seed, progress=progress)
    # The activity may hold units that are marked hidden, if a surrogate simulated it.
    hidden = pd.Index(hidden_labels(given)).difference(labels, sort=False)
    _check_units(given.get_index("unit").drop(hidden), labels)
    if dt and given.attrs.get("dt"):
        remedy = "Means and covariances depend on the bin width: make a network for this one."
        _check_step(given.attrs["dt"], dt, "The network's dt", remedy)
    order = np.array([*labels.tolist(), *hidden.tolist()])
    return task(_in_order, given if is_lazy(given) else _in_order(given, order), order)


def _in_order(network: xr.Dataset, labels: np.ndarray) -> xr.Dataset:
    return checked_network(network, "surrogate_data").sel(dict.fromkeys(("unit", *PAIR), labels))


def _check_step(found: float, step: float, name: str, remedy: str) -> None:
    if not np.isclose(found, step, rtol=1e-6, atol=0):
        raise ValueError(f"{name}, {found:g} s, is not the data's step of {step:g} s. {remedy}")


def _cuts(size: int, step: int) -> list[int]:
    return [*range(0, size, max(step, 1)), size]


def _rasters(raster: xr.DataArray, tiles: Tiles, count: int) -> xr.DataArray:
    """The draws of a raster whose dims are ([trial,] unit, time)."""
    n_trials, (n, n_bins) = raster.sizes.get("trial", 1), raster.shape[-2:]
    in_time = _cuts(n_bins, chunk_cells(n) // n)
    in_trials = _cuts(n_trials, chunk_cells(n) // (n * n_bins))
    blocks = [
        tiles.block(draw, range(first, last), lo, hi)
        for draw in range(count)
        for first, last in pairwise(in_trials)
        for lo, hi in pairwise(in_time)
    ]
    trial_chunks, time_chunks = (tuple(np.diff(cuts).tolist()) for cuts in (in_trials, in_time))
    data = tiled(blocks, ((1,) * count, trial_chunks, (n,), time_chunks), np.uint8)
    data = data if raster.ndim == 3 else data[:, 0]
    result = xr.DataArray(data, raster.coords, ("draw", *raster.dims), "activity")
    result = result.drop_vars("tau", errors="ignore").assign_coords(draw=np.arange(count))
    result["draw"].attrs = {"long_name": "number of the draw", "units": "1"}
    return describe(result, VARIABLES, seed=seed_attribute(tiles.seed))


def _spikes(frame: "_Frame", tiles: Tiles, draw: int) -> Task:
    """A task for one draw of spikes, from the very blocks that a raster would get."""
    n = len(frame.labels)
    parts = [
        task(frame.spikes_in, tiles.block(draw, range(1), lo, hi), tiles.grid, draw, lo)
        for lo, hi in pairwise(_cuts(tiles.grid.size, chunk_cells(n) // n))
    ]
    return task(frame.spikes, parts, draw)


class _Frame:
    """What draws of spikes or transitions take from the original: its units and epochs."""

    def __init__(self, events: Events, seed: int) -> None:
        self.labels, self.epochs, self.open_end = events.labels, events.epochs, events.open_end
        self.coords, self.seed = unit_coords(events.dataset), seed

    def spikes_in(
        self, block: np.ndarray, grid: Grid, draw: int, lo: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times and units of a spike in each active bin of a block that starts at bin `lo`."""
        units, bins = np.divmod(np.flatnonzero(block.view(bool)), block.shape[-1])
        random = np.random.default_rng(Stream.JITTER.of(self.seed, draw, lo))
        left, stop = grid.times(lo + bins), self.epochs[grid.epoch(lo + bins), 1]
        # Clear of the edges, so that rounding moves no spike into another bin. A recording
        # without a stated end stops within its last bin.
        within = random.uniform(1e-3, 1 - 1e-3, len(bins)) * np.minimum(grid.dt, stop - left)
        times = np.minimum(left + within, np.nextafter(stop, -np.inf))
        order = np.argsort(times, kind="stable")
        return times[order], units[order].astype(np.int32)

    def spikes(self, parts: list[tuple[np.ndarray, np.ndarray]], draw: int) -> xr.Dataset:
        """The spikes of all blocks as one Dataset."""
        times, units = map(np.concatenate, zip(*parts, strict=True))
        spikes = assemble_spikes(times, units, self.labels, self.epochs, self.open_end)
        return spikes.assign_coords(self.coords).assign_attrs(self._origin(draw))

    def twin(self, network: xr.Dataset) -> Twin:
        """A spiking network, laid out for the observed time."""
        return Twin(stable_network(network, "surrogate_data"), float(np.diff(self.epochs).sum()))

    def twin_spikes(self, twin: Twin, draw: int) -> xr.Dataset:
        """One run, cut into the epochs."""
        spikes = twin.spikes(twin.run(self.seed, draw), self.epochs, self.open_end)
        return spikes.assign_coords(self.coords).assign_attrs(self._origin(draw))

    def transitions(self, net: xr.Dataset, draw: int) -> xr.Dataset:
        """An independent simulation for each epoch."""
        seeds = np.random.default_rng(Stream.DRAW.of(self.seed, draw))
        n, columns = len(self.labels), []
        for start, stop in self.epochs:
            part = simulate(net, stop - start, seed=seeds, progress=False, chunks=None)
            visible = part["flip_key"].values < n
            times, keys, states = (
                part[name].values[visible] for name in ("flip_time", "flip_key", "flip_state")
            )
            times = np.minimum(start + times, np.nextafter(stop, -np.inf))
            columns.append((times, keys, states, part["initial_state"].values[:, :n]))
        times, keys, states, initial = map(np.concatenate, zip(*columns, strict=True))
        coords = {**self.coords, "tau": net["tau"].variable}
        return assemble_transitions(
            times, keys, states, initial, self.epochs, coords, **self._origin(draw)
        )

    def _origin(self, draw: int) -> dict[str, Any]:
        return {"seed": seed_attribute(self.seed), "draw": draw}
