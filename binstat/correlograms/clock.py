"""Times that lie on a grid: a sampling clock, rounded decimals, float32 numbers or frames.

A grid shows in the intervals between a unit's spikes, wherever the clock starts and whatever
offset each unit has: they crowd at its multiples.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .survey import INTERVAL_STEP

#: The grids that are looked for, in ticks a second. Finer ones do no harm.
_SLOWEST, _FASTEST = 12.0, 45_000.0
#: An interval lies on the grid if it is within this share of a tick from a multiple, and
#: within so many seconds: cells that follow a flickering screen are never as exact as that.
_NEAR, _SHARP = 0.1, 3e-5
#: The least share of the intervals that must lie on a grid, and its least z-value.
_LEAST_SHARE, _LEAST_Z, _NEARLY_ALL = 0.03, 5.0, 0.97
#: The least mean cosine for a grid of only two ticks of a finer one.
_LEAST_ALIGNMENT = 0.1
#: A finer grid, in seconds, that holds only part of the times does no harm.
_FINEST_PART = 1e-4
#: A bin with so many ticks is not harmed by one more or less.
_MANY_TICKS = 8
#: Spike times on a coarser grid, in seconds, say nothing of synaptic delays.
COARSEST = 0.005


class ClockGrid(NamedTuple):
    """A grid of `tick` seconds, on which this `share` of the intervals lie. None has tick 0."""

    tick: float = 0.0
    share: float = 0.0


def find_grid(intervals: NDArray[np.int64]) -> ClockGrid:
    """The coarsest grid in a Survey's histogram of intervals."""
    filled = np.flatnonzero(intervals)
    if len(filled) < 4:
        return ClockGrid()
    histogram = filled * INTERVAL_STEP, intervals[filled]
    candidates = list(_candidates(intervals))
    # Time stamps may jitter around their frames, but then no spike lies between two frames.
    whole = (_measured(tick, _NEAR, *histogram) for tick, _ in candidates)
    base = next((grid for grid in whole if grid.share >= _NEARLY_ALL), ClockGrid())

    for tick, alignment in candidates:  # Part of the times may lie on a coarser grid still.
        if tick < max(1.2 * base.tick, _FINEST_PART):
            break
        near = max(min(_NEAR * tick, _SHARP), base.tick / 2) / tick
        if near > 1 / 6:  # So few ticks of the finer grid leave no room to compare.
            if alignment > _LEAST_ALIGNMENT:
                return ClockGrid(base.tick * round(tick / base.tick), alignment)
        elif (grid := _measured(tick, near, *histogram)).share >= _LEAST_SHARE:
            return grid
    return base


def _candidates(intervals: NDArray[np.int64]) -> Iterator[tuple[float, float]]:
    """Ticks with which the intervals are aligned, the coarsest first, and their mean cosine."""
    from scipy import fft

    size = 4 * len(intervals)
    alignment = fft.rfft(intervals.astype(np.float32), size).real / intervals.sum()
    per_index = 1 / (size * INTERVAL_STEP)
    index = np.arange(int(_SLOWEST / per_index), int(_FASTEST / per_index))
    # A smooth distribution of intervals is as well aligned with the frequencies to either side.
    contrast = alignment[index] - np.maximum(alignment[index // 2], alignment[index * 3 // 2])
    is_peak = (alignment[index] >= alignment[index - 1]) & (alignment[index] > alignment[index + 1])
    noise = np.sqrt(0.5 / intervals.sum())
    stands_out = np.minimum(contrast, alignment[index]) > max(_LEAST_SHARE / 2, 4 * noise)
    peaks = index[is_peak & stands_out]
    while len(peaks):  # Side lobes surround each true peak: keep the highest within a fifth.
        near = peaks < 1.2 * peaks[0]
        best = peaks[near][alignment[peaks[near]].argmax()]
        yield 1 / (best * per_index), float(alignment[best])
        peaks = peaks[~near]


def _measured(tick: float, near: float, interval: NDArray[Any], number: NDArray[Any]) -> ClockGrid:
    """The grid with a refined tick, if peaks of this half width lie at many of its multiples."""
    tick = _refined(tick, interval, number, near)
    multiple = np.rint(interval / tick).astype(int)
    distance = np.abs(interval / tick - multiple)
    # Comparing with the strip next to the peaks, a rhythm's rounded peaks cancel.
    on = np.bincount(multiple, number * (distance < near))
    beside = np.bincount(multiple, number * ((distance >= near) & (distance < 3 * near))) / 2
    excess = on - beside
    # A pacemaker or a burst makes one or two sharp peaks. A grid makes many.
    kept = np.argsort(excess, kind="stable")[:-2]
    kept = kept[kept > 1]
    z = excess[kept].sum() / np.sqrt(on[kept].sum() + beside[kept].sum() + 1)
    if z < _LEAST_Z or np.count_nonzero(excess[kept] > 0) < 3:
        return ClockGrid()
    return ClockGrid(_tidied(tick), float(excess.sum() / number.sum()))


def _refined(
    tick: float, interval: NDArray[np.float64], number: NDArray[Any], near: float
) -> float:
    """The tick that fits best the intervals `near` its multiples."""
    for longest, width in ((1 / 4, _NEAR), (1, _NEAR), (1, np.sqrt(near * _NEAR)), (1, near)):
        multiple = np.rint(interval / tick)
        used = (np.abs(interval / tick - multiple) < width) & (multiple > 0)
        used &= interval <= longest * interval[-1]
        if used.any():
            weight = number[used] * multiple[used]
            tick = float(weight @ interval[used] / (weight @ multiple[used]))
    return tick


def _tidied(tick: float) -> float:
    """The tick of a round sampling rate, if there is one so near that no lag could tell."""
    for tidy in (float(f"{tick:.2g}"), 1 / float(f"{1 / tick:.3g}")):
        if abs(tidy / tick - 1) < 2e-5:
            return tidy
    return float(f"{tick:.6g}")


def step_for(tick: float, wanted: float, odd: bool = True) -> float:
    """The bin that holds a whole number of ticks and is no wider than `wanted`, if a tick is not.

    An `odd` number is preferred, since only then the bins are centred on their ticks.
    """
    if not tick:
        return wanted
    ticks = max(int(1.01 * wanted / tick), 1)
    if odd and ticks % 2 == 0 and (ticks - 1) * tick > 0.6 * wanted:
        ticks -= 1
    return float(f"{ticks * tick:.12g}")


def check_step(step: float, max_delay: float) -> None:
    """Refuse bins in which no delay could be seen."""
    if max_delay < step * (1 - 1e-6):
        raise ValueError(
            f"max_delay={max_delay:g} s is shorter than the correlogram's step of {step:g} s. "
            "Give a longer max_delay; for a raster, use finer bins or method='slope'."
        )


def harm_of(grid: ClockGrid, dt: float | None = None) -> tuple[str, str] | None:
    """What was seen and what to do, if the grid is too coarse for delays or for bins of `dt`."""
    if dt is None:
        harmful = grid.tick > 1.01 * COARSEST
    else:
        ticks = dt / grid.tick if grid.tick else np.inf
        harmful = ticks < _MANY_TICKS and abs(ticks - max(round(ticks), 1)) > 1e-3
    if not harmful:
        return None
    part = "The spike times lie" if grid.share > 0.9 else f"{grid.share:.0%} of the spikes lie"
    harm = "is too coarse to show synaptic delays"
    if dt is not None:
        harm = f"fills bins of {1e3 * dt:.3g} ms unevenly and so makes all units covary"
    seen = f"{part} on a grid of {1e3 * grid.tick:.3g} ms, which {harm}."
    advice = (
        "Times get so when they are saved with too few digits (two decimals, %g or float32), or "
        "come from imaging frames. Export them again in full, or restrict the recording to the "
        f"part with exact times. Else use method='likelihood' or 'slope', with dt={grid.tick:.6g} "
        "or a multiple."
    )
    return seen, advice


def check_grid(grid: ClockGrid, dt: float | None = None) -> None:
    """Refuse spike times that are too coarse for a test with delays, or for bins of `dt`."""
    if (dt is None or grid.tick > dt) and (harm := harm_of(grid, dt)):
        raise ValueError(" ".join(harm))
