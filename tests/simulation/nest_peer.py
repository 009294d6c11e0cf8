"""A binary network in NEST, for tests and benchmarks."""

import os

import numpy as np

RESOLUTION_MS = 0.1


def build(J, theta, tau, *, noise=0.0, threads=1, seed=1):
    """NEST with the network set up, and its units.

    NEST's units go up for h > theta, so theta must not be a value that h can take.
    """
    os.environ["PYNEST_QUIET"] = "1"
    import nest

    nest.ResetKernel()
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.set(resolution=RESOLUTION_MS, local_num_threads=threads, rng_seed=seed)
    model, gain = ("erfc_neuron", {"sigma": noise}) if noise else ("mcculloch_pitts_neuron", {})
    units = nest.Create(model, len(J), {"theta": theta, "tau_m": 1e3 * tau, **gain})
    ids = np.array(units.tolist())
    target, source = np.nonzero(J)
    synapses = {
        "weight": J[target, source].astype(float),
        "delay": np.full(target.size, RESOLUTION_MS),
    }
    nest.Connect(ids[source], ids[target], "one_to_one", synapses)
    return nest, units


def record(nest, units):
    """One detector for each unit: a shared one loses down-transitions."""
    detectors = nest.Create("spin_detector", len(units))
    nest.Connect(units, detectors, "one_to_one", {"delay": RESOLUTION_MS})
    return detectors


def recorded_flips(detectors):
    """Times (s), units and new states."""
    events = detectors.get("events")
    times = np.concatenate([e["times"] for e in events]) / 1e3
    units = np.repeat(np.arange(len(events)), [len(e["times"]) for e in events])
    return times, units, np.concatenate([e["state"] for e in events])
