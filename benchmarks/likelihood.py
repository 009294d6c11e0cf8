"""The likelihood method against the slope test, and its speed against scikit-learn.

python benchmarks/likelihood.py [accuracy] [imaging] [speed] [--cases NAME ...] [--seed 1]

The exit status is 1 if a figure misses its target.
"""

import argparse
import json
import resource
import time
import warnings
from functools import partial

import dask
import likelihood_cases as cases
import numpy as np
from measure import in_fresh_process, machine
from threadpoolctl import threadpool_limits

import binstat as bs

#: Each case, and the allowed range of its figures. None asks it to beat the slope test.
ACCURACY = {
    "paper": (
        partial(cases.paper, 200.0),
        {"AUC": (0.99, 1), "found": (0.8, 1), "false": (0, 0.07)},
    ),
    "paper_2000s": (
        partial(cases.paper, 2000.0),
        {"false": (0, 0.06), "size E": (0.97, 1.03), "size I": (0.97, 1.03)},
    ),
    "log_normal": (partial(cases.log_normal, 200.0), None),
    "private_noise": (partial(cases.private_noise, 200.0), None),
    "raster_0.1": (partial(cases.raster, 200.0, step=0.001), None),
    "raster_0.5": (partial(cases.raster, 200.0, step=0.005), None),
    "quarter": (partial(cases.quarter, 200.0), {"false": (0, 0.12)}),
    "quarter_2000s": (partial(cases.quarter, 2000.0), {"false": (0, 0.12)}),
    "two_drives": (partial(cases.two_drives, 200.0), {"false": (0, 0.12)}),
}
#: Unconnected cells: the length in seconds, and the options of `cases.imaged`.
IMAGING = {
    "one drive": (1200, {}),
    "a weak one": (1200, {"depth": 0.5}),
    "a strong one": (1200, {"depth": 1.5}),
    "a fast and a slow one": (1200, {"time_constants": (0.05, 2.0)}),
    "events last 8 frames": (1200, {"frames_held": 8}),
    "15 cells": (1200, {"n": 15}),
}
PEER_TARGETS = 12


def figures(activity, truth, method):
    result = bs.infer(activity, method=method)
    quality, size = bs.evaluate(result, truth), result.J_over_sigma.values
    return {
        "AUC": float(quality.auc),
        "found": float(quality.recall),
        "false": float(quality.false_discovery_rate),
        "size E": size[truth > 0].sum() / truth[truth > 0].sum(),
        "size I": size[truth < 0].sum() / truth[truth < 0].sum(),
        "hidden": float(result.get("hidden_sources", np.nan)),
        "width": float(result.get("null_width", np.nan)),
    }


def accuracy(options):
    print("| case | method | AUC | found | false | size E | size I | hidden | null width | |")
    all_met = True
    for name in options.cases:
        make, limits = ACCURACY[name]
        activity, truth = make(options.seed)
        ours, slope = (figures(activity, truth, method) for method in ("likelihood", "slope"))
        limits = limits or {"AUC": (slope["AUC"], 1), "false": (0, slope["false"])}
        missed = [key for key, (low, high) in limits.items() if not low <= ours[key] <= high]
        verdict = f"misses {', '.join(missed)}" if missed else "met"
        for method, found, note in (("likelihood", ours, verdict), ("slope", slope, "")):
            cells = " | ".join(f"{value:.4f}" for value in found.values())
            print(f"| {name} | {method} | {cells} | {note} |", flush=True)
        all_met &= not missed
    return all_met


def imaging(options):
    print(f"| unconnected cells | runs of {options.runs} with a call | calls of the slope test |")
    all_met = True
    for name, (duration, settings) in IMAGING.items():
        seeds = range(1000 * options.seed, 1000 * options.seed + options.runs)
        rasters = [cases.imaged(duration, seed, **settings)[0] for seed in seeds]
        with_call = sum(
            bool(bs.infer(raster, method="likelihood").sign.any()) for raster in rasters
        )
        slope = np.mean([np.count_nonzero(bs.infer(raster).sign) for raster in rasters[:5]])
        print(f"| {name} | {with_call} | {slope:.0f} |", flush=True)
        all_met &= with_call <= 0.1 * options.runs
    return all_met


def states_at_flips(activity, target):
    """The other units' states just before each flip of the target, and its direction."""
    units, initial = activity.flip_key.values, activity.initial_state.values[0]
    own = np.flatnonzero(units == target)
    others = [unit for unit in range(len(initial)) if unit != target]
    flips = [np.searchsorted(np.flatnonzero(units == unit), own) for unit in others]
    states = (initial[others] + np.transpose(flips)) % 2
    return np.ascontiguousarray(states, float), activity.flip_state.values[own]


def one_thread(seed):
    """Processor times on one thread. The peer's is for some targets, scaled up to all."""
    from sklearn.linear_model import LogisticRegression

    activity = bs.simulate(bs.random_network(seed=seed), 200.0, seed=seed)
    n = activity.sizes["unit"]
    with threadpool_limits(1), dask.config.set(num_workers=1):
        bs.infer(activity.sel(unit=[0, 1, 2]), method="likelihood")  # compiles
        begin = time.process_time()
        bs.infer(activity, method="likelihood")
        ours = time.process_time() - begin
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        peer = 0.0
        for target in np.linspace(0, n - 1, PEER_TARGETS).astype(int):
            states, direction = states_at_flips(activity, target)
            begin = time.process_time()
            LogisticRegression().fit(states, direction)
            peer += (time.process_time() - begin) * n / PEER_TARGETS
    print(json.dumps([ours, peer, memory]))
    return True


def speed(options):
    ours, peer, memory = in_fresh_process(__file__, "one_thread", "--seed", options.seed)
    print(
        f"all of infer: {ours:.1f} s and {memory:.2f} GB; LogisticRegression's fits: {peer:.0f} s"
    )
    print(f"ratio {peer / ours:.1f}, in processor time on one thread")
    return peer / ours >= 10 and memory < 2


def main():
    parts = {"accuracy": accuracy, "imaging": imaging, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--cases", nargs="+", default=list(ACCURACY), choices=list(ACCURACY))
    parser.add_argument("--runs", type=int, default=30, help="of each imaging case")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bs.DataWarning)
    if options.parts == ["one_thread"]:
        return one_thread(options.seed)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part {unknown.pop()}; choose from {', '.join(parts)}")
    print(machine())
    met = [parts[name](options) for name in options.parts]
    return all(met)


if __name__ == "__main__":
    raise SystemExit(0 if main() else 1)
