"""What needs a process of its own, a terminal or a cluster."""

import io
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask
import pytest
import xarray as xr

import binstat as bs
from binstat.cli import cluster
from binstat.cli.session import Session
from binstat.runtime import progress as bar


def output_and_imports(*arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    return process.stdout, {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}


def test_help_loads_nothing_slow():
    output, loaded = output_and_imports("-m", "binstat", "infer", "--help")
    assert output.startswith("Usage: binstat infer [OPTIONS] FILE")
    loaded -= output_and_imports("-c", "import xarray")[1]  # Some of its versions load SciPy.
    assert "click" in loaded
    assert not loaded & {"numba", "dask", "scipy", "matplotlib", "h5py", "netCDF4", "pynwb"}


# The command waits in the middle of one step, and says when it is there.
WAITING = """
import os, signal, sys, time
import binstat as bs
from binstat.cli import main

def wait(*args, **keywords):
    print(flush=True)
    time.sleep(60)

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # as in a terminal, even under nohup
if sys.argv[1] == "writing":
    os.fsync = wait
else:
    bs.random_network = wait
main(["simulate", "-o", "activity.nc", "--duration", "0.01"])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "number"),
    [
        ("working", signal.SIGINT),
        ("writing", signal.SIGINT),
        ("writing", signal.SIGTERM),
        ("writing", signal.SIGHUP),
    ],
)
def test_a_signal_leaves_no_trace(tmp_path, step, number):
    earlier = tmp_path / "activity.nc"
    earlier.write_text("an earlier result")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WAITING, step], cwd=tmp_path, **pipes) as process:
        process.stdout.readline()
        assert len(list(tmp_path.iterdir())) == 1 + (step == "writing")
        process.send_signal(number)
        assert process.communicate() == (b"", b"")
    assert process.returncode == -number
    assert list(tmp_path.iterdir()) == [earlier]
    assert earlier.read_text() == "an earlier result"


@pytest.mark.slow
def test_a_terminal_shows_the_tasks_that_are_done(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def step(before, number):
        deadline = time.monotonic() + 30
        while number == 6 and "60%" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(bar, "_DELAY", 0.01)
    monkeypatch.setattr(bar, "_TICK", 0.01)
    chain = None
    for number in range(10):
        chain = dask.delayed(step)(chain, number)
    with Session(None).stage("counting"):
        chain.compute(scheduler="threads")
    assert "counting:  60%" in terminal.getvalue()
    assert terminal.getvalue().endswith(" \r")


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer(binstat, table, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = binstat(f"infer spikes.csv -o result.nc --scheduler {address}", 1)
    assert f"No Dask scheduler answered at {address}" in result.stderr


@pytest.fixture(scope="module")
def workers():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as workers:
        yield workers


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "infer spikes.csv",
        "infer sorted --sample-rate 30kHz --chunks 1000",
        "infer quiet.nc --method slope",
        "surrogate spikes.csv --no-calibrate --seed 1",
        "simulate --duration 1 --repeats 2 --dt 5ms --seed 1",
    ],
)
def test_a_cluster_gives_the_same_result_and_warnings(binstat, sorted_folder, workers, line):
    spikes = bs.read("spikes.csv").binstat.to_spike_times() | {9: []}
    bs.save(bs.from_spike_times(spikes, stop=100), Path("quiet.nc"))
    here = binstat(f"{line} -o here.nc")
    before = workers.scheduler.n_tasks
    there = binstat(f"{line} -o there.nc --scheduler {workers.scheduler_address}")
    assert workers.scheduler.n_tasks > before
    xr.testing.assert_allclose(bs.read("here.nc"), bs.read("there.nc"), rtol=1e-9)
    assert there.stdout == here.stdout.replace("here.nc", "there.nc")
