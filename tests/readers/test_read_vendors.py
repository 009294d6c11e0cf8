"""Vendors' files, written here byte by byte and read through Neo."""

import struct

import neo
import numpy as np
import pytest
from neo.rawio import plexonrawio
from recording_files import RATE, SAMPLES, assert_trains, epochs, write_nex

import binstat as bs

# Sample number at 30 kHz, channel and unit. The last spike ends the file.
SPIKES = [(3000, 1, 0), (6000, 1, 1), (9000, 2, 1), (12_000, 1, 2), (30_000, 2, 1)]
TRAINS = {"ch1#0": [0.1], "ch1#1": [0.2], "ch1#2": [0.4], "ch2#1": [0.3, 1.0]}
QUALITY = ["unsorted", "sorted", "sorted", "sorted"]


def write_plexon(path):
    header = np.zeros(1, plexonrawio.GlobalHeader)
    for name in ("Year", "Month", "Day", "SpikePreAmpGain"):
        header[name] = 1
    header["Version"], header["ADFrequency"], header["NumDSPChannels"] = 106, 30_000, 2
    channels = np.zeros(2, plexonrawio.DspChannelHeader)
    channels["Name"], channels["Channel"], channels["Gain"] = [b"sig1", b"sig2"], [1, 2], 1
    blocks = [struct.pack("<HHIHHHH", 1, 0, *spike, 0, 0) for spike in SPIKES]
    path.write_bytes(b"".join([header.tobytes(), channels.tobytes(), *blocks]))
    return path


def write_blackrock(path, spikes):
    sizes, date = (336 + 32 * 6, 104, 30_000, 30_000), (2020, 1, 3, 1, 0, 0, 0, 0)
    parts = [struct.pack("<8sBBH4I8H288sI", b"NEURALEV", 2, 3, 1, *sizes, *date, b"", 6)]
    for channel in (1, 2):
        waveform = (channel, 1, channel, 250, 0, 0, -100, 2, 2, 48)
        parts.append(struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", *waveform))
        parts += [struct.pack("<8sH22x", kind, channel) for kind in (b"NEUEVLBL", b"NEUEVFLT")]
    path.write_bytes(b"".join(parts + [struct.pack("<IHB97x", *spike) for spike in spikes]))
    return path


def write_tetrodes(folder, offset=0):
    for tetrode in (1, 2):
        lines = [
            "######## Neuralynx Data File Header",
            "## Time Opened (m/d/y): 1/2/2020  (h:m:s.ms) 10:00:00.000",
            "## Time Closed (m/d/y): 1/2/2020  (h:m:s.ms) 10:10:00.000",
            "-CheetahRev 5.6.3",
            f"-AcqEntName TT{tetrode}",
            "-FileType Spike",
            "-SamplingFrequency 30000",
            "-ADBitVolts" + " 1e-8" * 4,
            "-InputRange" + " 100" * 4,
            "-ADChannel " + " ".join(str(4 * tetrode + wire) for wire in range(4)),
            "-WaveformLength 32",
        ]
        records = [
            struct.pack("<QII288x", offset + sample * 100 // 3, channel, unit)
            for sample, channel, unit in [(0, 1, 0), *SPIKES]
            if channel == tetrode
        ]
        header = "\r\n".join([*lines, ""]).encode().ljust(16_384, b"\0")
        (folder / f"TT{tetrode}.ntt").write_bytes(header + b"".join(records))
    return folder


def test_plexon_units_are_named_by_channel_and_number(tmp_path, capsys):
    spikes = bs.read(write_plexon(tmp_path / "a.plx"))
    assert_trains(spikes, TRAINS)
    assert spikes.quality.values.tolist() == QUALITY
    assert not capsys.readouterr().err


def test_blackrock_noise_is_left_out(tmp_path):
    path = write_blackrock(tmp_path / "a.nev", sorted([*SPIKES, (15_000, 2, 255)]))
    with pytest.warns(bs.DataWarning, match="labelled noise: ch2#255"):
        spikes = bs.read(path)
    assert_trains(spikes, TRAINS)
    assert spikes.quality.values.tolist() == QUALITY
    assert bs.read(path, quality="sorted").sizes["unit"] == 3


def test_a_tetrodes_unit_counts_once(tmp_path):
    folder = write_tetrodes(tmp_path)
    with pytest.warns(bs.DataWarning, match="16 trains are 4 units"):
        spikes = bs.read(folder)
    expected = [[0.0, 0.1], [0.2], [0.4], [0.3, 1.0]]
    labels = ["chTT1#4#0", "chTT1#4#1", "chTT1#4#2", "chTT2#8#1"]
    assert_trains(spikes, dict(zip(labels, expected, strict=True)))
    assert spikes.quality.values.tolist() == QUALITY
    block = neo.io.NeuralynxIO(folder).read_block()
    with (
        pytest.warns(bs.DataWarning, match="16 trains are 4 units"),
        pytest.warns(bs.DataWarning, match="Left out 1 spike"),
    ):
        assert bs.from_neo(block).unit.values.tolist() == labels


def test_wires_with_spikes_of_their_own_stay_apart():
    trains = {"chA#1#1": [0.1], "chA#2#1": [0.2], "chB#3#1": [0.1]}
    given = [neo.SpikeTrain(t, units="s", t_stop=1, name=name) for name, t in trains.items()]
    assert_trains(bs.from_neo(given), trains)


def test_neos_matlab_files_keep_their_time_units(tmp_path):
    block, segment = neo.Block(), neo.Segment()
    segment.spiketrains.append(neo.SpikeTrain([100, 250], units="ms", t_stop=2000, name="a"))
    segment.spiketrains.append(neo.SpikeTrain([0.3], units="s", t_stop=2, name="b"))
    block.segments.append(segment)
    neo.io.NeoMatlabIO(tmp_path / "a.mat").write_block(block)
    spikes = bs.read(tmp_path / "a.mat")
    assert_trains(spikes, {"a": [0.1, 0.25], "b": [0.3]})
    assert epochs(spikes) == [[0, 2]]


@pytest.mark.filterwarnings("ignore:Neo lists a unit once")
@pytest.mark.parametrize("offset", [5_000_051_133, 4_100_000_003, 1_600_000_000_123_457])
def test_neuralynxs_clock_can_be_kept(tmp_path, offset):
    folder = write_tetrodes(tmp_path, offset)
    with pytest.warns(bs.DataWarning, match="time_offset.*original_times=True"):
        shifted = bs.read(folder)
    original = bs.read(folder, original_times=True)
    expected = np.array([0, 0.1, 0.2, 0.3, 0.4, 1]) + offset / 1e6
    np.testing.assert_allclose(original.spike_time, expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(
        shifted.spike_time + shifted.time_offset, expected, atol=1e-6, rtol=0
    )
    assert bs.read(folder, original_times=False).equals(shifted)


def test_neuroexplorers_waveforms_are_no_further_units(tmp_path):
    samples = {1: SAMPLES[2], "1_wf": SAMPLES[2], "1_template": np.array([0]), "2_wf": SAMPLES[3]}
    with pytest.warns(bs.DataWarning, match="Left out sig1_wf, sig1_template,"):
        spikes = bs.read(write_nex(tmp_path / "a.nex", samples))
    assert_trains(spikes, {"sig1": SAMPLES[2] / RATE, "sig2_wf": SAMPLES[3] / RATE})


def test_a_failure_of_neo_names_the_file_and_what_to_try(tmp_path):
    path = write_nex(tmp_path / "a.nex")
    path.write_bytes(path.read_bytes()[:-3])  # only loading the last train fails
    with pytest.raises(ValueError, match=r"a\.nex: Neo's NeuroExplorerIO.*export the spikes"):
        bs.read(path)
