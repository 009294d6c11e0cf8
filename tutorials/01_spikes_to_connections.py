# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # From spikes to connections
#
# We read a recording, look at it, find its connections, and ask how far to trust them.
#
# The example is ten minutes of 20 simulated neurons. For a recording of your own, put its path in
# the environment variable `BINSTAT_RECORDING`, or in `path` below. NWB, Kilosort folders,
# Neuroscope, MATLAB and tables all work.

# %%
import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import binstat as bs

here = Path(__file__).parent if "__file__" in globals() else Path.cwd()
example = here.resolve().parent / "data" / "example_spikes.csv"
path = Path(os.environ.get("BINSTAT_RECORDING", example))

spikes = bs.read(path)
print(spikes)

# %% [markdown]
# ## Look first
#
# `spikes` is a plain xarray Dataset. `start` and `stop` say when the units were observed, and
# `.sel(unit=[...])` picks units. Rates that drift or units that vanish are best seen now:
# `restrict` cuts such stretches out.

# %%
begin = float(spikes.start[0])
figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
bs.plot.activity(spikes, ax=axes[0])
bs.plot.activity(spikes, start=begin, stop=begin + 5, ax=axes[1])

# %% [markdown]
# ## Infer
#
# For every ordered pair, `infer` looks for a brief change in the target's firing 1 to 25 ms after
# the source's spikes. It discounts paths through the other recorded units, and drive that both
# share. About 5% of the calls are expected to be chance.
#
# `efficacy` is the number of extra target spikes for each source spike, and is negative for
# inhibition.

# %%
result = spikes.binstat.infer(fdr=0.05)
edges = result.binstat.edges()
print(f"{len(edges)} connections")
print(edges[["source", "target", "sign", "delay", "efficacy", "efficacy_se", "p_value"]].head(10))

figure, ax = plt.subplots(figsize=(6, 5), layout="constrained")
bs.plot.matrix(result, "efficacy", called_only=True, ax=ax)

# %% [markdown]
# ## See the evidence
#
# A synapse shows as a peak or a trough just to the right of zero lag. A hump that is centred on
# zero is shared input. Here is the strongest call of each sign.

# %%
figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, edge in zip(axes, edges.groupby("sign").head(1).itertuples(), strict=False):
    bs.plot.pair(spikes, result, source=edge.source, target=edge.target, ax=ax)

# %% [markdown]
# ## How right is it?
#
# The example's connections are known, so we can score the result. With a real recording, the
# report's comparison of its two halves is the nearest substitute.

# %%
if path == example:
    truth = pd.read_csv(example.with_name("example_connections.csv"))
    print(result.binstat.evaluate(truth).to_pandas().round(3).to_string())

# %% [markdown]
# ## Keep it
#
# `save` writes netCDF, which `read` and xarray open. `report` writes one page with the connections,
# their correlograms, and checks that say whether to trust them. The command
#
# ```sh
# binstat infer RECORDING -o result.nc --report report.html --edges edges.csv
# ```
#
# does all of this tutorial's work at once.

# %%
folder = Path(tempfile.mkdtemp(prefix="binstat-"))
result.binstat.save(folder / "result.nc")
spikes.binstat.report(result, folder / "report.html")
print(f"Open {folder / 'report.html'} in a browser.")

plt.show()
