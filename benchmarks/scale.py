"""Recordings larger than memory: time, peak memory, and how both grow.

python benchmarks/scale.py [spikes] [file] [peer] [cores] [model]

Each case is a process of its own, repeated for 5 s: its median time and its peak memory count.
Files of up to 3 GB are written to the temporary folder.
"""

import json
import sys
import tempfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from measure import in_fresh_process, machine, time_and_memory

import binstat as bs

DT, RATE, UNITS = 0.001, 5.0, 500


def write_spikes(path, units, seconds):
    """Poisson spikes as a Kilosort folder, written a part at a time."""
    path.mkdir()
    rng, size, last = np.random.default_rng(0), int(units * RATE * seconds), 0.0
    times = np.lib.format.open_memmap(path / "spike_times.npy", "w+", np.int64, (size,))
    labels = np.lib.format.open_memmap(path / "spike_clusters.npy", "w+", np.int32, (size,))
    for lo in range(0, size, 10**7):
        part = last + np.cumsum(rng.exponential(30_000 / (units * RATE), min(10**7, size - lo)))
        times[lo : lo + len(part)], last = part, part[-1]
        labels[lo : lo + len(part)] = rng.integers(units, size=len(part))
    (path / "params.py").write_text("sample_rate = 30000.0\n")
    return path


def dense(units, bins, chunk):
    """A Dask raster with a quarter of its cells active, whose chunks are one block in memory."""
    block = (np.random.default_rng(0).random((units, chunk), np.float32) < 0.25).astype(np.uint8)
    graph = {("dense", 0, i): block for i in range(bins // chunk)}
    data = da.Array(graph, "dense", ((units,), (chunk,) * len(graph)), np.uint8)
    return bs.from_raster(data, DT)


def through_binarize(path):
    return lambda: bs.read(path, chunks="auto").binstat.binarize(DT).binstat.moments().compute()


def from_spikes(path, dt):
    return lambda: bs.read(path, chunks="auto").binstat.moments(float(dt)).compute()


def from_file(path):
    return lambda: bs.read(path, chunks="auto").binstat.moments().compute()


def inverted(path):
    return from_spikes(path, 0.005)().binstat.invert


def by_binstat(*sizes):
    raster = dense(*map(int, sizes))
    return lambda: bs.moments(raster).compute()


def by_dask(*sizes):
    """The product behind C alone, without means or slope: in float32, one BLAS call a chunk."""
    x = dense(*map(int, sizes)).data

    def product(block):
        block = block.astype(np.float32)
        return (block @ block.T)[..., None]

    products = x.map_blocks(product, new_axis=1, chunks=(len(x), len(x), 1), dtype=np.float32)
    return products.sum(axis=2).compute


def in_memory():
    return dense(624, 2**21, 2**17).compute().binstat.moments


def one_case(threads, name, *arguments):
    for m in (0.005, 0.25):  # load the compiled kernels
        bs.moments(bs.from_raster(np.random.default_rng(0).random((600, 2**14)) < m, DT))
    with dask.config.set(num_workers=int(threads)):
        work = globals()[name](*arguments)
        runs = [time_and_memory(work)]
        while sum(seconds for seconds, _ in runs) < 5:
            runs.append(time_and_memory(work))
    seconds, peaks = np.transpose(runs)
    print(json.dumps([np.median(seconds), peaks.max()]))


def measured(title, case, *arguments, threads=2):
    seconds, memory = in_fresh_process(__file__, "--case", threads, case.__name__, *arguments)
    print(f"{title}: {seconds:.2f} s, {memory:.2f} GB", flush=True)
    return np.array([seconds, memory])


def growth(short, long):
    print("ten times the duration: {:.1f}x the time, {:.2f}x the memory".format(*long / short))


def spikes(folder):
    paths = {n: write_spikes(folder / str(n), UNITS, n * DT) for n in (10**7, 10**8)}
    growth(*(measured(f"binarize, {n:.0e} bins", through_binarize, paths[n]) for n in paths))
    measured("the same spikes without a raster", from_spikes, paths[10**8], DT)


def file(folder):
    runs = []
    for bins in (2 * 10**6, 2 * 10**7):
        path = folder / f"{bins}.nc"
        bs.save(dense(UNITS, bins, 10**5), path)
        title = f"netCDF, {UNITS * bins / 1e9:g} GB in a file of {path.stat().st_size / 1e9:.2f} GB"
        runs.append(measured(title, from_file, path))
    growth(*runs)


def peer(folder):
    """Dask gets the best of three sizes of chunk. `xarray.cov` needs unit × unit × time memory."""
    ours = measured("binstat, 500 units, 2²⁰ bins", by_binstat, UNITS, 2**20, 2**16)
    theirs = min(
        measured(f"Dask, chunks of {chunk} bins", by_dask, UNITS, 2**20, chunk)[0]
        for chunk in (2**12, 2**14, 2**16)
    )
    print(f"{theirs / ours[0]:.1f}x")


def cores(folder):
    bs.save(dense(UNITS, 4 * 10**6, 10**5), folder / "raster.nc")
    path = write_spikes(folder / "spikes", UNITS, 10**4)
    for case, *arguments in (
        (in_memory,),
        (from_file, folder / "raster.nc"),
        (from_spikes, path, DT),
        (through_binarize, path),
    ):
        one, two = (measured(f"{case.__name__}, {n}", case, *arguments, threads=n) for n in (1, 2))
        print(f"two cores against one: {one[0] / two[0]:.2f}x")


def model(folder):
    """Runs to hold the manual's cost model against, on one thread."""
    for units, seconds in ((1000, 3600), (4000, 900), (4000, 3600), (10_000, 600)):
        path = write_spikes(folder / f"{units}-{seconds}", units, seconds)
        measured(f"moments, {units} units, {seconds} s", from_spikes, path, 0.005, threads=1)
    measured("invert, 4000 units", inverted, folder / "4000-900")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        one_case(*sys.argv[2:])
    else:
        print(machine())
        parts = {part.__name__: part for part in (spikes, file, peer, cores, model)}
        for name in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as scratch:
                parts[name](Path(scratch))
