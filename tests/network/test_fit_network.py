"""fit_network, on trains whose connections are known."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from known_networks import bursting, chain, followers, hawkes, poisson, rhythmic, spikes_of

import binstat as bs
from binstat.inference.network.counts import Counts
from binstat.inference.network.equations import equations


def off_diagonal(matrix):
    return matrix.values[~np.eye(len(matrix), dtype=bool)]


@pytest.fixture(scope="module")
def recording():
    return chain(np.random.default_rng(0), duration=300)


@pytest.fixture(scope="module")
def fitted(recording):
    return bs.fit_network(recording)


@pytest.mark.parametrize(
    "synapse",
    [{}, {"source": bursting}, {"delay": 0.015}, {"shape": "uniform", "spread": 0.002}],
    ids=["sharp", "bursting source", "late", "broad"],
)
def test_a_chain_has_its_direct_efficacies_and_no_indirect_one(synapse):
    net = bs.fit_network(chain(np.random.default_rng(1), **synapse))
    truth = np.diag([0.3, 0.2], -1)
    assert np.abs(off_diagonal((net.W - truth) / net.W_se)).max() < 3
    assert off_diagonal(net.W_se).max() < 0.04
    assert abs(net.W[2, 0]) < 0.01
    assert net.explained > 0.9


def test_a_known_network_with_inhibition_and_a_loop_is_recovered():
    W = np.array([[0.2, 0, -0.04], [0.15, 0, 0], [0, 0.25, -0.03]])
    net = bs.fit_network(bs.simulate(hawkes(W, 15), 1500, seed=1))
    assert np.abs((net.W - W) / net.W_se).max() < 3.5
    np.testing.assert_allclose(net.baseline, 15, rtol=0.1)


def test_the_variables_agree_with_each_other(fitted):
    np.testing.assert_allclose(fitted.kernel.sum("lag") * 0.001, fitted.W, atol=1e-6)
    np.testing.assert_allclose(bs.predict(fitted).rate, fitted.rate, rtol=1e-5)
    assert all({"long_name", "units"} <= set(v.attrs) for v in fitted.variables.values())


def test_the_equations_are_the_covariances_of_counts_in_boxes():
    rng, step, edges = np.random.default_rng(0), 0.001, np.array([0.5, 1.5, 3.5, 8.5]) * 0.001
    c = rng.normal(size=(10, 2, 2))
    c[0] += c[0].T
    system = equations(
        Counts(np.float32(c + 1), np.ones(2), np.full(10, 1 / step), step), edges, np.ones(2)
    )
    c = c + 1 - step**2  # less the product of the rates
    boxes = [[1], [2, 3], [4, 5, 6, 7, 8]]

    def plain(a, k, b, l):
        # Two uniform lags within their bins differ by a triangle over three bins.
        total = sum(
            weight * (c[d, k, l] if (d := v - u + shift) >= 0 else c[-d, l, k])
            for u in boxes[a]
            for v in boxes[b]
            for shift, weight in ((-1, 1 / 8), (0, 3 / 4), (1, 1 / 8))
        )
        return total * step / np.sqrt(len(boxes[a]) * len(boxes[b])) + step * ((a, k) == (b, l))

    expected = [plain(*index) for index in np.ndindex(3, 2, 3, 2)]
    np.testing.assert_allclose(system.C.ravel(), expected, atol=1e-7)


def test_shared_drive_is_no_synapse_and_hides_none():
    rng, duration = np.random.default_rng(2), 600
    events = poisson(rng, 5, duration)
    trains = [
        np.r_[poisson(rng, 4, duration), followers(rng, events, 0.4, latency, 0.002)]
        for latency in rng.uniform(0, 0.02, 16)
    ]
    trains[1] = np.r_[trains[1], followers(rng, trains[0], 0.1)]
    net = bs.fit_network(spikes_of(trains, duration))
    assert net.hidden >= 1
    assert abs(net.W[1, 0] - 0.1) < 3 * net.W_se[1, 0]
    assert np.sort(np.abs(off_diagonal(net.W)))[-2] < 0.04  # The drive alone makes 0.13.


def test_independent_units_have_no_drive_and_nothing_to_explain():
    rng = np.random.default_rng(3)
    net = bs.fit_network(spikes_of([bursting(rng, 5, 300) for _ in range(8)], 300))
    assert np.isnan(net.explained)
    assert np.abs(off_diagonal(net.W / net.W_se)).max() < 3
    assert np.abs(np.diag(net.W) - 0.5).max() < 0.15


def test_noise_makes_no_modes():
    rng = np.random.default_rng(3)
    net = bs.fit_network(spikes_of([poisson(rng, 5, 300) for _ in range(8)], 300))
    assert net.hidden == 0
    assert bs.modes(net).sizes["mode"] == 0


def test_modes_finds_a_planted_rhythm_and_who_takes_part():
    trains = rhythmic(np.random.default_rng(4), 8, 6, 12, 400)
    modes = bs.modes(bs.fit_network(spikes_of(trains, 400)))
    strongest = modes.isel(mode=int(modes.share.argmax("mode")))
    assert abs(strongest.frequency - 8) < 0.5
    assert strongest.participation[:6].sum() > 0.9


def test_useless_units_are_named_and_spoil_no_other(recording, fitted):
    trains = bs.to_spike_times(recording)
    trains |= {3: np.zeros(0), 4: np.array([1.0, 1.003, 50]), 5: trains[1][10:]}
    with pytest.warns(bs.DataWarning, match="silent: 3.*spikes: 4.*5 of 1"):
        net = bs.fit_network(spikes_of(trains, 300))
    np.testing.assert_allclose(net.W[:3, :3], fitted.W, atol=1e-4)
    assert net.W[3:].isnull().all()
    assert net.W[:, 3:].isnull().all()
    twin = bs.simulate(net, 100, seed=1)
    assert len(bs.to_spike_times(twin)[3]) == 0
    together = bs.correlograms(twin, 0.002, 0.002).sel(source=1, target=5, lag=0)
    assert together > 0.8 * len(bs.to_spike_times(twin)[1])


@settings(max_examples=3, deadline=None, derandomize=True)
@given(order=st.permutations([0, 1, 2]), origin=st.floats(-1e4, 1e4), chunk=st.integers(2000, 9000))
def test_order_clock_and_chunks_change_nothing(recording, fitted, order, origin, chunk):
    trains = bs.to_spike_times(recording)
    moved = bs.from_spike_times(
        {k: trains[k] + origin for k in order}, start=origin, stop=origin + 300
    )
    net = bs.fit_network(moved.chunk(spike=chunk)).compute()
    np.testing.assert_allclose(net.W.sel(target=[0, 1, 2], source=[0, 1, 2]), fitted.W, atol=1e-3)


def test_lazy_spikes_give_a_lazy_network(recording):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    lazy = recording.chunk(spike=3000)
    with dask.config.set(scheduler=refuse):
        assert bs.fit_network(lazy).kernel.chunks


@pytest.mark.parametrize("form", ["epochs", "raster", "coarse raster", "trials"])
def test_epochs_rasters_and_trials_give_the_same_network(recording, fitted, form):
    onsets = np.arange(0, 299, 0.6)
    activity = {
        "epochs": lambda: bs.restrict(recording, np.column_stack([onsets, onsets + 0.5])),
        "raster": lambda: bs.binarize(recording, 0.001),
        "coarse raster": lambda: bs.binarize(recording, 0.002),
        "trials": lambda: bs.trials(recording, onsets, (0, 0.5), 0.001),
    }[form]()
    net = bs.fit_network(activity).compute()
    assert np.abs(off_diagonal((net.W - fitted.W) / net.W_se)).max() < 3


def test_epochs_shorter_than_the_drives_reach_are_fitted(recording):
    brief = bs.restrict(recording, [(start, start + 0.12) for start in np.arange(0, 299, 0.2)])
    assert bs.fit_network(brief).W[1, 0] == pytest.approx(0.3, abs=0.06)


def test_bins_too_wide_for_synapses_are_named(recording):
    with pytest.warns(bs.DataWarning, match="steps of 10 ms"):
        bs.fit_network(bs.binarize(recording, 0.01)).compute()


def test_a_single_unit_is_fitted(recording):
    assert abs(bs.fit_network(recording.sel(unit=[0])).W.item()) < 0.05


def test_a_fit_that_would_run_away_is_damped_and_says_so(recording, monkeypatch):
    from binstat.inference.network.separation import Separation

    total = Separation.total
    monkeypatch.setattr(Separation, "total", lambda *args: total(*args) + np.float32(0.1))
    with pytest.warns(bs.DataWarning, match="unstable, and is made stable"):
        net = bs.fit_network(recording)
    assert bs.simulate(net, 100, seed=1).sizes["spike"] < 3 * recording.sizes["spike"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_lag": 50}, "from 0.002 to 2 seconds"),
        ({"hidden": 1}, "at least 4 units"),
        ({"hidden": -1}, "at least 0"),
    ],
)
def test_bad_arguments_are_refused(recording, arguments, message):
    with pytest.raises(ValueError, match=message):
        bs.fit_network(recording, **arguments)


def test_too_little_data_and_too_little_memory_are_refused(recording):
    with pytest.raises(ValueError, match="too short for max_lag"):
        bs.fit_network(bs.restrict(recording, [(t, t + 0.06) for t in range(100)]))
    with pytest.raises(ValueError, match="No unit has the 20 spikes"):
        bs.fit_network(spikes_of([np.arange(5.0)] * 2, 10))
    small = {"binstat.memory-limit": "100kB"}
    with dask.config.set(small), pytest.raises(MemoryError, match="Fit fewer units"):
        bs.fit_network(recording)
    with pytest.raises(TypeError, match="fit_network takes spikes"):
        bs.fit_network(xr.Dataset())


@pytest.mark.slow
def test_W_ranks_the_synapses_of_the_public_networks(shared_data):
    from sklearn.metrics import average_precision_score

    scores = []
    for path in sorted((shared_data / "ground_truth").glob("*.npz")):
        with np.load(path) as data:
            if "truth" in data:
                spikes = bs.from_spike_times(
                    data["times"],
                    data["units"],
                    start=float(data["start"]),
                    stop=float(data["stop"]),
                )
                W, truth = (
                    off_diagonal(bs.fit_network(spikes).W),
                    off_diagonal(xr.DataArray(data["truth"])),
                )
                scores.append(
                    (average_precision_score(truth != 0, abs(W)), np.corrcoef(truth, W)[0, 1])
                )
    assert len(scores) == 7
    assert (np.mean(scores, axis=0) > (0.88, 0.85)).all()
