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
# ## Each area by itself
#
# The units' channels and areas came along as coordinates. `by` tests only the pairs within each
# area, so the false discovery rate is spent on the pairs that could be connected.
#
# Among a few dozen units on separate wires a synapse is rare, and no call at all is a fair answer.
# `all_pairs` lists the nearest candidates all the same. `q_value` is the false discovery rate that
# you would have to accept to call one.

# %%
result = spikes.binstat.infer(by="area")
pairs = result.binstat.edges(all_pairs=True).dropna(subset="p_value")
shown = ["source", "target", "source_channel", "target_channel", "delay", "efficacy", "q_value"]
print(
    f"calls among {len(pairs)} pairs: {pairs.sign.abs().sum()}\n{pairs[shown].head().to_string()}"
)

# %% [markdown]
# ## Could we have seen a connection?
#
# `detectable` is the efficacy (extra target spikes for each source spike) that a synapse would need
# to be found four times in five. It depends above all on how often the source fires.

# %%
print(pairs.groupby("source_area").detectable.median().round(3).to_string())
counts = {unit: len(times) for unit, times in spikes.binstat.to_spike_times().items()}
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained", num="power")
for area, within in pairs.groupby("source_area"):
    ax.loglog(within.source.map(counts), within.detectable, ".", label=area)
ax.set(xlabel="spikes of the source", ylabel="detectable efficacy")
ax.legend(frameon=False, fontsize="small")

# %% [markdown]
# ## Does it differ between the tasks?
#
# `efficacy` takes interval tables as conditions. The time between the intervals is left out, and
# no pair of spikes is counted across it. With no calls to measure, we ask about the five nearest
# candidates.

# %%
tasks = {"watching": tables["encoding_table"], "recognising": tables["recognition_table"]}
by_task = spikes.binstat.efficacy(result, tasks, pairs=pairs.head())
columns = ["source", "target", "efficacy", "efficacy_se", "source_spikes", "p_value"]
print(by_task.to_dataframe()[columns].round(3).to_string())

# %% [markdown]
# ## Trials
#
# `trials` cuts a raster around each onset, and keeps the columns of the table as coordinates of
# `trial`. Some units answer the picture that is shown.

# %%
pictures = tables["recognition_table"]
coarse = spikes.binstat.trials(pictures, (-0.5, 1.5), dt=0.05).compute()
print([name for name, values in coarse.coords.items() if values.dims == ("trial",)])
rates = coarse.mean("trial")
liveliest = (rates.var("time") / rates.mean("time")).to_series().idxmax()

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained", num="trials")
bs.plot.activity(coarse, ax=axes[0])
bs.plot.activity(coarse.sel(unit=liveliest), ax=axes[1])
axes[1].set_title(f"unit {liveliest}")

# %% [markdown]
# ## A shared stimulus is not a connection
#
# Two units that both answer the stimulus fire together, connected or not. `remove_trial_mean`
# discounts each unit's mean response. If the trials are of several kinds, name the column that
# tells them apart, so that each kind has its own mean.
#
# For synaptic delays use bins of 1 ms. The test already discounts slow shared drive, so the option
# matters most where responses are locked to the stimulus within milliseconds, as in early sensory
# areas.

# %%
fine = spikes.binstat.trials(pictures, (-0.5, 1.5), dt=0.001)
for mean in (False, True, "old_new"):
    inferred = fine.binstat.infer(remove_trial_mean=mean).compute()
    print(f"remove_trial_mean={mean!r}: {len(inferred.binstat.edges())} calls")

plt.show()
