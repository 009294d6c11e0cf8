"""The Poisson regression of one correlogram on its background, and the search for what is left.

The counts have the mean ``exposure · exp(basis @ theta)``. The first columns of the basis have
the roles below. The others form two groups, whose coefficients have Student's t as their prior.
A correlogram's `windows` are ranges of bins that the regression leaves out.
"""

import numpy as np
from numba import njit

#: Columns of the basis. Their number is fixed so that the loops over them are unrolled.
LEVEL, PATHS, BUMP, LEARNED, GENERIC, COLUMNS = 0, 1, 2, 3, 10, 24
#: Kinds of template. The first three are also the rows of `windows`.
FORWARD, BACKWARD, CENTRE, SYNCHRONY = 0, 1, 2, 3
#: A feature with this z-value is kept out of the background.
STANDS_OUT = 3.3
#: Degrees of freedom of the priors, and the relative error allowed to a predicted indirect path.
_FREEDOM, _PATH_ERROR = 3.0, 0.3

_compiled = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@_compiled
def _invert(matrix: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    row = np.empty(COLUMNS)
    for p in range(COLUMNS):
        pivot = 1 / matrix[p, p]
        matrix[p, p] = 1
        for j in range(COLUMNS):
            row[j] = matrix[p, j] * pivot
        for i in range(COLUMNS):
            factor = matrix[i, p]
            matrix[i, p] = 0
            for j in range(COLUMNS):
                matrix[i, j] -= factor * row[j]
        for j in range(COLUMNS):
            matrix[p, j] = row[j]


@_compiled
def _fit(
    counts: np.ndarray,
    exposure: np.ndarray,
    windows: np.ndarray,
    basis: np.ndarray,
    state: np.ndarray,
    adapt: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton's method from `state`: theta, then the prior variances of the two groups.

    Returns the background, the same with zeros in the windows, and the covariance of theta.
    """
    n = len(counts)
    mean, used, weighted = np.empty(n), np.ones(n), np.empty((n, COLUMNS))
    precision, gradient, step = np.empty(COLUMNS), np.empty(COLUMNS), np.empty(COLUMNS)
    covariance = np.empty((COLUMNS, COLUMNS))
    for w in range(len(windows)):
        for t in range(windows[w, 0], windows[w, 1]):
            used[t] = 0
    settled = False
    for iteration in range(41):
        for t in range(n):
            eta = 0.0
            for j in range(COLUMNS):
                eta += basis[t, j] * state[j]
            mean[t] = exposure[t] * np.exp(min(eta, 40.0))
        if settled or iteration == 40:
            break
        for j in range(COLUMNS):
            precision[j] = 1 / state[COLUMNS + (j >= GENERIC)]
        precision[LEVEL], precision[PATHS], precision[BUMP] = 1e-2, _PATH_ERROR**-2, 0.25
        for j in range(COLUMNS):
            gradient[j] = -precision[j] * (state[j] - (j == PATHS))
        for t in range(n):
            weight, residual = used[t] * mean[t], used[t] * (counts[t] - mean[t])
            for j in range(COLUMNS):
                weighted[t, j] = weight * basis[t, j]
                gradient[j] += residual * basis[t, j]
        np.dot(basis.T, weighted, covariance)
        for j in range(COLUMNS):
            covariance[j, j] += precision[j]
        _invert(covariance)
        gain = largest = 0.0
        for i in range(COLUMNS):
            change = 0.0
            for j in range(COLUMNS):
                change += covariance[i, j] * gradient[j]
            step[i] = change
            gain += change * gradient[i]
        for t in range(n):
            change = 0.0
            for j in range(COLUMNS):
                change += basis[t, j] * step[j]
            largest = max(largest, abs(change) * used[t])
        for j in range(COLUMNS):
            state[j] += step[j] / max(largest / 1.5, 1.0)
        settled = gain < 1 and largest < 0.3
        for group in range(2 * adapt):
            size = determined = _FREEDOM
            for j in range(GENERIC if group else LEARNED, COLUMNS if group else GENERIC):
                size += state[j] ** 2
                determined += 1 - covariance[j, j] * precision[j]
            settled &= 0.75 < size / determined / state[COLUMNS + group] < 1.33
            state[COLUMNS + group] = size / determined
    for t in range(n):
        used[t] *= mean[t]
    return mean, used, covariance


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
    overlap, z = np.zeros((n, COLUMNS)), np.zeros(n)
    sums = np.empty((n, 3))
    for i in range(n):
        score = second = third = 0.0
        for t in range(np.uint64(table[i, 1]), np.uint64(table[i, 2])):
            height = templates[i, t]
            weight = height * mean[t]
            score += height * (counts[t] - mean[t]) * (mean[t] > 0)
            second += weight * height
            third += weight * height * height
            for j in range(COLUMNS):
                overlap[i, j] += weight * basis[t, j]
        sums[i, 0], sums[i, 1], sums[i, 2] = score, second, third
    explained = np.dot(overlap, covariance)
    for i in range(n):
        variance = second = sums[i, 1]
        for j in range(COLUMNS):
            variance -= explained[i, j] * overlap[i, j]
        if variance > 1e-6 * second and second > 1e-9:
            size = second**3 / sums[i, 2] ** 2
            excess = max(sums[i, 0] * np.sqrt(size / variance), -size * (1 - 1e-9))
            deviance = 2 * ((size + excess) * np.log(1 + excess / size) - excess)
            z[i] = np.sqrt(max(deviance, 0.0)) * (1 if excess > 0 else -1)
    return z


@_compiled
def _widen(
    counts: np.ndarray, mean: np.ndarray, window: np.ndarray, kind: int, sign: float
) -> bool:
    """Extend a window over neighbouring bins that deviate the same way; tell whether it grew."""
    middle, before = len(counts) // 2, window[1] - window[0]
    lo = middle if kind == FORWARD else middle // 5
    hi = middle + 1 if kind == BACKWARD else len(counts) - middle // 5
    for end in range(2):
        span, excess, expected = 0, 0.0, 0.0
        while span < (1 if kind == CENTRE else 4):
            t = window[1] + span if end else window[0] - 1 - span
            if not lo <= t < hi or (kind == CENTRE and abs(t - middle) > middle // 5):
                break
            span, excess, expected = span + 1, excess + counts[t] - mean[t], expected + mean[t]
            if sign * excess > 2.5 * np.sqrt(expected + 1):
                window[end] += span if end else -span
                span, excess, expected = 0, 0.0, 0.0
    return window[1] - window[0] > before


@_compiled
def _next_feature(z: np.ndarray, table: np.ndarray, found: np.ndarray) -> int:
    """The template that best explains what is left, of a kind not yet found; or -1."""
    best, size = np.zeros(4, np.int64), np.zeros(4)
    for i in range(len(z)):
        kind = table[i, 0]
        if found[kind] < 0 and z[i] ** 2 > size[kind] and z[i] * table[i, 3] >= 0:
            best[kind], size[kind] = i, z[i] ** 2
    causal = FORWARD if size[FORWARD] >= size[BACKWARD] else BACKWARD
    central = CENTRE if size[CENTRE] >= size[SYNCHRONY] else SYNCHRONY
    # A feature across lag 0 must also do better than two connections, one each way.
    rival = size[causal]
    if z[best[FORWARD]] * z[best[BACKWARD]] > 0:
        rival = max(rival, 0.8 * (size[FORWARD] + size[BACKWARD]) - STANDS_OUT**2)
    kind = central if size[central] >= rival else causal
    return best[kind] if size[kind] > STANDS_OUT**2 else -1


@_compiled
def _own_columns(basis: np.ndarray, paths: np.ndarray, templates: np.ndarray, bump: int) -> None:
    for t in range(len(basis)):
        basis[t, PATHS] = paths[t]
        basis[t, BUMP] = templates[bump, t] if bump >= 0 else 0.0


@_compiled
def search(
    counts: np.ndarray,
    exposure: np.ndarray,
    paths: np.ndarray,
    basis: np.ndarray,
    templates: np.ndarray,
    table: np.ndarray,
    states: np.ndarray,
    background: np.ndarray,
    windows: np.ndarray,
    found: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fit each correlogram, set aside its features one by one, and score both directions.

    A row of `table` is a template's kind, its range of bins, and the only sign it may have, or
    0. The forward templates come first, then their mirror images. `states` holds the starting
    values; it and the arrays after it are filled in. `basis` is used as scratch space.
    """
    n_causal = scores.shape[2]
    for p in range(len(counts)):
        y, state, window, features = counts[p], states[p], windows[p], found[p]
        _own_columns(basis, paths[p], templates, features[SYNCHRONY])
        kind, sign, widenings = SYNCHRONY, 0.0, 0
        while True:
            mean, used, covariance = _fit(y, exposure[p], window, basis, state, np.bool_(True))
            if kind != SYNCHRONY and widenings < 3 and _widen(y, mean, window[kind], kind, sign):
                widenings += 1
                continue
            z = _scan(y, used, covariance, basis, templates, table)
            chosen = _next_feature(z, table, features)
            if chosen < 0:
                break
            kind, sign, widenings = table[chosen, 0], np.sign(z[chosen]), 0
            features[kind] = chosen
            if kind == SYNCHRONY:
                _own_columns(basis, paths[p], templates, chosen)
            else:
                window[kind, 0], window[kind, 1] = table[chosen, 4], table[chosen, 5]
        for t in range(len(y)):
            background[p, t] = mean[t]
        for side in range(2):
            lo, hi = side * n_causal, (side + 1) * n_causal
            own = z[lo:hi]
            if features[side] >= 0:
                others = window.copy()
                others[side, 1] = 0
                _, used, covariance = _fit(
                    y, exposure[p], others, basis, state.copy(), np.bool_(False)
                )
                own = _scan(y, used, covariance, basis, templates[lo:hi], table[lo:hi])
            for i in range(n_causal):
                scores[p, side, i] = own[i]


@_compiled
def measure(
    counts: np.ndarray,
    exposure: np.ndarray,
    paths: np.ndarray,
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
        mean, used, covariance = _fit(y, exposure[p], windows[p], basis, states[p], np.bool_(False))
        for side in range(2):
            overlap = np.zeros(COLUMNS)
            observed = expected = fitted = uncertainty = 0.0
            centre = windows[p, CENTRE]
            for t in range(ranges[p, side, 0], ranges[p, side, 1]):
                if not centre[0] <= t < centre[1]:
                    observed, expected = observed + y[t], expected + mean[t]
                    fitted += used[t]
                    for j in range(COLUMNS):
                        overlap[j] += mean[t] * basis[t, j]
            for i in range(COLUMNS):
                for j in range(COLUMNS):
                    uncertainty += overlap[i] * covariance[i, j] * overlap[j]
            free = max(1 - uncertainty * fitted / max(expected**2, 1e-300), 1e-3)
            result[p, side, 0] = (observed - expected) / free
            result[p, side, 1] = max(observed, 1.0) + uncertainty / free
