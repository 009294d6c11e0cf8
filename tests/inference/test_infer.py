import re
import warnings

import dask
import dask.array as da
import independent_trains as trains
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import binstat as bs
from binstat.inference.diagnosis import event_counts, findings

METHODS = ["slope", "lagged"]
J = np.array([[0, 0, 0, 0], [1.5, 0, 0, 0], [0, -1.5, 0, 0], [0, 0, 0, 0]])


@pytest.fixture(scope="module")
def chain():
    """Transitions in which 0 excites 1, and 1 inhibits 2."""
    network = bs.network(J, [0, 0.75, -0.75, 0], tau=0.01, noise=1.0)
    return bs.simulate(network, 60.0, seed=1).compute()


def relay(seed=0, duration=200.0):
    """Trains of which "a" makes "b" fire 4 ms later, one time in five."""
    rng = np.random.default_rng(seed)
    a, b, c = (np.sort(trains.poisson(rng, duration - 1, 10)) for _ in range(3))
    return {"a": a, "b": np.sort(np.r_[b, a[rng.random(len(a)) < 0.2] + 0.004]), "c": c}


def spikes_of(by_unit, duration=200.0):
    return bs.from_spike_times(by_unit, start=0, stop=duration)


def with_warnings(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    return result, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("dt", [None, 0.001])
def test_a_chain_comes_back_without_its_shortcut(chain, dt):
    result = bs.infer(chain, dt=dt, fdr=0.001)
    assert_array_equal(result.sign, np.sign(J))
    assert (result.method, float(result.tau), result.tau.origin) == ("slope", 0.01, "data")
    assert np.isnan(np.diag(result.p_value)).all()
    assert all({"long_name", "units"} <= set(result[name].attrs) for name in result.data_vars)


@pytest.mark.parametrize(
    "options", [{}, {"tau": 0.02, "self_coupling": False, "sampling": "log", "ridge": 0.1}]
)
@pytest.mark.parametrize("dt", [None, 0.002])
def test_the_couplings_are_those_of_invert_and_the_options_leave_the_test_alone(chain, dt, options):
    result, expected = (
        bs.infer(chain, dt=dt, **options),
        bs.invert(bs.moments(chain, dt), **options),
    )
    xr.testing.assert_allclose(result[list(expected)], expected, rtol=1e-12)
    assert expected.attrs.items() <= result.attrs.items()
    xr.testing.assert_equal(result.score, bs.infer(chain, dt=dt).score)


def test_the_score_is_the_t_value_of_a_regression_when_that_applies():
    rows = np.cumsum(np.random.default_rng(0).random((6, 50_000)) < 0.1, axis=1) % 2
    x = np.column_stack([rows[:, :-1].T, np.ones(49_999)])
    slopes, squares = np.linalg.lstsq(x, np.diff(rows).T)[:2]
    t = slopes.T / np.sqrt(np.outer(squares / len(x), np.diag(np.linalg.inv(x.T @ x))))
    off = ~np.eye(6, dtype=bool)
    # A third of the variance comes from 32 blocks, which makes the error uncertain by 4%.
    assert_allclose(
        bs.infer(bs.from_raster(rows, 0.001)).score.values[off], t[:, :6][off], 0.2, 0.02
    )


@pytest.mark.parametrize("method", [None, "slope"])
def test_spikes_need_no_arguments(method):
    result = spikes_of(relay()).binstat.infer(method=method, fdr=0.001)
    assert bs.edges(result)[["source", "target", "sign"]].values.tolist() == [["a", "b", 1]]
    assert (result.method, result.dt, result.tau.origin) == (method or "lagged", 0.005, "estimated")
    assert float(result.tau) == pytest.approx(0.005, rel=0.05)
    # Four in five of the added spikes fall into the next bin.
    assert float(result.W.loc["b", "a"]) == pytest.approx(0.16, abs=0.035)
    assert ("delay" in result) == ("max_delay" in result.attrs) == (method is None)


def test_inverting_a_result_anew_drops_its_tests():
    result = bs.infer(spikes_of(relay()))
    again = bs.invert(result, 0.01)
    assert not {"score", "sign", "delay", "efficacy"} & set(again)
    assert "fdr" not in again.attrs
    assert_allclose(again.W[1, 0] / 0.01, result.W[1, 0] / result.tau)


def test_unobserved_time_changes_nothing():
    by_unit = relay()
    near = bs.restrict(spikes_of(by_unit), [(0, 100), (100, 200)])
    moved = {unit: times + 1024 * (times >= 100) for unit, times in by_unit.items()}
    far = bs.restrict(spikes_of(moved, 1224), [(0, 100), (1124, 1224)])
    far, near = (bs.infer(one, method="slope").drop_vars("fingerprint") for one in (far, near))
    xr.testing.assert_allclose(far, near)


@pytest.mark.parametrize("method", METHODS)
def test_a_silent_unit_is_named_once_and_changes_nothing(method):
    spikes = spikes_of(relay() | {"quiet": []})
    result, said = with_warnings(lambda: bs.infer(spikes, method=method))
    assert said == findings(result)
    assert len(said) == 1
    assert "quiet are silent" in said[0]
    for name in ("W", "score", "p_value"):
        assert np.isnan(np.r_[result[name][3], result[name][:, 3]]).all()
    expected = bs.infer(spikes_of(relay()), method=method)
    for name in ("W", "score", "sign"):
        assert_allclose(result[name][:3, :3], expected[name], atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_copy_is_named_and_not_called_connected_to_its_original(method):
    by_unit = relay()
    spikes = spikes_of(by_unit | {"copy": by_unit["c"]})
    result, said = with_warnings(lambda: bs.infer(spikes, method=method, fdr=0.001))
    assert any("c, copy duplicate" in sentence for sentence in said)
    assert result.W.sel(source=["c", "copy"]).isnull().all()
    assert bs.edges(result)[["source", "target"]].values.tolist() == [["a", "b"]]


@pytest.mark.parametrize("form", [lambda spikes: spikes, lambda spikes: bs.hold(spikes, 0.005)])
def test_partial_copies_and_rare_units_are_named(form):
    by_unit = relay()
    part = np.sort(np.r_[by_unit["c"][::4], relay(1)["c"][::4]])
    spikes = spikes_of(by_unit | {"part": part, "rare": np.arange(1.0, 8.0)})
    result, said = with_warnings(lambda: bs.infer(form(spikes), method="slope"))
    copied, rare = said
    assert [rare] == findings(result)
    assert "rare have fewer than 20" in rare
    assert event_counts(result)[-1] == 7
    share = float(re.search(r"c and part share (\d+)", copied)[1])
    assert share == pytest.approx(50, abs=6)
    assert result.doubt.loc["c", "part"] == result.doubt.loc["part", "c"] == 1


def test_a_symmetric_binary_network_is_not_taken_for_shared_input():
    ring = np.roll(np.eye(6), 1, axis=0)
    network = bs.network(ring + ring.T, 1.0, tau=0.01, noise=1.0)
    result = bs.infer(bs.simulate(network, 60.0, seed=0), dt=0.001, fdr=0.001)
    assert_array_equal(result.sign, ring + ring.T)


@pytest.mark.filterwarnings("ignore::binstat.DataWarning", "error::RuntimeWarning")
@settings(max_examples=15)
@given(
    shape=st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(2, 70)),
    density=st.sampled_from([0, 0.02, 0.5, 0.98]),
    remove=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_tiny_raster_gives_a_consistent_result(shape, density, remove, seed):
    raster = bs.from_raster(np.random.default_rng(seed).random(shape) < density, 0.001)
    remove &= shape[0] > 1
    result = bs.infer(raster, tau=0.001, remove_trial_mean=remove)
    expected = bs.moments(raster, remove_trial_mean=remove)
    xr.testing.assert_allclose(result[list(expected)], expected, atol=1e-9)
    score, p = result.score.values, result.p_value.values
    assert_array_equal(np.isnan(score), np.isnan(p))
    assert not np.isinf(score).any()
    assert np.isnan(score[result.W.isnull().values]).all()
    assert not result.sign.values[np.isnan(score)].any()


@pytest.mark.filterwarnings("ignore::binstat.DataWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("by_unit", [[[0.5]], [[0.5], [0.503]], [[], []], [[0.1, 0.9], []]])
def test_next_to_no_spikes_give_no_calls(by_unit, method):
    assert not bs.infer(spikes_of(by_unit, 1.0), method=method).sign.any()


def test_a_connection_survives_the_removal_of_the_trial_mean():
    raster = trains.stimulus_driven(5, 100)
    passed = np.random.default_rng(0).random((100, 199)) < 0.2
    raster.values[:, 1, 1:] |= raster.values[:, 0, :-1] & passed
    result = bs.infer(raster, remove_trial_mean=True, fdr=0.001)
    assert bs.edges(result)[["source", "target", "sign"]].values.tolist() == [[0, 1, 1]]


@pytest.mark.parametrize(
    ("chunks", "options", "passes"),
    [
        ({"time": 77, "unit": 2}, {}, 1),
        ({"trial": 7, "time": 150}, {"remove_trial_mean": True}, 1),
        # The survey, the reference units, the one tile and the moments.
        ({"trial": 1}, {"method": "lagged"}, 4),
    ],
)
def test_lazy_rasters_give_the_same_in_few_passes(no_compute, chunks, options, passes):
    raster = trains.stimulus_driven(3, 20, dt=0.002)
    reads = []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    chunked = raster.chunk(chunks).data
    lazy = raster.copy(data=da.map_blocks(read, chunked, meta=chunked._meta))
    with no_compute():
        result = bs.infer(lazy.transpose("time", "trial", "unit"), **options)
    assert all(result[name].chunks is not None for name in result.data_vars)
    assert not reads
    found = result.compute(scheduler="synchronous")
    assert sorted(reads) == sorted(passes * list(np.ndindex(chunked.numblocks)))
    xr.testing.assert_allclose(found, bs.infer(raster, **options), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "method"), [("spikes", "lagged"), ("spikes", "slope"), ("flips", None)]
)
def test_lazy_files_give_the_same(no_compute, tmp_path, chain, kind, method):
    activity = chain if kind == "flips" else spikes_of(relay())
    bs.save(activity, tmp_path / "activity.nc")
    with bs.read(tmp_path / "activity.nc", chunks=1700) as lazy:
        with no_compute():
            result = bs.infer(lazy, method=method)
        assert result.sign.chunks
        xr.testing.assert_equal(result.compute(), bs.infer(activity, method=method))


def test_a_lazy_result_warns_when_it_is_computed():
    result = bs.infer(bs.binarize(spikes_of(relay() | {"quiet": []}), 0.005))
    with pytest.warns(bs.DataWarning, match="quiet are silent"):
        result.sign.compute()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_scheduler_gives_the_same(method):
    distributed = pytest.importorskip("distributed")
    raster = bs.binarize(spikes_of(relay()), 0.002).compute()
    expected = bs.infer(raster, method=method)
    result = bs.infer(raster.chunk(time=30_000), method=method)
    xr.testing.assert_equal(result.compute(scheduler="processes", num_workers=2), expected)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster),
    ):
        xr.testing.assert_equal(result.compute(), expected)


@pytest.mark.parametrize("method", METHODS)
def test_too_many_units_are_refused_before_any_work(no_compute, method):
    raster = bs.from_raster(da.zeros((500_000, 1000), dtype=np.uint8), 0.001)
    with no_compute(), pytest.raises(ValueError, match=r"500,000 units.* GB"):
        bs.infer(raster, method=method)


def test_other_work_that_cannot_fit_is_refused(no_compute):
    long_trials = bs.from_raster(da.zeros((10, 100, 10**6), dtype=np.uint8), 0.001)
    moments = bs.from_moments(np.full(200, 0.5), np.eye(200) / 4, -np.eye(200))
    with no_compute(), dask.config.set({"binstat.memory-limit": "2 MB"}):
        with pytest.raises(ValueError, match="Inverting 200 units"):
            bs.invert(moments)
        with pytest.raises(ValueError, match=r"plan.*time_unit"):
            bs.infer(spikes_of(relay()), method="slope", dt=1e-6)
        with pytest.raises(ValueError, match="shorter trials"):
            bs.infer(long_trials[:, :3], remove_trial_mean=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 5}, "between 0 and 1"),
        ({"method": "granger"}, "one of 'lagged', .*'slope'"),
        ({"dt": -1}, "dt must be a positive"),
        ({"tau": "soon"}, "not a time"),
        ({"method": "slope", "max_delay": 0.01}, "belongs to method='lagged'"),
        ({"method": "slope", "dt": 150}, "two bins"),
        ({"method": "slope", "remove_trial_mean": True}, "two or more trials"),
        ({"remove_trial_mean": True}, "trials"),
        ({"sampling": "log"}, "logarithm"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fill no whole bin")
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        bs.infer(spikes_of(relay()), **options)


def test_moments_are_not_enough(chain):
    with pytest.raises(TypeError, match="infer takes spikes"):
        bs.infer(bs.moments(chain))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::binstat.DataWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
def test_every_public_recording(shared_data, method):
    for path in sorted((shared_data / "recordings").iterdir()):
        spikes = bs.read(path, sample_rate=30_000 if path.name == "kilosort" else None)
        result = bs.infer(spikes, method=method)
        active = (result.m > 0).values
        assert np.isfinite(result.J_over_sigma.values[np.ix_(active, active)]).all(), path.name
        assert 0.004 < result.tau < 0.007, path.name
