"""Reading Kilosort and NWB, against loading and sorting the raw arrays.

python benchmarks/reading.py              10^7 spikes, with the file in the page cache
python benchmarks/reading.py --streaming  peak memory of lazy moments, 10^7 and 10^8 spikes
python benchmarks/reading.py --netcdf     save and stream, against xarray with the same compression

The exit status is 1 if reading takes more than 3 times as long as the raw arrays.
"""

import argparse
import datetime
import json
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from measure import best_time, in_fresh_process, machine, time_and_memory

import binstat as bs

N_UNITS, FIRING_RATE, SAMPLE_RATE = 400, 5.0, 30_000.0
TARGET = 3.0


def write_kilosort(folder, n_spikes):
    rng = np.random.default_rng(0)
    gaps = rng.exponential(SAMPLE_RATE / (N_UNITS * FIRING_RATE), n_spikes)
    folder.mkdir()
    np.save(folder / "spike_times.npy", np.cumsum(gaps).astype(np.int64))
    np.save(folder / "spike_clusters.npy", rng.integers(N_UNITS, size=n_spikes, dtype=np.int32))
    (folder / "params.py").write_text(f"sample_rate = {SAMPLE_RATE}\n")
    return folder


def write_nwb(path, n_spikes):
    import pynwb
    from pynwb.core import VectorData, VectorIndex

    gaps = np.random.default_rng(0).exponential(1 / FIRING_RATE, (N_UNITS, n_spikes // N_UNITS))
    times = VectorData(name="spike_times", description="", data=np.cumsum(gaps, axis=1).ravel())
    ends = np.arange(1, N_UNITS + 1) * gaps.shape[1]
    index = VectorIndex(name="spike_times_index", data=ends, target=times)
    nwb = pynwb.NWBFile("benchmark", "0", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    nwb.units = pynwb.misc.Units(name="units", id=list(range(N_UNITS)), columns=[times, index])
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def load_kilosort(folder):
    return np.load(folder / "spike_times.npy"), np.load(folder / "spike_clusters.npy")


def load_nwb(path):
    with h5py.File(path) as file:
        sizes = np.diff(file["units/spike_times_index"][:].astype(np.int64), prepend=0)
        return file["units/spike_times"][:], np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)


def load_and_sort(load, path, kind):
    times, units = load(path)
    order = np.argsort(times, kind=kind)
    return times[order], units[order]


FORMATS = {"Kilosort": (write_kilosort, load_kilosort), "NWB": (write_nwb, load_nwb)}


def compare(folder):
    """Print the times, and return whether all meet the target. The peer has its faster sort."""
    ratios = []
    for name, (write, load) in FORMATS.items():
        path = write(folder / f"spikes.{name.lower()}", 10**7)
        peer = min(
            best_time(partial(load_and_sort, load, path, kind), repeats=2)
            for kind in ("stable", "quicksort")
        )
        ours = best_time(partial(bs.read, path), repeats=2)
        _, units = load_and_sort(load, path, "stable")
        np.testing.assert_array_equal(bs.read(path).spike_key, units)
        ratios.append(ours / peer)
        print(f"{name:9} raw arrays {peer:.2f} s, read {ours:.2f} s, ratio {ratios[-1]:.2f}")
    return max(ratios) <= TARGET


def stream(path):
    bs.moments(bs.from_spike_times([[0.1], [0.2]]), 0.005)
    opened = []
    opening, first = time_and_memory(lambda: opened.append(bs.read(path, chunks="auto")))
    counting, second = time_and_memory(lambda: bs.moments(opened[0], 0.005).compute())
    return opening, counting, max(first, second)


def streaming():
    for name, (write, _) in FORMATS.items():
        for n_spikes in (10**7, 10**8):
            with tempfile.TemporaryDirectory() as folder:
                path = write(Path(folder, f"spikes.{name.lower()}"), n_spikes)
                opening, counting, memory = in_fresh_process(__file__, "--stream", path)
            print(
                f"{name:9} {n_spikes:.0e} spikes: opening {opening:.1f} s, "
                f"moments {counting:.1f} s, peak {memory:.2f} GB"
            )


def processor_time(work):
    """The least time that all threads together spend on `work()`, after a run to warm up."""
    return min(timeit.repeat(work, timer=time.process_time, repeat=3, number=1)[1:])


def netcdf(folder):
    """What binstat gains by compressing outside HDF5, and by noting that spikes are in order.

    Times are processor time. HDF5 serves one thread at a time, so more cores widen the gaps.
    """
    spikes = bs.read(write_kilosort(folder / "sorted", 10**7))
    active = np.random.default_rng(0).integers(50, size=(200, 2 * 10**6), dtype=np.uint8) == 0
    raster = bs.from_raster(active, 0.001)
    plain = xr.Dataset({"activity": (raster.dims, raster.values)}, {"time": raster.time.values})

    def report(work, ours, peer):
        ours, peer = processor_time(ours), processor_time(peer)
        print(f"{work:26} binstat {ours:.2f} s, xarray {peer:.2f} s, ratio {peer / ours:.1f}")

    def open_lazily(path):
        return bs.read(path, chunks="auto")

    def touch(lazy):
        return lazy.data.max().compute()

    def count(lazy):
        return bs.moments(lazy).compute()

    ours, theirs = folder / "binstat.nc", folder / "xarray.nc"
    for name, obj, dataset in (("spikes", spikes, spikes), ("raster", raster, plain)):
        bs.save(obj, ours)
        with xr.open_dataset(ours) as saved:  # the peer gets the same filters and chunks
            keys = "zlib", "complevel", "shuffle", "chunksizes"
            encoding = {v: {k: saved[v].encoding[k] for k in keys} for v in dataset.data_vars}
        write = partial(dataset.to_netcdf, theirs, encoding=encoding)
        report(f"save {name}", partial(bs.save, obj, ours), write)
        report(f"read {name}", partial(bs.read, ours), partial(xr.load_dataset, ours))
        print(f"{'':26} {ours.stat().st_size / 1e6:.0f} and {theirs.stat().st_size / 1e6:.0f} MB")
        if name == "spikes":
            report("open spikes lazily", partial(open_lazily, ours), partial(open_lazily, theirs))
    with xr.open_dataarray(ours, chunks=dict(open_lazily(ours).chunksizes)) as peer:
        report("stream the raster", partial(touch, open_lazily(ours)), partial(touch, peer))
        report("moments of the raster", partial(count, open_lazily(ours)), partial(count, peer))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--streaming", action="store_true")
    parser.add_argument("--netcdf", action="store_true")
    parser.add_argument("--stream", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.stream:
        print(json.dumps(stream(arguments.stream)))
        return
    print(machine())
    if arguments.streaming:
        streaming()
        return
    with tempfile.TemporaryDirectory() as folder:
        if arguments.netcdf:
            netcdf(Path(folder))
        elif not compare(Path(folder)):
            sys.exit(f"Reading takes more than {TARGET:g} times as long as the raw arrays.")


if __name__ == "__main__":
    main()
