"""How well `efficacy` is calibrated: python benchmarks/efficacy.py [PAIRS]

Each case plants one synapse in each of many independent pairs, with the same strength in two
conditions that differ in something else. `infer` finds the windows, as it would for a user.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import binstat as bs

SECONDS, PAIRS_A_RECORDING = 500.0, 25


class State(NamedTuple):
    """One condition: rates in Hz, spikes in a burst, and the shared drive's log-amplitude."""

    source_rate: float = 6.0
    target_rate: float = 8.0
    source_burst: float = 1.0
    target_burst: float = 1.0
    drive: float = 0.0
    drive_time: float = 0.02
    #: The share of the source's spikes that the target joins, and with what jitter in seconds.
    synchrony: float = 0.0
    jitter: float = 0.002


CASES = {
    "nothing differs": (State(), State()),
    "rates": (State(2, 3), State(12, 20)),
    "bursts of the source": (State(), State(source_burst=2.5)),
    "bursts of both": (State(target_burst=1.5), State(source_burst=2.5, target_burst=2.5)),
    "shared drive (40 ms)": (State(), State(drive=0.9, drive_time=0.04)),
    "shared drive (10 ms)": (State(), State(drive=0.9, drive_time=0.01)),
    "synchrony (2 ms)": (State(), State(synchrony=0.1)),
    "synchrony (1 ms)": (State(), State(synchrony=0.1, jitter=0.001)),
    "all of these": (State(3, 4), State(10, 14, 2.5, 1.5, 0.8)),
}


def unconnected_pair(rng, state):
    """The source's and the target's spikes in one condition, and many times drawn like these."""
    step, gain = 0.002, np.ones(1)
    if state.drive:
        kept = np.exp(-step / state.drive_time)
        noise = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=int(SECONDS / step)))
        gain = np.exp(state.drive * noise)
    elapsed = np.r_[0, np.cumsum(gain)] / gain.sum()
    trains = []
    for rate, burst in [*zip(state[:2], state[2:4], strict=True), (150.0, 1.0)]:
        shares = np.sort(rng.random(rng.poisson(rate / burst * SECONDS)))
        onsets = np.interp(shares, elapsed, np.linspace(0, SECONDS, len(elapsed)))
        sizes = rng.geometric(1 / burst, len(onsets))
        passed = np.cumsum(0.003 + rng.exponential(0.003, sizes.sum()))
        times = np.sort(passed + np.repeat(onsets - passed[np.cumsum(sizes) - sizes], sizes))
        trains.append(times[times < SECONDS])
    for i, times_as_many in ((1, 1.0), (2, 150 / state.target_rate)) if state.synchrony else ():
        joined = np.repeat(trains[0], rng.poisson(state.synchrony * times_as_many, len(trains[0])))
        joined += rng.normal(0, state.jitter, len(joined))
        trains[i] = np.sort(np.r_[trains[i], joined[(joined > 0) & (joined < SECONDS)]])
    return trains


def planted(rng, source, target, likewise, sign, delay):
    """The target's spikes with the synapse, and the efficacy that the synapse has on average."""
    if sign > 0:
        causes = source[rng.random(len(source)) < 0.05]
        extra = causes + delay + rng.exponential(0.0007, len(causes))
        return np.sort(np.r_[target, extra[extra < SECONDS]]), 0.05

    def spared(times):
        """Each source spike removes 60% of the target's spikes for 5 ms."""
        first, last = (np.searchsorted(source, times - delay - back) for back in (0.005, 0))
        return 0.4 ** (last - first)

    removed = (1 - spared(likewise).mean()) * len(target)
    return target[rng.random(len(target)) < spared(target)], -removed / len(source)


def recording(rng, states, sign, n_pairs=PAIRS_A_RECORDING):
    """Spikes in which unit 2i acts on unit 2i + 1, and the efficacies (pair, condition)."""
    trains, truth = [], np.zeros((n_pairs, len(states)))
    for pair in range(n_pairs):
        delay, sources, targets = rng.uniform(0.0015, 0.004), [], []
        for i, state in enumerate(states):
            source, *others = unconnected_pair(rng, state)
            target, truth[pair, i] = planted(rng, source, *others, sign, delay)
            sources.append(source + i * SECONDS)
            targets.append(target + i * SECONDS)
        trains += [np.concatenate(sources), np.concatenate(targets)]
    return bs.from_spike_times(trains, start=0, stop=len(states) * SECONDS), truth


def measure(states, sign, n_pairs, seed):
    """The share of changes found at 5%, and of the 95% intervals that cover the truth."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n_pairs // PAIRS_A_RECORDING):
        spikes, truth = recording(rng, states, sign)
        result = bs.infer(spikes)
        calls = bs.edges(result).query("source % 2 == 0 and target == source + 1")
        found = bs.efficacy(spikes, result, SECONDS, pairs=calls)
        z = ((found.efficacy - truth[calls.source // 2]) / found.efficacy_se).values
        rows.append(np.c_[found.p_value < 0.05, np.mean(np.abs(z) < 1.96, axis=1), z])
    changed, covered, *bias = np.concatenate(rows).mean(axis=0)
    # Inhibition removes a share of the target's spikes, so its efficacy does change with rates.
    unchanged = sign > 0 or states[0] == states[1]
    return {
        "called": sum(map(len, rows)),
        "changes found": changed if unchanged else np.nan,
        "covered": covered,
        "bias 1 (se)": bias[0],
        "bias 2 (se)": bias[1],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.DataWarning)
    number = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    for kind, sign in (("excitation", 1), ("inhibition", -1)):
        cases = enumerate(CASES.items())
        rows = {name: measure(states, sign, number, [sign + 1, i]) for i, (name, states) in cases}
        table = pd.DataFrame(rows).T
        weights = table.notna().mul(table["called"], axis=0)
        table.loc["together"] = (table * weights).sum() / weights.sum()
        table.loc["together", "called"] = weights["called"].sum()
        print(f"{kind}\n{table.round(3).to_string()}\n", flush=True)
