import gc
import os
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import dask
import dask.array as da
import netCDF4
import numpy as np
import pytest
import storage_objects as make
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import binstat as bs
from binstat.io.netcdf import index as netcdf_events
from binstat.io.netcdf import open_netcdf
from binstat.model.events import Events
from binstat.model.grid import Grid
from binstat.model.raster import assemble_raster
from binstat.model.time_index import GridIndex, grid_of

LONG = Grid(0.001, [0.25, 3000.25, 9000.0], [3_000_000, 1_000_000, 1_000_001])


def long_raster():
    bins = da.arange(LONG.size, chunks=1_000_003, dtype="i4")
    return assemble_raster((bins % 7 == 0).astype("u1")[None], LONG, {"unit": ["a"]})


def saved(obj, path, chunks):
    bs.save(obj, path)
    return open_netcdf(path, chunks=chunks)


def assert_same_windows(lazy, eager, cuts):
    lazy, eager = Events(lazy), Events(eager)
    spans = list(zip([-np.inf, *cuts], [*cuts, np.inf], strict=True))
    got, wanted = (dask.compute(*(e.between(*span) for span in spans)) for e in (lazy, eager))
    for one, other in zip(got, wanted, strict=True):
        for a, b in zip(one, other, strict=True):
            np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("kind", [make.spikes, make.transitions, make.raster])
def test_opening_computes_nothing_on_the_scheduler(tmp_path, no_compute, kind):
    bs.save(kind(), tmp_path / "x.nc")
    with no_compute():
        lazy = open_netcdf(tmp_path / "x.nc", chunks=500)
    assert max(max(lazy.chunksizes.get(dim, [0])) for dim in ("spike", "flip", "time")) == 500


@settings(max_examples=15)
@given(
    chunks=st.integers(20, 700),
    n_epochs=st.sampled_from([1, 3, 25]),
    cuts=st.lists(st.integers(0, 3000), max_size=6, unique=True),
    units=st.sampled_from([make.LABELS, ["007", "a"]]),
)
def test_lazy_transitions_know_the_state_everywhere(
    tmp_path_factory, chunks, n_epochs, cuts, units
):
    eager = make.transitions(600, n_epochs=n_epochs).sel(unit=units)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(netcdf_events, "_FIRST_LOOK_BACK", 16)
        lazy = saved(eager, tmp_path_factory.getbasetemp() / "flips.nc", chunks)
    starts = lazy.flip_time.encoding["chunk_index"].starts
    np.testing.assert_array_equal(starts, eager.flip_time[::chunks])
    cuts = np.unique(np.r_[np.array(cuts) * n_epochs / 1500, starts[1:4]])
    assert_same_windows(lazy, eager, cuts)


@pytest.mark.parametrize("writer", ["memory", "dask", "xarray"])
@pytest.mark.parametrize("order", ["sorted", "reversed", "halves swapped"])
@pytest.mark.filterwarnings("ignore:No neuron fires as fast")
def test_only_spikes_in_order_get_an_index(tmp_path, writer, order):
    spikes = make.spikes(300_000)
    positions = np.arange(300_000)
    orders = {"sorted": positions, "reversed": positions[::-1]}
    written = spikes.isel(spike=orders.get(order, np.roll(positions, 150_000)))
    if writer == "xarray":
        written.to_netcdf(tmp_path / "x.nc")
    else:
        bs.save(written.chunk(spike=50_000) if writer == "dask" else written, tmp_path / "x.nc")
    lazy = open_netcdf(tmp_path / "x.nc", chunks=70_000)
    assert ("chunk_index" in lazy.spike_time.encoding) == (order == "sorted")
    assert_same_windows(lazy, written, [1.0, 5.0, 7.5])


@settings(max_examples=10)
@given(st.data())
def test_no_chunking_changes_a_value(tmp_path_factory, data):
    raster = make.raster((3, 5, 60_000)).transpose(*data.draw(st.permutations(make.DIMS)))
    sizes = st.fixed_dictionaries(
        {"trial": st.integers(1, 3), "unit": st.integers(2, 5), "time": st.integers(15_000, 60_000)}
    )
    path = tmp_path_factory.getbasetemp() / "raster.nc"
    back = saved(raster.chunk(data.draw(sizes)), path, data.draw(sizes))
    np.testing.assert_array_equal(back, raster)
    np.testing.assert_array_equal(xr.load_dataarray(path), raster)


def test_every_task_runs_once_though_variables_share_it(tmp_path):
    calls = []

    def block(values):
        calls.append(values[0])
        return values

    shared = da.arange(400_000, chunks=70_001).map_blocks(block, meta=np.empty(0, int))
    lazy = xr.Dataset({"a": ("x", shared), "b": ("x", shared * 0.5), "total": shared.sum()})
    back = saved(lazy, tmp_path / "x.nc", None)
    assert sorted(calls) == list(range(0, 400_000, 70_001))
    xr.testing.assert_identical(back, lazy.compute())


def test_saving_holds_only_a_few_blocks(tmp_path):
    rng = da.random.default_rng(0)
    noise = rng.integers(0, 256, (8, 2**23), dtype="u1", chunks=(8, 2**16 + 1))  # incompressible
    tracemalloc.start()
    with dask.config.set(num_workers=2):
        bs.save(xr.DataArray(noise, dims=("unit", "time")), tmp_path / "x.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < noise.nbytes / 4


def test_a_long_time_axis_is_never_built(tmp_path, monkeypatch):
    times = Grid.times

    def only_a_few(self, bins):
        assert np.size(bins) < 1000
        return times(self, bins)

    raster = long_raster()
    monkeypatch.setattr(Grid, "times", only_a_few)
    bs.save(raster, tmp_path / "long.nc")
    tracemalloc.start()
    back = open_netcdf(tmp_path / "long.nc", chunks="auto")
    assert tracemalloc.get_traced_memory()[1] < 2**21
    tracemalloc.stop()
    assert grid_of(back) == grid_of(open_netcdf(tmp_path / "long.nc")) == LONG
    assert back.time.attrs == raster.time.attrs
    assert int(back.sum()) == -(-LONG.size // 7)
    monkeypatch.undo()
    plain = xr.load_dataarray(tmp_path / "long.nc")
    np.testing.assert_array_equal(plain.time, LONG.times(np.arange(LONG.size)))

    # Once xarray has rewritten the file, its times are scanned instead.
    plain[:, 5:].drop_encoding().to_netcdf(tmp_path / "cut.nc")
    cut = open_netcdf(tmp_path / "cut.nc", chunks="auto")
    assert isinstance(cut.xindexes["time"], GridIndex)
    assert grid_of(cut) == Grid(0.001, [0.255, 9000.0], [3_999_995, 1_000_001])


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield pool


@pytest.fixture(
    params=[
        "synchronous",
        "threads",
        "processes",
        pytest.param("cluster", marks=pytest.mark.slow),
    ]
)
def scheduler(request):
    config = {"scheduler": request.param}
    if request.param == "cluster":
        config["scheduler"] = request.getfixturevalue("client")
    if request.param == "processes":
        config["pool"] = request.getfixturevalue("pool")
    with dask.config.set(config):
        yield


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="an open file cannot be replaced")
@pytest.mark.parametrize("kind", [make.spikes, make.transitions, make.raster])
def test_saving_over_an_open_file_loses_nothing(tmp_path, scheduler, kind):
    path, obj = tmp_path / "x.nc", kind()
    lazy = saved(obj, path, 1000)
    bs.save(lazy.isel(unit=[1]), path)
    xr.testing.assert_identical(open_netcdf(path), obj.isel(unit=[1]))
    bs.save(kind(seed=1), path)
    xr.testing.assert_identical(lazy.compute(), obj)
    xr.testing.assert_identical(open_netcdf(path, chunks=1000).compute(), kind(seed=1))
    assert list(tmp_path.iterdir()) == [path]


def test_a_large_array_is_loaded_whatever_the_scheduler(tmp_path, scheduler):
    raster = make.raster((20, 60_000))
    xr.testing.assert_identical(saved(raster, tmp_path / "x.nc", None), raster)


def test_a_lazy_simulation_is_saved_as_the_one_in_memory(tmp_path, scheduler):
    lazy, eager = (bs.simulate(make.network(), 20, repeats=2, seed=1, chunks=n) for n in (99, None))
    assert lazy.flip_time.data.npartitions > 2
    back = saved(lazy, tmp_path / "x.nc", 150)
    xr.testing.assert_identical(back.compute(), eager)
    assert_same_windows(back, eager, [3.0, 20.0, 33.3])


@pytest.mark.slow
def test_a_worker_may_die_while_saving(tmp_path, client):
    def dying_once(block, block_id=None):
        if block_id == (0, 20) and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    marker, raster = tmp_path / "died", make.raster((4, 2**21))
    lazy = raster.chunk(time=2**16)
    with dask.config.set(scheduler=client):
        bs.save(lazy.copy(data=lazy.data.map_blocks(dying_once, dtype="u1")), tmp_path / "x.nc")
    assert marker.exists()
    np.testing.assert_array_equal(open_netcdf(tmp_path / "x.nc"), raster)


@pytest.mark.parametrize("how", ["renamed over", "edited", "removed"])
def test_a_file_that_others_changed_is_never_read(tmp_path, how):
    path = tmp_path / "x.nc"
    lazy = saved(make.raster(), path, 1000)
    if how == "renamed over":
        bs.save(make.raster(seed=1), tmp_path / "y.nc")
        os.replace(tmp_path / "y.nc", path)
    elif how == "edited":
        with netCDF4.Dataset(path, "a") as file:
            file["activity"][0, :9] = 1
    else:
        path.unlink()
    with pytest.raises(ValueError, match=r"x\.nc: the file has been changed or removed"):
        lazy.compute()


def test_lazy_objects_survive_pickling_and_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    packed = pickle.dumps(saved(make.spikes(), "x.nc", 1000))
    monkeypatch.chdir("/")
    xr.testing.assert_identical(pickle.loads(packed).compute(), make.spikes())


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="lists descriptors as on Linux")
def test_no_descriptor_outlives_its_object(tmp_path):
    def held():
        targets = (os.path.realpath(entry) for entry in os.scandir("/proc/self/fd"))
        return sum(target.startswith(str(tmp_path)) for target in targets)

    lazy = saved(make.raster(), tmp_path / "x.nc", "auto")
    assert held() == 0
    bs.save(lazy, tmp_path / "x.nc")
    assert held() == 1
    del lazy
    gc.collect()
    assert held() == 0


def test_threads_may_save_and_open_at_once(tmp_path):
    def round_trip(seed):
        spikes = make.spikes(seed=seed)
        return saved(spikes, tmp_path / f"{seed}.nc", 1000).compute().identical(spikes)

    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(round_trip, range(8)))
