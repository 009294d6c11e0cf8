import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from binstat.cli import main


@pytest.fixture
def binstat(tmp_path, monkeypatch):
    """Run a command line in an empty folder. It must end with `status`, and never by a fault."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BINSTAT_TRACEBACK", raising=False)

    def run(line, status=0, **runner):
        result = CliRunner(**runner).invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        assert "fault of its own" not in result.output
        return result

    return run


@pytest.fixture
def table(tmp_path):
    """spikes.csv: 100 s of the units 1 to 4, of which 1 drives 2 after 3 ms."""
    rng = np.random.default_rng(0)
    trains = {unit: rng.uniform(0, 99.9, 800) for unit in (1, 2, 3, 4)}
    trains[2] = np.r_[trains[2], trains[1][:300] + rng.normal(0.003, 0.0003, 300)]
    rows = [(unit, round(time, 4)) for unit, times in trains.items() for time in times]
    frame = pd.DataFrame(rows, columns=["unit", "time (s)"]).sort_values("time (s)")
    frame.to_csv(tmp_path / "spikes.csv", index=False)
    return frame


@pytest.fixture
def sorted_folder(tmp_path, table):
    """sorted/: the same spikes as Kilosort leaves them at 30 kHz, without params.py."""
    folder = tmp_path / "sorted"
    folder.mkdir()
    np.save(folder / "spike_times.npy", np.rint(table["time (s)"] * 30_000).astype("i8"))
    np.save(folder / "spike_clusters.npy", table["unit"].astype("i4"))
    labels = "cluster_id\tgroup\n1\tgood\n2\tgood\n3\tmua\n4\tnoise\n"
    (folder / "cluster_group.tsv").write_text(labels)
    return folder
