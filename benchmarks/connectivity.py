"""How well the lagged test finds known connections, beside CellExplorer's test and TSPE.

    python benchmarks/connectivity.py [PART ...] [--cache FOLDER] [--no-tspe]

``real``, ``planted``, ``detectable``, ``reference`` and ``wells`` read ``$BINSTAT_TEST_DATA``.
``simulated``, ``unseen`` and ``length`` need NEST, and ``independent`` needs nothing.
"""

import argparse
import logging
import tempfile
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import connectivity_data as sets
import numpy as np
import pandas as pd
from connectivity_cases import CASES, UNSEEN, load
from connectivity_data import real_data, reference_data, spikes_of, trains_of
from measure import machine

import binstat as bs

METHODS = ("lagged", "convolution")
WITH_TSPE = True


def signs(result):
    """The calls. CellExplorer's rule is its own level, whatever the number of pairs."""
    if result.method == "lagged":
        return result.sign.values
    return (result.p_value.values <= result.alpha) * 1


def tspe(data):
    """A function that gives TSPE's matrix (target, source), with its defaults and 1 ms bins."""
    import neo
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.functional_connectivity import total_spiking_probability_edges

    span = {"t_start": float(data["start"]), "t_stop": float(data["stop"]), "units": "s"}
    trains = [neo.SpikeTrain(times, **span) for times in trains_of(data)]
    return lambda: total_spiking_probability_edges(BinnedSpikeTrain(trains, bin_size=1 * pq.ms))[0]


def quality(name, data, cache):
    """One row of the table of accuracy."""
    connected, row = data["truth"] != 0, {}
    for method, prefix in zip(METHODS, ("", "conv. "), strict=True):
        result = bs.infer(spikes_of(data), method=method)
        called = signs(result) != 0
        row[prefix + "AP"] = float(bs.evaluate(result, data["truth"]).average_precision)
        row[prefix + "found"] = (called & connected).sum()
        row[prefix + "false"] = (called & ~connected).sum()
        if not prefix:
            row["of"] = connected.sum()
            row["wrong sign"] = (result.sign.values * data["truth"] < 0).sum()
            row["true withheld"] = (result.doubt.values[connected] > 0).sum()
    if not WITH_TSPE:
        return row
    if not (path := cache / f"{name}_tspe.npy").exists():
        np.save(path, tspe(data)())
    peer = result.assign(score=result.score.copy(data=np.load(path)))
    return row | {"TSPE AP": float(bs.evaluate(peer, data["truth"]).average_precision)}


def show(rows, digits=3):
    print(pd.DataFrame(rows).T.round(digits).to_string(), flush=True)


def reference(cache):
    show({name: quality(name, reference_data(name), cache) for name in sets.REFERENCE})


def simulated(cache):
    show({name: quality(name, load(name, cache), cache) for name in CASES})


def unseen(cache):
    """The networks that had no part in making the test, and the calibration there."""
    show({name: quality(name, load(name, cache), cache) for name in UNSEEN})
    pairs = pd.concat(
        pd.DataFrame({
            "stated": bs.infer(spikes_of(data)).probability.values.ravel(),
            "connected": data["truth"].ravel() != 0,
        })
        for data in (load(name, cache) for name in UNSEEN)
    ).dropna()  # fmt: skip
    bands = pairs.groupby(pd.cut(pairs.stated.to_numpy(), [0, 0.1, 0.4, 0.7, 0.9, 0.99, 1]))
    print(bands.mean().assign(pairs=bands.size()).round(3))


def real(cache):
    rows = {method: Counter() for method in METHODS}
    for method, row in rows.items():
        for data in real_data("retina_lgn").values():
            result = bs.infer(spikes_of(data), method=method)
            sign, efficacy = signs(result), result.efficacy.values[1, 0]
            row["retina: found"] += sign[1, 0] > 0
            row["with efficacy in (0, 1]"] += sign[1, 0] > 0 and 0 < efficacy <= 1
            row["withheld"] += result.doubt.values[1, 0] > 0
            row["reverse"] += sign[0, 1] != 0
        for data in real_data("interneurons").values():
            sign = signs(bs.infer(spikes_of(data), method=method))
            row["interneurons: excitatory"] += (sign > 0).sum()
            row["inhibitory"] += (sign < 0).sum()
        for data in real_data("glmcc_41_units").values():
            row["glmcc_41_units: calls"] = np.count_nonzero(
                signs(bs.infer(spikes_of(data), method=method))
            )
    show(rows)


def planted(cache):
    rows = defaultdict(Counter)
    for name in sets.REAL:
        for seed in range(6):
            rng = np.random.default_rng(seed)
            for data in real_data(name).values():
                pairs = sets.random_pairs(rng, trains_of(data))
                trains, delays = sets.with_small_synapses(rng, data, pairs)
                kinds = {name: slice(None), "all": slice(None), "under 1.2 ms": delays < 0.0012}
                if "tetrode" in data:
                    kinds["on one tetrode"] = np.equal(*data["tetrode"][pairs].T)
                for method in METHODS:
                    sign = signs(bs.infer(spikes_of(data, trains=trains), method=method))
                    for kind, own in kinds.items():
                        rows[kind]["planted"] += len(pairs[own]) * (method == METHODS[0])
                        rows[kind][method] += (sign[pairs[own, 1], pairs[own, 0]] > 0).sum()
    show(rows)


def detectable(cache):
    """Plant synapses of the size that `detectable` states, at 2 ± 0.4 ms."""
    rows = {name: Counter() for name in sets.REAL}
    for name, row in rows.items():
        for data in real_data(name).values():
            for method in METHODS[:1]:
                sizes = bs.infer(spikes_of(data), method=method).detectable.values
                for seed in range(8):
                    rng, trains = np.random.default_rng(seed), trains_of(data)
                    pairs = sets.random_pairs(rng, trains, most=max(len(trains) // 16, 3))
                    for l, k in pairs:
                        extra = rng.binomial(len(trains[l]), min(sizes[k, l], 1))
                        trains[k] = sets.with_synapse(rng, trains[l], trains[k], extra, 2e-3, 4e-4)
                    sign = bs.infer(spikes_of(data, trains=trains), method=method).sign.values
                    row["planted"] += len(pairs) * (method == METHODS[0])
                    row[method] += (sign[pairs[:, 1], pairs[:, 0]] > 0).sum()
    show(rows | {"all": sum(rows.values(), Counter())})


def wells(cache):
    data = reference_data("mea_wells")
    result = bs.infer(spikes_of(data))
    p, called = result.p_value.values, result.sign.values != 0
    across = (data["well"][:, None] != data["well"]) & np.isfinite(p)
    print(f"pairs across wells with p < 0.01: {np.mean(p[across] < 0.01):.3%}")
    print(f"calls: {called.sum()}, of them across wells: {across[called].sum()}")


def independent(cache):
    """The small recordings with a call, of 60, and the calls in a large one."""
    rows = {}
    for kind in ("Poisson", "bursting", "regular"):
        row = Counter()
        for seed in range(60):
            rng = np.random.default_rng(seed)
            seconds = rng.choice([300, 1200])
            trains = sets.independent_trains(rng, kind, rng.choice([2, 10, 40]), seconds)
            result = bs.infer(bs.from_spike_times(trains, start=0, stop=seconds))
            row["runs with a call"] += bool(result.sign.any())
        trains = sets.independent_trains(rng, kind, 500, 600)
        result = bs.infer(bs.from_spike_times(trains, start=0, stop=600))
        rows[kind] = {**row, "calls among 500 units": np.count_nonzero(result.sign)}
    show(rows, 2)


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
    show(rows, 2)


PARTS = (real, planted, detectable, reference, wells, independent, simulated, unseen, length)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--cache", type=Path, help="keep the simulations and TSPE's scores here")
    parser.add_argument("--no-tspe", action="store_true", help="leave out that slow peer")
    arguments = parser.parse_args()
    WITH_TSPE = not arguments.no_tspe
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    warnings.simplefilter("ignore", bs.DataWarning)
    logging.disable(logging.WARNING)
    print(machine())
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.cache or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.parts:
            parts[name](folder)
