"""The accelerated iteration against the paper's damped one, and the cost of each closure.

python benchmarks/theory.py speedup
python benchmarks/theory.py cost [UNITS ...]
"""

import argparse
import json
import time

from measure import in_fresh_process, machine, time_and_memory

import binstat as bs

CLOSURES = ["gaussian", "third_order", "lyapunov"]
METHODS = ["damped", "accelerated"]
ROUNDS = 3


def papers_network(size):
    """The paper's network, with its threshold and in-degrees scaled to `size` units."""
    return bs.random_network(
        n_excitatory=size * 4 // 5, n_inhibitory=size // 5, theta=-5.5 * size / 625, seed=1
    )


def race(network, closure, tolerance):
    """Each method's best time and its steps. They take turns, so that a busy spell hits both."""
    results = {method: [] for method in METHODS}
    for method in METHODS * ROUNDS:
        begin = time.perf_counter()
        theory = bs.predict(network, closure, method=method, tolerance=tolerance)
        results[method].append((time.perf_counter() - begin, theory.iterations))
    return [min(results[method]) for method in METHODS]


def speedup():
    """Whole calls of predict, so that both methods share the start, equations and checks."""
    network = papers_network(625)
    print("| closure | residual | damped | accelerated | ratio |\n|---|---|---|---|---|")
    for closure in CLOSURES[:2]:
        for tolerance in (1e-8, 1e-12):
            slow, fast = race(network, closure, tolerance)
            cells = " | ".join(f"{seconds:.2f} s, {steps} steps" for seconds, steps in (slow, fast))
            print(f"| {closure} | {tolerance:g} | {cells} | {slow[0] / fast[0]:.1f} |", flush=True)


def cost(sizes):
    print("| units | closure | time | CPU time | peak memory | steps |\n|---|---|---|---|---|---|")
    for size in sizes:
        for closure in CLOSURES:
            wall, cpu, memory, steps = in_fresh_process(__file__, closure, size)
            cells = f"{wall:.1f} s | {cpu:.1f} s | {memory:.2f} GB | {steps}"
            print(f"| {size} | {closure} | {cells} |", flush=True)


def solve_once(closure, size):
    bs.predict(papers_network(250), closure)
    network, results = papers_network(size), []
    begin = time.process_time()
    wall, memory = time_and_memory(lambda: results.append(bs.predict(network, closure)))
    print(json.dumps([wall, time.process_time() - begin, memory, results[0].iterations]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "what", choices=["speedup", "cost", *CLOSURES], nargs="?", default="speedup"
    )
    parser.add_argument("sizes", type=int, nargs="*", default=[625, 2500])
    arguments = parser.parse_args()
    if arguments.what in CLOSURES:
        solve_once(arguments.what, arguments.sizes[0])
    else:
        print(machine())
        speedup() if arguments.what == "speedup" else cost(arguments.sizes)
