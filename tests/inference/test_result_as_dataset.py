"""A result of `infer` is a Dataset of numbers, to which all of xarray applies."""

from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import binstat as bs
from binstat.inference import calling
from binstat.quality.findings import from_record

STORED = Path(__file__).parents[1] / "results" / "stored"


def recording(seed):
    """a drives b, and 'copy' is a part of c."""
    rng = np.random.default_rng(seed)
    a, b, c = (rng.uniform(0, 99, 1500) for _ in range(3))
    b = np.r_[b, a[::4] + 0.002 + rng.exponential(0.001, 375)]
    trains = {"a": a, "b": b, "c": c, "copy": np.r_[c[::2] + 0.0002, rng.uniform(0, 99, 700)]}
    return bs.from_spike_times({k: np.sort(v) for k, v in trains.items()}, start=0, stop=100)


pytestmark = pytest.mark.filterwarnings("ignore:.*copy:binstat.DataWarning")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("result") / "result.nc"
    bs.save(result := bs.infer(recording(0), method="convolution"), path)
    return {
        "in memory": result,
        "read": bs.read(path),
        "lazy": bs.infer(recording(0).chunk(), method="convolution"),
        "windows": bs.infer(recording(0), method="convolution", per=50),
        "joined": xr.concat([result, bs.infer(recording(1), method="convolution")], "day"),
    }


OPERATIONS = {
    "round": lambda x: x.round(3),
    "abs": abs,
    "difference": lambda x: x - 2 * x,
    "mean": lambda x: x.mean(),
    "isnan": np.isnan,
    "astype": lambda x: x.astype(float),
    "chunk": lambda x: x.chunk("auto"),
    "where": lambda x: x.where(x.target != "a", drop=True),
    "sel": lambda x: x.sel(source=["b", "a"]),
}


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_an_operation_on_the_whole_is_that_on_each_matrix(results, operation):
    for result in results.values():
        xr.testing.assert_equal(operation(result).compute().W, operation(result.W))


def test_no_variable_takes_the_record_along(results):
    result = results["in memory"]
    assert [name for name in result if {"findings", "fingerprint"} & set(result[name].coords)] == []
    table = result[["W", "score"]].to_dataframe()
    assert (table.index.names, list(table)) == (["target", "source"], ["W", "score"])
    assert not any("fingerprint" in name for name in [*bs.edges(result), *bs.pool(result).coords])


def test_the_record_outlasts_arithmetic_and_files(results):
    findings, _ = record = from_record(results["in memory"])
    assert [one.units for one in findings] == [["c", "copy"]]
    for same in (results["read"], results["lazy"].round(1), results["joined"].isel(day=0)):
        assert from_record(same) == record
        xr.testing.assert_equal(same.fingerprint, results["in memory"].fingerprint)


def test_windows_of_a_lazy_recording_are_not_computed(tmp_path):
    bs.save(recording(0), tmp_path / "spikes.nc")
    spikes = bs.read(tmp_path / "spikes.nc", chunks=1000)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        assert bs.infer(spikes, method="slope", per=50).findings.chunks


def test_the_report_looks_again_if_the_findings_found_no_room(monkeypatch, tmp_path):
    monkeypatch.setattr(calling, "_ROOM", 10)
    monkeypatch.setattr(calling, "_ROOM_A_UNIT", 0)
    result = bs.infer(recording(0).chunk(), method="convolution").compute()
    assert from_record(result) is None
    bs.report(recording(0), result, tmp_path / "report.html")
    assert "No artefact of recording" not in (tmp_path / "report.html").read_text("utf-8")


def test_a_stored_result_with_a_record_opens_and_works(tmp_path):
    result = bs.read(STORED / "lagged_2.nc")
    assert bs.edges(result)[["source", "target"]].values.tolist() == [["a", "b"]]
    assert float(result.round(2).probability.sel(source="a", target="b")) == 1
    (finding,), _ = from_record(result)
    bs.report(recording(0), result, tmp_path / "report.html")
    assert finding.kind == "split cell"
    assert finding.advice[:30] in (tmp_path / "report.html").read_text("utf-8")
    assert bs.efficacy(recording(0), result).efficacy.item() == pytest.approx(0.25, abs=0.05)
    with pytest.warns(bs.DataWarning, match="another recording"):
        bs.efficacy(recording(1), result)
