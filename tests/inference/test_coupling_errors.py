"""The errors of the couplings against their scatter, and the finite J / σ against the truth."""

import runpy
from pathlib import Path

import independent_trains as trains
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm

import binstat as bs
from binstat.inference import inversion
from binstat.inference.inversion import finite_step, inverse_susceptibility

CASES = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/likelihood_cases.py"))
ERRORS = ["W_se", "J_over_sigma_se", "J_over_sigma_finite_se"]
COUPLINGS = ["W", "J_over_sigma", "J_over_sigma_finite", "partial_correlation"]

pytestmark = pytest.mark.filterwarnings("ignore:The units .* (silent|fewer):binstat.DataWarning")


def assert_calibrated(result):
    assert result.W_se.notnull().sum() == result.W.size - len(result.W)
    assert 0.8 < (result.W / result.W_se).std() < 1.25


@pytest.mark.parametrize(
    "kind", [trains.poisson, trains.bursty, trains.rare_long_bursts, trains.regular]
)
def test_unconnected_units_scatter_by_their_errors(kind):
    assert_calibrated(bs.infer(trains.recording([kind], 24, 600.0), method="convolution"))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lagged"},
        {"method": "likelihood"},
        {"method": "slope", "self_coupling": False, "tau": 0.02},
        {"method": "slope", "ridge": 0.1},
    ],
)
def test_so_they_do_with_every_method_and_option(options):
    assert_calibrated(bs.infer(trains.recording([trains.bursty], 20, 300.0), **options))


@pytest.mark.parametrize(("dt", "sampling"), [(None, "difference"), (0.01, "log")])
def test_so_do_binary_units(dt, sampling):
    network = bs.network(np.zeros((20, 20)), np.linspace(-1.5, 1.5, 20), tau=0.01, noise=1.0)
    assert_calibrated(bs.infer(bs.simulate(network, 30.0, seed=0), dt=dt, sampling=sampling))


@pytest.mark.parametrize("remove", [True, "kind"])
def test_so_do_the_deviations_from_a_trial_mean(remove):
    raster = trains.stimulus_driven(20, 60).assign_coords(kind=("trial", np.arange(60) % 2))
    assert_calibrated(bs.infer(raster, remove_trial_mean=remove))


@pytest.mark.parametrize("kind", [trains.poisson, trains.bursty])
@pytest.mark.parametrize("effect", ["excites", "inhibits"])
def test_connected_pairs_scatter_by_their_errors_too(kind, effect):
    """Forty like pairs. A synapse makes far more coincidences than chance, or far fewer."""
    rng, n, duration, units = np.random.default_rng(0), 40, 1000.0, []
    for _ in range(n):
        source, target = np.sort(kind(rng, duration)), trains.poisson(rng, duration)
        if effect == "excites":
            target = np.r_[target, source[rng.random(len(source)) < 0.15] + 0.005]
        else:
            follows = np.isin(target // 0.005 - 1, source // 0.005)
            target = target[~follows | (rng.random(len(target)) < 0.3)]
        units += [np.sort(times[times < duration]) for times in (source, target)]
    result = bs.infer(bs.from_spike_times(units, start=0, stop=duration), method="slope", tau=0.005)
    W, se = (np.diag(result[name].values[1::2, ::2]) for name in ("W", "W_se"))
    low, high = chi2.interval(0.999, n - 1)
    assert low < np.sum((W - W.mean()) ** 2 / se**2) < high


@pytest.mark.parametrize("method", ["convolution", "slope"])
def test_groups_and_chosen_pairs_have_the_errors_of_their_own_analysis(method):
    spikes = trains.recording([trains.bursty], 6, 200.0).assign_coords(well=("unit", [*"aabbab"]))
    options, own = {"method": method, "tau": 0.005}, [0, 1, 4]
    alone = bs.infer(spikes.sel(unit=own), **options)
    grouped = bs.infer(spikes, by="well", **options)
    chosen = bs.infer(spikes.sel(unit=own), sources=[0, 4], targets=[1], **options)
    for name in COUPLINGS + ERRORS:
        # The slope test alone takes the autocovariances from shorter stretches.
        rtol = 0.05 if name in ERRORS and method == "slope" else 1e-9
        assert_allclose(grouped[name].sel(target=own, source=own), alone[name], rtol, 1e-12)
        assert grouped[name].sel(target=own, source=[2, 3, 5]).isnull().all()
        assert_allclose(chosen[name], alone[name].sel(target=[1], source=[0, 4]))


def test_errors_do_not_depend_on_how_many_targets_are_finished_at_a_time(monkeypatch):
    spikes = trains.recording([trains.bursty], 5, 100.0)
    whole = bs.infer(spikes, method="slope", self_coupling=False)
    monkeypatch.setattr(inversion, "_ROWS", 2)
    in_parts = bs.infer(spikes, method="slope", self_coupling=False)
    xr.testing.assert_allclose(in_parts[COUPLINGS + ERRORS], whole[COUPLINGS + ERRORS])
    assert_allclose(
        (whole.J_over_sigma_se / whole.W_se)[0, 1:], (whole.J_over_sigma / whole.W)[0, 1:]
    )


def test_a_stray_time_costs_the_errors_but_not_hours():
    units = [*np.random.default_rng(0).uniform(0, 100, (2, 500)), [1e7]]
    with pytest.warns(bs.DataWarning):
        result = bs.infer(bs.from_spike_times(units, time_unit="s"), method="convolution")
    assert result.W_se.isnull().all()
    assert result.W.notnull().all()


@given(m_k=st.floats(0.005, 0.9), m_l=st.floats(0.005, 0.9), J=st.floats(-2, 2))
def test_the_finite_step_undoes_the_gain_of_a_single_input(m_k, m_l, J):
    without, with_it = m_k, norm.cdf(norm.ppf(m_k) + J)
    W, m = np.array([with_it - without]), m_l * with_it + (1 - m_l) * without
    found, derivative = finite_step(W, m, m_l, np.inf)
    assert found == pytest.approx(J, abs=1e-8)
    above, below = (finite_step(W + h, m, m_l, np.inf)[0] for h in (1e-10, -1e-10))
    assert derivative == pytest.approx((above - below) / 2e-10, rel=1e-3)
    assert finite_step(0 * W, m, m_l, np.inf)[1] == pytest.approx(inverse_susceptibility(m))


def test_an_input_that_silences_its_target_gets_a_bound_that_grows_with_the_data():
    W = np.array([-0.02])
    short, long, unknown = (finite_step(W, 0.01, 0.01, n)[0] for n in (1e3, 1e7, np.inf))
    assert long < short < 0
    assert np.isnan(unknown)


@pytest.mark.parametrize(
    ("m", "duration"), [pytest.param(0.005, 8000.0, marks=pytest.mark.slow), (0.03, 500), (0.3, 60)]
)
def test_the_finite_mapping_holds_for_both_signs(m, duration):
    activity, truth = CASES["sparse_network"](duration, 0, m)
    result = bs.invert(bs.moments(activity))
    for kind in (truth > 0, truth < 0):
        ratio = np.median(result.J_over_sigma_finite.values[kind] / truth[kind])
        assert ratio == pytest.approx(1, abs=0.15)


def test_the_partial_correlation_is_that_of_the_residuals():
    rng = np.random.default_rng(0)
    rows = rng.random((4, 2000)) < 0.2 + 0.3 * rng.random(2000)
    others = np.column_stack([rows[2:].T, np.ones(2000)])
    residuals = rows[:2].T - others @ np.linalg.lstsq(others, rows[:2].T)[0]
    found = bs.invert(bs.moments(bs.from_raster(rows, 0.001))).partial_correlation
    assert_allclose(found[:2, :2], np.corrcoef(residuals.T))


def test_different_steps_are_not_inverted_with_one_estimated_tau():
    spikes = trains.recording([trains.poisson], 3, 50.0)
    stack = xr.concat([bs.moments(spikes, dt) for dt in (0.001, 0.005)], "step")
    for moments in (stack, stack.chunk(step=1)):
        with pytest.raises(ValueError, match=r"different steps, from dt=0\.001 to 0\.005"):
            bs.invert(moments).compute()


@pytest.mark.parametrize("lazy", [False, True])
def test_each_slice_is_inverted_with_its_own_step_and_carried_tau(lazy):
    parts = [
        bs.moments(bs.simulate(bs.network([[0, 0], [1, 0]], 0.5, tau=tau, noise=1), 20, seed=0), dt)
        for tau, dt in ((0.01, 0.002), (0.02, 0.01))
    ]
    stack = xr.concat(parts, "animal").expand_dims(day=2)
    result = bs.invert(stack.chunk(animal=1) if lazy else stack, sampling="log")
    for number, part in enumerate(parts):
        expected = bs.invert(part, sampling="log")[[*COUPLINGS, "Q", "tau"]]
        xr.testing.assert_allclose(result.isel(animal=number, day=1)[list(expected)], expected)
