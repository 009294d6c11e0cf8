"""MATLAB and NumPy files."""

import numpy as np
import pytest
import scipy.sparse
from recording_files import RATE, SAMPLES, TRAINS, assert_trains, cell, epochs, flat, write_mat

import binstat as bs

TIMES, LABELS = flat(TRAINS)
CELLS = cell(list(TRAINS.values()))
PADDED = np.array([np.r_[t, np.full(300 - len(t), np.nan)] for t in TRAINS.values()])
STRUCTS = np.array(
    [[(times, area) for times, area in zip(TRAINS.values(), "abc", strict=True)]],
    [("spikeTimes", object), ("region", object)],
)
RASTER = (np.random.default_rng(0).random((3, 200)) < 0.3).astype(np.uint8)


@pytest.fixture(params=[5, 7.3])
def mat(request, tmp_path):
    return lambda **variables: write_mat(tmp_path / "a.mat", variables, request.param)


@pytest.mark.parametrize(
    ("variables", "labels"),
    [
        ({"spks": np.column_stack([LABELS, TIMES])}, [2, 3, 7]),
        ({"spks": np.array([TIMES, LABELS]), "note": "rat 4", "lfp": np.ones((5, 9))}, [2, 3, 7]),
        ({"sp": {"st": TIMES, "clu": LABELS, "amps": TIMES[::-1]}}, [2, 3, 7]),
        ({"spike_times": TIMES, "spike_clusters": LABELS}, [2, 3, 7]),
        ({"data": {"day": {"trains": CELLS.T}}}, [1, 2, 3]),
        ({"neurons": STRUCTS}, [1, 2, 3]),
        ({"x": cell([cell([TRAINS[2], TRAINS[3]]), cell([TRAINS[7]])])}, ["1/1", "1/2", "2/1"]),
        ({"padded": PADDED}, [1, 2, 3]),
        ({"padded": PADDED.T}, [1, 2, 3]),
        ({f"n{k * 5}": t for k, t in TRAINS.items()}, ["n10", "n15", "n35"]),
    ],
)
def test_the_ways_of_storing_spikes(mat, variables, labels):
    assert_trains(bs.read(mat(**variables), time_unit="s"), TRAINS, labels)


def test_cells_with_one_spike_or_none(mat):
    path = mat(spikes_ms=cell([np.array([500.0]), np.empty((0, 0)), np.array([100.0, 200.0])]))
    assert_trains(bs.read(path), {1: [0.5], 2: [], 3: [0.1, 0.2]})


def test_struct_fields_become_coordinates(mat):
    assert bs.read(mat(neurons=STRUCTS), time_unit="s").area.values.tolist() == list("abc")


def test_buzcode(mat):
    spikes = {"times": CELLS, "ts": cell(list(SAMPLES.values())), "UID": np.array([2.0, 3, 7])}
    spikes |= {"region": cell(["CA1", "CA3", "DG"]), "spindices": np.column_stack([TIMES, LABELS])}
    found = bs.read(mat(spikes=spikes))
    assert_trains(found, TRAINS)
    assert found.area.values.tolist() == ["CA1", "CA3", "DG"]


def test_several_candidates_are_listed(mat):
    path = mat(days=cell([{"units": CELLS}, {"units": CELLS[:, :2]}]), table=np.c_[LABELS, TIMES])
    with pytest.raises(ValueError, match=r"days\{1\}\.units, days\{2\}\.units, table.*variable="):
        bs.read(path)
    assert bs.read(path, variable="days{2}.units", time_unit="s").sizes["unit"] == 2
    with pytest.raises(ValueError, match="no 'cells'"):
        bs.read(path, variable="days{2}.cells")


def test_vectors_with_names_of_their_own(mat):
    path = mat(when=flat(SAMPLES)[0], who=LABELS)
    with pytest.raises(ValueError, match=r"when, who.*time_column="):
        bs.read(path)
    with pytest.raises(ValueError, match="sample_rate"):
        bs.read(path, time_column="when", unit_column="who")
    assert_trains(bs.read(path, time_column="when", unit_column="who", sample_rate=RATE), TRAINS)


def test_a_grid_of_cells_needs_its_layout(mat):
    path = mat(x=cell([np.array([0.1 * k, 0.7]) for k in range(1, 7)], (2, 3)))
    with pytest.raises(ValueError, match=r"2 × 3.*layout="):
        bs.read(path)
    with pytest.warns(bs.DataWarning, match="end to end"):
        spikes = bs.read(path, layout="rows", time_unit="s", stop=1)
    assert epochs(spikes) == [[0, 1], [1, 2], [2, 3]]
    assert_trains(spikes, {1: [0.1, 0.7, 1.2, 1.7, 2.3, 2.7], 2: [0.4, 0.7, 1.5, 1.7, 2.6, 2.7]})
    assert bs.read(path, layout="long", time_unit="s").sizes["unit"] == 6


def test_version_4_and_sparse_rasters(tmp_path):
    old = write_mat(tmp_path / "old.mat", {"spks": np.column_stack([LABELS, TIMES])}, 4)
    assert_trains(bs.read(old, time_unit="s"), TRAINS)
    path = write_mat(tmp_path / "a.mat", {"raster": scipy.sparse.csc_array(RASTER.astype(float))})
    np.testing.assert_array_equal(bs.read(path, sample_rate=100), RASTER)


@pytest.mark.parametrize("matrix", [RASTER, RASTER.T.astype(bool), RASTER[:2]])
def test_a_matrix_of_zeros_and_ones_is_a_raster(tmp_path, matrix):
    np.save(tmp_path / "a.npy", matrix)
    with pytest.raises(ValueError, match="sample_rate="):
        bs.read(tmp_path / "a.npy")
    raster = bs.read(tmp_path / "a.npy", sample_rate=100, stop=1)
    np.testing.assert_array_equal(raster, RASTER[: min(matrix.shape), :100])
    assert raster.time[1] == 0.01


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (RASTER[:, :9], "layout"),
        (RASTER * 3, "is 3, not 0 or 1"),
        (np.random.default_rng(0).normal(size=(4, 50)), "layout"),
    ],
)
def test_other_matrices_are_not_taken_for_spikes(tmp_path, matrix, message):
    np.save(tmp_path / "a.npy", matrix)
    with pytest.raises(ValueError, match=message):
        bs.read(tmp_path / "a.npy", sample_rate=100)


def test_records_and_named_trains(tmp_path):
    np.save(tmp_path / "a.npy", np.rec.fromarrays([TIMES, LABELS], names="time_s,neuron"))
    assert_trains(bs.read(tmp_path / "a.npy"), TRAINS)
    np.savez(tmp_path / "a.npz", **{str(label): times for label, times in TRAINS.items()})
    with pytest.warns(bs.DataWarning, match="time_unit"):
        assert_trains(bs.read(tmp_path / "a.npz"), TRAINS)


def test_a_network(tmp_path):
    np.savez(tmp_path / "a.npz", J=[[0, 2], [1, 0]], theta=0.5, tau=0.01, noise=[1, 2])
    net = bs.read(tmp_path / "a.npz")
    assert net.equals(bs.network([[0, 2], [1, 0]], 0.5, tau=0.01, noise=[1, 2]))


@pytest.mark.parametrize("flaw", [2, np.nan])
@pytest.mark.parametrize("layout", [None, "rows"])
@pytest.mark.parametrize("name", ["a.npy", "a.txt"])
def test_counts_are_not_taken_for_spike_times(tmp_path, name, layout, flaw):
    counts = (np.random.default_rng(0).random((4, 200)) < 0.3).astype(float)
    counts[2, 17] = flaw
    (np.save if name == "a.npy" else np.savetxt)(tmp_path / name, counts)
    with pytest.raises(ValueError, match=r"row 2, column 17.*counts > 0"):
        bs.read(tmp_path / name, sample_rate=100, layout=layout)


def test_timedeltas_state_their_unit(tmp_path):
    np.savez(tmp_path / "a.npz", units=[1, 2, 1], times=np.array([10, 20, 30], "m8[ms]"))
    assert_trains(bs.read(tmp_path / "a.npz"), {1: [0.01, 0.03], 2: [0.02]})
