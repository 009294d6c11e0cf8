"""The kernel returns to Python often, so that Ctrl-C is noticed, and that changes no flip."""

import threading

import numpy as np
import pytest
import xarray as xr

import binstat as bs
from binstat.kernels import glauber
from binstat.simulation import trajectory
from binstat.simulation.circuit import lay_out


@pytest.fixture
def calls(monkeypatch):
    """The simulated time that each call of the kernel covers."""
    covered, advance = [], glauber.advance

    def recording(circuit, stimulus, start, *rest):
        count, end = advance(circuit, stimulus, start, *rest)
        covered.append(end - start)
        return count, end

    monkeypatch.setattr(glauber, "advance", recording)
    return covered


@pytest.mark.parametrize("stimulated", [False, True])
def test_pauses_change_no_flip(stimulated, calls, monkeypatch):
    net = bs.random_network(n_excitatory=16, n_inhibitory=4, theta=0.0, noise=2.0, seed=1)
    time = np.arange(0, 2, 0.0005)
    stimulus = xr.DataArray(np.sin(20 * time), {"time": time}) if stimulated else None
    expected = bs.simulate(net, 2.0, repeats=2, seed=1, stimulus=stimulus)
    monkeypatch.setattr(trajectory, "_WORK_PER_CALL", 100)
    xr.testing.assert_identical(
        bs.simulate(net, 2.0, repeats=2, seed=1, stimulus=stimulus), expected
    )
    assert len(calls) > 100


def test_a_network_without_flips_pauses_too(calls, monkeypatch):
    monkeypatch.setattr(trajectory, "_WORK_PER_CALL", 10_000)
    bs.simulate(bs.network([[0]], theta=1, tau=0.01), 10_000.0, seed=1)
    assert max(calls) / 0.01 < 11_000


def test_a_cancelled_run_goes_no_further(calls):
    dynamics = trajectory.Dynamics(lay_out(bs.network([[0]], theta=1, tau=1.0), 1.0), None)
    start = trajectory.Checkpoint(0.0, 1e12, 0.0, np.zeros(1, np.uint8), np.ones(4, np.uint64))
    cancelled = threading.Event()
    cancelled.set()
    assert dynamics.advance(start, 100, cancelled)[1].t == 0
    assert not calls
