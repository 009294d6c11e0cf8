import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs


def trains_of(spikes):
    return {label: times.tolist() for label, times in bs.to_spike_times(spikes).items()}


def poisson(rate=5.0, duration=60.0, seed=0):
    rng = np.random.default_rng(seed)
    return np.sort(rng.uniform(0, duration, int(rate * duration)))


@given(seed=st.integers(0, 999), names=st.booleans())
def test_order_and_layout_do_not_matter(seed, names):
    rng = np.random.default_rng(seed)
    times, units = rng.uniform(0, 10, 200), rng.choice(list("abc") if names else [3, 7, 40], 200)
    trains = {label: np.sort(times[units == label]) for label in np.unique(units)}
    xr.testing.assert_identical(
        bs.from_spike_times(times, units, stop=10), bs.from_spike_times(trains, stop=10)
    )


def test_selecting_reordering_and_renaming_units():
    spikes = bs.from_spike_times({"a": [0.1, 0.5], "b": [0.2], "c": []}, stop=1)
    assert list(trains_of(spikes.sel(unit=["c", "a"])).items()) == [("c", []), ("a", [0.1, 0.5])]
    assert trains_of(spikes.sel(unit="b")) == {"b": [0.2]}
    assert trains_of(spikes.assign_coords(unit=[9, 8, 7]))[8] == [0.2]
    with pytest.raises(ValueError, match="unit_key"):
        spikes.reindex(unit=["a", "z"]).binstat.moments(0.1)
    with pytest.raises(ValueError, match="restrict"):
        spikes.where(spikes.spike_time > 0.15).binstat.moments(0.1)


def test_spikes_at_or_past_stop_are_counted_in_a_warning():
    with pytest.warns(bs.DataWarning, match="2 spikes of 3"):
        spikes = bs.from_spike_times([[0.5, 1.0, 1.5]], stop=1.0)
    assert trains_of(spikes) == {0: [0.5]}


def test_concatenated_segments_are_noticed():
    with pytest.warns(bs.DataWarning, match="units b jump back.*concatenated"):
        bs.from_spike_times({"a": poisson(), "b": np.r_[poisson(seed=1), poisson(seed=2)]})


@pytest.mark.parametrize(
    ("times", "remedy"),
    [
        (poisson() * 1000, {"time_unit": "ms"}),
        (np.rint(poisson() * 30_000).astype(np.int64), {"sample_rate": 30_000}),
    ],
)
def test_times_that_are_not_seconds(times, remedy):
    with pytest.warns(bs.DataWarning, match="time_unit"):
        bs.from_spike_times([times])
    np.testing.assert_allclose(
        bs.from_spike_times([times], **remedy).spike_time, poisson(), 0, 2e-5
    )


def test_a_late_start_is_not_counted_as_silence():
    with pytest.warns(bs.DataWarning, match="taken to start at 4397 s"):
        spikes = bs.from_spike_times([4397 + poisson()])
    assert spikes.start.values.tolist() == [4397]
    assert bs.from_spike_times([4397 + poisson()], start=0).start.values.tolist() == [0]


def test_negative_times_are_kept():
    assert trains_of(bs.from_spike_times([[-0.4, 0.3]])) == {0: [-0.4, 0.3]}


def in_milliseconds(values):
    pq, pint = pytest.importorskip("quantities"), pytest.importorskip("pint")
    return [
        np.array(values) * pq.ms,
        pint.get_application_registry().Quantity(np.array(values), "ms"),
        np.array(values).astype("timedelta64[ms]"),
        pd.to_timedelta(values, unit="ms"),
    ]


def test_times_that_carry_their_unit():
    for times in in_milliseconds([250, 500]):
        assert trains_of(bs.from_spike_times([times], stop="1 s")) == {0: [0.25, 0.5]}
        with pytest.raises(ValueError, match="carry their own unit"):
            bs.from_spike_times([times], time_unit="ms")
    spikes = bs.from_spike_times([[0.25]], stop=1)
    for dt in [*in_milliseconds(5), datetime.timedelta(milliseconds=5), "5ms", "5000 us"]:
        assert spikes.binstat.moments(dt).attrs["dt"] == pytest.approx(0.005, rel=1e-12)


def test_a_quantity_that_is_no_time():
    pq = pytest.importorskip("quantities")
    with pytest.raises(ValueError, match=r"dt is in .*Hz"):
        bs.from_spike_times([[0.25]], stop=1).binstat.moments(5 * pq.Hz)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([0.1, np.nan], [1, 2]), {}, "Unit 2 has the spike time nan"),
        (([0.1, 0.2], [1]), {}, "2 times but 1 units"),
        (([1, 2], [0.1, 0.2]), {}, "swapped"),
        ((np.zeros((3, 4)),), {}, "from_raster"),
        (([[0.1], [0.2]], ["a", "a"]), {}, "repeat: a"),
        (([[]],), {}, "Give stop"),
        (({},), {}, "no units"),
        (([[0.1]],), {"start": 2, "stop": 1}, "after start"),
        (([[0.1]],), {"time_unit": "samples"}, "sample_rate"),
        (([[0.1]],), {"time_unit": "days"}, "unknown"),
        (([[0.1]],), {"sample_rate": -1}, "positive"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        bs.from_spike_times(*arguments, **options)


def test_trains_of_single_quantities():
    ms = pytest.importorskip("pint").UnitRegistry().ms
    spikes = bs.from_spike_times([[1 * ms, 2 * ms], [5 * ms]])
    np.testing.assert_allclose(spikes.spike_time, [0.001, 0.002, 0.005])
    assert spikes.sizes["unit"] == 2
