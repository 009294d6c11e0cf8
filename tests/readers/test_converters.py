import datetime
import sys

import neo
import networkx
import numpy as np
import pynapple as nap
import pytest
import quantities as pq
import spikeinterface.core as si
import xarray as xr
from elephant.conversion import BinnedSpikeTrain
from recording_files import (
    RATE,
    SAMPLES,
    STOP,
    TRAINS,
    assert_trains,
    epochs,
    write_kilosort,
    write_nex,
)

import binstat as bs


def example(labels, **limits):
    spikes = bs.from_spike_times([*TRAINS.values(), []], labels, **limits)
    return spikes.assign_coords(area=("unit", ["CA1", "V1", "V1", "DG"]))


def segment(*trains, stop=1.0):
    result = neo.Segment()
    for name, times in trains:
        result.spiketrains.append(neo.SpikeTrain(times, units="s", t_stop=stop, name=name))
    return result


@pytest.mark.parametrize("labels", [[2, 3, 7, 9], ["b", "a", "10", "c"]])
@pytest.mark.parametrize("limits", [{}, {"start": -1.0, "stop": 30.0}])
@pytest.mark.parametrize("library", ["neo", "pynapple"])
def test_there_and_back(library, labels, limits):
    spikes = example(labels, **limits)
    back = getattr(bs, f"from_{library}")(getattr(bs, f"to_{library}")(spikes))
    xr.testing.assert_allclose(back, spikes, rtol=1e-12)
    assert back["stop"].attrs.keys() == spikes["stop"].attrs.keys()


def test_gaps_there_and_back():
    spikes = bs.restrict(example([7, 3, 2, 9], stop=STOP), [(1, 5), (8, 12)])
    group = bs.to_pynapple(spikes)
    assert group.time_support.values.tolist() == [[1, 5], [8, 12]]
    assert group.area[7] == "CA1"
    with pytest.warns(bs.DataWarning, match="count 3 s"):
        trains = bs.to_neo(spikes)
    for back in (bs.from_neo(trains), bs.from_pynapple(group).sel(unit=[7, 3, 2, 9])):
        assert epochs(back) == [[1, 5], [8, 12]]
        assert_trains(back, bs.to_spike_times(spikes))


def test_neo_trains_have_their_own_units_and_limits():
    trains = [
        neo.SpikeTrain([100, 900] * pq.ms, t_stop=1000 * pq.ms),
        neo.SpikeTrain([0.5, 1.5] * pq.s, t_stop=2 * pq.s),
    ]
    with pytest.warns(bs.DataWarning) as caught:
        spikes = bs.from_neo(trains)
    assert "different times" in str(caught[0].message)
    assert epochs(spikes) == [[0, 1]]
    assert_trains(spikes, {0: [0.1, 0.9], 1: [0.5]})
    assert_trains(bs.from_neo({"x": trains[0]}), {"x": [0.1, 0.9]})


def test_neo_segments_become_epochs():
    block = neo.Block()
    block.segments.append(segment(("a", [0.25, 1.0]), ("b", [0.5])))
    block.segments.append(segment(("b", [0.75]), ("a", []), stop=2.0))
    with pytest.warns(bs.DataWarning) as caught:
        spikes = bs.from_neo(block)
    assert "end to end" in str(caught[0].message)
    assert "Left out 1 spike" in str(caught[1].message)
    assert epochs(spikes) == [[0, 1], [1, 3]]
    assert_trains(spikes, {"a": [0.25], "b": [0.5, 1.75]})
    with pytest.raises(ValueError, match="different units"):
        bs.from_neo([block.segments[0], segment(("a", [0.1]))])


def test_elephants_bins_are_ours():
    spikes = example([2, 3, 7, 9], stop=STOP)
    binned = BinnedSpikeTrain(bs.to_neo(spikes), bin_size=50 * pq.ms)
    assert binned.to_array().max() > 1
    raster, ours = bs.from_neo(binned), bs.binarize(spikes, 0.05)
    np.testing.assert_array_equal(raster, ours)
    np.testing.assert_allclose(raster.time, ours.time)


def test_pynapple_keeps_the_spike_at_the_end_of_its_support():
    assert_trains(bs.from_pynapple({k: nap.Ts(t) for k, t in TRAINS.items()}), TRAINS)
    assert_trains(bs.from_pynapple(nap.Ts(TRAINS[2])), {0: TRAINS[2]})


def test_spikeinterface():
    sorting = si.NumpySorting.from_unit_dict({f"u{k}": s for k, s in SAMPLES.items()}, RATE)
    sorting.set_property("quality", ["good", "mua", "good"])
    sorting.set_property("location", np.ones((3, 2)))
    spikes = bs.from_spikeinterface(sorting)
    assert_trains(spikes, TRAINS, ["u2", "u3", "u7"])
    assert spikes.quality.values.tolist() == ["good", "mua", "good"]
    recording = si.generate_recording(1, RATE, [25.0])
    recording.shift_times(100.0)
    sorting.register_recording(recording)
    spikes = bs.from_spikeinterface(sorting)
    assert epochs(spikes) == [[100, 125]]
    assert_trains(spikes, {f"u{k}": t + 100 for k, t in TRAINS.items()})


def test_spikeinterface_segments_and_pauses():
    parts = [{5: np.array([100, 499])}, {5: np.array([0, 250])}]
    sorting = si.NumpySorting.from_unit_dict(parts, 1000.0)
    with pytest.warns(bs.DataWarning, match="end to end"):
        assert_trains(bs.from_spikeinterface(sorting), {5: [0.1, 0.499, 0.5, 0.75]})
    recording = si.generate_recording(1, 1000.0, [1.0, 2.0])
    recording.set_times(np.r_[5000:6000, 8000:9000] / 1000, segment_index=1)
    sorting.register_recording(recording)
    spikes = bs.from_spikeinterface(sorting)
    np.testing.assert_allclose(epochs(spikes), [[0, 1], [5, 6], [8, 9]])
    assert_trains(spikes, {5: [0.1, 0.499, 5.0, 5.25]})


@pytest.mark.parametrize("kind", ["quantities", "pint", "timedelta", "numpy"])
def test_times_with_a_unit_are_converted(tmp_path, kind):
    if kind == "pint":
        import pint

        registry = pint.UnitRegistry()
        ms, rate = registry.Quantity(1, "ms"), registry.Quantity(20, "kHz")
    elif kind == "quantities":
        ms, rate = pq.ms, 20 * pq.kHz
    else:
        ms = datetime.timedelta(milliseconds=1) if kind == "timedelta" else np.timedelta64(1, "ms")
        rate = RATE
    folder = write_kilosort(tmp_path, params=None)
    spikes = bs.read(folder, sample_rate=rate, start=-1000 * ms, stop=21_000 * ms)
    plain = bs.from_spike_times(TRAINS, start=-1, stop=21)
    assert epochs(spikes) == [[-1, 21]]
    np.testing.assert_array_equal(bs.moments(spikes, 5 * ms).slope, bs.moments(plain, 0.005).slope)
    assert_trains(bs.from_spike_times({"a": np.array([20, 500]) * ms}), {"a": [0.02, 0.5]})


@pytest.mark.parametrize("sparse", [False, True])
def test_a_network_as_a_graph(sparse):
    from scipy.sparse import csr_array

    J = np.array([[0, 0, -2.0], [1.5, 0, 0], [0, 0, 0]])
    net = bs.network(csr_array(J) if sparse else J, [1, 2, 3], tau=0.01, units=list("abc"))
    graph = bs.to_networkx(net)
    np.testing.assert_array_equal(networkx.to_numpy_array(graph), J.T)
    assert graph.nodes["b"]["theta"] == 2
    unconnected = bs.network(csr_array(0 * J) if sparse else 0 * J, 0, tau=0.01)
    assert bs.to_networkx(unconnected).number_of_edges() == 0
    assert bs.to_networkx(net, all_pairs=True).number_of_edges() == 6


def test_inferred_connections_as_a_graph(tmp_path):
    rng = np.random.default_rng(1)
    a, c = rng.uniform(0, 200, (2, 2000))
    result = bs.infer(bs.from_spike_times({"a": a, "b": a[::2] + 0.003, "c": c}), fdr=1e-4)
    graph, table = bs.to_networkx(result), bs.edges(result)
    assert ("a", "b") in graph.edges
    assert set(graph.edges(data="weight")) == set(
        table[["source", "target", "weight"]].itertuples(index=False, name=None)
    )
    assert list(graph) == ["a", "b", "c"]
    networkx.write_graphml(graph, tmp_path / "graph.graphml")


@pytest.mark.parametrize(
    "name",
    ["from_neo", "to_neo", "from_pynapple", "to_pynapple", "from_spikeinterface", "to_networkx"],
)
def test_wrong_objects_and_missing_libraries(monkeypatch, name):
    with pytest.raises(TypeError, match=f"{name} takes"):
        getattr(bs, name)([np.arange(3.0)])
    library = name.split("_")[1]
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf'pip install "binstat\[{library}\]"'):
        getattr(bs, name)(None)


def test_a_vendors_file_asks_for_neo(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "neo", None)
    with pytest.raises(ImportError, match=r"a\.nex needs neo.*binstat\[neo\]"):
        bs.read(write_nex(tmp_path / "a.nex"))
