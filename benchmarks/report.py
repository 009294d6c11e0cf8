"""The size and speed of a large report: python benchmarks/report.py [UNITS] [PAGE]

The recording has an hour of 300 units at about 5 Hz, with five synapses onto each unit. The page
is opened in the Chromium on the PATH, through Playwright.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import binstat as bs

SECONDS, RATE, INPUTS, EFFICACY = 3600.0, 4.5, 5, 0.025
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
#: The milliseconds from a key press to the frame after it, for each of so many pairs.
STEP_THROUGH = """async (presses) => {
  const times = [];
  for (let i = 0; i < presses; i++) {
    const begin = performance.now();
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "j", bubbles: true }));
    await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
    times.push(performance.now() - begin);
  }
  return times;
}"""


def recording(n_units, seconds=SECONDS):
    rng = np.random.default_rng(0)
    own = [rng.uniform(0, seconds - 0.1, rng.poisson(RATE * seconds)) for _ in range(n_units)]
    trains = []
    for target, times in enumerate(own):
        for source in (target + 1 + rng.choice(n_units - 1, INPUTS, replace=False)) % n_units:
            causes = own[source][rng.random(len(own[source])) < EFFICACY]
            delays = rng.uniform(0.0015, 0.004) + rng.exponential(0.0005, len(causes))
            times = np.r_[times, causes + delays]
        trains.append(np.sort(times))
    x, y = rng.uniform(0, 2000, (2, n_units))
    spikes = bs.from_spike_times(trains, start=0, stop=seconds)
    return spikes.assign_coords(
        x=("unit", x), y=("unit", y), shank=("unit", (x // 500).astype(int))
    )


def timed(title, function, *args):
    wall, processor = time.perf_counter(), time.process_time()
    value = function(*args)
    times = np.array([time.perf_counter() - wall, time.process_time() - processor])
    print(f"{title}: {times[0]:.1f} s, and {times[1]:.1f} s of processor time", flush=True)
    return value, times


def open_page(path):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page(viewport={"width": 1366, "height": 850})
        page.goto(path.resolve().as_uri())
        page.wait_for_selector("#charts svg")
        loaded = page.evaluate("performance.getEntriesByType('navigation')[0].loadEventEnd")
        times = page.evaluate(STEP_THROUGH, 50)
    print(f"usable after {loaded / 1000:.2f} s")
    print(f"a pair is shown after {np.median(times):.0f} ms (median), {max(times):.0f} ms at most")


if __name__ == "__main__":
    n_units = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    path = Path(sys.argv[2] if len(sys.argv) > 2 else Path(tempfile.mkdtemp(), "report.html"))
    small = recording(30, 100.0)
    bs.report(small, bs.infer(small), path)  # compiles the kernels
    spikes = recording(n_units)
    result, inferring = timed("infer", bs.infer, spikes)
    _, writing = timed("report", bs.report, spikes, result, path)
    print(f"{len(bs.edges(result)):,} calls, {path.stat().st_size / 1e6:.1f} MB")
    print(
        "the report adds {:.0%} to the time, and {:.0%} to processor time".format(
            *writing / inferring
        )
    )
    open_page(path)
