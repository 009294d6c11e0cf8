"""What lies beside the units and is none, and units that are easily lost."""

import warnings

import numpy as np
import pandas as pd
import pytest
from advice import follow, offers
from recording_files import STOP, TRAINS, assert_trains, cell, epochs, flat, write_mat

import binstat as bs

NAMED = dict(zip(["sig001a", "sig001b", "sig002a"], TRAINS.values(), strict=True))
EVENTS = np.arange(0.5, 19)
SIGNAL = np.random.default_rng(0).normal(size=(4, 300))


def write_columns(path, columns):
    pd.DataFrame({name: pd.Series(x) for name, x in columns.items()}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("name", ["Spike #", "id", "Zeile"])
@pytest.mark.parametrize("first", [True, False])
def test_a_row_counter_is_no_unit(tmp_path, name, first):
    counter = {name: np.arange(max(map(len, TRAINS.values()))) + first}
    path = write_columns(tmp_path / "a.csv", counter | NAMED if first else NAMED | counter)
    spikes = bs.read(path, time_unit="s")
    assert_trains(spikes, NAMED)
    assert spikes["stop"][0] <= STOP


@pytest.mark.parametrize("file", ["a.txt", "a.npy"])
def test_numbered_spikes_are_not_as_many_units(tmp_path, file):
    table = np.c_[np.arange(len(TRAINS[2])), TRAINS[2]]
    (np.save if file == "a.npy" else np.savetxt)(tmp_path / file, table)
    with pytest.warns(bs.DataWarning, match="one unit"):
        assert_trains(bs.read(tmp_path / file, time_unit="s"), {"a": TRAINS[2]})


@pytest.mark.parametrize("names", [("Start", "Stop"), ("Sweep_Start", "Sweep_Stop")])
def test_markers_are_no_units_and_give_the_time_observed(tmp_path, names):
    trains = {name: times[(times < 8) | (times > 12)] for name, times in NAMED.items()}
    markers = {"AllFile": [0], "Event003": EVENTS, names[0]: [0, 12], names[1]: [8, 25]}
    path = write_columns(tmp_path / "a.csv", trains | markers)
    with pytest.warns(bs.DataWarning, match=f"Left out AllFile, Event003, {names[0]}.*units="):
        spikes = bs.read(path, time_unit="s")
    assert_trains(spikes, trains)
    assert epochs(spikes) == [[0, 8], [12, 25]]
    kept = bs.read(path, time_unit="s", units=["sig001a", "AllFile"])
    assert_trains(kept, {"sig001a": trains["sig001a"], "AllFile": [0]})


def test_markers_that_leave_spikes_out_do_not_cut_the_recording(tmp_path):
    in_ms = {f"{name} (ms)": times * 1e3 for name, times in NAMED.items()}
    path = write_columns(tmp_path / "a.csv", in_ms | {"Start": [2000], "Stop": [3000]})
    with pytest.warns(bs.DataWarning, match="Left out Start, Stop"):
        assert_trains(bs.read(path), NAMED)


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("{0}\n\n{1}\n{2}\n", [4, 0, 5, 3]),
        ("\n{0}\n{1}\n\n\n{2}\n\n", [0, 4, 5, 0, 0, 3]),
        ("{0}\n# a remark\n,,,\n{1}\n{2}\nnan,nan\n", [4, 0, 5, 3, 0]),
    ],
)
def test_an_empty_row_is_a_silent_unit(tmp_path, text, sizes):
    rows = "0.11,0.52,0.93,1.4", "0.21,0.64,0.77,1.3,1.9", "0.05,0.45,1.7"
    (tmp_path / "a.csv").write_text(text.format(*rows))
    with pytest.warns(bs.DataWarning, match="silent unit"):
        trains = bs.to_spike_times(bs.read(tmp_path / "a.csv", time_unit="s"))
    assert {label: len(times) for label, times in trains.items()} == dict(enumerate(sizes))
    (tmp_path / "a.csv").write_text("\n\n".join(rows * 2))  # double spacing
    assert bs.read(tmp_path / "a.csv", time_unit="s").sizes["unit"] == 6


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("bin_size", [1, 0.05])
def test_the_last_cells_of_asdf_give_the_clock(tmp_path, version, bin_size):
    bins = [np.array([3, 40]), np.empty((0, 0)), np.array([7, 9, 100])]
    asdf = cell([*bins, np.array([bin_size]), np.array([3, 200])], (-1, 1))
    spikes = bs.read(write_mat(tmp_path / "a.mat", {"asdf_raw": asdf}, version))
    assert_trains(spikes, {k: train.ravel() * bin_size / 1e3 for k, train in enumerate(bins, 1)})
    assert epochs(spikes) == [[0, 200 * bin_size / 1e3]]


@pytest.mark.parametrize(
    ("units", "others"),
    [
        (["CA1_1", "CA1_2", "PFC_1"], {"fs_1": 3.0}),
        (list(NAMED), {"Event001": EVENTS, "Event002": EVENTS}),
        (list(NAMED), {f"{name}_wf_ts": times for name, times in NAMED.items()}),
        (["n1", "n2", "n3"], {"odd": EVENTS}),
    ],
)
def test_a_variable_for_each_unit_beside_others(tmp_path, units, others):
    trains = dict(zip(units, TRAINS.values(), strict=True))
    path = write_mat(tmp_path / "a.mat", trains | others)
    with pytest.warns(bs.DataWarning, match="were read as the units") as caught:
        assert_trains(bs.read(path, time_unit="s"), trains)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Left out sig001a_wf_ts")
        assert_trains(bs.read(path, time_unit="s", **follow(caught[0].message)), trains)


@pytest.mark.parametrize("version", [5, 7.3])
def test_several_families_are_asked_about(tmp_path, version):
    trains = dict(
        zip(["CA1_1", "CA1_2", "PFC_1", "PFC_2"], [*TRAINS.values(), EVENTS], strict=True)
    )
    path = write_mat(tmp_path / "a.mat", {"day": trains}, version)
    with pytest.raises(ValueError, match=r"day\.CA\*, day\.PFC_\*") as error:
        bs.read(path)
    assert_trains(bs.read(path, time_unit="s", **follow(error.value)), trains)
    assert bs.read(path, variable="day.PFC_*", time_unit="s").sizes["unit"] == 2
    with pytest.raises(ValueError, match="fits no vector"):
        bs.read(path, variable="day.V1*")


@pytest.mark.parametrize("values", [SIGNAL, np.maximum(SIGNAL - 1.6, 0), SIGNAL.T + 5])
def test_rows_that_do_not_rise_are_never_spike_times(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(ValueError, match="threshold it") as error:
        bs.read(tmp_path / "a.npy", sample_rate=30)
    assert not offers(error.value)
    for layout in ("rows", "columns"):
        with pytest.raises(ValueError, match="do not rise"):
            bs.read(tmp_path / "a.npy", layout=layout, time_unit="s")
    with pytest.raises(ValueError, match="do not rise"):
        bs.read(write_mat(tmp_path / "a.mat", {"lfp": cell(list(values))}), time_unit="s")


def test_unsorted_trains_are_read_as_advised(tmp_path):
    shuffled = {k: np.random.default_rng(0).permutation(times) for k, times in NAMED.items()}
    path = write_columns(tmp_path / "a.csv", shuffled)
    with pytest.raises(ValueError, match="not clear") as error:
        bs.read(path)
    assert offers(error.value) == [{"layout": "columns"}]
    assert_trains(bs.read(path, time_unit="s", layout="columns"), NAMED)
    (tmp_path / "units").mkdir()
    for name, times in shuffled.items():
        np.savetxt(tmp_path / "units" / f"{name}.txt", times)
    assert_trains(bs.read(tmp_path / "units", time_unit="s"), NAMED)
    with pytest.raises(ValueError, match="do not rise") as error:
        bs.read(tmp_path / "units/sig001a.txt")
    with pytest.warns(bs.DataWarning, match="one unit"):
        lone = bs.read(tmp_path / "units/sig001a.txt", time_unit="s", **follow(error.value))
    assert_trains(lone, {"sig001a": TRAINS[2]})


def test_an_axion_spike_list(tmp_path):
    trains = dict(zip(["A1_11", "A1_23", "B2_11"], TRAINS.values(), strict=True))
    settings = ["Recording Name,plate 4", "Description,", "   Sampling Frequency,12.5 kHz"]
    times, electrodes = flat(trains)
    lines = ["Investigator,,Time (s),Electrode,Amplitude(mV)"]
    for row, (time, electrode) in enumerate(zip(times, electrodes, strict=True)):
        lines.append(f"{settings[row] if row < 3 else ','},{time},{electrode},0.0{row % 7 + 20}")
    lines += [",,,,", "Well Information,,,,", "Well,A1,A2,B1,B2", "Control,TRUE,TRUE,FALSE,FALSE"]
    lines += ["Treatment,,,,bicuculline"]
    (tmp_path / "a.csv").write_text("\r\n".join(lines))
    spikes = bs.read(tmp_path / "a.csv")
    assert_trains(spikes, trains)
    assert spikes.well.values.tolist() == ["A1", "A1", "B2"]
    assert spikes.control.values.tolist() == [True, True, False]
    assert spikes.treatment.values.tolist() == ["", "", "bicuculline"]
    assert np.c_[spikes.x, spikes.y].tolist() == [[1, 5], [2, 7], [4, 1]]


@pytest.mark.parametrize("below", ["-,,,", "---,---,---,---", "double,double,double,double"])
def test_a_row_below_the_names_does_not_replace_them(tmp_path, below):
    path = write_columns(tmp_path / "a.csv", NAMED | {"Event001": EVENTS})
    names, rest = path.read_text().split("\n", 1)
    path.write_text(f"{names}\n{below}\n{rest}")
    with pytest.warns(bs.DataWarning, match="Left out Event001"):
        assert_trains(bs.read(path, time_unit="s"), NAMED)


def test_a_title_above_rows_of_spikes_names_no_columns(tmp_path):
    rows = "\n".join(" ".join(map(str, times)) for times in TRAINS.values())
    (tmp_path / "a.txt").write_text(f"Mouse report\n\n{rows}\n")
    assert_trains(bs.read(tmp_path / "a.txt", time_unit="s"), TRAINS, [0, 1, 2])


def test_a_spreadsheets_error_is_no_unit(tmp_path):
    (tmp_path / "a.csv").write_text("unit,time_s\n1,0.1\n#DIV/0!,0.2\n2,0.3\n1,0.4\n")
    with pytest.raises(ValueError, match="line 3 has a time but no unit"):
        bs.read(tmp_path / "a.csv")


def test_a_counter_may_start_anywhere(tmp_path):
    counter = {"Zeile": 100 + np.arange(max(map(len, TRAINS.values())))}
    assert_trains(bs.read(write_columns(tmp_path / "a.csv", counter | NAMED), time_unit="s"), NAMED)


def test_the_numbers_of_sweeps_are_no_unit_under_any_name(tmp_path):
    sweeps = {"Durchgang": np.arange(max(map(len, TRAINS.values()))) // 10}
    path = write_columns(tmp_path / "a.csv", sweeps | NAMED)
    with pytest.raises(ValueError, match="not clear") as error:
        bs.read(path)
    with pytest.warns(bs.DataWarning, match="Left out Durchgang"):
        assert_trains(bs.read(path, time_unit="s", **follow(error.value)), NAMED)
