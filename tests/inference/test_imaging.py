"""Imaging: population bursts are left out, and no direction is called that cannot be told."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binom

import binstat as bs
from binstat.inference.imaging import burst_frames

CASES = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/likelihood_cases.py"))
METHODS = [None, "likelihood"]


def inferred(raster, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = bs.infer(raster, **options).compute()
    return result, " ".join(str(warning.message) for warning in caught)


def assert_few_false(result, wiring):
    called = result.sign.values != 0
    assert np.sum(called & (wiring == 0)) <= max(binom.ppf(0.9999, called.sum(), 0.05), 2)


@pytest.mark.parametrize("method", METHODS)
def test_slow_connections_are_found_between_the_bursts(method):
    raster, wiring = CASES["evoked_bursts"](600, 0, 0.02, n=40)
    result, said = inferred(raster, method=method)
    assert "Population bursts hold" in said
    assert "duplicates" not in said
    assert_few_false(result, wiring)
    assert np.mean(result.sign.values[wiring > 0] == 1) > 0.9
    expected = bs.invert(bs.moments(raster))[["m", "C", "W", "partial_correlation"]]
    xr.testing.assert_allclose(result[list(expected)], expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_link_within_the_frame_is_ranked_but_gets_no_direction(method):
    """A fifth of the events are marked a frame late, which spills the link both ways."""
    raster, wiring = CASES["evoked_bursts"](1200, 0, 0.0, n=40)
    late = raster.values & (np.random.default_rng(0).random(raster.shape) < 0.2)
    result, said = inferred(
        raster.copy(data=raster.values - late | np.roll(late, 1, 1)), method=method
    )
    assert "No direction can be told" in said
    assert np.count_nonzero(result.sign) <= 2
    assert bs.evaluate(result, wiring + wiring.T, by="partial_correlation").average_precision > 0.9


def test_the_order_of_a_scan_is_not_called():
    raster, _ = CASES["evoked_bursts"](1200, 0, 0.002, scan=0.02)
    result, said = inferred(raster)
    assert "microscope scans" in said
    assert np.count_nonzero(result.sign) <= 2


def test_chunks_and_trials_do_not_matter():
    raster, _ = CASES["evoked_bursts"](200, 0, 0.02, n=12)
    trials = bs.from_raster(raster.values.reshape(12, 100, 100).swapaxes(0, 1), 0.02)
    expected, said = inferred(trials)
    assert "Population bursts" in said
    result, _ = inferred(trials.chunk(trial=7, time=33))
    xr.testing.assert_allclose(result.score, expected.score)


def test_the_test_is_that_of_the_time_between_the_bursts():
    rng = np.random.default_rng(0)
    rows = rng.random((20, 32_000)) < 0.02
    rows[1, 1:] |= rows[0, :-1] & (rng.random(31_999) < 0.2)
    rows[:, np.arange(32_000) % 200 // 4 == 25] = True
    burst = np.concatenate([burst_frames(part) for part in np.split(rows, 32, axis=1)])
    assert burst[rows.all(axis=0)].all()
    assert burst.mean() < 0.08
    edges = np.flatnonzero(np.diff(np.r_[0, ~burst, 0])).reshape(-1, 2)
    between = bs.infer(bs.restrict(bs.from_raster(rows, 0.02), 0.02 * edges))
    result, _ = inferred(bs.from_raster(rows, 0.02))
    # The blocks are not quite the same, and a coincidence across one's end is worth 0.3.
    assert abs(result.score - between.score).quantile(0.9) < 0.1
    assert result.score[1, 0] == pytest.approx(float(between.score[1, 0]), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [None, 0.03])
def test_a_bursting_culture(method, noise):
    raster, wiring = CASES["culture"](3600, 2, noise=noise)
    result, said = inferred(raster, method=method)
    assert "Population bursts hold" in said
    assert_few_false(result, wiring)
    assert bs.evaluate(result, wiring, by="partial_correlation").average_precision > 0.3
    if noise is None and method is None:
        assert np.count_nonzero(result.sign) > 50
    if not result.sign.any():
        assert "No direction can be told" in said
