"""Binary activity in continuous time: making it from spikes, sampling it, and exact counts."""

import numpy as np

from .cache import kernel

#: Flips counted at a time: their states stay in the cache.
BLOCK = 2**15
_ONE = np.uint64(1)


@kernel()
def add_flips(
    overlap: np.ndarray,
    change: np.ndarray,
    ticks: np.ndarray,
    units: np.ndarray,
    steps: np.ndarray,
    real: np.ndarray,
) -> None:
    """Count flips that start from, and return to, the state in which no unit is active.

    `steps` is +1 or -1. Each flip of k adds ``-step * tick * n_l`` to ``overlap[k, l]``, so that
    overlap plus its transpose is the time that two units share; the sums may wrap around on the
    way. A `real` flip also adds ``step * n_l`` to ``change[k, l]``, with the state from before
    all real flips of the same tick. Rows are padded to a multiple of 64.
    """
    n, n_tiles = overlap.shape[0], overlap.shape[1] // 64
    now, ends = np.zeros(n_tiles, np.uint64), np.empty(n + 1, np.int64)
    seen = np.empty((min(BLOCK, len(ticks)), n_tiles), np.uint64)
    weights, signs = np.empty(len(seen), np.int64), np.empty(len(seen), np.int64)
    tie = 0
    for lo in range(0, len(ticks), BLOCK):
        block = units[lo : lo + BLOCK]
        # Sort the block by unit, so that each row comes into the cache once.
        ends[:] = 0
        for k in block:
            ends[k + 1] += 1
        for k in range(n):
            ends[k + 1] += ends[k]
        for j in range(lo, lo + len(block)):
            flip = np.uint64(j)
            unit = np.uint32(units[flip])
            at = np.uint64(ends[unit])
            ends[unit] += 1
            weights[at], signs[at] = -steps[flip] * ticks[flip], steps[flip] * real[flip]
            for tile in range(n_tiles):
                seen[at, tile] = now[tile]
            now[unit >> 6] ^= _ONE << np.uint64(unit & 63)
            # It has seen the earlier real flips of its tick, which are taken back.
            if ticks[flip] != ticks[tie] or not real[tie] or not real[flip]:
                tie = j
            for earlier in range(tie, j):
                change[unit, units[earlier]] -= steps[flip] * steps[earlier]
        for k in range(n):
            run = slice(ends[k - 1] if k else 0, ends[k])
            for tile in range(n_tiles):
                rows = overlap[k, 64 * tile :], change[k, 64 * tile :]
                _add_where_set(rows, seen[run, tile], weights[run], signs[run])


@kernel(inline="always")
def _add_where_set(
    rows: tuple[np.ndarray, np.ndarray], masks: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """Add ``x[i]`` to the first row and ``y[i]`` to the second, at each set bit of ``masks[i]``."""
    first, second = rows
    whole = len(masks) // 4 * 4
    # Four at a time, so that the rows are loaded and stored less often.
    for i in range(0, whole, 4):
        a, b, c, d = masks[i], masks[i + 1], masks[i + 2], masks[i + 3]
        xa, xb, xc, xd = x[i], x[i + 1], x[i + 2], x[i + 3]
        ya, yb, yc, yd = y[i], y[i + 1], y[i + 2], y[i + 3]
        for j in range(64):
            p, q, r, s = _mask(a, j), _mask(b, j), _mask(c, j), _mask(d, j)
            first[j] += (xa & p) + (xb & q) + (xc & r) + (xd & s)
            second[j] += (ya & p) + (yb & q) + (yc & r) + (yd & s)
    for i in range(whole, len(masks)):
        a, xa, ya = masks[i], x[i], y[i]
        for j in range(64):
            first[j] += xa & _mask(a, j)
            second[j] += ya & _mask(a, j)


@kernel(inline="always")
def _mask(word: np.uint64, bit: int) -> int:
    """All ones if this bit is set, else 0."""
    return -1 if word & _ONE << np.uint64(bit) else 0


@kernel()
def closed_flips(
    times: np.ndarray,
    units: np.ndarray,
    states: np.ndarray,
    epochs: np.ndarray,
    initial: np.ndarray,
    origin: float,
    per_second: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The arguments of add_flips: each epoch's flips, between made-up ones that switch on its
    initial state and switch off its last. A flip to the state a unit is in is passed over."""
    size = len(times) + 2 * initial.size
    ticks, who = np.empty(size, np.int64), np.empty(size, np.int32)
    steps, real = np.empty(size, np.int8), np.zeros(size, np.bool_)
    state = np.empty(initial.shape[1], np.uint8)
    n = i = 0
    for e in range(len(epochs)):
        for k in range(len(state)):
            state[k] = initial[e, k]
            if state[k]:
                ticks[n], who[n], steps[n] = np.int64((epochs[e, 0] - origin) * per_second), k, 1
                n += 1
        while i < len(times) and times[i] < epochs[e, 1]:
            ticks[n], who[n] = np.int64((times[i] - origin) * per_second), units[i]
            steps[n], real[n] = 2 * states[i] - 1, state[units[i]] != states[i]
            n += real[n]
            state[units[i]] = states[i]
            i += 1
        for k in range(len(state)):
            if state[k]:
                ticks[n], who[n], steps[n] = np.int64((epochs[e, 1] - origin) * per_second), k, -1
                n += 1
    return ticks[:n], who[:n], steps[:n], real[:n]


@kernel()
def sample_flips(
    out: np.ndarray, state: np.ndarray, bins: np.ndarray, units: np.ndarray, states: np.ndarray
) -> None:
    """Fill a zeroed (unit, time) block from an initial state and each flip's first bin."""
    length = out.shape[1]
    since = np.where(state > 0, 0, length)
    for i in range(len(bins)):
        k, b = units[i], min(max(bins[i], 0), length)
        if states[i]:
            since[k] = min(since[k], b)
        else:
            out[k, since[k] : b] = 1
            since[k] = length
    for k in range(len(since)):
        out[k, since[k] :] = 1


@kernel()
def hold_spikes(
    times: np.ndarray, units: np.ndarray, n_units: int, epochs: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flips of units that are active for `width` after each spike, within its epoch.

    An end that differs from a spike's time by rounding alone is made equal to it, since
    simultaneous flips count differently from successive ones.
    """
    at, who = np.empty(2 * len(times)), np.empty(2 * len(times), np.int32)
    states = np.empty(2 * len(times), np.uint8)
    latest = np.empty(n_units, np.int64)
    n = on = 0
    for stop in epochs[:, 1]:
        latest[:] = -1
        off = on
        while True:
            rise = times[on] if on < len(times) and times[on] < stop else np.inf
            fall = times[off] + width if off < on else np.inf
            rounding = (abs(times[off]) + width) * 2.0**-50 if off < on else 0.0
            if rise < np.inf and rise <= fall + rounding:
                if latest[units[on]] < 0:
                    at[n], who[n], states[n] = rise, units[on], 1
                    n += 1
                latest[units[on]] = on
                on += 1
            elif fall + rounding < stop:
                if latest[units[off]] == off:
                    near = abs(times[on - 1] - fall) <= rounding
                    at[n], who[n], states[n] = times[on - 1] if near else fall, units[off], 0
                    latest[units[off]] = -1
                    n += 1
                off += 1
            elif rise < np.inf:
                off += 1
            else:
                break
    return at[:n], who[:n], states[:n]
