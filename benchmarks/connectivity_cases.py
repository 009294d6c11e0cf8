"""Spiking networks with known connections, simulated with NEST and partly recorded.

    python benchmarks/connectivity_cases.py FOLDER [CASE ...]

writes one ``.npz`` a case, with ``times``, ``units``, ``start``, ``stop``, ``truth`` and ``delay``.
"""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

STEP, TAU = 0.5, 15.0  # ms
CAPACITANCE = 250.0  # pF


@dataclass(frozen=True)
class Case:
    """A random network of spiking neurons. Times are ms and voltages mV."""

    model: str = "iaf_psc_exp"  # or iaf_psc_alpha, iaf_psc_delta, mat2_psc_exp or izhikevich
    seconds: float = 1200
    neurons: int = 100
    recorded: int = 40
    density: float = 0.1
    delays: tuple[float, float] = (1, 5)
    synapse: tuple[float, float] = (2, 5)  # decay of excitatory and of inhibitory currents
    psp: tuple[float, float] = (0.7, 1.5)  # median charge, as the jump it would cause at once
    bias: tuple[float, float] = (11, 15)  # range of mean voltages; the threshold is 20
    noise: float = 3.5  # standard deviation of the free voltage
    drive: str = "none"  # shared input: none, noise, rhythm or bursts
    drive_size: float = 0.0
    drive_time: float = 20.0
    drive_spread: float = 0.0  # the drive reaches each neuron up to this much later
    bursting: bool = False  # reset close to threshold, then adapt
    dale: bool = True
    jitter: float = 0.0  # error of the recorded spike times
    spread: float = 0.4  # standard deviation of the logarithm of the weights
    hubs: float = 0.0  # the same of the number of targets that a neuron has
    events: float = 0.5  # bursts of the drive in a second
    seed: int = 1


CASES = {
    "plain": Case(seed=1),
    "long_delays": Case(delays=(1, 22), drive="noise", drive_size=1.5, drive_time=100, seed=2),
    "slow_synapses": Case(synapse=(6, 12), psp=(1.3, 2.5), delays=(1, 8), seed=3),
    "gamma": Case(drive="rhythm", drive_size=1.2, drive_time=25, drive_spread=4, seed=4),
    "population_bursts": Case(
        drive="bursts", drive_size=9, drive_time=120, bias=(8, 12), delays=(1, 10), seed=5
    ),
    "bursting_cells": Case(bursting=True, bias=(10, 14), psp=(0.6, 1.5), seed=6),
    "fast_drive": Case(
        drive="noise", drive_size=2.0, drive_time=3, drive_spread=2, synapse=(1, 3), seed=7
    ),
    "strong_synapses": Case(
        seconds=900, neurons=60, recorded=40, density=0.06, psp=(3.5, 5), synapse=(1, 3),
        bias=(9, 13), seed=9,
    ),
    "unconnected": Case(
        neurons=50, recorded=50, density=0, drive="noise", drive_size=2.5, drive_time=8,
        drive_spread=3, bursting=True, seed=8,
    ),
    "dense_hidden": Case(
        neurons=200, density=0.25, psp=(0.5, 1.8), delays=(1, 2), seconds=900, seed=15
    ),
    "low_rates": Case(seconds=2400, bias=(8, 12), psp=(1.2, 2.5), delays=(1, 3), seed=11),
    "short_and_fast": Case(seconds=300, bias=(15, 19), psp=(0.8, 2), synapse=(1, 4), seed=12),
    "theta": Case(
        drive="rhythm", drive_size=2.5, drive_time=125, drive_spread=40, bursting=True,
        delays=(1, 12), jitter=0.5, seed=13,
    ),
    "mixed_signs": Case(
        dale=False, delays=(2, 18), synapse=(3, 3), psp=(1, 2), neurons=60, recorded=60, seed=14
    ),
    "adaptive_threshold": Case(
        model="mat2_psc_exp", seconds=1800, delays=(2, 5), synapse=(1, 2), drive="rhythm",
        drive_size=1, drive_time=100, drive_spread=20, seed=16,
    ),
    "izhikevich": Case(
        model="izhikevich", delays=(1, 20), psp=(2, 3), bias=(-1, 2), noise=0.5, seconds=900,
        seed=17,
    ),
    "alpha_currents": Case(
        model="iaf_psc_alpha", psp=(1.2, 2), synapse=(1.5, 3), delays=(1, 25), drive="noise",
        drive_size=1.5, seed=18,
    ),
    "voltage_jumps": Case(
        model="iaf_psc_delta", psp=(0.5, 1.5), delays=(1, 3), neurons=150, seconds=600, seed=19
    ),
    "dense_driven": Case(
        neurons=80, density=0.3, psp=(0.6, 2), delays=(2, 4), synapse=(3, 8), drive="noise",
        drive_size=1.5, drive_time=15, drive_spread=3, seconds=1800, seed=20,
    ),
    "few_units": Case(
        recorded=10, density=0.2, drive="rhythm", drive_size=1, drive_time=50, drive_spread=10,
        seconds=3600, jitter=0.2, seed=21,
    ),
    "hidden_hubs": Case(
        neurons=250, recorded=50, density=0.03, hubs=1.0, psp=(2, 4), spread=0.7, delays=(1, 12),
        synapse=(1.5, 4), bias=(10, 13), seconds=1500, seed=22,
    ),
    "staggered": Case(
        neurons=50, drive="noise", drive_size=2.5, drive_time=4, drive_spread=30, psp=(1, 2),
        synapse=(1.5, 3), bias=(9, 13), seconds=1800, jitter=0.1, seed=23,
    ),
    "brief_bursts": Case(
        neurons=100, recorded=30, drive="bursts", drive_size=45, drive_time=6, events=1.5,
        psp=(1.5, 3), delays=(1, 3), synapse=(1, 3), bias=(5, 9), seconds=1800, seed=24,
    ),
    "hidden_and_strong": Case(
        neurons=200, recorded=40, density=0.03, psp=(3, 6), spread=0.5, delays=(1, 5),
        synapse=(1, 2), bias=(7, 11), seconds=1200, jitter=0.2, seed=25,
    ),
    "staggered_bursts": Case(
        neurons=60, drive="bursts", drive_size=20, drive_time=15, events=2, drive_spread=15,
        psp=(1.2, 2.5), synapse=(2, 4), bias=(8, 12), seconds=1500, seed=26,
    ),
}  # fmt: skip
#: These had no part in choosing the lagged test's model or constants.
UNSEEN = (
    *("long_delays", "slow_synapses", "dense_hidden", "low_rates", "short_and_fast"),
    *("mixed_signs", "adaptive_threshold", "izhikevich", "alpha_currents", "voltage_jumps"),
    *("dense_driven", "few_units", "staggered"),
)


def shared_drive(case: Case, rng: np.random.Generator) -> np.ndarray:
    """The input common to all neurons, one value a millisecond."""
    from scipy.signal import lfilter

    n = int(case.seconds * 1000)

    def smooth_noise(time: float) -> np.ndarray:
        trace = lfilter([1], [1, -np.exp(-1 / time)], rng.standard_normal(n))
        return trace / trace.std()

    if case.drive == "noise":
        return smooth_noise(case.drive_time) * np.sqrt(1 + 15 / case.drive_time)
    if case.drive == "rhythm":
        omega = 2 * np.pi / case.drive_time
        phase = np.cumsum(omega * (1 + 0.15 * smooth_noise(2 * case.drive_time)))
        return np.sin(phase) * np.hypot(1, 15 * omega)
    onsets = (rng.random(n) < case.events / 1000) * rng.uniform(0.5, 1.2, n)
    return lfilter([1], [1, -np.exp(-1 / case.drive_time)], onsets).clip(max=1.5)


def parameters(case: Case, rng: np.random.Generator) -> dict:
    """What NEST needs to make the neurons."""
    if case.model == "izhikevich":  # from regular spiking to chattering
        mix = rng.random(case.neurons) ** 2
        return {"c": -65 + 15 * mix, "d": 8 - 6 * mix}
    values = {"C_m": CAPACITANCE, "tau_m": TAU, "E_L": 0.0, "V_m": 0.0, "t_ref": 2.0}
    if case.model != "iaf_psc_delta":
        values |= {"tau_syn_ex": float(case.synapse[0]), "tau_syn_in": float(case.synapse[1])}
    if case.model == "mat2_psc_exp":
        return values | {"omega": 20.0, "alpha_1": 10.0, "alpha_2": 0.5}
    return values | {"V_th": 20.0, "V_reset": 18.5 if case.bursting else 8.0}


def simulate(case: Case) -> dict[str, np.ndarray]:
    """Run one case."""
    os.environ.setdefault("PYNEST_QUIET", "1")
    import nest

    nest.verbosity = nest.VerbosityLevel.ERROR
    rng = np.random.default_rng(case.seed)
    n, tau, capacitance = case.neurons, TAU, CAPACITANCE
    per_millivolt = 1.0 if case.model == "izhikevich" else capacitance / tau
    nest.ResetKernel()
    nest.set(resolution=STEP, rng_seed=case.seed)
    cells = nest.Create(case.model, n, parameters(case, rng))
    cells.I_e = rng.uniform(*case.bias, n) * per_millivolt
    ids = np.array(cells.tolist())

    def connect(sources, targets, weight, delay):
        delay = np.maximum(np.round(delay / STEP), 1) * STEP
        nest.Connect(sources, targets, "one_to_one", {"weight": weight, "delay": delay})

    if case.bursting:  # a slow self-inhibition ends each burst
        for lag in (15.0, 22.0, 30.0):
            connect(ids, ids, np.full(n, -1.5 * capacitance / case.synapse[1]), np.full(n, lag))
    inhibitory = rng.random(n if case.dale else (n, n)) < 0.25
    truth = np.where(inhibitory, -case.psp[1], case.psp[0]) * rng.lognormal(0, case.spread, (n, n))
    reach = np.random.default_rng([case.seed, 1]).lognormal(-(case.hubs**2) / 2, case.hubs, n)
    truth *= (rng.random((n, n)) < case.density * reach) & ~np.eye(n, dtype=bool)
    delay = np.round(rng.uniform(*case.delays, (n, n)) / STEP) * STEP
    target, source = np.nonzero(truth)
    if target.size:
        charge = truth[target, source] * capacitance
        weight = charge / np.where(charge > 0, *case.synapse)
        if case.model == "iaf_psc_alpha":
            weight /= np.e
        elif case.model in ("iaf_psc_delta", "izhikevich"):
            weight = truth[target, source]
        connect(ids[source], ids[target], weight, delay[target, source])

    size = case.noise * per_millivolt * np.sqrt(2 * tau)
    noise = nest.Create("noise_generator", params={"std": size, "dt": 1.0})
    nest.Connect(noise, cells, syn_spec={"delay": 1.0})
    if case.drive != "none":
        current = shared_drive(case, rng) * case.drive_size * per_millivolt
        steps = {"amplitude_times": np.arange(1.0, current.size + 1), "amplitude_values": current}
        drive = nest.Create("step_current_generator", params=steps)
        late = 1 + rng.uniform(0, case.drive_spread, n)
        connect(np.full(n, drive.global_id), ids, rng.uniform(0.5, 1.3, n), late)

    seen = case.recorded
    recorder = nest.Create("spike_recorder")
    nest.Connect(cells[:seen], recorder)
    nest.Simulate(case.seconds * 1000.0)
    events = recorder.events
    times = np.asarray(events["times"])
    times = (times + case.jitter * rng.standard_normal(times.size)) / 1000
    order = np.argsort(times)
    order = order[(times[order] >= 0) & (times[order] < case.seconds)]
    return {
        "times": times[order],
        "units": np.asarray(events["senders"])[order] - ids[0],
        "start": np.array(0.0),
        "stop": np.array(float(case.seconds)),
        "truth": truth[:seen, :seen],
        "delay": np.where(truth != 0, delay / 1000, np.nan)[:seen, :seen],
    }


def load(name: str, folder: Path) -> dict[str, np.ndarray]:
    """Read a case from ``folder``, simulating it first if it is not there."""
    path = folder / f"{name}.npz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(path, **simulate(CASES[name]))
    return dict(np.load(path))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    for name in arguments.cases:
        data = load(name, arguments.folder)
        rates = np.bincount(data["units"]) / data["stop"]
        print(name, "rates (Hz):", np.percentile(rates, [0, 50, 100]).round(1), flush=True)
