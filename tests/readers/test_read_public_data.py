"""The counts of public recordings and of NEST's own output."""

import numpy as np
import pytest
import xarray as xr
from pynwb_oracle import assert_as_pynwb_reads

import binstat as bs


def sizes(spikes):
    return spikes.sizes["unit"], spikes.sizes["spike"]


@pytest.mark.filterwarnings("ignore:OpticalSeries")
@pytest.mark.parametrize("name", ["human_35_units.nwb", "three_units.nwb"])
def test_nwb_agrees_with_pynwb(shared_data, name):
    assert_as_pynwb_reads(shared_data / "recordings" / name)


def test_nwb_with_task_tables(shared_data):
    path = shared_data / "recordings/human_35_units.nwb"
    spikes = bs.read(path)
    assert sizes(spikes) == (35, 214_278)
    assert int(spikes["stop"][0]) == 2821
    assert len(bs.read_intervals(path)) == 3


def test_nwb_ids_are_labels(shared_data):
    spikes = bs.read(shared_data / "recordings/three_units.nwb")
    assert (spikes.unit.values.tolist(), spikes.sizes["spike"]) == ([6, 191, 206], 21_354)


def test_kilosort(shared_data):
    folder = shared_data / "recordings/kilosort"
    with pytest.raises(ValueError, match="sample_rate"):
        bs.read(folder)
    with pytest.warns(bs.DataWarning, match=r"10 and 11 \(100%\)"):
        spikes = bs.read(folder, sample_rate=30_000)
    assert sizes(spikes) == (15, 94_565)
    trains = bs.to_spike_times(spikes)
    few, many = sorted([trains[10], trains[11]], key=len)
    nearest = many[np.searchsorted(many, few - 0.25e-3).clip(max=len(many) - 1)]
    assert np.mean(np.abs(nearest - few) <= 0.25e-3) > 0.95


def test_neuroscope(shared_data):
    with pytest.warns(bs.DataWarning, match="4 clusters labelled mua or noise"):
        spikes = bs.read(shared_data / "recordings/neuroscope")
    assert sizes(spikes) == (15, 98_794)
    assert spikes.spike_time[0] == 169 / 20_000


def test_nested_cells(shared_data):
    spikes = bs.read(shared_data / "recordings/nested_cells.mat", time_unit="s")
    assert (len(np.unique(spikes.spike_key)), spikes.sizes["spike"]) == (31, 28_829)
    assert round(float(spikes["start"][0])) == 4397


def test_id_time_table(shared_data):
    with pytest.warns(bs.DataWarning, match="time_unit"):
        spikes = bs.read(shared_data / "recordings/id_time_table.mat")
    assert sizes(spikes) == (125, 17_059)
    assert round(float(spikes["stop"][0])) == 90


def test_nest_times_and_steps_agree(shared_data):
    times = bs.read(shared_data / "nest/spike_recorder", stop=5)
    assert times.sizes["spike"] == 973
    with pytest.raises(ValueError, match=r"resolution.*sample_rate"):
        bs.read(shared_data / "nest/spike_recorder_steps")
    steps = bs.read(shared_data / "nest/spike_recorder_steps", sample_rate=10_000, stop=5)
    xr.testing.assert_allclose(times, steps, rtol=1e-14)


def test_spin_detectors(shared_data):
    flips = bs.read(shared_data / "nest/spin_detector_per_unit", stop=10)
    assert (flips.sizes["unit"], flips.sizes["flip"]) == (20, 6992)
    with pytest.warns(bs.DataWarning, match="59 rows.*one detector for each neuron") as caught:
        bs.read(shared_data / "nest/spin_detector_shared")
    assert len(caught) == 1


def test_ground_truth_and_network(shared_data):
    wells = bs.read(shared_data / "ground_truth/mea_wells.npz")
    assert (wells.sizes["unit"], len(np.unique(wells.well))) == (377, 24)
    assert sizes(bs.read(shared_data / "ground_truth/spycon_example.npz")) == (20, 93_699)
    path = shared_data / "binary/paper_network.npz"
    with np.load(path) as arrays:
        np.testing.assert_array_equal(bs.read(path).J, arrays["J"])
