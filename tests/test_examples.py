"""The README and the manual, run as a reader would. Building the site runs the tutorials."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import binstat as bs

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Run a page's Python examples one after the other, beside the example data."""
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")

    def run(page):
        names = {}
        for code in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            exec(code, names)
        return names

    yield run
    plt.close("all")


def test_the_readme_example_finds_the_true_connections(run_page):
    result = run_page(ROOT / "README.md")["result"]
    scores = bs.evaluate(result, pd.read_csv(ROOT / "data" / "example_connections.csv"))
    assert scores.recall > 0.7
    assert scores.false_discovery_rate < 0.15
    assert scores.sign_errors == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "moments",
        "inference",
        "lagged",
        "artefacts",
        "likelihood",
        "spiking",
        "surrogates",
        "simulation",
        "theory",
        "figures",
        "large-data",
    ],
)
def test_the_examples_of_a_page_run(page, run_page):
    assert "bs" in run_page(ROOT / "docs" / f"{page}.md")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", sorted((ROOT / "docs" / "guide").glob("*.md")), ids=lambda p: p.stem
)
def test_the_examples_of_the_guide_run(page, run_page):
    assert "bs" in run_page(page)
