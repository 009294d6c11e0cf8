"""What the likelihood's result must not depend on, and what it does with awkward input."""

from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import binstat as bs
from binstat.inference import likelihood as method
from binstat.inference.likelihood import fitting

OWN = ["J_over_sigma", "J_over_sigma_se", "score", "p_value", "shared_drive"]
NETWORK = bs.random_network(
    n_excitatory=6, n_inhibitory=2, density=0.4, inhibitory_weight=-2, theta=0, noise=1.5, seed=1
)
ACTIVITY = bs.simulate(NETWORK, 10.0, repeats=3, seed=1)
RASTER = bs.binarize(ACTIVITY, 0.004).compute()


def likelihood(activity, **options):
    return bs.infer(activity, method="likelihood", **options)


@cache
def reference(as_raster):
    return likelihood(RASTER if as_raster else ACTIVITY)


def assert_alike(result, other):
    """Sums in float32 depend on their order, by far less than a standard error."""
    assert np.isfinite(other.score).sum() > other.sizes["unit"]
    np.testing.assert_allclose(result.score, other.score, atol=0.02, rtol=1e-3)
    np.testing.assert_allclose(result.J_over_sigma, other.J_over_sigma, atol=1e-3)


@settings(max_examples=3)
@given(order=st.permutations(range(8)), as_raster=st.booleans())
def test_the_order_of_units_does_not_matter(order, as_raster):
    activity = RASTER if as_raster else ACTIVITY
    back = dict.fromkeys(("unit", "target", "source"), range(8))
    assert_alike(likelihood(activity.sel(unit=order)).sel(back), reference(as_raster))


def table_of(activity):
    return (activity[f"flip_{name}"].values for name in ("time", "key", "state"))


@settings(max_examples=3)
@given(origin=st.floats(-1e4, 1e5), pace=st.sampled_from([1.0, 0.01, 300.0]))
def test_the_clock_does_not_matter(origin, pace):
    activity = bs.simulate(NETWORK, 20.0, seed=2)
    times, units, states = table_of(activity)
    moved = bs.from_transitions(
        origin + pace * times,
        units,
        states,
        start=origin,
        stop=origin + pace * 20,
        initial_state=activity.initial_state.values[0],
    )
    assert_alike(likelihood(moved), likelihood(activity))


def test_simultaneous_flips_do_not_see_each_other():
    """Two units follow a third at the very same instants, in either order in the table."""
    rng = np.random.default_rng(0)
    shared = rng.uniform(0, 100, 500)
    trains = [np.r_[shared, rng.uniform(0, 100, 500)] for _ in range(2)]
    trains.append(rng.uniform(0, 100, 500))
    with pytest.warns(bs.DataWarning, match="zero lag"):
        results = [
            likelihood(bs.hold(bs.from_spike_times(order, start=0, stop=100), 0.01))
            for order in (trains, trains[::-1])
        ]
    np.testing.assert_allclose(results[0].score, results[1].score[::-1, ::-1], atol=0.02, rtol=1e-3)


@settings(max_examples=2)
@given(bins=st.integers(100, 3000))
def test_chunks_of_a_raster_do_not_matter(bins):
    lazy = likelihood(RASTER.chunk(time=bins, unit=3))
    xr.testing.assert_equal(lazy[OWN].compute(), reference(True)[OWN])


def test_lazy_transitions_stay_lazy_and_give_the_same(no_compute):
    activity = bs.simulate(NETWORK, 10.0, repeats=3, seed=1, chunks=2000)
    with no_compute():
        lazy = likelihood(activity)
    xr.testing.assert_equal(lazy[OWN].compute(), reference(False)[OWN])


def test_groups_of_targets_and_threads_do_not_matter(monkeypatch):
    together = reference(False)
    monkeypatch.setattr(method, "_GROUP", 3)
    with dask.config.set(num_workers=2):
        assert_alike(likelihood(ACTIVITY), together)


@pytest.mark.parametrize("activity", [ACTIVITY, RASTER], ids=["transitions", "raster"])
def test_the_moments_are_those_of_moments_and_the_result_is_saved_whole(activity, tmp_path):
    result, moments = likelihood(activity), bs.moments(activity)
    xr.testing.assert_allclose(result[list(moments)], moments)
    assert all({"long_name", "units"} <= set(result[name].attrs) for name in result)
    bs.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(bs.read(tmp_path / "result.nc").compute(), result)


def test_a_silent_unit_gets_nan_and_leaves_the_rest():
    padded = bs.from_raster(np.vstack([RASTER.values, 0 * RASTER.values[:1]]), 0.004)
    with pytest.warns(bs.DataWarning, match="units 8 are silent"):
        result = likelihood(padded)
    assert result.score[8].isnull().all()
    assert result.score[:, 8].isnull().all()
    rest = result.isel(target=slice(8), source=slice(8))
    assert_alike(rest, likelihood(bs.from_raster(RASTER.values, 0.004)))


def test_duplicates_get_nan():
    with pytest.warns(bs.DataWarning, match="units 0, 8 duplicate"):
        result = likelihood(bs.from_raster(RASTER.values[[*range(8), 0]], 0.004))
    assert np.isfinite(result.score).sum() == 7 * 6


@pytest.mark.filterwarnings("ignore::binstat.DataWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=10)
@given(
    n=st.integers(1, 12),
    length=st.sampled_from([2, 3, 10, 70, 400]),
    m=st.sampled_from([0, 0.01, 0.1, 0.5, 0.99]),
)
def test_scraps_of_data_give_no_call(n, length, m):
    raster = bs.from_raster(np.random.default_rng(length).random((n, length)) < m, 0.01)
    result = likelihood(raster, tau=0.01, fdr=0.001)
    assert not result.sign.any()
    assert not np.isinf(result.J_over_sigma).any()


def test_a_fit_that_does_not_end_is_named_and_gives_no_number(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_STEPS", 0)
    with pytest.warns(bs.DataWarning, match="units 0, 1, .* found no maximum"):
        assert likelihood(ACTIVITY).J_over_sigma.isnull().all()


def test_refusals():
    with pytest.raises(ValueError, match=r"remove_trial_mean.*method='slope'"):
        likelihood(RASTER, remove_trial_mean=True)
    with dask.config.set({"binstat.memory-limit": "100kB"}), pytest.raises(MemoryError):
        likelihood(ACTIVITY)
