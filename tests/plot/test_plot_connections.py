"""The network on the probe, and a pair with its fit."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import binstat as bs
from binstat.plot.canvas import SIGN_COLOURS


@pytest.fixture(scope="module")
def spikes():
    """a excites b, and c fires in doublets."""
    a, b, c = np.sort(np.random.default_rng(0).uniform(0, 199.9, (3, 2000)))
    trains = {"a": a, "b": np.sort(np.r_[b, a[::4] + 0.003]), "c": np.sort(np.r_[c, c + 0.006])}
    return bs.from_spike_times(trains, stop=200)


@pytest.fixture(scope="module")
def result(spikes):
    return bs.infer(spikes, fdr=0.001)


def test_pair_shows_the_curves_of_explain(spikes, result, ax):
    bs.plot.pair(spikes, result, source="a", target="b", max_lag=0.02, ax=ax)
    curves = bs.explain(spikes, result).isel(connection=0).sel(lag=slice(-0.0201, 0.0201))
    np.testing.assert_array_equal(ax.patches[0].get_data().values, curves.counts)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    for name in ("background", "fit"):
        np.testing.assert_allclose(lines[name], curves[name], rtol=1e-4)


def test_pair_shows_the_autocorrelograms_of_source_and_target(spikes, result, ax):
    bs.plot.pair(spikes, result, source="a", target="c", ax=ax)
    (source, _, _), (target, edges, _) = (own.patches[0].get_data() for own in ax.child_axes)
    assert source.max() < 50
    assert target.max() >= 2000
    assert abs(edges[target.argmax()] + 0.25) == pytest.approx(6)


def test_network_draws_an_arrow_from_source_to_target(result, ax):
    placed = result.assign_coords(
        x=("unit", [0, 30, 60], {"units": "µm"}), y=("unit", [0, 40, 5]), area=("unit", list("uuv"))
    )
    bs.plot.network(placed, hue="area", ax=ax).figure.draw_without_rendering()
    (arrow,) = ax.patches
    path = arrow.get_path().vertices
    np.testing.assert_allclose(path[[0, 2]], [[0, 0], [30, 40]], atol=2)
    assert arrow.get_edgecolor()[:3] == to_rgb(SIGN_COLOURS[1])
    assert ax.get_xlabel() == "x (µm)"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["u", "v"]
    with pytest.raises(ValueError, match="They have: x, y, area"):
        bs.plot.network(placed, hue="shank")


def test_units_without_a_place_of_their_own_stay_visible(result, ax):
    bs.plot.network(result.assign_coords(depth=("unit", [100, 100, np.nan])), ax=ax)
    places = ax.collections[0].get_offsets().data
    assert len(np.unique(places, axis=0)) == 3
    np.testing.assert_allclose(places[:2, 1], 100)
    assert "1 unit without a position" in ax.get_xlabel()
