# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # From spikes to a network
#
# We take one recording along the whole path: its mean activities m, covariances C and slopes, the
# couplings W = Q C⁻¹ and J/σ, the tested connections, the modes, and a twin that we can stimulate.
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
import pandas as pd
import xarray as xr

import binstat as bs

here = Path(__file__).parent if "__file__" in globals() else Path.cwd()
example = here.resolve().parent / "data" / "example_spikes.csv"
path = Path(os.environ.get("BINSTAT_RECORDING", example))

spikes = bs.read(path)
print(spikes)

# %% [markdown]
# ## Is the recording sound?
#
# Rates that drift or units that vanish are best seen now, and `restrict` cuts such stretches out.
# `check` looks for faults of recording and sorting that can pass for connections.

# %%
begin = float(spikes.start[0])
figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
bs.plot.activity(spikes, ax=axes[0])
bs.plot.activity(spikes, start=begin, stop=begin + 5, ax=axes[1])

findings = spikes.binstat.check()
print(findings[["kind", "finding"]].to_string() if len(findings) else "check finds nothing.")

# %% [markdown]
# ## m, C and the slopes
#
# The theory is about units that are active or silent. `hold` makes a unit active for 10 ms after
# each spike. `m` is then the share of the time in which it is active.

# %%
moments = spikes.binstat.hold(0.01).binstat.moments()

figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.bar(moments.unit.astype(str), moments.m, color="0.5")
ax.set(xlabel="unit", ylabel="mean activity m")

# %% [markdown]
# `C` says which units are active together. It is symmetric, so it cannot say who drives whom.

# %%
bs.plot.matrix(moments, "C")

# %% [markdown]
# The direction is in the slope with which each covariance leaves lag 0. It is positive where the
# target tends to switch on while the source is active.

# %%
bs.plot.matrix(moments, "slope")

# %% [markdown]
# ## W and J/σ
#
# With Q = C + tau · slope, the effective couplings are W = Q C⁻¹. Dividing by C takes out what two
# units share through the others.

# %%
inverted = moments.binstat.invert()
bs.plot.matrix(inverted, "W")

# %% [markdown]
# W depends on how readily the target responds. J/σ does not: it is the coupling in units of the
# fluctuations of the target's input. For activity as sparse as spikes, use its finite form.

# %%
bs.plot.matrix(inverted, "J_over_sigma_finite")

# %% [markdown]
# ## The same inversion with delays
#
# Synapses act after a delay, and neurons share input that was not recorded. `fit_network` allows
# for both. Its W is the number of extra spikes of the target for each spike of the source, and
# its `kernel` says when they come.

# %%
net = spikes.binstat.fit_network()
print(f"It predicts {net.explained.item():.0%} of the correlograms' structure in held-out time.")

figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
bs.plot.matrix(net, "W", ax=axes[0])
couplings = net.W.where(net.target != net.source).to_series().dropna().sort_values()
for target, source in couplings.index[[-1, -2, 0]]:
    kernel = net.kernel.sel(target=target, source=source)
    axes[1].plot(1000 * kernel.lag, kernel, label=f"{source} → {target}")
axes[1].set(xlabel="lag (ms)", ylabel="extra rate of the target (1/s)", xlim=(0, 30))
axes[1].legend(frameon=False)

# %% [markdown]
# ## Which connections can we publish?
#
# `infer` tests every ordered pair. A pair that passes is a *call*, and with `fdr=0.05` about 5% of
# the calls are expected to be false. Here is the strongest call of each sign.

# %%
result = spikes.binstat.infer(fdr=0.05)
edges = result.binstat.edges()
print(edges[["source", "target", "sign", "delay", "efficacy", "efficacy_se", "q_value"]].head(10))

if path == example:  # Its connections are known.
    truth = pd.read_csv(example.with_name("example_connections.csv"))
    print(result.binstat.evaluate(truth).to_pandas().round(3).to_string())

figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained", num="pairs")
for ax, edge in zip(axes, edges.groupby("sign").head(1).itertuples(), strict=False):
    bs.plot.pair(spikes, result, source=edge.source, target=edge.target, ax=ax)

# %% [markdown]
# ## The modes
#
# A mode is a pattern of activity that fades at a pace of its own, and may oscillate as it does. A
# rhythm such as theta is a mode near the dashed line, at its frequency.

# %%
modes = net.binstat.modes()
print(modes[["frequency", "decay_rate", "share"]].to_dataframe().nlargest(3, "share").round(2))

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
bs.plot.eigenvalues(modes, ax=axes[0])
strongest = modes.isel(mode=modes.share.argmax("mode"))
axes[1].bar(modes.unit.astype(str), strongest.participation, color="0.5")
axes[1].set(xlabel="unit", ylabel="part in the strongest mode")

# %% [markdown]
# ## A twin
#
# The network fires new spikes with the recording's rates and correlograms. A statistic in which
# the recording differs from its twins needs more than pairs of spikes to explain it.

# %%
twin = spikes.binstat.surrogate_data(network=net, seed=1)
target, source = couplings.index[-1]

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for name, data in (("recording", spikes), ("twin", twin)):
    counts = data.binstat.correlograms(0.05, 0.001, sources=[source], targets=[source, target])
    for ax, unit in zip(axes, (source, target), strict=True):
        ax.step(1000 * counts.lag, counts.sel(source=source, target=unit), where="mid", label=name)
        ax.set(title=f"{source} → {unit}", xlabel="lag (ms)", ylabel="pairs of spikes")
axes[0].legend(frameon=False)

# %% [markdown]
# The twin also predicts an experiment. We give the strongest source 20 more spikes a second for
# 100 ms, and see how the others respond.

# %%
pulse = xr.DataArray([[20.0, 0.0]], {"unit": [source], "time": [0.0, 0.1]})
change = net.binstat.response(pulse, time=np.arange(-0.02, 0.2, 0.001)).drop_sel(unit=source)

figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.plot(1000 * change.time, change.T)
ax.set(xlabel="time (ms)", ylabel="change of the rate (1/s)")

# %% [markdown]
# ## Keep it
#
# `report` writes one page in which you can look at each pair, and accept or reject it.

# %%
folder = Path(tempfile.mkdtemp(prefix="binstat-"))
net.binstat.save(folder / "network.nc")
bs.write_edges(edges, folder / "edges.csv")
spikes.binstat.report(result, folder / "report.html")
print(f"Open {folder / 'report.html'} in a browser.")

plt.show()
