"""``binstat surrogate --hidden``"""

import re

import numpy as np
import pytest
from click.testing import CliRunner

import binstat as bs
from binstat.cli.surrogate import surrogate


@pytest.fixture
def bursts(tmp_path):
    """A file of three units, which all join a burst in 5% of the bins."""
    random = np.random.default_rng(0)
    raster = random.random((3, 5000)) < np.where(random.random(5000) < 0.05, 0.7, 0.05)
    bs.save(bs.from_raster(raster, 0.01), tmp_path / "raster.nc")
    return [str(tmp_path / "raster.nc"), "-o", str(tmp_path / "network.nc")], raster


def test_hidden_units_and_the_units_active_at_once(bursts):
    arguments, raster = bursts
    result = CliRunner().invoke(surrogate, [*arguments, "--hidden", "auto", "--seed", "1"])
    assert result.exit_code == 0, result.output
    assert bs.read(arguments[-1]).hidden.values.tolist() == [False] * 3 + [True]
    assert "3, and 1 hidden" in result.output
    silent = np.mean(~raster.any(axis=0))
    assert re.search(rf"recording +{silent:.1%} +0 +1 +3 +3\n +surrogate +\d", result.output)


@pytest.mark.parametrize("value", ["-1", "1.5", "some"])
def test_a_bad_number_of_hidden_units(bursts, value):
    result = CliRunner().invoke(surrogate, [*bursts[0], f"--hidden={value}"])
    assert result.exit_code == 2
    assert "whole number, or auto" in result.output
