# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Two sessions and two states
#
# From files to a figure and a table, without a loop.
#
# ## The files
#
# The example recording stands in for two sessions with different units: its first five minutes
# with units 0 to 17, and its last five with units 2 to 19. A table says when each session was in
# which state. The states are invented, so no connection should differ between them.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import binstat as bs

here = Path(__file__).parent if "__file__" in globals() else Path.cwd()
example = bs.read(here.resolve().parent / "data" / "example_spikes.csv")
example = example.assign_coords(kind=("unit", np.where(example.unit < 16, "pyr", "int")))

folder = Path(tempfile.mkdtemp())
bs.save(bs.restrict(example.sel(unit=slice(0, 17)), (0, 300)), folder / "monday.nc")
bs.save(bs.restrict(example.sel(unit=slice(2, 19)), (300, 600)), folder / "friday.nc")
(folder / "states.csv").write_text(
    """session,state,start,stop
monday,rest,0,100
monday,run,100,250
monday,rest,250,300
friday,run,300,440
friday,rest,440,600
"""
)

# %% [markdown]
# ## One tree, one call
#
# A `DataTree` holds a recording in each leaf, and binstat's functions run on each. From a table
# with the column `session`, each session takes its own rows. `per=` analyses each state alone.

# %%
tree = xr.DataTree.from_dict(
    {"monday": bs.read(folder / "monday.nc"), "friday": bs.read(folder / "friday.nc")}
)
states = pd.read_csv(folder / "states.csv").groupby("state")
by_state = tree.binstat.infer(per=states)
bs.save(by_state, folder / "results.nc")

# %% [markdown]
# ## The figure
#
# A row for each session and a column for each state, on one scale.

# %%
axes = bs.plot.matrix(by_state, called_only=True)

# %% [markdown]
# ## The tables
#
# Sessions and conditions become columns.

# %%
edges = by_state.binstat.edges()
print(edges.groupby(["session", "condition"]).efficacy.agg(["size", "median"]).round(3))

cells = by_state.binstat.cells()
print(cells.groupby(["kind", "condition"])[["rate", "excites", "inhibits"]].mean().round(2))

# %% [markdown]
# How often does one kind of cell excite another? Use all the time for this. `corrected` allows for
# the connections that a pair's spikes were too few to show, down to `min_efficacy`. It is made for
# brief synapses. The example's are broad, so it stays below the true share of about 10%.

# %%
results = tree.binstat.infer()
probability = results.binstat.connection_probability("kind", sign=1).sel(source_kind="pyr")
print(probability[["tested", "called", "corrected", "min_efficacy"]].to_dataframe().round(3))

# %% [markdown]
# ## Did a connection change?
#
# The panels differ, but that shows no change: a weak connection is called in one state and missed
# in the other by chance. For a test, take the connections of all the time, and let `efficacy`
# compare the states.

# %%
compared = tree.binstat.efficacy(results, states)
monday = compared["monday"].to_dataset()
print(f"{int((monday.q_value < 0.05).sum())} of {monday.sizes['connection']} changed on Monday")

plt.show()
