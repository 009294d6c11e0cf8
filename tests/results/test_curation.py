import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import binstat as bs
from binstat.quality.fingerprint import marks_of

STORED = Path(__file__).parent / "stored"
DECISIONS = pd.DataFrame(
    {
        "source": ["a", "e", "c"],
        "target": ["b", "f", "d"],
        "decision": ["reject", "accept", ""],
        "note": ['broad; "=1+1"\n</script>', "", "look again"],
    }
)


@pytest.mark.parametrize("lazy", [False, True])
def test_decisions_hold_at_any_rate_and_after_saving(result, pairs, tmp_path, lazy):
    before = result.copy(deep=True)
    bs.save(bs.curate(result.chunk() if lazy else result, DECISIONS), tmp_path / "curated.nc")
    xr.testing.assert_identical(result, before)
    curated = bs.read(tmp_path / "curated.nc")
    assert sorted(pairs(bs.edges(curated))) == ["cd", "ef"]
    for fdr in (1e-300, 0.001, 0.99):
        called = pairs(bs.edges(curated, fdr=fdr))
        assert ("ef" in called, "ab" in called) == (True, False)
    table = bs.edges(curated, all_pairs=True).set_index(["source", "target"])
    assert table.loc[("a", "b"), ["decision", "note"]].tolist() == ["rejected", DECISIONS.note[0]]
    assert table.loc[("c", "d"), ["decision", "note"]].tolist() == ["", "look again"]
    xr.testing.assert_equal(curated.score, result.score)


def test_the_graph_follows_the_decisions(result):
    pytest.importorskip("networkx")
    graph = bs.to_networkx(bs.curate(result, DECISIONS))
    assert dict(graph.edges).keys() == {("c", "d"), ("e", "f")}
    assert graph.edges["e", "f"]["decision"] == "accepted"


def test_a_second_round_adds_to_the_first_and_can_undo_it(result, pairs):
    undo = [{"source": "a", "target": "b", "decision": ""}]
    assert sorted(pairs(bs.edges(bs.curate(bs.curate(result, DECISIONS), undo)))) == [
        *("ab", "cd", "ef")
    ]


def test_an_edge_table_that_was_marked_in_a_spreadsheet(result, pairs, tmp_path):
    labels = ["2/8", "007", "=c", "d", "e", "f"]
    renamed = result.assign_coords(dict.fromkeys(("unit", "source", "target"), labels))
    bs.write_edges(bs.edges(renamed).assign(decision=["Reject", "yes"]), tmp_path / "edges.csv")
    assert pairs(bs.edges(bs.curate(renamed, tmp_path / "edges.csv"))) == ["=cd"]


def test_no_decisions_and_labels_that_pandas_made_floats(result):
    numbered = result.assign_coords(dict.fromkeys(("unit", "source", "target"), range(6)))
    assert bs.edges(bs.curate(numbered, [])).source.tolist() == [0, 2]
    table = pd.DataFrame({"source": [0.0], "target": [1.0], "decision": [False]})
    assert bs.edges(bs.curate(numbered, table)).source.tolist() == [2]


def test_decisions_made_for_other_scores_give_a_warning(result):
    with pytest.warns(bs.DataWarning, match="another recording or other settings"):
        bs.curate(result, DECISIONS.assign(score=1.5))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "z", "accept")], "targets that the result lacks: z"),
        ([("a", "b", "maybe")], "'maybe' are unknown"),
        ([("a", "b", "accept"), ("a", "b", "reject")], "disagree about a → b"),
        ([("a", "a", "accept")], "a → a cannot be accepted"),
    ],
)
def test_bad_decisions(result, rows, message):
    with pytest.raises(ValueError, match=message):
        bs.curate(result, pd.DataFrame(rows, columns=["source", "target", "decision"]))


@pytest.mark.parametrize(
    ("content", "message"),
    [('{"a": 1}', "Save decisions"), ('{"format": "bins', "d.json"), ("x,y\n1,2", "source and")],
)
def test_files_that_hold_no_decisions(result, tmp_path, content, message):
    (tmp_path / "d.json").write_text(content)
    with pytest.raises(ValueError, match=message):
        bs.curate(result, tmp_path / "d.json")


def saved_by_the_report(result, path, rows, version=2):
    scores = (result.score.sel(source=a, target=b).item() for a, b, _ in rows)
    names = ("source", "target", "decision", "score")
    decisions = [
        dict(zip(names, (*row, s), strict=True)) for row, s in zip(rows, scores, strict=True)
    ]
    content = {"format": f"binstat decisions {version}", "decisions": decisions}
    if version == 2:
        content["fingerprints"] = {unit: " ".join(own) for unit, own in marks_of(result).items()}
    path.write_text(json.dumps(content))
    return path


@pytest.mark.parametrize("version", [1, 2])
def test_the_decisions_of_another_recording_need_force(result, tmp_path, version):
    file = saved_by_the_report(result, tmp_path / "d.json", [("a", "b", "reject")], version)
    trains = np.sort(np.random.default_rng(9).uniform(0, 50, (6, 500)))
    other = bs.infer(bs.from_spike_times(list(trains), list("abcdef")), method="slope")
    with pytest.raises(ValueError, match=r"another recording.*force=True"):
        bs.curate(other, file)
    with pytest.warns(bs.DataWarning, match="another score") if version == 1 else nullcontext():
        assert bs.curate(other, file, force=True).decision.sel(source="a", target="b") == -1


def test_other_settings_take_the_decisions_that_still_apply(spikes, result, tmp_path):
    rows = [("a", "b", "reject"), ("c", "d", "accept"), ("d", "a", "accept"), ("e", "f", "accept")]
    file = saved_by_the_report(result, tmp_path / "d.json", rows)
    again = bs.infer(spikes.sel(unit=list("dcba")), method="slope", fdr=0.2)
    again["score"].loc[{"source": "d", "target": "a"}] = 0
    again["score"].loc[{"source": "c", "target": "d"}] = -3
    with pytest.warns(bs.DataWarning) as caught:
        decision = bs.curate(again, file).decision
    assert "e → f are left out" in str(caught[0].message)
    assert "c → d, d → a cannot be accepted" in str(caught[1].message)
    assert (len(caught), abs(decision).sum(), decision.sel(source="a", target="b")) == (2, 1, -1)


def test_stored_decisions_and_a_stored_curated_result_still_open():
    fresh = bs.curate(bs.read(STORED / "lagged_0.1.nc"), STORED / "decisions_1.json")
    second = bs.curate(bs.read(STORED / "lagged_0.1.nc"), STORED / "decisions_2.json")
    for curated in (fresh, second, bs.read(STORED / "curated_1.nc")):
        table = bs.edges(curated, fdr=0.001)
        assert table[["source", "target", "decision", "note"]].values.tolist() == [
            ["c", "a", "accepted", "seen by eye"]
        ]
