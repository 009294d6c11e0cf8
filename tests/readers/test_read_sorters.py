"""Kilosort, Phy and Neuroscope."""

import numpy as np
import pytest
from recording_files import (
    RATE,
    SAMPLES,
    TRAINS,
    assert_trains,
    write_kilosort,
    write_neuroscope,
)

import binstat as bs


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("entry", ["..", ".", "params.py", "spike_times.npy"])
def test_any_way_into_the_folder(tmp_path, version, entry):
    folder = write_kilosort(tmp_path / "kilosort4", version=version)
    assert_trains(bs.read(folder / entry), TRAINS)


@pytest.mark.parametrize("chunks", [None, 100])
def test_templates_serve_without_clusters_and_order_is_free(tmp_path, chunks):
    write_kilosort(tmp_path)
    order = np.random.default_rng(0).permutation(sum(map(len, SAMPLES.values())))
    np.save(tmp_path / "spike_times.npy", np.load(tmp_path / "spike_times.npy")[order])
    np.save(tmp_path / "spike_templates.npy", np.load(tmp_path / "spike_clusters.npy")[order] << 30)
    (tmp_path / "spike_clusters.npy").unlink()
    assert_trains(bs.read(tmp_path, chunks=chunks), TRAINS, [k << 30 for k in TRAINS])


@pytest.mark.parametrize("chunks", [None, 100])
@pytest.mark.parametrize("version", [3, 4])
def test_negative_times_precede_the_recording(tmp_path, chunks, version):
    write_kilosort(tmp_path, SAMPLES | {2: np.r_[-9, SAMPLES[2]]}, version=version)
    with pytest.warns(bs.DataWarning, match="Left out 1 spike"):
        assert_trains(bs.read(tmp_path, chunks=chunks), TRAINS)
    assert bs.read(tmp_path, start=-1).spike_time[0] == -9 / RATE


@pytest.mark.parametrize(
    ("tables", "quality"),
    [
        ({"cluster_group": "cluster_id\tgroup\r\n2\tgood\r\n3\tnoise\r\n"}, "good noise unsorted"),
        ({"cluster_group": "cluster_id\tKSLabel\n2\tgood\n3\tmua\n7\tmua\n"}, "good mua mua"),
        ({"cluster_groups": "cluster_id,group\n7,noise\n99,good\n"}, "unsorted unsorted noise"),
        ({"cluster_info": "id\tch\tgroup\n2\t5\t\n3\t6\tMUA\n7\t9\tgood\n"}, "unsorted mua good"),
        (
            {
                "cluster_group": "cluster_id\tgroup\n2\tnoise\n",
                "cluster_KSLabel": "cluster_id\tKSLabel\n2\tgood\n3\tgood\n",
            },
            "noise good unsorted",
        ),
        ({"cluster_group": "cluster_id\tgroup\n", "cluster_info": ""}, "unsorted " * 3),
    ],
)
def test_quality_labels(tmp_path, tables, quality):
    spikes = bs.read(write_kilosort(tmp_path, **tables), quality="all")
    assert spikes.quality.values.tolist() == quality.split()


def test_noise_is_left_out_unless_asked_for(tmp_path):
    info = "cluster_id\tch\tgroup\n2\t5\tgood\n3\t6\tnoise\n7\t9\tmua\n"
    write_kilosort(tmp_path, cluster_info=info)
    with pytest.warns(bs.DataWarning, match="1 cluster labelled noise: 3"):
        spikes = bs.read(tmp_path)
    assert_trains(spikes, {k: TRAINS[k] for k in (2, 7)})
    assert spikes.channel.values.tolist() == [5, 9]
    assert bs.read(tmp_path, quality="good").unit.values.tolist() == [2]
    assert bs.read(tmp_path, units=[3]).quality.values.tolist() == ["noise"]
    with pytest.raises(ValueError, match="labelled good or mua or noise"):
        bs.read(tmp_path, quality="great")


def test_params_are_read_and_never_run(tmp_path):
    marker = tmp_path / "ran"
    params = (
        f"dat_path = 'C:\\Users\\x.bin'\nopen({str(marker)!r}, 'w')\nsample_rate = 20000.5 # Hz\n"
    )
    spikes = bs.read(write_kilosort(tmp_path, params=params))
    assert_trains(spikes, {label: samples / 20000.5 for label, samples in SAMPLES.items()})
    with pytest.warns(bs.DataWarning, match="20000.5 Hz, but is read with sample_rate=20000"):
        assert_trains(bs.read(tmp_path, sample_rate=20000), TRAINS)
    write_kilosort(tmp_path, params=f"sample_rate = open({str(marker)!r}, 'w') and 3e4\n")
    with pytest.raises(ValueError, match=r"no plain number.*sample_rate="):
        bs.read(tmp_path)
    assert not marker.exists()


@pytest.mark.parametrize("chunks", [None, 100])
def test_spikes_counted_twice(tmp_path, chunks):
    write_kilosort(tmp_path, SAMPLES | {9: SAMPLES[3][::2] + 2})
    with pytest.warns(bs.DataWarning, match=r"ms: 3 and 9 \(100%\)\. "):
        bs.read(tmp_path, chunks=chunks)
    assert bs.read(tmp_path, units=[2, 3, 7], chunks=chunks).sizes["unit"] == 3


def test_damaged_kilosort_folders(tmp_path):
    write_kilosort(tmp_path, cluster_group="cluster_id\tgroup\n2\tgood\nx\tgood\n")
    with pytest.raises(ValueError, match=r"cluster_group\.tsv: line 3"):
        bs.read(tmp_path)
    np.save(tmp_path / "spike_clusters.npy", np.zeros(5, int))
    with pytest.raises(ValueError, match="not from the same run"):
        bs.read(tmp_path)
    file = tmp_path / "spike_times.npy"
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"spike_times\.npy: the file is truncated"):
        bs.read(tmp_path)


@pytest.mark.parametrize("name", ["rat.{kind}.{group}", "rat.{group}.{kind}"])
def test_neuroscope_units_are_group_and_cluster(tmp_path, name):
    groups = {1: {0: SAMPLES[7], 3: SAMPLES[2]}, 10: {1: SAMPLES[2], 3: SAMPLES[3]}}
    write_neuroscope(tmp_path, groups, name)
    with pytest.warns(bs.DataWarning, match="mua or noise: 1/0, 10/1"):
        spikes = bs.read(tmp_path / "rat.xml")
    assert_trains(spikes, {"1/3": TRAINS[2], "10/3": TRAINS[3]})
    assert spikes.area.values.tolist() == ["CA1", ""]
    with pytest.warns(bs.DataWarning, match="Only group 10"):
        one = bs.read(tmp_path / name.format(kind="clu", group=10), quality=["good", "mua"])
    assert one.unit.values.tolist() == ["10/1", "10/3"]


def test_damaged_neuroscope_folders(tmp_path):
    write_neuroscope(tmp_path, rate=None)
    with pytest.raises(ValueError, match=r"rat\.xml.*sample_rate="):
        bs.read(tmp_path)
    assert_trains(bs.read(tmp_path, sample_rate=RATE), TRAINS, ["1/2", "1/3", "1/7"])
    (tmp_path / "rat.clu.1").write_text("3\n2\n2\n")
    with pytest.raises(ValueError, match=r"rat\.clu\.1: .* truncated"):
        bs.read(tmp_path)
    (tmp_path / "rat.res.1").write_text("10\n2o\n")
    with pytest.raises(ValueError, match=r"rat\.res\.1: line 2"):
        bs.read(tmp_path)
    (tmp_path / "rat.clu.1").unlink()
    with pytest.raises(ValueError, match=r"no \.clu file"):
        bs.read(tmp_path)


@pytest.mark.parametrize("entry", [".", "rat.xml", "rat.res", "rat.clu"])
def test_neuroscope_files_without_a_group_number(tmp_path, entry):
    write_neuroscope(tmp_path, name="rat.{kind}")
    assert_trains(bs.read(tmp_path / entry), TRAINS, ["1/2", "1/3", "1/7"])
