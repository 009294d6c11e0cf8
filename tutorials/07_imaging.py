# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Calcium imaging
#
# Imaging gives a trace of fluorescence for each cell, at some 30 frames a second. This tutorial
# turns such traces into binary activity and asks which cells predict which. It also shows what
# imaging cannot tell you: **a frame is longer than a synaptic delay**, so a call is no evidence of
# a synapse, and its direction can be wrong.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

import binstat as bs

N_CELLS, N_FRAMES, FRAME = 30, 36_000, 1 / 30

# %% [markdown]
# ## Cells whose wiring we know
#
# We simulate 20 minutes of 30 cells. All follow one slow drive, as cortical cells follow arousal.
# There are just two connections. Cell 0 excites cell 1 through a synapse with a delay of 2 ms.
# Cell 2 excites cell 3 through a slow path, which takes 35 ms.

# %%
random = np.random.default_rng(1)
frames = FRAME * np.arange(N_FRAMES)
drive = lfilter([1], [1, -0.9], random.normal(size=N_FRAMES))
gain = np.exp(random.uniform(0.3, 1.0, (N_CELLS, 1)) * drive / drive.std())
rates = random.uniform(0.5, 2.0, (N_CELLS, 1)) * gain / gain.mean(axis=1, keepdims=True)
trains = [np.repeat(frames, random.poisson(rate * FRAME)) for rate in rates]
trains = [train + random.uniform(0, FRAME, len(train)) for train in trains]

for source, target, delay in [(0, 1, 0.002), (2, 3, 0.035)]:
    passed_on = trains[source][random.random(len(trains[source])) < 0.2]
    trains[target] = np.r_[trains[target], passed_on + delay]

# %% [markdown]
# ## From fluorescence to a raster
#
# Each spike raises the fluorescence, which then decays over 0.4 s. A threshold on the trace itself
# would mark that whole decay as activity. So we first undo the decay, and mark the frames in which
# the trace jumps. With your own data, threshold the deconvolved traces of Suite2p or CaImAn.

# %%
DECAY = np.exp(-FRAME / 0.4)


def fluorescence(train, read_at=0.0):
    """The trace of a cell that the microscope reads `read_at` seconds into each frame."""
    spikes, _ = np.histogram(train, np.r_[-FRAME, frames] + read_at)
    return lfilter([1], [1, -DECAY], spikes) + random.normal(0, 0.1, N_FRAMES)


def raster_of(traces):
    jumps = lfilter([1, -DECAY], [1], traces)
    return bs.from_raster(jumps > 0.5, FRAME)


traces = np.array([fluorescence(train) for train in trains])
raster = raster_of(traces)

fig, ax = plt.subplots(figsize=(8, 3), layout="constrained")
for cell in range(4):
    time, trace, active = frames[:600], traces[cell, :600], raster.values[cell, :600] == 1
    ax.plot(time, 5 * cell + trace, color="gray", linewidth=0.7)
    ax.plot(time[active], np.full(active.sum(), 5 * cell - 0.8), "|", color="C3")
ax.set_yticks(5 * np.arange(4), [f"cell {cell}" for cell in range(4)])
ax.set(xlabel="time (s)", title="Fluorescence, and the frames marked as active")

# %% [markdown]
# ## Use the likelihood method
#
# A *call* is a pair that a test declares connected. The default for a raster is the slope test.
# It takes the shared drive for connections, calls hundreds of pairs, and warns of that. The
# likelihood method finds the drive and allows for it.

# %%
results = {method: raster.binstat.infer(method=method) for method in ("slope", "likelihood")}

fig, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
for ax, (method, result) in zip(axes, results.items(), strict=True):
    ax.imshow(result.sign, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.set(title=f"{method}: {np.count_nonzero(result.sign)} called", xlabel="source")
axes[0].set(ylabel="target")

result = results["likelihood"]
print("sources of shared drive:", result.hidden_sources.item())
print(result.binstat.edges()[["source", "target", "score"]].round(1).to_string(index=False))

# %% [markdown]
# ## What imaging cannot show
#
# The slow path from 2 to 3 stands out. The synapse from 0 to 1 is just as reliable, but is not
# called: 94% of the time both cells fire within one frame, and nothing shows which was first. A
# warning says so. The partial correlation ranks such pairs, without a direction:

# %%
pairs = result.binstat.edges(all_pairs=True).query("source < target")
print(pairs.nlargest(3, "partial_correlation")[["source", "target", "partial_correlation"]])

# %% [markdown]
# It gets worse. A scanning microscope reads the cells one after another. Suppose that it reaches
# cell 1 half a frame after cell 0. A pair of spikes between those two moments shows up at once in
# cell 1, but only in the next frame in cell 0.

# %%
traces[1] = fluorescence(trains[1], read_at=FRAME / 2)
scanned = raster_of(traces).binstat.infer(method="likelihood")
for name, found in {"read together": result, "cell 1 read later": scanned}.items():
    forward, backward = found.score.sel(source=0, target=1), found.score.sel(source=1, target=0)
    print(f"{name}: the score of 0 -> 1 is {forward:.1f}, and that of 1 -> 0 is {backward:.1f}")

# %% [markdown]
# The synapse is now called with confidence, and backwards. So a call in imaging data says that one
# cell's trace predicts another's a frame later, beyond the drive that the population shares. A
# synapse, a longer path, the order of the scan, or light that leaks between neighbouring cells can
# each cause that. binstat notices a scan only where many pairs show its order. To find synapses,
# record spikes and use the lagged test, as in tutorial 1.
#
# ## Population bursts
#
# Cultures fire in bursts that nearly all cells join, each at its own latency. The early cells then
# seem to drive the late ones. We add such a burst every 5 s: `infer` leaves those frames out of the
# test, says so, and still finds the slow path.

# %%
bursting = raster.copy()
latency = random.integers(0, 3, N_CELLS)
for onset in range(50, N_FRAMES - 10, 150):
    for cell in range(N_CELLS):
        first = onset + latency[cell]
        bursting.values[cell, first : first + 6] |= random.random(6) < 0.7

between = bursting.binstat.infer(method="likelihood")
print(between.binstat.edges()[["source", "target", "score"]].round(1).to_string(index=False))

# %%
plt.show()
