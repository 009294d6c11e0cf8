import datetime
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import storage_objects as make
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import binstat as bs
from binstat.io.netcdf import open_netcdf


def complex_modes():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(300, 300)) + 1j * rng.normal(size=(300, 300))
    return xr.Dataset({"right": (("unit", "mode"), vectors)}, {"eigenvalue": ("mode", vectors[0])})


OBJECTS = {
    "spikes": make.spikes,
    "few spikes": lambda: make.spikes(6),
    "no spikes": lambda: bs.from_spike_times({"a": []}, stop=1.0),
    "open end": lambda: bs.from_spike_times([0.1, 0.7], [4, 2**40]),
    "one unit": lambda: make.spikes().sel(unit="a"),
    "transitions": make.transitions,
    "raster": make.raster,
    "large raster": lambda: make.raster((30, 70_001)),
    "trials": lambda: make.raster((7, 4, 900)).transpose("time", "trial", "unit"),
    "boolean": lambda: make.raster() > 0,
    "unnamed": lambda: xr.DataArray(np.ones((2, 3), "u1"), dims=("unit", "time")),
    "timedeltas": lambda: make.raster((2, 5)).assign_coords(
        time=np.arange(5) * np.timedelta64(5, "ms")
    ),
    "dates": lambda: make.raster((2, 5)).assign_coords(
        time=("time", pd.date_range("2020-01-01", periods=5, freq="5ms"), {"units": "s"})
    ),
    "moments": make.moments,
    "one of the moments": lambda: make.moments().C,
    "a coordinate": lambda: make.moments().unit,
    "stacked": lambda: make.moments().C.stack(pair=("target", "source")),
    "network": make.network,
    "complex": complex_modes,
}


def round_trip(obj, folder, **keywords):
    bs.save(obj, folder / "saved.nc")
    return open_netcdf(folder / "saved.nc", **keywords)


def dtypes(obj):
    variables = obj.variables if isinstance(obj, xr.Dataset) else {**obj.coords, None: obj}
    # Text has no width in a file.
    return {name: "U" if v.dtype.kind == "U" else v.dtype for name, v in variables.items()}


@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_comes_back_whole(tmp_path, name, chunks):
    obj = OBJECTS[name]()
    before = obj.copy(deep=True)
    back = round_trip(obj, tmp_path, chunks=chunks)
    xr.testing.assert_identical(back.compute(), obj)
    assert dtypes(back) == dtypes(obj)
    xr.testing.assert_identical(obj, before)


RESULTS = {
    "binarized": lambda: bs.binarize(make.spikes(), 0.01),
    "trials": lambda: bs.trials(make.spikes(), [1, 2, 7], (-0.1, 0.3), 0.01),
    "held": lambda: bs.hold(make.spikes(), 0.01),
    "windows": lambda: bs.moments(make.spikes(), 0.01, per=2.0),
    "covariance": lambda: bs.covariance(make.spikes(), 0.03, dt=0.01),
    "connectivity": lambda: bs.infer(make.raster()),
    "drawn network": lambda: bs.random_network(n_excitatory=8, n_inhibitory=5, seed=2**70),
    "prediction": lambda: bs.predict(make.ring()),
    "modes": lambda: bs.modes(make.ring()),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_comes_back_whole(tmp_path, name):
    result = RESULTS[name]()
    back = round_trip(result, tmp_path)
    xr.testing.assert_identical(back, result.compute())
    assert dtypes(back) == dtypes(result)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["spikes", "transitions", "large raster", "moments", "complex"])
def test_xarray_alone_reads_the_same_values(tmp_path, name, lazy):
    obj = OBJECTS[name]()
    bs.save(obj.chunk(101 if "raster" not in name else 9973) if lazy else obj, tmp_path / "x.nc")
    load = xr.load_dataarray if isinstance(obj, xr.DataArray) else xr.load_dataset
    back = load(tmp_path / "x.nc", auto_complex=True)
    xr.testing.assert_equal(back, obj)
    assert xr.load_dataset(tmp_path / "x.nc").attrs["binstat_format"] == 1


def test_a_raster_is_compressed_and_stays_uint8(tmp_path):
    raster = make.raster((30, 70_001))
    bs.save(raster, tmp_path / "raster.nc")
    assert (tmp_path / "raster.nc").stat().st_size < raster.nbytes / 5
    assert xr.load_dataarray(tmp_path / "raster.nc").dtype == np.uint8


@pytest.mark.parametrize("chunks", [None, "auto"])
def test_a_sparse_network_never_goes_dense(tmp_path, chunks):
    n = 200_000  # 320 GB if dense
    rows = np.arange(n)
    J = scipy.sparse.coo_array((rows + 0.5, (rows, (7 * rows + 1) % n)), shape=(n, n))
    net = bs.network(J, 1.0, tau=0.01)
    back = round_trip(net, tmp_path, chunks=chunks)
    xr.testing.assert_identical(back.drop_vars("J").compute(), net.drop_vars("J"))
    assert back.J.attrs == net.J.attrs
    assert (back.J.data.tocsr() != J.tocsr()).nnz == 0
    plain = xr.load_dataset(tmp_path / "saved.nc")
    np.testing.assert_array_equal(plain.J_source, (7 * plain.J_target + 1) % n)


def test_a_sparse_matrix_alone_and_without_entries(tmp_path):
    J = bs.network(scipy.sparse.csr_array((3, 3)), 1.0, tau=0.01).J
    back = round_trip(J, tmp_path)
    assert (back.name, back.shape, back.data.nnz) == ("J", (3, 3), 0)


def test_awkward_attributes_keep_value_and_type(tmp_path):
    attrs = {
        "seed": 2**127 + 1,
        "largest": 2**63 - 1,
        "flag": True,
        "nothing": None,
        "empty": "",
        "lines": "one\ntwo µs",
        "looks like json": "[1]",
        "nul": "a\0b",
        "one": ["a"],
        "none": [],
        "window": (-0.1, 0.5),
        "options": {"ridge": 0.0, 3: [None, {"binstat_type": 1}]},
        "when": datetime.datetime(2020, 1, 2, 3, 4),
        "raw": b"\xff",
        "z": 1 + 2j,
        "a/b": 1,
        4: 5,
        "_FillValue": 0,
        "scale_factor": 2.0,
        "coordinates": "stereotaxic",
        "units": "days since 2020-01-01",
        "binstat_json": "mine",
    }
    raster = make.raster((2, 5)).assign_attrs(attrs)
    for obj in (raster, make.moments().assign_attrs(attrs)):
        back = round_trip(obj, tmp_path)
        xr.testing.assert_identical(back, obj)
        assert {k: type(back.attrs[k]) for k in attrs} == {k: type(v) for k, v in attrs.items()}
    assert xr.load_dataset(tmp_path / "saved.nc").attrs["seed"] == str(2**127 + 1)


@given(
    hnp.arrays(
        hnp.scalar_dtypes() | hnp.unicode_string_dtypes(),
        hnp.array_shapes(min_dims=0, min_side=0, max_side=3),
    )
)
def test_array_attributes(tmp_path_factory, value):
    back = round_trip(xr.Dataset(attrs={"a": value}), tmp_path_factory.getbasetemp()).attrs["a"]
    np.testing.assert_array_equal(back, value)
    assert np.shape(back) == value.shape


def test_an_attribute_that_can_only_be_printed_is_reported(tmp_path):
    obj = make.moments().assign_attrs(folder=Path("a/b"), rng=np.random.default_rng(0))
    with pytest.warns(bs.DataWarning, match="Generator"):
        back = round_trip(obj, tmp_path)
    assert back.attrs["folder"] == str(Path("a/b"))


def test_metadata_as_sorters_leave_it(tmp_path):
    columns = {
        "brain area": np.array(["CA1", None, "CA3", np.nan], dtype=object),
        "brain_area": np.array(["a", "b", "c", "d"], dtype=object),
        "rate (spikes/s)": np.array([1, 2, 3, 4], np.float16),
        "mixed": np.array([1, "1", 2.5, True], dtype=object),
        "good": np.array([True, False, True, True]),
        "kind": pd.Categorical(["b", "a", None, "b"], ["b", "a", "c"], ordered=True),
        "shank": pd.array([1, None, 2, 3], "Int64"),
        "bytes": np.array([b"a", b"bc", b"", b"d"]),
        "big": np.array([2**64 - 2, 0, 1, 2], np.uint64),
    }
    spikes = make.spikes(6).assign_coords({k: ("unit", v) for k, v in columns.items()})
    back = round_trip(spikes, tmp_path)
    assert set(back.coords) == set(spikes.coords)
    assert dtypes(back) == dtypes(spikes)
    for name in columns:
        assert repr(list(back[name].data)) == repr(list(spikes[name].data))


@given(st.lists(st.text(st.characters(exclude_characters="\0")), min_size=1, unique=True))
def test_any_labels(tmp_path_factory, labels):
    spikes = bs.from_spike_times({label: [0.5] for label in labels}, stop=1.0)
    assert round_trip(spikes, tmp_path_factory.getbasetemp()).unit.values.tolist() == labels


def test_what_xarray_read_and_changed_can_be_saved_again(tmp_path):
    bs.save(make.raster(), tmp_path / "first.nc")
    part = xr.load_dataarray(tmp_path / "first.nc").isel(time=slice(0, 30, 2))
    xr.testing.assert_identical(round_trip(part, tmp_path), part)


def test_a_file_that_xarray_has_open_can_be_read_repeatedly(tmp_path):
    bs.save(make.spikes(), tmp_path / "spikes.nc")
    with xr.open_dataset(tmp_path / "spikes.nc") as plain:
        for _ in range(3):
            xr.testing.assert_equal(open_netcdf(tmp_path / "spikes.nc"), plain)


def test_a_newer_format_is_refused(tmp_path):
    bs.save(make.moments(), tmp_path / "new.nc")
    with netCDF4.Dataset(tmp_path / "new.nc", "a") as file:
        file.binstat_format = 3
    with pytest.raises(ValueError, match=r"new\.nc.*format 3.*Upgrade"):
        open_netcdf(tmp_path / "new.nc")


def test_swapped_arguments_are_explained(tmp_path):
    with pytest.raises(TypeError, match="then the path"):
        bs.save(tmp_path / "x.nc", make.moments())


@pytest.mark.parametrize("name", ["a.csv", "a.MAT", "a.xlsx"])
def test_the_suffix_of_another_format_warns(tmp_path, name):
    spikes = bs.from_spike_times([[0.1, 0.2]])
    with pytest.warns(bs.DataWarning, match=f"{name} is written as netCDF.*to_csv"):
        bs.save(spikes, tmp_path / name)
    xr.testing.assert_identical(bs.read(tmp_path / name), spikes)
