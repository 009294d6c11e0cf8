"""How well surrogates match, by a long simulation of their own, and how long they take to make.

python benchmarks/surrogates.py [CASE ...] [--dt 0.01] [--seeds 1 2 3] [--no-slopes] [--closed-form]

A case is a name, or one of the groups "targets" and "recordings". All but "example" need the
reference data under $BINSTAT_TEST_DATA. The exit status is 1 if a case misses its target.
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
from measure import machine

import binstat as bs

RECORDINGS = {
    "human": ("recordings/human_35_units.nwb", {}),
    "nested_cells": ("recordings/nested_cells.mat", {"time_unit": "s"}),
    "three_units": ("recordings/three_units.nwb", {}),
    "kilosort": ("recordings/kilosort", {"sample_rate": 30_000}),
    "neuroscope": ("recordings/neuroscope", {}),
    "aplysia": ("recordings/id_time_table.mat", {}),
    "spycon": ("ground_truth/spycon_example.npz", {}),
    "tspe": ("ground_truth/tspe_example.npz", {}),
    "lif_slow": ("ground_truth/lif_slow_drive.npz", {}),
    "lif_fast": ("ground_truth/lif_fast_drive.npz", {}),
    "mea_wells": ("ground_truth/mea_wells.npz", {}),
}
#: The allowed range of each figure.
FOR_SPIKES = {"median": (0, 0.02), "worst": (0, 0.1), "r": (0.98, 1)}
TARGETS = {
    "human": FOR_SPIKES,
    "nested_cells": FOR_SPIKES,
    "paper_100": {"rms": (0, 0.003), "r": (0.99, 1)},
    "paper": {"rms": (0, 0.004), "r": (0.99, 1), "regression": (0.95, 1.05), "slopes": (0.98, 1)},
}
GROUPS = {
    "targets": list(TARGETS),
    "recordings": ["example", *(name for name in RECORDINGS if name not in TARGETS)],
}
FORMATS = {"median": ".1%", "worst": ".1%", "rms": ".5f", "r": ".4f"}
LEAST_SPIKES = 200
UPDATES_AT_ONCE = 50_000_000


def wanted_moments(case, dt):
    if case == "example":
        return bs.moments(bs.read(Path(__file__).parents[1] / "data/example_spikes.csv"), dt)
    folder = Path(os.environ["BINSTAT_TEST_DATA"])
    if case.startswith("paper"):
        with np.load(folder / "binary/paper_network.npz") as file:
            moments = bs.from_moments(file["m"], file["C"], file["slope"], tau=float(file["tau"]))
        if case == "paper":
            return moments
        units = np.sort(np.random.default_rng(0).choice(625, 100, replace=False))
        return moments.sel(unit=units, target=units, source=units)
    name, options = RECORDINGS[case]
    spikes = bs.read(folder / name, **options)
    trains = bs.to_spike_times(spikes)
    units = [unit for unit, train in trains.items() if len(train) >= LEAST_SPIKES]
    return bs.moments(spikes.sel(unit=units), dt)


def obtained_moments(network, dt, updates):
    """From a simulation that shares no random numbers with the making of the network."""
    parts = int(np.ceil(updates / UPDATES_AT_ONCE))
    duration = updates / parts / network.sizes["unit"] * float(network.tau)
    runs = (bs.simulate(network, duration / 2, repeats=2, seed=1000 + i) for i in range(parts))
    return bs.pool([bs.moments(run, dt or None) for run in runs])


def pairs(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def coefficients(moments):
    sd = np.sqrt(np.diag(moments.C))
    return pairs(moments.C.values / np.outer(sd, sd))


def figures(wanted, obtained):
    error = obtained.m.values - wanted.m.values
    x, y = coefficients(wanted), coefficients(obtained)
    slopes = (pairs(moments.slope.values) for moments in (wanted, obtained))
    return {
        "median": np.median(np.abs(error) / wanted.m.values),
        "worst": np.max(np.abs(error) / wanted.m.values),
        "rms": np.sqrt(np.mean(error**2)),
        "r": np.corrcoef(x, y)[0, 1],
        "regression": np.polyfit(x, y, 1)[0],
        "slopes": np.corrcoef(*slopes)[0, 1],
    }


def row(case, seed, options):
    """Print one line of the table; return whether the case met its target."""
    wanted = wanted_moments(case, options.dt)
    given = wanted.drop_vars("slope") if options.no_slopes else wanted
    begin, cpu = time.perf_counter(), time.process_time()
    network = bs.surrogate(given, calibrate=not options.closed_form, seed=seed, progress=False)
    times = f"{time.perf_counter() - begin:.1f} s | {time.process_time() - cpu:.1f} s"
    size = wanted.sizes["unit"]
    taus_per_sample = max(wanted.attrs["dt"] / float(network.tau), 1)
    updates = options.updates or max(2e8, 2e6 * size) * taus_per_sample
    found = figures(wanted, obtained_moments(network, wanted.attrs["dt"], updates))
    limits = dict(TARGETS.get(case, FOR_SPIKES))
    if options.no_slopes:
        limits.pop("slopes", None)
    missed = [name for name, (low, high) in limits.items() if not low <= found[name] <= high]
    cells = " | ".join(format(value, FORMATS.get(name, ".3f")) for name, value in found.items())
    matched = "yes" if network.matched else "no"
    verdict = f"misses {', '.join(missed)}" if missed else "met"
    print(f"| {case} | {size} | {seed} | {cells} | {matched} | {times} | {verdict} |", flush=True)
    return not missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["targets"], metavar="CASE")
    parser.add_argument("--dt", type=float, default=0.01, help="the bin width for spikes, in s")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--updates", type=float, help="the length of the measuring simulation")
    parser.add_argument("--no-slopes", action="store_true")
    parser.add_argument("--closed-form", action="store_true")
    options = parser.parse_args()
    cases = [case for name in options.cases for case in GROUPS.get(name, [name])]
    known = GROUPS["targets"] + GROUPS["recordings"]
    if unknown := set(cases) - set(known):
        parser.error(f"no case {unknown.pop()}; choose from {', '.join(known)}")
    if set(cases) != {"example"} and "BINSTAT_TEST_DATA" not in os.environ:
        parser.error("set BINSTAT_TEST_DATA to the folder of reference data")

    warnings.simplefilter("ignore", bs.DataWarning)  # the column "matched" tells of misses
    bs.surrogate(bs.from_moments([0.2, 0.5], [[0.16, 0.05], [0.05, 0.25]]), seed=0)  # compiles
    titles = "case, units, seed, median m, worst m, rms m, r, regression, slopes r, matched"
    titles = [*titles.split(", "), "time", "CPU time", "target"]
    print(f"{machine()}\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    met = [row(case, seed, options) for case in cases for seed in options.seeds]
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
