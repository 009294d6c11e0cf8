import numpy as np
import pandas as pd
import pytest
import xarray as xr

import binstat as bs

SPIKES = bs.from_spike_times([[1.1, 2.0, 3.2], [0.4, 2.1]], stop=4.0)


def test_only_rasters_of_spikes_say_that_they_were_made_from_spikes(tmp_path):
    raster, held = SPIKES.binstat.binarize(0.1), SPIKES.binstat.hold(0.2)
    bs.save(raster, tmp_path / "raster.nc")
    of_spikes = [
        raster,
        SPIKES.binstat.trials([1, 2], (0, 0.5), 0.1),
        raster.sel(unit=[1]).binstat.restrict([(0, 1), (2, 3)]),
        bs.read(tmp_path / "raster.nc"),
    ]
    others = [
        held.binstat.binarize(0.1),
        held.binstat.trials([1, 2], (0, 0.5), 0.1),
        bs.from_raster(raster, 0.1),
    ]
    assert [x.attrs["made_from"] for x in of_spikes] == ["spikes"] * 4
    assert not any("made_from" in x.attrs for x in others)


def test_the_columns_of_a_table_follow_the_trials_that_are_kept(tmp_path):
    table = pd.DataFrame(
        {
            "start_time": [1.0, 9.0, 2.0, 3.0],
            "stimulus": pd.Categorical(["left", "up", None, "left"]),
            "correct": [True, True, False, True],
            "reward (µl)": pd.array([2, 1, None, 4], "Int64"),
            "tags": [["a", "b"], [], [], ["c"]],
            "duration": [0.1, 0.2, 0.3, 0.4],
            "area": [5, 6, 7, 8],
        },
        index=[7, 5, 3, 1],
    )
    spikes = SPIKES.assign_coords(area=("unit", ["CA1", "V1"]))
    with pytest.warns(bs.DataWarning, match="Left out 1 trial"):
        raster = spikes.binstat.trials(table, (0, 0.5), 0.1)
    expected = {
        "trial": [0, 2, 3],
        "onset": [1, 2, 3],
        "stimulus": ["left", "", "left"],
        "correct": [True, False, True],
        "reward (µl)": [2, np.nan, 4],
        "tags": ["a, b", "", "c"],
        "trial_duration": [0.1, 0.3, 0.4],
        "trial_area": [5, 7, 8],
    }
    bs.save(raster, tmp_path / "trials.nc")
    for result in (raster, bs.read(tmp_path / "trials.nc"), raster.binstat.moments(per="trial")):
        found = {name: c.values for name, c in result.coords.items() if c.dims == ("trial",)}
        np.testing.assert_equal(found, {name: np.array(x) for name, x in expected.items()})
        assert result["area"].dims == ("unit",)
    left = raster.isel(trial=raster.stimulus == "left")
    np.testing.assert_array_equal(left, SPIKES.binstat.trials([1, 3], (0, 0.5), 0.1))


def test_a_column_of_lists_is_named_as_left_out():
    table = pd.DataFrame({"onset": [1.0, 2.0], "licks": [[1.1, 1.2], [2.4]]})
    with pytest.warns(bs.DataWarning, match="licks hold several values"):
        assert "licks" not in SPIKES.binstat.trials(table, (0, 0.5), 0.1).coords


def test_onsets_from_pynapple():
    nap = pytest.importorskip("pynapple")
    onsets = np.array([1.0, 2.0])
    expected = SPIKES.binstat.trials(onsets, (0, 0.5), 0.1)
    for given in (nap.Ts(onsets), nap.Tsd(onsets, np.array([3.0, 0.5]))):
        xr.testing.assert_equal(SPIKES.binstat.trials(given, (0, 0.5), 0.1), expected)
    intervals = nap.IntervalSet(onsets, onsets + 0.5, metadata={"side": ["left", "right"]})
    raster = SPIKES.binstat.trials(intervals, (0, 0.5), 0.1)
    np.testing.assert_array_equal(raster, expected)
    assert raster.side.values.tolist() == ["left", "right"]


def test_onsets_from_pynwb():
    table = pytest.importorskip("pynwb").epoch.TimeIntervals(name="trials")
    table.add_column("side", "of the stimulus")
    for start, side in ((1.0, "left"), (2.0, "right")):
        table.add_interval(start, start + 0.5, tags=["go"], side=side)
    raster = SPIKES.binstat.trials(table, (0, 0.5), 0.1)
    assert raster.side.values.tolist() == ["left", "right"]
    assert raster.stop_time.values.tolist() == [1.5, 2.5]
