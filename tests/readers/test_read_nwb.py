import h5py
import numpy as np
import pytest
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
