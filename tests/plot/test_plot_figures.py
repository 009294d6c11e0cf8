import io
import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse
import scipy.stats
import xarray as xr

import binstat as bs

PAIR = ("target", "source")
J = np.array([[0, -1.0, 0], [2, 0, 0], [0, 0.5, 0]])


@pytest.fixture(scope="module")
def network():
    return bs.network(J, theta=0.3, tau=0.01, noise=1.0, units=["a", "b", "c"])


@pytest.fixture(scope="module")
def spikes():
    """B repeats every spike of A 3 ms later, and has as many of its own."""
    a = 0.1005 + 0.2 * np.arange(50)
    return bs.from_spike_times({"A": a, "B": np.sort(np.r_[a + 0.003, a + 0.09]), "C": []}, stop=10)


def square(values, units):
    return xr.DataArray(values, dict.fromkeys(PAIR, units), PAIR)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_further_dims_and_sessions_are_panels_on_one_scale():
    J = bs.network([[0, -2], [1, 0]], theta=0.0, tau=0.01)
    stack = xr.concat([J, J.assign(J=3 * J.J)], "condition", data_vars=["J"])
    axes = bs.plot.matrix(xr.DataTree.from_dict({"a": stack, "b$": stack}))
    assert axes.shape == (2, 2)
    assert axes[1, 0].get_title() == r"session b\$, condition 0"
    assert {ax.images[0].get_clim() for ax in axes.flat} == {(-6, 6)}
    np.testing.assert_array_equal(axes[0, 1].images[0].get_array(), 3 * J.J)
    with pytest.raises(ValueError, match=r"isel\(window="):
        bs.plot.matrix(J.J.expand_dims(window=37))


def test_a_pair_stays_within_the_axes_that_it_is_given(spikes, ax):
    bs.plot.pair(spikes, source="A", target="B", ax=ax).figure.draw_without_rendering()
    for panel in ax.child_axes[-2:]:
        assert all(ax.bbox.contains(*corner) for corner in panel.get_tightbbox().corners())
        highest = ax.transData.transform((0, ax.patches[0].get_data()[0].max()))[1]
        assert highest < panel.get_tightbbox().y0


def test_matrix_has_targets_as_rows_and_white_at_zero(network, ax):
    assert bs.plot.matrix(network.transpose("source", "target", ...), ax=ax) is ax
    (image,) = ax.images
    np.testing.assert_array_equal(image.get_array(), J)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("source", "target")
    red, white, blue = image.to_rgba(np.array([2, 0, -2]))
    assert red[0] > red[2]
    assert blue[2] > blue[0]
    assert (white == 1).all()


def test_the_diagonal_does_not_set_the_scale_even_in_a_selection(ax):
    C = square(J + 50 * np.eye(3), list("abc")).sel(target=["b", "c"])
    assert bs.plot.matrix(C, ax=ax).images[0].get_clim() == (-2, 2)
    assert ax.images[0].colorbar.extend == "max"


def test_calls_are_dots_or_all_that_is_shown(ax):
    result = xr.Dataset({"W": square(J + 1e-2, [1, 2, 3]), "sign": (PAIR, (J > 1) * 1)})
    bs.plot.matrix(result, ax=ax)
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), [[0, 1]])
    bs.plot.matrix(result, called_only=True, ax=ax)
    np.testing.assert_allclose(ax.images[1].get_array(), np.where(J > 1, 2.01, 0))


def test_single_entries_of_a_large_sparse_matrix_stay_visible(ax):
    entries = scipy.sparse.coo_array(([3.0, -1.0], ([5, 1500], [900, 2])), shape=(1600, 1600))
    bs.plot.matrix(entries, ax=ax)
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), [[2, 1500], [900, 5]])
    assert ax.images[0].get_array().shape == (800, 800)


def test_matrix_refuses_what_it_cannot_draw(network, spikes, ax):
    for data, options, message in [
        (network, {"variable": "W"}, "Choose one of J"),
        (network, {"variable": "theta"}, "one value for each unit"),
        (network, {"called_only": True}, "infer"),
        (network, {"limit": -1}, "positive"),
        (network["J"].expand_dims(window=2), {}, "isel"),
        (spikes, {}, "moments or infer first"),
    ]:
        with pytest.raises(ValueError, match=message):
            bs.plot.matrix(data, **options, ax=ax)


def test_pair_puts_a_later_target_on_the_right_with_its_rate(spikes, ax):
    bs.plot.pair(spikes, source="A", target="B", ax=ax)
    values, edges, floor = ax.patches[0].get_data()
    peak = np.argmax(values)
    np.testing.assert_allclose(edges[peak : peak + 2], [2.5, 3.5])
    np.testing.assert_allclose(values[peak], 0.005 - 0.005 * 0.01, rtol=1e-3)
    # Every spike of A is followed within one bin of 1 ms: 1000 Hz. The bars stand on 0 Hz.
    ax.figure.draw_without_rendering()
    rate = np.interp([floor, values[peak]], ax.get_ylim(), ax.child_axes[0].get_ylim())
    np.testing.assert_allclose(rate, [0, 1000], atol=1)


def test_pair_shades_the_window_of_a_call_only(spikes, ax):
    values = {"W": 0, "Q": 0, "C": 0, "window_start": 0.002, "window_stop": 0.004}
    result = xr.Dataset({k: square(np.full((2, 2), v), ["A", "B"]) for k, v in values.items()})
    result["sign"] = (PAIR, [[0, 0], [1, 0]])
    assert "detected window" not in legend(
        bs.plot.pair(spikes, result, source="B", target="A", ax=ax)
    )
    ax.clear()
    window = bs.plot.pair(spikes, result, source="A", target="B", ax=ax).patches[1]
    assert (window.get_x(), window.get_width()) == pytest.approx((2, 2))


def test_the_tangent_of_transitions_is_exact(ax):
    flips = bs.from_transitions([1, 2, 3, 4], list("abab"), [1, 1, 0, 0], stop=8.0)
    bs.plot.pair(flips, source="a", target="b", dt=0.25, max_lag=2, ax=ax)
    (x0, y0), (x1, y1) = ax.lines[-1].get_xydata()
    # Both are on for 1 s of 8, and each for 2 s. b rises while a is on, and falls while it is off.
    assert (x0, y0) == pytest.approx((0, 1 / 8 - 1 / 16))
    assert (y1 - y0) / (x1 - x0) == pytest.approx(1 / 8)


def test_pair_takes_short_lazy_trials_and_silent_units(spikes, ax):
    trials = bs.trials(spikes, 0.09 + 0.2 * np.arange(10), (0, 0.02), dt=0.001)
    lags, values = bs.plot.pair(trials, source="A", target="B", ax=ax).lines[0].get_data()
    assert lags[np.argmax(values)] == pytest.approx(3)
    ax.clear()
    assert not bs.plot.pair(spikes, source="C", target="A", ax=ax).patches[0].get_data()[0].any()
    with pytest.raises(ValueError, match=r"no unit 7\. Its labels are 'A', 'B'"):
        bs.plot.pair(spikes, source=7, target="A", ax=ax)


def test_eigenvalues_are_those_of_w_minus_one(network, ax):
    prediction = bs.predict(network)
    expected = np.sort_complex(np.linalg.eigvals(prediction["W"].values) - 1)
    bs.plot.eigenvalues(prediction, label="theory", ax=ax)
    bs.plot.eigenvalues(xr.Dataset({"eigenvalue": ("mode", expected)}), label="given", ax=ax)
    for cloud in ax.collections:
        np.testing.assert_allclose(np.sort_complex(cloud.get_offsets().data @ [1, 1j]), expected)
    assert legend(ax) == ["theory", "given"]


def test_compare_matches_by_label_and_counts_a_symmetric_pair_once(ax):
    x = square(J + J.T + 9 * np.eye(3), list("abc"))
    bs.plot.compare(x, 2 * x.isel(target=[2, 0, 1]), labels=("data", "model"), ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[1, 2], [0, 0], [0.5, 1]])
    assert legend(ax) == ["model: r = 1.000, slope 2.00"]
    assert ax.get_xlim() == ax.get_ylim()


def test_a_density_holds_every_pair(ax):
    x, noise = np.random.default_rng(0).normal(size=(2, 100, 100))
    bs.plot.compare(x, x + noise, ax=ax)
    different = ~np.eye(100, dtype=bool)
    fit = scipy.stats.linregress(x[different], (x + noise)[different])
    assert ax.collections[0].get_array().sum() == 9900
    assert legend(ax) == [f"second: r = {fit.rvalue:.3f}, slope {fit.slope:.2f}"]


def test_compare_says_what_it_leaves_out(ax):
    x = xr.DataArray([1, 2, np.nan, 4], {"unit": list("abcd")})
    with pytest.warns(bs.DataWarning, match="units d, which only one has, and 1 point"):
        bs.plot.compare(x, x.fillna(3)[:3], ax=ax)
    with pytest.raises(ValueError, match="no unit label in common"):
        bs.plot.compare(x, x.assign_coords(unit=list("wxyz")), ax=ax)
    with pytest.raises(ValueError, match="do not correspond"):
        bs.plot.compare([1, 2], [1, 2, 3], ax=ax)


def test_names_are_not_formulas_and_the_style_stays(spikes):
    names, before = ["$a^$", r"\$\b$", "c\x00"], dict(matplotlib.rcParams)
    spikes = spikes.assign_coords(unit=names)
    drawn = [
        bs.plot.activity(spikes),
        bs.plot.pair(spikes, source=names[0], target=names[1]),
        bs.plot.compare([1, 2], [1, 3], labels=names[:2]),
    ]
    assert dict(matplotlib.rcParams) == before
    for ax in drawn:
        svg = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(svg, format="svg")
        plt.close(ax.figure)
        assert names[0] in svg.getvalue()
        assert f">{names[1]}" in svg.getvalue() or f" {names[1]}" in svg.getvalue()


def test_matplotlib_is_imported_only_on_use():
    code = (
        "import sys, binstat; binstat.plot.pair, binstat.report; print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
