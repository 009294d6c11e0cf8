"""Stored files open for ever. If one of these fails, mend the reader and never the file."""

import json
from pathlib import Path

import numpy as np
import pytest
from stored_formats import record

import binstat as bs
from binstat.io.netcdf.writing import FORMAT

HERE = Path(__file__).parent
SAVED = {
    f"format_{number}/{name}.nc": lines
    for number in range(1, FORMAT + 1)
    for name, lines in json.loads((HERE / f"format_{number}/saved.json").read_text()).items()
}


def stored(name, **keywords):
    return bs.read(HERE / "format_1" / f"{name}.nc", **keywords)


@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize("file", SAVED)
def test_a_stored_file_opens_whole(file, chunks):
    assert record(bs.read(HERE / file, chunks=chunks).compute()) == SAVED[file]


def test_stored_activity_can_be_counted():
    assert [len(train) for train in bs.to_spike_times(stored("spikes")).values()] == [800] * 3 + [0]
    assert float(bs.moments(stored("transitions", chunks=500)).duration) == 4
    raster = stored("raster")
    np.testing.assert_allclose(bs.moments(raster).m, raster.values.mean(axis=1))
    assert float(bs.moments(stored("long_raster", chunks="auto")).duration) == 9192
    assert int(bs.moments(stored("trials")).n_pairs) == 9


def test_stored_results_can_be_used():
    couplings = bs.invert(stored("moments")).W.values
    assert couplings.argmax(axis=1).tolist() == [2, 0, 1]
    assert len(bs.edges(stored("connectivity"), all_pairs=True)) == 6
    dense, sparse = (bs.simulate(stored(n), 5, seed=1) for n in ("network", "sparse_network"))
    assert dense.sizes["flip"] > 0
    assert dense.equals(sparse)
    assert bs.simulate(stored("surrogate"), 1, seed=1).sizes["flip"] > 0
