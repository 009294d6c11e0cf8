import pytest
from advice import follow
from recording_files import assert_trains, write_nest

import binstat as bs

SPIKES, STATES = "sender\ttime_ms", "sender\ttime_ms\tstate"


def test_threads_are_joined(tmp_path):
    first = write_nest(tmp_path / "rec-9-0.dat", SPIKES, [(2, 1.5), (2, 300.0)])
    write_nest(tmp_path / "rec-9-1.dat", SPIKES, [(1, 20.0)])
    write_nest(tmp_path / "rec-9-2.dat", SPIKES, [])
    assert_trains(bs.read(tmp_path), {1: [0.02], 2: [0.0015, 0.3]})
    with pytest.warns(bs.DataWarning, match="2 more files"):
        assert_trains(bs.read(first), {2: [0.0015, 0.3]})


def test_offsets_are_subtracted_from_steps(tmp_path):
    path = write_nest(tmp_path / "a-1-0.dat", "sender\ttime_step\ttime_offset", [(4, 188, 0.025)])
    assert_trains(bs.read(path, sample_rate=10_000), {4: [0.018775]})


def test_version_2(tmp_path):
    (tmp_path / "spikes-3-0.gdf").write_text("1\t12.500\t\n2\t40.000\t\n")
    (tmp_path / "spikes-3-1.gdf").write_text("")
    assert_trains(bs.read(tmp_path), {1: [0.0125], 2: [0.04]})


def test_states_start_at_zero(tmp_path):
    write_nest(tmp_path / "spin-3-0.dat", STATES, [(1, 100.0, 1), (1, 400.0, 0)])
    write_nest(tmp_path / "spin-4-0.dat", STATES, [(2, 500.0, 1)])
    assert bs.moments(bs.read(tmp_path, stop=1)).m.values == pytest.approx([0.3, 0.5])
    later = bs.read(tmp_path, start=0.2, stop=1, units=[2, 1])
    assert later.initial_state.values.tolist() == [[0, 1]]
    assert bs.moments(later).m.values == pytest.approx([0.625, 0.25])


def test_several_recorders(tmp_path):
    write_nest(tmp_path / "all-3-0.dat", SPIKES, [(1, 1.0), (2, 2.0)])
    write_nest(tmp_path / "some-4-0.dat", SPIKES, [(2, 2.0)])
    with pytest.raises(ValueError, match=r"neurons 2 are in several.*variable="):
        bs.read(tmp_path)
    assert_trains(bs.read(tmp_path, variable="some"), {2: [0.002]})
    write_nest(tmp_path / "some-4-0.dat", "sender\ttime_ms\tV_m", [(2, 1.0, -70.0)])
    with pytest.warns(bs.DataWarning, match="Left out some-4"):
        assert_trains(bs.read(tmp_path), {1: [0.001], 2: [0.002]})


@pytest.mark.parametrize(
    ("tail", "message"), [("2\t30", "line 5 is cut"), ("2\n", "line 5 should")]
)
def test_a_cut_line_is_named(tmp_path, tail, message):
    path = write_nest(tmp_path / "a-1-0.dat", SPIKES, [(1, 1.0)])
    path.write_text(path.read_text() + tail)
    with pytest.raises(ValueError, match=f"a-1-0.dat: {message}"):
        bs.read(tmp_path)


def test_threads_under_any_extension(tmp_path):
    first = write_nest(tmp_path / "rec-9-0.csv", SPIKES, [(2, 1.5)])
    write_nest(tmp_path / "rec-9-1.csv", SPIKES, [(1, 20.0)])
    write_nest(tmp_path / "rec-9-1.txt", SPIKES, [(1, 20.0)])
    assert_trains(bs.read(tmp_path), {1: [0.02], 2: [0.0015]})
    with pytest.warns(bs.DataWarning, match="1 more file"):
        bs.read(first)


def test_threads_without_a_header_are_read_as_advised(tmp_path):
    (tmp_path / "rec-9-0.dat").write_text("1\t12.500\t\n3\t13.500\t\n1\t14.500\t\n")
    (tmp_path / "rec-9-1.dat").write_text("2\t40.500\t\n")
    with pytest.raises(ValueError, match="NEST") as error:
        bs.read(tmp_path)
    expected = {1: [0.0125, 0.0145], 2: [0.0405], 3: [0.0135]}
    assert_trains(bs.read(tmp_path, **follow(error.value)), expected)
