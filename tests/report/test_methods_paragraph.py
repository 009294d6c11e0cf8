"""Each sentence of the paragraph must be true of the analysis that was run."""

from pathlib import Path

import numpy as np
import pytest

import binstat as bs
from binstat.report.methods import methods
from binstat.report.page import _undecided
from binstat.results.edges import Pairs

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def spikes():
    a, b, c, d = np.sort(np.random.default_rng(0).uniform(0, 99.9, (4, 1000)))
    delays = np.random.default_rng(1).normal(0.003, 0.0003, 334)
    trains = [a, np.sort(np.r_[b, a[::3] + delays]), c, d]
    return bs.from_spike_times(trains, stop=100.0).assign_coords(well=("unit", list("AABB")))


def paragraph(result):
    text, references = methods(Pairs(_undecided(result), "report"), result)
    assert "the paper" not in text
    assert "nan" not in text
    for reference in references:
        assert reference.split()[0] in text
    assert len(references) == sum(f" {year}" in text for year in range(1960, 2030))
    return text


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"min_delay": 0.001, "max_delay": 0.012},
            ["100 s of activity of 4 units", "peak or trough at delays from 1 ms to 12 ms"],
            ["Only", "binary", "hollow", "selection"],
        ),
        ({"by": "well"}, ["same well", "Among 4 ordered pairs"], ["selection"]),
        (
            {"sources": [0, 2]},
            ["from 2 chosen sources could be called", "Among 6 ordered"],
            ["selection"],
        ),
        ({"sources": [0], "targets": [1]}, ["1 chosen source to 1 chosen target"], ["selection"]),
        ({"method": "convolution"}, ["hollow", "Inhibition was not"], ["trough", "fitted"]),
        ({"method": "slope", "ridge": 0.1}, ["bins of 5 ms", "ridge of 0.1"], ["correlogram"]),
        ({"method": "likelihood"}, ["maximum likelihood", "Dahmen et al. 2016"], ["Efficacy"]),
    ],
)
def test_each_method_and_option(spikes, options, said, unsaid):
    text = paragraph(bs.infer(spikes, fdr=0.002, **options))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []
    assert "1 connection (1 excitatory, 0 inhibitory)" in text


def test_the_calls_are_described_by_the_rule_that_made_them(spikes):
    lagged, convolution = (paragraph(bs.infer(spikes, method=m)) for m in ("lagged", "convolution"))
    assert ("Newton et al. 2004" in lagged, "Benjamini" in lagged) == (True, False)
    assert "CellExplorer (Petersen et al. 2021)" in convolution
    assert "Benjamini" in convolution


def test_trials_and_continuous_time(spikes):
    trials = bs.trials(spikes, np.arange(0, 96, 4), (0, 3), 0.005)
    trials = trials.assign_coords(cue=("trial", [0, 1] * 12))
    text = paragraph(bs.infer(trials, method="slope", remove_trial_mean="cue").compute())
    assert "72 s of activity" in text
    assert "discounted within each value of cue" in text
    network = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    assert "in continuous time" in paragraph(bs.infer(bs.simulate(network, 20.0, seed=1)))


def test_a_review_and_a_selection_are_told_apart_from_the_test(spikes):
    result = bs.infer(spikes, method="slope", fdr=0.002)
    rows = [(0, 1, "reject"), (2, 3, "accept"), (3, 2, "accept"), (1, 0, "reject")]
    table = [dict(zip(("source", "target", "decision"), row, strict=True)) for row in rows]
    text = paragraph(bs.curate(result, table))
    assert "the test called 1 connection" in text
    assert "confirmed 0 of the calls, rejected 1 and accepted 2 other pairs. This left 2" in text
    text = paragraph(result.sel(unit=[0, 1]))
    assert "of 4 units" in text
    assert "a later selection of 2 ordered pairs" in text


def test_a_stored_result_is_described_as_what_it_was():
    text = paragraph(bs.read(Path(__file__).parents[1] / "results/stored/lagged_0.1.nc"))
    assert "Benjamini and Hochberg 1995" in text
    assert "probability" not in text
