import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import binstat as bs
from binstat.plot.rates import rates

EPOCHS = [(0.0, 3.3), (3.3, 4.0), (6.1, 9.6)]


def overlap(start, stop, edges):
    return np.maximum(np.minimum(edges[1:], stop) - np.maximum(edges[:-1], start), 0)


def drawn(ax):
    return ax.images[0].get_array().filled(np.nan)


@pytest.fixture(scope="module")
def spikes():
    rng = np.random.default_rng(0)
    trains = {name: rng.uniform(0, 10, n) for name, n in (("a", 5000), ("b", 500), ("c", 0))}
    with pytest.warns(bs.DataWarning, match="as fast as"):
        return bs.from_spike_times({k: np.sort(t) for k, t in trains.items()}, stop=10.0)


def test_few_spikes_are_ticks_in_the_rows_of_their_units(ax):
    spikes = bs.from_spike_times({"a": [0.1, 0.4], "b": [0.2, 2.5], "c": [0.3]}, stop=3.0)
    assert bs.plot.activity(spikes.sel(unit=["b", "a"]), stop="1 s", ax=ax) is ax
    ticks = ax.lines[0].get_xydata().reshape(-1, 3, 2)[:, :2].mean(axis=1)
    np.testing.assert_allclose(ticks, [[0.1, 1], [0.2, 0], [0.4, 1]], atol=1e-12)
    assert [name for t in ax.get_yticklabels() if (name := t.get_text())] == ["b", "a"]


def test_many_spikes_are_rates_over_the_time_observed(spikes, ax):
    bs.plot.activity(bs.restrict(spikes, EPOCHS), ax=ax)
    edges = np.linspace(0, 9.6, drawn(ax).shape[1] + 1)
    observed = sum(overlap(*epoch, edges) for epoch in EPOCHS)
    seen = observed > 1e-9
    assert np.isnan(drawn(ax)[:, ~seen]).all()
    for row, train in zip(drawn(ax), bs.to_spike_times(spikes).values(), strict=True):
        counts = np.histogram(train[(train < 4) | (train >= 6.1)], edges)[0]
        np.testing.assert_allclose(row[seen], counts[seen] / observed[seen])


@settings(max_examples=15)
@given(st.lists(st.floats(0.001, 9.99), min_size=1, max_size=12, unique=True), st.floats(-1, 8))
def test_transitions_give_the_exact_time_active(times, start):
    times = sorted(times)
    states = np.arange(len(times)) % 2
    flips = bs.from_transitions(times, ["a"] * len(times), states, stop=10.0, initial_state=1)
    found = rates(bs.restrict(flips, EPOCHS), start, np.inf)
    active = zip([0, *times[1::2]], [*times[::2], 10], strict=False)
    expected = sum(overlap(max(a, c), min(b, d), found.edges) for a, b in active for c, d in EPOCHS)
    np.testing.assert_allclose(found.amount[0], expected, atol=1e-12)


@pytest.mark.parametrize("chunks", [None, (2, 1, 777)])
def test_rasters_average_trials_and_bins_however_they_are_chunked(chunks):
    values = np.random.default_rng(1).random((3, 2, 2880)) < 0.3
    raster = bs.from_raster(da.from_array(values, chunks) if chunks else values, 0.01)
    found = rates(raster.transpose("time", "trial", "unit"), -np.inf, np.inf)
    np.testing.assert_allclose(found.mean, values.reshape(3, 2, 960, 3).mean(axis=(0, 3)))


def test_one_unit_shows_its_trials(ax):
    values = np.random.default_rng(2).random((4, 2, 20)) < 0.3
    bs.plot.activity(bs.from_raster(values, 0.1).sel(unit=1), start=0.5, ax=ax)
    np.testing.assert_allclose(drawn(ax), values[:, 1, 5:])
    assert ax.get_ylabel() == "trial"
    np.testing.assert_allclose(ax.get_xlim(), (0.5, 2.0))


def test_a_gap_in_a_raster_is_not_silence(ax):
    raster = bs.from_raster([[1, 0, 1, 1, 0, 1]], 1.0).isel(time=[0, 1, 4, 5])
    np.testing.assert_array_equal(
        drawn(bs.plot.activity(raster, ax=ax)), [[1, 0, *[np.nan] * 2, 0, 1]]
    )


def test_epochs_whose_time_starts_anew_are_laid_end_to_end(ax):
    coords = {"time": [0, 1.0, 0, 1], "epoch": ("time", [0, 0, 1, 1])}
    raster = xr.DataArray([[1, 0, 0, 1]], coords, ("unit", "time"))
    np.testing.assert_array_equal(drawn(bs.plot.activity(raster, ax=ax)), [[1, 0, 0, 1]])


def test_a_signed_signal_gets_a_scale_around_zero(ax):
    signal = xr.DataArray([[-2.0, 0.0, 2.0]], {"time": [0, 1, 2.0]}, ("unit", "time"))
    assert bs.plot.activity(signal, ax=ax).images[0].get_clim() == (-2, 2)


@pytest.mark.parametrize("held", [False, True])
def test_lazy_events_give_the_same_rates(spikes, tmp_path, held):
    activity = bs.hold(spikes, 0.001) if held else spikes
    bs.save(activity, tmp_path / "activity.nc")
    lazy = bs.read(tmp_path / "activity.nc", chunks=1500)
    np.testing.assert_allclose(rates(lazy, 1, 9).amount, rates(activity, 1, 9).amount, atol=1e-12)


def test_bad_input_names_the_remedy(spikes, ax):
    with pytest.raises(ValueError, match="observed time, 0 to 10 s"):
        bs.plot.activity(spikes, start=20, ax=ax)
    with pytest.raises(ValueError, match="Nothing was observed"):
        bs.plot.activity(spikes, start=5, stop=2, ax=ax)
    with pytest.raises(TypeError, match="one Matplotlib Axes"):
        bs.plot.activity(spikes, ax=[ax, ax])
    with pytest.raises(TypeError, match="takes spikes"):
        bs.plot.activity(np.zeros((2, 2)), ax=ax)
