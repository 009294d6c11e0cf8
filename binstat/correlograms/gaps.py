"""The gap that a sorter leaves around lag 0, where it cannot see both units fire."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from .noise import anscombe

#: In seconds: the farthest that a gap reaches, and the flank that it is compared with.
_WIDEST, _FLANK = 0.0062, 0.002
#: A gap holds at most this share of its flanks' counts, and has at least this deviance.
_DEPTH, _LEAST_DEVIANCE = 0.6, 12.0
#: One that is wider than so many seconds holds at most this share of the usual count.
_NARROW, _VALLEY = 0.0006, 0.65
#: Bin 0 alone is a gap if it lies so many standard deviations below both neighbours.
_NOTCH = 2.5
#: A bin beside a gap is partly blind if it lies so many below the next one out.
_EDGE = 2.0


def find_gaps(counts: NDArray[Any], step: float) -> NDArray[np.intp]:
    """For correlograms (pair, lag), the bins (pair, 2) at which the gap starts and stops.

    They are counted from lag 0, and both are 0 where there is no gap. A gap includes lag 0, which
    tells it from inhibition, and may reach further to one side than to the other.
    """
    centre = counts.shape[1] // 2
    flank = max(round(_FLANK / step), 2)
    widest = max(min(int(_WIDEST / step), centre - flank - 2), 0)
    near = counts[:, centre - widest - flank - 1 : centre + widest + flank + 2].astype(float)
    zero = near.shape[1] // 2
    gaps = np.zeros((len(counts), 2), np.intp)
    # Spikes that were counted twice may stand in the middle of a gap.
    beside = np.maximum(near[:, zero - 1], near[:, zero + 1])
    near[beside < _DEPTH / 2 * np.minimum(near[:, 0], near[:, -1]), zero] = 0

    neighbour = np.minimum(near[:, zero - 1], near[:, zero + 1])
    gaps[neighbour - near[:, zero] > _NOTCH * np.sqrt(neighbour + near[:, zero] + 1), 1] = 1
    level = np.minimum(near[:, :zero].max(axis=1), near[:, zero + 1 :].max(axis=1))
    enough = near.sum(axis=1) >= _LEAST_DEVIANCE / 2
    rows = np.flatnonzero((near[:, zero] <= _DEPTH * level) & enough)
    deviance, found = _deepest_run(near[rows], widest, flank)
    # A wide valley that keeps the usual level is no gap, but lies between two peaks.
    lags = np.arange(near.shape[1]) - zero
    inside = (near[rows] * ((lags >= found[:, :1]) & (lags < found[:, 1:]))).sum(axis=1)
    width = found[:, 1] - found[:, 0]
    without_peaks = np.minimum(counts[rows], 2 * np.median(counts[rows], axis=1, keepdims=True) + 2)
    valley = (width * step > _NARROW) & (inside > _VALLEY * width * without_peaks.mean(axis=1))
    kept = (deviance >= _LEAST_DEVIANCE) & ~valley
    rows, found = rows[kept], found[kept]

    root = anscombe(near[rows])
    each, before, after = np.arange(len(rows)), zero + found[:, 0] - 1, zero + found[:, 1]
    found[:, 0] -= root[each, before] < root[each, before - 1] - _EDGE
    found[:, 1] += root[each, after] < root[each, after + 1] - _EDGE
    gaps[rows] = found
    return gaps


def _deepest_run(
    counts: NDArray[np.float64], widest: int, flank: int
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The run of bins through lag 0 that lies most surely below both flanks, and its deviance."""
    zero = counts.shape[1] // 2
    starts, stops = -np.arange(widest + 1), np.arange(1, widest + 2)
    total = np.c_[np.zeros(len(counts)), np.cumsum(counts, axis=1)]
    left = total[:, zero + starts] - total[:, zero + starts - flank]
    right = total[:, zero + stops + flank] - total[:, zero + stops]
    highest_left = np.maximum.accumulate(counts[:, zero + starts], axis=1)
    highest_right = np.maximum.accumulate(counts[:, zero + stops - 1], axis=1)

    # All arrays from here on are (pair, start, stop) or a list of such places.
    lower = np.minimum(left[:, :, None], right[:, None])
    inside = total[:, None, zero + stops] - total[:, zero + starts, None]
    width = stops - starts[:, None]
    # This is a bound on the deviance below, and spares most of its logarithms.
    missing = (1.15 * lower + 1.5) * width / flank - inside
    pair, i, j = np.nonzero((missing > 0) & (2 * missing**2 > _LEAST_DEVIANCE * (missing + inside)))
    lower, inside, width = lower[pair, i, j], inside[pair, i, j], width[i, j]
    # A synapse on one flank must not make the rest look like a gap.
    flanks = lower + np.minimum(np.maximum(left[pair, i], right[pair, j]), 1.3 * lower + 3)
    level, both = flanks / (2 * flank), inside + flanks + 1e-9
    share = width / (width + 2 * flank)
    deviance = 2 * xlogy(inside, inside / (both * share))
    deviance += 2 * xlogy(flanks, flanks / (both * (1 - share)))
    deviance *= (inside / width < _DEPTH * level) & (counts[pair, zero] <= _DEPTH * level)
    deviance *= np.maximum(highest_left[pair, i], highest_right[pair, j]) <= level + 1
    deviance -= 5 * np.abs(starts[i] + stops[j] - 1) + 2 * (width > 1)  # most gaps are symmetric

    best, gaps = np.zeros(len(counts)), np.zeros((len(counts), 2), np.intp)
    order = np.argsort(deviance, kind="stable")  # the last assignment, the largest, stays
    best[pair[order]] = deviance[order]
    gaps[pair[order]] = np.c_[starts[i], stops[j]][order]
    return best, gaps
