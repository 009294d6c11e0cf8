import numpy as np
import pytest
import xarray as xr

import binstat as bs


def trains(spikes):
    return {unit: times.tolist() for unit, times in bs.to_spike_times(spikes).items()}


@pytest.fixture
def probes():
    a = bs.from_spike_times({1: [0.1, 2.5], 2: [0.4], 3: []}, stop=3.0)
    b = bs.from_spike_times({1: [0.2, 0.4]}, stop=3.0)
    return {
        "a": a.assign_coords(depth=("unit", [10, 20, 30], {"units": "um"})),
        "b": b.assign_coords(area=("unit", ["V1"])),
    }


def test_units_keep_their_spikes_and_metadata(probes, tmp_path):
    bs.save(bs.combine(probes), tmp_path / "both.nc")
    both = bs.read(tmp_path / "both.nc")
    assert trains(both) == {"a/1": [0.1, 2.5], "a/2": [0.4], "a/3": [], "b/1": [0.2, 0.4]}
    assert both.recording.values.tolist() == ["a", "a", "a", "b"]
    assert both.original_unit.values.tolist() == [1, 2, 3, 1]
    assert both.area.values.tolist() == ["", "", "", "V1"]
    np.testing.assert_array_equal(both.depth, [10, 20, 30, np.nan])


@pytest.mark.parametrize("lazy", [False, True])
def test_only_selected_units_and_common_time_count(probes, lazy, no_compute):
    a, b = probes["a"].sel(unit=[3, 1]), bs.restrict(probes["b"], [(0, 0.3), (1, 2)])
    a = (
        a.assign({name: a[name].chunk(spike=2) for name in ("spike_time", "spike_key")})
        if lazy
        else a
    )
    with pytest.warns(bs.DataWarning, match=r"Left out 1\.7 s of a"), no_compute():
        both = bs.combine({"a": a, "b": b})
    assert bool(both.chunks) == lazy
    assert trains(both) == {"a/3": [], "a/1": [0.1], "b/1": [0.2]}
    assert float(bs.moments(both, 0.1).duration) == pytest.approx(1.3)


def test_a_recording_taken_apart_and_combined_gives_the_same_scores(spikes):
    whole = spikes.isel(unit=slice(4))
    both = bs.combine({"p": whole.isel(unit=[0, 1]), "q": whole.isel(unit=[2, 3])})
    np.testing.assert_allclose(bs.infer(both).score, bs.infer(whole).score, atol=1e-6)
    table = bs.edges(bs.infer(both, by="recording", fdr=0.001))
    assert table[["source", "target_recording"]].values.tolist() == [["p/a", "p"], ["q/c", "q"]]


def test_what_cannot_be_combined(probes):
    late = bs.from_spike_times({1: [11.0]}, start=10, stop=12)
    in_mm = probes["b"].assign_coords(depth=("unit", [1.0], {"units": "mm"}))
    with pytest.raises(ValueError, match="share no time"):
        bs.combine(probes | {"c": late})
    with pytest.raises(ValueError, match="depth in different units: mm, um"):
        bs.combine(probes | {"b": in_mm})
    with pytest.raises(TypeError, match="by name"):
        bs.combine(list(probes.values()))
    with pytest.raises(TypeError, match="combine takes spikes"):
        bs.combine({"a": xr.Dataset()})
