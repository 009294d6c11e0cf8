"""Small objects of each kind, built without the statistics."""

import numpy as np
import scipy.sparse
import xarray as xr

import binstat as bs
from binstat.model.transitions import assemble_transitions

LABELS = ["a", "β 2", "007", ""]
DIMS = ["trial", "unit", "time"]


def spikes(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    times = np.round(np.r_[rng.uniform(0, 4, n // 2), rng.uniform(6, 9.9, n // 2)], 3)
    trains = {label: np.sort(times[k::3]) for k, label in enumerate(LABELS[:3])} | {"": []}
    return bs.from_spike_times(trains, intervals=[(0, 4.5), (6, 10)]).assign_coords(
        depth=("unit", [1.5, np.nan, 3, 4]), quality=("unit", ["good", "mua", "good", ""])
    )


def transitions(n=3000, seed=0, n_epochs=3):
    """The last unit never flips, the one before it seldom; many flips share their time."""
    rng = np.random.default_rng(seed)
    initial = rng.integers(0, 2, (n_epochs, 4), dtype=np.uint8)
    epochs = np.array([[2.0 * e, 2.0 * e + 1 + e % 2] for e in range(n_epochs)])
    times, keys, states = [], [], []
    for (start, stop), state in zip(epochs, initial.copy(), strict=True):
        for tick in np.sort(rng.choice(1000, n // n_epochs // 2, replace=False)):
            for key in np.flatnonzero(rng.random(4) < [0.9, 0.9, 0.02, 0]):
                state[key] ^= 1
                times.append(start + tick / 1000 * (stop - start))
                keys.append(key)
                states.append(state[key])
    columns = np.array(times), np.array(keys, np.int32), np.array(states, np.uint8)
    return assemble_transitions(*columns, initial, epochs, {"unit": LABELS, "tau": 0.01})


def raster(shape=(4, 9000), seed=0):
    values = np.random.default_rng(seed).random(shape) < 0.1
    return bs.from_raster(values, 0.005, start=3.0)


def moments():
    C = [[0.25, 0.1], [0.1, 0.16]]
    return bs.from_moments([0.5, 0.2], C, [[-9, 1], [2, -7]], units=["x", "y"], tau=0.01)


def network(sparse=False):
    J = np.array([[0, -1.5, 0], [2, 0, 0], [0, 0.25, 0]])
    J = scipy.sparse.csr_array(J) if sparse else J
    return bs.network(J, [1, 2, 3], tau=0.01, gain="erfc", width=0.5, units=[7, 3, 9])


def sessions():
    """A tree with other units, and another kind of object, in each leaf."""
    nodes = {
        "/": xr.Dataset(attrs={"lab": "B"}),
        "mouse 2/day 1": spikes(300),
        "mouse 2/-control": spikes(60, seed=1).sel(unit=["007", "a"]),
        "mouse 1": xr.Dataset(coords={"age": 90}),
        "mouse 1/binary": transitions(300),
        "mouse 1/imaging": raster((3, 200)).to_dataset(),
        "mouse 1/result": moments().assign(note="kept", findings=("finding", ["a\nb", "β"])),
    }
    return xr.DataTree.from_dict(nodes, name="study")


def ring():
    """A network with complex modes."""
    return bs.network(np.roll(np.eye(3), 1, axis=0), 0.5, tau=0.01, noise=2.0)
