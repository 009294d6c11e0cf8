"""The accuracy of the defaults on recordings with known connections."""

import numpy as np
import pytest

import binstat as bs

#: The average precision of Elephant 1.2.1's TSPE, as benchmarks/connectivity.py measures it.
TSPE = {
    "spycon_example": 0.881,
    "tspe_example": 0.991,
    "lif_slow_drive": 0.83,
    "lif_fast_drive": 0.636,
}


def inferred(folder, name):
    data = dict(np.load(folder / "ground_truth" / f"{name}.npz"))
    span = {end: float(data[end]) for end in ("start", "stop")}
    return bs.infer(bs.from_spike_times(data["times"], data["units"], **span)), data


def test_simulated_networks(shared_data):
    precision, mcc = [], []
    for name, peer in TSPE.items():
        result, data = inferred(shared_data, name)
        found = bs.evaluate(result, data["truth"])
        assert found.average_precision >= peer - 0.005, name
        assert found.false_discovery_rate <= 0.15, name
        assert found.sign_errors <= 0.02 * found.n_calls * (1 - found.false_discovery_rate), name
        precision.append(found.average_precision)
        mcc.append(found.mcc)
    assert np.mean(precision) >= 0.9
    assert np.mean(mcc) >= 0.78


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::binstat.DataWarning")
def test_cultures_in_separate_wells(shared_data):
    result, data = inferred(shared_data, "mea_wells")
    well = data["well"][result.unit.values]
    p, called = result.p_value.values, result.sign.values != 0
    across = (well[:, None] != well) & np.isfinite(p)
    assert np.mean(p[across] < 0.01) <= 0.02
    assert called.sum() >= 30
    assert np.mean(across[called]) <= 0.1
