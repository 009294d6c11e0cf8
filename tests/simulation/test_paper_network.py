"""2,000 s of the paper's network: against a stored simulation, and through the inversion."""

import numpy as np
import pytest
from sampling_error import assert_agrees, correlation, off_diagonal

import binstat as bs

pytestmark = pytest.mark.slow
DURATION, REFERENCE_DURATION, WINDOW = 2000.0, 40_000.0, 50.0


@pytest.fixture(scope="module")
def reference(shared_data):
    return dict(np.load(shared_data / "binary" / "paper_network.npz"))


@pytest.fixture(scope="module")
def net(reference):
    return bs.network(reference["J"], reference["theta"], tau=float(reference["tau"]))


@pytest.fixture(scope="module")
def activity(net):
    return bs.simulate(net, DURATION, seed=1)


@pytest.fixture(scope="module")
def windows(activity):
    return bs.moments(activity, per=WINDOW)


@pytest.fixture(scope="module")
def result(windows):
    return bs.invert(bs.pool(windows))


@pytest.mark.parametrize("name", ["m", "C", "slope"])
def test_moments_match_the_stored_simulation(name, result, windows, reference):
    ours, runs, stored = result[name].values, windows[name].values, reference[name]
    options = {"other_runs": REFERENCE_DURATION / WINDOW}
    z = assert_agrees(ours, stored, runs, **options)
    r = np.corrcoef(ours, stored)[0, 1] if name == "m" else correlation(ours, stored)
    print(f"{name}: r {r:.4f}, rms z {z:.3f}, mean {ours.mean():.5g} against {stored.mean():.5g}")
    # An error shared by many entries shows in their mean, and in their scale.
    for weight in (np.ones_like(stored), stored - stored.mean()):
        totals = (runs * weight).reshape(len(runs), -1).sum(axis=1)
        assert_agrees(np.sum(ours * weight), np.sum(stored * weight), totals, **options)


def test_inversion_recovers_the_couplings(result, net, reference):
    J = net.J.values
    true = J / np.sqrt(np.sum(J @ reference["C"] * J, axis=1, keepdims=True))
    found, quality = result.J_over_sigma.values, bs.evaluate(result, net)
    r = correlation(found, true)
    scales = np.round([np.mean(found[kind] / true[kind]) for kind in (J > 0, J < 0)], 3)
    print(f"r {r:.4f}, AUC {float(quality.auc):.6f}, share of J/σ (E, I) {scales}")
    assert r >= 0.99
    assert quality.auc >= 0.999
    assert quality.sign_errors == 0


def test_the_logarithm_removes_the_bias_of_a_raster(activity, result, net):
    moments = bs.moments(bs.binarize(activity, 0.001)).compute()
    J, exact = net.J.values, result.W.values
    ratios = {}
    for sampling in ("difference", "log"):
        W = bs.invert(moments, sampling=sampling).W.values
        ratios[sampling] = [W[kind].mean() / exact[kind].mean() for kind in (J > 0, J < 0)]
        apart = np.mean(np.abs(W[J != 0] / exact[J != 0] - 1))
        print(
            f"{sampling}: W over exact W (E, I) {np.round(ratios[sampling], 4)}, each {apart:.3f}"
        )
    np.testing.assert_allclose(ratios["log"], 1, atol=0.02)
    assert max(ratios["difference"]) < 0.95


def test_false_calls_come_from_the_linearisation(activity, net, reference):
    """W is not quite 0 for unconnected pairs, and 2,000 s are enough to see that."""
    inferred = bs.infer(activity, fdr=0.05)
    quality = bs.evaluate(inferred, net)
    unconnected = off_diagonal(net.J) == 0
    W, z = (off_diagonal(inferred[name])[unconnected] for name in ("W", "score"))
    limit = off_diagonal(reference["tau"] * reference["slope"] @ np.linalg.inv(reference["C"]))
    error = W / z * np.sqrt(1 + DURATION / REFERENCE_DURATION)
    about_limit = np.std((W - limit[unconnected]) / error)
    print(quality.to_pandas().to_dict())
    print(f"sd of z about 0: {z.std():.3f}, about the stored simulation's W: {about_limit:.3f}")
    assert about_limit < 1.03
    assert quality.false_discovery_rate < 0.14  # docs/paper.md states the rate
    assert quality.recall > 0.99
    assert quality.sign_errors == 0
