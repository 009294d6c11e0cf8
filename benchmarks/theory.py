"""The accelerated iteration against the paper's damped one, and the cost of each closure.

python benchmarks/theory.py speedup
python benchmarks/theory.py cost [UNITS ...] [--closures NAME ...]
"""

import argparse
import json
from functools import partial

from measure import best_time, in_fresh_process, machine, time_and_memory

import binstat as bs

CLOSURES = ["gaussian", "third_order", "lyapunov"]


def papers_network(size):
    """The paper's network, with its threshold and in-degrees scaled to `size` units."""
    return bs.random_network(
        n_excitatory=size * 4 // 5, n_inhibitory=size // 5, theta=-5.5 * size / 625, seed=0
    )


def speedup():
    """Whole calls of predict, so that both methods share the start, equations and checks."""
    network = papers_network(625)
    print("| closure | residual | damped | accelerated | ratio |\n|---|---|---|---|---|")
    for closure in CLOSURES[:2]:
        for tolerance in (1e-8, 1e-12):
            cells, times = [], []
            for method in ("damped", "accelerated"):
                solve = partial(bs.predict, network, closure, method=method, tolerance=tolerance)
                times.append(best_time(solve, repeats=2))
                cells.append(f"{times[-1]:.2f} s, {solve().iterations} steps")
            ratio = times[0] / times[1]
            print(f"| {closure} | {tolerance:g} | {' | '.join(cells)} | {ratio:.1f} |", flush=True)


def cost(sizes, closures):
    print("| units | closure | time | peak memory | steps |\n|---|---|---|---|---|")
    for size in sizes:
        for closure in closures:
            seconds, memory, steps = in_fresh_process(__file__, "one", size, "--closures", closure)
            print(
                f"| {size} | {closure} | {seconds:.2f} s | {memory:.2f} GB | {steps} |", flush=True
            )


def one(size, closure):
    bs.predict(papers_network(250), closure)
    network, results = papers_network(size), []
    seconds, memory = time_and_memory(lambda: results.append(bs.predict(network, closure)))
    print(json.dumps([seconds, memory, results[0].iterations]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speedup", "cost", "one"], nargs="?", default="speedup")
    parser.add_argument("sizes", type=int, nargs="*", default=[625, 2500])
    parser.add_argument("--closures", choices=CLOSURES, nargs="+", default=CLOSURES)
    arguments = parser.parse_args()
    if arguments.what == "one":
        one(arguments.sizes[0], arguments.closures[0])
    else:
        print(machine())
        speedup() if arguments.what == "speedup" else cost(arguments.sizes, arguments.closures)
