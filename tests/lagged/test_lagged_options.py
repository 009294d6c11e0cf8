"""What must not change the result, and what each of infer's options does to it."""

import numpy as np
import plain_lagged as plain
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, false_discovery_control, norm
from wired_trains import (
    SECONDS,
    analysed,
    bursty,
    calls,
    excited,
    inhibited,
    poisson,
    spikes_of,
)

import binstat as bs
from binstat.correlograms import tiles
from binstat.inference.lagged import constants
from binstat.results import fdr

WIRED = {(0, 1, 1), (2, 3, -1), (4, 5, 1)}


@pytest.fixture(scope="module")
def trains():
    """Synapses at 2, 3 and 12 ms, on a clock of 30 kHz."""
    rng = np.random.default_rng(0)
    a, c, e = bursty(rng), poisson(rng, 12), poisson(rng)
    b = excited(rng, poisson(rng), a, 0.03, 0.002, 0.0003)
    f = excited(rng, bursty(rng), e, 0.05, 0.012)
    made = [a, b, c, inhibited(rng, poisson(rng, 15), c), e, f]
    return [np.unique(np.rint(t[t < SECONDS - 1] * 30_000)) / 30_000 for t in made]


@pytest.fixture(scope="module")
def result(trains):
    found = analysed(trains)
    assert calls(found) == WIRED
    return found


@settings(max_examples=6)
@given(shift=st.floats(-1e3, 1e5), order=st.permutations(range(6)))
def test_neither_the_origin_of_the_clock_nor_the_order_of_units_matters(
    trains, result, shift, order
):
    moved = {k: trains[k] + shift for k in order}
    again = bs.infer(bs.from_spike_times(moved, start=shift, stop=shift + SECONDS))
    again = again.sel(source=result.source, target=result.target)
    assert_array_equal(again.sign, result.sign)
    assert_allclose(again.score, result.score, atol=1e-4)


@pytest.mark.parametrize("kept", [[0, 1], [2, 3, 5], [1, 4, 5]])
def test_a_subset_of_the_units_keeps_its_calls(trains, kept):
    found = calls(analysed([trains[k] for k in kept]))
    assert {(kept[l], kept[k], sign) for l, k, sign in found} == {
        call for call in WIRED if set(call[:2]) <= set(kept)
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shortest", "longest", "left"),
    [(0.0006, 0.008, {(0, 1, 1), (2, 3, -1)}), (0.011, 0.02, {(4, 5, 1)}), (0.017, 0.025, set())],
)
def test_narrowing_the_delays_adds_no_call(trains, shortest, longest, left):
    found = analysed(trains, min_delay=shortest, max_delay=longest)
    assert calls(found) == left
    assert shortest <= found.delay.min() <= found.delay.max() <= longest


def test_the_sign_of_a_call_is_that_of_its_efficacy(result):
    assert (np.sign(result.efficacy) == result.sign).where(result.sign != 0, True).all()


def test_scores_p_values_q_values_and_calls_agree(result):
    table = bs.edges(result, all_pairs=True)
    assert_allclose(table.p_value, 2 * norm.sf(abs(table.score)), rtol=1e-9)
    assert_allclose(table.q_value, plain.q_values(table.probability.to_numpy()), atol=1e-12)
    assert_allclose(table.q_value, false_discovery_control(table.p_value), atol=1e-12)
    assert_array_equal(table.sign != 0, table.q_value <= 0.05)
    assert table.probability.is_monotonic_decreasing
    for rate in (1e-4, 0.05, 0.3):
        assert len(bs.edges(result, fdr=rate)) == (table.q_value <= rate).sum()


@settings(max_examples=30)
@given(st.lists(st.floats(0, 1), min_size=6, max_size=6), st.floats(0.001, 0.9))
def test_the_calls_are_the_pairs_whose_q_value_passes(values, rate):
    probability = np.full((3, 3), np.nan)
    probability[~np.eye(3, dtype=bool)] = values
    p_value = fdr.p_values_of(1 - probability)
    for known in (probability, None):
        called = fdr.call_signs(np.ones((3, 3)), p_value, rate, known) != 0
        q_value = fdr.q_values(p_value, known)
        assert called[q_value < rate * (1 - 1e-9)].all()
        assert not called[~(q_value <= rate * (1 + 1e-9))].any()


@pytest.fixture(scope="module")
def relayed():
    """A chain 0 → 1 → 2, and a unit 4 that holds late copies of the spikes of 3."""
    rng = np.random.default_rng(0)
    a, d = poisson(rng), poisson(rng)
    b = excited(rng, poisson(rng), a, 0.4)
    copy = excited(rng, poisson(rng), d, 0.15, 0.001, 0.00002)
    return [a, b, excited(rng, poisson(rng), b, 0.4), d, copy]


@pytest.mark.parametrize("method", ["lagged", "convolution"])
def test_sources_and_targets_only_choose_what_is_reported(relayed, method):
    part = analysed(relayed, sources=[3, 0], targets=[2, 4], method=method)
    whole = analysed(relayed, method=method).sel(source=part.source, target=part.target)
    assert part.score.shape == (2, 2)
    for name in ("score", "efficacy", "doubt"):
        xr.testing.assert_equal(part[name], whole[name])
    assert part.doubt.sel(source=3, target=4) > 0
    assert not part.sign.any()


@pytest.mark.filterwarnings("ignore::binstat.DataWarning")
def test_paths_through_another_group_are_discounted(relayed):
    found = bs.infer(spikes_of(relayed).assign_coords(probe=("unit", list("abaab"))), by="probe")
    assert found.p_value.count() == 8
    assert not calls(found)


def test_tiles_change_nothing(trains, result, monkeypatch):
    monkeypatch.setattr(tiles, "_SIDE", (2, 2))
    monkeypatch.setattr(tiles, "_PART", 2)
    assert_allclose(analysed(trains).score, result.score, atol=1e-3)


def test_units_beyond_the_reference_are_tested_alike(trains, monkeypatch):
    monkeypatch.setattr(constants, "REFERENCE_UNITS", 2)
    assert calls(analysed(trains)) == WIRED


def test_only_pairs_within_groups_are_reported(trains):
    spikes = spikes_of(trains).assign_coords(well=("unit", list("aabbab")))
    found = bs.infer(spikes, by="well")
    assert calls(found) == {(0, 1, 1), (2, 3, -1)}
    assert found.p_value.count() == 12
    alone = bs.infer(spikes.sel(unit=[0, 1, 4]))
    within = found.sel(source=alone.source, target=alone.target)
    assert_allclose(within.efficacy[1, 0], alone.efficacy[1, 0], rtol=0.05)
    # All groups share one estimate of tau, which scales W.
    assert_allclose(within.W[1, 0] / within.tau, alone.W[1, 0] / alone.tau)


def test_chunks_change_nothing(trains, result, no_compute):
    chunked = spikes_of(trains).chunk(spike=9000)
    with no_compute():
        lazy = bs.infer(chunked)
    xr.testing.assert_allclose(lazy.compute(), result)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("dt", [0.002, 0.005])
def test_wide_bins_keep_the_signs(trains, dt):
    found = calls(bs.infer(bs.binarize(spikes_of(trains), dt).compute()))
    assert (4, 5, 1) in found
    assert found <= WIRED


def test_a_raster_of_spikes_keeps_the_lagged_method(trains):
    found = bs.infer(bs.binarize(spikes_of(trains), 0.001).compute())
    assert (found.method, found.lag_step) == ("lagged", 0.001)
    assert calls(found) == WIRED


def test_explain_gives_the_counts_and_a_fit_that_accounts_for_them(trains, result):
    spikes = spikes_of(trains)
    curves = bs.explain(spikes, result, [(0, 1), (2, 3), (1, 4)])
    counts = bs.correlograms(spikes, 0.05, curves.step)
    for i, (source, target) in enumerate([(0, 1), (2, 3), (1, 4)]):
        own = curves.isel(connection=i)
        assert_array_equal(own.counts, counts.sel(source=source, target=target))
        # Chi-squared over n bins has the standard deviation √(2 n), and bursts widen that.
        misfit = float(((own.counts - own.fit) ** 2 / own.fit).mean())
        assert misfit == pytest.approx(1, abs=5 * np.sqrt(2 / own.sizes["lag"]))
    effect = (curves.fit - curves.background).sum("lag").values[:2]
    efficacy = result.efficacy.values[[1, 3], [0, 2]]
    assert_allclose(effect / [len(trains[0]), len(trains[2])], efficacy, rtol=1e-4)


def test_explain_refuses_what_it_cannot_show(trains, result):
    spikes = spikes_of(trains)
    with pytest.raises(ValueError, match="no units 9"):
        bs.explain(spikes, result, [(0, 9)])
    with pytest.raises(ValueError, match="tests correlograms"):
        bs.explain(spikes, bs.infer(spikes, method="slope"))


def test_the_convolution_method_sees_neither_inhibition_nor_long_delays(trains):
    assert calls(analysed(trains, method="convolution")) == {(0, 1, 1)}


@pytest.mark.parametrize("same_shank", [False, True])
def test_the_convolution_method_is_cell_explorers_test(same_shank):
    rng = np.random.default_rng(0)
    sources = [poisson(rng) for _ in range(8)]
    sizes = np.geomspace(0.003, 0.02, 8)
    targets = [poisson(rng) for _ in range(4)]
    for source, size in zip(sources, sizes, strict=True):
        targets = [excited(rng, target, source, size, 0.002, 0.0003) for target in targets]
    spikes = spikes_of(sources + targets)
    spikes = spikes.assign_coords(shank=("unit", np.arange(12) * (not same_shank)))
    found = bs.infer(spikes, method="convolution")
    counts = bs.correlograms(spikes, 0.06, 0.0004).values
    expected = np.array(
        [[plain.cell_explorer_calls(one, same_shank) for one in row] for row in counts]
    )
    assert 8 < expected.sum() < 28
    assert_array_equal(found.sign > 0, expected)
    assert len(bs.edges(found, fdr=0.9)) == expected.sum() > len(bs.edges(found, fdr=1e-8))


def test_the_mean_of_each_condition_is_removed():
    """Two stimuli take turns, and the units answer each with other latencies."""
    rng, kinds = np.random.default_rng(0), np.arange(600) % 2
    latencies = rng.integers(20, 45, (2, 4))[kinds]
    chance = 0.005 + 0.6 * (np.arange(200) == latencies[..., None])
    raster = bs.from_raster(rng.random(chance.shape) < chance, 0.001)
    raster = raster.assign_coords(stimulus=("trial", np.array(["left", "right"])[kinds]))
    assert calls(bs.infer(raster, method="lagged", remove_trial_mean=True))
    assert not calls(bs.infer(raster, method="lagged", remove_trial_mean="stimulus"))


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_synapse_of_the_detectable_size_is_found_four_times_in_five(sign):
    rng, found = np.random.default_rng(0), []
    sources, targets = ([poisson(rng, rate) for rate in np.geomspace(6, 15, 20)] for _ in "st")
    name = "detectable" if sign > 0 else "detectable_inhibition"
    sizes = analysed(sources + targets)[name].values[20:, :20]
    for _ in range(30):  # Many synapses at once would lower the threshold for each.
        changed, planted = list(targets), rng.choice(20, (2, 2), replace=False)
        for k, l in planted:
            if sign > 0:
                causes = sources[l][rng.random(len(sources[l])) < sizes[k, l]]
                changed[k] = np.sort(np.r_[targets[k], rng.normal(causes + 0.002, 0.0004)])
            else:
                onsets = np.r_[-np.inf, sources[l] + 0.0015]
                since = targets[k] - onsets[np.searchsorted(onsets, targets[k]) - 1]
                chance = np.exp(-since / 0.004)
                chance *= -sizes[k, l] * len(sources[l]) / chance.sum()
                changed[k] = targets[k][rng.random(len(chance)) > chance]
        signs = analysed(sources + changed).sign.values[20:, :20]
        found += [signs[k, l] == sign for k, l in planted]
    assert binom.ppf(0.005, len(found), 0.8) <= sum(found) <= binom.isf(0.005, len(found), 0.9)
