"""Draws in the shape of the original."""

import dask
import numpy as np
import pytest
import xarray as xr
from surrogate_cases import exact_moments, small_network

import binstat as bs

DT = 0.01
EPOCHS = [(100.0, 160.0), (200.0, 290.0)]


@pytest.fixture(scope="module")
def spikes():
    """b repeats half of the spikes of a, c is independent, and one unit is silent."""
    a, b, c = np.random.default_rng(0).uniform(100, 290, (3, 3000))
    trains = {"a": a, "silent": [], "b": np.r_[a[:1500], b[:1000]], "c": c}
    spikes = bs.restrict(bs.from_spike_times(trains, start=100, stop=290), EPOCHS)
    return spikes.assign_coords(area=("unit", ["CA1", "CA1", "CA3", "CA3"]))


@pytest.fixture(scope="module")
def net(spikes):
    return bs.surrogate(bs.moments(spikes, DT), seed=1)


@pytest.fixture(scope="module")
def raster(spikes):
    return bs.binarize(spikes, DT).compute()


def test_spikes_keep_units_and_epochs(spikes, net):
    draw = spikes.binstat.surrogate_data(network=net, seed=1)
    for name in ("unit", "area", "start", "stop"):
        xr.testing.assert_equal(draw[name], spikes[name])
    times = draw.spike_time.values
    assert sum(np.sum((start <= times) & (times < stop)) for start, stop in EPOCHS) == len(times)
    assert len(bs.to_spike_times(draw)["silent"]) == 0


def test_draws_have_the_moments(spikes, net):
    wanted = bs.moments(spikes, DT)
    draws = dask.compute(*bs.surrogate_data(spikes, draws=20, network=net, seed=1))
    found = xr.concat([bs.moments(draw, DT)[["m", "C"]] for draw in draws], "draw")
    for name in ("m", "C"):
        error = found[name].std("draw", ddof=1) / np.sqrt(20)
        assert (abs(found[name].mean("draw") - wanted[name]) <= 5 * error).all()
    assert found.C.sel(target="a", source="b").min() > 0.05
    assert len(np.unique(found.C.sel(target="a", source="b"))) == 20


def test_the_default_network_is_the_surrogate_with_that_seed(spikes, net):
    xr.testing.assert_identical(
        bs.surrogate_data(spikes, DT, seed=1), bs.surrogate_data(spikes, network=net, seed=1)
    )


def test_binned_spikes_are_the_raster(spikes, raster, net):
    draw = bs.surrogate_data(spikes, network=net, seed=2)
    expected = bs.surrogate_data(raster, network=net, seed=2).values
    np.testing.assert_array_equal(bs.binarize(draw, DT), expected)
    assert draw.sizes["spike"] == expected.sum()


def test_rasters_keep_their_grid(raster, net):
    flipped = raster.transpose("time", "unit")
    draws = bs.surrogate_data(flipped, draws=3, network=net, seed=1)
    assert draws.dims == ("draw", "time", "unit")
    assert draws.dtype == np.uint8
    xr.testing.assert_equal(
        draws[0].drop_vars("draw").coords.to_dataset(), raster.coords.to_dataset()
    )
    assert bs.moments(draws[0]).compute().n_pairs == bs.moments(raster).n_pairs


def test_trials(spikes, net):
    trials = bs.trials(spikes, [110, 120, 210], (-1, 2), DT)
    draw = bs.surrogate_data(trials, network=net, seed=1).compute()
    assert draw.sizes == trials.sizes
    xr.testing.assert_equal(draw.coords.to_dataset(), trials.coords.to_dataset())
    assert not np.array_equal(draw.isel(trial=0), draw.isel(trial=1))


def test_a_raster_is_the_network_at_the_grid_points():
    net = small_network(1, size=3)
    m, C, slope = exact_moments(net)
    shape = bs.from_raster(np.zeros((3, 100_000), np.uint8), 0.0002)
    draws = bs.surrogate_data(shape, draws=20, network=net, seed=1).compute()
    found = xr.concat([bs.moments(draw.drop_vars("draw")) for draw in draws], "draw")
    # A difference over tau / 50 falls short of the slope by about 1%.
    for name, exact, bias in (("m", m, 0), ("C", C, 0), ("slope", slope, 0.02)):
        error = found[name].std("draw", ddof=1) / np.sqrt(20)
        assert (abs(found[name].mean("draw") - exact) < 5 * error + bias * abs(exact)).all()


def test_transitions(spikes, net):
    held = bs.hold(spikes, DT)
    draw = bs.surrogate_data(held, network=net, seed=1)
    for name in ("unit", "start", "stop"):
        xr.testing.assert_equal(draw[name].variable, held[name].variable)
    error = np.sqrt(2 * 0.25 * float(net.tau) / 150)
    np.testing.assert_allclose(bs.moments(draw).m, bs.moments(spikes, DT).m, atol=5 * error)


def test_a_draw_depends_on_its_seed_and_number_alone(raster, net):
    def draws(count, seed):
        return bs.surrogate_data(raster, draws=count, network=net, seed=seed)

    few = draws(2, 1).compute(scheduler="synchronous").values
    np.testing.assert_array_equal(draws(50, 1)[:2], few)
    np.testing.assert_array_equal(draws(None, 1), few[0])
    assert not np.array_equal(few[0], few[1])
    assert not np.array_equal(draws(None, 2), few[0])


def test_the_order_of_the_network_does_not_matter(raster, net):
    order = ["c", "b", "silent", "a"]
    shuffled = net.sel(unit=order, target=order, source=order)
    np.testing.assert_array_equal(
        *(bs.surrogate_data(raster, network=each, seed=1) for each in (net, shuffled))
    )


def test_nothing_is_computed_until_asked(spikes, raster, net, no_compute):
    with no_compute():
        rasters = bs.surrogate_data(raster.chunk(time=4000), draws=1000, seed=1)
        trains = bs.surrogate_data(spikes, draws=1000, network=net, seed=1)
    assert len(trains) == rasters.sizes["draw"] == 1000
    np.testing.assert_array_equal(rasters[999], bs.binarize(trains[999].compute(), DT))


def test_draws_can_be_saved(spikes, raster, net, tmp_path):
    for original in (spikes, raster):
        draw = bs.surrogate_data(original, network=net, seed=1)
        bs.save(draw, tmp_path / "draw.nc")
        xr.testing.assert_identical(bs.read(tmp_path / "draw.nc"), draw.compute())


def test_bad_input(spikes, raster, net):
    with pytest.raises(ValueError, match="needs the bin width"):
        bs.surrogate_data(spikes)
    with pytest.raises(ValueError, match="depend on the bin width"):
        bs.surrogate_data(spikes, 0.02, network=net)
    with pytest.raises(ValueError, match="Leave `dt` out"):
        bs.surrogate_data(raster, 0.02)
    with pytest.raises(ValueError, match="units silent are in only one"):
        bs.surrogate_data(spikes.drop_sel(unit="silent"), network=net)
    with pytest.raises(ValueError, match="draws"):
        bs.surrogate_data(raster, draws=0)
    with pytest.raises(TypeError, match="spikes"):
        bs.surrogate_data(net)
