"""The states of a running network at the points of a grid."""

from enum import Enum

import numpy as np
import xarray as xr

from ..model.events import CHUNK_EVENTS
from ..model.grid import Grid
from ..runtime.tasks import Task, task
from ..simulation.binary import WARMUP_TAUS
from ..simulation.circuit import lay_out
from ..simulation.trajectory import Checkpoint, Dynamics


class Stream(Enum):
    """The uses of one seed, which must not share random numbers."""

    CALIBRATION, CHECK, DRAW, JITTER = range(4)

    def of(self, seed: int, *numbers: int) -> np.random.SeedSequence:
        """The random numbers for one numbered piece of work."""
        return np.random.SeedSequence(seed, spawn_key=(self.value, *numbers))


def dynamics_of(net: xr.Dataset) -> Dynamics:
    """The dynamics of a checked network, with time counted in tau."""
    return Dynamics(lay_out(net, 1.0), None)


class Chain:
    """One trajectory, which starts with all units inactive. Times are in tau."""

    def __init__(self, dynamics: Dynamics, seed: np.random.SeedSequence) -> None:
        self._dynamics = dynamics
        self._state = np.zeros(dynamics.circuit.theta.size, np.uint8)
        self._generator = np.random.SFC64(seed).state["state"]["state"]

    def forget(self) -> None:
        """Run for a warm-up, so that what follows does not depend on what came before."""
        self.states(1, WARMUP_TAUS)

    def states(self, n: int, step: float) -> np.ndarray:
        """The present state and the next ``n - 1``, `step` apart, as (unit, time)."""
        from ..kernels.flips import sample_flips

        tile = np.zeros((len(self._state), n), np.uint8)
        now, filled = Checkpoint(0.0, n * step, 0.0, self._state, self._generator), 0
        while now.t < now.stop:
            (times, units, states), later = self._dynamics.advance(now, CHUNK_EVENTS)
            end = min(int(np.ceil(later.t / step)), n)
            bins = np.ceil(times / step).astype(np.int64) - filled
            sample_flips(tile[:, filled:end], now.state, bins, units, states)
            now, filled = later, end
        self._state, self._generator = now.state, now.generator
        return tile


class Tiles:
    """Blocks of the activity of a network's first `n_units` on a grid.

    Each block is a run of its own, so any order will do.
    """

    def __init__(self, net: Task, n_units: int, grid: Grid, seed: int) -> None:
        self.n_units, self.grid, self.seed = n_units, grid, seed
        self._source = task(_source, net, grid)

    def block(self, draw: int, trials: range, lo: int, hi: int) -> Task:
        """A task for the bins lo..hi-1 of these trials, with the shape (1, trial, unit, time)."""
        seed = Stream.DRAW.of(self.seed, draw, trials.start, lo)
        return task(_block, self._source, seed, len(trials), self.n_units, lo, hi)


def _source(net: xr.Dataset, grid: Grid) -> tuple[Dynamics, Grid, float]:
    # States that are a warm-up apart are independent already.
    return dynamics_of(net), grid, min(grid.dt / float(net["tau"]), WARMUP_TAUS)


def _block(
    source: tuple[Dynamics, Grid, float],
    seed: np.random.SeedSequence,
    n_trials: int,
    n_units: int,
    lo: int,
    hi: int,
) -> np.ndarray:
    dynamics, grid, step = source
    chain = Chain(dynamics, seed)
    block = np.empty((1, n_trials, n_units, hi - lo), np.uint8)
    lengths = grid.runs(lo, hi)[2]
    for trial in block[0]:
        for end, length in zip(np.cumsum(lengths), lengths, strict=True):
            chain.forget()
            trial[:, end - length : end] = chain.states(int(length), step)[:n_units]
    return block
