"""Columns that tell apart neurons with one number, and columns that only seem to."""

import numpy as np
import pandas as pd
import pytest
from advice import follow
from recording_files import TRAINS, assert_trains, flat, write_mat

import binstat as bs

TIMES, LABELS = flat(TRAINS)
# The neurons 2 and 7 share the number 1.
NUMBERS, SECOND = np.where(LABELS == 3, 2, 1), LABELS == 7
RANDOM = np.random.default_rng(0)


def write(path, **columns):
    if path.suffix == ".csv":
        pd.DataFrame(columns).to_csv(path, index=False)
    elif path.suffix == ".npz":
        np.savez(path, **columns)
    else:
        write_mat(path, columns)
    return path


@pytest.mark.parametrize("name", ["area", "Brain Region", "Well Label", "TT", "hemisphere"])
def test_a_place_becomes_part_of_the_label(tmp_path, name):
    places = {name: np.where(SECOND, "B", "A")}
    path = write(tmp_path / "a.csv", time_s=TIMES, unit=NUMBERS, **places)
    with pytest.warns(bs.DataWarning, match=name) as caught:
        assert_trains(bs.read(path), TRAINS, ["A/1", "A/2", "B/1"])
    assert_trains(bs.read(path, **follow(caught[0].message)), TRAINS, ["A/1", "A/2", "B/1"])


@pytest.mark.parametrize(
    ("file", "values"),
    [
        ("a.csv", ("left", "right")),
        ("a.csv", (0, 1)),
        ("a.csv", (120.5, 340.5)),
        ("a.npz", ("left", "right")),
        ("a.mat", (4, 9)),
    ],
)
def test_a_column_of_any_name_is_asked_about(tmp_path, file, values):
    side = np.where(SECOND, *values[::-1])
    path = write(tmp_path / file, time_s=TIMES, unit=NUMBERS, Seite=side)
    with pytest.raises(ValueError, match="Seite") as error:
        bs.read(path)
    labels = [f"{values[0]}/1", f"{values[0]}/2", f"{values[1]}/1"]
    assert_trains(bs.read(path, **follow(error.value)), TRAINS, labels)
    with pytest.warns(bs.DataWarning, match="those asked for.*Seite"):
        assert bs.read(path, unit_column="unit").sizes["unit"] == 2


@pytest.mark.parametrize("values", [("B", ""), (2.0, np.nan)])
def test_a_key_that_is_blank_for_one_neuron_draws_a_warning(tmp_path, values):
    path = write(tmp_path / "a.csv", time_s=TIMES, unit=NUMBERS, site=np.where(SECOND, *values))
    with pytest.warns(bs.DataWarning, match="'site' is filled for some") as caught:
        assert bs.read(path).sizes["unit"] == 2
    assert bs.read(path, **follow(caught[0].message)).sizes["unit"] == 2
    write(path, time_s=TIMES, unit=LABELS, site=np.where(SECOND, *values))
    assert_trains(bs.read(path), TRAINS)


def test_a_column_without_a_name_is_not_dropped_in_silence(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.c_[SECOND + 1, NUMBERS, TIMES + 10])
    with pytest.raises(ValueError, match=r"not clear\. If each row is a spike"):
        bs.read(tmp_path / "a.txt")
    with pytest.warns(bs.DataWarning, match="column 0") as caught:
        bs.read(tmp_path / "a.txt", time_column=2, unit_column=1, time_unit="s", start=10)
    keywords = follow(caught[0].message) | {"time_column": 2, "time_unit": "s", "start": 10}
    later = {label: times + 10 for label, times in TRAINS.items()}
    assert_trains(bs.read(tmp_path / "a.txt", **keywords), later, ["1/1", "1/2", "2/1"])


def test_a_second_name_for_the_same_place_is_a_coordinate(tmp_path):
    wells = {"Well ID": SECOND * 1, "Well Label": np.where(SECOND, "A2", "A1")}
    path = write(tmp_path / "a.csv", time_s=TIMES, **{"Channel Label": NUMBERS}, **wells)
    with pytest.warns(bs.DataWarning, match="Well ID"):
        spikes = bs.read(path)
    assert_trains(spikes, TRAINS, ["0/1", "0/2", "1/1"])
    assert spikes.Well_Label.values.tolist() == ["A1", "A1", "A2"]


@pytest.mark.parametrize(
    "column",
    [
        {"block": TIMES // 5},
        {"region": np.where(TIMES % 8 < 4, "left arm", "right arm")},
        {"in_burst": RANDOM.integers(2, size=len(TIMES))},
        {"checked": RANDOM.random(len(TIMES)) < 0.5},
    ],
)
def test_what_describes_the_spike_or_the_moment_only_warns(tmp_path, column):
    path = write(tmp_path / "a.csv", time_s=TIMES, unit=LABELS, **column)
    with pytest.warns(bs.DataWarning, match=next(iter(column))) as caught:
        assert_trains(bs.read(path), TRAINS)
    assert_trains(bs.read(path, **follow(caught[0].message, -1)), TRAINS)


@pytest.mark.parametrize(
    "columns",
    [
        {"amplitude": RANDOM.integers(40, 70, len(TIMES))},
        {"area": RANDOM.random(len(TIMES))},
        {"trial": TIMES // 2, "odour": TIMES // 2 % 3},
        {"id": np.arange(len(TIMES))},
        {"note": np.where(np.arange(len(TIMES)) == 5, "odd", "")},
    ],
)
def test_other_columns_pass_without_a_word(tmp_path, columns):
    assert_trains(bs.read(write(tmp_path / "a.csv", time_s=TIMES, unit=LABELS, **columns)), TRAINS)


def test_sonatas_table_is_in_milliseconds(tmp_path):
    path = write(tmp_path / "a.csv", timestamps=TIMES * 1e3, population="v1", node_ids=LABELS)
    assert_trains(bs.read(path), TRAINS)


def test_a_peak_channel_that_splits_a_unit_is_named(tmp_path):
    rng = np.random.default_rng(0)
    columns = {"time_s": np.sort(rng.uniform(0, 20, 200)), "unit": rng.integers(2, size=200)}
    table = pd.DataFrame(columns | {"peak_channel": rng.integers(2, size=200)})
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(bs.DataWarning, match="several of 'peak_channel'") as caught:
        assert bs.read(tmp_path / "a.csv").sizes["unit"] == 2
    assert bs.read(tmp_path / "a.csv", **follow(caught[0].message)).sizes["unit"] == 4
