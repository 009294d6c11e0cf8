"""The lagged test at its defaults on public data, with bars near docs/validation.md's figures."""

import numpy as np
import pytest

import binstat as bs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::binstat.DataWarning")]


def spikes_in(path, shift=0.0, kept=slice(None)):
    data = dict(np.load(path))
    units = np.arange(data["units"].max() + 1)[kept]
    trains = {k: data["times"][data["units"] == k] + shift for k in units}
    return bs.from_spike_times(trains, start=data["start"] + shift, stop=data["stop"] + shift)


@pytest.mark.parametrize(
    ("name", "precision", "found", "false"),
    [
        ("spycon_example", 0.99, 18, 0.2),
        ("tspe_example", 0.99, 420, 0.04),
        ("lif_slow_drive", 0.93, 258, 0.02),
        ("lif_fast_drive", 0.97, 283, 0.05),
        ("staggered_drive", 0.98, 143, 0.05),
        ("mostly_hidden", 0.84, 50, 0.2),
        ("brief_events", 0.93, 36, 0.05),
    ],
)
def test_known_connections(shared_data, name, precision, found, false):
    path = shared_data / "ground_truth" / f"{name}.npz"
    result, truth = bs.infer(spikes_in(path)), np.load(path)["truth"]
    called = result.sign.values != 0
    assert bs.evaluate(result, truth).average_precision > precision
    assert (result.sign.values * truth > 0).sum() >= found
    assert (truth[called] == 0).mean() <= false
    assert not result.doubt.values[truth != 0].any()


def test_the_retina_drives_the_thalamus_and_not_the_reverse(shared_data):
    results = [bs.infer(spikes_in(path)) for path in (shared_data / "real/retina_lgn").iterdir()]
    found = [one.efficacy.values[1, 0] for one in results if one.sign.values[1, 0] > 0]
    assert len(found) >= 80
    assert 0 < min(found) <= max(found) <= 1
    assert not any(one.sign.values[0, 1] or one.doubt.any() for one in results)


def test_interneurons_are_seldom_called_excitatory(shared_data):
    files = (shared_data / "real/interneurons").iterdir()
    signs = np.concatenate([bs.infer(spikes_in(path)).sign.values.ravel() for path in files])
    assert (signs > 0).sum() <= 5
    assert (signs < 0).sum() >= 1


def test_the_plain_peaks_of_a_real_recording_are_called(shared_data):
    result = bs.infer(spikes_in(shared_data / "real/glmcc_41_units.npz"))
    sign = result.sign.values
    assert (sign * result.efficacy.values)[sign != 0].min() > 0
    assert (sign[[20, 20, 20, 21, 23, 23], [3, 6, 27, 29, 27, 29]] == 1).all()
    assert np.count_nonzero(sign) >= 70


def test_a_tall_peak_beside_a_wide_gap_is_no_inhibition(shared_data):
    spikes = spikes_in(shared_data / "real/glmcc_41_units.npz")
    assert bs.infer(bs.restrict(spikes, [(0, 1800)])).sign[20, 2] >= 0


def test_a_trough_that_the_whole_population_shares_is_no_synapse(shared_data):
    sign = bs.infer(spikes_in(shared_data / "real/glmcc_20_units.npz")).sign.values
    assert 15 <= (sign < 0).sum() <= 40


def test_arbitrary_groups_add_no_false_calls(shared_data):
    path = shared_data / "ground_truth/mostly_hidden.npz"
    spikes, is_unconnected = spikes_in(path), np.load(path)["truth"] == 0
    grouped = bs.infer(spikes.assign_coords(half=("unit", np.arange(60) % 2)), by="half")
    false = ((result.sign.values != 0) & is_unconnected for result in (grouped, bs.infer(spikes)))
    in_groups, in_whole = (x[np.isfinite(grouped.score.values)].sum() for x in false)
    assert in_groups <= in_whole + 1


def test_real_calls_outlast_a_shift_a_reordering_and_a_subset(shared_data):
    path = shared_data / "real/glmcc_20_units.npz"
    result = bs.infer(spikes_in(path))
    moved = bs.infer(spikes_in(path, 0.00047, slice(None, None, -1))).sortby(["source", "target"])
    np.testing.assert_array_equal(moved.sign, result.sign)
    np.testing.assert_allclose(moved.score, result.score, atol=1e-3)
    for kept in (slice(10), slice(1, None, 2), slice(16, None)):
        part = bs.infer(spikes_in(path, kept=kept))
        assert (part.sign * result.sign >= 0).all()


def test_split_cells_are_found_on_their_tetrodes_without_being_told(shared_data):
    path = shared_data / "real/ca1_tetrodes.npz"
    spikes, tetrode = spikes_in(path), np.load(path)["tetrode"]
    for activity in (spikes, spikes.assign_coords(tetrode=("unit", tetrode))):
        result = bs.infer(activity)
        k, l = np.nonzero(result.doubt.values)
        assert len(k) >= 80
        assert (tetrode[k] == tetrode[l]).all()
        # One split cell has too few spikes to be recognised.
        assert np.count_nonzero(result.sign.values[tetrode[:, None] == tetrode]) <= 1


def test_hardly_a_call_joins_two_wells(shared_data):
    path = shared_data / "ground_truth/mea_wells.npz"
    k, l = np.nonzero(bs.infer(spikes_in(path)).sign.values)
    well = np.load(path)["well"]
    assert len(k)
    assert (well[k] != well[l]).mean() <= 0.05
