"""What holds for every format."""

import pickle
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import recording_files as files
import xarray as xr
from recording_files import RATE, SAMPLES, STOP, TRAINS, assert_trains, epochs, flat

import binstat as bs

TIMES, LABELS = flat(TRAINS)
SECONDS = {"time_unit": "s"}


def _csv(path):
    pd.DataFrame({"unit": LABELS, "time (ms)": TIMES * 1e3}).to_csv(path, index=False)
    return path


def _npy(path):
    np.save(path, np.column_stack([LABELS, flat(SAMPLES)[0]]))
    return path


def _npz(path):
    np.savez(path, times=TIMES, units=LABELS, start=0.0, stop=STOP)
    return path


def _netcdf(path):
    bs.save(bs.from_spike_times(TRAINS, stop=STOP), path)
    return path


def _nest(folder):
    rows = list(zip(LABELS, np.round(TIMES * 1e3, 3), strict=True))
    for thread in (0, 1):
        mine = [row for row in rows if row[0] % 2 == thread]
        files.write_nest(folder / f"spikes-9-{thread}.dat", "sender\ttime_ms", mine)
    return folder


def _folder(folder):
    folder.mkdir()
    for label, times in TRAINS.items():
        np.savetxt(folder / f"{label}.txt", times)
    return folder


def _cells(version):
    return lambda path: files.write_mat(path, {"s": files.cell(list(TRAINS.values()))}, version)


FORMATS = {
    "a.nwb": (files.write_nwb, {}, "nwb"),
    "kilosort": (files.write_kilosort, {}, "kilosort"),
    "neuroscope": (files.write_neuroscope, {}, "neuroscope"),
    "a.mat": (_cells(5), SECONDS, "matlab"),
    "a73.mat": (_cells(7.3), SECONDS, "matlab"),
    "alf": (files.write_alf, {}, "alf"),
    "sorting": (files.write_sorting, {}, "spikeinterface"),
    "a.h5": (partial(files.write_hdf5, times_s=TIMES, units=LABELS), {}, "hdf5"),
    "nest": (_nest, {}, "nest"),
    "a.npy": (_npy, {"sample_rate": RATE}, "numpy"),
    "a.npz": (_npz, {}, "numpy"),
    "a.csv": (_csv, {}, "table"),
    "trains": (_folder, SECONDS, "table"),
    "a.nex": (files.write_nex, {}, "neo"),
    "a.nc": (_netcdf, {}, None),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    return {name: write(folder / name) for name, (write, _, _) in FORMATS.items()}


@pytest.mark.parametrize("name", FORMATS)
def test_one_recording_gives_the_same_moments_in_every_format(written, name):
    _, keywords, format = FORMATS[name]
    spikes = bs.read(written[name], stop=STOP, **keywords)
    assert_trains(spikes, TRAINS, spikes.unit.values.tolist())
    raster = np.zeros((3, 4000))
    for row, samples in zip(raster, SAMPLES.values(), strict=True):
        row[samples // 100] = 1
    moments = bs.moments(spikes, 0.005)
    centred = raster - raster.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(moments.m, raster.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(moments.C, np.cov(raster, bias=True), atol=1e-14)
    slope = np.diff(raster) @ centred[:, :-1].T / 3999 / 0.005
    np.testing.assert_allclose(moments.slope, slope, atol=1e-10)
    if format:
        assert (spikes.attrs["source_format"], spikes.attrs["source"]) == (format, name)


@pytest.mark.parametrize("name", FORMATS)
def test_units_and_range_are_selected_alike(written, name, tmp_path):
    keywords = FORMATS[name][1]
    whole = bs.read(written[name], **keywords)
    labels = whole.unit.values.tolist()
    with pytest.warns(bs.DataWarning, match=r"Left out \d+ spikes"):
        part = bs.read(
            written[name], units=[str(labels[2]), labels[0]], start="2500 ms", stop=9, **keywords
        )
    inside = {k: TRAINS[k][(TRAINS[k] >= 2.5) & (TRAINS[k] < 9)] for k in (7, 2)}
    assert_trains(part, inside, [labels[2], labels[0]])
    assert epochs(part) == [[2.5, 9.0]]
    for label in labels:
        assert epochs(bs.read(written[name], units=[label], **keywords)) == epochs(whole)
    bs.save(whole, tmp_path / "saved.nc")
    xr.testing.assert_equal(bs.read(tmp_path / "saved.nc"), whole)


@pytest.mark.parametrize("name", [name for name in FORMATS if "." in name])
@pytest.mark.parametrize("share", [0, 0.02, 0.6])
def test_a_truncated_file_is_refused_by_name(written, name, share, tmp_path):
    data = written[name].read_bytes()
    end = int(share * len(data))
    if name == "a.csv" and share:
        end = data.index(b"\n", end) + 2  # within a number, nothing could show the cut
    (tmp_path / name).write_bytes(data[:end])
    with pytest.raises(ValueError, match=re.escape(name)):
        bs.read(tmp_path / name, **FORMATS[name][1])


@pytest.mark.parametrize("name", ["a.nwb", "a73.mat", "a.npy", "a.npz"])
def test_a_hole_in_a_file_never_crashes(written, name, tmp_path):
    data, refusals = written[name].read_bytes(), []
    for at in range(10, 2500, 194):
        (tmp_path / name).write_bytes(data[:at] + bytes(40) + data[at + 40 :])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bs.DataWarning)
            try:
                bs.read(tmp_path / name, **FORMATS[name][1])
            except ValueError as error:
                refusals.append(str(error))
    assert refusals
    assert all(name in message for message in refusals)


@pytest.mark.parametrize("suffix", ["nwb", "mat", "npy", "npz", "nc", "csv", "plx", "bin", "xlsx"])
@pytest.mark.parametrize("content", [b"<html>Not found</html>", bytes(range(256)) * 9])
def test_a_wrong_file_is_refused_by_name(tmp_path, suffix, content):
    (tmp_path / f"wrong.{suffix}").write_bytes(content)
    with pytest.raises(ValueError, match=f"wrong.{suffix}"):
        bs.read(tmp_path / f"wrong.{suffix}")


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("a.nwb", {"decimal": ","}),
        ("a.nwb", {"quality": "good"}),
        ("kilosort", {"time_unit": "ms"}),
        ("kilosort", {"variable": "x"}),
        ("neuroscope", {"chunks": "auto"}),
        ("a.mat", {"unit_column": 0}),
        ("a.npy", {"variable": "x"}),
        ("a.npz", {"encoding": "utf-8"}),
        ("a.csv", {"variable": "x"}),
        ("a.csv", {"threshold": 2}),
        ("a.nex", {"original_times": True}),
        ("a.csv", {"format": "excel"}),
        ("a.csv", {"units": [99]}),
        ("a.csv", {"units": []}),
        ("a.csv", {"layout": "wide"}),
        ("a.csv", {"start": 5, "stop": 1}),
        ("a.nc", {"time_unit": "ms"}),
        ("a.nc", {"start": 100}),
        ("a.nwb", {"chunks": 0}),
    ],
)
def test_no_keyword_is_ignored(written, name, keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        bs.read(written[name], **FORMATS[name][1] | keywords)


@pytest.mark.parametrize("name", ["a.nwb", "a73.mat", "a.mat", "a.npz", "a.nc", "a.csv"])
def test_the_content_decides_the_format(written, name, tmp_path):
    (tmp_path / "download").write_bytes(written[name].read_bytes())
    assert bs.read(tmp_path / "download", **FORMATS[name][1]).sizes["spike"] == len(TIMES)


def test_paths_that_lead_nowhere(written, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        bs.read(tmp_path / "absent.nwb")
    with pytest.raises(ValueError, match="no recording"):
        bs.read(tmp_path)
    with pytest.raises(TypeError, match="from_spike_times"):
        bs.read(TRAINS)


class Trap:
    """Unpickling this makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_no_pickle_is_loaded(tmp_path):
    marker = tmp_path / "ran"
    objects = np.array([Trap(marker)], object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", times=objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(Trap(marker)))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(ValueError, match="could run code"):
            bs.read(tmp_path / name)
    for format in ("neo", "PickleIO"):
        with pytest.raises(ValueError, match="format"):
            bs.read(tmp_path / "a.pkl", format=format)
    assert not marker.exists()


@pytest.mark.parametrize("chunks", [None, 50])
def test_a_range_of_saved_transitions_starts_in_the_right_state(tmp_path, chunks):
    states = np.concatenate([np.arange(1, len(train) + 1) % 2 for train in TRAINS.values()])
    times = np.concatenate(list(TRAINS.values()))
    labels = np.repeat(list(TRAINS), list(map(len, TRAINS.values())))
    bs.save(bs.from_transitions(times, labels, states, stop=STOP), tmp_path / "a.nc")
    part = bs.read(tmp_path / "a.nc", start=7.0, stop=11.0, chunks=chunks)
    assert part.initial_state.values.tolist() == [[np.sum(t < 7) % 2 for t in TRAINS.values()]]
    up = [np.diff(np.clip(np.r_[t, STOP], 7, 11))[::2].sum() / 4 for t in TRAINS.values()]
    np.testing.assert_allclose(bs.moments(part).m, up)


def test_saved_rasters_and_networks_take_a_selection(tmp_path):
    raster = bs.from_raster(np.arange(30).reshape(3, 10) % 2, 0.1, units=["a", "b", "c"])
    bs.save(raster, tmp_path / "raster.nc")
    part = bs.read(tmp_path / "raster.nc", units=["c"], start=0.3, stop=0.7)
    xr.testing.assert_equal(part, raster.isel(unit=[2], time=slice(3, 7)))
    bs.save(bs.network(np.arange(9).reshape(3, 3), 0, tau=0.01), tmp_path / "net.nc")
    assert bs.read(tmp_path / "net.nc", units=[2, 0]).J.values.tolist() == [[8, 6], [2, 0]]
    with pytest.raises(ValueError, match="start does not apply to the network"):
        bs.read(tmp_path / "net.nc", start=1)
