"""Binary activity with known connections, for the likelihood's benchmark and its tests.

Each case returns the activity, and the true J / σ among its units.
"""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import binstat as bs


def simulated(network, duration, seed, units=None, stimulus=None):
    """σ is that of the whole input: from all units, the private noise and the stimulus."""
    activity = bs.simulate(network, duration, seed=seed, stimulus=stimulus, progress=False)
    J, C = network.J.values, bs.moments(activity).C.values
    variance = np.sum(J @ C * J, axis=1) + network.noise.values**2
    if stimulus is not None:
        variance += stimulus.var("time").values
    truth = J / np.sqrt(variance)[:, None]
    if units is None:
        return activity, truth
    return activity.sel(unit=units), truth[np.ix_(units, units)]


def slow_signals(rng, time_constants, step, length):
    """Ornstein-Uhlenbeck signals of variance 1, as (signal, time)."""
    keep = np.exp(-step / np.asarray(time_constants))
    noise = rng.normal(size=(len(keep), length)) * np.sqrt(1 - keep**2)[:, None]
    return np.array([lfilter([1], [1, -k], row) for k, row in zip(keep, noise, strict=True)])


def paper(duration, seed, **options):
    return simulated(bs.random_network(seed=seed, **options), duration, seed)


def log_normal(duration, seed, **options):
    """The weights have the paper's means, and their logarithms a standard deviation of 1."""
    network = bs.random_network(seed=seed, **options)
    factor = np.random.default_rng(seed).lognormal(-0.5, 1.0, network.J.shape)
    return simulated(network.assign(J=network.J * factor), duration, seed)


def private_noise(duration, seed, **options):
    """The noise is about as large as the input from the network."""
    return paper(duration, seed, **{"noise": 15.0} | options)


def raster(duration, seed, step, **options):
    activity, truth = paper(duration, seed, **options)
    return bs.binarize(activity, step).compute(), truth


def quarter(duration, seed, **options):
    network = bs.random_network(seed=seed, **options)
    return simulated(network, duration, seed, units=np.arange(0, network.sizes["unit"], 4))


def two_drives(duration, seed, strength=8.0, **options):
    """Drives of 10 and 50 tau. One acts on all units alike, the other with either sign."""
    network, rng = bs.random_network(seed=seed, **options), np.random.default_rng(seed)
    n, time = network.sizes["unit"], np.arange(0, duration, 0.01)
    loadings = strength * np.column_stack([rng.uniform(0.5, 1.5, n), rng.normal(size=n)])
    drive = loadings @ slow_signals(rng, [0.1, 0.5], 0.01, len(time))
    stimulus = xr.DataArray(drive, {"unit": network.unit.values, "time": time})
    return simulated(network, duration, seed, stimulus=stimulus)


def imaged(duration, seed, n=40, time_constants=(0.3,), depth=1.0, frames_held=1):
    """Unconnected cells at 0.3 to 3 Hz, in frames of 1 / 30 s. Drives multiply their rates."""
    rng, length = np.random.default_rng(seed), int(30 * duration)
    loadings = depth * rng.uniform(0.3, 1.2, (n, len(time_constants)))
    loadings[:, 1:] *= rng.choice([-1, 1], (n, len(time_constants) - 1))
    gain = np.exp(loadings @ slow_signals(rng, time_constants, 1 / 30, length))
    rate = np.exp(rng.uniform(np.log(0.3), np.log(3), (n, 1))) * gain / gain.mean(axis=1)[:, None]
    spiked = rng.poisson(rate / 30) > 0
    glowing = lfilter(np.ones(frames_held), [1], spiked) > 0
    return bs.from_raster(glowing, 1 / 30), np.zeros((n, n))
