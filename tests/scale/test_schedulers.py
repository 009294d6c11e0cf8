"""One answer from every scheduler, and from a cluster that loses a worker."""

import time

import dask
import numpy as np
import psutil
import pytest
import xarray as xr

import binstat as bs


@pytest.fixture(scope="module")
def spikes():
    rng = np.random.default_rng(0)
    return bs.from_spike_times(rng.uniform(0, 200, 20_000), rng.integers(0, 12, 20_000), stop=200)


@pytest.fixture(scope="module")
def folder(spikes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scale")
    spikes.binstat.save(folder / "spikes.nc")
    spikes.binstat.binarize(0.005).binstat.save(folder / "raster.nc")
    spikes.binstat.hold(0.01).binstat.save(folder / "transitions.nc")
    return folder


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def statistics(folder, chunks):
    spikes, raster, transitions = (
        bs.read(folder / f"{name}.nc", chunks=chunks)
        for name in ("spikes", "raster", "transitions")
    )
    return (
        spikes.binstat.moments(0.005),
        spikes.binstat.binarize(0.005).binstat.moments(),
        spikes.binstat.covariance(0.01),
        raster.binstat.moments(per=50.0),
        transitions.binstat.moments(),
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "processes", "client"])
def test_every_scheduler_gives_identical_counts(folder, scheduler, no_compute, request):
    with no_compute():
        lazy = statistics(folder, 7000)
    chosen = request.getfixturevalue("client") if scheduler == "client" else scheduler
    for got, expected in zip(
        dask.compute(*lazy, scheduler=chosen), statistics(folder, None), strict=True
    ):
        xr.testing.assert_equal(got, expected)


@pytest.mark.slow
def test_the_lagged_test_on_a_cluster_equals_that_on_threads(spikes, client):
    """The spikes travel with the tasks, so the workers need no file of the client's."""
    found = bs.infer(spikes.chunk(spike=7000)).compute(scheduler=client)
    xr.testing.assert_allclose(found, bs.infer(spikes))


@pytest.mark.slow
def test_the_lagged_test_outlives_a_worker(spikes, folder, client):
    future = client.compute(bs.infer(bs.read(folder / "spikes.nc", chunks=7000)))
    deadline = time.monotonic() + 240
    while not (holding := [a for a, keys in client.has_what().items() if "survey" in str(keys)]):
        assert time.monotonic() < deadline
        assert not future.done()
        time.sleep(0.005)
    kill(client, holding[0])
    xr.testing.assert_allclose(future.result(timeout=240), bs.infer(spikes))


def kill(client, address):
    (nanny,) = (one for one in client.cluster.workers.values() if one.worker_address == address)
    psutil.Process(nanny.pid).kill()


@pytest.mark.slow
def test_a_worker_killed_midway_changes_nothing(spikes, folder, client, tmp_path):
    lazy = bs.read(folder / "spikes.nc", chunks=1000)
    gate = tmp_path / "go on"

    def late_chunks_wait(keys, block_id=None):
        # Late in the order that the scheduler takes, which need not be that of time.
        (tmp_path / f"chunk {block_id[0]}").touch()
        late = len(list(tmp_path.glob("chunk *"))) > 10
        while late and not gate.exists():
            time.sleep(0.01)
        return keys

    keys = lazy.spike_key.data
    lazy["spike_key"].data = keys.map_blocks(late_chunks_wait, meta=keys._meta)
    future = client.compute(lazy.binstat.moments(0.005))
    deadline = time.monotonic() + 120
    holding = []
    while len(list(tmp_path.glob("chunk *"))) <= 10 or not holding:
        assert time.monotonic() < deadline
        time.sleep(0.05)
        holding = [address for address, held in client.has_what().items() if held]
    assert not future.done()
    kill(client, holding[0])
    gate.touch()
    xr.testing.assert_equal(future.result(timeout=120), spikes.binstat.moments(0.005))
