"""Draw the pictures of the README and the manual: python docs/images/make_images.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import binstat as bs

HERE = Path(__file__).parent
DATA = HERE.parents[1] / "data"


def overview(spikes, result):
    """The steps of the README's example, with the calls against the true connections."""
    moments = bs.moments(spikes, "10 ms")
    couplings = bs.invert(moments)
    surrogate = bs.surrogate_data(spikes, network=bs.fit_network(spikes), seed=1)

    figure, axes = plt.subplots(2, 4, figsize=(14, 6), layout="constrained")
    raster, means, *matrices, calls, pair = axes.flat
    bs.plot.activity(spikes, stop=5, ax=raster).set_title("1. Spikes: 5 s of 10 minutes")
    means.bar(moments.unit, moments.m, color="0.5")
    means.set(title="2. Mean activities m", xlabel="unit", ylabel="share of the 10 ms bins")
    titles = {
        "C": "3. Covariances C",
        "slope": "4. Their slopes: the direction",
        "W": "5. Couplings W = Q C⁻¹",
        "J_over_sigma_finite": "6. J/σ",
    }
    for ax, (name, title) in zip(matrices, titles.items(), strict=True):
        off_diagonal = couplings[name].where(couplings.target != couplings.source)
        bs.plot.matrix(off_diagonal, ax=ax).set_title(title)
    calls_and_truth(result, calls)
    ticks = range(0, 20, 5)
    for ax in (*matrices, calls):
        ax.set_aspect("auto")
        ax.set_xticks(ticks, ticks, rotation=0)
        ax.set_yticks(ticks, ticks)
    strongest_pair(spikes, surrogate, result, pair)
    figure.savefig(HERE / "overview.png", dpi=110)


def calls_and_truth(result, ax):
    true = pd.read_csv(DATA / "example_connections.csv")
    quality = bs.evaluate(result, true)
    found = round(float(quality["recall"]) * len(true))
    false = int(quality["n_calls"]) - found
    bs.plot.matrix(result, called_only=True, ax=ax)
    ax.scatter(true["source"], true["target"], 16, "none", edgecolors="black", linewidths=0.7)
    ax.set_title(f"7. Calls: {found} of {len(true)} true (○), {false} false")


def strongest_pair(spikes, surrogate, result, ax):
    best = next(bs.edges(result).query("sign > 0").itertuples())
    recorded, drawn = (
        bs.correlograms(data, 0.05, 0.002).sel(source=best.source, target=best.target)
        for data in (spikes, surrogate)
    )
    ax.bar(1000 * recorded.lag, recorded, 2, color="0.7", label="recording")
    ax.step(1000 * drawn.lag, drawn, where="mid", color="C3", label="surrogate")
    ax.set(xlabel="lag (ms)", ylabel="pairs of spikes", ylim=(0, 1.35 * recorded.max()))
    ax.set_title(f"8. A surrogate: {best.source} → {best.target}")
    ax.legend(frameon=False, loc="upper left")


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
