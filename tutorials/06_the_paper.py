# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The paper, figure by figure
#
# binstat's theory is that of Dahmen, Bos and Helias, *Correlated fluctuations in strongly-coupled
# binary networks beyond equilibrium*. This tutorial redraws its eight figures, and prints the
# numbers behind its claims.
#
# The network always has the paper's size. By default it is simulated for 4 × 150 s, so sampling
# noise blurs the comparisons. Set the environment variable `BINSTAT_FULL_SIZE=1` for the paper's
# 20 × 2,000 s, which takes some minutes.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import binstat as bs

FULL_SIZE = os.environ.get("BINSTAT_FULL_SIZE") == "1"
REPEATS, DURATION, PULSES = (20, 2000.0, 5000) if FULL_SIZE else (4, 150.0, 400)
COLOURS = {"EE": "tab:red", "EI": "tab:gray", "II": "tab:blue"}

# %% [markdown]
# ## The network and its simulation
#
# There are 500 excitatory and 125 inhibitory threshold units. Each has 100 inputs of weight 1 and
# 25 of weight −6. Nothing in it is noisy but the times at which the units are updated.
#
# We keep only each run's moments. Pooled they are our measurement, and their scatter gives its
# error.

# %%
network = bs.random_network(seed=1)
runs = [bs.moments(bs.simulate(network, DURATION, seed=seed)).compute() for seed in range(REPEATS)]
simulated = bs.pool(runs)

J, tau = network.J.values, float(network.tau)
excitatory = J.sum(axis=0) > 0
distinct = ~np.eye(len(J), dtype=bool)
UNITS = {"E": excitatory, "I": ~excitatory}
PAIRS = {name: np.outer(UNITS[name[0]], UNITS[name[1]]) & distinct for name in ("EE", "EI", "II")}


def summary(moments):
    """The means and widths that the paper compares."""
    m, C = moments.m.values, moments.C.values
    means = {f"mean C {name}": C[pairs].mean() for name, pairs in PAIRS.items()}
    return {"mean m": m.mean(), "sd m": m.std(), **means, "sd C": C[distinct].std()}


def show(title, values):
    print(f"{title}:", ", ".join(f"{name} {value:.5g}" for name, value in values.items()))


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def diagonal(ax, xlabel, ylabel):
    ax.axline([np.mean(ax.get_xlim())] * 2, slope=1, color="black", linestyle="--", linewidth=0.8)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.locator_params(nbins=5)
    ax.legend(loc="upper left", markerscale=3)


show("simulation", summary(simulated))
each = [summary(run) for run in runs]
scatter = {name: np.std([x[name] for x in each], ddof=1) for name in each[0] if "mean" in name}
scatter["one unit's m"] = np.sqrt(np.var([run.m for run in runs], axis=0, ddof=1).mean())
show("standard error", {name: sd / np.sqrt(REPEATS) for name, sd in scatter.items()})

# %% [markdown]
# ## Figure 1: the Gaussian closure
#
# `predict` returns the same kind of Dataset as `moments`, so the two compare entry by entry. All
# units have the same number of inputs. Their activities differ only because the covariances among
# those inputs differ, and the theory gets both right for single units and pairs.


# %%
def compare(theory, title):
    """Theory against simulation for each unit and pair, and for the populations."""
    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    for ax, variable in zip(axes[:2], "mC", strict=True):
        bs.plot.compare(simulated, theory, variable, labels=("simulation", "theory"), ax=ax)
    ours, measured = summary(theory), summary(simulated)
    names = ["mean m", "sd m", "mean C EE", "mean C EI", "sd C"]
    labels = [name.replace(" ", "\n", 1) for name in names]
    bars = axes[2].bar(labels, [ours[name] / measured[name] for name in names], color="0.75")
    axes[2].bar_label(bars, fmt="%.3f", padding=5, backgroundcolor="white")
    axes[2].axhline(1, color="0.5", linestyle="--", linewidth=0.8, zorder=0)
    axes[2].set(ylabel="predicted / simulated", ylim=(0, 1.15))
    figure.suptitle(title)

    ours["rms error of m"] = float(np.sqrt(np.mean((theory.m - simulated.m) ** 2)))
    if ours["sd m"] > 1e-9:
        ours["r of m"] = correlation(theory.m, simulated.m)
    ours["r of C"] = correlation(theory.C.values[distinct], simulated.C.values[distinct])
    show(title, ours)


gaussian = bs.predict(network)
compare(gaussian, "Gaussian closure")

# %% [markdown]
# ## Figure 2: the distribution of covariances
#
# The mean is small and the spread is wide. Strong inhibitory connections give the pairs with an
# inhibitory unit a long negative tail.

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
bins = np.linspace(-0.055, 0.055, 111)
for ax, title, moments in zip(
    axes, ["simulation", "Gaussian closure"], [simulated, gaussian], strict=True
):
    for name, pairs in PAIRS.items():
        values = moments.C.values[pairs]
        ax.hist(values, bins, density=True, histtype="step", color=COLOURS[name], label=name)
    ax.set(title=title, xlabel="$c_{kl}$")
axes[0].set(ylabel="density")
axes[0].legend()

# %% [markdown]
# ## Figure 3: the input is not quite Gaussian
#
# A few strong inhibitory inputs skew the sum. For independent inputs that are active a fifth of the
# time, the exact distribution peaks to the right of the Gaussian. The third cumulant mends that.

# %%
density = bs.input_distribution(network, 0, m=0.2).sel(h=slice(-60, 35))
figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.plot(density.h, density.independent, "o", color="tab:gray", fillstyle="none", label="exact")
ax.plot(density.h, density.gaussian, color="black", label="Gaussian")
ax.plot(density.h, density.third_order, color="tab:orange", label="with $\\kappa_3$")
ax.set(xlabel="summed input $h$", ylabel="probability")
ax.legend()
curves = ["independent", "gaussian", "third_order"]
show("peak of the input", {name: float(density[name].idxmax()) for name in curves})

# %% [markdown]
# ## Figure 4: the third-order closure
#
# The skew improves the mean activities and the population means of the covariances. It makes the
# spread of the covariances too narrow, though: for single pairs the Gaussian closure is as good.

# %%
compare(bs.predict(network, "third_order"), "Third order")

# %% [markdown]
# ## The strength of the couplings does not matter
#
# A hard threshold has no scale of its own. Multiply each unit's inputs and threshold by any factor,
# and the moments stay as they were.

# %%
factor = 10 ** np.random.default_rng(0).uniform(-3, 3, len(J))
scaled = bs.predict(bs.network(J * factor[:, None], network.theta * factor, tau=tau))
show("largest change by scaling", {x: float(abs(scaled[x] - gaussian[x]).max()) for x in "mC"})

# %% [markdown]
# ## Figure 5: the modified Lyapunov equation
#
# Without cross-covariances in the input, all units get the same activity. The covariances still
# come out well. They are those of coupled Ornstein-Uhlenbeck processes with the noise `D`.

# %%
lyapunov = bs.predict(network, "lyapunov")
compare(lyapunov, "Lyapunov")

# %% [markdown]
# ## Figure 6: responses
#
# A pulse of 100 ms along one eigenvector excites that mode alone, which then rises and decays at
# the pace of its eigenvalue. The response has the sign of the stimulus; the paper's closed form is
# printed with the opposite one.
#
# One pulse is lost in the network's own fluctuations, so we average many. They alternate in sign,
# which cancels the baseline.

# %%
modes = bs.modes(gaussian)
figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
cloud, *panels = axes.flat
bs.plot.eigenvalues(modes, ax=cloud)

switches = 0.25 * np.arange(PULSES)[:, None] + [0.0, 0.1]
profile = np.tile([1, 0, -1, 0], PULSES // 2)
time = np.arange(50) * 0.005
amplitudes = {"fastest": 50, "slowest": -30, "oscillating": -60}
for ax, colour, (mode, amplitude) in zip(
    panels, ["C1", "C2", "C3"], amplitudes.items(), strict=True
):
    train = bs.mode_stimulus(modes, mode, switches.ravel(), amplitude=amplitude, profile=profile)
    raster = bs.binarize(bs.simulate(network, 0.25 * PULSES, stimulus=train, seed=0), 0.005)
    cycles = xr.dot(raster, train.readout, dim="unit").values.reshape(-1, 2, time.size)
    trials = (cycles[:, 0] - cycles[:, 1]) / 2
    mean, error = trials.mean(axis=0), trials.std(axis=0) / np.sqrt(len(trials))

    change = bs.response(gaussian, train.isel(time=[0, 1]), time=time)
    predicted = xr.dot(change, train.readout, dim="unit").values

    eigenvalue = train.eigenvalue.item()
    cloud.plot(eigenvalue.real, eigenvalue.imag, "o", color=colour)
    ax.axvspan(0, 100, color="0.93")
    ax.errorbar(1000 * time, mean, error, fmt=".", color=colour, label="simulation")
    ax.plot(1000 * time, predicted, color="black", label="linear response")
    ax.set(xlabel="time (ms)", ylabel="projected response")
    imaginary = f" ± {abs(eigenvalue.imag):.2f}i" if eigenvalue.imag else ""
    ax.set_title(f"{mode}: λ = {eigenvalue.real:.2f}{imaginary}, a = {amplitude}")
    ax.legend(loc="upper right" if amplitude > 0 else "lower right")
    gain = trials @ predicted / (predicted @ predicted)
    fit = {"simulated / predicted": gain.mean(), "error": gain.std() / np.sqrt(gain.size)}
    show(f"{mode} mode", {"λ": eigenvalue, **fit})
radii = np.sort(np.abs(modes.eigenvalue.values + 1))
show("eigenvalues of W", {"largest modulus": radii[-1], "next": radii[-2]})

# %% [markdown]
# ## Figure 7: covariance functions and their slopes
#
# A connection tilts the covariance function at zero lag, since the target follows its source. The
# tangents are the slopes that `moments` counted from the flips.

# %%
target, source = 0, int(np.argmin(J[0]))
pair = [target, source]
activity = bs.simulate(network, DURATION, seed=REPEATS).sel(unit=pair)
measured = bs.covariance(activity, max_lag=0.1, dt=0.001).compute()
expected = bs.predict(network, max_lag=0.1, dt=0.001, units=pair).covariance

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, other, title in zip(
    axes, pair, ["one unit with itself", "an inhibitory connection"], strict=True
):
    entry = {"target": target, "source": other}
    ax.plot(1000 * measured.lag, measured.sel(entry), color="tab:gray", label="simulation")
    ax.plot(1000 * expected.lag, expected.sel(entry), color="tab:orange", label="Gaussian closure")
    lag = np.array([0, 0.008])
    tangent = float(measured.sel(entry).sel(lag=0)) + float(simulated.slope.sel(entry)) * lag
    ax.plot(1000 * lag, tangent, color="black", label="slope at 0+")
    ax.set(title=title, xlabel="lag (ms)", ylabel="covariance")
axes[0].legend()

# %% [markdown]
# ## Figure 8: reconstructing the connectivity
#
# `W = 1 + tau · slope · C⁻¹` is exact for Ornstein-Uhlenbeck processes, up to the errors of a
# finite run; we simulate one, of the same length as each run above.
#
# For binary units the theory misses the slopes of the autocovariances, which gives each unit a
# false coupling to itself. The couplings between units come out a few percent too weak. They are
# known only as `J / sigma`, since scaling changes nothing.

# %%
inferred = bs.invert(simulated)
true_sigma = np.sqrt(np.sum((J @ simulated.C.values) * J, axis=1))
truth, found = J / true_sigma[:, None], inferred.J_over_sigma.values
process = bs.simulate_ou(gaussian.W, gaussian.D, DURATION, tau=tau, dt=0.004, seed=0)
linear = bs.invert(bs.moments(process, binary=False).compute(), sampling="log")

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
x, y = tau * simulated.slope.values, tau * gaussian.slope.values
axes[0].plot(
    x[distinct], y[distinct], ".", color="black", markersize=1, label="cross", rasterized=True
)
axes[0].plot(np.diag(x), np.diag(y), ".", color="tab:gray", markersize=2, label="auto")
rough = -gaussian.m * (1 - gaussian.m) / 2
axes[0].plot(np.diag(x), rough, ".", color="tab:orange", markersize=2, label="$-m(1-m)/2$")
diagonal(axes[0], "simulated τ · slope", "predicted τ · slope")
for ax, title, symbol, true, estimate in [
    (axes[1], "Ornstein-Uhlenbeck", "$w_{kl}$", gaussian.W.values, linear.W.values),
    (axes[2], "binary", "$J_{kl} / σ_k$", truth, found),
]:
    style = {"marker": ".", "linestyle": "", "markersize": 1, "rasterized": True}
    ax.plot(true[distinct], estimate[distinct], color="black", label="between units", **style)
    ax.plot(np.diag(true), np.diag(estimate), color="tab:orange", label="self", **style)
    diagonal(ax, f"true {symbol}", f"reconstructed {symbol}")
    ax.set_title(title)

show("mean τ · slope of the autocovariances", {
    "simulated": np.diag(x).mean(), "Gaussian": np.diag(y).mean(), "-m(1-m)/2": float(rough.mean()),
})  # fmt: skip
show("slopes between units", {"r": correlation(x[distinct], y[distinct])})
present = J != 0
show(
    "Ornstein-Uhlenbeck",
    {"found / true": np.mean(linear.W.values[present] / gaussian.W.values[present])},
)

# Call a connection where the estimate exceeds half of the weakest true coupling.
called = np.sign(found) * (np.abs(found) > np.abs(truth[present]).min() / 2)
absent = distinct & ~present
show("binary", {
    "found / true, excitatory": np.mean(found[J > 0] / truth[J > 0]),
    "inhibitory": np.mean(found[J < 0] / truth[J < 0]),
    "share missed": np.mean(called[present] != np.sign(J[present])),
    "share of absent ones called": np.mean(called[absent] != 0),
    "diagonal of W": np.diag(inferred.W).mean(),
})  # fmt: skip

# %% [markdown]
# ## How long must the recording be?
#
# The paper's inversion uses two moments of the activity, and `infer` tests its result with the
# slope test. `method="likelihood"` goes beyond the paper and fits the same model to every flip.
# We give both the same recordings, of growing length.
#
# The AUC is the chance that a connection scores higher than an unconnected pair. A call is a pair
# that is declared connected, and we ask for at most 5% of the calls to be false.

# %%
LENGTHS = [25, 50, 100, 200, 500, 2000] if FULL_SIZE else [25, 50, 100]
MEASURES = {"auc": "AUC", "recall": "connections found", "false_discovery_rate": "false calls"}

accuracy = {"slope": [], "likelihood": []}
for length in LENGTHS:
    recording = bs.simulate(network, length, seed=1)
    for method, so_far in accuracy.items():
        quality = bs.evaluate(bs.infer(recording, method=method, fdr=0.05), network)
        so_far.append({title: float(quality[name]) for name, title in MEASURES.items()})
        show(f"{length} s, {method}", so_far[-1])

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for ax, title in zip(axes, MEASURES.values(), strict=True):
    for method, rows in accuracy.items():
        ax.semilogx(LENGTHS, [row[title] for row in rows], "o-", label=method)
    ax.set(xlabel="length of the recording (s)", title=title)
    ax.set_xticks(LENGTHS, map(str, LENGTHS))
    ax.minorticks_off()
axes[2].axhline(0.05, color="0.5", linestyle="--", linewidth=0.8)
axes[2].set_ylim(bottom=0)
axes[0].legend()

# %% [markdown]
# The likelihood pulls ahead as the recording grows: the better it knows a unit's other inputs, the
# more each flip tells about the remaining one. At full size you also see the slope test's false
# calls rise again, because long recordings detect the error of its linear approximation.
#
# ## A network with these moments
#
# The paper ends with a recipe for a surrogate network: take `J / sigma` as couplings, and add the
# noise that brings each unit's input variance up to 1. For its own network that is impossible,
# because the reconstructed couplings alone give a little more. `bs.surrogate` rescales such rows;
# tutorial 4 uses it.

# %%
local = np.sqrt(np.sum((found @ simulated.C.values) * found, axis=1))
show(
    "sigma from the network alone", {"median": np.median(local), "units above 1": np.sum(local > 1)}
)

plt.show()
