"""Surrogates with hidden units, judged by the master equation of the whole network."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import block_diag
from surrogate_cases import coefficients, correlated, exact_moments

import binstat as bs
from binstat.surrogates.drive import Drive
from binstat.surrogates.synchrony import active_at_once, percentile

MEANS = np.array([0.05, 0.08, 0.1, 0.15])


@pytest.fixture(scope="module")
def wanted():
    metadata = {"area": list("xxyy"), "depth": [10, 20, 30, 40], "good": [True] * 4}
    metadata["kind"] = pd.Categorical(list("pipi"))
    moments = correlated(MEANS, 0.3, units=["a", "b", "hidden_0", "d"])
    return moments.assign_coords({name: ("unit", values) for name, values in metadata.items()})


@pytest.fixture(scope="module")
def net(wanted):
    return bs.surrogate(wanted, hidden=1, seed=1)


@pytest.fixture(scope="module")
def activity(net):
    return bs.simulate(net, 20.0, seed=2).sel(unit=net.unit.values[~net.hidden])


def test_the_visible_units_match(net):
    m, C, _ = exact_moments(net)
    assert net.matched
    np.testing.assert_allclose(m[:4], MEANS, rtol=0.02)
    np.testing.assert_allclose(coefficients(C[:4, :4]), 0.3, rtol=0.05)
    # Without the luck of the hidden unit, the noise is about that of independent units.
    error = np.sqrt(2 * MEANS * float(net.tau / net.check_duration))
    np.testing.assert_array_less(np.abs(net.m_error[:4] - (m[:4] - MEANS)), 5 * error)


def test_hidden_units_are_marked_and_listen_to_no_other(net):
    assert net.unit.values.tolist() == ["a", "b", "hidden_0", "d", "hidden_1"]
    assert net.hidden.values.tolist() == [False] * 4 + [True]
    assert not net.J[4, :4].any()
    assert net.J[:4, 4].all()
    assert net.area.values.tolist() == [*"xxyy", ""]
    np.testing.assert_array_equal(net.depth, [10, 20, 30, 40, np.nan])
    np.testing.assert_array_equal(np.isnan(net.m_error), net.hidden)
    np.testing.assert_array_equal(
        np.isnan(net.C_error), np.logical_or.outer(*[net.hidden.data] * 2)
    )


def test_round_trip(net, tmp_path):
    bs.save(net, tmp_path / "network.nc")
    xr.testing.assert_identical(bs.read(tmp_path / "network.nc"), net)


def test_a_stored_surrogate_still_matches_and_hides_its_unit():
    """The file was made from `MEANS` and correlations of 0.3. Never write it again."""
    stored = bs.read(Path(__file__).with_name("stored_hidden_units.nc"))
    m, C, _ = exact_moments(stored)
    np.testing.assert_allclose(m[:4], MEANS, rtol=0.02)
    np.testing.assert_allclose(coefficients(C[:4, :4]), 0.3, rtol=0.05)
    raster = bs.from_raster(np.eye(4, 10), 0.01, units=list("abcd"))
    assert bs.surrogate_data(raster, network=stored, seed=1).compute().shape == (4, 10)


def test_one_hidden_unit_has_the_covariances_of_its_formula(wanted):
    drive = Drive.none(MEANS, wanted.C.values).with_another()
    m, C, _ = exact_moments(drive.network().network(0.01))
    np.testing.assert_allclose(m, np.r_[MEANS, drive.on], rtol=1e-5)
    left = drive.unexplained()[~np.eye(4, dtype=bool)]
    np.testing.assert_allclose(coefficients(C[:4, :4]), 0.3 - left, atol=1e-5)


def test_auto_drives_each_population_that_needs_it():
    """Two groups that are interleaved, a unit on its own, and one that never fires."""
    r = block_diag(np.full((2, 2), 0.4), np.full((2, 2), 0.3), 1)
    order = [0, 2, 4, 1, 3]
    live = correlated([0.2] * 5, r[np.ix_(order, order)])
    wanted = bs.from_moments(np.r_[0, live.m], block_diag(0, live.C), units=np.arange(10, 16))
    net = bs.surrogate(wanted, hidden="auto", seed=1)
    assert net.matched
    assert net.unit.values[net.hidden].tolist() == [16, 17]
    assert [np.flatnonzero(column).tolist() for column in net.J.values[:6, 6:].T] == [
        [1, 4],
        [2, 5],
    ]
    m, C, _ = exact_moments(net.isel(dict.fromkeys(("unit", "target", "source"), slice(1, None))))
    np.testing.assert_allclose(m[:5], 0.2, rtol=0.02)
    np.testing.assert_allclose(coefficients(C[:5, :5]), coefficients(live.C.values), atol=0.02)


def test_auto_adds_none_to_weak_correlations():
    wanted = correlated([0.3, 0.5], 0.1)
    net = bs.surrogate(wanted, hidden="auto", seed=1)
    assert not net.hidden.any()
    np.testing.assert_array_equal(net.J, bs.surrogate(wanted, seed=1).J)


def test_a_miss_names_its_population():
    r = block_diag(np.full((2, 2), 0.3), np.full((3, 3), -0.45))  # of three units two always agree
    with pytest.warns(bs.DataWarning, match="1 of 2 independent populations.*units 2, 3"):
        net = bs.surrogate(correlated([0.5] * 5, r), hidden=2, seed=1, budget=3e6)
    assert not net.matched


@pytest.mark.parametrize("kind", ["transitions", "raster", "spikes"])
def test_draws_leave_the_hidden_units_out(net, activity, kind):
    original, dt = activity, None
    if kind == "raster":
        original = bs.binarize(activity, 0.01)
    elif kind == "spikes":
        trains = {unit: [1.0] for unit in activity.unit.values}
        original, dt = bs.from_spike_times(trains, start=0, stop=20), 0.01
    draw = bs.surrogate_data(original, dt, network=net, seed=1)
    np.testing.assert_array_equal(draw.unit, original.unit)
    # No state lasts longer than the hidden unit's, which is some 3 tau.
    error = np.sqrt(2 * MEANS * 4 * float(net.tau) / 20)
    found = bs.moments(draw, dt).m.sel(unit=activity.unit.values)
    np.testing.assert_array_less(np.abs(found - MEANS), 4 * error)


def test_activity_that_includes_the_hidden_units_is_drawn_whole(net):
    whole = bs.simulate(net, 1.0, seed=2)
    np.testing.assert_array_equal(bs.surrogate_data(whole, network=net, seed=1).unit, net.unit)


def test_the_number_of_units_active_at_once(net, activity):
    raster = bs.binarize(activity, 0.01)
    draw = bs.surrogate_data(raster, network=net, seed=3)
    for shares, source in zip(active_at_once(raster, net, 3), (raster, draw), strict=True):
        active = source.values.sum(axis=0, dtype=int)
        np.testing.assert_allclose(shares, np.bincount(active, minlength=5) / len(active))
        assert percentile(shares, 90) == np.percentile(active, 90, method="inverted_cdf")


def test_a_number_of_hidden_units_stays_lazy(wanted, net, no_compute):
    chunked = wanted.assign(C=wanted.C.variable.chunk())
    with no_compute():
        lazy = bs.surrogate(chunked, hidden=1, seed=1)
        with pytest.raises(ValueError, match=r"auto.*\.compute\(\)"):
            bs.surrogate(chunked, hidden="auto")
    xr.testing.assert_identical(lazy.compute(), net)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"hidden": -1}, ValueError, "from 0 up"),
        ({"hidden": "many"}, ValueError, "or 'auto'"),
        ({"hidden": True}, TypeError, "number of units"),
        ({"hidden": 1.5}, TypeError, "number of units"),
        ({"hidden": 1000}, ValueError, "32 at most"),
        ({"hidden": 1, "calibrate": False}, ValueError, "closed form"),
    ],
)
def test_bad_options(wanted, options, error, message):
    with pytest.raises(error, match=message):
        bs.surrogate(wanted, **options)


def test_moments_that_cannot_take_hidden_units(wanted):
    with pytest.raises(ValueError, match="already mark"):
        bs.surrogate(wanted.rename(good="hidden"), hidden=1)
    with pytest.raises(ValueError, match="nothing to drive"):
        bs.surrogate(bs.from_moments([0, 0], np.zeros((2, 2))), hidden=1)
