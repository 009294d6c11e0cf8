"""One sweep over recorded flips: the gradient and curvature of several targets' likelihoods.

A target flips with the intensity ``q = rate · Φ(s h)``, where h is its input and s is +1 while it
is off and -1 while it is on. The log-likelihood is the sum of ``log q`` over its flips, less the
cost of waiting at each *sample* of a regular grid: q in continuous time, and ``-log(1 - q)`` for
a raster, whose samples are its bins.

Each target is a *lane*, the last axis of every array, so that the loops become vector
instructions. Nothing costs N per sample. A flip of source l changes the inputs by one row of
weights, and the sum of any term over the times at which l is active is the difference of that
term's running total between l's flips.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, uint64

from .cache import kernel

#: A flip's code is ``unit << UNIT_SHIFT``, plus these bits. A flip that is not REAL only sets up
#: or clears the state at the border of an epoch; one that is TIED is simultaneous with the next.
REAL, TIED, UNIT_SHIFT = 1, 2, 2
#: The directions in which the curvature is exact: a target's four own parameters, and a scaling
#: of all its weights.
BIAS, FAST, SLOW, RATE, SCALE = range(5)
DIRECTIONS = 5
TERMS = 1 + DIRECTIONS
#: Sums by which the fit is checked: of the squared residuals, of the observed curvature, and of
#: the residuals' third cumulant.
SCATTER, OBSERVED, THIRD = range(3)
CHECKS = 3

#: Φ and its density are tabulated up to this argument, at so many points per unit.
_REACH, _POINTS = 7, 64
_GRID = np.arange(-_REACH * _POINTS, _REACH * _POINTS + 1) / _POINTS
_CDF = np.array([math.erfc(-x / math.sqrt(2)) / 2 for x in _GRID], float32)
_DENSITY = (np.exp(-(_GRID**2) / 2) / math.sqrt(2 * math.pi)).astype(float32)
_FAST_MATH = {"contract", "arcp", "nsz", "nnan", "ninf"}


class Model(NamedTuple):
    """The parameters of the lanes, as float32."""

    #: (source, lane), and the mean of the input that they give.
    weights: np.ndarray
    mean_input: np.ndarray
    #: (BIAS to RATE, lane). The rate is per sample.
    own: np.ndarray
    #: (2, lane): the share of the way to the target's state that each trace goes in one sample.
    forgetting: np.ndarray
    #: The target's mean activity, about which the traces are taken.
    mean: np.ndarray


class Sums(NamedTuple):
    """What a sweep adds to, as float64."""

    #: (source, term, lane), summed while the source is active; a last source always is. Term 0 is
    #: the gradient by the input, and term 1 + i its Fisher information with direction i.
    by_source: np.ndarray
    #: (direction, lane) and (direction, direction, lane); the latter's lower triangle.
    gradient: np.ndarray
    information: np.ndarray
    #: (SCATTER to THIRD, lane).
    checks: np.ndarray


@kernel(inline="always", fastmath=_FAST_MATH, error_model="numpy")
def _nearest(x: Any) -> Any:
    return np.int32((x + float32(_REACH)) * float32(_POINTS) + float32(0.5))


@kernel(inline="always", fastmath=_FAST_MATH, error_model="numpy")
def _gain(x: Any, cdf: Any, density: Any) -> tuple[Any, Any]:
    """Φ(x) and the slope of its logarithm, by Taylor's series about the table's nearest point."""
    near = float32(_nearest(x)) / float32(_POINTS) - float32(_REACH)
    offset = x - near
    fall = offset * (near + x) * float32(0.5)
    cdf += density * offset * (float32(1) - fall * float32(0.5))
    return cdf, density * (float32(1) - fall + fall * fall * float32(0.5)) / cdf


@kernel()
def _aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + 16, float32)
    skip = (64 - np.int64(spare.ctypes.data) % 64) // 4
    return spare[skip : skip + size]


@kernel(fastmath=_FAST_MATH, error_model="numpy")
def sweep(
    codes: np.ndarray,
    samples: np.ndarray,
    binned: bool,
    runs: np.ndarray,
    informed: np.ndarray,
    lane_of: np.ndarray,
    model: Model,
    traces: np.ndarray,
    sums: Sums,
) -> None:
    """Add one stretch of flips, which starts and ends with no unit active, to the sums.

    ``samples[i]`` is the number of flips before sample i. `lane_of` gives each unit's lane, or -1.
    `traces` (2, lane) are running means of each target's own state, and are updated in place.

    Run i holds the samples from ``runs[i]`` up to ``runs[i + 1]``; the last entry is one more than
    their number. Totals are float32 within a run, so it should hold a few thousand at most. The
    Fisher information is summed only in the runs that are `informed`.
    """
    weights, mean_input, own, forgetting, mean = model
    n, lanes = weights.shape
    one, reach = float32(1), float32(_REACH)
    # The second derivative of -log(1 - q) has a term that that of q lacks.
    discrete = float32(binned)

    active = np.zeros(n + 1, np.bool_)
    active[n] = True
    inputs, side = _aligned_zeros(lanes), np.ones(lanes, float32)
    running = _aligned_zeros(TERMS * lanes)
    space = _aligned_zeros((n + 1) * TERMS * lanes)
    exact = sums.by_source.reshape(n + 1, TERMS * lanes)
    gradient, checks = np.zeros((DIRECTIONS, lanes), float32), np.zeros((CHECKS, lanes), float32)
    information = np.zeros((DIRECTIONS, DIRECTIONS, lanes), float32)
    # At the present sample: the derivative of log q in each direction, and the odds of a flip.
    slopes, odds = np.ones((DIRECTIONS, lanes), float32), np.empty(lanes, float32)
    margin, cdf, density, waiting = np.empty((4, lanes), float32)
    seen = np.empty((2, lanes), float32)
    by_term = running.reshape(TERMS, lanes)

    flip = scored = 0
    for run in range(len(informed)):
        terms = TERMS if informed[run] else 1
        by_source = space[: (n + 1) * terms * lanes].reshape(n + 1, terms * lanes)
        for j in range(lanes):
            inputs[j] = -mean_input[j]
        for l in range(n):
            if active[l]:
                for j in range(lanes):
                    inputs[j] += weights[l, j]

        for sample in range(runs[run], runs[run + 1]):
            end = samples[sample] if sample < len(samples) else len(codes)
            while flip < end:
                # Simultaneous flips are all scored before the first of them takes effect.
                tied = scored == flip
                while tied:
                    code = codes[uint64(scored)]
                    scored, tied = scored + 1, code & TIED != 0
                    j = lane_of[code >> UNIT_SHIFT]
                    if j < 0 or not code & REAL:
                        continue
                    h = inputs[j] + own[BIAS, j]
                    h += own[FAST, j] * traces[0, j] + own[SLOW, j] * traces[1, j]
                    x = min(max(side[j] * h, -reach), reach)
                    gain, steep = _gain(x, _CDF[_nearest(x)], _DENSITY[_nearest(x)])
                    # In a raster the flip replaces the waiting that its sample has charged.
                    refund = discrete * own[RATE, j] * gain / (one - discrete * own[RATE, j] * gain)
                    residual = (one + refund) * side[j] * steep
                    by_term[0, j] += residual
                    gradient[FAST, j] += residual * traces[0, j]
                    gradient[SLOW, j] += residual * traces[1, j]
                    gradient[RATE, j] += one + refund
                    checks[SCATTER, j] += (one - refund * refund) * steep * steep
                    checks[OBSERVED, j] += (one - refund * refund) * steep * steep
                    checks[OBSERVED, j] += (one + refund) * steep * x

                source = uint64(codes[uint64(flip)] >> UNIT_SHIFT)
                step = one - float32(2) * float32(active[source])
                active[source] = not active[source]
                if lane_of[source] >= 0:
                    side[lane_of[source]] = -step
                for j in range(lanes):
                    inputs[j] += step * weights[source, j]
                for j in range(terms * lanes):
                    by_source[source, j] -= step * running[j]
                flip += 1
            if sample == len(samples):
                break

            # The traces step at each sample. In continuous time a sample stands for the time on
            # both sides of it, and so sees half of that step.
            for i in range(2):
                for j in range(lanes):
                    state = (one - side[j]) * float32(0.5) - mean[j]
                    change = forgetting[i, j] * (state - traces[i, j])
                    seen[i, j] = traces[i, j] + change * (one + discrete) * float32(0.5)
                    traces[i, j] += change
            for j in range(lanes):
                h = inputs[j] + own[BIAS, j] + own[FAST, j] * seen[0, j] + own[SLOW, j] * seen[1, j]
                margin[j] = min(max(side[j] * h, -reach), reach)
            for j in range(lanes):
                near = np.uint32(_nearest(margin[j]))
                cdf[j], density[j] = _CDF[near], _DENSITY[near]
            for j in range(lanes):
                gain, steep = _gain(margin[j], cdf[j], density[j])
                q = own[RATE, j] * gain
                odds[j], slopes[BIAS, j] = q / (one - discrete * q), side[j] * steep
            for j in range(lanes):
                waiting[j] = odds[j] * slopes[BIAS, j]
                by_term[0, j] -= waiting[j]
            for j in range(lanes):
                gradient[RATE, j] -= odds[j]
            for i in range(2):
                for j in range(lanes):
                    gradient[FAST + i, j] -= waiting[j] * seen[i, j]
            for j in range(lanes):
                checks[SCATTER, j] += waiting[j] * waiting[j]
            for j in range(lanes):
                checks[OBSERVED, j] += waiting[j] * (discrete * waiting[j] - side[j] * margin[j])
            if terms == 1:
                continue

            for i in range(2):
                for j in range(lanes):
                    slopes[FAST + i, j] = slopes[BIAS, j] * seen[i, j]
            for j in range(lanes):
                slopes[SCALE, j] = slopes[BIAS, j] * inputs[j]
            for a in range(DIRECTIONS):
                for j in range(lanes):
                    by_term[1 + a, j] += waiting[j] * slopes[a, j]
                for b in range(1, a + 1):
                    for j in range(lanes):
                        information[a, b, j] += odds[j] * slopes[a, j] * slopes[b, j]
            for j in range(lanes):
                square = slopes[BIAS, j] * slopes[BIAS, j]
                checks[THIRD, j] += waiting[j] * square * (one - discrete * odds[j])

        for l in range(n + 1):
            still = float32(active[l])
            for j in range(terms * lanes):
                exact[l, j] += by_source[l, j] + still * running[j]
                by_source[l, j] = 0
        for a in range(DIRECTIONS):
            for j in range(lanes):
                sums.gradient[a, j] += gradient[a, j]
                for b in range(a + 1):
                    sums.information[a, b, j] += information[a, b, j]
                if a < CHECKS:
                    sums.checks[a, j] += checks[a, j]
        running[:], gradient[:], information[:], checks[:] = 0, 0, 0, 0
