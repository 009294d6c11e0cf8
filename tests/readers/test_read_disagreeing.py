"""Folders whose files disagree, or hold a verdict in an unusual place."""

import numpy as np
import pandas as pd
import pytest
from advice import follow
from recording_files import (
    RATE,
    SAMPLES,
    TRAINS,
    assert_trains,
    cell,
    epochs,
    flat,
    write_alf,
    write_arrays,
    write_kilosort,
    write_mat,
    write_neuroscope,
    write_plane,
)

import binstat as bs
from binstat.quality.recording import Placement

GOOD = "cluster_id\tKSLabel\n2\tgood\n3\tgood\n7\tgood\n"
TRACES = (np.random.default_rng(0).random((4, 200)) < 0.1).astype("f4")


def info(sizes):
    rows = (f"{k}\t{'noise' if k == 2 else 'good'}\t{n}\n" for k, n in sizes.items())
    return "cluster_id\tgroup\tn_spikes\n" + "".join(rows)


def test_phys_table_counts_only_if_it_describes_these_clusters(tmp_path):
    sizes = {k: len(samples) for k, samples in SAMPLES.items()}
    write_kilosort(tmp_path, cluster_group=GOOD, cluster_info=info(sizes))
    with pytest.warns(bs.DataWarning, match="labelled noise: 2"):
        bs.read(tmp_path)
    for stale in (info(sizes | {3: 5}), "cluster_id\tgroup\n2\tnoise\n9\tgood\n"):
        write_kilosort(tmp_path, cluster_info=stale)
        with pytest.warns(bs.DataWarning, match=r"cluster_info\.tsv as being from an earlier"):
            assert_trains(bs.read(tmp_path), TRAINS)
    write_kilosort(tmp_path, cluster_area="cluster_id\tarea\n2\tV1\n9\tV1\n")
    with pytest.warns(bs.DataWarning, match=r"cluster_info\.tsv, cluster_area\.tsv"):
        assert "area" not in bs.read(tmp_path).coords


@pytest.mark.parametrize(
    ("column", "verdicts"),
    [
        ("bc_unitType", "NOISE GOOD MUA"),
        ("model", "artifact sua sua"),
        ("is_noise", "True False False"),
    ],
)
def test_a_verdict_in_any_column(tmp_path, column, verdicts):
    rows = "".join(f"{k}\t{word}\n" for k, word in zip(SAMPLES, verdicts.split(), strict=True))
    write_kilosort(tmp_path, cluster_group=GOOD, cluster_auto=f"cluster_id\t{column}\n{rows}")
    with pytest.warns(bs.DataWarning, match=f"units 2 are labelled noise.*{column}") as caught:
        assert_trains(bs.read(tmp_path, quality="good"), TRAINS)
    assert bs.read(tmp_path, **follow(caught[0].message)).unit.values.tolist() == [3, 7]


def test_rows_and_spikes_of_no_cluster(tmp_path):
    write_kilosort(tmp_path, cluster_group="cluster_id\tgroup\n2\tgood\n\tnoise\n7\tmua\n")
    with pytest.warns(bs.DataWarning, match="names no cluster on line 3"):
        assert bs.read(tmp_path).quality.values.tolist() == ["good", "unsorted", "mua"]
    write_kilosort(tmp_path, SAMPLES | {-1: np.array([5, 9])}, cluster_group=GOOD)
    with pytest.warns(bs.DataWarning, match="Unit -1"):
        bs.read(tmp_path)


def test_alf_revisions_replace_single_files(tmp_path):
    write_alf(tmp_path, clusters_depths=np.arange(8.0))
    write_arrays(tmp_path / "#2023-01-01#", {"clusters.depths": np.arange(8.0) + 100})
    with pytest.warns(bs.DataWarning, match="revisions #2023-01-01#"):
        assert bs.read(tmp_path).depths.values.tolist() == [102, 103, 107]
    write_arrays(tmp_path / "#2024-01-01#", {"spikes.clusters": flat(TRAINS)[1] - 2})
    latest = bs.read(tmp_path / "#2024-01-01#")
    assert_trains(latest, TRAINS, [0, 1, 5])
    assert "depths" not in latest.coords
    assert bs.read(tmp_path / "#2023-01-01#").depths[0] == 102
    assert bs.read(tmp_path / "spikes.times.npy").depths[0] == 2


def test_alf_namespaces_and_sorters(tmp_path):
    times, clusters = flat(TRAINS)
    write_arrays(
        write_alf(tmp_path), {"_my_spikes.times": times, "_my_spikes.clusters": clusters + 1}
    )
    with pytest.warns(bs.DataWarning, match=r", spikes\.times\.npy was read"):
        assert_trains(bs.read(tmp_path), TRAINS)
    assert_trains(bs.read(tmp_path / "_my_spikes.times.npy"), TRAINS, [3, 4, 8])
    write_alf(tmp_path / "session/probe00/pykilosort")
    assert bs.read(tmp_path / "session").attrs["source_folder"] == "probe00/pykilosort"
    with pytest.warns(bs.DataWarning, match="probe00 was read, and not those in pykilosort"):
        bs.read(write_alf(tmp_path / "session/probe00"))


def test_alf_quality_without_a_reader_of_parquet(tmp_path, monkeypatch):
    def missing(*_):
        raise ImportError("no engine")

    monkeypatch.setattr(pd, "read_parquet", missing)
    (write_alf(tmp_path) / "clusters.metrics.pqt").write_bytes(b"PAR1")
    (tmp_path / "cluster_KSLabel.tsv").write_text(GOOD)
    with pytest.warns(bs.DataWarning, match="quality labels.*pip install pyarrow"):
        assert bs.read(tmp_path).quality.values.tolist() == ["good"] * 3
    with pytest.raises(ValueError, match="pip install pyarrow"):
        bs.read(tmp_path, quality="good")
    (tmp_path / "clusters.metrics.csv").write_text("cluster_id,label\n2,0.3\n3,1.0\n7,0.6\n")
    assert bs.read(tmp_path, quality="good").unit.values.tolist() == [3]


def test_an_analyzer_keeps_the_clock_of_its_recording(tmp_path):
    import spikeinterface.core as si

    recording, sorting = si.generate_ground_truth_recording([2.0], RATE, 2, 2, seed=1)
    recording.shift_times(100.0)
    recording = recording.save(folder=tmp_path / "raw", progress_bar=False, verbose=False)
    keywords = {"format": "binary_folder", "folder": tmp_path / "a", "sparse": False}
    analyzer = si.create_sorting_analyzer(sorting, recording, **keywords)
    expected = {k: 100 + sorting.get_unit_spike_train(k) / RATE for k in sorting.unit_ids}
    for spikes in (bs.from_spikeinterface(analyzer), bs.read(tmp_path / "a")):
        assert epochs(spikes) == [[100, 102]]
        assert_trains(spikes, expected)


def test_groups_and_shanks_say_who_shares_electrodes(tmp_path):
    groups = {1: {2: SAMPLES[2], 3: SAMPLES[3]}, 2: {2: SAMPLES[7]}}
    struct = {"times": cell(list(TRAINS.values())), "UID": [1, 2, 3], "shankID": [1.0, 1, 2]}
    for path in (write_neuroscope(tmp_path, groups), write_mat(tmp_path / "a.mat", {"s": struct})):
        nearness = Placement.of(bs.read(path)).nearness(np.array([0, 0]), np.array([1, 2]))
        assert nearness.tolist() == [1, -1]
    phy = bs.read(write_kilosort(tmp_path / "k", cluster_group="id\tgroup\n2\tgood\n3\tmua\n"))
    assert Placement.of(phy).nearness(np.array([0]), np.array([1])) == 0


@pytest.mark.parametrize("file", ["ops", "reg_outputs"])
def test_bad_frames_are_unobserved_in_all_planes(tmp_path, file):
    for plane, frames in enumerate([[0, 7, 8], [8, 50]]):
        write_plane(tmp_path / f"plane{plane}", TRACES)
        bad = np.isin(np.arange(200), frames)
        write_arrays(tmp_path / f"plane{plane}", {file: {"badframes": bad, "dx": 500 * plane}})
    with pytest.warns(bs.DataWarning, match="4 frames of 200"):
        raster = bs.read(tmp_path, sample_rate=30, threshold=0, quality="all")
    kept = np.setdiff1d(np.arange(200), [0, 7, 8, 50])
    np.testing.assert_allclose(raster.time, kept / 30)
    np.testing.assert_array_equal(raster[:4], TRACES[:, kept])
    assert raster.x.values.tolist() == [0, 10, 20, 30, 500, 510, 520, 530]
    assert raster.scan_phase.values.tolist() == [0] * 4 + [0.5] * 4


@pytest.mark.parametrize("curated", ["combined", "plane1"])
def test_the_curated_classes_count(tmp_path, curated):
    for name, size in (("plane0", 4), ("plane1", 4), ("combined", 8)):
        classes = np.ones((size, 2))
        classes[-3, 0] = name != curated
        write_arrays(tmp_path / name, {"spks": np.resize(TRACES, (size, 200)), "iscell": classes})
    for path, labels in ((tmp_path, "0/0 0/1 0/2 0/3 1/0 1/2 1/3"), (tmp_path / "plane1", "0 2 3")):
        with pytest.warns(bs.DataWarning, match="disagree on 1 region"):
            raster = bs.read(path, sample_rate=30, threshold=0, quality="cell")
        assert raster.unit.values.astype(str).tolist() == labels.split()
