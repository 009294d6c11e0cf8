"""The recordings that the tests of connections are measured on, and synapses planted in them.

docs/validation.md says where each comes from. ``$BINSTAT_TEST_DATA`` names their folder.
"""

import os
from pathlib import Path

import numpy as np

import binstat as bs

#: Simulations with known connections.
REFERENCE = (
    *("spycon_example", "tspe_example", "lif_slow_drive", "lif_fast_drive"),
    *("staggered_drive", "mostly_hidden", "brief_events"),
)
#: Real recordings with more than two units, as files or folders of files.
REAL = ("ca1_tetrodes", "glmcc_20_units", "w_maze", "interneurons")


def reference_data(name):
    return dict(np.load(Path(os.environ["BINSTAT_TEST_DATA"]) / "ground_truth" / f"{name}.npz"))


def real_data(name):
    """The recordings of this name, by their file names."""
    path = Path(os.environ["BINSTAT_TEST_DATA"]) / "real" / name
    files = sorted(path.glob("*.npz")) if path.is_dir() else [path.with_suffix(".npz")]
    return {file.stem: dict(np.load(file)) for file in files}


def trains_of(data):
    return [data["times"][data["units"] == k] for k in range(data["units"].max() + 1)]


def spikes_of(data, seconds=np.inf, trains=None):
    """The first `seconds` of a recording, or of other `trains` in its place."""
    start = float(data["start"])
    stop = min(float(data["stop"]), start + seconds)
    trains = trains_of(data) if trains is None else trains
    kept = [np.sort(times[(times >= start) & (times <= stop)]) for times in trains]
    return bs.from_spike_times(kept, start=start, stop=stop)


def random_pairs(rng, trains, most=12, fewest_spikes=300):
    """Rows of (source, target), in which no unit comes twice."""
    units = rng.permutation([k for k, times in enumerate(trains) if len(times) >= fewest_spikes])
    return units[: len(units) // 2 * 2].reshape(-1, 2)[:most]


def with_synapse(rng, source, target, extra, delay, jitter):
    """The target's spikes, and `extra` more that follow the source's."""
    causes = rng.choice(source, min(round(extra), len(source)), replace=False)
    return np.r_[target, causes + rng.normal(delay, jitter, len(causes))]


def with_small_synapses(rng, data, pairs):
    """Trains with 8 √(chance count per ms) + 15 extra spikes a pair, after 0.7 to 3 ms.

    The delays are returned too.
    """
    trains, seconds, delays = trains_of(data), float(data["stop"] - data["start"]), []
    for source, target in pairs:
        chance = len(trains[source]) * len(trains[target]) * 0.001 / seconds
        delays.append(delay := rng.uniform(0.0007, 0.003))
        jitter = rng.uniform(0.0001, min(delay / 3, 0.0005))
        extra = 8 * np.sqrt(chance) + 15
        trains[target] = with_synapse(rng, trains[source], trains[target], extra, delay, jitter)
    return trains, np.array(delays)


def trap(rng, kind, seconds=1000):
    """A few trains that invite false calls. Only for "echoes" does 0 excite 1, and 2 excite 3."""

    def poisson(rate):
        return rng.uniform(0, seconds, rng.poisson(rate * seconds))

    def bursts(size, interval=0.004, jitter=0.0003):
        onsets = poisson(1)[:, None]
        return (onsets + rng.normal(interval, jitter, (len(onsets), size)).cumsum(axis=1)).ravel()

    if kind == "bursts":
        return [bursts(6, 0.003, 0.0002) for _ in range(7)]
    if kind == "blind spot":
        trains, width = independent_trains(rng, "bursting", 8, seconds), rng.uniform(0.001, 0.002)
        others = (trains[k ^ 1] for k in range(8))
        return [
            own[np.searchsorted(other, own + width) == np.searchsorted(other, own - width)]
            for own, other in zip(trains, others, strict=True)
        ]
    if kind == "echoes":
        trains = [bursts(3), poisson(5), bursts(3), poisson(25)]
        for k in (1, 3):
            trains[k] = with_synapse(rng, trains[k - 1], trains[k], 600, 0.0018, 0.0003)
        return trains
    events, jitter = poisson(5), rng.choice([0.0005, 0.001, 0.002])
    latencies = rng.uniform(0, 1.5 * jitter, 4)
    return [with_synapse(rng, events, poisson(8), 1250, latency, jitter) for latency in latencies]


def independent_trains(rng, kind, n_units, seconds):
    """Poisson units at 0.1 to 50 Hz, or bursting ones, or regular ones."""
    trains = []
    for _ in range(n_units):
        if kind == "Poisson":
            rate = np.exp(rng.uniform(np.log(0.1), np.log(50)))
            times = rng.uniform(0, seconds, rng.poisson(rate * seconds))
        elif kind == "bursting":
            onsets = rng.uniform(0, seconds, rng.poisson(rng.uniform(0.3, 4) * seconds))
            sizes = rng.geometric(rng.uniform(0.2, 0.6), len(onsets))
            elapsed = np.cumsum(0.002 + rng.exponential(rng.uniform(0.001, 0.008), sizes.sum()))
            times = elapsed + np.repeat(onsets - elapsed[np.cumsum(sizes) - sizes], sizes)
        else:
            rate, order = rng.uniform(3, 40), rng.uniform(4, 50)
            times = np.cumsum(rng.gamma(order, 1 / order / rate, int(1.2 * rate * seconds))) - 5
        trains.append(np.sort(times[(times >= 0) & (times < seconds)]))
    return trains
