import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import binstat as bs
from binstat.results.efficacy.comparison import Estimates, p_of_difference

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
@pytest.mark.parametrize(
    "case", ["rates", "bursts of both", "shared drive (10 ms)", "synchrony (1 ms)"]
)
def test_calibration_with_the_windows_that_infer_finds(case):
    found = planted.measure(planted.CASES[case], 1, 200, seed=7)
    assert within(found["changes found"], 0.05, found["called"])
    assert within(found["covered"], 0.95, 2 * found["called"])


def poisson(rng, rate, duration=600):
    return np.sort(rng.uniform(0, duration, rng.poisson(rate * duration)))


def bursting(rng, duration=600):
    spikes = [poisson(rng, 3, duration)]
    for _ in range(3):
        earlier = spikes[-1][rng.random(len(spikes[-1])) < 0.5]
        spikes.append(earlier + 0.003 + rng.gamma(3, 0.0006, len(earlier)))
    return np.sort(np.concatenate(spikes))


def excited(rng, source, target, efficacy):
    causes = source[rng.random(len(source)) < efficacy]
    return np.sort(np.r_[target, causes + 0.0015 + rng.gamma(2, 0.0003, len(causes))])


def measured(pairs, *args, **options):
    """The efficacy from the first to the second train of each pair."""
    trains = [train[(train > 0) & (train < 600)] for pair in pairs for train in pair]
    spikes = bs.from_spike_times(trains, start=0, stop=600)
    return bs.efficacy(spikes, known_windows(spikes, (0.0015, 0.003)), *args, **options)


def assert_unbiased(found, truth):
    error = np.sqrt((found.efficacy_se**2).sum("connection")) / found.sizes["connection"]
    assert (abs(found.efficacy.mean("connection") - truth) < 3.3 * error).all()
    assert (3.3 * error < 0.1 * np.max(truth)).all()


def test_bursts_of_the_source_do_not_add_to_the_efficacy():
    rng = np.random.default_rng(1)
    sources = [bursting(rng) for _ in range(40)]
    assert_unbiased(measured([(a, excited(rng, a, poisson(rng, 5), 0.06)) for a in sources]), 0.06)


@pytest.mark.parametrize("back", [0.05, 0.6])
def test_a_connection_back_does_not_change_the_efficacy(back):
    rng = np.random.default_rng(2)
    targets = [poisson(rng, 8) for _ in range(30)]
    sources = [excited(rng, b, poisson(rng, 4), back) for b in targets]
    pairs = [(a, excited(rng, a, b, 0.05)) for a, b in zip(sources, targets, strict=True)]
    assert_unbiased(measured(pairs), 0.05)


def test_no_selection_of_the_result_changes_an_efficacy():
    rng = np.random.default_rng(3)
    b = poisson(rng, 8)
    a = excited(rng, b, poisson(rng, 4), 0.5)
    spikes = bs.from_spike_times([a, excited(rng, a, b, 0.05)], start=0, stop=601)
    result = bs.infer(spikes)
    both = bs.efficacy(spikes, result, pairs=[(0, 1), (1, 0)]).isel(connection=0)
    assert abs(both.efficacy - 0.05) < 3.3 * both.efficacy_se
    for part in (result.sel(source=[0]), result.sel(target=1), bs.infer(spikes, sources=[0])):
        found = bs.efficacy(spikes, part, pairs=(0, 1)).efficacy
        np.testing.assert_allclose(found, both.efficacy, rtol=1e-6)


@pytest.mark.parametrize("jitter", [0.001, 0.002])
def test_a_change_of_synchrony_is_no_change_of_the_synapse(jitter):
    rng, pairs = np.random.default_rng(4), []
    for a in (poisson(rng, 8) for _ in range(40)):
        joined = a[(a > 300) & (rng.random(len(a)) < 0.3)]
        b = np.r_[poisson(rng, 8), joined + rng.normal(0, jitter, len(joined))]
        pairs.append((a, excited(rng, a, b, 0.08)))
    found = measured(pairs, 300)
    assert_unbiased(found, 0.08)
    assert within(float((found.p_value < 0.05).mean()), 0.05, 40)


@pytest.mark.parametrize("curve", [(0.3, 0.1, 0.03), (0.02, 0.1, 0.3)])
def test_depression_and_facilitation_are_recovered(curve):
    rng, edges, pairs = np.random.default_rng(5), [0, 0.01, 0.1, np.inf], []
    for a in (bursting(rng) for _ in range(12)):
        each = np.array(curve)[np.digitize(np.diff(a, prepend=-1), edges) - 1]
        pairs.append((a, excited(rng, a, poisson(rng, 5), each)))
    found = measured(pairs, preceding=edges)
    assert found.efficacy.dims == ("connection", "preceding")
    assert_unbiased(found, np.array(curve))
    assert (found.p_value < 1e-6).all()


@pytest.mark.parametrize("edges", [[0, 0.02, 0.1, np.inf], [0.02, 0.1]])
def test_spikes_are_classed_within_epochs_and_across_chunks(spikes, result, tmp_path, edges):
    epochs = [(i, i + 0.5) for i in range(300)]
    expected, a = np.zeros(len(edges) - 1), bs.to_spike_times(spikes)["a"]
    for start, stop in epochs:
        own = a[(a >= start) & (a < stop)]
        expected += np.histogram(np.diff(own), edges)[0]
        expected[-1] += np.isinf(edges[-1]) and len(own) and own[0] - start >= edges[-2]
    bs.save(spikes, tmp_path / "spikes.nc")
    eager, lazy = (
        bs.efficacy(x, result, {"x": epochs}, pairs=("a", "b"), preceding=edges).compute()
        for x in (spikes, bs.read(tmp_path / "spikes.nc", chunks=1500))
    )
    assert eager.efficacy.dims == ("connection", "condition", "preceding")
    np.testing.assert_array_equal(eager.source_spikes[0, 0], expected)
    np.testing.assert_allclose(lazy.efficacy, eager.efficacy, rtol=1e-9)


def test_classes_of_spikes_in_trials(spikes, result):
    trials = bs.trials(spikes, np.arange(0, 300, 5), (0, 4), dt=0.001)
    found = bs.efficacy(trials, result, pairs=("a", "b"), preceding=[0, 0.05, np.inf]).compute()
    bins = [np.flatnonzero(row) for row in trials.sel(unit="a").values]
    short = sum((np.diff(own) < 50).sum() for own in bins)
    long = sum((np.diff(own, prepend=0) >= 50).sum() for own in bins)
    assert found.source_spikes.values.tolist() == [[short, long]]


def test_retinal_spikes_drive_the_thalamus_best_after_a_short_interval(shared_data):
    data = np.load(shared_data / "real/retina_lgn/19960918_004_msequence-000.npz")
    spikes = bs.from_spike_times(data["times"], data["units"], stop=float(data["stop"]))
    found = bs.efficacy(spikes, bs.infer(spikes), pairs=(0, 1), preceding=[0, 0.01, 0.03, np.inf])
    short, middle, long = found.efficacy.values[0]
    assert short > middle > long
    assert short > 5 * long


@pytest.mark.parametrize("k", [2, 3, 6])
def test_cochrans_q_has_one_degree_of_freedom_less_than_conditions(k):
    """With known variances its p-values are uniform, and for two it is the z-test."""
    rng = np.random.default_rng(6)
    variance = rng.uniform(1, 4, (4000, k + 1))
    values = rng.normal(0, np.sqrt(variance))
    values[:, -1] = np.nan
    ones = np.ones_like(values)
    p_value = p_of_difference(Estimates(values, ones, ones, variance, 0 * ones, ones), axis=1)
    assert stats.kstest(p_value, "uniform").pvalue > 0.001
    if k == 2:
        z = (values[:, 0] - values[:, 1]) / np.sqrt(variance[:, :2].sum(axis=1))
        np.testing.assert_allclose(p_value, 2 * stats.norm.sf(abs(z)))


def test_the_result_can_be_grouped_by_metadata(spikes, result):
    found = bs.efficacy(spikes, result, HALVES).sortby("source")
    means = found.groupby("target_area").mean().efficacy
    np.testing.assert_allclose(means.sel(target_area="CA1"), found.efficacy[0])
    assert found.efficacy.groupby("source_area").mean().shape == (1, 2)


@pytest.mark.parametrize("edges", [0.01, [0.1], [0.1, 0.01], [-1, 1], [0, np.nan]])
def test_bad_edges(spikes, result, edges):
    with pytest.raises(ValueError, match="preceding"):
        bs.efficacy(spikes, result, preceding=edges)


def test_a_result_stored_without_windows_serves():
    folder = Path(__file__).parent / "stored"
    spikes, result = bs.read(folder / "spikes_0.1.nc"), bs.read(folder / "lagged_0.1.nc")
    found, calls = bs.efficacy(spikes, result), bs.edges(result)
    assert len(calls)
    assert (abs(found.efficacy - calls.efficacy.values) < 3.3 * found.efficacy_se).all()


def test_a_real_change_is_found_over_the_same_lags(spikes, result):
    trains = bs.to_spike_times(spikes)
    extra = trains["a"][trains["a"] > 150][1::4] + 0.003
    changed = bs.from_spike_times(trains | {"b": np.sort(np.r_[trains["b"], extra])}, stop=300)
    found = bs.efficacy(changed, result, HALVES).sortby("source")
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
    found = bs.efficacy(quiet, result, 100).sortby("source").isel(connection=0)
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
