"""A long run says how far it has come, and stops when it is told to."""

import dask
import numpy as np
import pytest
import xarray as xr

import binstat as bs
from binstat.correlograms import tiles
from binstat.inference import lagged
from binstat.runtime import progress


@pytest.fixture(scope="module")
def spikes():
    rng = np.random.default_rng(0)
    return bs.from_spike_times(rng.uniform(0, 100, 12_000), rng.integers(0, 12, 12_000), stop=100)


def test_a_bar_is_shown_on_request_and_changes_nothing(spikes, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    quiet = bs.infer(spikes)
    assert not capsys.readouterr().err
    xr.testing.assert_equal(bs.infer(spikes, progress=True), quiet)
    assert "inferring" in capsys.readouterr().err


def test_an_interrupt_drops_the_tasks_that_have_not_started(spikes, monkeypatch):
    started = []

    def interrupted(pairs, context):
        started.append(pairs)
        raise KeyboardInterrupt

    monkeypatch.setattr(tiles, "_SIDE", (3, 3))
    monkeypatch.setattr(lagged, "first_fit", interrupted)
    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        bs.infer(spikes)
    assert 1 <= len(started) <= 2
