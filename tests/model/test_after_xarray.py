"""After xarray's own operations binstat gives the right numbers, or names what happened."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import binstat as bs

FORMAT_1 = Path(__file__).parents[1] / "storage" / "format_1"


def session(seed, start=0.0, labels="abc"):
    times = start + np.random.default_rng(seed).uniform(0, 10, (3, 50))
    trains = dict(zip(labels, np.sort(times), strict=True))
    return bs.from_spike_times(trains, start=start, stop=start + 10)


def counted(activity):
    return bs.moments(activity, None if isinstance(activity, xr.DataArray) else 0.01).compute()


@pytest.fixture(params=["spike", "flip"])
def dim(request):
    return request.param


@pytest.fixture
def make(dim):
    return session if dim == "spike" else lambda *args: session(*args).binstat.hold(0.02)


@pytest.fixture(params=[False, True], ids=["present defaults", "coming defaults"])
def defaults(request):
    with xr.set_options(use_new_combine_kwarg_defaults=request.param):
        yield


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("start", [0.0, 20.0])
@pytest.mark.parametrize("lazy", [False, True])
def test_concatenated_sessions_are_refused(defaults, make, dim, start, lazy):
    joined = xr.concat([make(0), make(1, start)], dim)
    for events in (joined, joined.sortby(f"{dim}_time")):
        with pytest.raises(ValueError, match=r"xr\.concat.*from_spike_times"):
            counted(events.chunk() if lazy else events)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("along", ["epoch", "session"])
def test_sessions_with_equally_many_spikes_are_not_stacked(defaults, along):
    with pytest.raises(ValueError, match=r"xr\.concat"):
        counted(xr.concat([session(0), session(1, 20.0)], along))


def test_a_session_may_be_appended_by_hand_if_its_time_is_observed():
    parts = [session(0), session(1, 20.0)]
    joined = xr.concat(parts, "spike", data_vars="minimal", coords="minimal", compat="override")
    joined = joined.drop_dims("epoch").assign_coords(
        start=("epoch", [0.0, 20.0]), stop=("epoch", [10.0, 30.0])
    )
    xr.testing.assert_equal(counted(joined), bs.pool(map(counted, parts)))


def test_files_without_marks_are_watched_too():
    spikes = bs.read(FORMAT_1 / "spikes.nc")
    twice = xr.concat([spikes] * 2, "spike", data_vars="all", coords="minimal", compat="override")
    with pytest.raises(ValueError, match=r"xr\.concat"):
        bs.to_spike_times(twice)
    with pytest.warns(bs.DataWarning, match="outside the observed time"):
        bs.to_spike_times(spikes.assign(spike_time=spikes.spike_time + 1e3))
    bs.to_spike_times(spikes.assign_coords(stop=(spikes["start"] + spikes["stop"]) / 2))


@pytest.mark.parametrize("how", ["memory", "lazy", "file", "bare values"])
@pytest.mark.parametrize("shift", [-4.0, 4.0])
def test_events_moved_out_of_their_epoch_are_counted(tmp_path, make, dim, how, shift):
    events, name = make(0), f"{dim}_time"
    times = events[name] + shift
    outside = int(((times < 0) | (times >= 10)).sum())
    moved = events.assign({name: (dim, times.values) if how == "bare values" else times})
    if how == "file":
        bs.save(moved, tmp_path / "moved.nc")
        moved = bs.read(tmp_path / "moved.nc", chunks="auto")
    with pytest.warns(bs.DataWarning, match=f"Left out {outside} {dim}s"):
        counted(moved.chunk() if how == "lazy" else moved)


def test_moving_or_narrowing_the_epochs_is_no_cause_for_a_warning(make, dim):
    events, name = make(0), f"{dim}_time"
    limits = {limit: events[limit] + 64 for limit in ("start", "stop")}
    moved = events.assign({name: events[name] + 64}).assign_coords(limits)
    xr.testing.assert_equal(counted(moved), counted(events))
    expected = counted(events.binstat.restrict([(0, 4)]))
    narrowed = [
        events.assign_coords(stop=events["stop"] - 6),
        events.binstat.restrict([(0, 4), (6, 9)]).isel(epoch=0),
        events.chunk().binstat.restrict([(0, 8)]).binstat.restrict([(0, 4)]).compute(),
        moved.chunk().binstat.restrict([(64, 68)]),
    ]
    for part in narrowed:
        xr.testing.assert_equal(counted(part), expected)


@pytest.mark.parametrize("lazy", [False, True])
def test_what_changes_no_event_changes_no_result(make, dim, lazy):
    events = make(0)
    expected = counted(events.binstat.restrict([(1, 9)]))
    changed = [
        events.astype(float),
        events.rename({dim: "event", "epoch": "interval"}),
        events.isel({dim: slice(None, None, -1)}),
        events.expand_dims("session"),
    ]
    for other in changed:
        other = other.chunk() if lazy else other
        xr.testing.assert_equal(counted(other.binstat.restrict([(1, 9)])), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x + 1, "arithmetic on the whole Dataset"),
        (lambda x: x.chunk() / 1000, "arithmetic on the whole Dataset"),
        (lambda x: x.where(x.unit != "a", drop=True), r"\.where.*\.sel"),
        (lambda x: x.rename(unit="cell"), "'unit' is missing"),
        (lambda x: x.rename(stop="end"), r"\['stop'\] are missing"),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out")
def test_what_breaks_the_events_is_named(make, change, message):
    with pytest.raises(ValueError, match=message):
        counted(change(make(0)))


def test_where_drops_spikes_but_no_time():
    spikes = session(0)
    early = spikes.spike_time < 5
    with pytest.warns(bs.DataWarning, match=f"removed {int((~early).sum())} spikes.*restrict"):
        result = counted(spikes.where(early, drop=True))
    xr.testing.assert_equal(result, counted(spikes.isel(spike=early)))


@pytest.mark.parametrize("lazy", [False, True])
def test_concatenated_moments_are_pooled_only_if_alike(lazy):
    first = counted(session(0))

    def pooled(other):
        joined = xr.concat([first, other], "session", data_vars="all", join="outer")
        return bs.pool(joined.chunk() if lazy else joined).compute()

    second = counted(session(1))
    xr.testing.assert_equal(pooled(second), bs.pool([first, second]))
    trials = session(1).binstat.trials([0, 2, 4], (0, 2), 0.01)
    for other, message in [
        (session(1).binstat.moments(0.02), "bins of 0.02 s"),
        (session(1).binstat.hold(0.01).binstat.moments(), "bins of 0 s"),
        (counted(session(1, labels="abz")), "different units"),
        (trials.binstat.moments(remove_trial_mean=True), "different settings"),
    ]:
        with pytest.raises(ValueError, match=message):
            pooled(other)


def test_where_on_moments_is_named():
    moments = counted(session(0))
    with pytest.raises(ValueError, match=r"\.where.*\.sel"):
        moments.where(moments.m > 0, drop=True).binstat.invert()


def test_pool_keeps_the_origin_of_tau():
    first, second = counted(session(0)), counted(session(1))
    given = bs.pool([part.binstat.invert(0.02) for part in (first, second)]).binstat.invert()
    assert (float(given.tau), given.tau.attrs["origin"]) == (0.02, "given")
    estimated = bs.pool([first.binstat.invert()] * 2).binstat.invert()
    assert estimated.tau.attrs["origin"] == "estimated"


@pytest.mark.parametrize("steps", [(0.01, 0.02), (0.02, 0.01), (0.01, 0.015), (0.01, 2.0)])
@pytest.mark.parametrize("start", [10.0, 30.0])
def test_rasters_of_two_steps_are_refused(steps, start):
    parts = [session(0).binstat.binarize(steps[0]), session(1, start).binstat.binarize(steps[1])]
    with pytest.raises(ValueError, match="two steps"):
        counted(xr.concat(parts, "time"))


def test_frames_that_are_missing_by_chance_are_gaps():
    kept = np.random.default_rng(0).random(1000) < 0.7
    raster = session(0).binstat.binarize(0.01).compute().isel(time=kept)
    assert counted(raster).n_pairs == np.sum(kept[1:] & kept[:-1])


@pytest.mark.parametrize(("start", "n_epochs"), [(10.0, 1), (30.0, 2)])
def test_long_rasters_can_be_joined(start, n_epochs):
    first, second = (x.binstat.binarize(2e-6) for x in (session(0), session(1, start)))
    result = counted(xr.concat([first, second], "time"))
    assert (result.n_bins, result.n_pairs) == (10**7, 10**7 - n_epochs)
    with pytest.raises(ValueError, match="cannot be joined"):
        xr.concat([first, session(1, start).binstat.binarize(1e-6)], "time")
    with pytest.raises(ValueError, match="overlap"):
        xr.concat([first, first], "time")


def test_reversed_time_is_named():
    raster = session(0).binstat.binarize(0.01)
    backwards = raster.isel(time=slice(None, None, -1))
    with pytest.raises(ValueError, match="runs backwards"):
        counted(backwards)
    xr.testing.assert_equal(counted(backwards.sortby("time")), counted(raster))
