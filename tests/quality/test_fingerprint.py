import warnings

import numpy as np
import pytest
import xarray as xr

import binstat as bs
from binstat.quality.findings import from_record
from binstat.quality.fingerprint import changed_units, marks_of, mismatch
from binstat.runtime.tasks import run

ONSETS = np.arange(1.0, 98, 2)


def recording(seed, origin=0.0):
    trains = origin + np.sort(np.random.default_rng(seed).uniform(0, 99.9, (4, 1000)))
    return bs.from_spike_times(list(trains), list("abcd"), start=origin, stop=origin + 100)


def said(activity, result):
    return run(mismatch(activity, result))[0]


@pytest.fixture(scope="module")
def result():
    return bs.infer(recording(0), method="convolution")


@pytest.mark.parametrize("origin", [0.0, -50.0, 1.7e9])
def test_the_marks_are_spikes_of_their_unit(origin):
    spikes = recording(0, origin)
    result = bs.infer(spikes, method="slope")
    for unit, times in bs.to_spike_times(spikes).items():
        marks = np.array(result.fingerprint.sel(unit=unit).item().split(), float)
        assert len(marks) == 8
        assert np.abs(marks[:, None] - times).min(axis=1).max() < 1e-4


def test_settings_chunks_other_units_and_files_leave_it_alone(result, tmp_path):
    bs.save(recording(0), tmp_path / "spikes.nc")
    lazy = bs.read(tmp_path / "spikes.nc", chunks=700).sel(unit=["c", "a"])
    other = bs.infer(lazy, method="slope", dt=0.01)
    assert other.fingerprint.chunks
    bs.save(other, tmp_path / "result.nc")
    other = bs.read(tmp_path / "result.nc")
    xr.testing.assert_equal(other.fingerprint, result.fingerprint.sel(unit=["c", "a"]))
    assert from_record(other) == ([], [])


PARTS = {
    "whole": lambda spikes: spikes,
    "units": lambda spikes: spikes.sel(unit=["d", "b"]),
    "intervals": lambda spikes: bs.restrict(spikes, [(10, 30), (60, 95)]),
    "raster": lambda spikes: bs.binarize(spikes, 0.001).isel(time=slice(20_000, None)),
    "overlapping trials": lambda spikes: bs.trials(spikes, ONSETS[::-1][1:], (-0.5, 2), 0.001),
}


@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
def test_a_part_of_the_recording_passes_and_one_of_another_does_not(result, part):
    assert not said(part(recording(0)), result)
    assert "another recording" in said(part(recording(1)), result)


def test_a_result_of_some_trials_knows_its_recording():
    trials = bs.trials(recording(0), ONSETS, (0, 1), 0.001)
    result = bs.infer(trials.isel(trial=slice(0, 48, 2)), method="convolution")
    for own in (recording(0), trials, trials.isel(trial=slice(1, 48, 2))):
        assert not said(own, result)
    assert "another recording" in said(recording(1), result)


def test_without_a_fingerprint_the_means_tell(result):
    old = result.drop_vars("fingerprint")
    assert not said(recording(0), old)
    assert not said(bs.restrict(recording(0), [(0, 50)]), old)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.DataWarning)
        assert "another recording" in said(recording(1), old)


def test_two_results_know_whether_they_share_a_recording(result):
    half = bs.infer(bs.restrict(recording(0), [(0, 60)]), method="slope")
    for same in (half, result.drop_vars("fingerprint"), result.sel(unit=["b", "c"])):
        assert changed_units(marks_of(result), marks_of(same)) == set()
    ours, other = marks_of(result), marks_of(bs.infer(recording(1), method="slope"))
    assert changed_units(ours, other) is None
    assert changed_units(ours, ours | {"c": other["c"]}) == {"c"}


@pytest.mark.parametrize("lazy", [False, True])
def test_each_function_that_takes_both_says_so(result, lazy):
    other = recording(1).chunk(spike=1500) if lazy else recording(1)
    own = bs.restrict(recording(0), [(20, 80)]).sel(unit=["a", "b", "c"])
    for use in (
        lambda spikes: bs.split_half(spikes, result),
        lambda spikes: bs.explain(spikes, result, [("a", "b")]),
        lambda spikes: bs.efficacy(spikes, result, 20.0, pairs=[("a", "b")]),
    ):
        use(own).compute()
        with pytest.warns(bs.DataWarning, match="another recording"):
            use(other).compute()


def test_the_result_keeps_the_findings_and_every_warning():
    trains = bs.to_spike_times(recording(0))
    trains |= {"copy": np.sort(np.r_[trains["a"][::2] + 0.0008, trains.pop("d")]), "few": [1.0]}
    spikes = bs.from_spike_times(trains, stop=100).assign_coords(well=("unit", [1, 1, None, 1, 1]))
    with pytest.warns(bs.DataWarning) as caught:
        result = bs.infer(spikes, by="well")
    findings, others = from_record(result)
    assert [(one.kind, one.units) for one in findings] == [("split cell", ["a", "copy"])]
    assert len(others) == 2
    assert {str(one.message) for one in caught} == {*others, " ".join(findings[0][2:4])}
