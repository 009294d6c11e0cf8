"""Synapses that anyone would see in a correlogram are found, at their true size."""

import numpy as np
import pytest
from scipy.stats import binom
from wired_trains import (
    SECONDS,
    analysed,
    bursty,
    calls,
    excited,
    inhibited,
    of_pairs,
    poisson,
    shadowed,
    slowly_excited,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_evidence_grows(pairs):
    """A score may waver by its own noise, which is 1, but may not fall further."""
    scores = np.abs([float(pair.score) for pair in pairs])
    assert (scores > np.maximum.accumulate(scores) - 1).all()


@pytest.mark.parametrize("rise", [0.0002, 0.001, 0.003])
def test_a_stronger_peak_is_never_harder_to_find(rng, rise):
    a, b, sizes = poisson(rng), poisson(rng, 12), [0.05, 0.1, 0.2, 0.4, 0.8]
    pairs = [analysed([a, slowly_excited(rng, b, a, size, rise)]) for size in sizes]
    pairs = [result.sel(source=0, target=1) for result in pairs]
    for pair, size in zip(pairs, sizes, strict=True):
        assert pair.sign == 1
        assert abs(pair.efficacy - size) < 0.1 * size + 2 * pair.efficacy_se
    assert_evidence_grows(pairs)


@pytest.mark.parametrize("width", [0.003, 0.012])
def test_nor_is_a_deeper_trough(rng, width):
    a, b = poisson(rng), poisson(rng, 30)
    results = [analysed([a, inhibited(rng, b, a, depth, 0.0015, width)]) for depth in (0.4, 0.7, 1)]
    assert all(calls(result) == {(0, 1, -1)} for result in results)
    assert_evidence_grows([result.sel(source=0, target=1) for result in results])


def assert_within_a_tenth(estimates, truth):
    error = np.std(estimates) / np.sqrt(len(estimates))
    assert abs(np.mean(estimates) - truth) < 0.1 * truth
    assert error < 0.04 * truth  # or that would say little


@pytest.mark.parametrize("delay", [0.001, 0.003])
@pytest.mark.parametrize("source", [poisson, bursty])
def test_mutual_synapses_with_equal_delays(rng, delay, source):
    trains = [(source(rng), source(rng)) for _ in range(6)]
    pairs = [
        (
            slowly_excited(rng, a, b, 0.05, 0.0003, delay),
            slowly_excited(rng, b, a, 0.05, 0.0003, delay),
        )
        for a, b in trains
    ]
    result = analysed([train for pair in pairs for train in pair])
    k = np.arange(12)
    assert (result.sign.values[k, k ^ 1] == 1).all()
    # A spike that was caused causes none in turn, here.
    assert_within_a_tenth(result.efficacy.values[k, k ^ 1], 0.05 / 1.05)


def test_the_efficacy_of_a_bursting_source(rng):
    sources = [bursty(rng) for _ in range(8)]
    pairs = [(a, slowly_excited(rng, poisson(rng), a, 0.06, 0.001, 0.001)) for a in sources]
    assert_within_a_tenth(of_pairs(pairs, "efficacy"), 0.06)


@pytest.mark.parametrize("late", [0.0035, 0.005, 0.007])
def test_the_dip_between_two_peaks_is_no_inhibition(rng, late):
    a = poisson(rng)
    b = excited(rng, poisson(rng), a, 0.06, 0.0015, 0.0004)
    assert calls(analysed([a, excited(rng, b, a, 0.06, late, 0.0004)])) == {(0, 1, 1)}


def refractory(times, pause=0.002):
    return times[np.diff(times, prepend=-1) > pause]


@pytest.mark.parametrize("share", [0.15, 0.5])
@pytest.mark.parametrize("delay", [0.0001, 0.0004])
def test_nor_is_the_refractoriness_beside_a_peak_that_comes_too_soon(rng, share, delay):
    a = refractory(poisson(rng, 25))
    result = analysed([a, refractory(excited(rng, poisson(rng, 1), a, share, delay, 0.00008))])
    assert result.sign.min() == 0


def on_one_shank(rng, efficacy):
    """A bursting cell and an interneuron share fast drive, and the sorter has a blind spot."""
    events = poisson(rng, 4)
    shared = [rng.normal(events[rng.random(len(events)) < x], 0.004) for x in (0.1, 0.6)]
    a = np.sort(np.r_[bursty(rng, 1.2), shared[0]])
    b = slowly_excited(rng, np.r_[poisson(rng, 18), shared[1]], a, efficacy, 0.00025, 0.0008)
    return shadowed(a, b, 0.0005), shadowed(b, a, 0.0005)


def test_a_synapse_within_one_shank(rng):
    trains = [train for efficacy in [0.05] * 10 + [0] * 4 for train in on_one_shank(rng, efficacy)]
    found, wired = calls(analysed(trains)), {(k, k + 1, 1) for k in range(0, 20, 2)}
    assert len(found & wired) >= 9
    assert len(found - wired) <= 1


@pytest.mark.parametrize(("source", "least"), [(poisson, 0.05), (bursty, 0.02)])
def test_the_errors_of_pairs_that_are_not_called_are_honest(rng, source, least):
    """Those of bursting units are up to a fifth too large, as their refractoriness is ignored."""
    result = analysed([source(rng) for _ in range(30)])
    z = (result.efficacy / result.efficacy_se).values[~np.eye(30, dtype=bool)]
    beyond = np.sum(np.abs(z) > 1.96)
    assert binom.ppf(0.001, len(z), least) <= beyond <= binom.isf(0.001, len(z), 0.05)


def test_unrelated_units_hide_no_clear_synapse(rng):
    pairs = [(a := poisson(rng), excited(rng, poisson(rng), a, 0.02)) for _ in range(3)]
    trains = [train for pair in pairs for train in pair]
    alone = calls(analysed(trains))
    assert len(alone) == 3
    assert calls(analysed(trains + [poisson(rng, 10) for _ in range(30)])) >= alone


@pytest.mark.slow
def test_a_cell_with_a_hundred_inputs_is_as_well_served_as_alone(rng):
    trains, cell = [poisson(rng, rate) for rate in rng.uniform(2, 6, 140)], poisson(rng)
    for source in trains[:100]:
        cell = excited(rng, cell, source, rng.lognormal(np.log(0.02), 0.5), 0.0015, 0.0004)
    among, alone = (analysed([*trains, cell], targets=own).sign[-1] for own in (None, [140]))
    assert among[:100].sum() >= max(alone[:100].sum(), 80)
    assert abs(among[100:]).sum() <= binom.isf(0.01, 100, 0.05)


def test_drive_that_reaches_each_unit_at_its_own_time_is_no_synapse(rng):
    """It is too broad to be withheld as an outside clock, so it has to be subtracted."""
    events = poisson(rng, 6)
    trains = [
        slowly_excited(rng, poisson(rng, 4), events, 0.4, 0.004 * (k % 2) + 0.001, 0.0015 * k)
        for k in range(16)
    ]
    trains[1] = excited(rng, trains[1], trains[0], 0.04, 0.002, 0.0003)
    result = analysed(trains)
    assert (result.probability > 0.8).sum() <= 2
    assert result.probability[1, 0] > 0.95


def test_synapses_that_converge_on_synchronous_cells_leave_no_trough_elsewhere(rng):
    sources, events = [poisson(rng, 4) for _ in range(16)], poisson(rng, 15)
    targets = [slowly_excited(rng, poisson(rng, 15), events, 0.2, 0.0004) for _ in range(8)]
    wired = rng.random((8, 16)) < 0.6
    for k, l in np.argwhere(wired):
        targets[k] = excited(rng, targets[k], sources[l], 0.05, 0.0013, 0.0004)
    result = analysed(sources + targets)
    assert result.sign.min() == 0
    assert (result.sign.values[16:, :16] == wired).mean() > 0.97
    assert_within_a_tenth(result.efficacy.values[16:, :16][wired], 0.05)


def hawkes(rng, efficacy, delay, rate):
    """Each spike causes one of another cell with that `efficacy`, a little after the delay."""
    n = len(efficacy)
    units = rng.integers(n, size=rng.poisson(n * rate * SECONDS))
    generations = [(rng.uniform(0, SECONDS, len(units)), units)]
    while len(generations[-1][0]):
        times, units = generations[-1]
        new = []
        for k, l in np.argwhere(efficacy):
            causes = times[units == l]
            causes = causes[rng.random(len(causes)) < efficacy[k, l]]
            new.append(
                (causes + delay[k, l] + rng.exponential(0.0012, len(causes)), [k] * len(causes))
            )
        generations.append(tuple(np.concatenate(column) for column in zip(*new, strict=True)))
    times, units = (np.concatenate(column) for column in zip(*generations, strict=True))
    return [np.sort(times[units == k]) for k in range(n)]


@pytest.mark.slow
def test_paths_through_unrecorded_cells_are_allowed_for(rng):
    """Of 150 cells with strong synapses, 45 are recorded."""
    efficacy = (rng.random((150, 150)) < 0.025) * ~np.eye(150, dtype=bool) * 0.16
    trains = hawkes(rng, efficacy, rng.uniform(0.002, 0.01, (150, 150)), 1.0)
    called, connected = analysed(trains[:45]).sign.values != 0, efficacy[:45, :45] > 0
    assert called[connected].mean() > 0.8
    assert (~connected[called]).mean() < 0.2


@pytest.mark.slow
def test_about_four_in_five_of_the_pairs_near_that_probability_are_connected(rng):
    stated, connected = [], []
    for _ in range(4):
        sources = [poisson(rng, rate) for rate in rng.uniform(3, 10, 30)]
        targets, wired = [poisson(rng) for _ in range(30)], rng.random((30, 30)) < 0.3
        for k, l in np.argwhere(wired):
            size, delay = rng.lognormal(np.log(0.012), 0.8), rng.uniform(0.001, 0.004)
            targets[k] = excited(rng, targets[k], sources[l], size, delay)
        probability = analysed(sources + targets).probability.values
        truth = np.pad(wired, ((30, 0), (0, 30)))
        near = np.abs(probability - 0.8) < 0.1
        stated += probability[near].tolist()
        connected += truth[near].tolist()
    assert len(stated) > 50
    assert np.mean(connected) == pytest.approx(np.mean(stated), abs=3 * 0.4 / np.sqrt(len(stated)))
