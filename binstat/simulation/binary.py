"""`simulate`, and the exact simulation of a network of binary units."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.labels import per_unit, unit_coords
from ..model.metadata import COMMON, require
from ..model.network import checked_network
from ..model.stimulus import checked_stimulus
from ..model.time_units import Time, positive_seconds
from ..model.transitions import assemble_transitions
from ..runtime.tasks import run, task, threads
from .arguments import (
    Chunks,
    Seed,
    checked_chunks,
    checked_warmup,
    lead_of,
    progress_bar,
    seed_attribute,
    seed_number,
    warn_if_late,
    whole_number,
)
from .circuit import lay_out
from .recording import Recording
from .spiking import simulate_spikes
from .trajectory import Checkpoint, Dynamics

#: The default warm-up, in units of tau.
WARMUP_TAUS = 100
#: Beyond this many updates, float64 times no longer resolve the wait between two of them.
_MOST_UPDATES = 2**44


def simulate(
    network: xr.Dataset,
    duration: Time,
    *,
    repeats: int = 1,
    seed: Seed = None,
    warmup: Time | None = None,
    initial_state: Any = None,
    stimulus: xr.DataArray | None = None,
    progress: bool | None = None,
    chunks: Chunks = "auto",
) -> xr.Dataset:
    """Simulate a binary network in continuous time, or a spiking network.

    A binary unit is updated at the times of its own Poisson process of rate ``1 / tau``, and then
    takes the state that the network's gain gives for the input ``h = J n + stimulus(t)``. There
    is no time step, and inputs are summed in integers, so rounding never accumulates.

    A spiking network fires at the rates that its ``baseline``, ``kernel`` and ``drive`` give, so
    these may be edited first. Its `stimulus` is a rate in 1/s, its default warm-up is 20 s, it has
    no `initial_state`, and its spikes are always held in memory.

    Parameters
    ----------
    network : Dataset
        From `network`, `random_network`, `surrogate` or `fit_network`.
    duration : time
        Of each repeat, in seconds, without the warm-up.
    repeats : int
        Independent runs, made in parallel. Repeat r is the epoch that starts at ``r * duration``.
    seed : int, optional
        One seed gives one result, whatever the threads and `chunks`. The attribute ``seed`` of
        the result holds the one used.
    warmup : time, optional
        Simulated before each repeat and not recorded. By default ``100 * tau`` plus any part of
        the stimulus before time 0, or none if there is an `initial_state`.
    initial_state : 0, 1, one for each unit, or an array (repeat, unit), optional
        The state in which the warm-up starts. By default all units are at 0.
    stimulus : DataArray (unit, time), optional
        External input, in the units of `J`. Each value holds until the next time point, the last
        one to the end, and before the first there is none. Time 0 is the end of the warm-up in
        every repeat. Omitted units get no input; without the dim `unit` all get the same.
    progress : bool, optional
        Whether to show a progress bar. By default only on a terminal, after a second.
    chunks : "auto", int or None
        With a number, the flips are Dask arrays in chunks of that length, which are simulated
        again from checkpoints whenever they are needed. None keeps them in memory. "auto" keeps
        them in memory up to 500 MB (38 million flips).

    Returns
    -------
    Dataset
        Transitions, with the network's `tau` as a coordinate; or spikes.

    References
    ----------
    Glauber (1963), J. Math. Phys. 4, 294, introduced these dynamics. The notation is that of
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [1, 0]], theta=[0, 1], tau=0.01, noise=[1, 0])
    >>> activity = bs.simulate(net, 100.0, repeats=2, seed=1)
    >>> activity.start.values
    array([  0., 100.])
    >>> bs.moments(activity).m.values.round(1)
    array([0.5, 0.5])
    """
    kind = require(network, "simulate", "network", "spiking network")
    duration = positive_seconds(duration, "duration")
    repeats = whole_number(repeats, "repeats", 1)
    seed, chunks = seed_number(seed), checked_chunks(chunks)
    if kind == "spiking network":
        if initial_state is not None:
            raise ValueError("A spiking network has no initial_state. Leave it out.")
        spikes = simulate_spikes(network, duration, repeats, seed, warmup, stimulus, progress)
        return spikes.chunk(spike=chunks) if isinstance(chunks, int) else spikes
    net = checked_network(network, "simulate")
    labels, tau = net["unit"].values, positive_seconds(net["tau"].values, "tau")
    drive = None if stimulus is None else checked_stimulus(stimulus, labels)
    usual = WARMUP_TAUS * tau + lead_of(drive) if initial_state is None else 0.0
    warmup = checked_warmup(warmup, usual)
    _check_times(repeats * (warmup + duration) * len(labels) / tau)
    warn_if_late(drive, duration)
    initial = _initial_states(initial_state, labels, repeats)
    recording = Recording(chunks)
    dynamics = Dynamics(lay_out(net, tau), drive)
    borders = np.arange(repeats + 1) * duration
    ended = threading.Event()
    bar = progress_bar(repeats * (warmup + duration), progress)

    def run_through(now: Checkpoint, recorded: bool) -> Checkpoint:
        while now.t < now.stop and not ended.is_set():
            flips, later = dynamics.advance(now, recording.chunk_flips, ended)
            if recorded:
                recording.add(now, flips)
            with bar.get_lock():
                bar.update(min(later.t - now.t, bar.total - bar.n))
            now = later
        return now

    def run_repeats(numbers: range) -> None:
        for r in numbers:
            generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(r,)))
            cold = Checkpoint(0.0, 0.0, -warmup, initial[r], generator.state["state"]["state"])
            warm = run_through(cold, recorded=False)
            initial[r] = warm.state
            start, stop = borders[r : r + 2]
            run_through(warm._replace(origin=start, t=start, stop=stop), recorded=True)

    shares = min(repeats, threads())
    try:
        if shares == 1:
            run_repeats(range(repeats))
        else:
            run(*(task(run_repeats, range(i, repeats, shares)) for i in range(shares)))
    finally:
        ended.set()  # after Ctrl-C, the other threads stop too
        bar.close()

    times, keys, states = recording.columns(dynamics)
    transitions = assemble_transitions(
        times,
        keys,
        states,
        initial,
        np.column_stack([borders[:-1], borders[1:]]),
        {**unit_coords(net), "tau": ((), tau, COMMON["tau"]._asdict())},
        seed=seed_attribute(seed),
        warmup=warmup,
        repeats=repeats,
    )
    recording.index(transitions)
    return transitions


def _check_times(updates: float) -> None:
    if updates > _MOST_UPDATES:
        raise ValueError(
            f"This simulation would take {updates:.2g} updates, too many to tell their times "
            "apart. Check that duration, warmup and tau are in seconds."
        )


def _initial_states(state: Any, labels: np.ndarray, repeats: int) -> np.ndarray:
    """The state (repeat, unit) in which each warm-up starts."""
    if isinstance(state, Mapping):
        state = pd.Series(state)
    if isinstance(state, xr.DataArray) and "unit" in state.dims:
        state = state.transpose(..., "unit")
    rows = state if np.ndim(state) == 2 else [0 if state is None else state]
    if len(rows) not in (1, repeats):
        raise ValueError(
            f"initial_state has {len(rows)} rows for {repeats} repeats. Give one state for all, "
            "or one for each."
        )
    states = np.array([per_unit(row, "initial_state", labels) for row in rows])
    if not np.isin(states, (0, 1)).all():
        raise ValueError("initial_state must hold only 0 and 1; for spins use (s + 1) // 2.")
    return np.broadcast_to(states, (repeats, len(labels))).astype(np.uint8, order="C")
