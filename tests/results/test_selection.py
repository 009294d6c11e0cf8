"""Unit metadata, selections and withheld pairs, in everything that reads a result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import binstat as bs

STORED = Path(__file__).parent / "stored"


def test_metadata_reaches_the_table_the_file_and_the_graph(result, tmp_path):
    pytest.importorskip("networkx")
    bs.save(result, tmp_path / "result.nc")
    saved = bs.read(tmp_path / "result.nc", chunks="auto")
    bs.write_edges(bs.edges(saved), tmp_path / "edges.csv")
    names = ["source_area", "target_area", "source_depth", "target_depth"]
    expected = [["CA3", "CA1", 60.0, 10.0], ["CA3", "CA3", 50.0, 20.0]]
    assert (
        pd.read_csv(tmp_path / "edges.csv").sort_values("source")[names].values.tolist() == expected
    )
    graph = bs.to_networkx(saved)
    assert [
        [edge[name] for name in names] for *_, edge in sorted(graph.edges(data=True))
    ] == expected


def test_positions_in_two_dims_become_columns(spikes):
    positions = (("unit", "axis"), np.arange(8.0).reshape(4, 2))
    placed = spikes.isel(unit=slice(4)).assign_coords(position=positions, axis=["x", "y"])
    first = bs.edges(bs.infer(placed, fdr=0.001)).set_index("source").loc["a"]
    assert (first.source_position_y, first.target_position_x) == (1, 2)


@pytest.mark.parametrize(
    ("choose", "expected"),
    [
        (lambda r: r.sel(unit=["d", "c", "a"]), ["cd"]),
        (lambda r: r.sel(unit=r.area == "CA3"), ["cd"]),
        (lambda r: r.drop_sel(unit="d"), ["ab"]),
        (lambda r: r.sel(source=["a", "b"]), ["ab"]),
        (lambda r: r.sel(target="d"), ["cd"]),
        (lambda r: r.sel(source="a", target="b"), ["ab"]),
        (lambda r: r.sel(source="b", target="a"), []),
        (lambda r: r.sel(unit=["a", "c", "d"], source=["a", "c"]), ["cd"]),
        (lambda r: r.sortby("depth"), ["ab", "cd"]),
    ],
)
def test_every_function_obeys_a_selection(result, pairs, choose, expected):
    pytest.importorskip("networkx")
    chosen = choose(result)
    assert sorted(pairs(bs.edges(chosen))) == expected
    assert sorted(pairs(bs.edges(chosen, fdr=0.001))) == expected
    assert sorted(map("".join, bs.to_networkx(chosen).edges)) == expected
    truth = pd.DataFrame({"source": ["a", "c"], "target": ["b", "d"], "sign": 1})
    if expected:
        scores = bs.evaluate(chosen, truth)
        assert int(scores.n_calls) == int(scores.n_connections) == len(expected)
    assert len(bs.plot.network(chosen, ax=Figure().subplots()).patches) == len(expected)


@pytest.mark.parametrize(
    ("choose", "order"),
    [
        (lambda r: r.sortby("depth"), "bdfeca"),
        (lambda r: r.sel(unit=["c", "a"]), "ca"),
        (lambda r: r.sel(target=["c", "a"], source=["c", "a"]), "ca"),
    ],
)
def test_the_matrix_is_drawn_in_the_order_of_the_selection(result, choose, order):
    ax = bs.plot.matrix(choose(result), "C", ax=Figure().subplots())
    expected = result.C.sel(target=list(order), source=list(order))
    np.testing.assert_array_equal(ax.images[0].get_array(), expected)


@pytest.mark.parametrize(
    ("choose", "message"),
    [
        (lambda r: r.sel(unit="a"), r"\.sel\(source='a'\)"),
        (lambda r: r.sel(unit=["a", "a", "b"]), "repeats the units a"),
        (lambda r: r.sel(unit=["a", "b"], source=["c"]), "leaves no source"),
        (lambda r: r.where(r.area == "CA3", drop=True), r"\.sel instead"),
    ],
)
def test_selections_that_hold_no_pairs(result, choose, message):
    with pytest.raises(ValueError, match=message):
        bs.edges(choose(result))


def test_a_withheld_pair_is_listed_on_request_and_never_called(result, pairs):
    listed = bs.edges(result, doubtful=True).set_index(["source", "target"])
    assert listed.loc[("e", "f"), ["sign", "doubt"]].tolist() == [0, "split cell"]
    assert listed.loc[("e", "f"), "q_value"] < 1e-6
    assert listed.loc[("a", "b"), ["sign", "doubt"]].tolist() == [1, ""]
    assert (listed.doubt != "").sum() == (result.doubt > 0).sum()
    for fdr in (None, 1e-4, 0.05, 0.99):
        assert not {"ef", "fe"} & set(pairs(bs.edges(result, fdr=fdr)))


def test_groups_are_scored_and_called_within_themselves(spikes, pairs):
    result = bs.infer(spikes.isel(unit=slice(4)), by="area", fdr=0.001)
    assert pairs(bs.edges(result, fdr=0.001)) == ["cd"]
    truth = pd.DataFrame({"source": ["a", "c"], "target": ["b", "d"], "sign": 1})
    scores = bs.evaluate(result, truth)
    assert (int(scores.n_pairs), float(scores.recall)) == (6, 1)


def test_a_result_that_the_first_release_stored(pairs):
    spikes, result = bs.read(STORED / "spikes_0.1.nc"), bs.read(STORED / "lagged_0.1.nc")
    assert not {"doubt", "detectable"} & set(result)
    assert list(bs.edges(result)) == [
        *("source", "target", "sign", "weight", "delay", "p_value", "q_value", "score"),
        *("W", "J_over_sigma", "efficacy", "efficacy_se"),
    ]
    assert bs.edges(result, doubtful=True, fdr=0.001).doubt.tolist() == [""]
    assert bs.edges(bs.curate(result, {"source": ["a"], "target": ["b"], "decision": ["no"]})).empty
    found = bs.efficacy(spikes, result, 50.0)
    assert (abs(found.efficacy - 1 / 3) < 3 * found.efficacy_se).all()
    assert len(bs.plot.network(result, ax=Figure().subplots()).patches) == 1
    ax = bs.plot.pair(spikes, result, source="a", target="b", ax=Figure().subplots())
    assert "background" in ax.get_legend_handles_labels()[1]
    assert bs.split_half(spikes, result).n_confirmed.values.tolist() == [1, 1]
