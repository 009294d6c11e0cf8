import sys

import h5py
import numpy as np
import pytest
import xarray as xr
from advice import follow
from pynwb import H5DataIO
from pynwb_oracle import assert_as_pynwb_reads
from recording_files import (
    TRAINS,
    assert_trains,
    epochs,
    new_nwb,
    save_nwb,
    write_bare_nwb,
    write_nwb,
)

import binstat as bs

ELECTRODES = "general/extracellular_ephys/electrodes"
GRID = np.arange(0.5, 10)


@pytest.mark.parametrize("chunks", [None, 4])
def test_unobserved_and_invalid_time_is_left_out(tmp_path, chunks):
    observed = {1: [[0, 4], [3, 8]], 2: [[1, 10]], 3: [[9, 10]]}
    path = write_nwb(tmp_path / "a.nwb", dict.fromkeys(observed, GRID), observed, [(5.0, 6.0)])
    with pytest.raises(ValueError, match=r"no time in which all.*shortest observed are 3.*units="):
        bs.read(path, chunks=chunks)
    with pytest.warns(bs.DataWarning) as caught:
        spikes = bs.read(path, units=[1, 2], chunks=chunks)
    assert "Only the 7 s of 10 s" in str(caught[0].message)
    assert "Left out 8 spikes of 20" in str(caught[1].message)
    assert epochs(spikes) == [[1, 5], [6, 8]]
    assert_trains(spikes, {k: [1.5, 2.5, 3.5, 4.5, 6.5, 7.5] for k in (1, 2)})
    assert bs.moments(spikes, 0.5).m.values.tolist() == [0.5, 0.5]


def test_metadata_and_interval_tables(tmp_path):
    nwb = new_nwb()
    group = nwb.create_electrode_group("probe", "", "brain", nwb.create_device("device"))
    for number, area in ((10, "CA1"), (11, "V1")):
        nwb.add_electrode(id=number, group=group, location=area)
    for name in ("quality", "duration", "peak/trough"):
        nwb.add_unit_column(name.replace("/", " "), "")
    for row, quality in ((1, "good"), (0, "noise")):
        extra = {"quality": quality, "duration": 0.4, "peak trough": row}
        nwb.add_unit(spike_times=GRID, electrodes=[row], waveform_mean=np.ones(5), **extra)
    nwb.add_trial_column("correct", "")
    for start, correct in ((1.0, True), (4.0, False), (7.0, True)):
        nwb.add_trial(start, start + 2, correct=correct, tags=["a", "b"])
    nwb.create_time_intervals("sleep", "").add_row(start_time=2.0, stop_time=3.0)
    path = save_nwb(nwb, tmp_path / "a.nwb")

    assert_as_pynwb_reads(path)
    with pytest.warns(bs.DataWarning, match=r"units 1 are labelled noise.*quality=\['good'\]"):
        spikes = bs.read(path, stop=10)
    assert spikes.area.values.tolist() == ["V1", "CA1"]
    assert spikes.channel.values.tolist() == [11, 10]
    assert spikes.peak_trough.values.tolist() == [1, 0]
    assert bs.moments(spikes, 0.5).unit_duration.values.tolist() == [0.4, 0.4]
    assert bs.read(path, quality="good").unit.values.tolist() == [0]

    assert sorted(bs.read_intervals(path)) == ["sleep", "trials"]
    table = bs.read_intervals(path, "trials")
    assert table.tags[0] == ["a", "b"]
    assert epochs(bs.restrict(spikes, table[table.correct])) == [[1, 3], [7, 9]]
    assert bs.trials(spikes, table, (0, 2), 0.5).sum("time").values.tolist() == [[2, 2]] * 3
    with pytest.raises(ValueError, match="'laps', but sleep, trials"):
        bs.read_intervals(path, "laps")


@pytest.mark.filterwarnings("ignore:EnumData is experimental")
def test_compressed_columns_enumerations_and_references(tmp_path):
    nwb = new_nwb()
    group = nwb.create_electrode_group("probe", "", "brain", nwb.create_device("device"))
    nwb.add_unit_column("quality", "", enum=["mua", "good"])
    for (label, times), quality in zip(TRAINS.items(), ["good", "mua", "good"], strict=True):
        nwb.add_unit(id=label, spike_times=times, quality=quality, electrode_group=group)
    nwb.units.spike_times.set_data_io(H5DataIO, {"compression": "gzip", "chunks": (50,)})
    nwb.add_epoch(0.0, 5.0, tags=["sleep"])
    path = save_nwb(nwb, tmp_path / "a.nwb")
    assert_as_pynwb_reads(path)
    assert_trains(bs.read(path, quality="good", chunks=70), {k: TRAINS[k] for k in (2, 7)})


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.uint64])
def test_index_types_and_silent_units(tmp_path, dtype):
    trains = [[], np.arange(1, 201) / 10, [], np.arange(1, 56) / 7, []]
    path = write_bare_nwb(tmp_path / "a.nwb", trains, [9, 4, 0, 70, 5], dtype)
    assert_trains(bs.read(path), dict(zip([9, 4, 0, 70, 5], trains, strict=True)))


def test_repeated_ids_stay_apart(tmp_path):
    path = write_bare_nwb(tmp_path / "a.nwb", list(TRAINS.values()), [6, 1, 6])
    with pytest.warns(bs.DataWarning, match="share the labels 6"):
        assert_trains(bs.read(path), TRAINS, ["6", "1", "6#2"])


@pytest.mark.parametrize("chunks", [None, 100])
def test_doubtful_times(tmp_path, chunks):
    path = write_bare_nwb(tmp_path / "ms.nwb", [t * 1e3 for t in TRAINS.values()])
    with pytest.warns(bs.DataWarning, match="may not be seconds.*time_unit"):
        bs.read(path, chunks=chunks)
    with pytest.warns(bs.DataWarning, match="read with time_unit='ms' as asked"):
        assert_trains(bs.read(path, time_unit="ms", chunks=chunks), TRAINS, [0, 1, 2])
    path = write_bare_nwb(tmp_path / "joined.nwb", [np.r_[GRID, GRID]])
    with pytest.warns(bs.DataWarning, match="concatenated"):
        bs.read(path, chunks=chunks)
    path = write_bare_nwb(tmp_path / "nan.nwb", [[0.1, np.nan], [0.3]], dtype=np.float32)
    with pytest.warns(bs.DataWarning, match="1 spike whose time is NaN"):
        spikes = bs.read(path, chunks=chunks)
    assert_trains(spikes, {0: [0.1], 1: [0.3]})
    assert spikes.spike_time.attrs["resolution"] > 0


def test_missing_and_broken_tables(tmp_path):
    with pytest.raises(ValueError, match="no units table"):
        bs.read(save_nwb(new_nwb(), tmp_path / "raw.nwb"))
    path = write_bare_nwb(tmp_path / "a.nwb", list(TRAINS.values()))
    with h5py.File(path, "r+") as file:
        file.copy("units", "processing/one")
        file.copy("units", "processing/two")
        file["processing/one/spike_times_index"][0] = 10_000
        del file["units/spike_times"]
    with pytest.raises(ValueError, match="no column spike_times"):
        bs.read(path)
    with pytest.raises(ValueError, match=r"index .* does not fit"):
        bs.read(path, variable="processing/one")
    assert_trains(bs.read(path, variable="processing/two"), TRAINS, [0, 1, 2])


def write_with(path, datasets, trains=TRAINS):
    """A bare file with further datasets. A column `electrodes` refers to the usual table."""
    write_bare_nwb(path, list(trains.values()))
    with h5py.File(path, "r+") as file:
        for name, values in datasets.items():
            file[name.replace("electrodes:", f"{ELECTRODES}/")] = values
        if "units/electrodes" in file:
            file["units/electrodes"].attrs["table"] = file[ELECTRODES].ref
    return path


def test_a_second_table_is_named(tmp_path):
    curated = {"id": [5], "spike_times": GRID, "spike_times_index": [10]}
    path = write_with(
        tmp_path / "a.nwb", {f"processing/a/units/{n}": x for n, x in curated.items()}
    )
    with pytest.warns(bs.DataWarning, match="more tables") as caught:
        bs.read(path)
    assert_trains(bs.read(path, **follow(caught[0].message)), {5: GRID})
    assert_trains(bs.read(path, **follow(caught[0].message, 1)), TRAINS, [0, 1, 2])


def test_units_are_found_by_name_and_by_a_numeric_quality(tmp_path):
    columns = {"units/unit_name": [b"17", b"0", b"230"], "units/quality": [1.0, 2.0, 1.0]}
    path = write_with(tmp_path / "a.nwb", columns)
    assert_trains(bs.read(path, units=["230", "0"]), {2: TRAINS[7], 1: TRAINS[3]})
    assert_trains(bs.read(path, units=[0]), {0: TRAINS[2]})
    with pytest.warns(bs.DataWarning, match="chosen by their ids.*have the ids 1"):
        bs.read(path, units=["0"])
    for quality in (1, "1", [1.0]):
        assert bs.read(path, quality=quality).unit.values.tolist() == [0, 2]


def test_a_unit_on_all_electrodes_lies_at_its_peak(tmp_path):
    datasets = {"electrodes:id": [10, 11, 12], "electrodes:location": [b"DG", b"CA1", b"V1"]}
    datasets |= {"electrodes:x": [np.nan] * 3, "electrodes:y": [np.nan] * 3}
    datasets |= {"electrodes:rel_x": [0, 0, 16], "electrodes:rel_y": [0, 20, 40]}
    datasets |= {"units/electrodes": [0, 1, 2] * 3, "units/electrodes_index": [3, 6, 9]}
    assert not {"area", "x"} & set(bs.read(write_with(tmp_path / "a.nwb", datasets)).coords)
    waveforms = np.zeros((3, 5, 3))
    waveforms[[0, 1, 2], 2, [2, 0, 1]] = -50
    spikes = bs.read(write_with(tmp_path / "a.nwb", datasets | {"units/waveform_mean": waveforms}))
    assert spikes.area.values.tolist() == ["V1", "DG", "CA1"]
    assert spikes.channel.values.tolist() == [12, 10, 11]
    assert spikes.y.values.tolist() == [40, 0, 20]


@pytest.mark.parametrize("chunks", [None, 100])
def test_the_invalid_time_of_one_probe_spares_the_others(tmp_path, chunks):
    datasets = {"electrodes:id": [80, 81], "electrodes:location": [b"V1", b"LGd"]}
    datasets |= {"electrodes:group_name": [b"A", b"B"], "units/peak_channel_id": [80, 80, 81]}
    invalid = {"id": [0, 1], "start_time": [5.0, 18.0], "stop_time": [9.0, np.inf]}
    invalid |= {"tags": [b"EcephysProbe", b"B", b"all_probes"], "tags_index": [2, 3]}
    datasets |= {f"intervals/invalid_times/{name}": x for name, x in invalid.items()}
    path = write_with(tmp_path / "a.nwb", datasets, {k: t[t < 18] for k, t in TRAINS.items()})
    with pytest.warns(bs.DataWarning) as caught:
        spikes = bs.read(path, stop=20, chunks=chunks)
    assert "5 to 9 s for the probes of the units 2 only" in str(caught[-1].message)
    assert epochs(spikes) == [[0, 5], [9, 18]]
    assert spikes.area.values.tolist() == ["V1", "V1", "LGd"]
    on_a = spikes.unit[spikes.electrode_group == "A"]
    assert epochs(bs.read(path, stop=20, units=on_a, chunks=chunks)) == [[0, 18]]


@pytest.mark.parametrize("end", [np.inf, np.nan])
@pytest.mark.parametrize("chunks", [None, 100])
def test_an_open_end_is_the_end_of_the_recording(tmp_path, end, chunks):
    observed = {"units/obs_intervals": [[-np.inf, end]] * 3, "units/obs_intervals_index": [1, 2, 3]}
    path = write_with(tmp_path / "a.nwb", observed)
    plain = bs.read(write_with(tmp_path / "plain.nwb", {}))
    xr.testing.assert_identical(bs.read(path, chunks=chunks)["stop"], plain["stop"])
    assert epochs(bs.read(path, stop=30, chunks=chunks)) == [[0, 30]]


@pytest.mark.parametrize("chunks", [None, 100])
def test_spikes_that_were_kept_only_within_trials(tmp_path, chunks):
    trials = {"id": [0, 1, 2], "start_time": [0.0, 8, 16], "stop_time": [4.0, 12, 20]}
    trials = {f"intervals/trials/{name}": values for name, values in trials.items()}
    assert_trains(bs.read(write_with(tmp_path / "a.nwb", trials), chunks=chunks), TRAINS, [0, 1, 2])
    path = write_with(tmp_path / "b.nwb", trials, {k: t[t % 8 < 4] for k, t in TRAINS.items()})
    with pytest.warns(bs.DataWarning, match="only their 12 s were observed, not 20 s.*restrict"):
        spikes = bs.read(path, stop=20, chunks=chunks)
    restricted = bs.restrict(spikes, bs.read_intervals(path, "trials"))
    assert epochs(restricted) == [[0, 4], [8, 12], [16, 20]]


def test_a_missing_plugin_is_not_called_damage(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File(write_bare_nwb(tmp_path / "a.nwb", [GRID]), "r+") as file:
        del file["units/spike_times"]
        keywords = {"compression": 32_999, "allow_unknown_filter": True}
        file.create_dataset("units/spike_times", (10,), float, **keywords)
    with pytest.raises(ImportError, match=r"a\.nwb.*binstat\[hdf5plugin\]"):
        bs.read(tmp_path / "a.nwb")
