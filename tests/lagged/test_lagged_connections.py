"""The lagged test finds the connections that were put in, with their sign, delay and size."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wired_trains import (
    SECONDS,
    analysed,
    bursty,
    calls,
    evenly_bursting,
    excited,
    inhibited,
    poisson,
    shadowed,
)

import binstat as bs
from binstat.model.connectivity import LAGGED_TEST


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@settings(max_examples=12)
@given(
    delay=st.floats(0.001, 0.025),
    efficacy=st.sampled_from([0.03, 0.2, 0.9]),
    seed=st.integers(0, 99),
)
def test_excitation_at_any_delay(delay, efficacy, seed):
    rng = np.random.default_rng(seed)
    a = poisson(rng)
    result = analysed([a, excited(rng, poisson(rng), a, efficacy, delay, 0.0003)])
    assert calls(result) == {(0, 1, 1)}
    pair = result.sel(source=0, target=1)
    assert pair.delay == pytest.approx(delay + 0.0003, abs=0.0011)
    assert pair.window_start <= pair.delay <= pair.window_stop


@pytest.mark.slow
@settings(max_examples=12)
@given(
    # An effect that starts at max_delay itself is as likely to start just beyond it.
    delay=st.floats(0.001, 0.0245),
    width=st.sampled_from([0.003, 0.008, 0.015]),
    depth=st.sampled_from([0.7, 1.0]),
    seed=st.integers(0, 99),
)
def test_inhibition_at_any_delay_is_not_taken_for_the_rise_at_its_end(delay, width, depth, seed):
    rng = np.random.default_rng(seed)
    a = poisson(rng)
    result = analysed([a, inhibited(rng, poisson(rng), a, depth, delay, width)])
    assert calls(result) == {(0, 1, -1)}
    assert delay - 0.001 <= result.delay.sel(source=0, target=1) <= delay + width


@pytest.mark.parametrize(("max_delay", "delay", "found"), [(0.01, 0.02, False), (0.08, 0.07, True)])
def test_max_delay_bounds_the_search(rng, max_delay, delay, found):
    a = poisson(rng)
    result = analysed([a, excited(rng, poisson(rng), a, 0.1, delay)], max_delay=max_delay)
    assert calls(result) == ({(0, 1, 1)} if found else set())
    if found:
        assert result.delay.sel(source=0, target=1) == pytest.approx(delay, abs=result.lag_step)


def test_a_max_delay_below_the_step_is_refused(rng):
    with pytest.raises(ValueError, match=r"shorter than the correlogram's step of 0\.0005 s"):
        analysed([poisson(rng), poisson(rng)], max_delay=0.0004)
    with pytest.raises(ValueError, match="finer bins"):
        bs.infer(bs.from_raster(rng.random((2, 500)) < 0.1, 0.1), method="lagged")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_clockwork_trains_give_finite_numbers():
    result = analysed([np.arange(0, SECONDS / 2, 0.02) + 0.002 * i for i in range(8)])
    assert all(np.isfinite(result[name]).sum() == 8 * 7 for name in LAGGED_TEST)


@pytest.mark.slow
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, -1)])
def test_two_units_connected_both_ways(rng, signs):
    effect = {1: excited, -1: inhibited}
    for _ in range(3):
        a, b = poisson(rng, 15), poisson(rng, 15)
        trains = [
            effect[signs[0]](rng, a, b, delay=0.003),
            effect[signs[1]](rng, b, a, delay=0.01),
        ]
        assert calls(analysed(trains)) == {(1, 0, signs[0]), (0, 1, signs[1])}


@pytest.mark.slow
def test_a_connection_next_to_an_empty_centre(rng):
    for _ in range(5):
        a = poisson(rng, 20)
        b = excited(rng, poisson(rng, 20), a, 0.03, 0.002)
        assert calls(analysed([shadowed(a, b, 0.001), shadowed(b, a, 0.001)])) == {(0, 1, 1)}


@pytest.mark.parametrize("efficacy", [0.2, 0.5, 0.9])
def test_chains_and_forks_of_recorded_units_add_no_connection(rng, efficacy):
    a = poisson(rng)
    b = excited(rng, poisson(rng), a, efficacy)
    chain, fork = (
        excited(rng, poisson(rng), b, efficacy),
        excited(rng, poisson(rng), a, efficacy, 0.008),
    )
    assert calls(analysed([a, b, chain])) == {(0, 1, 1), (1, 2, 1)}
    assert calls(analysed([a, b, fork])) == {(0, 1, 1), (0, 2, 1)}
    # With the unit between them hidden, a chain cannot be told from a synapse.
    assert calls(analysed([a, chain])) == {(0, 1, 1)}


@pytest.mark.parametrize("jitter", [0.0002, 0.0005])
@pytest.mark.parametrize("efficacy", [0.05, 0.5])
def test_the_echoes_of_a_bursting_source_are_no_synapse_back_to_it(rng, jitter, efficacy):
    for rate in (5, 25):
        a = evenly_bursting(rng, jitter=jitter)
        b = excited(rng, poisson(rng, rate), a, efficacy, 0.0015, 0.0003)
        assert calls(analysed([a, b])) == {(0, 1, 1)}
        assert calls(analysed([b, a])) == {(1, 0, 1)}


def test_an_interneuron_that_inhibits_the_cell_that_excites_it(rng):
    for _ in range(3):
        a = poisson(rng, 10)
        b = excited(rng, poisson(rng, 25), a, 0.1, 0.001, 0.0003)
        a = inhibited(rng, a, b, 0.8, 0.001, 0.003)
        assert calls(analysed([a, b])) == {(0, 1, 1), (1, 0, -1)}


def test_a_synapse_scores_higher_if_its_source_has_others_of_the_same_sign(rng):
    """By Dale's law. The same correlogram is judged beside two sets of other units."""
    a, b = poisson(rng), poisson(rng)
    weak = excited(rng, poisson(rng), a, 0.012)
    others = [excited(rng, poisson(rng), a, 0.05) for _ in range(2)]
    others += [inhibited(rng, poisson(rng, 20), b) for _ in range(4)]
    swapped = [excited(rng, poisson(rng), b, 0.05) for _ in range(2)]
    swapped += [inhibited(rng, poisson(rng, 20), a) for _ in range(4)]
    alike, unlike = (analysed([a, weak, b, *rest]).probability[1, 0] for rest in (others, swapped))
    assert 1 - alike < (1 - unlike) / 1.5


def test_inhibition_through_a_recorded_interneuron_is_not_direct(rng):
    a = poisson(rng)
    b = excited(rng, poisson(rng), a, 0.5)
    c = inhibited(rng, poisson(rng, 30), b, 1.0)
    assert calls(analysed([a, c])) == {(0, 1, -1)}
    assert calls(analysed([a, b, c])) == {(0, 1, 1), (1, 2, -1)}


def test_a_direct_connection_beside_an_indirect_one(rng):
    a = poisson(rng)
    b = excited(rng, poisson(rng), a, 0.3)
    c = excited(rng, excited(rng, poisson(rng), b, 0.3), a, 0.05, 0.002)
    assert calls(analysed([a, b, c])) == {(0, 1, 1), (1, 2, 1), (0, 2, 1)}


def efficacies(rng, source, effect, n=24):
    """Estimates and their errors for `n` separate pairs, and the spikes really added in each."""
    trains, added = [], []
    for _ in range(n):
        a, b = source(rng), poisson(rng)
        trains += [a, effect(rng, b, a)]
        added.append((len(trains[-1]) - len(b)) / len(a))
    result = analysed(trains)
    estimate, error = (result[v].values[1::2, ::2].diagonal() for v in ("efficacy", "efficacy_se"))
    return estimate, error, np.mean(added)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "effect", "bias"),
    [(poisson, excited, 0.03), (poisson, inhibited, 0.03), (bursty, excited, 0.1)],
)
def test_efficacy_and_its_error(rng, source, effect, bias):
    """The `bias` is for the tail outside the window, and for the echoes of bursts."""
    estimate, error, true = efficacies(rng, source, effect)
    n = len(estimate)
    assert abs(estimate.mean() - true) < bias * abs(true) + 3 * estimate.std() / np.sqrt(n)
    # The median of |z| is 0.67, and has a standard error of 0.79 / sqrt(n).
    deviation = np.median(np.abs(estimate - estimate.mean()) / error)
    assert deviation == pytest.approx(0.67, abs=3 * 0.79 / np.sqrt(n))


def test_a_copy_of_the_source_is_withheld_and_its_synapse_stays(rng):
    a = bursty(rng)
    copy = excited(rng, bursty(rng), a, 0.3, 0, 0.0001)
    result = analysed([a, a, copy, excited(rng, poisson(rng), a, 0.1)])
    assert (result.doubt.values[:3, :3] > 0).sum() == 6
    assert {(0, 3, 1), (1, 3, 1)} <= calls(result) <= {(0, 3, 1), (1, 3, 1), (2, 3, 1)}


def test_gaps_between_epochs_change_neither_the_call_nor_the_efficacy(rng):
    a = poisson(rng, 15)
    b = excited(rng, poisson(rng), a, 0.1, 0.01)
    starts = np.arange(0, SECONDS, 0.5)
    trains = [t[(t % 0.5 < 0.2) & (t < SECONDS)] for t in (a, b, poisson(rng, 30))]
    result = bs.infer(bs.from_spike_times(trains, intervals=np.c_[starts, starts + 0.2]))
    assert calls(result) == {(0, 1, 1)}
    pair = result.sel(source=0, target=1)
    # The effect of a spike in the last 10.7 ms of an epoch is not seen.
    assert abs(pair.efficacy - 0.1 * (1 - 0.0107 / 0.2)) < 3 * pair.efficacy_se
