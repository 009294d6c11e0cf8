"""Each artefact is named once and makes no call, and true synapses beside it are still found."""

import warnings
from functools import partial

import numpy as np
import pytest
import spoiled_trains as spoiled
import xarray as xr

import binstat as bs


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def spikes_of(trains):
    start = np.floor(min(map(min, trains)))
    return bs.from_spike_times(list(map(np.sort, trains)), start=start, time_unit="s")


def inferred(spikes, **options):
    """The result, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = bs.infer(spikes, **options)
    return result, [str(one.message) for one in caught if one.category is bs.DataWarning]


#: How a recording is spoiled, the kind of the finding, and words of its warning.
ARTEFACTS = {
    "split bursts": (spoiled.split_bursts, "split cell", "6 and 7 seldom fire"),
    "copy": (spoiled.copied, "split cell", "6 and 7 share"),
    "exact copy": (partial(spoiled.copied, lag=0, share=0.4), "split cell", "at zero lag"),
    "stimulus": (spoiled.stimulus, "outside clock", "every 1.5 s"),
    "transients": (spoiled.transients, "outside clock", "locked to the same events"),
    "light": (spoiled.light_pulses, "outside clock", "twice, 5 ms apart"),
    "exact pacemakers": (partial(spoiled.pacemakers, cv=0.005), "outside clock", "pacemakers"),
    "hum": (spoiled.hum, "outside clock", "50 Hz"),
    "ripples": (spoiled.ripples, "outside clock", "as in ripples"),
    "pacemakers": (spoiled.pacemakers, "outside clock", "pacemakers that tick near 8 Hz"),
    "offset": (spoiled.clock_offset, "clock offset", "by 24 ms"),
    "small offset": (partial(spoiled.clock_offset, offset=0.003), "clock offset", "by 3 ms"),
    "drift": (partial(spoiled.clock_offset, offset=0.002, drift=0.01), "clock offset", "drifts"),
}


def test_clean_units_give_no_finding_and_no_warning(rng):
    spikes = spikes_of(spoiled.clean(rng))
    result, said = inferred(spikes)
    assert not said
    assert not result.doubt.any()
    assert bs.check(spikes).empty


@pytest.mark.parametrize(("spoil", "kind", "words"), ARTEFACTS.values(), ids=ARTEFACTS)
def test_an_artefact_is_named_once_and_makes_no_call(rng, spoil, kind, words):
    spikes = spikes_of(spoil(rng))
    result, said = inferred(spikes)
    assert not result.sign.any()
    assert len(said) == 1
    assert words in said[0]
    assert bs.check(spikes).query("kind != 'blind spot'").kind.tolist() == [kind]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["split bursts", "copy", "stimulus", "transients", "light", "hum", "ripples"]
)
def test_a_synapse_beside_an_artefact_is_found(rng, name):
    trains = ARTEFACTS[name][0](rng)
    trains[1] = spoiled.joined(trains[1], spoiled.following(rng, trains[0], 0.1, 0.0025, 0.0003))
    edges = bs.edges(inferred(spikes_of(trains))[0])
    assert edges[["source", "target", "sign"]].values.tolist() == [[0, 1, 1]]


def test_no_false_discovery_rate_brings_a_withheld_pair_back(rng):
    result, _ = inferred(spikes_of(spoiled.copied(rng, lag=0.001)))
    assert result.p_value.loc[7, 6] < 1e-3
    edges = bs.edges(result, fdr=0.5)
    assert not ((edges.source == 6) & (edges.target == 7)).any()


def test_units_on_different_shanks_are_not_one_cell(rng):
    spikes = spikes_of(spoiled.split_bursts(rng))
    assert bs.check(spikes.assign_coords(shank=("unit", np.arange(8) % 2))).empty


@pytest.mark.slow
def test_named_probes_are_named_in_the_finding(rng):
    spikes = spikes_of(spoiled.clock_offset(rng))
    (finding,) = bs.check(spikes.assign_coords(probe=("unit", np.repeat(["A", "B"], 8)))).finding
    assert "probe A are early against those of probe B" in finding


def test_checks_stream_chunks(rng):
    spikes = spikes_of(spoiled.copied(rng))
    assert bs.check(spikes.chunk(spike=20_000)).equals(bs.check(spikes))


@pytest.mark.slow
@pytest.mark.parametrize(("width", "synchrony"), [(0.0005, 0.3), (0.001, 0), (0.003, 0)])
def test_the_blind_spot_makes_no_call_and_hides_no_synapse_beside_it(rng, width, synchrony):
    trains = spoiled.blind_spot(rng, width, synchrony)
    result, said = inferred(spikes_of(trains))
    assert not said
    assert not result.sign.any()
    assert bs.check(spikes_of(trains)).kind.tolist() == ["blind spot"]

    caused = spoiled.following(rng, trains[0], 0.08, width + 0.0015, 0.0002)
    trains[1] = spoiled.joined(trains[1], caused)
    edges = bs.edges(inferred(spikes_of(spoiled.on_one_electrode(trains, width)))[0])
    assert edges[["source", "target", "sign"]].values.tolist() == [[0, 1, 1]]


@pytest.mark.slow
@pytest.mark.parametrize("tick", [1 / 30_000, 0.0001, 0.0004, 0.001, 0.002])
def test_times_on_a_fine_grid_are_tested_in_whole_ticks(rng, tick):
    spikes = spikes_of(spoiled.rounded(rng, tick))
    result, _ = inferred(spikes)
    assert not result.sign.any()
    ticks = bs.explain(spikes, result, [(0, 1)]).step / tick
    assert ticks == pytest.approx(round(ticks), abs=1e-3)


COARSE = {
    "two decimals": lambda times, k: times.round(2),
    "six digits": lambda times, k: np.array([float(f"{x:g}") for x in times + 600]),
    "float32": lambda times, k: (times + 1e5).astype(np.float32).astype(float),
    "frames": lambda times, k: (np.floor(times * 30) + k / 8) / 30,
}


@pytest.mark.parametrize("method", ["lagged", "slope"])
@pytest.mark.parametrize("coarsen", COARSE.values(), ids=COARSE)
def test_coarse_times_are_refused_by_name(rng, coarsen, method):
    spikes = spikes_of([np.unique(coarsen(t, k)) for k, t in enumerate(spoiled.clean(rng, 8))])
    with pytest.raises(ValueError, match=r"on a grid of \d"):
        inferred(spikes, method=method)
    assert "coarse times" in bs.check(spikes).kind.tolist()


def test_the_advice_on_coarse_times_gives_no_call(rng):
    result, said = inferred(spikes_of(spoiled.rounded(rng)), method="slope", dt=0.01)
    assert not result.sign.any()
    assert not any("grid" in message for message in said)


SILENCES = {
    "two sessions": lambda times: times + 7200 * (times > 600),
    "a stray spike": lambda times: np.r_[times, 9000.0],
    "trials": lambda times: times[times % 5 < 2],
}


@pytest.mark.parametrize("pause", SILENCES.values(), ids=SILENCES)
def test_unobserved_silence_is_named(rng, pause):
    trains = [pause(times) for times in spoiled.clean(rng, 6)]
    result, said = inferred(spikes_of(trains))
    assert not result.sign.any()
    assert len(said) == 1
    assert "No unit fires for" in said[0]
    assert "restrict" in said[0]


def test_restricting_as_advised_ends_the_warning_and_mends_the_means(rng):
    trains = spoiled.clean(rng, 6)
    apart = spikes_of([SILENCES["two sessions"](times) for times in trains])
    result, said = inferred(bs.restrict(apart, [(1, 600), (7800, 8399)]))
    assert not said
    xr.testing.assert_allclose(result.m, inferred(spikes_of(trains))[0].m, rtol=0.01)


def test_the_pauses_of_a_lone_regular_unit_are_no_silence():
    assert "unobserved silence" not in bs.check(spikes_of([np.arange(600) * 1.0137])).kind.tolist()


def test_in_wide_bins_a_strong_synapse_is_not_withheld_as_a_copy(rng):
    a, b = spoiled.clean(rng, 2)
    trains = [a, spoiled.joined(b, spoiled.following(rng, a, 0.4, 0.003, 0.0003))]
    result, said = inferred(spikes_of(trains), method="slope", dt=0.02)
    assert result.sign.loc[1, 0] == 1
    assert any("a strong synapse looks the same" in message for message in said)


@pytest.mark.slow
def test_units_that_follow_the_events_only_weakly_are_withheld_too(rng):
    events, latencies = rng.uniform(1, spoiled.SECONDS - 1, 1500), rng.uniform(0, 0.002, 20)
    result, said = inferred(spikes_of(spoiled.locked(rng, events, 0.16, latencies, 0.0003)))
    assert "20 units" in said[0]
    assert not result.sign.any()


@pytest.mark.parametrize(("n_sources", "efficacy"), [(6, 0.05), (3, 0.15), (8, 0.08)])
def test_recorded_sources_with_the_same_targets_are_no_outside_clock(rng, n_sources, efficacy):
    sources = spoiled.clean(rng, n_sources, (6, 10))
    inputs = partial(spoiled.following, rng, share=efficacy, latency=0.002, jitter=0.0004)
    targets = [spoiled.joined(own, *map(inputs, sources)) for own in spoiled.clean(rng, 6, (6, 10))]
    result, said = inferred(spikes_of(sources + targets))
    assert not said
    assert (result.sign[n_sources:, :n_sources] > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "latencies", "uneven"),
    [
        (0.002, (0.001, 0.004), 0),
        (0.008, (0.003, 0.015), 0),
        (0.01, (0.002, 0.002), 0),
        (0.02, (0.001, 0.004), 0.001),
    ],
)
def test_both_edges_of_light_pulses_are_one_outside_clock(rng, length, latencies, uneven):
    result, said = inferred(spikes_of(spoiled.light_pulses(rng, length, latencies, uneven)))
    (warning,) = said
    assert "12 units" in warning
    assert "two edges of a light pulse" in warning
    assert np.count_nonzero(result.sign) <= 1


@pytest.mark.parametrize(("noise", "weight"), [(0.01, 0.01), (0.03, 0.02), (0.15, 0.05)])
def test_regular_cells_keep_their_synapses(rng, noise, weight):
    trains, connected = spoiled.regular_network(rng, noise, weight)
    result, _ = inferred(spikes_of(trains))
    assert (result.sign.values[connected] == 1).all()
    assert np.count_nonzero(result.sign.values[~connected]) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("synchrony", "assemblies", "hidden"), [(2e-4, None, 0), (2e-4, None, 40), (5e-4, 0.002, 0)]
)
def test_a_local_circuit_with_fast_synchrony_keeps_its_synapses(rng, synchrony, assemblies, hidden):
    trains, connected = spoiled.local_circuit(rng, synchrony, assemblies, hidden)
    result, _ = inferred(spikes_of(trains))
    assert not result.doubt.values[connected].any()
    assert np.mean(result.sign.values[connected] == 1) > 0.75
