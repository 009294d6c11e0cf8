"""Draw the pictures of the README and the manual: python docs/images/make_images.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import binstat as bs

HERE = Path(__file__).parent
DATA = HERE.parents[1] / "data"


def overview(spikes, result):
    """From spikes, through one correlogram, to the calls against the true connections."""
    true = pd.read_csv(DATA / "example_connections.csv")
    weights = np.zeros(result["W"].shape)
    weights[true["target"], true["source"]] = true["weight"]
    quality = bs.evaluate(result, weights)
    best = bs.edges(result).query("sign > 0")[["source", "target"]].iloc[0]

    figure, (left, middle, right) = plt.subplots(
        1, 3, figsize=(12, 3.9), width_ratios=[1, 1, 1.1], layout="constrained"
    )
    figure.get_layout_engine().set(wspace=0.05)
    bs.plot.activity(spikes, stop=5, ax=left).set_title("Spikes: 5 s of 10 minutes")
    bs.plot.pair(spikes, result, **best.to_dict(), autocorrelograms=False, ax=middle)
    middle.set_title(f"One pair: {best.source} drives {best.target}")
    bs.plot.matrix(result, called_only=True, ax=right).set_aspect("auto")
    right.scatter(true["source"], true["target"], 22, "none", edgecolors="black", linewidths=0.8)
    found = round(float(quality["recall"]) * len(true))
    false = int(quality["n_calls"]) - found
    right.set_title(f"{found} of {len(true)} synapses (○) found, {false} false")
    figure.savefig(HERE / "overview.png", dpi=120)


def gallery(spikes, result):
    """The figures on a binary network, whose theory is known."""
    network = bs.random_network(seed=0)
    activity = bs.simulate(network, 300.0, seed=0)
    measured, theory = bs.moments(activity), bs.predict(network)
    source = int(np.argmin(network["J"].values[0]))

    figure, axes = plt.subplots(2, 3, figsize=(12, 7.2), layout="constrained")
    figure.get_layout_engine().set(wspace=0.05, hspace=0.05)
    drawn = {
        "activity(spikes)": bs.plot.activity(spikes, ax=axes[0, 0]),
        "matrix(result)": bs.plot.matrix(result, ax=axes[0, 1]),
        "pair(transitions, ...)": bs.plot.pair(
            activity, source=source, target=0, autocorrelograms=False, ax=axes[0, 2]
        ),
        "activity(transitions, stop=0.3)": bs.plot.activity(activity, stop=0.3, ax=axes[1, 0]),
        "eigenvalues(network)": bs.plot.eigenvalues(theory, ax=axes[1, 1]),
        "compare(measured, theory)": bs.plot.compare(
            measured, theory, labels=("simulation", "theory"), ax=axes[1, 2]
        ),
    }
    for title, ax in drawn.items():
        ax.set_title(title, family="monospace", size=10)
    figure.savefig(HERE / "gallery.png", dpi=90)


if __name__ == "__main__":
    example = bs.read(DATA / "example_spikes.csv")
    connectivity = bs.infer(example)
    overview(example, connectivity)
    gallery(example, connectivity)
