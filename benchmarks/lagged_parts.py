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
from connectivity_cases import CASES, load
from connectivity_data import REFERENCE, real_data, reference_data, spikes_of, trap

import binstat as bs
from binstat.inference.lagged import constants, fitting, learning, prior


def constant(**values):
    return patch.multiple(constants, **values)


def no_bumps(self, templates, has_gap, odds=prior.Prior.feature_odds):
    found = odds(self, templates, has_gap)
    found[:, templates.families[-1]] = 1e-18
    return found


def smoothest_only(self, level, logs=prior.Prior.log_backgrounds):
    found = logs(self, level)
    found[:, len(constants.VARIANCE_POWERS) :] -= 1e4
    return found


WITHOUT = {
    "nothing": nullcontext(),
    "whitening": patch.object(
        learning, "whitening_filters", lambda spectra, _: np.ones(spectra.shape, np.complex64)
    ),
    "gaps": patch.object(fitting, "find_gaps", lambda counts, _: np.zeros((len(counts), 2), int)),
    "drive": constant(MOST_COMPONENTS=0),
    "backgrounds": patch.object(prior.Prior, "log_backgrounds", smoothest_only),
    "bumps": patch.object(prior.Prior, "feature_odds", no_bumps),
    "damping": constant(LARGEST_Z=1e6),
    "learning": patch.object(learning, "learned_prior", lambda _, own: prior.first_prior(own)),
    "Dale": constant(DALE_EXCEPTIONS=1),
    "echoes": constant(ECHOING_Z=1e6),
    "paths": constant(PATH_ROUNDS=0),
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
    for data in real_data("retina_lgn").values():
        sign = bs.infer(spikes_of(data)).sign.values
        row["retina"] += sign[1, 0] > 0
        row["reverse"] += sign[0, 1] != 0
    for data in real_data("interneurons").values():
        row["interneurons"] += (bs.infer(spikes_of(data)).sign.values > 0).sum()
    for kind in ("bursts", "synchrony", "echoes"):
        for seed in range(20):
            trains = trap(np.random.default_rng(seed), kind)
            called = bs.infer(spikes_of({"start": 0, "stop": 1000}, trains=trains)).sign.values != 0
            row[kind] += called.sum() - called[[1, 3], [0, 2]].sum() * (kind == "echoes")
    return dict(row)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.DataWarning)
    (cache := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    every = [*map(reference_data, REFERENCE), *(load(name, cache) for name in CASES)]
    connected = [data for data in every if data["truth"].any()]
    for number, part in enumerate(sys.argv[2:] or WITHOUT):
        with WITHOUT[part]:
            row = pd.DataFrame([measures(connected)], [f"without {part:12}"])
        print(row.round(3).to_string(header=not number), flush=True)
