"""The public names, which programs rely on."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import binstat as bs
from binstat.accessor import DatasetAccessor, RasterAccessor

FUNCTIONS = [name for name in bs.__all__ if inspect.isfunction(getattr(bs, name))]


def test_the_reference_lists_the_public_names():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = {line.split("`")[1] for line in page.splitlines() if line.startswith("- `")}
    public = set(bs.__all__) - {"plot"} | {f"plot.{name}" for name in bs.plot.__all__}
    assert listed == public


@pytest.mark.parametrize("accessor", [DatasetAccessor, RasterAccessor])
def test_each_method_is_the_public_function(accessor):
    obj = xr.Dataset() if accessor is DatasetAccessor else xr.DataArray(0)
    names = [name for name in dir(obj.binstat) if not name.startswith("_")]
    assert "moments" in names
    for name in names:
        method = getattr(obj.binstat, name)
        assert method.__func__ is getattr(bs, name)
        assert method.__self__ is obj


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_is_typed_and_has_an_example(name):
    function = getattr(bs, name)
    signature = inspect.signature(function)
    assert signature.return_annotation is not signature.empty
    assert all(p.annotation is not p.empty for p in signature.parameters.values())
    assert ">>>" in function.__doc__


def test_the_wrong_kind_of_object_is_named():
    with pytest.raises(TypeError, match=r"invert takes moments .* but got spikes"):
        bs.from_spike_times([[0.1]]).binstat.invert()
    with pytest.raises(TypeError, match="but got list"):
        bs.moments([[0, 1]])


def test_the_import_loads_nothing_slow():
    slow = "numba matplotlib h5py netCDF4 dask scipy"
    code = (
        "import sys, xarray; before = set(sys.modules); import binstat; "
        f"print(sorted((set(sys.modules) - before) & set({slow!r}.split())))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
