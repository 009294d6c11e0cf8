"""Results outlive a broken cache of compiled code, and changes within Numba."""

import errno
import functools
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import xarray as xr

import binstat as bs
from binstat.kernels import cache, cell_rows, packing
from binstat.statistics import products

SOURCE = """
from binstat.kernels.cache import kernel

@kernel()
def add(x):
    return x + {}
"""


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """A function that imports a kernel afresh, as each new process does."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    cache._report_unsaved.cache_clear()
    path = tmp_path / "adding.py"

    def load(term=1):
        if not path.exists() or path.read_text() != SOURCE.format(term):
            path.write_text(SOURCE.format(term))
        spec = importlib.util.spec_from_file_location("adding", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "adding", module)
        spec.loader.exec_module(module)
        return module.add

    return load


def flipped(data):
    middle = len(data) // 3
    return data[:middle] + bytes([data[middle] ^ 0xFF]) + data[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-40], flipped])
def test_a_damaged_cache_is_made_anew(kernel, tmp_path, suffix, damage):
    assert kernel()(1) == 2
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    for is_cached in (False, True):
        add = kernel()
        assert add(1) == 2
        assert bool(add.stats.cache_hits) == is_cached


def test_a_full_disk_neither_stops_a_run_nor_revives_old_code(kernel, monkeypatch, caplog):
    def replace(source, target, usual=os.replace):
        if str(target).endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        usual(source, target)

    assert kernel(1)(1) == 2
    monkeypatch.setattr(os, "replace", replace)
    assert [kernel(100)(1), kernel(100)(1)] == [101, 101]
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1


def test_every_cached_kernel_has_the_forgiving_cache():
    sources = Path(bs.__file__).parent.rglob("*.py")
    assert not [path.name for path in sources if "cache=True" in path.read_text("utf-8")]


def test_numba_itself_is_left_alone():
    assert numba.core.dispatcher.Dispatcher.enable_caching.__code__.co_filename.startswith(
        os.path.dirname(numba.__file__)
    )


def test_no_folder_need_be_writable(kernel, monkeypatch):
    def refuse(*args, **keywords):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "makedirs", refuse)
    assert kernel()(1) == 2


def test_the_plain_kernel_gives_the_same_moments(monkeypatch, caplog):
    spikes = bs.from_spike_times(list(np.sort(np.random.default_rng(0).random((70, 9)))), stop=1)
    monkeypatch.setattr(products, "_cheapest", lambda *_: products._by_rows)
    expected = bs.covariance(spikes, 0.1, 0.01)
    monkeypatch.setattr(cell_rows, "_add_rows", None)  # as if it could not be compiled
    monkeypatch.setattr(cell_rows, "_compiles", functools.cache(cell_rows._compiles.__wrapped__))
    for chosen, warnings in (("1", 0), ("0", 1), ("0", 1)):
        monkeypatch.setenv("BINSTAT_PLAIN_KERNELS", chosen)
        xr.testing.assert_identical(bs.covariance(spikes, 0.1, 0.01), expected)
        assert caplog.text.count("cannot compile") == warnings


def test_the_lowest_set_bit_is_found():
    lowest = numba.njit(lambda word: packing.trailing_zeros(word))
    assert [lowest(np.uint64(0b1011 * 2**bit % 2**64)) for bit in range(64)] == list(range(64))


@pytest.mark.slow
def test_moments_with_a_numba_whose_internals_have_moved(tmp_path):
    code = """
import numba.extending, numpy as np
def moved(function):
    return usual(lambda typing: None)
usual, numba.extending.intrinsic = numba.extending.intrinsic, moved
import binstat.kernels.cell_rows
numba.extending.intrinsic = usual
import binstat as bs
data = np.random.default_rng(0).random((200, 50_000)) < 0.01
C = bs.moments(bs.from_raster(data, 1.0)).C
np.testing.assert_allclose(C, np.cov(data, bias=True), atol=1e-12)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(b"cannot compile") == 1
