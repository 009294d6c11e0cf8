import numpy as np
import pytest

import binstat as bs


@pytest.fixture(scope="session")
def spikes():
    """Units a to f: a excites b, c excites d, and f repeats a third of e as a split cell would."""
    rng = np.random.default_rng(3)
    trains = dict(zip("abcdef", np.sort(rng.uniform(0, 299.9, (6, 3000))), strict=True))
    for source, target, every, delay in (("a", "b", 4, 0.003), ("c", "d", 8, 0.005)):
        causes = trains[source][::every]
        trains[target] = np.r_[trains[target], causes + rng.normal(delay, 0.0003, len(causes))]
    trains["f"] = np.r_[trains["f"], trains["e"][::3] + 0.0008]
    return bs.from_spike_times({k: np.sort(v) for k, v in trains.items()}, stop=300).assign_coords(
        area=("unit", ["CA3", "CA1", "CA3", "CA3", "DG", "DG"]),
        depth=("unit", [60.0, 10.0, 50.0, 20.0, 40.0, 30.0]),
    )


@pytest.fixture(scope="session")
def result(spikes):
    with pytest.warns(bs.DataWarning, match=r"\be\b.*\bf\b|\bf\b.*\be\b"):
        return bs.infer(spikes, fdr=0.001)


@pytest.fixture
def pairs():
    """A table's pairs, as in ["ab", "cd"]."""
    return lambda table: (table["source"] + table["target"]).tolist()
