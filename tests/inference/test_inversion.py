import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.signal import dlsim
from scipy.stats import norm

import binstat as bs

TAU = 0.01


def random_W(n, seed):
    W = np.random.default_rng(seed).normal(0, 0.35 / np.sqrt(n), (n, n))
    np.fill_diagonal(W, 0)
    return W


def linear_moments(W, dt=0.0, noise=None):
    """Exact moments of tau dx = (W - 1) x dt + noise, sampled every dt."""
    n = len(W)
    drift = (W - np.eye(n)) / TAU
    C = solve_continuous_lyapunov(drift, -np.diag(np.ones(n) if noise is None else noise))
    slope = (expm(drift * dt) - np.eye(n)) @ C / dt if dt else drift @ C
    pair = ("target", "source")
    return xr.Dataset(
        {"m": ("unit", np.zeros(n)), "C": (pair, C), "slope": (pair, slope)},
        dict.fromkeys(("unit", *pair), np.arange(n)),
        {"dt": dt, "binary": 0},
    )


def markov_rows(n=5, size=20_000, seed=0):
    """Independent binary units that flip in a tenth of the steps."""
    return np.cumsum(np.random.default_rng(seed).random((n, size)) < 0.1, axis=1) % 2


def moments_of(rows, **options):
    return bs.moments(bs.from_raster(rows, 0.001), **options)


@given(n=st.integers(1, 8), seed=st.integers(0, 1000), self_coupling=st.booleans())
def test_exact_moments_of_a_linear_process_give_W_and_tau(n, seed, self_coupling):
    W = random_W(n, seed)
    noise = np.random.default_rng(seed).uniform(0.5, 2, n)
    result = bs.invert(linear_moments(W, noise=noise), self_coupling=self_coupling)
    assert_allclose(result.W, W, atol=1e-10)
    assert_allclose(result.Q, W @ result.C.values, atol=1e-10)
    assert float(result.tau) == pytest.approx(TAU)
    assert result.tau.attrs["origin"] == "estimated"
    assert result.J_over_sigma.isnull().all()


def test_the_logarithm_undoes_coarse_sampling():
    W = random_W(6, 1)
    moments = linear_moments(W, dt=TAU / 2)
    result = bs.invert(moments, sampling="log")
    assert_allclose(result.W, W, atol=1e-10)
    assert float(result.tau) == pytest.approx(TAU)
    xr.testing.assert_equal(result.slope, moments.slope)
    shrunk = (expm((W - np.eye(6)) / 2) - np.eye(6)) * 2 + np.eye(6)
    assert_allclose(bs.invert(moments, TAU).W, shrunk, atol=1e-10)


def test_a_sampled_linear_process_gives_W_within_sampling_error():
    n, dt, size = 4, TAU / 4, 40_000
    W = random_W(n, 2)
    step = expm((W - np.eye(n)) * dt / TAU)
    noise = np.random.default_rng(3).normal(size=(size, n))
    x = dlsim((step, np.eye(n), np.eye(n), np.zeros((n, n)), dt), noise)[1] + 7.0
    signal = xr.DataArray(x, {"time": np.arange(size) * dt, "unit": np.arange(n)})
    result = bs.invert(bs.moments(signal, binary=False), TAU, sampling="log")
    error = np.sqrt((np.exp(2 * dt / TAU) - 1) / size) * TAU / dt
    assert np.abs(result.W - W).max() < 4 * error
    assert result.J_over_sigma.isnull().all()


def test_formulas_on_binary_moments():
    rows = markov_rows()
    moments = moments_of(rows & markov_rows(seed=1))
    result = bs.invert(moments, "20 ms")
    m, C = moments.m.values, moments.C.values
    W = (C + 0.02 * moments.slope.values) @ np.linalg.inv(C)
    assert_allclose(result.W, W, atol=1e-12)
    assert_allclose(result.J_over_sigma, W / norm.pdf(norm.ppf(m))[:, None], atol=1e-12)
    assert result.tau.attrs["origin"] == "given"
    assert_allclose(
        result.condition_number, np.linalg.cond(np.corrcoef(rows & markov_rows(seed=1)))
    )
    assert all({"long_name", "units"} <= set(result[name].attrs) for name in result.data_vars)
    assert "W" not in moments
    assert "sampling" not in moments.attrs


@pytest.mark.parametrize("ridge", [0.0, 0.3])
def test_without_self_coupling_each_unit_is_regressed_on_the_others(ridge):
    moments = linear_moments(random_W(5, 4) + 0.2 * np.eye(5))
    result = bs.invert(moments, TAU, self_coupling=False, ridge=ridge)
    C = moments.C.values + ridge * np.diag(np.diag(moments.C))
    for k in range(5):
        others = np.arange(5) != k
        expected = np.linalg.solve(C[np.ix_(others, others)], result.Q.values[k, others])
        assert_allclose(result.W[k, others], expected, atol=1e-12)
    assert not np.diag(result.W).any()


def test_the_scale_of_a_signal_is_no_ill_conditioning():
    W, scale = random_W(4, 5), np.array([1e-9, 1, 1e3, 1e8])
    moments = linear_moments(W)
    moments = moments.assign(moments[["C", "slope"]] * np.outer(scale, scale))
    assert_allclose(bs.invert(moments).W * scale / scale[:, None], W, atol=1e-10)


def test_where_tau_comes_from():
    moments = linear_moments(random_W(3, 0))
    assert float(bs.invert(moments.assign(tau=0.5)).tau) == 0.5
    assert bs.invert(moments.assign_coords(tau=0.5)).tau.attrs["origin"] == "data"
    assert float(bs.invert(moments.assign(tau=0.5), 0.25).tau) == 0.25
    coarse = bs.invert(linear_moments(random_W(3, 0), dt=TAU))
    assert float(bs.invert(coarse, sampling="log").tau) == pytest.approx(TAU)
    with pytest.raises(ValueError, match="Give tau"):
        bs.invert(moments.assign(slope=-moments.slope))


@pytest.mark.parametrize(
    "options", [{}, {"self_coupling": False}, {"sampling": "log"}, {"ridge": 1}]
)
def test_constant_units_leave_the_rest_unchanged(options):
    rows = markov_rows(6)
    rows[1], rows[4] = 0, 1
    with pytest.warns(bs.DataWarning, match="units 1, 4 are silent") as caught:
        result = bs.invert(moments_of(rows), **options)
    assert len(caught) == 1
    rest = [0, 2, 3, 5]
    expected = bs.invert(moments_of(rows[rest]), **options)
    for name in ("W", "J_over_sigma"):
        assert_allclose(result[name][rest, rest], expected[name], atol=1e-12)
        assert result[name][[1, 4]].isnull().all()
        assert result[name][:, [1, 4]].isnull().all()


def test_only_silent_units():
    with pytest.warns(bs.DataWarning, match="silent"):
        result = bs.invert(moments_of(np.zeros((2, 10))), sampling="log")
    assert result.W.isnull().all()
    assert np.isnan(result.tau)


@pytest.mark.parametrize("sampling", ["difference", "log"])
@pytest.mark.parametrize("copy", [lambda row: row, lambda row: 1 - row])
def test_duplicates_are_named_and_the_rest_is_as_without_the_copy(copy, sampling):
    rows = markov_rows()
    moments = moments_of(np.vstack([rows, copy(rows[2])]))
    with pytest.warns(bs.DataWarning, match="units 2, 5 duplicate"):
        result = bs.invert(moments, TAU, sampling=sampling)
    rest = [0, 1, 3, 4]
    expected = bs.invert(moments_of(rows), TAU, sampling=sampling)
    assert_allclose(result.W[rest, rest], expected.W[rest, rest], atol=1e-10)
    assert result.W[:, [2, 5]].isnull().all()
    assert np.isinf(result.condition_number)
    with pytest.warns(bs.DataWarning, match="Only the ridge"):
        shared = bs.invert(moments, TAU, sampling=sampling, ridge=1e-6)
    assert_allclose(2 * np.abs(shared.W[rest, 5]), np.abs(expected.W[rest, 2]), atol=1e-5)


def test_near_duplicates_are_named():
    rows = markov_rows()
    rows[3] = rows[0]
    rows[3, :5] ^= 1
    with pytest.warns(bs.DataWarning, match=r"units 0, 3 nearly duplicate.*ill-conditioned"):
        assert bs.invert(moments_of(rows)).condition_number > 1000


def test_fewer_bins_than_units():
    with pytest.warns(bs.DataWarning, match="more units than events"):
        assert bs.invert(moments_of(np.tile(np.eye(4), (2, 1))), TAU).W.isnull().all()


@pytest.mark.parametrize("seed", range(4))
def test_no_logarithm_for_white_activity(seed):
    rows = np.random.default_rng(seed).random((2, 5000)) < 0.1
    with pytest.raises(ValueError, match=r"logarithm.*sampling='difference'"):
        bs.invert(moments_of(rows), sampling="log")


def test_each_window_is_inverted_by_itself_with_one_tau_and_one_warning():
    rows = markov_rows()
    rows[1, 5000:15_000] = 0
    windows = moments_of(rows, per=5.0)
    (dim,) = set(windows.m.dims) - {"unit"}
    with pytest.warns(bs.DataWarning, match=r"units 1 .* in 2 of 4") as caught:
        result = bs.invert(windows)
    assert len(caught) == 1
    assert result.tau.ndim == 0
    assert_allclose(result.W[3], bs.invert(windows.isel({dim: 3}), float(result.tau)).W)
    assert result.W.isnull().sum(("target", "source")).values.tolist() == [0, 9, 9, 0]


def test_a_window_without_a_logarithm_spoils_no_other():
    W = random_W(3, 0)
    good = linear_moments(W, dt=TAU)
    both = xr.concat([good, good.assign(slope=-1.5 * good.C / TAU)], "window")
    with pytest.warns(bs.DataWarning, match="logarithm in 1 of 2"):
        result = bs.invert(both, sampling="log")
    assert_allclose(result.W[0], W, atol=1e-10)
    assert result.W[1].isnull().all()


def test_lazy_in_lazy_out(no_compute):
    stack = xr.concat([linear_moments(random_W(4, seed)) for seed in range(3)], "window")
    with no_compute():
        lazy = bs.invert(stack.chunk(window=2, target=3, source=1, unit=2))
    assert lazy.W.chunks and lazy.tau.chunks is not None  # noqa: PT018
    xr.testing.assert_identical(lazy.compute(), bs.invert(stack))


def test_order_of_dims_and_labels_does_not_matter():
    moments = linear_moments(random_W(4, 0))
    mixed = moments.transpose("source", "target", "unit").isel(source=[2, 0, 3, 1])
    xr.testing.assert_allclose(bs.invert(mixed), bs.invert(moments))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 0}, "positive"),
        ({"tau": np.nan}, "finite"),
        ({"ridge": -1}, "ridge"),
        ({"ridge": np.nan}, "ridge"),
        ({"sampling": "exact"}, "'difference' or 'log'"),
        ({"self_coupling": "no"}, "True or False"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bs.invert(linear_moments(random_W(2, 0)), **options)


def test_bad_moments():
    moments = linear_moments(random_W(2, 0))
    with pytest.raises(ValueError, match="needs the slope"):
        bs.invert(moments.drop_vars("slope"))
    with pytest.raises(ValueError, match="not a covariance matrix"):
        bs.invert(moments.assign(C=moments.C + 1 - np.eye(2)))
    with pytest.raises(ValueError, match="NaN"):
        bs.invert(moments.assign(slope=moments.slope.where(np.eye(2) == 1)))
    with pytest.raises(TypeError, match="invert takes moments"):
        bs.invert(bs.from_raster([[0, 1]], 0.1))


def test_the_papers_network(shared_data):
    stored = np.load(shared_data / "binary" / "paper_network.npz")
    J, C = stored["J"].astype(float), stored["C"].astype(float)
    result = bs.invert(bs.from_moments(stored["m"], C, stored["slope"], tau=stored["tau"]))
    true = J / np.sqrt(np.diag(J @ C @ J.T))[:, None]
    found = result.J_over_sigma.values
    off = ~np.eye(len(J), dtype=bool)
    assert np.corrcoef(found[off], true[off])[0, 1] > 0.99
    quality = bs.evaluate(result, J)
    assert quality.auc > 0.9999
    assert quality.sign_errors == 0
    assert np.mean(found[J > 0] / true[J > 0]) == pytest.approx(0.96, abs=0.01)
    assert np.mean(found[J < 0] / true[J < 0]) == pytest.approx(0.93, abs=0.01)
