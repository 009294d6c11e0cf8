"""Binary activity with known connections, for the likelihood's benchmark and its tests.

Each case returns the activity, and the true J / σ among its units.
"""

import numba
import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtri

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


def culture(duration, seed, n=100, noise=None):
    """A bursting culture in frames of 20 ms (Stetter et al. 2012, PLoS Comput Biol 8:e1002653).

    Near cells are more often connected. A frame is active if the cell fired in it; or with camera
    `noise`, if its fluorescence rose, which saturates and scatters to its neighbours.
    """
    rng = np.random.default_rng(seed)
    place = rng.random((n, 2))
    distance = np.hypot(*(place[:, None] - place).T) + np.diag(np.full(n, np.inf))
    chance = np.exp(-((distance / 0.4) ** 2))
    wiring = 1.0 * (rng.random((n, n)) < chance * 12 / (n * chance.mean()))
    spikes = _culture_spikes(wiring, 0.52, int(duration / 0.02), 20, rng)
    if noise is None:
        return bs.from_raster(spikes > 0, 0.02), wiring
    calcium = lfilter([50], [1, -0.98], spikes)
    light = calcium / (calcium + 300) + rng.normal(0, noise, calcium.shape)
    light += 0.045 * np.exp(-((distance / 0.15) ** 2)) @ light
    return bs.from_raster(np.diff(light) > 0.1, 0.02), wiring


def evoked_bursts(duration, seed, delay, n=60, efficacy=0.2, scan=0.0):
    """Cells at 0.3 Hz that join a burst every 5 s, each at its own latency, in frames of 20 ms.

    Of all pairs 3% have a synapse of this `delay`. The cells are read over `scan` seconds.
    """
    rng = np.random.default_rng(seed)
    wiring = efficacy * (rng.random((n, n)) < 0.03) * (1 - np.eye(n))
    onsets, own = rng.uniform(0, duration, int(duration / 5)), []
    for latency in rng.uniform(0, 0.04, n):
        joined = np.repeat(onsets, rng.poisson(4, len(onsets)) * (rng.random(len(onsets)) < 0.8))
        alone = rng.uniform(0, duration, int(0.3 * duration * rng.lognormal(0, 0.4)))
        own.append(np.r_[alone, joined + latency + rng.exponential(0.1, len(joined))])
    rows = []
    for cell, read_at in enumerate(rng.uniform(0, scan, n)):
        passed = [t[rng.random(len(t)) < w] + delay for t, w in zip(own, wiring[cell], strict=True)]
        times = np.concatenate([own[cell], *passed]) - read_at
        rows.append(np.histogram(times, int(duration / 0.02), (0, duration))[0] > 0)
    return bs.from_raster(rows, 0.02), wiring


@numba.njit
def _culture_spikes(targets, weight, n_frames, steps_a_frame, rng):
    """Spike counts (cell, frame) of integrate-and-fire cells with depressing synapses.

    The step is 1 ms. Voltages are in units of the threshold, and currents in thresholds a step.
    """
    n = len(targets)
    voltage, current, resources = np.zeros(n), np.zeros(n), np.ones(n)
    arriving, last = np.zeros((3, n)), np.full(n, -10)
    counts = np.zeros((n, n_frames), np.uint8)
    for step in range(n_frames * steps_a_frame):
        for cell in range(n):
            current[cell] = 0.6 * (current[cell] + arriving[step % 3, cell])
            arriving[step % 3, cell] = 0
            if step - last[cell] > 2:
                voltage[cell] += current[cell] - voltage[cell] / 20
            resources[cell] += (1 - resources[cell]) / 1500
        for _ in range(rng.poisson(n * 0.004)):  # spontaneous release
            voltage[rng.integers(0, n)] += 0.6
        for cell in range(n):
            if voltage[cell] > 1:
                voltage[cell], last[cell] = 0, step
                counts[cell, step // steps_a_frame] += 1
                arriving[(step + 2) % 3] += targets[:, cell] * (weight / 1.5 * resources[cell])
                resources[cell] *= 0.7
    return counts


def sparse_network(duration, seed, m, size=0.5, n=40):
    """Units that are active for about the share m of the time, with two inputs of each sign."""
    rng, J = np.random.default_rng(seed), np.zeros((n, n))
    for target in range(n):
        sources = rng.choice(np.delete(np.arange(n), target), 4, replace=False)
        J[target, sources] = size * np.array([1, 1, -1, -1])
    theta = -ndtri(m) * np.sqrt(1 + 4 * size**2 * m * (1 - m))
    return simulated(bs.network(J, theta, tau=0.01, noise=1.0), duration, seed)
