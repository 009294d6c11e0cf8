"""Spike trains and spiking networks whose answers are known."""

import numpy as np
import xarray as xr

import binstat as bs

LAGS = np.arange(1, 51) * 0.001


def poisson(rng, rate, duration):
    return rng.uniform(0, duration, rng.poisson(rate * duration))


def followers(rng, source, efficacy, delay=0.0015, spread=0.0005, shape="alpha"):
    """Extra spikes after a share of the source's."""
    caused = source[rng.random(len(source)) < efficacy]
    late = {
        "alpha": rng.gamma(2, spread, len(caused)),
        "normal": rng.normal(3 * spread, spread, len(caused)),
        "uniform": rng.uniform(0, 4 * spread, len(caused)),
    }
    return caused + delay + late[shape]


def bursting(rng, rate, duration):
    trains = [poisson(rng, rate / 2, duration)]
    for _ in range(8):
        trains.append(followers(rng, trains[-1], 0.5, 0.003))
    return np.concatenate(trains)


def spikes_of(trains, duration):
    trains = trains if isinstance(trains, dict) else dict(enumerate(trains))
    inside = {name: train[(train >= 0) & (train < duration)] for name, train in trains.items()}
    return bs.from_spike_times(inside, start=0, stop=duration)


def chain(rng, efficacies=(0.3, 0.2), duration=1000, source=poisson, **synapse):
    """0 excites 1, which excites 2."""
    trains = [source(rng, 8, duration)]
    for efficacy in efficacies:
        trains.append(
            np.r_[poisson(rng, 5, duration), followers(rng, trains[-1], efficacy, **synapse)]
        )
    return spikes_of(trains, duration)


def rhythmic(rng, frequency, n_driven, n_units, duration, depth=0.6):
    """Units at 8 Hz, of which the first follow one rhythm, each at its own phase."""
    time = np.arange(0, duration + 0.01, 0.01)
    phase = 2 * np.pi * frequency * time + np.cumsum(rng.normal(0, 0.1, len(time)))
    trains = []
    for unit in range(n_units):
        train = poisson(rng, 16, duration)
        wave = np.cos(np.interp(train, time, phase) + 0.3 * unit) * depth * (unit < n_driven)
        trains.append(train[rng.random(len(train)) < (1 + wave) / 2])
    return trains


def hawkes(W, baseline, decay=0.004):
    """A spiking network with exponential kernels."""
    shape = np.exp(-LAGS / decay)
    kernel = np.multiply.outer(np.array(W, float), shape / shape.sum() / 0.001)
    units = np.arange(len(kernel))
    return xr.Dataset(
        {
            "kernel": (("target", "source", "lag"), kernel),
            "baseline": ("unit", np.broadcast_to(baseline, units.shape).astype(float)),
        },
        {"unit": units, "target": units, "source": units, "lag": LAGS},
    )


def rates_of(spikes):
    duration = float((spikes.stop - spikes.start).sum())
    return np.array([len(train) for train in bs.to_spike_times(spikes).values()]) / duration
