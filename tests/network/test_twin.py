"""A spiking network's simulation and theory, against each other and against exact results."""

from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from known_networks import LAGS, bursting, chain, hawkes, poisson, rates_of, spikes_of

import binstat as bs
from binstat.cli import main
from binstat.model.spiking import Filter
from binstat.theory.hawkes import damping_needed, is_stable

LOOP = np.array([[0.2, 0, -0.05], [0.3, 0, 0], [0, 0.4, 0]])
STORED = Path(__file__).with_name("stored_spiking_network.nc")


def driven(net):
    """With a hidden drive that all units share."""
    drive = np.full((*net.kernel.shape[:2], 2), [10.0, 1.0])
    return net.assign(drive=(("target", "source", "drive_lag"), drive)).assign_coords(
        drive_lag=[0.0105, 0.0605]
    )


def test_the_theory_of_one_unit_is_that_of_hawkes():
    w, decay, net = 0.6, 0.008, hawkes([[0.6]], 4, decay=0.008)
    theory, rate, slowed = bs.predict(net, max_lag=0.04), 4 / (1 - w), (1 - w) / decay
    lag = theory.lag.sel(lag=slice(0.002, None))
    exact = rate * w * (2 - w) / (2 * decay * (1 - w)) * np.exp(-slowed * lag)
    np.testing.assert_allclose(theory.rate, rate, rtol=1e-6)
    np.testing.assert_allclose(theory.covariance[0, 0].sel(lag=lag), exact, rtol=0.06)
    modes = bs.modes(net)
    strongest = modes.isel(mode=int(modes.share.argmax("mode")))
    assert strongest.frequency == 0
    assert strongest.decay_rate == pytest.approx(slowed, rel=0.06)


@pytest.mark.parametrize("with_drive", [False, True])
def test_simulated_rates_and_correlograms_are_the_predicted_ones(with_drive):
    net, duration = driven(hawkes(LOOP, 20)) if with_drive else hawkes(LOOP, 20), 1000
    spikes, theory = bs.simulate(net, duration, seed=1), bs.predict(net, max_lag=0.03, dt=0.003)
    np.testing.assert_allclose(theory.rate, np.linalg.solve(np.eye(3) - LOOP, [20] * 3), rtol=1e-6)
    rate = rates_of(spikes)
    assert np.abs((rate - theory.rate) / np.sqrt(theory.rate / duration)).max() < 4 * 2.5
    expected = (theory.covariance + np.outer(rate, rate)[..., None]) * 0.003 * duration
    z = (bs.correlograms(spikes, 0.03, 0.003).values - expected) / np.sqrt(expected)
    # A unit fires once in a step of the simulation at most.
    assert np.sqrt(np.mean(z.drop_isel(lag=10) ** 2)) < 1.5


def test_rates_stay_linear_when_inhibition_cuts_the_rate_off():
    net = hawkes([[0, 0], [-0.4, 0]], [10, 10])
    assert abs(rates_of(bs.simulate(net, 1000, seed=1))[1] - 6) < 4 * np.sqrt(8 / 1000)


def test_a_twin_keeps_bursts_and_the_refractory_time():
    rng = np.random.default_rng(0)
    train = np.sort(bursting(rng, 6, 1000))
    spikes = spikes_of([train[np.diff(train, prepend=-1) > 0.003], poisson(rng, 5, 1000)], 1000)
    twin = bs.surrogate_data(spikes, network=bs.fit_network(spikes), seed=1)
    assert np.diff(bs.to_spike_times(twin)[0]).min() > 0.0025
    own = [bs.correlograms(x, 0.05, 0.002)[0, 0] for x in (spikes, twin)]
    assert np.corrcoef(own)[0, 1] > 0.95


@pytest.mark.slow
def test_the_response_is_the_simulated_one_and_leaves_the_drive_out():
    net = driven(hawkes(LOOP, 20))
    onsets = np.arange(0, 400, 0.1)
    pulses = xr.DataArray([60.0 * (np.arange(len(onsets)) % 2)], {"unit": [0], "time": onsets})
    trains = bs.to_spike_times(bs.simulate(net, 400, stimulus=pulses, seed=1))
    edges = np.linspace(0, 0.2, 21)
    measured = np.array([np.histogram(t % 0.2, edges)[0] for t in trains.values()]) / 20
    change = bs.response(net, pulses[:, :6], time=0.2 + (np.arange(200) + 0.5) * 0.001)
    expected = (change.coarsen(time=10).mean() + bs.predict(net).rate).values
    assert np.sqrt(np.mean((measured - expected) ** 2 / (expected / 20))) < 1.6
    assert change.attrs["units"] == "1/s"


def test_the_response_starts_with_the_stimulus_and_settles_at_the_exact_rates():
    step = xr.DataArray([[5.0]], {"unit": [0], "time": [1.0]})
    change = bs.response(hawkes(LOOP, 20), step, time=[1e6, 0.5, 1.0])
    settled = np.linalg.solve(np.eye(3) - LOOP, [5, 0, 0])
    np.testing.assert_allclose(change.T, [settled, [0, 0, 0], [5, 0, 0]], atol=1e-3)
    with pytest.warns(bs.DataWarning, match="units 0.* below 0"):
        bs.response(hawkes(LOOP, 20), -9 * step, time=[2])


def test_an_edited_network_simply_runs():
    net = bs.fit_network(chain(np.random.default_rng(0), duration=600))
    cut = net.copy(deep=True)
    cut.kernel.loc[{"source": 0}] = 0
    assert abs(rates_of(bs.simulate(cut, 600, seed=1))[1] - 5) < 0.5
    silenced = net.assign(baseline=net.baseline.where(net.unit != 1, -np.float64(1000)))
    rates = rates_of(bs.simulate(silenced, 600, seed=1))
    assert rates[1] == 0
    assert abs(rates[2] - 5) < 0.5
    assert bs.simulate(net.sel(unit=[2, 0]), 1, seed=1).unit.values.tolist() == [2, 0]


@pytest.mark.parametrize("seed", range(12))
def test_stability_is_that_of_the_companion_matrix(seed):
    rng, taps = np.random.default_rng(seed), 6
    A = rng.normal(0, rng.uniform(0.1, 0.35), (taps, 3, 3))
    companion = np.vstack([np.hstack(list(A)), np.eye(3 * taps)[:-3]])
    effect = Filter((np.arange(taps + 1) + 0.5) * 0.001, np.float32(A / 0.001))
    growth = np.log(np.abs(np.linalg.eigvals(companion)).max()) / 0.001
    assert is_stable(effect, 0.001) == (growth < 0)
    assert damping_needed(effect, 0.001) >= growth


def test_nothing_runs_away():
    with pytest.raises(ValueError, match="kernel is unstable"):
        bs.simulate(hawkes([[0, 1.1], [1.1, 0]], 5), 10)
    with pytest.warns(bs.DataWarning, match="hidden drive is unstable"):
        spikes = bs.simulate(driven(hawkes(0.3 * np.ones((3, 3)), 1)), 10, seed=1)
    assert spikes.sizes["spike"] < 10_000
    with (
        dask.config.set({"binstat.memory-limit": "1GB"}),
        pytest.raises(MemoryError, match="shorter"),
    ):
        bs.simulate(hawkes(LOOP, 20), 1e7)


def test_one_seed_gives_one_result_and_repeats_are_epochs():
    runs = []
    for workers in (1, 2):
        with dask.config.set(num_workers=workers):
            runs.append(bs.simulate(hawkes(LOOP, 20), 2, repeats=3, seed=5))
    xr.testing.assert_equal(*runs)
    assert runs[0].start.values.tolist() == [0, 2, 4]


def test_surrogate_data_has_the_units_and_epochs_of_the_recording():
    spikes = chain(np.random.default_rng(0), duration=200).assign_coords(area=("unit", list("abb")))
    net = bs.fit_network(spikes)
    cut = bs.restrict(spikes.sel(unit=[2, 0, 1]), [(10, 60), (100, 190)])
    first, second = (x.compute() for x in bs.surrogate_data(cut, network=net, draws=2, seed=1))
    for name in ("unit", "area", "start", "stop"):
        np.testing.assert_array_equal(first[name], cut[name])
    assert not ((first.spike_time >= 60) & (first.spike_time < 100)).any()
    np.testing.assert_allclose(rates_of(first), rates_of(cut), rtol=0.2)
    assert first.spike_time[0] != second.spike_time[0]
    with pytest.raises(ValueError, match="only one of the network and the activity"):
        bs.surrogate_data(spikes.sel(unit=[0]), network=net)


def test_a_damaged_network_is_refused():
    net = hawkes(LOOP, 20)
    with pytest.raises(ValueError, match="not finite for the sources 1"):
        bs.simulate(net.assign(kernel=net.kernel.where(net.source != 1)), 1)
    with pytest.raises(ValueError, match="equal steps"):
        bs.simulate(net.sel(lag=LAGS[[0, 1, 5]]), 1)


def test_a_stored_network_runs_and_is_drawn():
    import matplotlib.pyplot as plt

    net = bs.read(STORED)
    assert net.W.sel(source=0, target=1) == pytest.approx(0.3, abs=0.05)
    np.testing.assert_allclose(rates_of(bs.simulate(net, 300, seed=1)), net.rate, rtol=0.15)
    assert bs.plot.eigenvalues(net).get_ylabel() == "frequency (Hz)"
    assert "r = 1.000" in bs.plot.compare(net, net).get_legend().get_texts()[0].get_text()
    assert bs.plot.matrix(net).figure
    plt.close("all")


def test_the_command_line_fits_and_runs_a_twin(tmp_path):
    spikes, net, twin = (str(tmp_path / name) for name in ("spikes.nc", "net.nc", "twin.nc"))
    bs.save(chain(np.random.default_rng(0), duration=200), spikes)

    def binstat(*arguments):
        return CliRunner().invoke(main, arguments)

    assert "held-out time" in binstat("surrogate", spikes, "--spiking", "-o", net).output
    assert binstat("simulate", net, "-o", twin, "--duration", "100s").exit_code == 0
    np.testing.assert_allclose(rates_of(bs.read(twin)), bs.read(net).rate, rtol=0.2)
    refused = binstat("surrogate", spikes, "--spiking", "--dt", "5ms", "-o", net + "2")
    assert "--dt does not apply with --spiking" in refused.output
