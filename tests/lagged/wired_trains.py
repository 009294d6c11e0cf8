"""Spike trains whose connections, and the number of spikes that each transmits, are known."""

import warnings

import numpy as np

import binstat as bs

SECONDS = 1000.0


def poisson(rng, rate=8.0):
    return np.sort(rng.uniform(0, SECONDS, rng.poisson(rate * SECONDS)))


def bursty(rng, rate=3.0):
    """Bursts of 2.5 spikes on average, 3 ms or more apart."""
    onsets = poisson(rng, rate)
    sizes = rng.geometric(0.4, len(onsets))
    elapsed = np.cumsum(0.003 + rng.exponential(0.003, sizes.sum()))
    return np.sort(elapsed + np.repeat(onsets - elapsed[np.cumsum(sizes) - sizes], sizes))


def evenly_bursting(rng, rate=2.0, interval=0.004, jitter=0.0003, sizes=(1, 4)):
    """Bursts whose spikes follow each other at nearly the same interval."""
    onsets = poisson(rng, rate)[:, None]
    times = onsets + np.cumsum(rng.normal(interval, jitter, (len(onsets), sizes[1])), axis=1)
    return np.sort(times[np.arange(sizes[1]) < rng.integers(sizes[0], sizes[1] + 1, onsets.shape)])


def following(rng, rate, step=0.001):
    """A Poisson process with this rate in each step."""
    slots = np.repeat(np.arange(len(rate)), rng.poisson(rate * step))
    return np.sort((slots + rng.random(len(slots))) * step)


def excited(rng, target, source, efficacy=0.05, delay=0.003, spread=0.0007):
    """The target, with an extra spike after this share of the source's."""
    causes = source[rng.random(len(source)) < efficacy]
    return np.sort(np.r_[target, causes + delay + rng.exponential(spread, len(causes))])


def slowly_excited(rng, target, source, efficacy, rise, delay=0.0015):
    """The same with an alpha function, which peaks `rise` after the delay."""
    causes = source[rng.random(len(source)) < efficacy]
    return np.sort(np.r_[target, causes + delay + rng.gamma(2, rise, len(causes))])


def inhibited(rng, target, source, depth=0.7, delay=0.003, width=0.006):
    """The target, less this share of its spikes in a window after each of the source's."""
    causes = np.searchsorted(source, target - delay) - np.searchsorted(
        source, target - delay - width
    )
    return target[rng.random(len(target)) < (1 - depth) ** causes]


def shadowed(unit, other, width):
    """The spikes of a unit that have none of the other's within `width`."""
    return unit[np.searchsorted(other, unit + width) == np.searchsorted(other, unit - width)]


def spikes_of(trains):
    observed = [times[(times >= 0) & (times < SECONDS)] for times in trains]
    return bs.from_spike_times(observed, start=0, stop=SECONDS)


def analysed(trains, **options):
    """The result, whatever infer warns of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.DataWarning)
        return bs.infer(spikes_of(trains), **options)


def calls(result):
    """The set of (source, target, sign), at the false discovery rate of the result."""
    sign = result.sign.values
    return {(int(l), int(k), int(sign[k, l])) for k, l in np.argwhere(sign)}


def of_pairs(pairs, name, reverse=False):
    """A variable for each (source, target) of trains, with all of them in one recording."""
    values = analysed([train for pair in pairs for train in pair])[name].values
    return values[::2, 1::2].diagonal() if reverse else values[1::2, ::2].diagonal()
