"""fit_network and its twin: accuracy, likeness, response, speed and memory.

    python benchmarks/spiking_network.py accuracy [FILE.npz ...]   # by default ground_truth/
    python benchmarks/spiking_network.py likeness                  # twins of real/
    python benchmarks/spiking_network.py response                  # against stimulation in NEST
    python benchmarks/spiking_network.py glm                       # against a Poisson GLM
    python benchmarks/spiking_network.py speed                     # against infer; the twin
    python benchmarks/spiking_network.py memory                    # 1,000 units

The public recordings are in the folder that BINSTAT_TEST_DATA names. connectivity_cases.py writes
further networks for `accuracy`.
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from measure import best_time, machine, time_and_memory
from sklearn.metrics import average_precision_score

import binstat as bs

REAL = ("glmcc_20_units", "glmcc_41_units", "w_maze", "ca1_tetrodes")


def public(name):
    return Path(os.environ["BINSTAT_TEST_DATA"]) / name


def load(path):
    with np.load(path) as data:
        span = {name: float(data[name]) for name in ("start", "stop")}
        truth = data["truth"] if "truth" in data.files else None
        return bs.from_spike_times(data["times"], data["units"], **span), truth


def scores(W, truth):
    """The average precision of abs(W), and r with the true weights."""
    pairs = ~np.eye(len(truth), dtype=bool)
    W, truth = np.nan_to_num(W[pairs]), truth[pairs]
    return average_precision_score(truth != 0, np.abs(W)), np.corrcoef(W, truth)[0, 1]


def accuracy(*files):
    found = []
    for path in map(Path, files or sorted(public("ground_truth").glob("*.npz"))):
        spikes, truth = load(path)
        if truth is not None and truth.any():
            net = bs.fit_network(spikes)
            found.append(scores(net.W.values, truth))
            fit = f"hidden {net.hidden.item()}, explained {net.explained.item():.2f}"
            print(f"{path.stem:20} AP {found[-1][0]:.2f}, r {found[-1][1]:.2f}, {fit}")
    print("mean AP {:.3f}, r {:.3f}".format(*np.mean(found, axis=0)))


def excess(spikes):
    """The correlograms' excess over chance in standard deviations, and the rates."""
    duration = float((spikes.stop - spikes.start).sum())
    rate = np.array([len(train) for train in bs.to_spike_times(spikes).values()]) / duration
    chance = np.maximum(np.outer(rate, rate) * duration * 0.002, 1e-9)[..., None]
    return (bs.correlograms(spikes, 0.05, 0.002).values - chance) / np.sqrt(chance), rate


def agreement(first, second, kept):
    """The median error of the rates, and r of the auto- and of the cross-correlograms."""
    a, b = (x[0][np.ix_(kept, kept)] for x in (first, second))
    own = np.eye(len(a), dtype=bool)
    r = [np.corrcoef(a[pairs].ravel(), b[pairs].ravel())[0, 1] for pairs in (own, ~own)]
    error = np.abs(second[1] - first[1])[kept] / np.maximum(first[1][kept], 1e-9)
    return np.median(error), *r


def likeness():
    for name in REAL:
        spikes, _ = load(public(f"real/{name}.npz"))
        net, recorded = bs.fit_network(spikes), excess(spikes)
        twins = [excess(bs.surrogate_data(spikes, network=net, seed=seed)) for seed in range(3)]
        cuts = np.linspace(float(spikes.start[0]), float(spikes.stop[-1]), 41)
        blocks = np.column_stack([cuts[:-1], cuts[1:]])
        halves = [excess(bs.restrict(spikes, blocks[first::2])) for first in (0, 1)]
        print(f"{name}: explained {net.explained.item():.2f}")
        for units, kept in (("all units", recorded[1] > 0), ("from 0.2 Hz", recorded[1] >= 0.2)):
            twin = np.mean([agreement(recorded, twin, kept) for twin in twins], axis=0)
            row = "rates {:.1%}, auto {:.3f}, cross {:.3f}".format
            print(f"  {units:12} twin: {row(*twin)}; halves: {row(*agreement(*halves, kept))}")
        modes = bs.modes(net).drop_dims("unit").to_dataframe().query("decay_rate < 2 * frequency")
        print("  rhythms (Hz):", modes.nlargest(3, "share").frequency.round(1).tolist())


def stimulated_network(spontaneous, stimulated, period, seed=1):
    """Spikes of 60 integrate-and-fire neurons. Later on, five get a current half of the time."""
    os.environ["PYNEST_QUIET"] = "1"
    import nest

    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.ResetKernel()
    nest.set(resolution=0.5, rng_seed=seed)
    rng, n, chosen = np.random.default_rng(seed), 60, [0, 1, 2, 3, 59]
    cell = {"E_L": 0.0, "V_m": 0.0, "V_reset": 10.0, "V_th": 20.0, "tau_m": 15.0}
    cells = nest.Create("iaf_psc_exp", n, cell | {"tau_syn_ex": 2.0, "tau_syn_in": 4.0})
    cells.I_e = rng.uniform(200, 250, n)
    nest.Connect(nest.Create("noise_generator", params={"std": 450.0, "dt": 0.5}), cells)
    shared = nest.Create("parrot_neuron")  # hidden drive
    nest.Connect(nest.Create("poisson_generator", params={"rate": 200.0}), shared)
    nest.Connect(shared, cells, syn_spec={"weight": 40.0})
    target, source = np.nonzero((rng.random((n, n)) < 0.15) & ~np.eye(n, dtype=bool))
    weight = np.where(source < 48, 90.0, -130.0) * rng.lognormal(0, 0.4, len(source))
    synapses = {"weight": weight, "delay": rng.integers(2, 9, len(source)) * 0.5}
    nest.Connect(source + 1, target + 1, "one_to_one", synapses)
    switches = 1e3 * (spontaneous + np.arange(0, stimulated, period / 2))
    steps = {"amplitude_times": switches, "amplitude_values": 60.0 * (np.arange(len(switches)) % 2)}
    nest.Connect(nest.Create("step_current_generator", params=steps), cells[chosen])
    recorder = nest.Create("spike_recorder")
    nest.Connect(cells, recorder)
    nest.Simulate(1e3 * (spontaneous + stimulated))
    times, senders = (np.asarray(recorder.events[name]) for name in ("times", "senders"))
    return times / 1e3, senders - 1, chosen


def response(seed=1, spontaneous=1200.0, stimulated=600.0, period=2.0):
    times, units, chosen = stimulated_network(spontaneous, stimulated, period, int(seed))
    before = times < spontaneous
    net = bs.fit_network(bs.from_spike_times(times[before], units[before], stop=spontaneous))
    is_on = (times[~before] - spontaneous) % period >= period / 2
    measured = np.bincount(units[~before], np.where(is_on, 2, -2)) / stimulated

    def settled(rates):
        stimulus = xr.DataArray(np.c_[rates], {"unit": chosen, "time": [0.0]})
        return bs.response(net, stimulus, time=[period / 2]).values[:, 0]

    # A current's worth in 1/s is not known. The stimulated cells' own change gives it.
    each = np.column_stack([settled(one) for one in np.eye(len(chosen))])
    predicted = settled(np.linalg.solve(each[chosen], measured[chosen]))
    others = np.setdiff1d(net.unit, chosen)
    x, y = predicted[others], measured[others]
    noise = np.sqrt(4 * net.rate.values[others].mean() / stimulated)
    print(
        f"median rate {net.rate.median():.1f}/s; stimulated cells {measured[chosen].mean():+.1f}/s"
    )
    print(f"the others change by {y.min():+.2f} to {y.max():+.2f}/s, with noise of {noise:.2f}/s")
    print(f"r {np.corrcoef(x, y)[0, 1]:.3f}, slope {np.polyfit(x, y, 1)[0]:.2f}")


def poisson_glm(spikes, edges=(1, 2, 3, 5, 8, 13, 21, 51)):
    """Each unit's 1 ms counts from all units' counts in boxes of lag; the couplings' integrals."""
    from scipy import sparse
    from sklearn.linear_model import PoissonRegressor

    bins = ((spikes.spike_time.values - float(spikes.start[0])) * 1000).astype(int)
    unit, n, size = spikes.spike_key.values, spikes.sizes["unit"], bins.max() + edges[-1]
    lags = np.arange(edges[0], edges[-1])
    box = np.searchsorted(edges, lags, side="right") - 1
    places = (bins[:, None] + lags).ravel(), (unit[:, None] * (len(edges) - 1) + box).ravel()
    history = sparse.csr_array((np.ones(len(places[0])), places), (size, n * (len(edges) - 1)))
    # Columns of unit length let L-BFGS converge in few steps.
    scale = np.sqrt(size / history.power(2).sum(axis=0))
    history, W = history @ sparse.diags_array(scale), np.zeros((n, n))
    for k in range(n):
        counts = np.bincount(bins[unit == k], minlength=size)
        model = PoissonRegressor(alpha=1e-3, tol=1e-3).fit(history, counts / counts.mean())
        W[k] = np.expm1(model.coef_ * scale).reshape(n, -1) @ np.diff(edges) * counts.mean()
    return W


def glm(seconds=600.0):
    for name in ("spycon_example", "lif_fast_drive"):
        spikes, truth = load(public(f"ground_truth/{name}.npz"))
        start = float(spikes.start[0])
        spikes = bs.restrict(spikes.isel(unit=slice(20)), [(start, start + float(seconds))])
        spikes = bs.from_spike_times(
            bs.to_spike_times(spikes), start=start, stop=start + float(seconds)
        )
        ours = best_time(lambda spikes=spikes: bs.fit_network(spikes))
        begin = time.perf_counter()
        W = poisson_glm(spikes)
        theirs = time.perf_counter() - begin
        row = "{:.2f} s, AP {:.2f}, r {:.2f}".format
        own = row(ours, *scores(bs.fit_network(spikes).W.values, truth[:20, :20]))
        print(
            f"{name}: {own}; GLM {row(theirs, *scores(W, truth[:20, :20]))}; {theirs / ours:.0f}×"
        )


def poisson_units(n, rate=5, seconds=3600):
    rng, size = np.random.default_rng(0), n * rate * seconds
    times = np.sort(rng.uniform(0, seconds, size))
    return bs.from_spike_times(times, rng.integers(0, n, size), stop=seconds)


def speed():
    spikes = poisson_units(300)
    fit, infer = (best_time(lambda f=f: f(spikes), 1) for f in (bs.fit_network, bs.infer))
    print(f"300 units, 1 h: fit_network {fit:.1f} s, infer {infer:.1f} s, ratio {fit / infer:.1f}")
    net = bs.fit_network(poisson_units(100, seconds=600))
    with dask.config.set(num_workers=1):
        taken = best_time(lambda: bs.simulate(net, 600, seed=1), 1)
    print(f"a twin of 100 units at 5 Hz, on one core: {600 / taken:,.0f} times real time")


def memory():
    spikes = poisson_units(1000)
    print(
        "1,000 units, 1 h: {:.0f} s, {:.1f} GB".format(
            *time_and_memory(lambda: bs.fit_network(spikes))
        )
    )


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (accuracy, likeness, response, glm, speed, memory)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", choices=jobs)
    parser.add_argument("arguments", nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bs.DataWarning)
    print(machine())
    jobs[options.job](*options.arguments)
