"""What each part of the lagged test gains: the same measures with one part switched off.

    python benchmarks/lagged_parts.py CACHE [PART ...]

It reads ``$BINSTAT_TEST_DATA``, and needs NEST for the simulations that the folder CACHE lacks.
"""

import sys
import warnings
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from connectivity_cases import load
from connectivity_data import REFERENCE, real_data, reference_data, spikes_of, trap

import binstat as bs
from binstat.correlograms import drive, tiles
from binstat.correlograms.baseline import VARIANCES
from binstat.inference.lagged import constants, evidence, learning, paths, prior


def constant(**values):
    return patch.multiple(constants, **values)


def smoothest_only(self, *arguments, logs=prior.Prior.log_baselines):
    found = logs(self, *arguments)
    found[:, len(VARIANCES) :] -= 200
    return found


def no_bumps(self, *arguments, rivals=prior.Prior.rivals):
    return rivals(self._replace(bumps=0 * self.bumps), *arguments)


def no_counts(self, pairs):
    return np.zeros(pairs.counts.shape, np.float32)


def no_filters(echoes, filters=learning.whitening_filters):
    return filters(0 * echoes)


WITHOUT = {
    "nothing": nullcontext(),
    "whitening": patch.object(learning, "whitening_filters", no_filters),
    "gaps": patch.object(tiles, "find_gaps", lambda counts, _: np.zeros((len(counts), 2), int)),
    "drive": patch.object(drive, "_MOST_COMPONENTS", 0),
    "trough": patch.object(learning, "shared_trough", lambda *_: None),
    "baselines": patch.object(prior.Prior, "log_baselines", smoothest_only),
    "bumps": patch.object(prior.Prior, "rivals", no_bumps),
    "companions": patch.object(evidence, "_companions", lambda *_: ()),
    "damping": constant(LARGEST_Z=1e6),
    "learning": constant(ROUNDS=0),
    "units": constant(UNSEEN_OF_A_UNIT=1e9),
    "echoes": patch.object(paths.Wiring, "echoes", no_counts),
    "paths": patch.object(paths.Wiring, "predict", no_counts),
    "hidden": constant(HIDDEN_PATHS=0),
}


def measures(simulations):
    row = Counter()
    for data in simulations:
        result = bs.infer(spikes_of(data))
        called, connected = result.sign.values != 0, data["truth"] != 0
        row["AP"] += float(bs.evaluate(result, data["truth"]).average_precision) / len(simulations)
        row["found"] += (called & connected).sum()
        row["false"] += (called & ~connected).sum()
    for data in real_data("glmcc_41_units").values():
        row["41 units"] = (bs.infer(spikes_of(data)).sign.values > 0).sum()
    for data in real_data("glmcc_20_units").values():
        row["20 units"] = (bs.infer(spikes_of(data)).sign.values < 0).sum()
    for data in real_data("interneurons").values():
        row["interneurons"] += (bs.infer(spikes_of(data)).sign.values > 0).sum()
    for kind in ("bursts", "synchrony", "echoes", "blind spot"):
        for seed in range(6):
            trains = trap(np.random.default_rng(seed), kind)
            called = bs.infer(spikes_of({"start": 0, "stop": 1000}, trains=trains)).sign.values != 0
            row[kind] += called.sum() - called[[1, 3], [0, 2]].sum() * (kind == "echoes")
    return dict(row)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.DataWarning)
    (cache := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    every = [*map(reference_data, REFERENCE), load("strong_synapses", cache)]
    connected = [data for data in every if data["truth"].any()]
    for number, part in enumerate(sys.argv[2:] or WITHOUT):
        with WITHOUT[part]:
            row = pd.DataFrame([measures(connected)], [f"without {part:12}"])
        print(row.round(3).to_string(header=not number), flush=True)
