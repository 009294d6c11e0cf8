"""Simulation of a spiking network.

A linear rate can be negative, and cutting it off at 0 would raise the mean. So each unit keeps
account of what it fired beyond its linear rate, and pays that back over the next seconds. The mean
rates are then those of the linear theory, whatever has been done to the kernel.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..model.epochs import Epochs
from ..model.spikes import assemble_spikes
from ..model.spiking import Floats, SpikingNetwork
from ..model.stimulus import Stimulus, checked_stimulus
from ..model.time_units import Time
from ..runtime.limits import require_memory
from ..runtime.tasks import mapped
from ..theory.hawkes import evoked, mean_rates, stable_network
from .arguments import checked_warmup, lead_of, progress_bar, seed_attribute, warn_if_late

#: The default warm-up, and the time in which a debt is paid back, in seconds.
WARMUP, _REPAYMENT_TIME = 20.0, 3.0
#: The steps of time in one step of the kernel. An odd number centres them in its bins.
_SUBSTEPS = 3
#: The mean response is followed in steps of so many seconds, to keep it out of the hidden drive.
_RESPONSE_STEP = 0.005
_BYTES_PER_SPIKE, _BUFFER = 40, 2**18

Train = tuple[NDArray[np.float64], NDArray[np.int32]]


def simulate_spikes(
    network: xr.Dataset,
    duration: float,
    repeats: int,
    seed: int,
    warmup: Time | None,
    stimulus: xr.DataArray | None,
    progress: bool | None,
) -> xr.Dataset:
    """`simulate` for a spiking network."""
    net = stable_network(network, "simulate")
    given = None if stimulus is None else checked_stimulus(stimulus, net.coords["unit"].values)
    before = checked_warmup(warmup, WARMUP + lead_of(given))
    warn_if_late(given, duration)
    twin, borders = Twin(net, duration, given, repeats), np.arange(repeats + 1) * duration
    with progress_bar(repeats * (before + duration), progress) as bar:

        def repeat(number: int) -> Train:
            times, units = twin.run(seed, number, before, bar.update)
            return np.minimum(borders[number] + times, np.nextafter(borders[number + 1], 0)), units

        times, units = map(np.concatenate, zip(*mapped(repeat, range(repeats)), strict=True))
    spikes = twin.spikes((times, units), np.column_stack([borders[:-1], borders[1:]]))
    return spikes.assign_attrs(seed=seed_attribute(seed), warmup=before, repeats=repeats)


class Twin:
    """A stable network, laid out for `runs` of this `duration` that are held at once."""

    def __init__(
        self, net: SpikingNetwork, duration: float, stimulus: Stimulus | None = None, runs: int = 1
    ) -> None:
        from ..kernels.hawkes import ONE, Wiring

        self.net, self.duration, dt = net, duration, net.step / _SUBSTEPS
        rate = mean_rates(net)
        self.input_times, self.inputs = _inputs(net, rate, stimulus, duration)
        self.work = f"Simulating {runs * duration:g} s of {rate.sum():,.0f} spikes a second"
        self.bytes_per_spike = _BYTES_PER_SPIKE * runs
        self._require_room(rate.sum() * duration)

        # A spike acts from the next step on, so what belongs before that is moved there.
        both = net.kernel.plus(net.drive)
        delays = np.unique(np.maximum(np.rint(both.edges / dt + 0.5).astype(np.int64), 1))
        edges = (delays - 0.5) * dt
        edges[0] = 0 if delays[0] == 1 else edges[0]
        stretched = (np.diff(edges) / (np.diff(delays) * dt))[:, None, None]
        levels = np.rint(both.between(edges).values * (ONE * stretched).astype(np.float32))
        if np.abs(levels).max() >= 2**30:
            raise ValueError(f"The kernel exceeds {2**30 / ONE:g}/s. It must be in 1/s.")
        changes = np.diff(np.pad(levels.astype(np.int32), ((1, 1), (0, 0), (0, 0))), axis=0)
        refractory = np.ceil(net.refractory / dt - 1e-6).astype(np.int64)
        by_source = np.ascontiguousarray(changes.transpose(2, 0, 1))
        self.wiring = Wiring(by_source, delays, refractory, dt, 1 / _REPAYMENT_TIME)

    def run(
        self,
        seed: int,
        number: int,
        warmup: float = WARMUP,
        passed: Callable[[float], object] = float,
    ) -> Train:
        """The times from 0 to the duration, and the units. `passed` is told the seconds done."""
        from ..kernels.hawkes import State, advance

        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        dt, n = self.wiring.dt, len(self.net.baseline)
        ring = np.zeros((self.wiring.delays[-1] + 1, n), np.int64)
        lead = int(np.ceil(warmup / dt))
        step, stop = 0, lead + int(np.ceil(self.duration / dt))
        state = State(ring, ring[0].copy(), np.zeros(n), random.exponential(size=n), ring[0].copy())
        input_from = np.rint(np.maximum(self.input_times / dt + lead, 0)).astype(np.int64)
        parts, total = [], 0
        while step < stop:
            times, units = np.empty(_BUFFER + n), np.empty(_BUFFER + n, np.int32)
            steps = step, min(step + 2**24 // n, stop)
            step, count = advance(
                self.wiring, state, input_from, self.inputs, steps, random, times, units
            )
            order = np.argsort(times[:count], kind="stable")
            times, units = times[order] - lead * dt, units[order]
            recorded = (times >= 0) & (times < self.duration)
            parts.append((times[recorded], units[recorded]))
            self._require_room(total := total + count)
            passed(min(step * dt, warmup + self.duration) - steps[0] * dt)
        times, units = map(np.concatenate, zip(*parts, strict=True))
        return times, units

    def spikes(self, train: Train, epochs: Epochs, open_end: bool = False) -> xr.Dataset:
        """Spikes in which the train's time is spent in these epochs, one after the other."""
        before = np.r_[0, np.cumsum(np.diff(epochs))[:-1]]
        epoch = np.searchsorted(before, train[0], side="right") - 1
        times = train[0] + (epochs[:, 0] - before)[epoch]
        times = np.clip(times, epochs[epoch, 0], np.nextafter(epochs[epoch, 1], -np.inf))
        labels = self.net.coords["unit"].values
        spikes = assemble_spikes(times, train[1], labels, epochs, open_end)
        return spikes.assign_coords(self.net.coords)

    def _require_room(self, spikes: float) -> None:
        remedy = "Simulate a shorter time, or fewer repeats."
        require_memory(self.bytes_per_spike * spikes, self.work, remedy)


def _inputs(
    net: SpikingNetwork, rate: Floats, stimulus: Stimulus | None, duration: float
) -> tuple[Floats, NDArray[np.float32]]:
    """What is added to the filtered spikes (time, unit), and from which times on.

    That is the baseline and the stimulus, less the drive that the mean rates would reveal.
    """
    steady = net.baseline - net.drive.integral() @ rate
    times, inputs = [-np.inf], [np.where(rate > 0, steady, -np.inf).astype(np.float32)]
    if stimulus is None or stimulus.times[0] >= duration:
        return np.array(times), np.array(inputs)
    # The response to each change settles within some seconds.
    unsettled = min(duration - stimulus.times[0], 10.0 * len(stimulus.times))
    require_memory(
        64 * len(rate) * (unsettled / _RESPONSE_STEP + len(stimulus.times)),
        f"A stimulus with {len(stimulus.times):,} time points",
        "Simulate a shorter stimulus with repeats.",
    )
    course = evoked(net, stimulus, duration, _RESPONSE_STEP, -rate)
    starts, recurrent, revealed = map(np.array, zip(*course, strict=True))
    knots = np.union1d(starts, stimulus.times[stimulus.times < duration])
    at = np.searchsorted(starts, knots, side="right") - 1
    given = stimulus.per_unit()[np.searchsorted(stimulus.times, knots, side="right") - 1]
    mean = net.baseline + net.kernel.integral() @ rate + given + recurrent[at]
    driven = np.where(mean > 0, steady + given - revealed[at], -np.inf)
    return np.r_[times, knots], np.vstack([inputs, driven.astype(np.float32)])
