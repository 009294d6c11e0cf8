"""How well surrogates match, by a long simulation of their own, and how long they take to make.

python benchmarks/surrogates.py [CASE ...] [--dt 0.01] [--seeds 1 2 3] [--hidden auto]
                                [--no-slopes] [--closed-form]

A case is a name, or one of the groups "targets", "recordings" and "wells". All but "example" need
the reference data under $BINSTAT_TEST_DATA. The exit status is 1 if a case misses its target.
"""

import argparse
import os
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from measure import machine

import binstat as bs
from binstat.surrogates.synchrony import active_at_once, percentile

RECORDINGS = {
    "human": ("recordings/human_35_units.nwb", {}),
    "nested_cells": ("recordings/nested_cells.mat", {"time_unit": "s"}),
    "three_units": ("recordings/three_units.nwb", {}),
    "kilosort": ("recordings/kilosort", {"sample_rate": 30_000}),
    "neuroscope": ("recordings/neuroscope", {}),
    "aplysia": ("recordings/id_time_table.mat", {}),
    "aplysia_all": ("recordings/id_time_table.mat", {}),
    "spycon": ("ground_truth/spycon_example.npz", {}),
    "tspe": ("ground_truth/tspe_example.npz", {}),
    "lif_slow": ("ground_truth/lif_slow_drive.npz", {}),
    "lif_fast": ("ground_truth/lif_fast_drive.npz", {}),
    "mea_wells": ("ground_truth/mea_wells.npz", {}),
}
#: The wells of "mea_wells", each of which is a case too.
WELLS = "A1 A3 A6 A8 B2 B4 B6 B8 C2 C4 C6 C8 D2 D4 D6 D8 E2 E4 E6 E8 F2 F4 F6 F8".split()  # noqa: SIM905
#: The allowed range of each figure.
FOR_SPIKES = {"median": (0, 0.02), "worst": (0, 0.1), "r": (0.98, 1)}
FOR_CULTURES = FOR_SPIKES | {"worst": (0, 0.15)}
TARGETS = {
    "human": FOR_SPIKES,
    "nested_cells": FOR_SPIKES,
    "paper_100": {"rms": (0, 0.003), "r": (0.99, 1)},
    "paper": {"rms": (0, 0.004), "r": (0.99, 1), "regression": (0.95, 1.05), "slopes": (0.98, 1)},
}
GROUPS = {
    "targets": list(TARGETS),
    "recordings": ["example", *(name for name in RECORDINGS if name not in TARGETS)],
    "wells": WELLS,
}
FORMATS = {"median": ".1%", "worst": ".1%", "rms": ".5f", "r": ".4f"}
PERCENTILES = (50, 90, 99, 99.9)
LEAST_SPIKES = 200
UPDATES_AT_ONCE = 50_000_000


@cache
def recording(case):
    """The spikes of a case. Only "aplysia_all" keeps the units that seldom fire."""
    if case == "example":
        return bs.read(Path(__file__).parents[1] / "data/example_spikes.csv")
    if case in WELLS:
        plate = recording("mea_wells")
        return plate.sel(unit=plate.unit.values[plate.well.values == case])
    name, options = RECORDINGS[case]
    spikes = bs.read(Path(os.environ["BINSTAT_TEST_DATA"]) / name, **options)
    least = 0 if case == "aplysia_all" else LEAST_SPIKES
    trains = bs.to_spike_times(spikes)
    return spikes.sel(unit=[unit for unit, train in trains.items() if len(train) >= least])


def wanted_moments(case, dt):
    if not case.startswith("paper"):
        return bs.moments(recording(case), dt)
    with np.load(Path(os.environ["BINSTAT_TEST_DATA"]) / "binary/paper_network.npz") as file:
        moments = bs.from_moments(file["m"], file["C"], file["slope"], tau=float(file["tau"]))
    if case == "paper":
        return moments
    units = np.sort(np.random.default_rng(0).choice(625, 100, replace=False))
    return moments.sel(unit=units, target=units, source=units)


def obtained_moments(network, units, dt, updates):
    """From a simulation that shares no random numbers with the making of the network."""
    parts = int(np.ceil(updates / UPDATES_AT_ONCE))
    duration = updates / parts / network.sizes["unit"] * float(network.tau)
    runs = (bs.simulate(network, duration / 2, repeats=2, seed=1000 + i) for i in range(parts))
    pooled = bs.pool([bs.moments(run, dt or None) for run in runs])
    return pooled.sel(unit=units, target=units, source=units)


def synchrony(case, dt, network):
    """Percentiles of the number of units active at once, in the recording and in a draw."""
    if case.startswith("paper"):
        return " | "
    both = active_at_once(bs.binarize(recording(case), dt), network, seed=999)
    return " | ".join(", ".join(str(percentile(x, p)) for p in PERCENTILES) for x in both)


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
    settings = {"calibrate": not options.closed_form, "hidden": options.hidden}
    network = bs.surrogate(given, seed=seed, progress=False, **settings)
    times = f"{time.perf_counter() - begin:.1f} s | {time.process_time() - cpu:.1f} s"
    size = wanted.sizes["unit"]
    taus_per_sample = max(wanted.attrs["dt"] / float(network.tau), 1)
    hidden = network.sizes["unit"] - size
    # Rare bursts take longer to average out.
    per_unit = 5e6 if hidden and wanted.m.median() < 0.05 else 2e6
    updates = options.updates or max(2e8, per_unit * size) * taus_per_sample
    obtained = obtained_moments(network, wanted.unit.values, wanted.attrs["dt"], updates)
    found = figures(wanted, obtained)
    cultured = case == "mea_wells" or case in WELLS
    limits = dict(TARGETS.get(case, FOR_CULTURES if cultured else FOR_SPIKES))
    if options.no_slopes:
        limits.pop("slopes", None)
    missed = [name for name, (low, high) in limits.items() if not low <= found[name] <= high]
    cells = " | ".join(format(value, FORMATS.get(name, ".3f")) for name, value in found.items())
    matched = "yes" if network.matched else "no"
    verdict = f"misses {', '.join(missed)}" if missed else "met"
    line = case, size, hidden, seed, cells, matched, synchrony(case, options.dt, network), times
    print("|", *(f"{cell} |" for cell in (*line, verdict)), flush=True)
    return not missed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["targets"], metavar="CASE")
    parser.add_argument("--dt", type=float, default=0.01, help="the bin width for spikes, in s")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--updates", type=float, help="the length of the measuring simulation")
    parser.add_argument("--hidden", type=lambda x: x if x == "auto" else int(x), default=0)
    parser.add_argument("--no-slopes", action="store_true")
    parser.add_argument("--closed-form", action="store_true")
    options = parser.parse_args()
    cases = [case for name in options.cases for case in GROUPS.get(name, [name])]
    known = [case for group in GROUPS.values() for case in group]
    if unknown := set(cases) - set(known):
        parser.error(f"no case {unknown.pop()}; choose from {', '.join(known)}")
    if set(cases) != {"example"} and "BINSTAT_TEST_DATA" not in os.environ:
        parser.error("set BINSTAT_TEST_DATA to the folder of reference data")

    warnings.simplefilter("ignore", bs.DataWarning)  # the column "matched" tells of misses
    bs.surrogate(bs.from_moments([0.2, 0.5], [[0.16, 0.05], [0.05, 0.25]]), seed=0)  # compiles
    titles = "case, units, hidden, seed, median m, worst m, rms m, r, regression, slopes r, matched"
    titles = [*titles.split(", "), f"percentiles {PERCENTILES} of active units", "in a draw"]
    titles += ["time", "CPU time", "target"]
    print(f"{machine()}\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    met = [row(case, seed, options) for case in cases for seed in options.seeds]
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
