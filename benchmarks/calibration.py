"""How often the slope test finds what is not there, and what it costs.

python benchmarks/calibration.py levels    independent units of many kinds
python benchmarks/calibration.py public    the recordings under $BINSTAT_TEST_DATA/ground_truth
python benchmarks/calibration.py cost      time and memory, against moments alone
"""

import argparse
import json
import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measure import in_fresh_process, machine, time_and_memory

import binstat as bs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "inference"))
import independent_trains as trains

LEVELS = (0.05, 0.01, 0.001, 0.0001)
SECONDS = 600.0


def header(*columns):
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def excess(p):
    """The share of p-values below each level, over that level."""
    return [f"{np.mean(p[np.isfinite(p)] < level) / level:.2f}" for level in LEVELS]


def both_forms(spikes):
    """The slope test on bins of 5 ms, and on spikes held for 10 ms."""
    return [bs.infer(form, method="slope") for form in (spikes, bs.hold(spikes, 0.01))]


def levels():
    header("units", "pairs", *(f"p < {level:g}" for level in LEVELS))
    cases = [(kind.__name__, [kind], 300, 1) for kind in trains.KINDS]
    cases += [
        ("all kinds", trains.KINDS, 300, 1),
        ("drifting, 16 at a time", [trains.drifting], 16, 40),
    ]
    for name, kinds, n, repeats in cases:
        results = [both_forms(trains.recording(kinds, n, SECONDS, 100 + i)) for i in range(repeats)]
        bins, held = (np.array([r.p_value for r in form]) for form in zip(*results, strict=True))
        cells = map(" / ".join, zip(excess(bins), excess(held), strict=True))
        row(name.replace("_", " "), f"{np.isfinite(bins).sum():,}", *cells)
    raster = trains.stimulus_driven(300, 200, seed=100)
    for remove in (False, True):
        p = bs.infer(raster, remove_trial_mean=remove).p_value.values
        row(f"one stimulus, remove_trial_mean={remove}", f"{np.isfinite(p).sum():,}", *excess(p))


def public():
    folder = Path(os.environ["BINSTAT_TEST_DATA"]) / "ground_truth"
    for path in sorted(folder.glob("*.npz")):
        stored = np.load(path)
        spikes = bs.from_spike_times(
            stored["times"], stored["units"], start=stored["start"], stop=stored["stop"]
        )
        for form, result in zip(("bins", "held"), both_forms(spikes), strict=True):
            if "truth" in stored:
                quality = bs.evaluate(result, stored["truth"])
                names = ("average_precision", "false_discovery_rate", "recall")
                row(path.stem, form, *(f"{name} {float(quality[name]):.2f}" for name in names))
            else:
                across = stored["well"][:, None] != stored["well"]
                called = result.sign.values != 0
                calls = f"{called[across].sum()} of {called.sum()} calls across wells"
                row(path.stem, form, *excess(result.p_value.values[across]), calls)


def workload(name, share):
    if name == "spikes":
        return trains.recording([trains.poisson], 400, 3600 * share), 0.005
    flips = bs.simulate(bs.random_network(seed=0), 200 * share, seed=0).compute()
    return (flips if name == "transitions" else bs.binarize(flips, 0.001).compute()), None


def one(name):
    steps = [bs.moments, partial(bs.infer, method="slope")]
    for share in (0.02, 1):
        activity, dt = workload(name, share)
        found = [time_and_memory(partial(step, activity, dt=dt)) for step in steps]
    print(json.dumps([found[0][0], *found[1]]))


def cost():
    print(machine())
    header("activity", "moments", "infer", "ratio", "peak memory")
    for name in ("spikes", "transitions", "raster"):
        alone, tested, memory = in_fresh_process(__file__, "one", name)
        row(name, f"{alone:.2f} s", f"{tested:.2f} s", f"{tested / alone:.0f}", f"{memory:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "what", choices=["levels", "public", "cost", "one"], nargs="?", default="levels"
    )
    parser.add_argument("name", nargs="*", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bs.DataWarning)
    globals()[arguments.what](*arguments.name)
