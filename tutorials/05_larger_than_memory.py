# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Larger than memory, and on a cluster
#
# A day of 500 units in bins of 1 ms is a raster of 43 GB. binstat never holds it: it counts one
# chunk at a time and adds the counts. The script is the same for a small file and a large one,
# and for a laptop and a cluster.
#
# Our recording is 100 units over an hour. Set the environment variable `BINSTAT_FULL_SIZE=1` for
# 500 units over ten hours. The last part needs `pip install "binstat[distributed]"`.

# %%
import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from dask.distributed import Client

import binstat as bs

UNITS, HOURS = (500, 10) if os.environ.get("BINSTAT_FULL_SIZE") == "1" else (100, 1)
scratch = tempfile.TemporaryDirectory()
path = Path(scratch.name) / "recording.nc"

# %% [markdown]
# ## A recording on disk
#
# The units fire at random, except that unit 0 drives unit 1, ever more strongly as time goes on.
# An NWB file or a Kilosort folder would serve in its place.

# %%
rng, duration = np.random.default_rng(0), 3600.0 * HOURS
trains = [np.sort(rng.uniform(0, duration - 1, int(5 * duration))) for _ in range(UNITS)]
passed = trains[0][rng.random(len(trains[0])) < 0.2 * trains[0] / duration]
trains[1] = np.sort(np.r_[trains[1], passed + rng.normal(0.004, 0.0005, len(passed))])
bs.from_spike_times(trains, stop=duration).binstat.save(path)
del trains

# %% [markdown]
# ## Open it lazily
#
# With `chunks`, the spikes stay on disk. Every step then only extends a plan, and `.compute()`
# carries it out in one pass. `chunks="auto"` is the usual choice; we ask for small ones to have
# several.

# %%
spikes = bs.read(path, chunks=500_000)
raster = spikes.binstat.binarize(0.001)
print(f"The raster would take {raster.nbytes / 1e9:.1f} GB.")

couplings = spikes.binstat.moments(0.005).binstat.invert()
print(couplings.W.data)
couplings = couplings.compute()
print(f"W from 0 to 1: {float(couplings.W.sel(target=1, source=0)):.3f}")

# %% [markdown]
# `moments(dt)` on the spikes equals `moments()` on their raster, and is quicker. If you do want the
# raster, `save` streams it into a compressed file.
#
# ## Follow a change
#
# `per=` keeps windows of time apart, in the same single pass, and `invert` works on each.

# %%
windows = spikes.binstat.moments(0.005, per=duration / 12).compute()
W = windows.binstat.invert(tau=0.005).W

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for target in (1, 2):
    ax.plot(W.sel(target=target, source=0), "o-", label=f"from 0 to {target}")
ax.set(xlabel="window", ylabel="W")
ax.legend()

# %% [markdown]
# ## Pool
#
# `pool` gives the moments of all the data from those of its parts, exactly. The parts may also be
# a list of sessions, each counted on its own day.

# %%
pooled = windows.binstat.pool()
print(f"largest difference in C: {float(abs(pooled.C - couplings.C).max()):.1g}")

# %% [markdown]
# ## On a cluster
#
# While a Dask client is open, `.compute()` runs on its workers, which must see the file at the same
# path. Give `Client` the address of your scheduler; ours starts two workers in this process. On the
# command line it is `binstat infer FILE --scheduler ADDRESS`.

# %%
with Client(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None):
    there = spikes.binstat.moments(0.005).compute()
    result = spikes.sel(unit=range(20)).binstat.infer(fdr=0.01).compute()

xr.testing.assert_equal(there.C, couplings.C)
print(result.binstat.edges()[["source", "target", "delay", "efficacy", "p_value"]])

# %% [markdown]
# The counts are integers, so the cluster's moments are the same to the last bit. The test runs
# there in tiles of pairs, each of which reads the file once.
#
# ## What cannot fit is refused
#
# The recording streams, but a result has to fit in memory. Work that cannot is refused at once.

# %%
try:
    spikes.binstat.covariance(max_lag=1000.0, dt=0.0001)
except MemoryError as error:
    print(error)

scratch.cleanup()
plt.show()
