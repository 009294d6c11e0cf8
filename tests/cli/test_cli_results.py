"""The commands around a result: check, report, curate, efficacy, groups and several inputs."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import binstat as bs


def facts(result):
    return dict(re.findall(r"^(\S+(?: \S+)*)  +(.*)$", result.stdout, re.MULTILINE))


@pytest.fixture
def split(binstat, table):
    """split.nc: the units of spikes.csv in two wells, and a fifth that copies half of unit 4."""
    trains = bs.to_spike_times(bs.read("spikes.csv"))
    trains[5] = np.sort(np.r_[trains[4][::2] + 0.0008, 99.9 - trains[3]])
    spikes = bs.from_spike_times(trains, stop=100).assign_coords(well=("unit", list("AABBB")))
    bs.save(spikes, "split.nc")
    return spikes


def test_check_and_info_print_the_findings_of_check(binstat, split):
    ((kind, _, finding, advice),) = bs.check(split).values
    for command in ("check", "info"):
        output = binstat(f"{command} split.nc").stdout
        assert f"Finding: {kind}\n  - {finding}\n  - What to do: {advice}\n" in output
    assert finding not in binstat("info split.nc --no-check").stdout
    assert "No artefact" in binstat("check split.nc --units 1..3").stdout


def test_the_summary_names_groups_withheld_pairs_and_the_detectable_efficacy(binstat, split):
    said = facts(binstat("infer split.nc -o result.nc --by well --fdr 0.001 --edges edges.csv"))
    assert said["Connections"].startswith("1 of 8 pairs tested within each well")
    assert said["Withheld"] == "1 pair that an artefact explains: split cell (1)"
    assert f"of {float(bs.read('result.nc').detectable.median()):.2g} in" in said["Detectable"]
    assert pd.read_csv("edges.csv")[["source", "source_well"]].values.tolist() == [[1, "A"]]
    assert "well" in binstat("infer split.nc -o result.nc --by area", 1).stderr


def test_delays_sources_and_targets_arrive(binstat, table):
    line = "infer spikes.csv -o result.nc --method convolution --min-delay 2ms --max-delay 6ms"
    binstat(f"{line} --sources 1 --targets 2..3 --report report.html")
    options = {"min_delay": 0.002, "max_delay": 0.006, "sources": [1], "targets": [2, 3]}
    expected = bs.infer(bs.read("spikes.csv"), method="convolution", **options)
    xr.testing.assert_equal(bs.read("result.nc"), expected)
    assert "1 connection among 3 units" in Path("report.html").read_text(encoding="utf-8")
    assert "--sources names units that are not there: 9" in binstat(f"{line} --sources 9", 1).stderr


def test_the_mean_is_removed_within_each_condition(binstat, table):
    onsets = pd.DataFrame({"start_time": np.arange(0, 96, 6.0), "stimulus": list("xy") * 8})
    bs.save(bs.trials(bs.read("spikes.csv"), onsets, (0, 5), 0.001), "trials.nc")
    binstat("infer trials.nc -o result.nc --condition stimulus")
    attrs = bs.read("result.nc").attrs
    assert (attrs["method"], attrs["condition"]) == ("lagged", "stimulus")


def test_intervals_from_a_file(binstat, table):
    Path("named.csv").write_text("Start;Stop\n0;10\n50;70\n")
    Path("bare.txt").write_text("0 10\n50 70\n")
    for name in ("named.csv", "bare.txt"):
        said = facts(binstat(f"info spikes.csv --no-check --intervals {name}"))
        assert said["Observed"] == "30 s in 2 epochs, from 0 to 70 s"


@pytest.mark.slow
def test_curate_and_report_go_on_from_a_saved_result(binstat, table):
    binstat("infer spikes.csv -o result.nc --fdr 0.001")
    Path("mine.csv").write_text("source,target,decision,note\n1,2,reject,broad\n3,4,accept,\n")
    said = facts(binstat("curate result.nc mine.csv -o curated.nc --edges edges.csv"))
    assert said["Curated"] == "1 accepted, 1 rejected"
    assert pd.read_csv("edges.csv")[["source", "decision"]].values.tolist() == [[3, "accepted"]]
    binstat("report spikes.csv curated.nc")
    assert "rejected 1 and accepted 1 other" in Path("curated.html").read_text(encoding="utf-8")
    binstat("report spikes.csv result.nc --stop 50")
    assert "the report was given 50 s" in Path("result.html").read_text(encoding="utf-8")
    assert "takes a result of" in binstat("report result.nc spikes.csv", 1).stderr
    assert "overwrite the input" in binstat("curate result.nc mine.csv -o result.nc", 1).stderr


def test_efficacy(binstat, table):
    binstat("infer spikes.csv -o result.nc --fdr 0.001")
    Path("states.csv").write_text("start,stop,condition\n0,20,rest\n20,60,run\n60,99,rest\n")
    said = facts(binstat("efficacy spikes.csv result.nc --conditions states.csv -o states.tsv"))
    conditions = {"rest": [(0, 20), (60, 99)], "run": (20, 60)}
    expected = bs.efficacy(bs.read("spikes.csv"), bs.read("result.nc"), conditions)
    found = bs.read_edges("states.tsv")
    assert found.iloc[:, :3].values.tolist() == [[1, 2, "rest"], [1, 2, "run"]]
    np.testing.assert_allclose(found.efficacy, expected.efficacy[0])
    assert said["Changed"].startswith("0 of 1 connection")
    binstat("efficacy spikes.csv result.nc --window 25s -o windows.csv")
    assert pd.read_csv("windows.csv").condition.round().tolist() == [0, 25, 50, 75]
    assert "--window or" in binstat("efficacy spikes.csv result.nc -o windows.csv", 2).stderr


@pytest.mark.slow
def test_several_inputs_give_one_table_and_a_bad_one_loses_nothing(binstat, split):
    Path("day2").mkdir()
    shutil.copy("spikes.csv", "day2")
    Path("bad.csv").write_text("nothing to read")
    inputs = "spikes.csv bad.csv day2/spikes.csv split.nc"
    result = binstat(f"infer {inputs} -o results --edges all.csv --fdr 0.001", 1)
    assert "Skipped bad.csv" in result.stderr
    assert "1 of 4 inputs failed: bad.csv" in result.stderr
    assert bs.read_edges("all.csv")[["file", "source", "target_well"]].values.tolist() == [
        *(["spikes.csv", 1, ""], ["day2/spikes.csv", 1, ""], ["split.nc", 1, "A"])
    ]
    warned = [bool(bs.read(path).attrs["warnings"]) for path in Path("results").iterdir()]
    assert sorted(warned) == [False, False, True]
    assert "given twice" in binstat("infer spikes.csv ./spikes.csv -o results", 1).stderr
