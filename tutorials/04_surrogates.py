# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Surrogates as a null model
#
# Now and then, many of your neurons fire together. Is that a finding, or does it follow from their
# rates and pairwise covariances? To tell, make data from those alone, and see how often it happens
# there.

# %%
import dask
import matplotlib.pyplot as plt
import numpy as np

import binstat as bs

DT, DURATION, N_UNITS, DRAWS = 0.01, 600.0, 12, 199

# %% [markdown]
# ## Two recordings
#
# We make our own, so that we know the answer. In both, twelve neurons fire at 5 Hz, and each pair
# shares 0.1 spikes a second. In the first, every pair has events of its own. In the second, the
# shared spikes come from an assembly of all twelve, of which about half join each event.

# %%
random = np.random.default_rng(1)


def poisson(rate):
    return random.uniform(0, DURATION, random.poisson(rate * DURATION))


def recording(trains):
    """Add independent spikes to bring each train up to 5 Hz."""
    trains = [np.r_[train, poisson(5 - len(train) / DURATION)] for train in trains]
    return bs.from_spike_times(trains, start=0, stop=DURATION)


shared = {(k, l): poisson(0.1) for k in range(N_UNITS) for l in range(k)}
in_pairs = [np.concatenate([t for pair, t in shared.items() if k in pair]) for k in range(N_UNITS)]
events = poisson(0.4)
in_assembly = [events[random.random(len(events)) < 0.5] for _ in range(N_UNITS)]
recordings = {"pairs": recording(in_pairs), "assembly": recording(in_assembly)}

# %% [markdown]
# ## A network for each
#
# `surrogate` adjusts couplings and thresholds until a simulation has the recording's means and
# covariances. It then checks the result on a fresh simulation, and warns if it misses. Look at
# that check before you rely on the network.

# %%
moments = {name: spikes.binstat.moments(DT) for name, spikes in recordings.items()}
networks = {name: wanted.binstat.surrogate(seed=1) for name, wanted in moments.items()}
for name, net in networks.items():
    print(
        f"{name}: matched {net.matched.item()}, worst mean off by {net.m_worst_error.item():.1%}, "
        f"covariances r = {net.C_correlation.item():.3f}"
    )

# %%
fig, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharex=True, sharey=True, layout="constrained")
upper = np.triu_indices(N_UNITS, 1)
for ax, (name, net) in zip(axes, networks.items(), strict=True):
    wanted = moments[name].C.values[upper]
    ax.plot(wanted, wanted + net.C_error.values[upper], ".")
    ax.axline((0.001, 0.001), slope=1, color="grey", linewidth=0.5)
    ax.set(title=name, xlabel="covariance in the recording")
axes[0].set(ylabel="covariance in the surrogate")

# %% [markdown]
# ## Draw, and compare
#
# `surrogate_data` gives rasters on the recording's own grid. They are lazy: each is simulated when
# its turn comes and then dropped, so their number does not matter for memory. Our statistic is the
# number of bins in which six or more neurons fire. Choose yours before you look at the data.


# %%
def large_events(raster):
    return (raster.sum("unit") >= 6).sum("time")


fig, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
p_values = {}
for ax, (name, spikes) in zip(axes, recordings.items(), strict=True):
    raster = spikes.binstat.binarize(DT)
    draws = raster.binstat.surrogate_data(draws=DRAWS, network=networks[name], seed=1)
    seen, null = dask.compute(large_events(raster), large_events(draws))
    p_values[name] = (1 + (null >= seen).sum().item()) / (1 + DRAWS)
    ax.hist(null, bins=15, color="grey", label="surrogates")
    ax.axvline(seen.item(), color="C3", label="recording")
    ax.set(title=f"{name}: p = {p_values[name]:.3f}", xlabel="bins with six or more neurons")
    print(
        f"{name}: {seen.item()} seen, {null.mean().item():.0f} expected, p = {p_values[name]:.3f}"
    )
axes[0].set(ylabel="draws")
axes[0].legend()

# %% [markdown]
# The assembly fires together far more often than its surrogates do. The pairs, with much the same
# covariances, do so less often than theirs: in a network, pairs recruit further units and now and
# then make a large event, which our separate pairs never do.
#
# ## What a small p does not say
#
# The surrogate is one of many processes with these means and covariances. It is stationary, and
# has one time constant. A recording can differ from it through assemblies, but also through rates
# that drift, responses to a stimulus, bursts or rhythms. Keep to statistics of single bins, at the
# bin width for which the network was made.
#
# ## Populations that burst
#
# Cultures fire mostly in joint bursts. Couplings among the recorded units can hardly give that,
# for excitation so strong runs away. `hidden="auto"` adds units that switch on now and then and
# drive the others. Here are twelve units that each join a burst with a chance of their own.

# %%
in_burst = np.repeat(random.random(6000) < 0.03, 10)
chance = np.where(in_burst, random.uniform(0.2, 0.8, (N_UNITS, 1)), 0.003)
culture = bs.from_raster(random.random(chance.shape) < chance, DT)
net = culture.binstat.moments().binstat.surrogate(hidden="auto", seed=1)
print(f"hidden units: {net.hidden.sum().item()}, matched {net.matched.item()}")

# %% [markdown]
# Draws leave the hidden units out. The number of units that are active at once was not fitted, so
# its distribution shows how much of the bursts' size follows from rates and covariances.

# %%
draw = culture.binstat.surrogate_data(network=net, seed=1)
fig, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
for name, activity in {"recording": culture, "surrogate": draw}.items():
    active = activity.sum("unit").values.astype(int)
    ax.semilogy(np.bincount(active) / active.size, "o-", label=name)
ax.set(xlabel="units active at once", ylabel="share of the bins")
ax.legend()

# %% [markdown]
# ## Targets that you type in
#
# You need no recording. Here are three units, of which the first two are correlated:

# %%
m = np.array([0.1, 0.2, 0.5])
C = np.diag(m * (1 - m))
C[0, 1] = C[1, 0] = 0.04
net = bs.from_moments(m, C, units=["a", "b", "c"]).binstat.surrogate(seed=1)
print(net.binstat.simulate(2000.0, seed=2).binstat.moments().C.to_pandas().round(3))

# %% [markdown]
# Binary units cannot have just any covariance: two cannot be active together more often than the
# rarer one is active at all.

# %%
C[0, 1] = C[1, 0] = 0.1
try:
    bs.from_moments(m, C, units=["a", "b", "c"])
except ValueError as error:
    print(error)
