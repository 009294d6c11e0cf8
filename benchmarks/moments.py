"""The moments of data in memory, beside NumPy and Elephant; and the cost of the import.

python benchmarks/moments.py [raster] [kernels] [spikes] [import]
"""

import json
import subprocess
import sys
import time

import numpy as np
from measure import best_time, in_fresh_process, machine, time_and_memory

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
    """The two products alone: the conversion to float32 is not timed."""
    x = dense_raster().astype(np.float32)
    return lambda: (x @ x.T, x[:, 1:] @ x[:, :-1].T)


def spikes_binstat():
    import binstat as bs

    spikes = bs.from_spike_times(poisson_trains(), stop=3600)
    return lambda: spikes.binstat.moments(0.005)


def spikes_elephant():
    """Binning and C; Elephant has no slope."""
    import neo
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.spike_train_correlation import covariance

    trains = [neo.SpikeTrain(times, units="s", t_stop=3600) for times in poisson_trains()]
    return lambda: covariance(BinnedSpikeTrain(trains, bin_size=5 * pq.ms), binary=True)


def one_case(name):
    work = globals()[name]()
    runs = []
    for _ in range(11 if name.endswith("binstat") else 3):
        begin = time.process_time()
        seconds, peak = time_and_memory(work)
        runs.append((seconds, time.process_time() - begin, peak))
    seconds, processor, peaks = zip(*runs[1:], strict=True)
    print(json.dumps([min(seconds), min(processor), max(peaks)]))


def side_by_side(work, peer):
    ours, theirs = (in_fresh_process(__file__, "--case", f"{work}_{n}") for n in ("binstat", peer))
    for name, (seconds, processor, peak) in (("binstat", ours), (peer, theirs)):
        print(f"{work}: {name} {seconds:.3f} s, processor time {processor:.3f} s, {peak:.2f} GB")
    print(f"{work}: {theirs[0] / ours[0]:.1f}x, in processor time {theirs[1] / ours[1]:.1f}x")


def popcount_peak():
    """Bits a second that one thread counts by a bare popcount loop on data in the first cache."""
    from numba import njit, types
    from numba.extending import intrinsic

    @intrinsic
    def popcount(typing, word):
        return types.uint64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])

    @njit
    def count(words, repeats):
        total = np.uint64(0)
        for mask in range(repeats):
            for i in range(len(words)):
                total += popcount(words[i] & np.uint64(mask))
        return total

    words = np.random.default_rng(0).integers(0, 2**63, 2048, dtype=np.uint64)
    return 64 * len(words) * 50_000 / best_time(lambda: count(words, 50_000))


def kernels():
    """The two dense kernels on one thread, in (pair, bin) products a second."""
    import binstat as bs
    from binstat.runtime.tasks import run
    from binstat.statistics import binned, products

    peak = popcount_peak()
    print(f"bare popcount: {peak / 1e9:.0f} Gbit/s")
    source = binned.BinnedRaster(bs.from_raster(dense_raster(bins=2**17), 0.001))
    (piece,) = run(source.pieces(1)[0])
    needed = 1.5 * UNITS**2 * piece.segments.own.sum()
    for kernel in (products._by_bits, products._by_rows):
        rate = needed / best_time(lambda kernel=kernel: kernel(piece, 1))
        print(f"{kernel.__name__}: {rate / 1e9:.0f} Gbit/s, {rate / peak:.0%} of bare popcount")


def imports():
    def cost(module):
        begin = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        return time.perf_counter() - begin

    plain, ours = np.min([[cost("xarray"), cost("binstat")] for _ in range(4)], axis=0)
    print(f"import: xarray {plain:.2f} s, binstat {ours:.2f} s, {ours - plain:+.2f} s")


PARTS = {
    "raster": lambda: side_by_side("raster", "numpy"),
    "kernels": kernels,
    "spikes": lambda: side_by_side("spikes", "elephant"),
    "import": imports,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        one_case(sys.argv[2])
    else:
        print(machine())
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
