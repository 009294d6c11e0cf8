"""The moments of data in memory, beside NumPy and Elephant; and the cost of the import.

python benchmarks/moments.py [raster] [spikes] [import]
"""

import json
import subprocess
import sys
import time
from functools import partial

import numpy as np
import psutil
from measure import in_fresh_process, machine, time_and_memory
from threadpoolctl import threadpool_limits

UNITS, BINS = 624, 2**20


def dense_raster(units=UNITS, bins=BINS, m=0.25):
    rng = np.random.default_rng(0)
    data = np.empty((units, bins), np.uint8)
    for row in data:
        row[:] = rng.random(bins, np.float32) < m
    return data


def poisson_trains():
    rng = np.random.default_rng(0)
    return [np.sort(rng.uniform(0, 3600, rng.poisson(5 * 3600))) for _ in range(400)]


def raster_binstat():
    import binstat as bs

    return bs.from_raster(dense_raster(), 0.001).binstat.moments


def raster_numpy():
    """The two products alone, on all cores: the conversion to float32 is not timed."""
    threadpool_limits(psutil.cpu_count())
    x = dense_raster().astype(np.float32)
    return lambda: (x @ x.T, x[:, 1:] @ x[:, :-1].T)


def spikes_binstat():
    import binstat as bs

    spikes = bs.from_spike_times(poisson_trains(), stop=3600)
    return lambda: spikes.binstat.moments(0.005)


def spikes_elephant(fast):
    """Binning and C; Elephant has no slope. Its `fast` makes the counts dense."""
    import neo
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.spike_train_correlation import covariance

    threadpool_limits(psutil.cpu_count())
    trains = [neo.SpikeTrain(times, units="s", t_stop=3600) for times in poisson_trains()]
    settings = {"bin_size": 5 * pq.ms, "tolerance": None}
    return lambda: covariance(BinnedSpikeTrain(trains, **settings), True, fast == "dense")


def one_case(name, *setting):
    work = globals()[name](*setting)
    runs = []
    for _ in range(11 if name.endswith("binstat") else 3):
        begin = time.process_time()
        seconds, peak = time_and_memory(work)
        runs.append((seconds, time.process_time() - begin, peak))
    seconds, processor, peaks = zip(*runs[1:], strict=True)
    print(json.dumps([min(seconds), min(processor), max(peaks)]))


def side_by_side(work, peer, *settings):
    """The peer counts with the quickest of its settings."""
    case = partial(in_fresh_process, __file__, "--case")
    ours = case(f"{work}_binstat")
    theirs = min(case(f"{work}_{peer}", *setting) for setting in settings or [()])
    for name, (seconds, processor, peak) in (("binstat", ours), (peer, theirs)):
        print(f"{work}: {name} {seconds:.3f} s, processor time {processor:.3f} s, {peak:.2f} GB")
    print(f"{work}: {theirs[0] / ours[0]:.1f}x, in processor time {theirs[1] / ours[1]:.1f}x")


def imports():
    def cost(module):
        begin = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        return time.perf_counter() - begin

    plain, ours = np.min([[cost("xarray"), cost("binstat")] for _ in range(4)], axis=0)
    print(f"import: xarray {plain:.2f} s, binstat {ours:.2f} s, {ours - plain:+.2f} s")


PARTS = {
    "raster": lambda: side_by_side("raster", "numpy"),
    "spikes": lambda: side_by_side("spikes", "elephant", ["dense"], ["sparse"]),
    "import": imports,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        one_case(*sys.argv[2:])
    else:
        print(machine())
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
