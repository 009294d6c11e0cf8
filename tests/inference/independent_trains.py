"""Spike trains of many kinds, with no connection between any two."""

import numpy as np

import binstat as bs


def poisson(rng, duration, rate=5.0):
    return rng.uniform(0, duration, rng.poisson(rate * duration))


def mixed_rates(rng, duration):
    return poisson(rng, duration, np.exp(rng.uniform(np.log(0.1), np.log(40))))


def sparse(rng, duration):
    """25 to 100 spikes, so that most pairs never coincide."""
    return rng.uniform(0, duration, rng.integers(25, 101))


def bursts(rng, onsets, sizes, interval):
    gaps = interval * (0.5 + rng.exponential(0.5, sizes.sum()))
    elapsed = np.cumsum(gaps)
    return elapsed + np.repeat(onsets - elapsed[np.cumsum(sizes) - sizes], sizes)


def bursty(rng, duration):
    """Every second a burst of five spikes on average, 4 ms apart."""
    onsets = poisson(rng, duration, 1.0)
    return bursts(rng, onsets, rng.geometric(0.2, len(onsets)), 0.004)


def rare_long_bursts(rng, duration):
    """Every 10 s a burst of 40 spikes on average, 10 ms apart."""
    onsets = poisson(rng, duration, 0.1)
    return bursts(rng, onsets, rng.geometric(0.025, len(onsets)), 0.01)


def regular(rng, duration):
    """10 Hz, with intervals that vary by a fifth."""
    return np.cumsum(rng.gamma(25, 0.004, int(11 * duration) + 50)) - 1


def modulated(rng, duration, rate, step):
    """A Poisson process whose rate is constant for one step at a time."""
    slots = np.repeat(np.arange(len(rate)), rng.poisson(rate * step))
    return (slots + rng.random(len(slots))) * step


def rhythmic(rng, duration):
    """Fully modulated at 8 Hz, with a phase that wanders off in about a second."""
    step = 0.01
    turns = rng.normal(8 * step, 0.2 * np.sqrt(step), int(duration / step))
    rate = 8 * (1 + np.cos(2 * np.pi * (rng.random() + np.cumsum(turns))))
    return modulated(rng, duration, rate, step)


def drifting(rng, duration):
    """The logarithm of the rate is a random walk that moves by about 2 over the recording."""
    rate = np.exp(np.cumsum(rng.normal(0, 2 / np.sqrt(500), 500)))
    return modulated(rng, duration, 5 * rate / rate.mean(), duration / 500)


def coming_and_going(rng, duration):
    """Held by the electrode for a tenth to a half of the recording."""
    times = poisson(rng, duration, 10.0)
    return times[(times / duration - rng.random()) % 1 < rng.uniform(0.1, 0.5)]


KINDS = [
    poisson,
    mixed_rates,
    sparse,
    bursty,
    rare_long_bursts,
    regular,
    rhythmic,
    drifting,
    coming_and_going,
]


def recording(kinds, n_units, duration, seed=0):
    """Spikes of units that take their kind from `kinds` in turn."""
    rng = np.random.default_rng(seed)
    trains = (kinds[unit % len(kinds)](rng, duration) for unit in range(n_units))
    observed = [np.sort(times[(times >= 0) & (times < duration)]) for times in trains]
    return bs.from_spike_times(observed, start=0, stop=duration)


def stimulus_driven(n_units, n_trials, seed=0, dt=0.005):
    """A raster of 1 s trials in which 5 Hz units answer a stimulus with up to 100 Hz."""
    rng = np.random.default_rng(seed)
    time = np.arange(0, 1, dt)
    latency, peak = rng.uniform(0.2, 0.26, (n_units, 1)), rng.uniform(40, 100, (n_units, 1))
    rate = 5 + peak * np.exp(-(((time - latency) / 0.03) ** 2) / 2)
    return bs.from_raster(rng.random((n_trials, n_units, len(time))) < rate * dt, dt)
