"""Edge tables in files: no text becomes a formula, and all of it comes back."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import binstat as bs

TEXTS = st.text(st.sampled_from("=+-@;,\t\r\n'\" 1/aé"), min_size=1, max_size=6)


@pytest.mark.parametrize("name", ["edges.csv", "edges.tsv"])
def test_names_stay_text_in_a_spreadsheet(tmp_path, name):
    risky = ["=1+1", "+1", "-a", "@x", "\t1", "1/2", "3-4", "1e5", "007", "1.50", "SEPT1", "Mar-2"]
    risky += ["TRUE", "NA", "'quoted", "1" * 16, 10**16]
    safe = ["ch1", "unit 3", "a,b", "Zelle_ä", "/data/a.nwb", "12", 7, -1]
    table = pd.DataFrame({"source": risky + safe, "target": "t", "sign": -1})
    bs.write_edges(table, tmp_path / name)
    with open(tmp_path / name, encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="," if name.endswith("csv") else "\t"))
    assert [row["source"] for row in rows] == [f"'{n}" for n in risky] + [str(n) for n in safe]
    assert {row["sign"] for row in rows} == {"-1"}


@given(label=TEXTS, note=TEXTS, suffix=st.sampled_from(["csv", "tsv"]))
@example(label="a\r=1+1", note="x;=1+1", suffix="csv")
@example(label="2/8", note="a;'b\r\n@c", suffix="csv")
@example(label="a,=1", note="a\t=1", suffix="tsv")
@example(label="a,=1", note="a\t=1", suffix="csv")
def test_no_cell_starts_a_formula_and_all_text_comes_back(tmp_path, label, note, suffix):
    table = pd.DataFrame(
        {"source": [label], "target": "t", "source_area": f"x{note}", "note": note}
    )
    bs.write_edges(table, path := tmp_path / f"edges.{suffix}")
    text = path.read_bytes().decode("utf-8-sig")
    # A spreadsheet splits at the separator that its language expects, whichever the file has.
    for separator in ",;\t" if suffix == "csv" else ";\t":
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        assert not [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))]
    assert bs.read_edges(path).values.tolist() == table.values.tolist()


def test_a_result_comes_back_exactly(result, tmp_path):
    table = bs.edges(result, doubtful=True)
    bs.write_edges(table, tmp_path / "edges.csv")
    read = bs.read_edges(tmp_path / "edges.csv")
    pd.testing.assert_frame_equal(read, table, check_dtype=False, check_exact=True)


def test_labels_of_digits_take_the_type_of_the_result(result, tmp_path):
    bs.write_edges(pd.DataFrame({"source": ["12"], "target": ["3"]}), tmp_path / "edges.csv")
    assert bs.read_edges(tmp_path / "edges.csv").values.tolist() == [[12, 3]]
    assert bs.read_edges(tmp_path / "edges.csv", like=result).values.tolist() == [["12", "3"]]


def test_a_table_that_a_german_spreadsheet_saved_again(tmp_path):
    (tmp_path / "edges.csv").write_text("source;target;score\n'2/8;b;1,5\n")
    assert bs.read_edges(tmp_path / "edges.csv").values.tolist() == [["2/8", "b", 1.5]]


def test_an_empty_table_keeps_its_header(result, tmp_path):
    bs.write_edges(bs.edges(result)[:0], tmp_path / "edges.csv")
    assert list(bs.read_edges(tmp_path / "edges.csv")) == list(bs.edges(result))
