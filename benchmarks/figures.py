"""Seconds to draw and save each figure for 1,000 units, beside Matplotlib's own raster plot."""

import io
import time

import numpy as np
from matplotlib.figure import Figure
from measure import machine

import binstat as bs

UNITS, DURATION, RATE = 1000, 7200.0, 5.0


def seconds(draw):
    """The wall time of one figure, from the call to the finished PNG."""
    begin = time.perf_counter()
    figure = Figure((8, 5), layout="constrained")
    draw(figure.subplots())
    figure.savefig(io.BytesIO(), format="png")
    return time.perf_counter() - begin


def main():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.exponential(1 / (UNITS * RATE), int(UNITS * RATE * DURATION)))
    spikes = bs.from_spike_times(times, rng.integers(0, UNITS, len(times), np.int32))
    minute = bs.restrict(spikes, [(0, 60)])
    trains = list(bs.to_spike_times(minute).values())
    first, second = (bs.invert(bs.moments(minute, dt)) for dt in (0.005, 0.01))
    seconds(lambda ax: bs.plot.pair(minute, source=0, target=1, ax=ax))

    print(f"{machine()}; {UNITS:,} units, {len(times):,} spikes")
    figures = {
        "activity": lambda ax: bs.plot.activity(spikes, ax=ax),
        "pair": lambda ax: bs.plot.pair(spikes, source=0, target=1, ax=ax),
        "matrix": lambda ax: bs.plot.matrix(first, ax=ax),
        "eigenvalues": lambda ax: bs.plot.eigenvalues(first, ax=ax),
        "compare": lambda ax: bs.plot.compare(first, second, ax=ax),
        "activity, first minute": lambda ax: bs.plot.activity(minute, ax=ax),
        "eventplot, first minute": lambda ax: ax.eventplot(trains),
    }
    taken = {name: seconds(draw) for name, draw in figures.items()}
    for name, value in taken.items():
        print(f"{name:24} {value:5.2f} s")
    ratio = taken["eventplot, first minute"] / taken["activity, first minute"]
    print(f"activity is {ratio:.0f} times as fast as eventplot")


if __name__ == "__main__":
    main()
