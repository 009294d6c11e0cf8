"""Units without a synapse, and the faults of recording and sorting that can spoil them."""

import numpy as np
from scipy.signal import lfilter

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


def pacemakers(rng, hertz=8, cv=0.02):
    intervals = rng.normal(1 / hertz, cv / hertz, (16, int(250 * hertz)))
    return list(np.cumsum(intervals, axis=1) + rng.uniform(0, 1, (16, 1)))


def clock_offset(rng, offset=0.024, drift=0.0):
    """The last eight units are on a probe whose clock is late."""
    trains = locked(rng, rng.uniform(1, SECONDS - 1, 7000), 0.2, np.zeros(16), 0.0015)
    return trains[:8] + [times + offset + drift * times / SECONDS for times in trains[8:]]


def light_pulses(rng, length=0.005, latencies=(0.001, 0.004), uneven=0.0):
    """Each unit answers both edges, the second up to `uneven` seconds sooner or later."""
    onsets, trains = rng.uniform(1, SECONDS - 1, 1500), []
    for own in clean(rng):
        latency, (on, off) = rng.uniform(*latencies), rng.uniform(0.2, 0.6, 2)
        second = latency + length + rng.uniform(-uneven, uneven)
        answers = following(rng, onsets, on, latency, 4e-4)
        trains.append(joined(own, answers, following(rng, onsets, off, second, 4e-4)))
    return trains


def regular_network(rng, noise, weight, seconds=300.0):
    """Twelve integrate-and-fire cells near 17 Hz, of which the first six each excite two others.

    Returns the trains, and which pairs (target, source) are connected.
    """
    step, tau, trains = 2e-4, 0.04, []
    connected = np.zeros((12, 12), bool)
    connected[6:, :6] = np.eye(6) + np.roll(np.eye(6), 1, axis=0)
    for sources in connected:
        mean, size = rng.normal(1.3, 0.02), int(seconds / step)
        drive = rng.normal(mean * step / tau, noise * np.sqrt(step / tau), size)
        for source in np.flatnonzero(sources):
            arrivals = ((trains[source] + rng.uniform(0.001, 0.003)) / step).astype(int)
            drive[arrivals[arrivals < len(drive)]] += weight
        # The potential is the free one less what remains of the last reset.
        free, fired = lfilter([1], [1, step / tau - 1], drive), [0]
        decay = (1 - step / tau) ** np.arange(1500)
        while (last := fired[-1]) + len(decay) < len(free):
            above = free[last : last + len(decay)] - free[last] * decay > 1
            fired.append(last + (above.argmax() or len(decay)))
        trains.append((fired[20:] + rng.random(len(fired) - 20)) * step)
    return trains, connected


def local_circuit(rng, synchrony, assemblies=None, hidden=0):
    """Sixteen pyramidal cells, and `hidden` more, converge on eight synchronous interneurons.

    `synchrony` and `assemblies` are the jitters with which each kind of cell fires together.
    """
    pyramidal, interneurons = clean(rng, 16 + hidden, (1, 6)), clean(rng, 8, (10, 25))
    if assemblies:
        events = rng.uniform(0, SECONDS, 2400)
        pyramidal = [joined(t, following(rng, events, 0.25, 0, assemblies)) for t in pyramidal]
    events, wired = rng.uniform(0, SECONDS, 18_000), rng.random((8, 16 + hidden)) < 0.6
    for k, sources in enumerate(wired):
        inputs = [
            following(rng, pyramidal[l], rng.uniform(0.03, 0.08), rng.uniform(0.0012, 0.002), 4e-4)
            for l in np.flatnonzero(sources)
        ]
        together = following(rng, events, 0.2, 0, synchrony)
        interneurons[k] = joined(interneurons[k], together, *inputs)
    return pyramidal[:16] + interneurons, np.pad(wired[:, :16], [(16, 0), (0, 8)])
