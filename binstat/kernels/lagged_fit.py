"""The Poisson regression of one correlogram on its background, and the search for what is left.

The counts have the mean ``exposure · exp(basis @ theta)``. The first columns of the basis have
the roles below. The others form two groups, whose coefficients have Student's t as their prior.
A correlogram's `windows` are ranges of bins that the regression leaves out.
"""

import numpy as np
from numba import njit

from .lagged_rows import COLUMNS, dot, load, plus, store, zeros

#: Columns of the basis.
LEVEL, PATHS, BUMP, LEARNED, GENERIC = 0, 1, 2, 3, 10
#: Kinds of template. The first three are also the rows of `windows`.
FORWARD, BACKWARD, CENTRE, SYNCHRONY = 0, 1, 2, 3
#: A feature with this z-value is kept out of the background.
STANDS_OUT = 3.3
#: Degrees of freedom of the priors, and the relative error allowed to a predicted indirect path.
_FREEDOM, _PATH_ERROR = 3.0, 0.3
#: No window reaches into so many bins at either end, and none around lag 0 is wider each way.
FLANK = 10
#: What a bin in a window adds to the deviance: twice what chance would.
_BIN_PRICE = 1.0
#: A background is strained if it needs so many times its prior variance.
_STRAINED = 2.0
#: How far the background in a window may exceed its highest value elsewhere.
_HIDDEN_RISE = 1.2
#: The price of taking a second feature in the same step.
_SECOND = 2 * STANDS_OUT**2
#: A gap at lag 0 holds less than this part of the background.
_GAP = 0.75
#: Of a peak that shared spikes make, more than this part lies at lag 0.
_SHARED = 0.3
#: As Python constants these would each compile their own copy of the fit.
_ADAPT, _FIXED = np.True_, np.False_

_compiled = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@_compiled
def _product(left: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    """``result = left @ right``, four rows at a time; `left` has a multiple of four."""
    for i in range(0, len(left), 4):
        a = b = c = d = zeros()
        for t in range(np.uint64(len(right))):
            row = load(right, t)
            a, b = plus(a, left[i, t], row), plus(b, left[i + 1, t], row)
            c, d = plus(c, left[i + 2, t], row), plus(d, left[i + 3, t], row)
        store(result, i, a)
        store(result, i + 1, b)
        store(result, i + 2, c)
        store(result, i + 3, d)


@_compiled
def _invert(matrix: np.ndarray) -> float:
    """Invert a positive definite matrix in place (Gauss-Jordan); return its log determinant."""
    determinant = 1.0
    for p in range(COLUMNS):
        pivot = matrix[p, p]
        determinant *= pivot
        matrix[p, p] = 1
        row = plus(zeros(), 1 / pivot, load(matrix, p))
        for i in range(COLUMNS):
            factor = matrix[i, p]
            store(matrix, i, plus(load(matrix, i), -factor, row))
            matrix[i, p] = -factor / pivot
        store(matrix, p, row)
    return np.log(determinant)


@_compiled
def _fit(
    counts: np.ndarray,
    exposure: np.ndarray,
    windows: np.ndarray,
    basis: np.ndarray,
    slack: np.ndarray,
    state: np.ndarray,
    adapt: np.bool_,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Newton's method from `state`: theta, then the prior variances of the two groups.

    Returns the background, the same with zeros in the windows, the covariance of theta, and the
    Occam factor: -2 log of the prior probability of a theta this good.
    """
    n = len(counts)
    mean, used, weighted = np.empty(n), np.ones(n), np.empty((n, COLUMNS))
    precision, step = np.empty(COLUMNS), np.empty(COLUMNS)
    covariance = np.empty((COLUMNS, COLUMNS))
    for w in range(len(windows)):
        for t in range(windows[w, 0], windows[w, 1]):
            used[t] = 0
    settled, occam = False, 0.0
    for iteration in range(41):
        for t in range(n):
            mean[t] = exposure[t] * np.exp(min(dot(load(basis, t), load(state, 0)), 40.0))
        if settled or iteration == 40:
            break
        for j in range(COLUMNS):
            precision[j] = 1 / (slack[j] * state[COLUMNS + (j >= GENERIC)])
        precision[LEVEL], precision[PATHS], precision[BUMP] = 1e-2, _PATH_ERROR**-2, 0.25
        for j in range(COLUMNS):
            step[j] = -precision[j] * (state[j] - (j == PATHS))
        gradient = load(step, 0)
        for t in range(n):
            store(weighted, t, plus(zeros(), used[t] * mean[t], load(basis, t)))
            gradient = plus(gradient, used[t] * (counts[t] - mean[t]), load(basis, t))
        _product(basis.T, weighted, covariance)
        for j in range(COLUMNS):
            covariance[j, j] += precision[j]
        occam = _invert(covariance)
        for j in range(COLUMNS):
            step[j] = dot(load(covariance, j), gradient)
        gain, largest = dot(load(step, 0), gradient), 0.0
        for t in range(n):
            largest = max(largest, abs(dot(load(basis, t), load(step, 0))) * used[t])
        for j in range(COLUMNS):
            state[j] += step[j] / max(largest / 1.5, 1.0)
        settled = gain < 1 and largest < 0.3
        for group in range(2 * adapt):
            size = determined = _FREEDOM
            for j in range(GENERIC if group else LEARNED, COLUMNS if group else GENERIC):
                size += state[j] ** 2 / slack[j]
                determined += 1 - covariance[j, j] * precision[j]
            settled &= 0.75 < size / determined / state[COLUMNS + group] < 1.33
            state[COLUMNS + group] = size / determined
    for t in range(n):
        used[t] *= mean[t]
    for j in range(COLUMNS):
        occam += precision[j] * (state[j] - (j == PATHS)) ** 2
    occam -= np.log(precision.prod())
    for j in (LEARNED, GENERIC):
        occam += _FREEDOM * (precision[j] * slack[j] - np.log(precision[j] * slack[j]))
    return mean, used, covariance, occam


@_compiled
def _scan(
    counts: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    basis: np.ndarray,
    templates: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    """The z-value of each template: its score, less the skew of a Poisson count of its size."""
    n = len(templates)
    overlap, explained = np.zeros((n + -n % 4, COLUMNS)), np.empty((n + -n % 4, COLUMNS))
    z, sums, residual = np.zeros(n), np.empty((n, 3)), np.empty(len(counts))
    for t in range(len(counts)):
        residual[t] = counts[t] - mean[t] if mean[t] > 0 else 0.0
    for i in range(n):
        score = second = third = 0.0
        total = zeros()
        for t in range(np.uint64(table[i, 1]), np.uint64(table[i, 2])):
            height = templates[i, t]
            weight = height * mean[t]
            score += height * residual[t]
            second += weight * height
            third += weight * height * height
            total = plus(total, weight, load(basis, t))
        store(overlap, i, total)
        sums[i, 0], sums[i, 1], sums[i, 2] = score, second, third
    _product(overlap, covariance, explained)
    for i in range(n):
        second = sums[i, 1]
        variance = second - dot(load(explained, i), load(overlap, i))
        if variance > 1e-6 * second and second > 1e-9:
            size = second**3 / sums[i, 2] ** 2
            excess = max(sums[i, 0] * np.sqrt(size / variance), -size * (1 - 1e-9))
            deviance = 2 * ((size + excess) * np.log(1 + excess / size) - excess)
            z[i] = np.sqrt(max(deviance, 0.0)) * (1 if excess > 0 else -1)
    return z


@_compiled
def _sign(counts: np.ndarray, mean: np.ndarray, window: np.ndarray) -> float:
    """Whether the bins of a window lie mainly above the background or below it."""
    total = 0.0
    for t in range(window[0], window[1]):
        excess = counts[t] - mean[t]
        total += excess * abs(excess) / (counts[t] + 2 * mean[t] + 1)
    return 1.0 if total > 0 else -1.0


@_compiled
def _widen(counts: np.ndarray, mean: np.ndarray, window: np.ndarray, kind: int) -> bool:
    """Extend a window over neighbouring bins that deviate the same way; tell whether it grew."""
    middle, before = len(counts) // 2, window[1] - window[0]
    sign = _sign(counts, mean, window)
    lo = middle + 1 if kind == FORWARD else FLANK
    hi = middle if kind == BACKWARD else len(counts) - FLANK
    for end in range(2):
        span, excess, expected = 0, 0.0, 0.0
        while span < (1 if kind == CENTRE else 4):
            t = window[1] + span if end else window[0] - 1 - span
            if not lo <= t < hi or (kind == CENTRE and abs(t - middle) > FLANK):
                break
            span, excess, expected = span + 1, excess + counts[t] - mean[t], expected + mean[t]
            if sign * excess > 2.5 * np.sqrt(expected + 1):
                window[end] += span if end else -span
                span, excess, expected = 0, 0.0, 0.0
    return window[1] - window[0] > before


@_compiled
def _deviance(count: float, mean: float) -> float:
    return 2 * (count * np.log(max(count, 1e-30) / mean) - count + mean) if mean > 0 else 0.0


@_compiled
def _narrow(counts: np.ndarray, mean: np.ndarray, window: np.ndarray) -> None:
    """Shrink a window to the run of bins that deviates most, in one direction."""
    lo, hi, best = window[0], window[1], -1.0
    for sign in (1, -1):
        first, total = lo, 0.0
        for t in range(lo, hi):
            if total < 0:
                first, total = t, 0.0
            total += np.copysign(_deviance(counts[t], mean[t]), sign * (counts[t] - mean[t])) - 2
            if total > best:
                window[0], window[1], best = first, t + 1, total


@_compiled
def _is_central(counts: np.ndarray, mean: np.ndarray, window: np.ndarray, sign: int) -> bool:
    """Whether a window holds a deep gap on both sides of lag 0, or a peak with much at lag 0."""
    middle = len(counts) // 2
    early = late = excess = 0.0
    for t in range(window[0], window[1]):
        left = counts[t] - _GAP * mean[t]
        early, late = early + left * (t <= middle), late + left * (t >= middle)
        excess += counts[t] - mean[t]
    if sign < 0:
        around = max(mean[middle - FLANK], mean[middle + FLANK])
        return early < 0 and late < 0 and counts[middle] < _GAP * around
    return counts[middle] - mean[middle] > _SHARED * excess > 0


@_compiled
def _candidates(z: np.ndarray, table: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The best template of each sign and of each kind not yet found, if it stands out; or -1."""
    best, size = np.empty(8, np.int64), np.zeros(8)
    for i in range(len(z)):
        slot = 2 * table[i, 0] + (z[i] < 0)
        if found[table[i, 0]] < 0 and z[i] ** 2 > size[slot] and z[i] * table[i, 3] >= 0:
            best[slot], size[slot] = i, z[i] ** 2
    least = STANDS_OUT**2
    for slot in range(8):
        least = max(least, size[slot] / 4)
    for slot in range(8):
        # A feature across lag 0 must do better than two connections, one each way.
        both = 0.8 * (size[slot % 2] + size[2 + slot % 2]) - STANDS_OUT**2
        if size[slot] < least or (slot // 2 >= CENTRE and size[slot] < both):
            best[slot] = -1
    return best


@_compiled
def _misfit(counts: np.ndarray, mean: np.ndarray, windows: np.ndarray) -> float:
    """The deviance. In a window only bins that go against its sign count, but each has a price."""
    total, free = 0.0, np.zeros(len(counts))
    for w in range(len(windows)):
        sign = _sign(counts, mean, windows[w])
        for t in range(windows[w, 0], windows[w, 1]):
            free[t] = sign
            total += _BIN_PRICE
    ceiling = 0.0
    for t in range(len(counts)):
        if free[t] * (counts[t] - mean[t]) <= 0:
            total += _deviance(counts[t], mean[t])
        if free[t] == 0:
            ceiling = max(ceiling, _HIDDEN_RISE * mean[t])
    # A trough must not be carved out of a peak that the background has nowhere else.
    for side in (FORWARD, BACKWARD):
        for t in range(windows[side, 0], windows[side, 1]):
            if mean[t] > ceiling:
                total += _deviance(ceiling, mean[t])
    return total


@_compiled
def _own_columns(basis: np.ndarray, paths: np.ndarray, templates: np.ndarray, bump: int) -> None:
    for t in range(len(basis)):
        basis[t, PATHS] = paths[t]
        basis[t, BUMP] = templates[bump, t] if bump >= 0 else 0.0


@_compiled
def _grow(
    pair: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    basis: np.ndarray,
    library: tuple[np.ndarray, np.ndarray, np.ndarray],
    state: np.ndarray,
    windows: np.ndarray,
    found: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Add features to `found` while any stands out. Returns state, windows, background and z."""
    (y, exposure, paths, slack), (templates, table, prices) = pair, library
    middle = len(y) // 2
    _own_columns(basis, paths, templates, found[SYNCHRONY])
    mean, used, covariance, _ = _fit(y, exposure, windows, basis, slack, state, _ADAPT)
    while True:
        z = _scan(y, used, covariance, basis, templates, table)
        start, before, chosen, least = state, windows, -1, np.inf
        best = _candidates(z, table, found)
        # The background bends into a deep and long feature, which then shows only its edges.
        # So if it is strained, each whole side and then both are left out, to see what is there.
        for slot in range(11 if start[COLUMNS + 1] > _STRAINED else 8):
            early, late = max(best[2], best[3]), max(best[0], best[1])
            i = best[slot] if slot < 8 else (late, early, min(late, early))[slot - 8]
            if i < 0:
                continue
            kind, trial, tried = table[i, 0], start.copy(), before.copy()
            _own_columns(basis, paths, templates, i if kind == SYNCHRONY else found[SYNCHRONY])
            if slot >= 8:
                sides = range(slot % 2, 1 if slot == 8 else 2)
                for side in sides:
                    tried[side, 0] = middle + 1 if side == FORWARD else FLANK
                    tried[side, 1] = tried[side, 0] + middle - FLANK
                for j in range(LEARNED, COLUMNS + 2):
                    trial[j] = j >= COLUMNS
                outside = _fit(y, exposure, tried, basis, slack, trial, _ADAPT)[0]
                for side in sides:
                    _narrow(y, outside, tried[side])
            elif kind != SYNCHRONY:
                tried[kind, 0], tried[kind, 1] = table[i, 4], table[i, 5]
            for attempt in range(4):
                fit = _fit(y, exposure, tried, basis, slack, trial, _ADAPT)
                if kind == SYNCHRONY or attempt == 3 or not _widen(y, fit[0], tried[kind], kind):
                    break
            if table[i, 3] and not _is_central(y, fit[0], tried[kind], table[i, 3]):
                continue
            cost = _misfit(y, fit[0], tried) + fit[3] + prices[i] + (slot == 10) * _SECOND
            if cost < least:
                chosen, least, state, windows = i, cost, trial, tried
                mean, used, covariance, _ = fit
        if chosen >= 0:
            found[table[chosen, 0]] = chosen
            if found[BACKWARD] < 0 and windows[BACKWARD, 1] > 0:
                found[BACKWARD] = max(best[2], best[3])
        _own_columns(basis, paths, templates, found[SYNCHRONY])
        if chosen < 0:
            return state, windows, mean, z


@_compiled
def search(
    counts: np.ndarray,
    exposure: np.ndarray,
    paths: np.ndarray,
    slack: np.ndarray,
    basis: np.ndarray,
    templates: np.ndarray,
    table: np.ndarray,
    prices: np.ndarray,
    states: np.ndarray,
    background: np.ndarray,
    windows: np.ndarray,
    found: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fit each correlogram, set aside its features one by one, and score both directions.

    A row of `table` is a template's kind, its range of bins, and the only sign it may have, or
    0. The forward templates come first, then their mirror images. `prices` are -2 log of their
    prior odds. `slack` multiplies the prior variance of each column. `states` holds the starting
    values; it and the arrays after it are filled in. `basis` is used as scratch space.
    """
    n_causal, library = scores.shape[2], (templates, table, prices)
    for p in range(len(counts)):
        y, state, window, features = counts[p], states[p].copy(), windows[p].copy(), found[p]
        pair = (y, exposure[p], paths[p], slack[p])
        state, window, mean, z = _grow(pair, basis, library, state, window, features)
        # A feature that was chosen before the others were known is chosen again.
        for kind in (SYNCHRONY, FORWARD, BACKWARD, CENTRE):
            if features[kind] < 0 or (features >= 0).sum() < 2:
                continue
            features[kind] = -1
            if kind != SYNCHRONY:
                window[kind, 0] = window[kind, 1] = 0
            if kind < CENTRE and features[CENTRE] >= 0 and table[features[CENTRE], 3] > 0:
                wider = window[CENTRE].copy()
                if _widen(y, mean, wider, CENTRE) and _is_central(y, mean, wider, 1):
                    window[CENTRE, 0], window[CENTRE, 1] = wider[0], wider[1]
            state, window, mean, z = _grow(pair, basis, library, state, window, features)
        for j in range(len(state)):
            states[p, j] = state[j]
        for w in range(len(window)):
            windows[p, w, 0], windows[p, w, 1] = window[w, 0], window[w, 1]
        for t in range(len(y)):
            background[p, t] = mean[t]
        for side in range(2):
            lo, hi = side * n_causal, (side + 1) * n_causal
            own, sign = z[lo:hi], 0.0
            if features[side] >= 0:
                sign = _sign(y, mean, window[side])
                others = window.copy()
                others[side, 1] = 0
                # The background's size lies between what it is with and without the connection.
                between = state.copy()
                _fit(y, exposure[p], others, basis, slack[p], between, _ADAPT)
                for j in range(COLUMNS, COLUMNS + 2):
                    between[j] = np.sqrt(between[j] * state[j])
                _, used, covariance, _ = _fit(
                    y, exposure[p], others, basis, slack[p], between, _FIXED
                )
                own = _scan(y, used, covariance, basis, templates[lo:hi], table[lo:hi])
            for i in range(n_causal):
                # The flanks of a feature say nothing of a connection of the other sign.
                scores[p, side, i] = own[i] * (own[i] * sign >= 0)


@_compiled
def measure(
    counts: np.ndarray,
    exposure: np.ndarray,
    paths: np.ndarray,
    slack: np.ndarray,
    basis: np.ndarray,
    templates: np.ndarray,
    states: np.ndarray,
    windows: np.ndarray,
    bumps: np.ndarray,
    ranges: np.ndarray,
    result: np.ndarray,
) -> None:
    """``result[p, side]``: the excess in a range of bins, and its variance.

    The excess is over the background that the other bins imply. A range is either left out of
    the fit, or its pull on the fit is undone to first order.
    """
    for p in range(len(counts)):
        y = counts[p]
        _own_columns(basis, paths[p], templates, bumps[p])
        mean, used, covariance, _ = _fit(
            y, exposure[p], windows[p], basis, slack[p], states[p], _FIXED
        )
        for side in range(2):
            overlap = np.zeros(COLUMNS)
            observed = expected = fitted = uncertainty = 0.0
            centre = windows[p, CENTRE]
            for t in range(ranges[p, side, 0], ranges[p, side, 1]):
                if not centre[0] <= t < centre[1]:
                    observed, expected = observed + y[t], expected + mean[t]
                    fitted += used[t]
                    store(overlap, 0, plus(load(overlap, 0), mean[t], load(basis, t)))
            for j in range(COLUMNS):
                uncertainty += overlap[j] * dot(load(covariance, j), load(overlap, 0))
            # Rounding can turn the sign where the counts span many orders of magnitude.
            uncertainty = abs(uncertainty)
            free = max(1 - uncertainty * fitted / max(expected**2, 1e-300), 1e-3)
            result[p, side, 0] = (observed - expected) / free
            result[p, side, 1] = max(observed, 1.0) + uncertainty / free
