"""Speed and memory of the binary simulator.

python benchmarks/simulation.py nest      one thread against NEST at each thread count
python benchmarks/simulation.py moments   exact moments against the simulation they come from
python benchmarks/simulation.py sparse    networks of growing size with 100 inputs a unit
python benchmarks/simulation.py protocol  20 repeats of 2,000 s, streamed into moments
"""

import argparse
import json
import sys
import time
from functools import partial
from pathlib import Path

import dask
import psutil
from measure import best_time, in_fresh_process, machine, time_and_memory
from tqdm.dask import TqdmCallback

import binstat as bs

sys.path.append(str(Path(__file__).parents[1] / "tests" / "simulation"))
import nest_peer

DURATION = 200.0
#: NEST's cost is in proportion to the time simulated, so a part of DURATION is timed.
NEST_DURATION = 10.0


def nest():
    """NEST's times leave out building and warm-up; ours include both, and recording."""
    network = bs.random_network(seed=1)
    ours = best_time(partial(bs.simulate, network, DURATION, seed=1))
    print(f"binstat, {DURATION:g} s on one thread: {ours:.2f} s\n")
    print(f"| NEST's threads | recording | time for {DURATION:g} s | ratio |\n|---|---|---|---|")
    cores = psutil.cpu_count()
    for threads in sorted({cores, *(2**i for i in range(cores.bit_length()))}):
        for recording in (True, False):
            simulator, units = nest_peer.build(network.J.values, -5.5, 0.01, threads=threads)
            if recording:
                nest_peer.record(simulator, units)
            simulator.Simulate(200.0)
            begin = time.perf_counter()
            simulator.Simulate(1e3 * NEST_DURATION)
            theirs = (time.perf_counter() - begin) * DURATION / NEST_DURATION
            print(f"| {threads} | {recording} | {theirs:.1f} s | {theirs / ours:.0f} |", flush=True)


def moments():
    network = bs.random_network(seed=1)
    simulate = partial(bs.simulate, network, DURATION, seed=1)
    simulation, activity = best_time(simulate), simulate()
    print(f"simulation of {DURATION:g} s on one thread: {simulation:.2f} s")
    for threads in sorted({1, psutil.cpu_count()}):
        with dask.config.set(num_workers=threads):
            seconds = best_time(partial(bs.moments, activity))
        print(f"moments, threads={threads}: {seconds:.2f} s, ratio {seconds / simulation:.2f}")


def sparse():
    print("| units | time for 3 s | per connection | peak memory |\n|---|---|---|---|")
    for size in (2500, 10_000, 40_000, 160_000):
        seconds, memory = in_fresh_process(__file__, "sparse", "--size", size)
        each = 1e9 * seconds / (100 * size)
        print(f"| {size:,} | {seconds:.2f} s | {each:.0f} ns | {memory:.2f} GB |", flush=True)


def one_sparse(size):
    network = bs.random_network(
        n_excitatory=size * 4 // 5, n_inhibitory=size // 5, density=100 / size, seed=1
    )
    work = partial(bs.simulate, network, 3.0, warmup=0, seed=1)
    print(json.dumps(min(time_and_memory(work) for _ in range(2))))


def protocol():
    def work():
        activity = bs.simulate(bs.random_network(seed=1), 2000.0, repeats=20, seed=1, progress=True)
        with TqdmCallback(desc="moments"):
            result = bs.moments(activity).compute()
        print(f"{activity.sizes['flip']:,} flips, mean m {float(result.m.mean()):.5f}")

    seconds, memory = time_and_memory(work)
    print(f"{seconds:.0f} s, {time.process_time():.0f} CPU seconds, peak memory {memory:.2f} GB")


if __name__ == "__main__":
    benchmarks = {work.__name__: work for work in (nest, moments, sparse, protocol)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=benchmarks, nargs="?", default="nest")
    parser.add_argument("--size", type=int, help="with sparse: time this size alone")
    arguments = parser.parse_args()
    if arguments.size:
        one_sparse(arguments.size)
    else:
        print(machine())
        benchmarks[arguments.what]()
