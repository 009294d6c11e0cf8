"""What must hold for every single trajectory."""

from fractions import Fraction

import dask
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import binstat as bs
from binstat.kernels.glauber import next_bits
from binstat.simulation import circuit, recording

TAU = 0.01


def couplings(kind, seed, N=12):
    rng = np.random.default_rng(seed)
    J = rng.normal(0, 1, (N, N)) if kind == "real" else rng.integers(-6, 7, (N, N))
    return J * (rng.random((N, N)) < 0.6) * {"decimal": 0.1}.get(kind, 1.0)


@pytest.fixture(scope="module")
def net():
    return bs.network(couplings("whole", 0), 0.0, tau=TAU, noise=2.0, units=list("abcdefghijkl"))


def assert_same_flips(a, b):
    assert a.sizes["flip"] > 20
    xr.testing.assert_equal(a.compute(), b.compute())


def states_before_flips(activity):
    state = activity.initial_state.values[0].copy()
    for k, new in zip(activity.flip_key.values, activity.flip_state.values, strict=True):
        assert state[k] != new
        yield state, k, new
        state[k] = new


@given(
    kind=st.sampled_from(["whole", "decimal", "real"]),
    gain=st.sampled_from(["threshold", "erfc", "tanh"]),
    seed=st.integers(0, 99),
    power=st.integers(-40, 40),
)
def test_scaling_a_unit_by_a_power_of_two_changes_nothing(kind, gain, seed, power):
    J, noise = couplings(kind, seed), np.tile([0.0, 1.5], 6)
    width = (gain != "threshold") * np.tile([0.0, 0.0, 0.7], 4)

    def run(scale):
        options = {"noise": noise * scale, "gain": gain, "width": width * scale}
        net = bs.network(J * scale[:, None], 0.1 * scale, tau=TAU, **options)
        stimulus = xr.DataArray(0.3 * scale[:, None], {"unit": range(12), "time": [1.0]})
        return bs.simulate(net, 3.0, seed=seed, stimulus=stimulus)

    assert_same_flips(run(np.ones(12)), run(2.0 ** (power * (np.arange(12) == seed % 12))))


def test_real_weights_do_not_drift():
    """The last unit is on just if no input is, which one leftover rounding error would end."""
    J = np.zeros((4, 4))
    J[3, :3] = -np.pi * 1e6, -np.e, -1e-5 / 3
    net = bs.network(J, 0.0, tau=TAU, noise=[1, 1, 1, 0])
    late = bs.simulate(net, 200.0, warmup=20_000.0, seed=1)
    flips = [(new, not n[:3].any()) for n, k, new in states_before_flips(late) if k == 3]
    assert len(flips) > 1000
    assert all(new == wanted for new, wanted in flips)


@pytest.mark.parametrize("kind", ["whole", "decimal", "real"])
def test_hard_units_obey_their_threshold_as_written(kind):
    """With weights of 0.1, 0.2 and -0.3 the input is 0, whatever their binary rounding."""
    J = couplings(kind, 3).round(17 if kind == "real" else 1)
    J[:, ::2] = 0  # the hard units listen to the noisy ones, so that they cannot freeze
    written = np.array([[Fraction(str(weight)) for weight in row] for row in J])
    activity = bs.simulate(bs.network(J, 0.0, tau=TAU, noise=np.tile([0, 5], 6)), 10.0, seed=1)
    inputs = [
        (written[k, n > 0].sum(), new) for n, k, new in states_before_flips(activity) if k % 2 == 0
    ]
    assert all((h >= 0) == new for h, new in inputs)
    assert sum(h == 0 for h, _ in inputs) > 5 or kind == "real"
    assert len(inputs) > 100


@pytest.mark.parametrize("weight", [127, 128, 40_000])
def test_summed_inputs_do_not_overflow(weight):
    J = np.zeros((300, 300))
    J[0, 1:] = np.r_[1, np.full(298, weight)]
    for excess in (0, 1):
        net = bs.network(J, np.r_[J.sum() + excess, np.zeros(299)], tau=TAU)
        assert bs.simulate(net, TAU, seed=1).initial_state[0, 0] == 1 - excess


@pytest.mark.parametrize("kind", ["whole", "real"])
def test_the_storage_of_j_changes_nothing(kind, monkeypatch):
    J = couplings(kind, 1, N=70)
    results = []
    for matrix in (J, scipy.sparse.coo_array(J)):
        for cost in (0, np.inf):
            monkeypatch.setattr(circuit, "_BYTES_PER_SCATTER", cost)
            results.append(bs.simulate(bs.network(matrix, 0.0, tau=TAU, noise=1.0), 1.0, seed=1))
    for other in results[1:]:
        assert_same_flips(results[0], other)


@pytest.mark.slow
def test_a_network_too_large_to_be_dense():
    N = 200_000
    chain = scipy.sparse.eye_array(N, k=-1)
    activity = bs.simulate(
        bs.network(chain, np.arange(N) > 0, tau=TAU), 20 * TAU, initial_state=0, seed=1
    )
    assert activity.sizes["flip"] > 5
    np.testing.assert_array_equal(activity.flip_key, np.arange(activity.sizes["flip"]))


@pytest.mark.parametrize(("workers", "chunks"), [(1, None), (3, None), (2, 7), (1, 100)])
def test_threads_and_chunks_change_nothing(net, workers, chunks):
    stimulus = xr.DataArray([2.0, -1.0, 0.5], {"time": [-0.1, 0.05, 0.2]})
    options = {"repeats": 4, "seed": 5, "stimulus": stimulus}
    expected = bs.simulate(net, 0.3, **options)
    with dask.config.set(num_workers=workers):
        activity = bs.simulate(net, 0.3, chunks=chunks, **options)
    assert bool(activity.chunks) == bool(chunks)
    assert_same_flips(activity, expected)
    xr.testing.assert_equal(bs.moments(activity).compute(), bs.moments(expected))


def test_large_results_turn_lazy_and_stream(net, monkeypatch, no_compute):
    expected = bs.simulate(net, 5.0, repeats=3, seed=1)
    monkeypatch.setattr(recording, "MOST_BYTES_IN_MEMORY", 20_000)
    monkeypatch.setattr(recording, "CHUNK_EVENTS", 500)
    with no_compute():
        activity = bs.simulate(net, 5.0, repeats=3, seed=1)
        moments = activity.sel(unit=["c", "a"]).binstat.moments()
    assert max(activity.chunks["flip"]) == 500
    xr.testing.assert_equal(moments.compute(), bs.moments(expected.sel(unit=["c", "a"])))


def test_repeats_differ_and_do_not_depend_on_their_number(net):
    one, three = (bs.simulate(net, 1.0, repeats=n, seed=2) for n in (1, 3))
    np.testing.assert_array_equal(three.stop, [1, 2, 3])
    np.testing.assert_array_equal(one.flip_time, three.flip_time[three.flip_time < 1])
    assert len(np.unique(bs.moments(three, per="epoch").m[:, 0])) == 3


@pytest.mark.parametrize("seed", [None, 2**80, np.random.default_rng(1)])
def test_the_recorded_seed_repeats_the_run(net, seed):
    first = bs.simulate(net, 1.0, seed=seed)
    assert_same_flips(first, bs.simulate(net, 1.0, seed=int(first.attrs["seed"])))


def test_the_generator_is_sfc64():
    reference = np.random.SFC64(1)
    state = reference.state["state"]["state"]
    for expected in reference.random_raw(20):
        bits, following = next_bits(tuple(state))
        state = np.array(following, np.uint64)
        assert bits == expected


def test_initial_states_and_warmup():
    net = bs.network(np.zeros((3, 3)), theta=[1, 1, -1], tau=TAU, units=["x", "y", "z"])
    for options, expected in [
        ({}, [[0, 0, 1]] * 2),
        ({"warmup": 0}, [[0, 0, 0]] * 2),
        ({"initial_state": {"z": 0, "y": 0, "x": 1}}, [[1, 0, 0]] * 2),
        ({"initial_state": [[1, 1, 0], [0, 1, 0]]}, [[1, 1, 0], [0, 1, 0]]),
        ({"initial_state": 1, "warmup": "500 ms"}, [[0, 0, 1]] * 2),
        ({"stimulus": xr.DataArray([[2]], {"unit": ["y"], "time": [-0.5]})}, [[0, 1, 1]] * 2),
    ]:
        activity = bs.simulate(net, 1.0, repeats=2, seed=1, **options)
        np.testing.assert_array_equal(activity.initial_state, expected)


def test_a_frozen_network_has_no_flips():
    for chunks in (None, 10):
        activity = bs.simulate(bs.network([[1]], theta=0, tau=TAU), 50.0, seed=1, chunks=chunks)
        assert activity.sizes["flip"] == 0
        assert bs.moments(activity).m.values.tolist() == [1]


def test_labels_and_tau_reach_the_moments(net):
    moments = net.sel(unit=["d", "b"]).binstat.simulate(1.0, seed=1).binstat.moments()
    assert moments.unit.values.tolist() == ["d", "b"]
    assert moments.tau == TAU


def test_progress(net, capsys):
    bs.simulate(net, 1.0, repeats=2)
    assert capsys.readouterr().err == ""
    bs.simulate(net, 1.0, repeats=2, progress=True)
    assert "100%" in capsys.readouterr().err
