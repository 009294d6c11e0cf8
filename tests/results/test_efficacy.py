import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import binstat as bs

planted = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/efficacy.py"))
)
HALVES = {"early": (0, 150), "late": [(150, 200), (200, 300)]}


def within(share, expected, n):
    """Whether a share of n is within 3.3 standard errors of what is expected."""
    return abs(share - expected) < 3.3 * np.sqrt(expected * (1 - expected) / n)


def known_windows(spikes, window):
    """A result that calls 2i → 2i + 1 at these lags, which spares the test a run of infer."""
    n = spikes.sizes["unit"]
    called = np.zeros((n, n))
    called[np.arange(1, n, 2), np.arange(0, n, 2)] = 1
    values = dict.fromkeys(["C", "Q", "W", "sign", "score"], called) | {"p_value": 1 - called}
    times = {"delay": window[0], "window_start": window[0], "window_stop": window[1]}
    values |= {name: np.full((n, n), time) for name, time in times.items()}
    coords = dict.fromkeys(["unit", "target", "source"], np.arange(n))
    return xr.Dataset({name: (("target", "source"), v) for name, v in values.items()}, coords)


@pytest.mark.slow
@pytest.mark.parametrize(("sign", "window"), [(1, (0.0015, 0.006)), (-1, (0.0015, 0.009))])
def test_rates_bursts_and_drive_do_not_pass_for_a_change(sign, window):
    n = 100
    spikes, truth = planted.recording(
        np.random.default_rng(1), planted.CASES["all of these"], sign, n
    )
    found = bs.efficacy(spikes, known_windows(spikes, window), planted.SECONDS).sortby("source")
    z = ((found.efficacy - truth) / found.efficacy_se).values
    assert within(np.mean(np.abs(z) < 1.96), 0.95, z.size)
    assert abs(z.std() - 1) < 3.3 / np.sqrt(2 * z.size)
    if sign > 0:
        assert within(float((found.p_value < 0.05).mean()), 0.05, n)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["rates", "bursts of both", "shared drive (10 ms)"])
def test_calibration_with_the_windows_that_infer_finds(case):
    found = planted.measure(planted.CASES[case], 1, 200, seed=7)
    assert within(found["changes found"], 0.05, found["called"])
    assert within(found["covered"], 0.95, 2 * found["called"])


def test_a_real_change_is_found_over_the_same_lags(spikes, result):
    trains = bs.to_spike_times(spikes)
    extra = trains["a"][trains["a"] > 150][1::4] + 0.003
    changed = bs.from_spike_times(trains | {"b": np.sort(np.r_[trains["b"], extra])}, stop=300)
    found = bs.efficacy(changed, result, HALVES)
    assert (found.source + found.target).values.tolist() == ["ab", "cd"]
    assert found.source_area.values.tolist() == ["CA3", "CA3"]
    assert found.condition.values.tolist() == ["early", "late"]
    assert (abs(found.efficacy - [[0.25, 0.5], [0.125, 0.125]]) < 3 * found.efficacy_se).all()
    assert (found.q_value < 0.01).values.tolist() == [True, False]
    assert found.window_start.dims == ("connection",)
    assert found.source_spikes.sum("condition").values.tolist() == [3000, 3000]


def test_windows_chunks_and_files_change_nothing(spikes, result, tmp_path, no_compute):
    expected = bs.efficacy(spikes, result, HALVES)
    bs.save(spikes, tmp_path / "spikes.nc")
    lazy = bs.read(tmp_path / "spikes.nc", chunks=5000)
    with no_compute():
        found = bs.efficacy(lazy, result, "2.5min")
    bs.save(found, tmp_path / "efficacy.nc")
    found = bs.read(tmp_path / "efficacy.nc")
    assert found.condition.values.tolist() == [0, 150]
    np.testing.assert_allclose(found.efficacy, expected.efficacy, rtol=1e-9)
    # The end of a chunk can cut a group of spikes in two, which the errors barely notice.
    np.testing.assert_allclose(found.efficacy_se, expected.efficacy_se, rtol=0.01)


def test_conditions_of_trials(spikes, result):
    trials = bs.trials(spikes, np.arange(0, 300, 5), (0, 4), dt=0.001)
    trials = trials.assign_coords(stimulus=("trial", ["x", "y", "z"] * 20))
    found = bs.efficacy(trials, result, "stimulus", pairs=("a", "b")).compute()
    assert found.duration.values == pytest.approx([80] * 3)
    assert (abs(found.efficacy - 0.25) < 3.3 * found.efficacy_se).all()


def test_a_silent_condition_is_nan_and_the_others_are_compared(spikes, result):
    trains = bs.to_spike_times(spikes)
    quiet = bs.from_spike_times(trains | {"a": trains["a"][trains["a"] > 100]}, stop=300)
    found = bs.efficacy(quiet, result, 100).isel(connection=0)
    assert found.efficacy.isnull().values.tolist() == [True, False, False]
    assert found.p_value > 0.01


def test_overlapping_conditions_are_measured_but_not_compared(spikes, result):
    with pytest.warns(bs.DataWarning, match="overlap by 50 s"):
        found = bs.efficacy(spikes, result, {"x": (0, 200), "y": (150, 300)})
    assert found.efficacy.notnull().all()
    assert found.p_value.isnull().all()


def test_no_connections_give_an_empty_result(spikes, result):
    assert bs.efficacy(spikes, result.sel(unit=["a", "c"]), HALVES).efficacy.shape == (0, 2)


@pytest.mark.parametrize(
    ("conditions", "pairs", "message"),
    [
        ({"x": (400, 500)}, None, "holds none of the observed time"),
        ({}, None, "conditions is empty"),
        ("stimulus", None, "neither a length of time nor a coordinate"),
        (1e-3, None, "give a longer window"),
        (100, [("a", "z")], "no target 'z'"),
        (100, [("a", "a")], "a is both"),
    ],
)
def test_bad_arguments(spikes, result, conditions, pairs, message):
    with pytest.raises(ValueError, match=message):
        bs.efficacy(spikes, result, conditions, pairs=pairs)


def test_a_method_without_delays_is_refused(spikes, result):
    with pytest.raises(ValueError, match="needs the delays"):
        bs.efficacy(spikes, result.drop_vars("delay"), HALVES)


def test_a_stored_efficacy_still_opens():
    found = bs.read(Path(__file__).parent / "stored" / "efficacy_1.nc")
    assert found.efficacy.dims == ("connection", "condition")
    assert (found.source.item(), found.condition.values.tolist()) == ("a", ["early", "late"])
    assert (abs(found.efficacy - 1 / 3) < 3 * found.efficacy_se).all()
