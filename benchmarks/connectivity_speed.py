"""Time and memory of `correlograms` and `infer`, each case in a process of its own.

    python benchmarks/connectivity_speed.py [peer] [loop] [units] [duration] [cores] [first]

``peer`` needs SpikeInterface. Files of up to 1 GB are written to the temporary folder.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask
import numba
import numpy as np
from measure import best_time, in_fresh_process, machine, time_and_memory

import binstat as bs

RATE, HOUR, CLOCK = 5.0, 3600.0, 30_000
PLANTED = 50


def poisson_trains(n_units, seconds):
    """On a clock of 30 kHz. Each of the first even units passes 1% of its spikes to the next."""
    rng = np.random.default_rng(0)
    trains = [rng.uniform(0, seconds - 1, rng.poisson(RATE * seconds)) for _ in range(n_units)]
    for source in range(0, 2 * PLANTED, 2):
        causes = trains[source][rng.random(len(trains[source])) < 0.01]
        delays = rng.normal(rng.uniform(0.001, 0.004), rng.uniform(0.0002, 0.0005), len(causes))
        trains[source + 1] = np.r_[trains[source + 1], causes + delays]
    return [np.unique(np.rint(times * CLOCK)) / CLOCK for times in trains]


def poisson_spikes(n_units, seconds=HOUR):
    return bs.from_spike_times(poisson_trains(n_units, seconds), start=0, stop=seconds)


def peer(folder):
    from spikeinterface import NumpySorting
    from spikeinterface.postprocessing import compute_correlograms

    def theirs(trains):
        samples = {k: np.rint(times * CLOCK).astype(np.int64) for k, times in enumerate(trains)}
        sorting = NumpySorting.from_unit_dict(samples, CLOCK)
        sorting.to_spike_vector()
        best = {"method": "numba", "fast_mode": "on", "n_jobs": os.cpu_count()}
        return lambda: compute_correlograms(sorting, window_ms=100, bin_ms=0.5, **best)

    theirs(poisson_trains(100, 5))()
    spikes, reference = poisson_spikes(300), time_and_memory(theirs(poisson_trains(300, HOUR)))[0]
    print(f"300 units, 1 h: SpikeInterface's correlograms {reference:.1f} s")
    for work in (bs.correlograms, bs.infer, bs.check):
        seconds = best_time(lambda work=work: work(spikes))
        print(f"{work.__name__}: {seconds:.2f} s, {reference / seconds:.1f}x")


@numba.njit(nogil=True)
def bare_loop(keys, times, reach):
    """Visit each ordered pair of near spikes, and count its lag in one small histogram."""
    counts, start, stop = np.zeros(256, np.uint32), 0, 0
    for i in range(len(times)):
        while times[start] < times[i] - reach:
            start += 1
        while stop < len(times) and times[stop] < times[i] + reach:
            stop += 1
        for j in range(np.uint64(start), np.uint64(stop)):
            counts[np.uint64((keys[j] - keys[i]) >> 32) & np.uint64(255)] += 1
    return counts


def loop(folder):
    trains = poisson_trains(300, HOUR)
    times, spikes = np.sort(np.concatenate(trains)), poisson_spikes(300)
    keys = (times / 0.0005 * 2.0**32).astype(np.int64)
    bare = best_time(lambda: bare_loop(keys, times, 0.05025))
    with dask.config.set(num_workers=1):
        own = best_time(lambda: bs.correlograms(spikes))
    print(f"one thread: correlograms {own:.2f} s, bare loop {bare:.2f} s, share {bare / own:.0%}")


def one_case(threads, n_units, path=None):
    bs.infer(poisson_spikes(100, 20))  # load the compiled kernels
    spikes = bs.read(path, chunks="auto") if path else poisson_spikes(int(n_units))
    results = []
    with dask.config.set(num_workers=int(threads)):
        seconds, memory = time_and_memory(lambda: results.append(bs.infer(spikes).compute()))
    sign = results[0].sign.values
    found = int((sign[1::2, ::2].diagonal()[:PLANTED] > 0).sum())
    print(json.dumps([seconds, memory, found, int(np.count_nonzero(sign)) - found]))


def measured(title, *arguments):
    seconds, memory, found, false = in_fresh_process(__file__, "--case", *arguments)
    calls = f"{found} of {PLANTED} synapses found, {false} false"
    print(f"{title}: {seconds:.1f} s, {memory:.2f} GB, {calls}", flush=True)
    return np.array([seconds, memory])


def units(folder):
    few, many = (measured(f"{n:,} units, 1 h", 2, n) for n in (1000, 5000))
    print(f"five times the units: {many[0] / few[0]:.1f}x the time")


def duration(folder):
    runs = []
    for hours in (2, 20):
        bs.save(poisson_spikes(300, hours * HOUR), path := folder / f"{hours}.nc")
        runs.append(measured(f"300 units, {hours} h from a file", 2, 300, path))
    print("ten times the duration: {:.1f}x the time, {:.2f}x the memory".format(*runs[1] / runs[0]))


def cores(folder):
    one, two = (measured(f"1,000 units, 1 h, threads: {n}", n, 1000) for n in (1, 2))
    print(f"two cores against one: {one[0] / two[0]:.2f}x")


def first(folder):
    example = Path(__file__).parents[1] / "data" / "example_spikes.csv"
    command = [sys.executable, "-m", "binstat", "infer", example, "-o", folder / "result.nc"]
    settings, runs = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}, []
    for _ in range(2):
        begin = time.perf_counter()
        subprocess.run(command, env=settings, check=True, capture_output=True)
        runs.append(time.perf_counter() - begin)
        (folder / "result.nc").unlink()
    print("the first run {:.1f} s, the next {:.1f} s".format(*runs))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        one_case(*sys.argv[2:])
    else:
        print(machine())
        parts = {part.__name__: part for part in (peer, loop, units, duration, cores, first)}
        for name in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as scratch:
                parts[name](Path(scratch))
