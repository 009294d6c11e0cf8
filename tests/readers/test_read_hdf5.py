"""Plain HDF5, and the conventions of SONATA, Eglen's collections and pynapple."""

import h5py
import numpy as np
import pytest
import xarray as xr
from recording_files import TRAINS, assert_trains, epochs, flat, write_hdf5

import binstat as bs

TIMES, LABELS = flat(TRAINS)


@pytest.mark.parametrize(
    ("datasets", "labels"),
    [
        ({"run__times": TIMES, "run__units": LABELS, "lfp": np.ones((90, 90))}, [2, 3, 7]),
        ({"events": np.c_[LABELS, TIMES]}, [2, 3, 7]),
        ({"events": np.rec.fromarrays([TIMES, LABELS], names="time,neuron")}, [2, 3, 7]),
        ({f"spikes__{k}": times for k, times in TRAINS.items()}, [2, 3, 7]),
        ({f"n{k}__spike_times": times for k, times in TRAINS.items()}, ["n2", "n3", "n7"]),
        ({"trains": np.array(list(TRAINS.values()), h5py.vlen_dtype(float))}, [0, 1, 2]),
    ],
)
def test_the_ways_of_storing_spikes(tmp_path, datasets, labels):
    assert_trains(bs.read(write_hdf5(tmp_path / "a.h5", **datasets), time_unit="s"), TRAINS, labels)


def test_attributes_and_neighbours(tmp_path):
    index = np.searchsorted(list(TRAINS), LABELS)
    places = np.arange(6).reshape(3, 2)
    path = write_hdf5(tmp_path / "a.h5", times=TIMES * 1e3, ids=index, positions_um=places)
    with h5py.File(path, "r+") as file:
        file["times"].attrs["units"] = "ms"
        file.attrs.update(t_start=0, t_stop=25_000)
        file["loop"] = h5py.SoftLink("/")
        file["elsewhere"] = h5py.ExternalLink("absent.h5", "/")
    spikes = bs.read(path)
    assert_trains(spikes, TRAINS, [0, 1, 2])
    assert epochs(spikes) == [[0, 25]]
    assert (spikes.y.values.tolist(), spikes.y.dtype, spikes.y.units) == ([1, 3, 5], float, "um")


def test_sonata_numbers_nodes_within_each_population(tmp_path):
    v1 = LABELS != 7
    path = write_hdf5(
        tmp_path / "spikes.h5",
        spikes__v1__timestamps=TIMES[v1] * 1e3,
        spikes__v1__node_ids=LABELS[v1].astype(np.uint64),
        spikes__v2__timestamps=TRAINS[7] * 1e3,
        spikes__v2__node_ids=np.full(len(TRAINS[7]), 2, np.uint64),
        spikes__v3__timestamps=np.empty(0),
        spikes__v3__node_ids=np.empty(0, np.uint64),
    )
    spikes = bs.read(path)
    assert_trains(spikes, TRAINS, ["v1/2", "v1/3", "v2/2"])
    assert spikes.population.values.tolist() == ["v1", "v1", "v2"]
    assert_trains(bs.read(path, variable="/spikes/v2"), {2: TRAINS[7]})
    old = write_hdf5(tmp_path / "old.h5", spikes__timestamps=TIMES * 1e3, spikes__gids=LABELS)
    assert_trains(bs.read(old), TRAINS)


def test_trains_in_a_row_with_their_counts(tmp_path):
    trains = {"A1_11": TRAINS[2], "A1_12": [], "A1_21": TRAINS[3], "B1_11": TRAINS[7]}
    datasets = {
        "spikes": np.concatenate(list(trains.values())),
        "sCount": list(map(len, trains.values())),
        "names": np.array(list(trains), "S"),
        "epos": [[0, 0, 200, 0], [1000, 1200, 1000, 0]],
        "recordingtime": [0, 21],
        "well": [b"B1", b"A1"],
        "treatment": [b"none", b"TTX"],
    }
    spikes = bs.read(write_hdf5(tmp_path / "a.h5", **datasets))
    assert_trains(spikes, trains)
    assert epochs(spikes) == [[0, 21]]
    assert spikes.x.values.tolist() == [0, 0, 200, 0]
    assert spikes.well.values.tolist() == ["A1", "A1", "A1", "B1"]
    assert spikes.treatment.values.tolist() == ["TTX", "TTX", "TTX", "none"]
    with pytest.raises(ValueError, match="do not add up"):
        bs.read(write_hdf5(tmp_path / "a.h5", **datasets | {"sCount": [1, 2, 3, 4]}))


def test_what_pynapple_saved_equals_the_object(tmp_path):
    import pynapple as nap

    support = nap.IntervalSet([0, 40], [10, 50])
    trains = {3: [1.0, 45.0], 5: [], 8: [2.0, 10.0]}
    group = nap.TsGroup(
        {key: nap.Ts(np.array(times), time_support=support) for key, times in trains.items()},
        time_support=support,
        metadata={"area": ["CA1", "V1", "DG"], "depth": [1.5, 2.5, 3.5]},
    )
    group.save(tmp_path / "a.npz")
    assert_trains(bs.read(tmp_path / "a.npz"), trains)
    xr.testing.assert_equal(bs.read(tmp_path / "a.npz"), bs.from_pynapple(group))
    nap.Tsd(np.arange(5.0), np.ones(5)).save(tmp_path / "signal.npz")
    with pytest.raises(ValueError, match="Tsd, not spike trains"):
        bs.read(tmp_path / "signal.npz")
