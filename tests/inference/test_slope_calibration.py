"""On units that are not connected, the slope test's p-values must be what they say."""

import warnings

import independent_trains as trains
import numpy as np
import pytest
from scipy.stats import binom, kstest

import binstat as bs

pytestmark = pytest.mark.filterwarnings("ignore:The units .* (silent|fewer):binstat.DataWarning")

FORMS = {"bins": lambda spikes: spikes, "held": lambda spikes: bs.hold(spikes, 0.01)}


def p_values(activity, **options):
    p = bs.infer(activity, method="slope", **options).p_value.values
    return p[np.isfinite(p)]


def assert_valid(p, uniform=False):
    """No more small p-values than chance allows at any level; if `uniform`, no fewer either.

    A pair's two directions can be the same test, so only half the p-values count as independent.
    """
    for level in (0.05, 0.01, 1e-3, 1e-4, 1e-5):
        low, high = binom.interval(0.9999, len(p) // 2, level)
        assert 2 * low * uniform <= np.sum(p < level) <= 2 * high, level


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [trains.poisson, trains.bursty, trains.regular, trains.rhythmic])
def test_uniform_on_units_with_many_spikes(kind, form):
    p = p_values(FORMS[form](trains.recording([kind], 70, 400.0)))
    assert len(p) == 70 * 69
    assert_valid(p, uniform=True)
    assert kstest(p[::2], "uniform").pvalue > 1e-4


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kinds", [[trains.sparse], [trains.rare_long_bursts], trains.KINDS])
def test_valid_on_units_with_few_events(kinds, form):
    assert_valid(p_values(FORMS[form](trains.recording(kinds, 100, 300.0))))


@pytest.mark.parametrize("kind", [trains.drifting, trains.coming_and_going])
def test_valid_on_drifting_units_too_few_to_explain_each_other(kind):
    recordings = (trains.recording([kind], 16, 300.0, seed) for seed in range(8))
    p = np.concatenate([p_values(spikes) for spikes in recordings])
    assert_valid(p)
    assert np.mean(p < 0.05) > 0.01


def test_uniform_on_binary_units():
    network = bs.network(np.zeros((50, 50)), np.linspace(-1.5, 1.5, 50), tau=0.01, noise=1.0)
    activity = bs.simulate(network, 20.0, seed=0)
    for dt in (None, 0.001, 0.02):
        assert_valid(p_values(activity, dt=dt), uniform=True)


def test_uniform_on_trials_of_three_bins():
    states = np.cumsum(np.random.default_rng(0).random((40, 6000)) < 0.1, axis=1) % 2
    raster = bs.from_raster(states.reshape(40, 2000, 3).swapaxes(0, 1), 0.001)
    assert_valid(p_values(raster), uniform=True)


def test_a_shared_stimulus_is_called_unless_the_trial_mean_is_removed():
    raster = trains.stimulus_driven(40, 200)
    with pytest.warns(bs.DataWarning, match="mutual.*'likelihood'.*remove_trial_mean"):
        assert np.mean(bs.infer(raster).sign.values == 1) > 0.2
    assert not bs.infer(raster, remove_trial_mean=True).sign.any()
    assert_valid(p_values(raster, remove_trial_mean=True), uniform=True)


@pytest.mark.parametrize("n_trials", [2, 5])
def test_valid_with_the_mean_of_few_trials_removed(n_trials):
    assert_valid(p_values(trains.stimulus_driven(30, n_trials, dt=0.002), remove_trial_mean=True))


@pytest.mark.filterwarnings("ignore::binstat.DataWarning")
@pytest.mark.parametrize("form", FORMS)
def test_valid_across_separate_wells(shared_data, form):
    stored = np.load(shared_data / "ground_truth" / "mea_wells.npz")
    spikes = bs.from_spike_times(
        stored["times"], stored["units"], start=stored["start"], stop=stored["stop"]
    )
    result = bs.infer(FORMS[form](spikes), method="slope")
    well = stored["well"][result.unit.values]
    across = well[:, None] != well
    assert_valid(result.p_value.values[across])
    called = result.sign.values != 0
    assert called[across].sum() < 0.05 * called.sum()
    assert called.sum() > 1000


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", trains.KINDS)
def test_far_tails(kind, form):
    p = p_values(FORMS[form](trains.recording([kind], 300, 600.0, seed=1)))
    assert_valid(p, uniform=kind in (trains.poisson, trains.regular))


def test_valid_where_pairs_covary_by_turns():
    """Each unit follows a shared drive with a sign that is drawn anew for each 32nd of the time.

    No pair is related on the whole, but all scatter far more than independent units would. Only
    the overdispersion between blocks of time shows by how much.
    """
    rng = np.random.default_rng(0)
    n_units, length = 12, 32 * 2000
    p = []
    for _ in range(4):
        drive = np.repeat(rng.choice([-1, 1], length // 10), 10)
        follows = np.repeat(rng.choice([-1, 1], (n_units, 32)), length // 32, axis=1)
        raster = bs.from_raster(rng.random((n_units, length)) < 0.5 + 0.3 * follows * drive, 0.01)
        with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
            p.append(p_values(raster))
    assert_valid(np.concatenate(p))
