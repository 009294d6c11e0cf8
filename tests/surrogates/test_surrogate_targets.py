"""The accuracy that the manual states, measured by the benchmark's own simulations."""

import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parents[2] / "benchmarks/surrogates.py"

pytestmark = pytest.mark.slow


def assert_met(*arguments):
    result = subprocess.run([sys.executable, BENCHMARK, *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "| yes |" in result.stdout


@pytest.mark.parametrize("options", [[], ["--no-slopes"], ["--dt", "0.05"]], ids=str)
def test_example(options):
    assert_met("example", *options)


@pytest.mark.parametrize("case", ["human", "nested_cells", "paper_100", "paper", "lif_fast"])
def test_reference_data(shared_data, case):
    assert_met(case, "--seeds", "7")


@pytest.mark.parametrize("well", ["A1", "F4"])
def test_a_bursting_culture(shared_data, well):
    assert_met(well, "--hidden", "auto", "--seeds", "7", "--updates", "3e8")
