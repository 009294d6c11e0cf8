"""The pass over the data and the kernels, against plain code; streaming, threads and memory."""

import tracemalloc
from collections import Counter
from itertools import product

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from wired_trains import excited, poisson, spikes_of

import binstat as bs
from binstat.inference.lagged import lagged_test
from binstat.inference.lagged.background import generic_basis
from binstat.inference.lagged.correlograms import Lags, count
from binstat.kernels import lagged_fit
from binstat.runtime.tasks import run
from binstat.statistics import binned as binning
from binstat.statistics.sources import binned


@given(
    shape=st.tuples(st.integers(2, 3), st.integers(1, 3), st.integers(2, 60)),
    merged=st.integers(1, 4),
    seed=st.integers(0, 99),
)
def test_correlograms_against_a_loop_over_all_pairs_of_spikes(shape, merged, seed):
    active = np.random.default_rng(seed).random(shape) < 0.2
    source = binned(bs.from_raster(active, 0.001), None, "count")
    (found,) = run(count(source, Lags(0.001 * merged, merged, 2, 2, 5), True))
    within, every = np.zeros((2, shape[1], shape[1], 6))
    for (trial, l, s), (other, k, t) in product(np.argwhere(active), repeat=2):
        column = int((t - s) / merged + 0.5)
        if t >= s and column <= 5:
            every[l, k, column] += 1
            within[l, k, column] += trial == other
    assert_array_equal(found.counts, within)
    assert_allclose(found.locked, every / shape[0], rtol=1e-6)
    assert_array_equal(found.spikes, active.sum(axis=(0, 2)))


def test_the_background_fit_against_a_general_optimiser():
    rng, basis = np.random.default_rng(0), generic_basis(50)
    counts = rng.poisson(40 * np.exp(basis @ rng.standard_normal(24) / 2)).astype(float)
    exposure, used = np.full(101, 40.0), np.ones(101)
    used[55:60] = 0
    precision, centre = np.r_[0.01, 0.3**-2, 0.25, np.ones(21)], np.eye(24)[1]

    def loss(theta):
        eta = basis @ theta
        return (
            used @ (exposure * np.exp(eta) - counts * eta) + precision @ (theta - centre) ** 2 / 2
        )

    best = exposure * np.exp(basis @ minimize(loss, centre).x)
    state, windows = np.r_[centre, 1.0, 1.0], np.array([[55, 60], [0, 0], [0, 0]])
    for _ in range(2):
        mean, _, covariance, _ = lagged_fit._fit(
            counts, exposure, windows, basis, np.ones(24), state, np.False_
        )
    assert_allclose(mean, best, rtol=1e-3)
    hessian = (basis.T * used * best) @ basis + np.diag(precision)
    assert_allclose(covariance, np.linalg.inv(hessian), atol=0.01)


@pytest.fixture(scope="module")
def spikes():
    rng = np.random.default_rng(0)
    trains = [poisson(rng, 4)]
    for _ in range(25):
        trains.append(excited(rng, poisson(rng, 4), trains[-1], 0.2))
    return spikes_of(trains)


@pytest.fixture(scope="module")
def expected(spikes):
    with dask.config.set(num_workers=1):
        return lagged_test(spikes)


@pytest.mark.parametrize("workers", [2, 5])
def test_threads_do_not_change_the_result(spikes, expected, workers):
    with dask.config.set(num_workers=workers):
        xr.testing.assert_identical(lagged_test(spikes), expected)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_lazy_spikes_are_read_once_and_give_the_same(
    spikes, expected, scheduler, no_compute, monkeypatch, tmp_path
):
    monkeypatch.setattr(binning, "CHUNK_EVENTS", 40_000)
    bs.save(spikes, tmp_path / "spikes.nc")
    stored, reads = bs.read(tmp_path / "spikes.nc", chunks=10_000), Counter()

    def read(block, name, block_id=None):
        reads[name, block_id] += 1
        return block

    names = [name for name in stored.variables if stored[name].chunks]
    for name in names:
        data = stored[name].data
        stored[name] = stored[name].copy(data=data.map_blocks(read, name, meta=data._meta))
    with no_compute():
        lazy = bs.infer(stored)
    assert not reads
    found = lazy.compute(scheduler=scheduler)
    assert len(reads) > 20
    assert set(reads.values()) == {1}
    for name in expected:
        assert_array_equal(found[name], expected[name])


def test_too_many_units_are_refused_before_anything_is_allocated():
    spikes = bs.from_spike_times(np.linspace(0, 10, 3000), np.arange(3000))
    tracemalloc.start()
    with (
        dask.config.set({"binstat.memory-limit": "4GB"}),
        pytest.raises(MemoryError, match=r"correlograms of 3,000 units.*method='slope'"),
    ):
        bs.infer(spikes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7
