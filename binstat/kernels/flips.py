"""Binary activity in continuous time: making it from spikes, sampling it, and exact counts."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .cache import kernel
from .vectors import backed_by, intrinsic

#: Flips counted at a time: their states stay in the cache, and their signs sum within int16.
BLOCK = 2**15


@intrinsic
def _add_where_set(typing: Any, rows: Any, masks: Any, values: Any, tile: Any, run: Any) -> Any:
    """``row[64 * tile + b] += value[i]`` for each set bit b of ``mask[i, tile]``, i within `run`.

    `rows`, `masks` and `values` are tuples of contiguous arrays, served side by side in one loop.
    The 64 sums of a row stay in vector registers, in the integer type of its values.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        from numba.core import cgutils

        def arrays(position: int) -> list[Any]:
            members = cgutils.unpack_tuple(builder, args[position])
            return [
                context.make_array(kind)(context, builder, member)
                for kind, member in zip(signature.args[position], members, strict=True)
            ]

        i32, i64 = ir.IntType(32), ir.IntType(64)
        bits, first_lane, wide = (ir.VectorType(ir.IntType(size), 64) for size in (1, 32, 64))
        vectors = [ir.VectorType(context.get_value_type(v.dtype), 64) for v in signature.args[2]]
        totals = [cgutils.alloca_once_value(builder, vector(None)) for vector in vectors]
        mask_arrays, value_arrays = arrays(1), arrays(2)
        n_tiles = builder.extract_value(mask_arrays[0].shape, 1)
        lo, hi = cgutils.unpack_tuple(builder, args[4])
        with cgutils.for_range_slice(builder, lo, hi, i64(1)) as (i, _):
            word = builder.add(builder.mul(i, n_tiles), args[3])
            for total, mask, value in zip(totals, mask_arrays, value_arrays, strict=True):
                old = builder.load(total)
                one = builder.load(builder.gep(value.data, [i]))
                one = builder.insert_element(old.type(None), one, i32(0))
                new = builder.add(old, builder.shuffle_vector(one, one, first_lane(None)))
                chosen = builder.bitcast(builder.load(builder.gep(mask.data, [word])), bits)
                builder.store(builder.select(chosen, new, old), total)
        for total, row in zip(totals, arrays(0), strict=True):
            cell = builder.gep(builder.bitcast(row.data, wide.as_pointer()), [args[3]])
            found = builder.sext(builder.load(total), wide)
            builder.store(builder.add(builder.load(cell, align=8), found), cell, align=8)

    return types.void(rows, masks, values, types.int64, types.UniTuple(types.int64, 2)), generate


@kernel()
def _add_flips_plainly(
    overlap: np.ndarray,
    change: np.ndarray,
    ticks: np.ndarray,
    units: np.ndarray,
    steps: np.ndarray,
    real: np.ndarray,
) -> None:
    now, before = np.zeros(len(overlap), np.int64), np.zeros(len(overlap), np.int64)
    for j, k in enumerate(units):
        is_tied = j > 0 and ticks[j] == ticks[j - 1] and real[j - 1]
        for l in range(len(now)):
            before[l] = before[l] if is_tied else now[l]
            overlap[k, l] -= steps[j] * ticks[j] * now[l]
            change[k, l] += steps[j] * real[j] * before[l]
        now[k] ^= 1


@backed_by(_add_flips_plainly)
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
    now, before = np.zeros(n_tiles, np.uint64), np.zeros(n_tiles, np.uint64)
    size = min(BLOCK, len(ticks))
    weights, signs = np.empty(size, np.int64), np.empty(size, np.int16)
    ends = np.empty(n + 1, np.int64)
    ties = False
    for j in range(1, len(ticks)):
        ties |= (ticks[j] == ticks[j - 1]) & real[j] & real[j - 1]
    seen = np.empty((size, n_tiles), np.uint64)
    seen_before = np.empty((size, n_tiles), np.uint64) if ties else seen
    for lo in range(0, len(ticks), BLOCK):
        block = units[lo : lo + BLOCK]
        # Sort the block by unit, so that each row is loaded and stored once.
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
            if ties:
                fresh = j == 0 or ticks[j] != ticks[j - 1] or not real[j - 1]
                for tile in range(n_tiles):
                    before[tile] = seen_before[at, tile] = now[tile] if fresh else before[tile]
            now[unit >> 6] ^= np.uint64(1) << np.uint64(unit & 63)
        first = 0
        for k in range(n):
            rows, run = (overlap[k], change[k]), (first, ends[k])
            if ends[k] > first:
                for tile in range(n_tiles):
                    _add_where_set(rows, (seen, seen_before), (weights, signs), tile, run)
            first = ends[k]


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
