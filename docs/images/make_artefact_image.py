"""Draw the correlogram of each artefact: python docs/images/make_artefact_image.py"""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np

import binstat as bs

HERE = Path(__file__).parent
spoiled = SimpleNamespace(
    **runpy.run_path(str(HERE.parents[1] / "tests/quality/spoiled_trains.py"))
)
rng = np.random.default_rng(0)

#: The trains, and the source and the target that are shown.
PANELS = {
    "Coarse times: a grid of 10 ms": (spoiled.rounded(rng), 0, 1),
    "Blind spot in a peak of synchrony": (spoiled.blind_spot(rng, 0.0007, 0.4), 0, 1),
    "One cell: a burst's later spikes": (spoiled.split_bursts(rng), 6, 7),
    "One cell: copied spikes": (spoiled.copied(rng), 6, 7),
    "Outside clock: a stimulus": (spoiled.stimulus(rng), 0, 1),
    "Outside clock: ripples": (spoiled.ripples(rng), 0, 1),
    "Outside clock: 50 Hz hum": (spoiled.hum(rng), 0, 1),
    "Clocks that disagree by 24 ms": (spoiled.clock_offset(rng), 0, 8),
}

if __name__ == "__main__":
    figure, axes = plt.subplots(2, 4, figsize=(12, 4.6), sharex=True, layout="constrained")
    for ax, (title, (trains, source, target)) in zip(axes.flat, PANELS.items(), strict=True):
        pair = [np.sort(trains[k][trains[k] > 0]) for k in (source, target)]
        counts = bs.correlograms(bs.from_spike_times(pair, start=0), 0.03).sel(source=0, target=1)
        ax.bar(1000 * counts.lag, counts, 0.5, color="0.4")
        ax.set_title(title, size=10)
    figure.supxlabel("lag (ms)", size=10)
    figure.supylabel("pairs of spikes", size=10)
    figure.savefig(HERE / "artefacts.png", dpi=90)
