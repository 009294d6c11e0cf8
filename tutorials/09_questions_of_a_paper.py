# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The questions of a paper
#
# Which cells are connected, did the connections change, what could we have missed, and is a
# statistic of our own more than chance?
#
# The example is ten minutes of 20 simulated neurons. For a recording of your own, put its path in
# the environment variable `BINSTAT_RECORDING`, or in `path` below. NWB, Kilosort folders,
# Neuroscope, MATLAB and tables all work.

# %%
import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import binstat as bs

here = Path(__file__).parent if "__file__" in globals() else Path.cwd()
example = here.resolve().parent / "data" / "example_spikes.csv"
path = Path(os.environ.get("BINSTAT_RECORDING", example))

spikes = bs.read(path)

# %% [markdown]
# What a sorter knows about its units, such as their area, depth or shank, comes along as
# coordinates of `unit`. The example has none, so we add its cell types, and invent places on a
# probe with two shanks.

# %%
if path == example:
    unit = spikes.unit
    spikes = spikes.assign_coords(
        cell_type=("unit", np.where(unit < 16, "pyramidal", "interneuron")),
        shank=unit % 2,
        x=(200 * (unit % 2) + 40 * (unit % 4 // 2)).assign_attrs(units="µm"),
        y=(30 * (unit // 2)).assign_attrs(units="µm"),
    )

result = spikes.binstat.infer(fdr=0.05)
edges = result.binstat.edges()

# %% [markdown]
# ## Which cells are these?
#
# The table has each coordinate of the units twice, for the source and for the target. A selection
# or an order of the result's units carries over to every table and figure.

# %%
figure, axes = plt.subplots(1, 2, figsize=(11, 5), layout="constrained", num="network")
if path == example:
    print(edges.groupby(["source_cell_type", "target_cell_type"]).efficacy.agg(["size", "median"]))
    one_shank = result.sel(unit=result.shank == 0)
    print(f"{len(one_shank.binstat.edges())} connections lie within shank 0")
    bs.plot.network(result, hue="cell_type", ax=axes[0])
    bs.plot.matrix(result.sortby("shank"), "efficacy", called_only=True, ax=axes[1])
else:
    bs.plot.network(result, ax=axes[0])
    bs.plot.matrix(result, "efficacy", called_only=True, ax=axes[1])

# %% [markdown]
# ## Did it change?
#
# A call in one condition and none in another does not show a change. `efficacy` measures each
# connection over the same lags in all conditions, and tests the difference. Nothing changes in the
# example, so about 5% of the p-values should be below 0.05.

# %%
begin, end = float(spikes.start[0]), float(spikes.stop[-1])
middle = (begin + end) / 2
halves = spikes.binstat.efficacy(result, {"early": (begin, middle), "late": (middle, end)})
print(f"p < 0.05 for {int((halves.p_value < 0.05).sum())} of {len(edges)} connections")
print(f"{int((halves.q_value < 0.05).sum())} changed at a false discovery rate of 5%")

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained", num="conditions")
early, late = (halves.sel(condition=name) for name in ("early", "late"))
margins = {"xerr": 1.96 * early.efficacy_se, "yerr": 1.96 * late.efficacy_se}
axes[0].errorbar(early.efficacy, late.efficacy, **margins, fmt="o", ms=4, ecolor="0.8")
axes[0].axline((0, 0), slope=1, color="black", linewidth=0.8)
axes[0].set(xlabel="efficacy, early", ylabel="efficacy, late")

# A length in place of the names gives successive windows.
course = spikes.binstat.efficacy(result, (end - begin) / 5, pairs=edges.groupby("sign").head(1))
for i in range(course.sizes["connection"]):
    one = course.isel(connection=i)
    name = f"{one.source.item()} → {one.target.item()}"
    axes[1].errorbar(one.condition, one.efficacy, 1.96 * one.efficacy_se, fmt="o-", label=name)
axes[1].axhline(0, color="black", linewidth=0.8)
axes[1].set(xlabel="start of the window (s)", ylabel="efficacy")
axes[1].legend(frameon=False)

# %% [markdown]
# ## Could we have seen it?
#
# `detectable` is the efficacy that an excitatory synapse would need to be called four times in
# five. It gives "no connection" a meaning: for that pair, there is probably none this strong.

# %%
pairs = result.binstat.edges(all_pairs=True)
print(f"The median pair would show an efficacy of {pairs.detectable.median():.3f}")

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained", num="detectable")
for sign, name, colour in ((0, "not called", "0.6"), (1, "excitatory", "#c23b32")):
    chosen = pairs[pairs.sign == sign]
    ax.plot(chosen.detectable, chosen.efficacy, ".", color=colour, label=name)
line = np.geomspace(*pairs.detectable.quantile([0, 0.99]))
ax.plot(line, line, color="black", linewidth=0.8, label="efficacy = detectable")
ax.set(xlabel="detectable efficacy", ylabel="measured efficacy", xscale="log")
ax.legend(frameon=False)

# %% [markdown]
# ## Is my own statistic more than chance?
#
# `shuffle` destroys the fine timing of the spikes and keeps the slow changes of rate. Compute your
# statistic on many shuffles to see what chance gives. Ours counts the spikes that follow another
# spike within 1 ms, from whichever unit.


# %%
def close_followers(spikes):
    return int(np.sum(np.diff(np.sort(spikes.spike_time.values)) < 0.00095))


observed = close_followers(spikes)
chance = [close_followers(spikes.binstat.shuffle("jitter", seed=seed)) for seed in range(199)]
print(f"p = {(1 + np.sum(np.array(chance) >= observed)) / (1 + len(chance)):.3f}")

figure, ax = plt.subplots(figsize=(6, 3), layout="constrained", num="shuffle")
ax.hist(chance, bins=20, color="0.7", label="jittered")
ax.axvline(observed, color="#c23b32", label="recorded")
ax.set(xlabel="spikes within 1 ms of the one before", ylabel="shuffles")
ax.legend(frameon=False)

# %% [markdown]
# ## Review and keep it
#
# `report` writes one page in which you can look at each pair, accept or reject it, and save your
# decisions as a file. `curate` applies that file, or a table like the one here.

# %%
folder = Path(tempfile.mkdtemp(prefix="binstat-"))
spikes.binstat.report(result, folder / "report.html")
print(f"Open {folder / 'report.html'} in a browser.")

decisions = edges.tail(1)[["source", "target"]].assign(decision="reject", note="too weak")
curated = result.binstat.curate(decisions)
curated.binstat.save(folder / "result.nc")
bs.write_edges(curated.binstat.edges(), folder / "edges.csv")
print(f"{len(bs.read_edges(folder / 'edges.csv'))} connections remain")

plt.show()
