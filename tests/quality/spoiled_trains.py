"""Units without a synapse, and the faults of recording and sorting that can spoil them."""

import numpy as np

SECONDS = 1200.0


def clean(rng, n_units=12, rates=(3, 14), seconds=SECONDS):
    """Independent units that pause for 2 ms after each spike."""
    trains = []
    for rate in np.geomspace(*rates, n_units)[rng.permutation(n_units)]:
        times = np.cumsum(0.002 + rng.exponential(1 / rate, int(1.3 * rate * seconds) + 30))
        trains.append(times[times < seconds])
    return trains


def following(rng, events, share, latency, jitter):
    """Spikes after this share of the events."""
    answered = events[rng.random(len(events)) < share]
    return answered + rng.normal(latency, jitter, len(answered))


def joined(*parts):
    return np.sort(np.concatenate(parts))


def on_one_electrode(trains, dead_time):
    """Of two spikes within the dead time, the sorter loses the later."""
    everything = joined(*trains)
    lost = everything[1:][np.diff(everything) <= dead_time]
    return [times[~np.isin(times, lost)] for times in trains]


def rounded(rng, tick=0.01):
    return [np.unique(np.rint(times / tick)) * tick for times in clean(rng, 8)]


def blind_spot(rng, width=0.001, synchrony=0.0):
    events = rng.uniform(0, SECONDS, 15_000)
    trains = [
        joined(t, following(rng, events, synchrony, 0, 0.001)) for t in clean(rng, 4, (12, 30))
    ]
    return on_one_electrode(trains, width)


def split_bursts(rng, goes_on=0.5):
    """The last two units are one cell: the first spikes of its bursts, and the later ones."""
    spikes = [clean(rng, 1, (3, 3))[0]]
    spikes[0] = spikes[0][np.diff(spikes[0], prepend=-1) > 0.03]
    while len(spikes[-1]):
        kept = spikes[-1][rng.random(len(spikes[-1])) < goes_on]
        spikes.append(kept + 0.0025 + rng.gamma(2, 0.0008, len(kept)))
    return [*clean(rng, 6), spikes[0], joined(*spikes[1:])]


def copied(rng, lag=0.0007, share=0.12):
    """The last unit holds some spikes of the one before it."""
    *others, original, copy = clean(rng, 8)
    return [*others, original, joined(copy, following(rng, original, share, lag, 3e-5))]


def locked(rng, events, share, latencies, jitter):
    return [
        joined(times, following(rng, events, share, latency, jitter))
        for times, latency in zip(clean(rng, len(latencies)), latencies, strict=True)
    ]


def stimulus(rng, period=1.5, jitter=0.001):
    return locked(rng, np.arange(1, SECONDS - 1, period), 0.5, rng.uniform(0.01, 0.03, 12), jitter)


def transients(rng, spread=0.002):
    return locked(rng, rng.uniform(1, SECONDS - 1, 1500), 0.35, rng.uniform(0, spread, 12), 0.0003)


def hum(rng, hertz=50, jitter=0.001):
    return locked(rng, np.arange(0, SECONDS, 1 / hertz), 0.06, rng.uniform(0, 0.02, 12), jitter)


def ripples(rng, hertz=170):
    bouts = rng.uniform(1, SECONDS - 1, (1200, 1))
    crests = (bouts + np.arange(8) / rng.normal(hertz, 8, bouts.shape)).ravel()
    return locked(rng, crests, 0.15, rng.uniform(0, 0.002, 10), 0.0007)


def pacemakers(rng, hertz=8):
    intervals = rng.normal(1 / hertz, 0.02 / hertz, (16, int(250 * hertz)))
    return list(np.cumsum(intervals, axis=1) + rng.uniform(0, 1, (16, 1)))


def clock_offset(rng, offset=0.024, drift=0.0):
    """The last eight units are on a probe whose clock is late."""
    trains = locked(rng, rng.uniform(1, SECONDS - 1, 7000), 0.2, np.zeros(16), 0.0015)
    return trains[:8] + [times + offset + drift * times / SECONDS for times in trains[8:]]
