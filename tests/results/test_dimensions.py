"""Windows, conditions and sessions: each slice is the analysis of that part alone."""

from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs
from binstat.model.events import index_chunks

STATES = {"rest": [(0, 50), (120, 200.0003)], "run": [(50, 120), (210, 300)]}
ANALYSES = {
    "moments": partial(bs.moments, dt=0.005),
    "covariance": partial(bs.covariance, max_lag=0.003, dt=0.001),
    "correlograms": partial(bs.correlograms, max_lag=0.01),
    "infer": bs.infer,
}


@pytest.fixture(scope="module")
def four(spikes):
    return spikes.sel(unit=list("abcd"))


@pytest.fixture(scope="module")
def by_state(four):
    return bs.infer(four, per=STATES, fdr=0.001)


def assert_same(sliced, alone):
    xr.testing.assert_allclose(sliced.reset_coords(drop=True), alone.reset_coords(drop=True))


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize(
    ("per", "at", "time"),
    [(STATES, {"condition": "run"}, STATES["run"]), ("100 s", {"window": 1}, (100, 200))],
)
def test_a_slice_is_the_analysis_of_its_time(four, name, per, at, time):
    analysis = ANALYSES[name]
    assert_same(analysis(four, per=per).sel(at), analysis(bs.restrict(four, time)))


@pytest.mark.parametrize("name", ["moments", "covariance", "correlograms"])
def test_a_column_of_the_trials(four, name):
    table = pd.DataFrame({"start": np.arange(0, 60, 5), "stimulus": ["y", "x", None] * 4})
    trials = bs.trials(four, table, (0, 2), dt=0.001).compute()
    analysis = bs.moments if name == "moments" else ANALYSES[name]
    with pytest.warns(bs.DataWarning, match="Left out 4 trials without a stimulus"):
        found = analysis(trials, per="stimulus")
    assert found.condition.values.tolist() == ["x", "y"]
    assert_same(found.sel(condition="x"), analysis(trials.isel(trial=slice(1, None, 3))))


@pytest.mark.parametrize(
    "name", ["moments", "covariance", "correlograms", pytest.param("infer", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("per", [STATES, 150])
def test_lazy_data_is_read_once_and_results_are_chunked(four, name, per, no_compute):
    reads = []

    def read(block):
        reads.append(block[0])
        return block

    times = four.spike_time.values
    counting = da.from_array(times, 4000).map_blocks(read, meta=times[:0])
    lazy = four.assign(spike_time=four.spike_time.copy(data=counting))
    index_chunks(lazy, times[::4000])
    with no_compute():
        found = ANALYSES[name](lazy, per=per)
    dim = "window" if per == 150 else "condition"
    for variable in [found] if isinstance(found, xr.DataArray) else [found.m, found.C]:
        assert variable.chunksizes[dim] == (1, 1)
    assert_same(found.compute(), ANALYSES[name](four, per=per))
    assert sorted(reads) == times[::4000].tolist()


def test_tables_get_a_column(by_state):
    for function in (bs.edges, bs.cells):
        table = function(by_state)
        assert table.columns[0] == "condition"
        run = table[table.condition == "run"].drop(columns="condition")
        alone = function(by_state.sel(condition="run"))
        pd.testing.assert_frame_equal(run.reset_index(drop=True), alone.reset_index(drop=True))
    assert sorted(bs.edges(by_state).source) == list("aacc")


def test_the_truth_may_differ_between_conditions(by_state):
    truth = by_state.sign.copy()
    truth.loc["rest", "b", "a"] = 0
    found = bs.evaluate(by_state, truth.sel(condition=["run", "rest"]))
    assert found.false_discovery_rate.to_series().to_dict() == {"rest": 0.5, "run": 0.0}


def test_a_further_dim_of_a_raster_is_carried():
    data = np.random.default_rng(0).random((2, 3, 40)) < 0.3
    rasters = [bs.from_raster(part, 0.1) for part in data]
    found = bs.moments(xr.concat(rasters, pd.Index(["p", "q"], name="animal")), per=2.0)
    assert found.C.dims == ("animal", "window", "target", "source")
    assert_same(found.sel(animal="q"), bs.moments(rasters[1], per=2.0))
    assert_same(bs.pool(found, dim="window").sel(animal="q"), bs.pool(found.sel(animal="q")))
    assert_same(bs.pool(found, dim="animal").isel(window=1), bs.pool(found.isel(window=1)))
    assert bs.pool(found).C.dims == ("target", "source")
    with pytest.raises(ValueError, match=r"no dim 'trial'.*animal, window"):
        bs.pool(found, dim="trial")


@pytest.mark.parametrize(
    "per", [[(0, 100), (60, 200), (200, 300)], {"x": (0, 100), "y": (60, 200), "z": (200, 300)}]
)
def test_time_is_not_pooled_twice(four, per, tmp_path):
    bs.save(bs.moments(four, 0.01, per=per), tmp_path / "moments.nc")
    found = bs.read(tmp_path / "moments.nc")
    with pytest.raises(ValueError, match="overlap by 40 s"):
        bs.pool(found)
    assert bs.pool(found.isel({found.duration.dims[0]: [0, 2]})).duration == pytest.approx(200)


def test_a_short_window_is_named(four):
    with pytest.warns(bs.DataWarning, match="149.5 s|150 s, but window 2 only 1 s"):
        assert bs.moments(four, 0.01, per=149.5).sizes["window"] == 3
    with pytest.warns(bs.DataWarning, match="Left out 1 window with 0.002 s"):
        assert bs.covariance(four, 0.005, per=149.999).sizes["window"] == 2


@given(cuts=st.lists(st.integers(1, 39), min_size=2, max_size=6, unique=True))
def test_excluding_keeps_the_other_time(cuts):
    periods = np.reshape(sorted(cuts)[: len(cuts) // 2 * 2], (-1, 2))
    times = np.arange(40) + 0.5
    kept = times[[not any(a <= t < b for a, b in periods) for t in times]]
    spikes = bs.from_spike_times([times], stop=40)
    rest = bs.restrict(spikes, periods, exclude=True)
    np.testing.assert_array_equal(rest.spike_time, kept)
    assert (rest.stop - rest.start).sum() == len(kept)
    raster = bs.restrict(bs.binarize(spikes, 1.0), periods, exclude=True)
    np.testing.assert_array_equal(raster.time + 0.5, kept)


def test_excluding_all_or_nothing(four):
    with pytest.raises(ValueError, match="leave out all"):
        bs.restrict(four, (0, 300), exclude=True)
    with pytest.warns(bs.DataWarning, match="Nothing was left out"):
        bs.restrict(four, (5000, 6000), exclude=True)
    xr.testing.assert_identical(bs.restrict(four, [], exclude=True), four)


@pytest.fixture(scope="module")
def tree(spikes):
    sessions = {"rat/1": spikes.sel(unit=list("ab")), "rat/2": spikes.sel(unit=list("cde"))}
    return xr.DataTree.from_dict(sessions)


def test_sessions_from_a_tree_to_tables(tree, tmp_path):
    table = pd.DataFrame(
        [("rat/1", "rest", 0, 100), ("rat/1", "run", 100, 300), ("rat/2", "run", 0, 250)],
        columns=["session", "state", "start", "stop"],
    )
    bs.save(tree.binstat.infer(per=table.groupby("state"), fdr=0.001), tmp_path / "all.nc")
    results = bs.read(tmp_path / "all.nc")
    assert results["rat/2"].duration.values == pytest.approx([250])
    assert bs.edges(results)[["session", "condition", "source"]].values.tolist() == [
        ["rat/1", "rest", "a"],
        ["rat/1", "run", "a"],
        ["rat/2", "run", "c"],
    ]
    assert len(results.binstat.cells()) == 2 * 2 + 3
    called = bs.connection_probability(results, "area").called
    assert called.sum(["source_area", "target_area"]).values.tolist() == [[1, 1], [0, 1]]


@pytest.mark.slow
def test_arguments_are_matched_by_session(tree):
    results = bs.infer(tree, fdr=0.001)
    found = tree.binstat.efficacy(results, pairs=bs.edges(results))
    assert [leaf.source.item() for leaf in found.leaves] == ["a", "c"]
    cut = tree.binstat.restrict({"rat/1": (0, 10), "rat/2": (0, 20)})
    moments = cut.binstat.binarize(0.01).binstat.moments()
    assert [float(leaf.duration) for leaf in moments.leaves] == pytest.approx([10, 20])
    with pytest.raises(ValueError, match="In session rat/2: An argument lacks this session"):
        bs.restrict(tree, {"rat/1": (0, 10)})


def test_a_warning_is_given_once_and_names_its_sessions(tree):
    with pytest.warns(bs.DataWarning, match="In session rat/1, rat/2: A full window") as given:
        tree.binstat.moments(0.01, per=290)
    assert len(given) == 1


def test_what_takes_one_matrix_names_the_selection(four, by_state):
    for call in (partial(bs.efficacy, four), bs.plot.network):
        with pytest.raises(ValueError, match=r"isel\(condition=0\)"):
            call(by_state)
