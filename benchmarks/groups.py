"""Whether `connection_probability` is fair to quiet units: python benchmarks/groups.py [DRAWS]

Two groups fire at 1.5 and 7.5 Hz. Any pair is connected with the probability 0.08, and the
efficacies are log-normal. `truth` is the share that is connected with `min_efficacy` or more.
"""

import sys
import warnings

import numpy as np
import xarray as xr

import binstat as bs

SECONDS, RATES, PROBABILITY, SPREAD = 900.0, {"quiet": 1.5, "busy": 7.5}, 0.08, 0.7


def measure(rng, median, n=25):
    """The result for `n` units in each group, with the `truth`."""
    rates = np.repeat(list(RATES.values()), n)
    own = [rng.uniform(0, SECONDS, rng.poisson(rate * SECONDS)) for rate in rates]
    sizes = median * rng.lognormal(0, SPREAD, (2 * n, 2 * n))
    sizes *= (rng.random(sizes.shape) < PROBABILITY) & ~np.eye(2 * n, dtype=bool)
    trains = list(own)
    for target, source in np.argwhere(sizes):
        causes = own[source][rng.random(len(own[source])) < sizes[target, source]]
        trains[target] = np.r_[trains[target], causes + 0.0015 + rng.gamma(2, 0.0005, len(causes))]
    spikes = bs.from_spike_times(list(map(np.sort, trains)), start=0, stop=SECONDS + 0.1)
    spikes = spikes.assign_coords(group=("unit", np.repeat(list(RATES), n)))
    found = bs.connection_probability(bs.infer(spikes), "group")
    found = found.sel(source_group=list(RATES), target_group=list(RATES))
    counted = (sizes >= float(found.min_efficacy)).reshape(2, n, 2, n).sum(axis=(1, 3))
    return found.assign(truth=counted.T / found.tested)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bs.DataWarning)
    rng, draws = np.random.default_rng(2), int(sys.argv[1]) if len(sys.argv) > 1 else 12
    for median in (0.008, 0.02):
        found = xr.concat([measure(rng, median) for _ in range(draws)], "draw")
        expected = found.truth.mean(["source_group", "target_group"])
        found["covered"] = (found.corrected_low < expected) & (found.corrected_high > expected)
        table = found[["truth", "probability", "corrected", "covered"]].mean("draw").to_dataframe()
        print(f"median efficacy {median}\n{table.round(3).to_string()}\n", flush=True)
