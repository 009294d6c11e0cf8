import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest

import binstat as bs

STORED = Path(__file__).parent / "stored"


def test_cells_counts_the_rows_of_edges(result):
    mixed = result.copy(deep=True)
    mixed.sign.loc[{"source": "a", "target": "d"}] = -1
    table = bs.cells(mixed)
    counts = ["excites", "inhibits", "excited_by", "inhibited_by"]
    assert table.loc[list("abcd"), counts].values.tolist() == [
        [1, 1, 0, 0],
        [0, 0, 1, 0],
        [1, 0, 0, 0],
        [0, 0, 1, 1],
    ]
    assert table.index[table.mixed_signs].tolist() == ["a"]
    assert table.area.tolist() == result.area.values.tolist()
    assert table.rate[["a", "b"]].values == pytest.approx([10, 12.5], rel=0.04)
    selected = bs.cells(result.sel(source=["c"]))
    assert (selected.excites.sum(), selected.tested_targets["a"]) == (1, 0)


def test_the_rate_of_transitions_counts_activations():
    flips = bs.simulate(bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0), 20, seed=1)
    expected = np.bincount(flips.flip_key[flips.flip_state == 1]) / 20
    assert bs.cells(bs.infer(flips)).rate.values == pytest.approx(expected, abs=0.11)


def test_the_share_of_called_pairs(result):
    found = bs.connection_probability(result, "area")
    own = found.sel(source_area="CA3", target_area="CA3")
    assert (own.tested, own.called, own.probability) == (6, 1, 1 / 6)
    interval = binomtest(1, 6).proportion_ci()
    assert (own.probability_low, own.probability_high) == pytest.approx(interval)
    assert found.called.sel(source_area="CA3", target_area="CA1") == 1
    assert found.called.sum() == 2
    assert found.probability.sel(source_area="CA1", target_area="CA1").isnull()
    assert found.tested.sel(source_area="DG", target_area="DG") < 2
    assert bs.connection_probability(result, "area", sign=-1).called.sum() == 0


def test_groups_that_are_missing(result):
    with pytest.raises(ValueError, match=r"no coordinate of the units.*area, depth"):
        bs.connection_probability(result, "layer")
    partly = result.assign_coords(layer=("unit", ["x", "x", "x", "", "y", "y"]))
    with pytest.warns(bs.DataWarning, match="units d, which have no layer"):
        assert bs.connection_probability(partly, "layer").called.sum() == 1


def test_a_stored_result_serves():
    result = bs.read(STORED / "lagged_0.1.nc")
    result = result.assign_coords(group=("unit", ["x"] * result.sizes["unit"]))
    calls = len(bs.edges(result))
    assert bs.cells(result)[["excites", "inhibits"]].values.sum() == calls
    assert bs.connection_probability(result, "group").called.item() == calls


@pytest.mark.slow
def test_equal_wiring_comes_out_equal_at_a_fivefold_difference_in_rate():
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/groups.py"))
    found = benchmark["measure"](np.random.default_rng(1), median=0.008, n=40)
    quiet, busy = (found.sel(source_group=name) for name in ("quiet", "busy"))
    assert quiet.probability_high.sel(target_group="busy") < busy.probability_low.min()
    error = (found.corrected_high - found.corrected_low) / (2 * 1.96)
    assert (abs(found.corrected - found.corrected.mean()) < 3.3 * error).all()
    assert (abs(found.corrected - found.truth) < 3.3 * error).all()
