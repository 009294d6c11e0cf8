"""The simulator against live runs of NEST."""

import importlib.util

import nest_peer
import numpy as np
import pytest
from sampling_error import assert_agrees, correlation, off_diagonal

import binstat as bs

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("nest"), reason="needs NEST")
WARMUP = 0.5


def compare(net, duration, repeats):
    """NEST's moments, and those of so many of our runs of the same length."""
    theta, tau, noise = float(net.theta[0]), float(net.tau), float(net.noise[0])
    nest, units = nest_peer.build(net.J.values, theta, tau, noise=noise)
    detectors = nest_peer.record(nest, units)
    nest.Simulate(1e3 * (WARMUP + duration) + 1)
    times, keys, states = nest_peer.recorded_flips(detectors)
    kept = times < WARMUP + duration
    theirs = bs.from_transitions(
        times[kept], keys[kept], states[kept], start=WARMUP, stop=WARMUP + duration
    )
    ours = bs.simulate(net, duration, repeats=repeats, seed=1)
    return bs.moments(theirs), bs.moments(ours, per="epoch")


def assert_one_of(runs, theirs):
    return assert_agrees(np.mean(runs, axis=0), np.asarray(theirs), runs, other_runs=1)


def test_noisy_units():
    net = bs.random_network(
        n_excitatory=6, n_inhibitory=2, density=0.5, inhibitory_weight=-4, theta=0, noise=2, seed=1
    )
    theirs, runs = compare(net, 50.0, 40)
    for name in ("m", "C", "slope"):
        assert_one_of(runs[name], theirs[name])


@pytest.mark.slow
def test_the_papers_network():
    net = bs.random_network(seed=1)
    theirs, runs = compare(net, 40.0, 25)
    for name in ("m", "C", "slope"):
        print(f"{name}: rms z {assert_one_of(runs[name], theirs[name]):.3f}")
        # NEST's run is as far from our mean as each of our runs is from the mean of the others.
        deviations = runs[name].values - runs[name].values.mean(axis=0)
        ours = np.mean(deviations.reshape(25, -1) ** 2, axis=1) * 25 / 24
        distance = np.mean((theirs[name].values - runs[name].values.mean(axis=0)) ** 2) * 25 / 26
        assert_one_of(ours, distance)
    for name, average in {
        "m": lambda m: m.mean(axis=-1),
        "C": lambda C: off_diagonal(C[..., :500, :500]).mean(axis=-1),
        "slope": lambda slope: slope[..., net.J.values < 0].mean(axis=-1),
    }.items():
        ours, other = average(runs[name].values), average(theirs[name].values)
        print(f"mean {name}: NEST {other:.4g}, binstat {ours.mean():.4g} ± {ours.std(ddof=1):.2g}")
        assert_one_of(ours, other)
    print(f"r of C {correlation(theirs.C, runs.C.mean('epoch')):.3f}")
