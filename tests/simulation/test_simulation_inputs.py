"""Bad networks and arguments are refused with their cause."""

import dask
import numpy as np
import pytest
import scipy.sparse
import xarray as xr

import binstat as bs

J = [[0, 1], [-1, 0]]
LABELLED = xr.DataArray(J, {"target": ["a", "b"], "source": ["a", "b"]})


def stimulus(values=((1.0, 0.0),), unit=(0,), time=(0.1, 0.2)):
    return xr.DataArray(np.array(values), {"unit": list(unit), "time": list(time)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"J": np.ones((2, 3))}, r"square.*\(2, 3\)"),
        ({"J": scipy.sparse.eye_array(2, 3)}, "square"),
        ({"J": [[0, np.nan], [0, 0]]}, "not finite at target 0, source 1"),
        ({"J": scipy.sparse.csr_array([[0, 0], [np.inf, 0]])}, "not finite at target 1, source 0"),
        ({"J": np.array(J) * 1j}, "real numbers"),
        ({"J": LABELLED.assign_coords(source=["a", "c"])}, "labels of J.*do not match"),
        ({"J": LABELLED, "theta": xr.DataArray([0, 0], {"unit": ["a", "x"]})}, "labels of theta"),
        ({"theta": [0, 0, 0]}, "each of the 2 units"),
        ({"theta": [0, np.nan]}, "theta is not finite"),
        ({"noise": [0, -1]}, "noise is negative for the units 1"),
        ({"tau": -0.01}, "tau must be"),
        ({"tau": 0}, "tau must be"),
        ({"units": ["a"]}, "1 labels for 2 units"),
        ({"gain": "relu"}, "unknown"),
        ({"gain": "tanh"}, "needs its width"),
        ({"width": 1.0}, "no width"),
    ],
)
def test_bad_networks(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bs.network(**{"J": J, "theta": 0, "tau": 0.01} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": -1}, "duration must be"),
        ({"duration": np.inf}, "duration must be"),
        ({"duration": 1e15}, "in seconds"),
        ({"repeats": 0}, "repeats must be at least 1"),
        ({"repeats": 2.5}, "repeats must be an integer"),
        ({"seed": -1}, "seed must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"chunks": "big"}, "chunks must be"),
        ({"initial_state": [1, -1]}, "only 0 and 1"),
        ({"initial_state": [1, 0, 1]}, "each of the 2 units"),
        ({"initial_state": np.zeros((3, 2))}, "3 rows for 1 repeats"),
        ({"stimulus": [1, 2]}, "must be a DataArray"),
        ({"stimulus": stimulus(unit=[7])}, "no units 7"),
        ({"stimulus": stimulus(time=[0.2, 0.1])}, "rising"),
        ({"stimulus": stimulus(values=[[0, np.nan]])}, "not finite at 0.2 s"),
        ({"stimulus": stimulus().drop_vars("time")}, "no time coordinate"),
        ({"stimulus": stimulus().drop_vars("unit")}, "1 units and the network 2"),
        ({"stimulus": stimulus().rename(unit="cell")}, "must have the dims"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bs.simulate(bs.network(J, 0, tau=0.01), **{"duration": 1.0} | change)


def test_a_network_is_checked_again_after_edits():
    net = bs.network(J, 0, tau=0.01)
    with pytest.raises(ValueError, match="noise is negative"):
        bs.simulate(net.assign(noise=-1.0), 1.0)
    with pytest.raises(ValueError, match="not finite"):
        bs.simulate(net.assign(J=net.J.where(net.J > 0)), 1.0)
    with pytest.raises(ValueError, match="labels along unit, target and source differ"):
        bs.simulate(net.assign_coords(source=[5, 6]), 1.0)
    with pytest.raises(TypeError, match="takes network"):
        bs.simulate(net.J, 1.0)


def test_labelled_parts_are_matched_by_label():
    theta = xr.DataArray([2, 1], {"unit": ["b", "a"]})
    net = bs.network(LABELLED.sel(source=["b", "a"]).T, theta, tau=0.01, units=["a", "b"])
    np.testing.assert_array_equal(net.J, J)
    np.testing.assert_array_equal(net.theta, [1, 2])
    xr.testing.assert_equal(
        bs.simulate(net.transpose("source", ...).assign(noise=1.0), 1.0, seed=1),
        bs.simulate(bs.network(LABELLED, [1, 2], tau=0.01, noise=1.0), 1.0, seed=1),
    )


def test_a_stimulus_that_comes_too_late_is_reported():
    with pytest.warns(bs.DataWarning, match="no effect"):
        bs.simulate(bs.network(J, 0, tau=0.01), 1.0, stimulus=stimulus(time=[100, 200]))


def test_flips_that_must_be_kept_and_do_not_fit():
    net = bs.network([[-1]], 0, tau=0.01)
    with dask.config.set({"binstat.memory-limit": "10kB"}), pytest.raises(ValueError, match="auto"):
        bs.simulate(net, 100.0, chunks=None)
