"""Calibrated networks, judged by the master equation or by a simulation of the test's own."""

import dask
import numpy as np
import pytest
import xarray as xr
from surrogate_cases import (
    coefficients,
    correlated,
    exact_moments,
    moments_of,
    pairs,
    small_network,
)

import binstat as bs
from binstat.surrogates.mismatch import stuck


@pytest.fixture(scope="module")
def wanted():
    return moments_of(small_network(3), units=list("abcde"))


@pytest.fixture(scope="module")
def net(wanted):
    return bs.surrogate(wanted, seed=1)


@pytest.fixture(scope="module")
def pair():
    return correlated([0.3, 0.5], 0.3)


def test_means_covariances_and_slopes_match(wanted, net):
    m, C, slope = exact_moments(net)
    assert net.matched
    assert not net.acyclic
    np.testing.assert_allclose(m, wanted.m, atol=0.002)
    np.testing.assert_allclose(coefficients(C), coefficients(wanted.C.values), atol=0.005)
    assert np.corrcoef(pairs(slope), pairs(wanted.slope))[0, 1] > 0.99


@pytest.mark.parametrize(
    ("m", "r"),
    [
        ([0.01, 0.02, 0.03, 0.05], 0.1),
        ([0.99, 0.98, 0.5, 0.02], 0.01),
        ([0.5, 0.5, 0.5], -0.3),
        ([0.2, 0.2, 0.2, 0.2], 0.5),
    ],
)
def test_typed_in_targets(m, r):
    wanted = correlated(m, r)
    net = bs.surrogate(wanted, seed=1)
    found, C, _ = exact_moments(net)
    assert net.matched
    assert "slope_error" not in net
    np.testing.assert_array_less(np.abs(found - m), 0.02 * np.minimum(m, 1 - np.array(m)))
    np.testing.assert_allclose(coefficients(C), r, rtol=0.05)


@pytest.mark.parametrize("source", [0, 1])
def test_the_slopes_decide_who_drives_whom(source):
    J = np.zeros((2, 2))
    J[1 - source, source] = 1.5
    net = bs.surrogate(moments_of(bs.network(J, 1.5, tau=0.01, noise=1.0)), seed=1)
    np.testing.assert_allclose(pairs(net.J / net.noise.values[:, None]), pairs(J), atol=0.05)


@pytest.mark.parametrize("delay", [0.004, -0.004])
def test_the_stronger_coupling_comes_from_the_leader_in_coarse_bins(delay):
    a, b = np.random.default_rng(0).uniform(1, 599, (2, 6000))
    spikes = bs.from_spike_times([a, np.r_[a[:1500] + delay, b]], start=0, stop=600)
    J = bs.surrogate(bs.moments(spikes, 0.01), seed=1).J.values
    assert np.sign(J[1, 0] - J[0, 1]) == np.sign(delay)


def test_the_mismatch_is_that_of_the_network(wanted):
    with pytest.warns(bs.DataWarning, match="misses its target.*calibrate=True"):
        net = bs.surrogate(wanted, calibrate=False, seed=1)
    assert not net.matched
    m, C, slope = exact_moments(net)
    # A mean over T has the standard error sqrt(2 m (1 - m) tau / T), somewhat more with couplings.
    error = np.sqrt(float(net.tau / net.check_duration))
    np.testing.assert_allclose(net.m_error, m - wanted.m, atol=4 * error)
    np.testing.assert_allclose(net.C_error, C - wanted.C, atol=2 * error)
    np.testing.assert_allclose(net.slope_error, slope - wanted.slope, atol=2 * error / 0.01)
    assert np.abs(net.C_error).max() > 10 * error
    relative = np.abs(net.m_error.values) / np.minimum(wanted.m, 1 - wanted.m).values
    assert net.m_median_error == pytest.approx(np.median(relative))
    assert net.m_worst_error == pytest.approx(relative.max())
    x, y = coefficients(wanted.C.values), coefficients((wanted.C + net.C_error).values)
    assert net.C_correlation == pytest.approx(np.corrcoef(x, y)[0, 1])
    assert net.C_regression == pytest.approx(np.polyfit(x, y, 1)[0])


def test_a_spent_budget_warns():
    with pytest.warns(bs.DataWarning, match="misses its target.*budget"):
        net = bs.surrogate(correlated([0.05] * 8, 0.4), seed=1, budget=2e5)
    assert not net.matched
    assert net.updates <= 2e5


@pytest.mark.slow
def test_a_target_out_of_reach_warns():
    # Every pair is possible and C is positive definite, but of three units two always agree.
    with pytest.warns(bs.DataWarning, match="misses its target"):
        net = bs.surrogate(correlated([0.5] * 3, -0.45), seed=1, budget=5e6)
    assert not net.matched


@pytest.mark.slow
def test_runaway_excitation_gives_way_to_a_network_without_loops():
    wanted = correlated([0.1] * 50, 0.2)
    wanted["slope"] = -wanted.C / 0.01
    with pytest.warns(bs.DataWarning, match="^A network without loops.*ignores the slopes"):
        net = bs.surrogate(wanted.assign_attrs(dt=0.01), seed=1, budget=6e7)
    assert net.matched
    assert net.acyclic
    assert not np.linalg.matrix_power(net.J.values != 0, 50).any()
    found = bs.moments(bs.simulate(net, 2e5 * float(net.tau), seed=2))
    assert found.m.mean() == pytest.approx(0.1, rel=0.05)
    assert coefficients(found.C.values).mean() == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(("coupling", "expected"), [(0.1, False), (1.0, True)])
def test_a_second_state_is_found(coupling, expected):
    net = bs.network(coupling * (1 - np.eye(10)), 4.0, tau=0.01, noise=1.0)
    assert (stuck(net, np.full(10, 3e-5), np.random.SeedSequence(1)) == expected).all()


def test_constant_units_stay_constant(pair):
    C = np.zeros((4, 4))
    C[1::2, 1::2] = pair.C
    net = bs.surrogate(bs.from_moments([0, 0.3, 1, 0.5], C), seed=1)
    np.testing.assert_array_equal(net.J[1::2, 1::2], bs.surrogate(pair, seed=1).J)
    assert not net.J[::2].any()
    assert not net.J[:, ::2].any()
    states = bs.binarize(bs.simulate(net, 20.0, seed=1), 0.01).values
    assert not states[0].any()
    assert states[2].all()


def test_no_unit_varies():
    net = bs.surrogate(bs.from_moments([0, 0], np.zeros((2, 2))), seed=1)
    assert net.matched
    assert bs.simulate(net, 10.0, seed=1).sizes["flip"] == 0


def test_one_unit():
    net = bs.surrogate(bs.from_moments([0.1], [[0.09]]), seed=1)
    assert exact_moments(net)[0] == pytest.approx(0.1, rel=1e-3)


def test_seeds(pair):
    drawn = bs.surrogate(pair)
    for workers in (1, 3):
        with dask.config.set(num_workers=workers):
            xr.testing.assert_identical(bs.surrogate(pair, seed=int(drawn.attrs["seed"])), drawn)
    assert not bs.surrogate(pair, seed=1).m_error.equals(drawn.m_error)


def test_lazy_moments_give_a_lazy_network(pair, no_compute):
    with no_compute():
        lazy = pair.chunk().binstat.surrogate(seed=1)
    assert lazy.J.chunks
    xr.testing.assert_identical(lazy.compute(), bs.surrogate(pair, seed=1))


def test_progress(pair, capsys):
    bs.surrogate(pair, seed=1)
    assert not capsys.readouterr().err
    bs.surrogate(pair, seed=1, progress=True)
    assert "calibrating" in capsys.readouterr().err


def test_tau_only_scales_time(pair):
    default, slow = bs.surrogate(pair, seed=1), bs.surrogate(pair, 2.0, seed=1)
    assert (default.tau, slow.tau) == (0.01, 2.0)
    np.testing.assert_array_equal(default.J, slow.J)


@pytest.mark.slow
def test_tau_from_a_raster():
    raster = bs.binarize(bs.simulate(small_network(4, 3, strength=0.1), 1000.0, seed=1), 0.01)
    net = bs.surrogate(bs.moments(raster.drop_vars("tau").compute()), seed=1)
    assert net.tau == pytest.approx(0.01, rel=0.05)


def test_round_trip(net, tmp_path):
    bs.save(net, tmp_path / "network.nc")
    xr.testing.assert_identical(bs.read(tmp_path / "network.nc"), net)
    assert net.target.values.tolist() == list("abcde")
    assert all({"long_name", "units"} <= set(variable.attrs) for variable in net.values())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"budget": 0}, ValueError, "positive number of updates"),
        ({"budget": "1e9"}, TypeError, "number of updates"),
        ({"calibrate": "no"}, TypeError, "True or False"),
        ({"tau": -1}, ValueError, "tau"),
    ],
)
def test_bad_options(pair, options, error, message):
    with pytest.raises(error, match=message):
        bs.surrogate(pair, **options)


def test_other_kinds_of_input(pair):
    with pytest.raises(TypeError, match="moments"):
        bs.surrogate(small_network(1))
    with pytest.raises(ValueError, match="one for each 'window'"):
        bs.surrogate(xr.concat([pair, pair], "window"))
    with pytest.raises(ValueError, match="continuous signal"):
        bs.surrogate(pair.assign_attrs(binary=False))
