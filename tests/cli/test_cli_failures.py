"""Bad input gives a message in the command line's own words, and harms no file."""

import errno
from importlib import import_module
from inspect import signature
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs
from binstat.cli import main
from binstat.cli.wording import with_flags

OPTIONS = [param for param in main.commands["infer"].params if isinstance(param, click.Option)]
FLAGS = {option.name: option.opts[-1] for option in OPTIONS}


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("infer absent.csv -o x.nc", 1, "absent.csv: No such file or directory."),
        ("infer empty.csv -o x.nc", 1, "empty.csv: the file is empty"),
        ("infer sorted -o x.nc", 1, "Pass --sample-rate in Hz."),
        ("infer spikes.csv -o x.nc --units 9", 1, "there is no unit 9"),
        ("infer spikes.csv -o x.nc --start 5 --stop 2", 1, "--stop (2 s) must be after --start"),
        ("infer spikes.csv -o x.nc --variable a", 1, "--variable does not apply"),
        ("infer spikes.csv -o x.nc --chunks auto", 1, "Leave out --chunks"),
        ("infer spikes.csv -o x.nc --intervals trials", 1, "only NWB files"),
        ("infer spikes.csv -o x.nc --method slope --max-delay 9ms", 1, "--max-delay belongs"),
        ("infer spikes.csv -o x.nc --method slope --dt 1h", 1, "Reduce --dt"),
        ("infer spikes.csv -o x.nc --ridge nan", 1, "--ridge must be"),
        ("infer spikes.csv -o x.nc --dt 5", 2, "Write 5ms, or 5s"),
        ("infer spikes.csv -o x.nc --dt 5parsec", 2, "not a time"),
        ("infer spikes.csv -o x.nc --dt=-5ms", 2, "longer than 0"),
        ("infer spikes.csv -o x.nc --stop nan", 2, "not a time"),
        ("infer spikes.csv -o x.nc --fdr 5", 2, "--fdr"),
        ("infer spikes.csv -o x.nc --units 4..1", 2, "must rise"),
        ("infer spikes.csv -o x.nc --units ,", 2, "empty"),
        ("infer spikes.csv -o x.nc --sample-rate 0", 2, "not a sample rate"),
        ("infer spikes.csv -o x.nc --chunks 0", 2, "positive whole number"),
        ("infer spikes.csv -o x.nc --threads 0", 2, "--threads"),
        ("infer spikes.csv -o x.nc --scheduler processes", 2, "not the address"),
        ("infer spikes.csv", 2, "--output"),
        ("infer network.npz -o x.nc", 1, "it holds a network, but this command takes spikes"),
        ("surrogate network.npz -o x.nc", 1, "takes activity or moments"),
        ("simulate spikes.csv -o x.nc", 1, "it holds spikes, but this command takes a network"),
        ("simulate network.npz -o x.nc --warmup=-1", 1, "--warmup must be"),
        ("simulate network.npz -o x.nc --duration 1ms --dt 5ms", 1, "longer than --duration"),
    ],
)
def test_bad_input(binstat, sorted_folder, line, status, message):
    Path("empty.csv").touch()
    Path("x.nc").write_text("an earlier result")
    np.savez("network.npz", J=np.zeros((2, 2)), theta=np.zeros(2), tau=0.01)
    before = contents()
    result = binstat(line, status)
    assert message in result.stderr
    assert result.stdout == ""
    assert contents() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("infer spikes.csv -o spikes.csv", "overwrite the input"),
        ("infer spikes.csv -o x.nc --edges sorted/../spikes.csv", "overwrite the input"),
        ("infer spikes.csv -o x.nc --intervals t.csv --edges t.csv", "overwrite the input"),
        ("infer spikes.csv sorted -o . --intervals t.csv --edges t.csv", "overwrite the input"),
        ("efficacy spikes.csv r.nc --window 1 --intervals t.csv -o t.csv", "overwrite the input"),
        ("infer spikes.csv -o link.nc", "overwrite the input"),
        ("simulate link.nc -o x.nc --save-network link.nc", "overwrite the input"),
        ("infer sorted -o x.nc --edges sorted/cluster_group.tsv", "may belong to the input"),
        ("infer sorted/spike_times.npy -o x.nc --edges sorted/cluster_group.tsv", "may belong"),
        ("infer spikes.csv -o x --report x", "-o and --report both name x"),
        ("infer spikes.csv -o other.nwb", "End it in .nc"),
        ("infer spikes.csv -o x.nc --report report.pdf", "End it in .html"),
        ("infer spikes.csv -o x.nc --report absent/report.html", "there is no folder"),
        ("surrogate spikes.csv -o sorted", "it is a folder"),
    ],
)
def test_outputs_are_checked_before_reading(binstat, sorted_folder, monkeypatch, line, message):
    monkeypatch.setattr(bs, "read", None)
    Path("t.csv").write_text("start,stop\n0,50\n")
    Path("link.nc").symlink_to("spikes.csv")
    before = contents()
    assert message in binstat(line, 1).stderr
    assert contents() == before


def test_earlier_results_in_the_sorters_folder_are_replaced(binstat, sorted_folder):
    line = "infer sorted --sample-rate 3e4 --method slope -o sorted/r.nc --edges sorted/edges.csv"
    binstat(line)
    binstat(f"{line} --fdr 0.2")
    assert bs.read("sorted/r.nc").attrs["fdr"] == 0.2


def test_the_result_outlives_a_failing_report(binstat, table, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(import_module("binstat.report.page"), "write_page", full)
    result = binstat("infer spikes.csv -o result.nc --report report.html --method slope", 1)
    assert "Wrote result.nc\n" in result.stderr
    assert "report.html" in result.stderr.partition("Error")[2]
    assert "sign" in bs.read("result.nc")


def test_warnings_come_before_the_error_they_may_explain(binstat, sorted_folder):
    result = binstat("infer sorted --sample-rate 30000 -o x.nc --method slope --dt 1h", 1)
    assert result.stderr.index("labelled noise") < result.stderr.index("Error: ")


def test_a_fault_has_a_traceback_only_on_request(binstat, table, monkeypatch):
    monkeypatch.setattr(bs, "read", lambda *_, **__: {}["mine"])
    result = CliRunner().invoke(main, ["info", "spikes.csv"], catch_exceptions=False)
    assert result.exit_code == 1
    assert "(KeyError: 'mine'). Set BINSTAT_TRACEBACK=1" in result.stderr
    monkeypatch.setenv("BINSTAT_TRACEBACK", "1")
    with pytest.raises(KeyError):
        binstat("info spikes.csv")


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Pass time_unit='ms' or sample_rate= here.", "Pass --time-unit ms or --sample-rate here."),
        ("Pass decimal=',' or decimal='.'.", "Pass --decimal ',' or --decimal '.'."),
        ("pass unit_column=['a b', 'c'];", "pass --unit-column 'a b' --unit-column c;"),
        ("Use self_coupling=False.", "Use --no-self-coupling."),
        ("dt=0.5 s differs. Leave `dt` out.", "--dt 0.5s differs. Leave --dt out."),
        ("`start` and `stop` do not apply.", "--start and --stop do not apply."),
        (
            "Keep one with .sel(unit=...), or give `ridge`.",
            "Keep one with --units, or give --ridge.",
        ),
        ("It is taken to start at 4 s, with units that stop.", None),
        ("The column 'time_unit' of a/time_unit/dt=5.csv is empty.", None),
        ("dt=5 run: the file has format 2.", None),
        ("ridge must be small, as the units are.", "--ridge must be small, as the units are."),
        ("Use moments(x, dt=0.1).", None),
    ],
)
def test_arguments_become_flags(python, shell):
    assert with_flags(python, FLAGS, ["dt=5 run"]) == (shell or python)


@given(st.lists(st.sampled_from([*FLAGS, "give", "=", "'", " ", ".", "5", "x"])).map("".join))
def test_a_path_is_never_reworded(path):
    assert with_flags(f"{path}: give `dt`.", FLAGS, [path]) == f"{path}: give --dt."


def test_every_keyword_of_the_library_has_its_flag():
    """But for `progress`: the command shows it whenever it has a terminal."""
    for function in (bs.read, bs.infer):
        assert set(list(signature(function).parameters)[1:]) - {"progress"} <= set(FLAGS)
