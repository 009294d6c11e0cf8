"""What must not change the result, and what each of infer's options does to it."""

import numpy as np
import plain_lagged as plain
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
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
    assert calls(found, 0.05) == left
    assert shortest <= found.delay.min() <= found.delay.max() <= longest


def test_the_sign_of_a_score_is_that_of_its_efficacy(result):
    assert not (result.score * result.efficacy < 0).any()


def test_sources_and_targets_select_from_the_whole(trains, result):
    part = analysed(trains, sources=[4, 0], targets=[1, 5, 3])
    assert part.score.shape == (3, 2)
    whole = result.sel(source=part.source, target=part.target)
    # By Dale's law a source's other synapses have a say, and fewer of them are tested.
    assert_allclose(part.score, whole.score, atol=0.05)
    assert bs.edges(part, fdr=0.001).source.sort_values().tolist() == [0, 4]


def test_tiles_change_nothing(trains, result, monkeypatch):
    monkeypatch.setattr(tiles, "_SIDE", (2, 2))
    monkeypatch.setattr(tiles, "_PART", 2)
    assert_allclose(analysed(trains).score, result.score, atol=1e-3)


def test_units_beyond_the_reference_are_tested_alike(trains, monkeypatch):
    monkeypatch.setattr(constants, "REFERENCE_UNITS", 2)
    assert calls(analysed(trains)) == WIRED


def test_groups_are_tested_alone(trains):
    spikes = spikes_of(trains).assign_coords(well=("unit", list("aabbab")))
    found = bs.infer(spikes, by="well")
    assert calls(found) == {(0, 1, 1), (2, 3, -1)}
    assert found.p_value.count() == 12
    alone = bs.infer(spikes.sel(unit=[0, 1, 4]))
    within = found.sel(source=alone.source, target=alone.target)
    assert_allclose(within.score, alone.score, atol=1e-3)
    # All groups share one estimate of tau, which scales W.
    assert_allclose(within.W[1, 0] / within.tau, alone.W[1, 0] / alone.tau)


def test_chunks_change_nothing(trains, result, no_compute):
    chunked = spikes_of(trains).chunk(spike=9000)
    with no_compute():
        lazy = bs.infer(chunked)
    xr.testing.assert_allclose(lazy.compute(), result)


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
    assert_allclose(effect / [len(trains[0]), len(trains[2])], efficacy, rtol=0.3)


def test_explain_refuses_what_it_cannot_show(trains, result):
    spikes = spikes_of(trains)
    with pytest.raises(ValueError, match="no units 9"):
        bs.explain(spikes, result, [(0, 9)])
    with pytest.raises(ValueError, match="tests correlograms"):
        bs.explain(spikes, bs.infer(spikes, method="slope"))


def test_the_convolution_method_is_the_published_test(trains):
    found = analysed(trains, method="convolution")
    assert calls(found) == {(0, 1, 1)}  # It sees neither inhibition nor long delays.
    curves = bs.explain(spikes_of(trains), found, [(0, 1), (1, 0), (3, 5), (5, 2)])
    for i in range(4):
        own = curves.isel(connection=i)
        pair = found.sel(source=own.source, target=own.target)
        expected = plain.convolution_test(own.counts.values, curves.step)
        assert pair.p_value == pytest.approx(expected if pair.efficacy > 0 else 1, rel=1e-6)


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
def test_a_synapse_of_the_detectable_size_is_usually_found():
    rng = np.random.default_rng(0)
    sources, targets = ([poisson(rng, rate) for rate in np.geomspace(2, 15, 30)] for _ in "st")
    sizes = analysed(sources + targets).detectable.values[30:, :30].diagonal()
    for i, size in enumerate(sizes):
        causes = sources[i][rng.random(len(sources[i])) < size]
        targets[i] = np.sort(np.r_[targets[i], causes + rng.normal(0.002, 0.0004, len(causes))])
    signs = analysed(sources + targets).sign.values[30:, :30].diagonal()
    # Many synapses lower the threshold for each. Four in five of 30 is 24 ± 2.2.
    assert (signs > 0).sum() >= 18
