"""How well and how fast the lagged method finds known connections, beside Elephant's TSPE.

    python benchmarks/connectivity.py [PART ...] [--cache FOLDER]

The parts are ``reference``, ``wells`` and ``speed``, which read ``$BINSTAT_TEST_DATA``;
``simulated`` and ``length``, which need NEST; and ``scale``.
"""

import argparse
import json
import logging
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from connectivity_cases import CASES, load
from measure import best_time, in_fresh_process, machine, time_and_memory

import binstat as bs

REFERENCE = ("spycon_example", "tspe_example", "lif_slow_drive", "lif_fast_drive")


def reference_data(name):
    return dict(np.load(Path(os.environ["BINSTAT_TEST_DATA"]) / "ground_truth" / f"{name}.npz"))


def spikes_of(data, seconds=np.inf):
    start = float(data["start"])
    stop = min(float(data["stop"]), start + seconds)
    kept = data["times"] <= stop
    trains = [data["times"][kept & (data["units"] == k)] for k in range(data["units"].max() + 1)]
    return bs.from_spike_times(trains, start=start, stop=stop)


def tspe(data):
    """A function that gives TSPE's matrix (target, source), with its defaults and 1 ms bins."""
    import neo
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.functional_connectivity import total_spiking_probability_edges

    span = {"t_start": float(data["start"]), "t_stop": float(data["stop"]), "units": "s"}
    trains = [
        neo.SpikeTrain(data["times"][data["units"] == k], **span)
        for k in range(data["units"].max() + 1)
    ]
    return lambda: total_spiking_probability_edges(BinnedSpikeTrain(trains, bin_size=1 * pq.ms))[0]


def quality(name, data, cache):
    """One row of the table of accuracy."""
    path = cache / f"{name}_tspe.npy"
    if not path.exists():
        np.save(path, tspe(data)())
    spikes = spikes_of(data)
    result = bs.infer(spikes)
    own = bs.evaluate(result, data["truth"])
    peer = bs.evaluate(result.assign(score=result.score.copy(data=np.load(path))), data["truth"])
    slope = bs.evaluate(bs.infer(spikes, method="slope"), data["truth"])
    true_calls = own.n_calls * (1 - own.false_discovery_rate)
    row = {
        "AP": own.average_precision,
        "AP of TSPE": peer.average_precision,
        "AP of slope": slope.average_precision,
        "MCC": own.mcc,
        "calls": own.n_calls,
        "false": own.false_discovery_rate,
        "right sign": 1 - own.sign_errors / true_calls,
    }
    return {key: float(value) for key, value in row.items()}


def show(rows):
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string(), flush=True)


def reference(cache):
    show({name: quality(name, reference_data(name), cache) for name in REFERENCE})


def simulated(cache):
    show({name: quality(name, load(name, cache), cache) for name in CASES})


def wells(cache):
    data = reference_data("mea_wells")
    result = bs.infer(spikes_of(data))
    p, called = result.p_value.values, result.sign.values != 0
    across = (data["well"][:, None] != data["well"]) & np.isfinite(p)
    print(f"pairs across wells with p < 0.01: {np.mean(p[across] < 0.01):.2%}")
    print(f"calls: {called.sum()}, of them across wells: {np.mean(across[called]):.1%}")


def length(cache):
    rows = {}
    for name in ("plain", "low_rates"):
        data = load(name, cache)
        for seconds in float(data["stop"]) / 2.0 ** np.arange(4, -1, -1):
            found = bs.evaluate(bs.infer(spikes_of(data, seconds)), data["truth"])
            rows[name, seconds] = {
                "median spikes": np.median(np.bincount(data["units"][data["times"] < seconds])),
                "AP": float(found.average_precision),
                "recall": float(found.recall),
                "false": float(found.false_discovery_rate),
            }
    print(pd.DataFrame(rows).T.round(2).to_string())


def speed(cache):
    data = reference_data("tspe_example")
    spikes = spikes_of(data)
    own, peer = best_time(lambda: bs.infer(spikes)), best_time(tspe(data), repeats=1)
    print(f"tspe_example: infer {own:.2f} s, TSPE {peer:.1f} s, ratio {peer / own:.1f}")


def scale(cache):
    seconds, memory = in_fresh_process(__file__, "--scale-child")
    print(f"1,000 units, 1 h, 5 Hz: {seconds:.0f} s, peak memory {memory:.2f} GB")


def scale_child():
    rng = np.random.default_rng(0)
    bs.infer(bs.from_spike_times(list(rng.uniform(0, 100, (10, 500))), stop=100))
    trains = [np.sort(rng.uniform(0, 3600, rng.poisson(18_000))) for _ in range(1000)]
    spikes = bs.from_spike_times(trains, start=0, stop=3600)
    del trains
    print(json.dumps(time_and_memory(lambda: bs.infer(spikes))))


PARTS = {part.__name__: part for part in (reference, wells, simulated, length, speed, scale)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART")
    parser.add_argument("--cache", type=Path, help="keep the simulations and TSPE's scores here")
    parser.add_argument("--scale-child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(PARTS)}")
    warnings.simplefilter("ignore", bs.DataWarning)
    logging.disable(logging.WARNING)
    if arguments.scale_child:
        scale_child()
    else:
        print(machine())
        with tempfile.TemporaryDirectory() as temporary:
            folder = arguments.cache or Path(temporary)
            folder.mkdir(parents=True, exist_ok=True)
            for name in arguments.parts:
                PARTS[name](folder)
