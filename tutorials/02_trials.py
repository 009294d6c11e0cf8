# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A real recording with trials
#
# These are 35 units in the temporal lobe of a person who watched film clips and was then asked
# about them (Zheng et al. 2022, Nature Neuroscience; DANDI:000207, CC-BY-4.0).
#
# **Getting the data.** Download the NWB file in the folder `sub-4` from
# <https://dandiarchive.org/dandiset/000207>, and put its path in the environment variable
# `BINSTAT_RECORDING`. The other subjects have the same tables.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import binstat as bs

in_test_data = Path(os.environ.get("BINSTAT_TEST_DATA", ""), "recordings", "human_35_units.nwb")
path = Path(os.environ.get("BINSTAT_RECORDING", in_test_data))
if not path.exists():
    raise SystemExit("Download sub-4 of DANDI:000207, and set BINSTAT_RECORDING to its path.")

spikes = bs.read(path)
tables = bs.read_intervals(path)
print(spikes.area.to_series().value_counts().to_string())
print({name: len(table) for name, table in tables.items()})

# %% [markdown]
# ## The whole session
#
# Among a few dozen units on separate wires, a synapse is rare, and no call at all is a fair answer.
# `all_pairs` lists the nearest candidates all the same; `q_value` is the false discovery rate that
# you would have to accept to call one.
#
# The units' channels and areas came along as coordinates. Two units from one electrode deserve
# suspicion, since a sorter may split one cell's bursts in two.

# %%
result = spikes.binstat.infer()
edges = result.binstat.edges(all_pairs=True)
for end in ("source", "target"):
    edges[f"{end} channel"] = spikes.channel.sel(unit=edges[end].values).values
shown = ["source", "target", "source channel", "target channel", "delay", "efficacy", "q_value"]
print(f"calls: {edges.sign.abs().sum()}\n{edges[shown].head().to_string()}")

# %% [markdown]
# ## One task
#
# `restrict` takes an interval table, or any of its rows. The time between the clips becomes
# unobserved, not silent, and no pair of spikes is counted across it.

# %%
clips = tables["encoding_table"]
watching = spikes.binstat.restrict(clips)
seconds = float((watching.stop - watching.start).sum())
print(f"calls in {seconds:.0f} s of clips: {len(watching.binstat.infer().binstat.edges())}")

# %% [markdown]
# A call in one condition and none in another does not show that a connection changed. To compare
# conditions, compare `efficacy` within its standard error.
#
# ## Trials
#
# `trials` cuts a raster around each onset. Some units answer the picture that is shown.

# %%
onsets = tables["recognition_table"].start_time
coarse = spikes.binstat.trials(onsets, (-0.5, 1.5), dt=0.05).compute()
rates = coarse.mean("trial")
liveliest = (rates.var("time") / rates.mean("time")).to_series().idxmax()

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
bs.plot.activity(coarse, ax=axes[0])
bs.plot.activity(coarse.sel(unit=liveliest), ax=axes[1])
axes[1].set_title(f"unit {liveliest}")

# %% [markdown]
# ## A shared stimulus is not a connection
#
# Two units that both answer the stimulus covary, connected or not. `remove_trial_mean` subtracts
# each unit's mean response first. What moves off the diagonal line was the stimulus's doing: here
# little, since few units respond.

# %%
raw = coarse.binstat.moments()
residual = coarse.binstat.moments(remove_trial_mean=True)
figure, ax = plt.subplots(figsize=(5, 4.5), layout="constrained")
bs.plot.compare(raw, residual, "C", labels=("as recorded", "without the trial mean"), ax=ax)

# %% [markdown]
# `infer` has the same option. For synaptic delays, use bins of 1 ms and the lagged method. It
# already discounts slow shared drive, so the option matters most where responses are locked to the
# stimulus within milliseconds, as in early sensory areas.

# %%
fine = spikes.binstat.trials(onsets, (-0.5, 1.5), dt=0.001)
calls = {}
for remove in (False, True):
    inferred = fine.binstat.infer(method="lagged", remove_trial_mean=remove).compute()
    calls[remove] = {"calls": len(inferred.binstat.edges())}
print(pd.DataFrame(calls).T.rename_axis("remove_trial_mean"))

plt.show()
