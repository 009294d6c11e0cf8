"""Each command gives what the library gives, and says so."""

import re
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import threadpoolctl
import xarray as xr

import binstat as bs
from binstat.cli import inputs

DATA = Path(__file__).parents[2] / "data"


def facts(result):
    return dict(re.findall(r"^(\S+(?: \S+)*)  +(.*)$", result.stdout, re.MULTILINE))


def assert_same(path, expected):
    saved = bs.read(path)
    del saved.attrs["command"], saved.attrs["warnings"]
    xr.testing.assert_identical(saved, expected.compute())


@pytest.fixture
def calls(monkeypatch):
    """Notes what `infer` is given, and under which settings."""
    seen, infer = [], bs.infer

    def noting(activity, **keywords):
        blas = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        seen.append((activity, dask.config.get("num_workers", None), blas))
        return infer(activity, **keywords)

    monkeypatch.setattr(bs, "infer", noting)
    return seen


def test_the_main_job(binstat, table):
    result = binstat("infer spikes.csv -o result.nc --edges edges.csv --report report.html")
    assert_same("result.nc", bs.infer(bs.read("spikes.csv")))
    plain = xr.load_dataset("result.nc")
    assert {"m", "C", "slope", "Q", "W", "J_over_sigma", "score", "p_value", "sign"} <= set(plain)
    assert plain.attrs["command"].startswith("binstat infer spikes.csv -o result.nc")
    assert pd.read_csv("edges.csv").iloc[0, :3].tolist() == [1, 2, 1]
    assert "</html>" in Path("report.html").read_text()
    said = facts(result)
    assert (said["Units"], said["Spikes"], said["Step"]) == ("4", "3,500", "5 ms")
    assert said["tau"].endswith("ms (estimated)")
    assert re.search(r"Strongest connections\n.*\n +1 +2 +\+ .* [23]\.\d ms", result.stdout)
    assert result.stdout.endswith("Wrote result.nc, edges.csv, report.html\n")
    assert result.stderr == ""


def test_the_example_recording(binstat):
    binstat(f"infer '{DATA}/example_spikes.csv' -o result.nc --edges edges.tsv")
    found, true = pd.read_csv("edges.tsv", sep="\t"), pd.read_csv(DATA / "example_connections.csv")
    both = found.merge(true, on=["source", "target"], suffixes=["", "_true"])
    assert len(both) >= 0.8 * max(len(true), len(found))
    assert (both["sign"] == np.sign(both["weight_true"])).all()


def test_every_option_of_infer_arrives(binstat, table):
    binstat(
        "infer spikes.csv -o result.nc --method slope --dt 4ms --tau 0.02 --fdr 0.01 --ridge 0.1 "
        "--no-self-coupling --units 4 --units 1..2 --start=-1s --stop 1.5min"
    )
    with pytest.warns(bs.DataWarning, match="Left out"):
        spikes = bs.read("spikes.csv", units=[4, 1, 2], start=-1, stop=90)
    keywords = {"dt": 0.004, "tau": 0.02, "fdr": 0.01, "ridge": 0.1, "self_coupling": False}
    assert_same("result.nc", bs.infer(spikes, method="slope", **keywords))


def test_warnings_are_shown_and_stored_once(binstat, table):
    spikes = bs.from_spike_times({"a": table["time (s)"].values, "quiet": []}, stop=100)
    bs.save(spikes, "spikes.nc")
    for streaming in ("", "--chunks 1000"):
        result = binstat(f"infer spikes.nc -o result.nc --method slope {streaming}")
        (stored,) = xr.load_dataset("result.nc").attrs["warnings"].splitlines()
        assert "quiet" in stored
        assert result.stdout.count(f"\n  - {stored}\n") == 1
    assert f"Warnings when it was made\n  - {stored}" in binstat("info result.nc").stdout


def test_a_large_input_is_streamed_to_the_same_result(binstat, sorted_folder, calls, monkeypatch):
    line = "infer sorted --sample-rate 30kHz --quality good,mua -o"
    binstat(f"{line} loaded.nc")
    monkeypatch.setattr(inputs, "MOST_BYTES_LOADED", 1000)
    binstat(f"{line} streamed.nc")
    assert [bool(activity.chunks) for activity, *_ in calls] == [False, True]
    xr.testing.assert_allclose(bs.read("loaded.nc"), bs.read("streamed.nc"), rtol=1e-9)
    assert bs.read("streamed.nc").unit.values.tolist() == [1, 2, 3]


def test_a_compressed_raster_counts_by_its_size_in_memory(binstat, table, calls, monkeypatch):
    bs.save(bs.binarize(bs.read("spikes.csv"), 0.001), "raster.nc")
    monkeypatch.setattr(inputs, "MOST_BYTES_LOADED", Path("raster.nc").stat().st_size + 1)
    binstat("infer raster.nc -o result.nc --threads 1")
    ((raster, threads, blas),) = calls
    assert raster.chunks
    assert (threads, blas) == (1, {1})


def test_the_options_for_tables(binstat, table):
    rows = [f"{u % 2};é{u // 2};{1000 * t:.1f}".replace(".", ",") for u, t in table.values.tolist()]
    Path("odd.txt").write_text("\n".join(["a;b;c", *rows]), encoding="cp1252")
    result = binstat(
        "info odd.txt --time-column 2 --unit-column a --unit-column b --time-unit ms --decimal , "
        "--encoding cp1252 --layout long --format table"
    )
    assert (facts(result)["Units"], facts(result)["Spikes"]) == ("4", "3,500")
    assert facts(result)["Observed"].endswith(f"to {table['time (s)'].max():.3f} s")


@pytest.mark.parametrize("streaming", ["", "--chunks 300"])
def test_info_counts_each_unit(binstat, table, sorted_folder, streaming):
    result = binstat(f"info sorted --sample-rate 30000 --stop 100 --list-units {streaming}")
    said = facts(result)
    assert (said["Format"], said["Holds"], said["Spikes"]) == ("kilosort", "spikes", "2,700")
    assert said["Rates"] == "median 8 Hz, from 8 to 11 Hz"
    assert said["Quality"] == "good (2), mua (1)"
    assert re.search(r"\n +2 .*good +1100 +11\n", result.stdout)
    assert "Pass --quality all to keep them" in result.stdout


def test_info_knows_every_kind(binstat):
    raster = bs.from_raster([[[0, 1, 1, 0], [0, 0, 0, 0]]] * 3, 0.5, units=["a", "b"])
    flips = bs.from_transitions([1.0, 2.0, 3.0], [7, 7, 7], [1, 0, 1], stop=4.0)
    cases = [
        (raster, {"Trials": "3", "Silent": "b", "Observed": "6 s, from 0 to 2 s of each trial"}),
        (flips, {"Flips": "3", "Activations": "median 0.5 Hz, from 0.5 to 0.5 Hz"}),
        (bs.moments(raster), {"Holds": "moments", "Step": "500 ms", "Observed": "6 s"}),
        (bs.moments(raster, per="trial"), {"Along": "trial (3)"}),
        (bs.network([[0, -1], [0, 0]], 0, tau=0.01), {"Couplings": "0 positive, 1 negative"}),
        (bs.covariance(raster, 0.5), {"Holds": "other results"}),
        (raster.sel(unit="a"), {"Units": "1"}),
    ]
    for obj, expected in cases:
        bs.save(obj, "saved.nc")
        assert facts(binstat("info saved.nc --list-units")).items() >= expected.items()
    bs.save(2 * raster, "saved.nc")
    assert "6 values other than 0 and 1" in binstat("info saved.nc").stdout


def test_labels_cannot_garble_the_terminal(binstat):
    bs.save(bs.from_spike_times({"\x1b[2Jβ": [0.5], "a,b": [0.7]}, stop=1), "odd.nc")
    assert facts(binstat("info odd.nc", charset="ascii"))["Labels"] == r"\x1b[2J\u03b2, a,b"
    assert facts(binstat("""info odd.nc --units '"a,b"'"""))["Labels"] == "a,b"


def test_without_calls_the_nearest_pairs_are_shown(binstat, table):
    output = binstat("infer spikes.csv --units 1,3,4 --fdr 0.001 -o result.nc").stdout
    assert "0 of 6 pairs" in output
    assert re.search(r"none of them significant\n.*\n( +[134] +[134] +0 .*\n){5}", output)


def test_simulate(binstat):
    network = bs.network([[0, 0], [2, 0]], [0, 1], tau=0.01, noise=1.0, units=["a", "b"])
    bs.save(network, "network.nc")
    line = "simulate network.nc --duration 500ms --repeats 2 --warmup 0 --seed 3"
    expected = bs.simulate(network, 0.5, repeats=2, warmup=0, seed=3)
    assert facts(binstat(f"{line} -o flips.nc"))["Observed"] == "1 s in 2 epochs, from 0 to 1 s"
    assert_same("flips.nc", expected)
    binstat(f"{line} -o raster.nc --dt 1ms")
    assert_same("raster.nc", bs.binarize(expected, 0.001).assign_attrs(seed=3))


def test_the_printed_seed_repeats_a_random_network_and_its_activity(binstat):
    seed = int(facts(binstat("simulate -o flips.nc --duration 0.1 --save-network net.nc"))["Seed"])
    assert_same("net.nc", bs.random_network(seed=seed))
    assert_same("flips.nc", bs.simulate(bs.random_network(seed=seed), 0.1, seed=seed))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::binstat.DataWarning")
def test_surrogate(binstat, table):
    moments = bs.moments(bs.read("spikes.csv"), 0.01)
    bs.save(moments, "moments.nc")
    expected = bs.surrogate(moments, 0.008, calibrate=False, seed=1)
    for file in ("spikes.csv", "moments.nc"):
        result = binstat(f"surrogate {file} -o network.nc --no-calibrate --tau 8ms --seed 1")
        assert_same("network.nc", expected)
        assert facts(result)["Step"] == "10 ms"
    assert "does not apply" in binstat("surrogate moments.nc -o network.nc --dt 5ms", 1).stderr
    assert facts(binstat("simulate network.nc -o activity.nc --duration 1"))["Units"] == "4"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "units", "spikes"),
    [
        ("human_35_units.nwb", "", "35", "214,278"),
        ("three_units.nwb", "", "3", "21,354"),
        ("kilosort", "--sample-rate 30kHz", "15", "94,565"),
        ("neuroscope", "", "15", "98,794"),
        ("nested_cells.mat", "", "37", "28,829"),
        ("id_time_table.mat", "", "125", "17,059"),
    ],
)
def test_real_recordings(binstat, shared_data, name, options, units, spikes):
    said = facts(binstat(f"infer '{shared_data}/recordings/{name}' -o result.nc {options}"))
    assert (said["Units"], said["Spikes"]) == (units, spikes)
    assert xr.load_dataset("result.nc").sign.shape == (int(units), int(units))


def test_an_interval_table_restricts_the_time(binstat, shared_data):
    file = shared_data / "recordings" / "human_35_units.nwb"
    said = facts(binstat(f"info '{file}' --intervals encoding_table"))
    expected = bs.restrict(bs.read(file), bs.read_intervals(file, "encoding_table"))
    assert said["Spikes"] == f"{expected.sizes['spike']:,}"
    assert "encoding_table (90)" in said["Intervals"]


def test_time_is_left_out_by_a_table(binstat, table):
    Path("noisy.csv").write_text("Start (min);Stop (min)\n0,25;0,5\n")
    said = binstat("info spikes.csv --no-check --stop 100 --exclude noisy.csv").stdout
    assert "85 s in 2 epochs" in said


def test_windows_and_conditions_are_inferred_alone(binstat, table):
    Path("states.csv").write_text("start,stop,condition\n0,50,rest\n50,99,run\n")
    said = binstat("infer spikes.csv -o r.nc --per states.csv --edges e.csv --fdr 0.001").stdout
    assert "1 (rest), 1 (run)" in said
    assert bs.read_edges("e.csv")["condition"].tolist() == ["rest", "run"]
    binstat("infer spikes.csv -o r.nc --stop 100 --per 50s")
    assert bs.read("r.nc").sizes["window"] == 2
    assert (
        "overwrite"
        in binstat("infer spikes.csv -o r.nc --per states.csv --edges states.csv", 1).stderr
    )
