"""The folders of IBL, SpikeInterface and suite2p, and what Phy's hold beside the spikes."""

import inspect

import numpy as np
import pytest
import xarray as xr
from advice import follow
from recording_files import (
    RATE,
    SAMPLES,
    TRAINS,
    assert_trains,
    epochs,
    flat,
    write_alf,
    write_arrays,
    write_kilosort,
    write_plane,
)

import binstat as bs

CHANNELS = np.array([[0.0, 0], [16, 20], [32, 40]])
TRACES = np.zeros((4, 200), np.float32)
TRACES[:, 10], TRACES[:, 50], TRACES[1, 70] = 100, 1, 80


def positions(spikes):
    return np.column_stack([spikes[axis] for axis in "xyz" if axis in spikes.coords]).tolist()


def test_every_column_of_every_cluster_table_is_kept(tmp_path):
    write_kilosort(
        tmp_path,
        cluster_info="cluster_id\tgroup\tquality\n2\tgood\t1\n3\tmua\t3\n7\tgood\t2\n",
        cluster_area="cluster_id\tarea\n7\tV1\n2\tCA1\n",
        cluster_notes="these are no clusters\n",
    )
    with pytest.warns(bs.DataWarning, match="Left out cluster_notes.tsv"):
        spikes = bs.read(tmp_path)
    assert spikes.quality.values.tolist() == ["good", "mua", "good"]
    assert spikes.cluster_quality.values.tolist() == [1, 3, 2]
    assert spikes.area.values.tolist() == ["CA1", "", "V1"]


def test_a_cluster_lies_where_its_commonest_template_is_largest(tmp_path):
    _, clusters = flat(SAMPLES)
    templates = np.searchsorted([2, 3, 7], clusters)
    templates[np.flatnonzero(clusters == 2)[5:]] = 3  # merged in Phy
    waveforms = np.zeros((4, 2, 3))
    waveforms[:, 0] = [[9, 0, 0], [0, -9, 2], [3, 0, 2], [0, 0, 9]]
    arrays = {"spike_templates": templates, "templates": waveforms, "channel_positions": CHANNELS}
    spikes = bs.read(write_arrays(write_kilosort(tmp_path), arrays))
    assert positions(spikes) == CHANNELS[[2, 1, 0]].tolist()
    assert spikes.x.attrs["units"] == "um"
    write_arrays(tmp_path, {"whitening_mat_inv": np.diag([1.0, 1, 2])})
    assert positions(bs.read(tmp_path, units=[7])) == CHANNELS[[2]].tolist()
    write_arrays(tmp_path, {"templates": waveforms[:2]})
    with pytest.warns(bs.DataWarning, match="Left out the units' positions"):
        assert "x" not in bs.read(tmp_path).coords


@pytest.mark.parametrize(
    "entry", [".", "alf/probe00/sorter", "alf/probe00/sorter/spikes.times.npy"]
)
def test_alf_clusters_are_rows_of_their_attributes(tmp_path, entry):
    folder = write_alf(
        tmp_path / "alf/probe00/sorter",
        clusters_channels=[0, 0, 2, 1, 0, 0, 0, 0],
        clusters_depths=np.arange(8.0)[:, None],
        channels_localCoordinates=CHANNELS,
    )
    (folder / "clusters.metrics.csv").write_text("cluster_id,label\n7,1.0\n3,0.33\n2,1.0\n")
    spikes = bs.read(tmp_path / entry, quality="good", chunks=100)
    assert_trains(spikes, {k: TRAINS[k] for k in (2, 7)})
    assert spikes.depths.values.tolist() == [2, 7]
    assert positions(spikes) == CHANNELS[[2, 0]].tolist()


def test_spikes_in_memory_do_not_change_with_their_file(tmp_path):
    spikes = bs.read(write_alf(tmp_path))
    np.load(tmp_path / "spikes.times.npy", mmap_mode="r+")[:] = 0
    assert_trains(spikes, TRAINS)


def test_alf_probes_revisions_and_longer_names(tmp_path):
    for folder in ("probe00", "probe01", "probe01/#2024-05-06#"):
        write_alf(tmp_path / folder)
    (tmp_path / "probe00/spikes.times.npy").rename(tmp_path / "probe00/_ibl_spikes.times.9f3.npy")
    with pytest.raises(ValueError, match=r"probe00, probe01\. Read one"):
        bs.read(tmp_path)
    assert_trains(bs.read(tmp_path / "probe00"), TRAINS)
    with pytest.warns(bs.DataWarning, match="revisions #2024-05-06#"):
        bs.read(tmp_path / "probe01")


def assert_same_spikes(*recordings):
    """Simultaneous spikes keep the order of the file, which differs between its writers."""
    in_order = (one.isel(spike=np.lexsort([one.spike_key, one.spike_time])) for one in recordings)
    xr.testing.assert_equal(*in_order)


@pytest.mark.filterwarnings("ignore:The 2 segments")
@pytest.mark.parametrize("n_segments", [1, 2])
def test_spikeinterfaces_folders_equal_what_it_loads(tmp_path, n_segments):
    import spikeinterface.core as si

    trains = {f"u{label}": samples for label, samples in SAMPLES.items()} | {"u9": np.empty(0, int)}
    sorting = si.NumpySorting.from_unit_dict([trains] * n_segments, RATE)
    sorting.set_property("area", np.array(["CA1", "V1", "V1", "DG"], object))
    sorting.set_property("unit_locations", np.arange(8.0).reshape(4, 2))
    sorting.save(folder=tmp_path / "sorting")
    ours = bs.read(tmp_path / "sorting")
    assert_same_spikes(ours, bs.from_spikeinterface(si.load(tmp_path / "sorting")))
    assert positions(ours) == [[0, 1], [2, 3], [4, 5], [6, 7]]

    recording = si.generate_recording(2, RATE, [25.0] * n_segments)
    keywords = {
        "format": "binary_folder",
        "sparse": False,
        "main_channel_indices": np.zeros(4, int),
    }
    if "main_channel_indices" not in inspect.signature(si.create_sorting_analyzer).parameters:
        del keywords["main_channel_indices"]
    analyzer = si.create_sorting_analyzer(sorting, recording, folder=tmp_path / "a", **keywords)
    ours = bs.read(tmp_path / "a")
    assert_same_spikes(ours, bs.from_spikeinterface(analyzer))
    assert epochs(ours) == [[0, 25], [25, 50]][:n_segments]
    write_arrays(tmp_path / "a/extensions", {"unit_locations/unit_locations": np.ones((4, 3))})
    assert positions(bs.read(tmp_path / "a")) == [[1, 1, 1]] * 4


@pytest.mark.parametrize("entry", [".", "suite2p", "suite2p/plane0", "suite2p/plane0/spks.npy"])
def test_suite2p_is_a_raster_of_the_cells(tmp_path, entry):
    write_plane(tmp_path / "suite2p/plane0", TRACES, rate=20.0)
    with pytest.warns(bs.DataWarning) as caught:
        raster = bs.read(tmp_path / entry)
    assert follow(caught[0].message) == {"threshold": raster.attrs["threshold"]}
    assert "labelled not_cell: 3" in str(caught[1].message)
    assert np.argwhere(raster.values).tolist() == [[0, 10], [1, 10], [1, 70], [2, 10]]
    assert raster.time[1] == 0.05
    assert positions(raster) == [[0, 0], [10, 1], [20, 2]]
    everything = bs.read(tmp_path / entry, threshold=0, quality="all")
    np.testing.assert_array_equal(everything, TRACES > 0)
    assert everything.iscell.values.tolist() == [True, True, True, False]


def test_suite2p_planes_are_joined(tmp_path):
    for name, traces in (("plane0", TRACES), ("plane1", TRACES[:2, :-1]), ("combined", TRACES)):
        write_plane(tmp_path / name, traces)
    with pytest.warns(bs.DataWarning, match="1 last frames"):
        raster = bs.read(tmp_path, sample_rate=10, threshold=2, quality="cell")
    assert raster.unit.values.tolist() == ["0/0", "0/1", "0/2", "1/0"]
    assert raster.sizes["time"] == 199


def test_a_lone_spks_file_may_hold_traces_or_times(tmp_path):
    np.save(tmp_path / "spks.npy", TRACES)
    with pytest.raises(ValueError, match="sample_rate="):
        bs.read(tmp_path / "spks.npy")
    assert bs.read(tmp_path / "spks.npy", sample_rate=30, threshold=0).sum() == 9
    with pytest.raises(ValueError, match="threshold must be"):
        bs.read(tmp_path / "spks.npy", sample_rate=30, threshold=-1)
    np.save(tmp_path / "spks.npy", [np.r_[t, np.zeros(300 - len(t))] for t in TRAINS.values()])
    with pytest.warns(bs.DataWarning, match="padding"):
        assert_trains(bs.read(tmp_path / "spks.npy", time_unit="s"), TRAINS, [0, 1, 2])


def test_pickled_properties_run_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    write_arrays(write_plane(tmp_path, TRACES), {"ops": {"fs": np.float32(8), "trap": Trap()}})
    assert bs.read(tmp_path, threshold=1, quality="all").time[1] == 0.125
    assert not (tmp_path / "ran").exists()
