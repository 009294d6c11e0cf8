"""Tables of intervals, conditions and decisions, as people type them."""

import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs

LIMITS = [[0.5, 30.25], [45, 1250.5]]
NAMES = ["1.1", "1.10", "None", "NA", "total", "Ruhe, ä"]


@pytest.fixture
def write(tmp_path):
    def written(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return tmp_path / "t.csv"

    return written


@pytest.mark.parametrize(
    "text",
    [
        "start,stop\n0.5,30.25\n45,1250.5",
        "Session 4\n\nSTART (s);Stop (s);\r\n0,5;30,25;\r\n;;\r\n45;1.250,5;\r\n",
        "Start;Stop\n0,500;30,250\n45,000;1250,500\n",
        "trial\tend_ms\tonset_ms\n1\t30250\t500\n2\t1250500\t45000\n",
        "start,stop\nms,ms\n500,30250\n45000,1250500\n",
        "Times in ms\nstart,stop\n500,30250\n45000,1250500\n",
        "Start time [ms],Stop time\n500,30250\n45000,1250500\n",
        "start,stop\n500 ms,30250 ms\n45000 ms,1250500 ms\n",
        "from,to\n0:00:00.5,0:00:30.25\n0:00:45,0:20:50.5\n",
        "# start stop\n0.5 30.25\n# a remark\n45 1250.5\n",
        "0.5,30.25\n45,1250.5\n",
        "Rat 4\n0,5;30,25\n45;1250,5\n",
        "```\n| start | stop |\n|---|---|\n| 0.5 | 30.25 |\n| 45 | 1250.5 |\n```\n",
        "start,stop\n0.5,30.25\nstart,stop\n45,1250.5\n",
    ],
)
def test_intervals(write, text):
    assert bs.read_intervals(write(text))[["start_time", "stop_time"]].values.tolist() == LIMITS


@given(
    separator=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    columns=st.permutations(["Start (min)", "STOP (min)", "Condition"]),
)
def test_conditions_are_names(tmp_path_factory, separator, decimal, encoding, newline, columns):
    starts = [k + 0.25 for k in range(len(NAMES))]
    table = pd.DataFrame({"Start (min)": starts, "STOP (min)": 9.5, "Condition": NAMES})
    text = table[columns].to_csv(sep=separator, decimal=decimal, index=False, lineterminator="\n")
    path = tmp_path_factory.getbasetemp() / "conditions.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    expected = [[60 * start, 570, name] for start, name in zip(starts, NAMES, strict=True)]
    assert bs.read_intervals(path).values.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Anfang;Ende\n0;1\n", "no line names the columns start and stop"),
        ("start,stop\n", "no rows"),
        ("start,stop\n0,1\n\n5,3\n", "line 4 runs from '5' to '3'"),
        ("start,stop\n0,soon\n", "line 2: 'soon'"),
        ("start,stop\n0,5,1,5\n", "line 2 has more cells.*semicolons"),
        ("start;stop\n1.250;2.500\n", "two readings"),
        ("start (frames),stop (frames)\n0,30\n", "in samples. Give seconds"),
        ("start (days),stop (days)\n0,1\n", "in days"),
        ("start,stop,Start\n0,2,1\n", "two columns are called start"),
    ],
)
def test_refusals_name_the_cause(write, text, message):
    with pytest.raises(ValueError, match=f"t.csv: .*{message}"):
        bs.read_intervals(write(text))


def test_totals_and_slips_of_the_pen_are_named(write):
    with pytest.warns(bs.DataWarning, match="totals on line 3"):
        assert len(bs.read_intervals(write("start,stop\n0,1\nTotal,1\n"))) == 1
    with pytest.warns(bs.DataWarning, match="'rest' and 'Rest' were read as different"):
        bs.read_intervals(write("start,stop,condition\n0,1,rest\n2,3,Rest\n"))


def test_decisions(write):
    text = (
        "Mine\n\nSource;TARGET;Decision;Notes;\n1.1; 1.10 ;accept;NA;\n;;\nNone;NA;reject;mean;\n"
    )
    assert bs.read_edges(write(text, "utf-16")).to_dict("list") == {
        "source": ["1.1", "None"],
        "target": ["1.10", "NA"],
        "decision": ["accept", "reject"],
        "note": ["NA", "mean"],
    }
    numbered = xr.Dataset(coords={"unit": [1, 12]})
    table = bs.read_edges(write("source,target\n1.0,1.2E+01\n"), like=numbered)
    assert table.values.tolist() == [[1, 12]]
