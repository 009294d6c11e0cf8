"""How right the couplings and their errors are, and what the errors cost.

python benchmarks/couplings.py [errors] [mapping] [culture] [cost]
"""

import argparse
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import dask
import likelihood_cases as cases
import numpy as np

import binstat as bs
from binstat.inference.measurement import measure
from binstat.inference.request import Request

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "inference"))
import independent_trains as trains

CULTURES = {
    "culture, spikes in frames": partial(cases.culture, 3600),
    "culture, noisy fluorescence": partial(cases.culture, 3600, noise=0.03),
    "bursts, no synapses": partial(cases.evoked_bursts, 1200, delay=0, efficacy=0),
    "bursts, delay 20 ms": partial(cases.evoked_bursts, 1200, delay=0.02),
    "bursts, delay 2 ms": partial(cases.evoked_bursts, 1200, delay=0.002),
    "the same, scanned": partial(cases.evoked_bursts, 1200, delay=0.002, scan=0.02),
    "delay 7 ms, scanned": partial(cases.evoked_bursts, 1200, delay=0.007, scan=0.02),
}


def errors():
    print("| 40 unconnected units, 15 min | sd of W / W_se |")
    for kind in trains.KINDS:
        result = bs.infer(trains.recording([kind], 40, 900.0, seed=1), method="convolution")
        print(f"| {kind.__name__} | {float((result.W / result.W_se).std()):.2f} |")


def mapping():
    print("| m | median over the truth: J_over_sigma (+, -) | J_over_sigma_finite (+, -) |")
    for m in (0.005, 0.02, 0.1, 0.3):
        activity, truth = cases.sparse_network(min(0.5 / m**2, 8000) + 300, 1, m)
        result = bs.invert(bs.moments(activity).drop_vars("tau"))
        medians = [
            np.median(result[name].values[kind] / truth[kind])
            for name in ("J_over_sigma", "J_over_sigma_finite")
            for kind in (truth > 0, truth < 0)
        ]
        print("| {} | {:.2f}, {:.2f} | {:.2f}, {:.2f} |".format(m, *medians))


def culture():
    print("| case | connections | slope: calls, true | likelihood | AP of partial_correlation |")
    for name, make in CULTURES.items():
        raster, wiring = make(seed=1)
        row = [name, np.count_nonzero(wiring)]
        for method in ("slope", "likelihood"):
            result = bs.infer(raster, method=method)
            sign = result.sign.values
            row.append(f"{np.count_nonzero(sign)}, {np.sum(sign[wiring > 0] == 1)}")
        if wiring.any():
            ranked = bs.evaluate(result, wiring, by="partial_correlation")
            row.append(f"{float(ranked.average_precision):.2f}")
        print("|", " | ".join(map(str, row)), "|", flush=True)


def cost():
    spikes = trains.recording([trains.poisson], 300, 3600.0)
    steps = {
        "moments": partial(bs.moments, spikes, 0.005),
        "moments with autocovariances": partial(measure, spikes, Request(0.005)),
        "infer": partial(bs.infer, spikes),
    }
    with dask.config.set(num_workers=1):
        for name, step in steps.items():
            step()
            begin = time.process_time()
            step()
            print(f"{name}, 300 units, 1 h: {time.process_time() - begin:.2f} s of processor time")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, mapping, culture, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    warnings.simplefilter("ignore", bs.DataWarning)
    for name in parser.parse_args().parts:
        parts[name]()
