"""What conditions and windows cost, against one analysis: python benchmarks/conditions.py"""

from functools import partial

import numpy as np
from measure import best_time, machine, time_and_memory

import binstat as bs

SECONDS, RATE = 3600, 5


def recording(n_units):
    """Poisson units, of which each second one follows the one before."""
    rng = np.random.default_rng(1)
    trains = list(rng.uniform(0, SECONDS - 1, (n_units, RATE * SECONDS)))
    for k in range(1, n_units, 2):
        trains[k] = np.r_[trains[k], trains[k - 1][::10] + 0.002]
    return bs.from_spike_times(list(map(np.sort, trains)), start=0, stop=SECONDS)


def conditions(seconds):
    """Ten conditions that take turns, for so many seconds each."""
    starts = np.arange(0, SECONDS, seconds)
    return {i: np.column_stack([starts[i::10], starts[i::10] + seconds]) for i in range(10)}


if __name__ == "__main__":
    print(machine())
    for n_units in (100, 300):
        spikes = recording(n_units)
        analyses = {
            "moments": partial(bs.moments, spikes, 0.005),
            "covariance": partial(bs.covariance, spikes, 0.02),
            "correlograms": partial(bs.correlograms, spikes),
        }
        for name, analysis in analyses.items():
            one = best_time(analysis, 2)
            ratios = [best_time(partial(analysis, per=conditions(s)), 2) / one for s in (360, 10)]
            print(
                f"{name}, {n_units} units: {one:.3f} s. Ten conditions take {ratios[0]:.1f} times "
                f"that in blocks, and {ratios[1]:.1f} times in turns of 10 s.",
                flush=True,
            )
    spikes = recording(20)
    result = bs.infer(spikes)
    bs.efficacy(spikes, result)
    for windows in (250, 2500):
        seconds, memory = time_and_memory(partial(bs.efficacy, spikes, result, SECONDS / windows))
        print(f"efficacy in {windows:,} windows: {seconds:.1f} s, {memory:.2f} GB")
