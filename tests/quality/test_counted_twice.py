"""Events that are seen twice: by a second template, region, plane or trial."""

import numpy as np
import pytest
import spoiled_trains as spoiled

import binstat as bs
from binstat.activity.overlap import without_overlap


@pytest.mark.parametrize("lag", [0.0025, 0.005])
@pytest.mark.parametrize(("jitter", "copies"), [(3e-5, 1), (1.5e-4, 0)])
def test_a_late_copy_is_more_exact_than_a_synapse(lag, jitter, copies):
    rng = np.random.default_rng(1)
    original, other = spoiled.clean(rng, 2)
    copy = spoiled.joined(other, spoiled.following(rng, original, 0.2, lag, jitter))
    kinds = bs.check(bs.from_spike_times([original, copy], time_unit="s"))["kind"]
    assert kinds.tolist() == ["split cell"] * copies


@pytest.mark.parametrize(("every", "trials", "bins"), [(0.25, 5, 200), (1.9, 20, 190)])
def test_overlapping_trials_hold_each_moment_once(every, trials, bins):
    spikes = bs.from_spike_times([np.arange(0.005, 50, 0.07)], stop=50)
    onsets = every * np.random.default_rng(0).permutation(20 if every > 1 else 33)
    with pytest.warns(bs.DataWarning, match="trials overlap"):
        kept = without_overlap(bs.trials(spikes, onsets, (0, 2), 0.01))
    assert (kept.sizes["trial"], kept.sizes["time"]) == (trials, bins)
    times = np.rint(100 * (kept.onset + kept.time).values)
    assert len(np.unique(times)) == times.size
    touching = bs.trials(spikes, 0.3 * np.arange(20), (0, 0.3), 0.01)
    assert without_overlap(touching) is touching


def test_overlapping_trials_give_no_calls():
    trains = np.random.default_rng(1).uniform(0, 100, (10, 1000))
    raster = bs.trials(bs.from_spike_times(list(trains)), np.arange(0, 97, 0.25), (0, 2), 0.001)
    with pytest.warns(bs.DataWarning, match="trials overlap"):
        assert len(bs.edges(bs.infer(raster).compute())) <= 1


def imaged(active, **coords):
    raster = bs.from_raster(active, 0.1).assign_coords(iscell=("unit", np.ones(len(active), bool)))
    return raster.assign_coords({name: ("unit", values) for name, values in coords.items()})


def calls(table):
    return set(zip(table["source"], table["target"], strict=True))


def test_two_regions_over_one_cell_are_withheld_and_distant_cells_are_not():
    rng = np.random.default_rng(1)
    active = rng.random((4, 20_000)) < 0.03
    active[[1, 3], 1:] |= active[[0, 2], :-1] & (rng.random((2, 19_999)) < 0.4)
    raster = imaged(active, x=[0, 6, 100, 200], y=[0, 0, 0, 0])
    with pytest.warns(bs.DataWarning, match="0 and 1 share .* two regions over one cell"):
        assert calls(bs.edges(bs.infer(raster, fdr=0.001))) == {(2, 3)}


def test_regions_without_a_place_are_one_cell_if_they_share_more_than_the_others():
    rng = np.random.default_rng(1)
    drive, cell = rng.random((2, 20_000)) < 0.02
    active = rng.random((8, 20_000)) < 0.01 + 0.3 * drive
    active[:2] |= cell & (rng.random((2, 20_000)) < 0.6)
    assert bs.check(imaged(active))["units"].tolist() == [[0, 1]]


def test_planes_in_turn_give_no_direction():
    rng = np.random.default_rng(1)
    events = rng.random(60_001) < 0.02
    seen = [events[half : 60_000 + half].reshape(-1, 2).any(axis=1) for half in (0, 1)]
    active = rng.random((8, 30_000)) < 0.01 + 0.3 * np.repeat(seen, 4, axis=0)
    active[1, 1:] |= active[0, :-1] & (rng.random(29_999) < 0.1)
    raster = imaged(active, scan_phase=np.repeat([0, 0.5], 4))
    with pytest.warns(bs.DataWarning, match="planes were scanned in turn") as caught:
        result = bs.infer(raster, fdr=0.001)
    assert len(caught) == 1
    assert (0, 1) in calls(bs.edges(result))
    assert (4, 0) in calls(bs.edges(result, doubtful=True))
    across = np.arange(8)[:, None] // 4 != np.arange(8) // 4
    np.testing.assert_array_equal(result["doubt"] > 0, across)
    assert not result["sign"].values[across].any()
