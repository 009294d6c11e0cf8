# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Simulate, infer and score
#
# A recording does not tell you whether the connections you inferred are right. A simulation does.
# Here we build a network, infer its connections from its activity alone, score the result, and
# find out how much data is enough.
#
# By default the network has 100 units. Set the environment variable `BINSTAT_FULL_SIZE=1` for the
# paper's 625.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import binstat as bs

FULL_SIZE = os.environ.get("BINSTAT_FULL_SIZE") == "1"

# %% [markdown]
# ## A network whose couplings we know
#
# Each unit listens to a fifth of the excitatory units with weight 1, and to a fifth of the
# inhibitory ones with weight −6. About once in `tau` it compares its input with its threshold,
# and becomes active or silent. `J[target, source]` holds the couplings; `bs.network` takes a
# matrix of your own.

# %%
if FULL_SIZE:
    network, duration = bs.random_network(seed=1), 2000.0
else:
    network = bs.random_network(n_excitatory=80, n_inhibitory=20, theta=-1.5, noise=3.0, seed=1)
    duration = 800.0

activity = network.binstat.simulate(duration, seed=1)
print(f"{activity.sizes['flip']:,} flips of {activity.sizes['unit']} units in {duration:g} s")

# %% [markdown]
# The result lists every flip at its exact time. To look at it, sample the first second on a grid.

# %%
first_second = activity.binstat.restrict([(0, 1)]).binstat.binarize(0.001)
fig, ax = plt.subplots(figsize=(8, 3), layout="constrained")
first_second.plot.imshow(x="time", y="unit", cmap="Greys", add_colorbar=False, ax=ax)
ax.set(ylabel="unit", title="Active units are black")

# %% [markdown]
# ## Infer and score
#
# `infer` sees only the activity. `evaluate` compares its answer with the network:
#
# - `auc` and `average_precision` judge the ranking of the pairs, and are 1 if every connection
#   ranks above every other pair;
# - `recall`, `false_discovery_rate`, `mcc` and `sign_errors` judge the calls.

# %%
result = activity.binstat.infer(fdr=0.05)
print(result.binstat.evaluate(network).to_pandas().round(3).to_string())

# %% [markdown]
# Activity cannot reveal `J` itself: doubling a unit's couplings, threshold and noise changes
# nothing that it does. What can be found is `J / σ`, each coupling over the standard deviation
# of its target's whole input. `J_over_sigma_finite` gives it for sparse activity too.

# %%
J, C = network.J.values, result.C.values
sigma = np.sqrt(np.diag(J @ C @ J.T) + network.noise.values**2)
distinct = ~np.eye(len(J), dtype=bool)
true, found = (J / sigma[:, None])[distinct], result.J_over_sigma_finite.values[distinct]

fig, ax = plt.subplots(figsize=(4, 4), layout="constrained")
ax.plot(true, found, ".", markersize=2, alpha=0.3)
ax.axline((0, 0), slope=1, color="black", linewidth=0.5)
ax.set(xlabel="true J / σ", ylabel="inferred J / σ")
ax.set_title(f"r = {np.corrcoef(true, found)[0, 1]:.3f}")

# %% [markdown]
# ## How much data is enough?
#
# We analyse ever longer parts of the same run, and count the two kinds of connection apart.


# %%
def score(seconds):
    """How well the first so many seconds reveal the network."""
    inferred = activity.binstat.restrict([(0, seconds)]).binstat.infer(fdr=0.05)
    quality, sign = inferred.binstat.evaluate(network), inferred.sign.values
    return {
        "excitatory found": np.mean(sign[J > 0] > 0),
        "inhibitory found": np.mean(sign[J < 0] < 0),
        "false discovery rate": float(quality.false_discovery_rate),
        "AUC": float(quality.auc),
        "median z, excitatory": np.median(inferred.score.values[J > 0]),
    }


lengths = pd.Index(duration / 2.0 ** np.arange(6, -1, -1), name="duration (s)")
table = pd.DataFrame(map(score, lengths), index=lengths)
print(table.round(3).to_string())

fig, ax = plt.subplots(figsize=(6, 4), layout="constrained")
table.iloc[:, :3].plot(logx=True, marker="o", ylabel="share", ax=ax)
ax.set_xticks(lengths, [f"{seconds:g}" for seconds in lengths])
ax.minorticks_off()
ax.axhline(0.05, color="gray", linestyle=":")

# %% [markdown]
# Three things carry over to other networks.
#
# **The weakest connections set the length.** A connection's z-value grows as its strength times
# the square root of the duration. The inhibitory ones are six times as strong, and show many
# times sooner.
#
# **A short run predicts a long one.** Nearly all connections of a kind are called once their
# median z-value reaches 4.5. By the square-root law that takes:

# %%
print((lengths * (4.5 / table["median z, excitatory"]) ** 2).round().to_string())

# %% [markdown]
# **More data does not remove every error.** The inversion linearises the units, so an unconnected
# pair has a coupling that is small but not 0. A long enough run detects that too, and the false
# discovery rate then rises above the 5% that we asked for. Those calls are weak, so look at the
# size of a coupling as well as at its p-value:

# %%
called, size = result.sign.values != 0, np.abs(result.J_over_sigma.values)
print(f"median |J / σ| of false calls: {np.median(size[called & (J == 0)]):.3f}")
print(f"median |J / σ| of true calls:  {np.median(size[called & (J != 0)]):.3f}")

# %% [markdown]
# ## Fit the model itself
#
# So far `infer` has used the slope test, its default for binary activity. The likelihood method
# takes longer, but does not linearise the units. Here are both, on a short part of the run:

# %%
short = activity.binstat.restrict([(0, duration / 16)])
for method in ("slope", "likelihood"):
    quality = short.binstat.infer(method=method).binstat.evaluate(network)
    print(
        f"{method}: AUC {quality.auc:.4f}, {quality.recall:.0%} of the connections found, "
        f"{quality.false_discovery_rate:.1%} of the calls false"
    )

# %% [markdown]
# All of this is a best case: every unit was recorded, and the units are those that the theory
# describes. To see what unrecorded units cost, repeat it with `activity.sel(unit=...)`;
# `evaluate` matches the units by label.

# %%
plt.show()
