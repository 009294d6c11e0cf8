"""What is not spikes, or cannot be a neuron's."""

import numpy as np
import pytest
from advice import offers
from recording_files import RATE, SAMPLES, TRAINS, assert_trains, flat, write_kilosort, write_mat

import binstat as bs

RNG = np.random.default_rng(0)
TIMES = np.sort(RNG.uniform(1, 600, 3000))
AMPLITUDES, WIDTHS = RNG.normal(-80, 10, 3000), RNG.uniform(0.2, 0.5, 3000)


@pytest.mark.parametrize(
    "header",
    [
        "Time (s),Electrode,Size (spikes),Duration (s)",
        "Time (s),Well,Number of Spikes,Duration (s)",
        "Start timestamp [s],Channel,Spike Count,Burst duration",
    ],
)
def test_a_list_of_bursts(tmp_path, header):
    rows = (f"{t},A1_1{i % 4 + 1},{5 + i % 9},{WIDTHS[i]}" for i, t in enumerate(TIMES[:300]))
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    for keywords in ({}, {"unit_column": 1}, {"time_column": 0, "unit_column": 1}):
        with pytest.raises(ValueError, match="list of bursts") as error:
            bs.read(tmp_path / "a.csv", **keywords)
        assert not offers(error.value)


def test_each_units_count_and_duration_make_no_bursts(tmp_path):
    rows = (f"{k},{t},{len(TRAINS[k])},0.{k}" for t, k in zip(*flat(TRAINS), strict=True))
    (tmp_path / "a.csv").write_text("\n".join(["unit,time_s,n_spikes,duration", *rows]))
    assert_trains(bs.read(tmp_path / "a.csv"), TRAINS)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("time", "columns"),
    [
        (0, [TIMES, AMPLITUDES]),
        (0, [TIMES, np.rint(-AMPLITUDES)]),
        (0, [np.rint(TIMES * 1e4), AMPLITUDES]),
        (2, [AMPLITUDES, WIDTHS, TIMES]),
        (0, [TIMES, TIMES + WIDTHS / 1000]),
        (0, [TIMES, np.where(WIDTHS > 0.4, np.nan, AMPLITUDES), np.r_[WIDTHS[1:], np.nan]]),
    ],
)
def test_features_beside_the_times_are_no_units(tmp_path, time, columns, transposed):
    matrix = np.array(columns) if transposed else np.column_stack(columns)
    path = write_mat(tmp_path / "a.mat", {"spikes": matrix})
    with pytest.raises(ValueError, match="time_column=") as error:
        bs.read(path, time_unit="s")
    assert not offers(error.value)
    with pytest.warns(bs.DataWarning, match="one unit"):
        spikes = bs.read(path, time_unit="s", time_column=time, start=0)
    assert_trains(spikes, {"spikes": columns[time]})


def test_a_feature_cannot_be_named_as_the_unit(tmp_path):
    path = write_mat(tmp_path / "a.mat", {"spikes": np.c_[TIMES, AMPLITUDES]})
    with pytest.raises(ValueError, match="holds measurements"):
        bs.read(path, time_column=0, unit_column=1)


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("keywords", [{}, {"variable": "cluster_class"}])
def test_class_0_of_wave_clus_is_no_unit(tmp_path, version, keywords):
    times, classes = flat(TRAINS | {0: TIMES[:50]})
    variables = {"cluster_class": np.c_[classes, 1e3 * times], "par": {"fix1": 0.0, "fix2": 1.0}}
    with pytest.warns(bs.DataWarning, match="unassigned: 0"):
        spikes = bs.read(write_mat(tmp_path / "times_1.mat", variables, version), **keywords)
    assert_trains(spikes, TRAINS)


def test_times_that_are_too_small():
    with pytest.warns(bs.DataWarning, match="Hz.*too small.*time_unit"):
        bs.from_spike_times([TIMES[::2], TIMES[1::2]], time_unit="ms", stop=600)


@pytest.mark.parametrize("chunks", [None, 1000])
def test_a_cluster_that_is_too_fast(tmp_path, chunks):
    def read(rate):
        regular = np.arange(0, 100 * RATE, RATE / rate).astype(int)
        return bs.read(write_kilosort(tmp_path, SAMPLES | {9: regular}), chunks=chunks)

    read(140)
    with pytest.warns(bs.DataWarning, match=r"units 9 \(300 Hz\).*noise"):
        read(300)
