"""Save the figures of tutorials 1, 2 and 9, and a screenshot of the report, for the manual.

Run ``python docs/images/make_guide_images.py``. It needs the data of tutorial 2, Playwright, and
Chromium on the PATH.
"""

import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
from playwright.sync_api import sync_playwright

HERE = Path(__file__).parent
TUTORIALS = HERE.parents[1] / "tutorials"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def run(tutorial):
    """Run a tutorial, save the figures to which it gives a name, and return its variables."""
    variables = runpy.run_path(str(TUTORIALS / tutorial))
    for name in filter(None, plt.get_figlabels()):
        plt.figure(name).savefig(HERE / f"guide_{name}.png", dpi=80)
    plt.close("all")
    return variables


def screenshot(report):
    """The top of the page, after a few decisions."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page(viewport={"width": 1366, "height": 1185})
        page.goto(report.as_uri())
        for key in "aaa":
            page.keyboard.press(key)
        page.screenshot(path=HERE / "report.png")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    run("01_spikes_to_connections.py")
    screenshot(run("09_questions_of_a_paper.py")["folder"] / "report.html")
    run("02_trials.py")
