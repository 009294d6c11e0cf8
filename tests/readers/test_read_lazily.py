import tracemalloc
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from recording_files import SAMPLES, TRAINS, write_bare_nwb, write_kilosort

import binstat as bs
from binstat.io.assembly import streaming


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lazy")
    nwb = write_bare_nwb(folder / "a.nwb", list(TRAINS.values()))
    return [nwb, write_kilosort(folder / "sorted", SAMPLES)]


@given(
    trains=st.lists(st.lists(st.integers(0, 60), max_size=30), min_size=2, max_size=5),
    ordered=st.booleans(),
    chunks=st.integers(1, 40),
    block=st.integers(5, 50),
    keywords=st.sampled_from([{}, {"units": [1]}, {"start": 1.0, "stop": 4.0}]),
)
def test_chunks_change_nothing(tmp_path_factory, trains, ordered, chunks, block, keywords):
    trains = [np.array(sorted(t) if ordered else t) / 10 for t in [[0, 70], *trains]]
    path = write_bare_nwb(tmp_path_factory.getbasetemp() / "drawn.nwb", trains)
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore", bs.DataWarning)
        patch.setattr(streaming, "_BLOCK", block)
        patch.setattr(streaming, "_GAP", 1)
        lazy = bs.read(path, chunks=chunks, **keywords)
        xr.testing.assert_identical(lazy.compute(scheduler="sync"), bs.read(path, **keywords))
    starts = lazy.spike_time.encoding["chunk_index"].starts
    for block, low, high in zip(lazy.spike_time.data.blocks, starts, [*starts[1:], 9], strict=True):
        times = block.compute(scheduler="sync")
        assert len(times) == len(block)
        assert np.all((times >= low) & (times < high))


def test_moments_stay_lazy_and_equal(sources, no_compute):
    for path in sources:
        with no_compute():
            spikes = bs.read(path, chunks=100)
            lazy = bs.moments(spikes, 0.005)
        assert spikes.spike_time.data.numblocks[0] >= 5
        assert max(spikes.chunks["spike"]) <= 110
        xr.testing.assert_equal(lazy.compute(), bs.moments(bs.read(path), 0.005))


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["processes", "cluster"])
def test_other_processes_give_the_same(sources, scheduler, monkeypatch):
    from distributed import Client

    monkeypatch.chdir(sources[0].parent)
    lazy = [bs.moments(bs.read(path.name, chunks=200), 0.005) for path in sources]
    monkeypatch.undo()
    if scheduler == "cluster":
        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
            results = dask.compute(*lazy)
    else:
        results = dask.compute(*lazy, scheduler="processes", num_workers=2)
    for path, result in zip(sources, results, strict=True):
        xr.testing.assert_equal(result, bs.moments(bs.read(path), 0.005))


def test_opening_takes_bounded_memory(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    path = write_bare_nwb(tmp_path / "a.nwb", list(np.sort(rng.uniform(0, 900, (10, 100_000)))))
    monkeypatch.setattr(streaming, "_BLOCK", 10_000)
    bs.read(path, chunks=50_000, units=[0])
    tracemalloc.start()
    spikes = bs.read(path, chunks=50_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < spikes.nbytes / 10


def test_what_cannot_be_loaded_can_be_streamed(sources):
    with dask.config.set({"binstat.memory-limit": "10 kB"}):
        for path in sources:
            with pytest.raises(ValueError, match=r"would need.*chunks="):
                bs.read(path)
            assert bs.read(path, chunks=100).sizes["spike"] == sum(map(len, TRAINS.values()))


@pytest.mark.parametrize("chunks", [None, 100])
def test_sessions_sorted_together_without_offsets(tmp_path, chunks):
    write_kilosort(tmp_path)
    np.save(tmp_path / "spike_times.npy", np.tile(np.arange(1, 61) * 1000, 2))
    np.save(tmp_path / "spike_clusters.npy", np.tile([2, 3, 7], 40))
    with pytest.warns(bs.DataWarning, match="concatenated"):
        bs.read(tmp_path, chunks=chunks)


def test_a_file_that_changed_is_not_read(tmp_path):
    spikes = bs.read(write_bare_nwb(tmp_path / "a.nwb", [[0.1, 0.2]]), chunks="auto")
    write_bare_nwb(tmp_path / "a.nwb", [[0.1, 0.2, 0.3]])
    with pytest.raises(ValueError, match="has changed"):
        spikes.compute()
