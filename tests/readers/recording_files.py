"""One recording, and writers that put it into every format."""

import datetime
import json
import struct

import h5py
import numpy as np
import scipy.io

import binstat as bs

RATE = 20_000.0
STOP = 20.0


def sample_trains(seed=0, labels=(2, 3, 7), stop=STOP):
    """Sample numbers for each label, at about 10 Hz."""
    rng = np.random.default_rng(seed)
    return {
        label: np.unique(rng.integers(1, stop * RATE, rng.integers(8 * stop, 12 * stop)))
        for label in labels
    }


SAMPLES = sample_trains()
TRAINS = {label: samples / RATE for label, samples in SAMPLES.items()}


def flat(trains):
    """Times and labels in order of time."""
    times = np.concatenate(list(trains.values()))
    labels = np.repeat(list(trains), [len(train) for train in trains.values()])
    order = np.argsort(times, kind="stable")
    return times[order], labels[order]


def assert_trains(spikes, expected, labels=None):
    found = bs.to_spike_times(spikes)
    assert list(found) == list(expected if labels is None else labels)
    for times, wanted in zip(found.values(), expected.values(), strict=True):
        np.testing.assert_allclose(times, wanted, rtol=1e-13, atol=0)


def epochs(events):
    return np.column_stack([events["start"], events["stop"]]).tolist()


def cell(items, shape=None):
    cells = np.empty(len(items), object)
    for i, item in enumerate(items):
        cells[i] = item
    return cells.reshape(shape or (1, -1))


def new_nwb():
    import pynwb

    start = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    return pynwb.NWBFile("test", "test", start)


def save_nwb(nwb, path):
    import pynwb

    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def write_nwb(path, trains=TRAINS, observed=None, invalid=()):
    nwb = new_nwb()
    for label, times in trains.items():
        extra = {} if observed is None else {"obs_intervals": np.array(observed[label], float)}
        nwb.add_unit(id=label, spike_times=times, **extra)
    for start, stop in invalid:
        nwb.add_invalid_time_interval(start, stop)
    return save_nwb(nwb, path)


def write_bare_nwb(path, trains, ids=None, index_dtype=np.uint32, dtype=np.float64):
    """Only the units table, which is quick and allows what pynwb would refuse."""
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        file["units/id"] = np.arange(len(trains)) if ids is None else ids
        file["units/spike_times"] = np.concatenate(trains).astype(dtype)
        file["units/spike_times_index"] = np.cumsum([len(t) for t in trains]).astype(index_dtype)
    return path


def write_kilosort(folder, samples=SAMPLES, params="sample_rate = 20000.\n", version=4, **tables):
    folder.mkdir(exist_ok=True)
    times, clusters = flat(samples)
    if version < 4:
        times, clusters = times.astype(np.uint64)[:, None], clusters.astype(np.uint32)[:, None]
    np.save(folder / "spike_times.npy", times)
    np.save(folder / "spike_clusters.npy", clusters)
    if params is not None:
        (folder / "params.py").write_text(params)
    for name, text in tables.items():
        suffix = "csv" if name == "cluster_groups" else "tsv"
        (folder / f"{name}.{suffix}").write_bytes(text.encode())
    return folder


def write_neuroscope(folder, groups=None, name="rat.{kind}.{group}", rate=RATE):
    folder.mkdir(exist_ok=True)
    for group, samples in (groups or {1: SAMPLES}).items():
        times, clusters = flat(samples)
        np.savetxt(folder / name.format(kind="res", group=group), times, "%d")
        np.savetxt(folder / name.format(kind="clu", group=group), [len(samples), *clusters], "%d")
    if rate:
        (folder / "rat.xml").write_text(
            f"<parameters><acquisitionSystem><samplingRate>{rate:g}</samplingRate>"
            "</acquisitionSystem><units><unit><group>1</group><cluster>3</cluster>"
            "<structure>CA1</structure></unit></units></parameters>"
        )
    return folder


def write_nest(path, header, rows):
    lines = ["# NEST version: 3.10.0", "# RecordingBackendASCII version: 2", header]
    lines += ["\t".join(map(str, row)) for row in rows]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def write_mat(path, variables, version=5):
    if version != 7.3:
        scipy.io.savemat(path, variables, format=str(version))
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _put(group, name, value):
    """Store a value as MATLAB does in version 7.3."""

    def references(items):
        store = group.file.require_group("#refs#")
        stored = [_put(store, str(len(store)), item).ref for item in items.T.flat]
        return np.array(stored, h5py.ref_dtype).reshape(items.shape[::-1])

    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, item in value.items():
            _put(node, field, item)
    elif isinstance(value, str):
        codes = np.array([[ord(letter)] for letter in value], np.uint16)
        node, kind = group.create_dataset(name, data=codes), "char"
    elif (array := np.atleast_2d(value)).dtype.names:
        node, kind = group.create_group(name), "struct"
        for field in array.dtype.names:
            node[field] = references(array[field])
    elif array.dtype == object:
        node, kind = group.create_dataset(name, array.shape[::-1], h5py.ref_dtype), "cell"
        node[...] = references(array)
    elif array.size == 0:
        node, kind = group.create_dataset(name, data=np.array(array.shape, np.uint64)), "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        node, kind = group.create_dataset(name, data=array.T.astype(float)), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def write_nex(path, samples=SAMPLES):
    """NeuroExplorer: a header of 544 bytes, one of 208 for each neuron, then int32 timestamps."""
    header = struct.pack("<4si256sdiii", b"NEX1", 104, b"", RATE, 0, int(STOP * RATE), len(samples))
    parts, offset = [header.ljust(544, b"\0")], 544 + 208 * len(samples)
    for label, train in samples.items():
        kind = 3 if "_" in str(label) else 0  # waveforms, or a neuron
        entry = struct.pack("<ii64sii", kind, 100, f"sig{label}".encode(), offset, len(train))
        parts.append(entry.ljust(208, b"\0"))
        offset += 4 * len(train)
    path.write_bytes(
        b"".join(parts + [train.astype("<i4").tobytes() for train in samples.values()])
    )
    return path


def write_hdf5(path, **datasets):
    """Datasets by path, with __ for a slash."""
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name.replace("__", "/")] = values
    return path


def write_arrays(folder, arrays):
    for name, values in arrays.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{name}.npy", values)
    return folder


def write_alf(folder, **more):
    times, clusters = flat(TRAINS)
    arrays = {"spikes.times": times, "spikes.clusters": clusters.astype(np.uint32)}
    return write_arrays(folder, arrays | {name.replace("_", ".", 1): x for name, x in more.items()})


def write_sorting(folder):
    """A SpikeInterface sorting, without importing that library."""
    samples, labels = flat(SAMPLES)
    fields = [samples, np.searchsorted(list(SAMPLES), labels), np.zeros_like(samples)]
    spikes = np.rec.fromarrays(fields, names="sample_index,unit_index,segment_index")
    write_arrays(folder, {"spikes": spikes, "properties/area": np.array(list("abc"), object)})
    info = {"sampling_frequency": RATE, "unit_ids": list(SAMPLES), "num_segments": 1}
    (folder / "numpysorting_info.json").write_text(json.dumps(info))
    return folder


def write_plane(folder, traces, rate=None):
    """One plane of suite2p, whose last region is no cell. Region k lies at row k, column 10 k."""
    is_cell = np.arange(len(traces)) < len(traces) - 1
    stat = [{"med": [np.int64(k), 10.0 * k], "lam": np.ones(3)} for k in range(len(traces))]
    arrays = {"spks": traces, "iscell": np.c_[is_cell, is_cell / 2], "stat": np.array(stat)}
    ops = {"fs": rate, "date_proc": datetime.datetime(2020, 1, 1), "save_path": folder}
    return write_arrays(folder, arrays | ({} if rate is None else {"ops": ops}))
