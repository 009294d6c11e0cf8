"""Coincidences of many units at moderate density, by adding up rows of bits.

A row holds one bin of 512 (lag, target) pairs. The counts of a source are the sum of the rows of
the bins in which it is active, so its silent bins cost nothing. The sums are bit-sliced: plane p
holds bit p of all 512 counters, and a carry-save adder takes in a row in two instructions.
"""

from typing import Any

import numpy as np
from numba import njit, types

from . import twins
from .row_plan import BLOCK, LEVELS, PANEL, TEAM, plan
from .vectors import I64, LANES, Vectors, data_of, intrinsic

#: The bits of a counter.
PLANES = 16
#: After so many words, a counter might overflow.
_RUN = (2**PLANES - 1) // (64 * PANEL) * PANEL
#: Beside a plain 0, Numba would turn a word into a float.
_NO_BITS = np.uint64(0)


@intrinsic
def add_block(
    typing: Any, planes: Any, rows: Any, places: Any, counter: Any, block: Any, first_row: Any
) -> Any:
    """Add the rows that ``places[block]`` names, from `first_row` on, to ``planes[counter]``.

    All axes of `planes` but the last two count as one, and all of `rows` but the last.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors = Vectors(context, builder)
        planes, rows, places = (a.data for a in data_of(context, builder, signature, args, 3))
        planes = builder.gep(planes, [builder.mul(args[3], I64(PLANES * LANES))])
        places = builder.gep(places, [builder.mul(args[4], I64(BLOCK))])
        rows = builder.gep(rows, [builder.mul(args[5], I64(LANES))])
        low = [vectors.load(planes, p * LANES) for p in range(LEVELS)]

        def carry_of(first: int, level: int) -> Any:
            if not level:
                place = builder.load(builder.gep(places, [I64(first)]))
                return vectors.load(rows, builder.zext(place, I64))
            halves = [carry_of(first + half * 2 ** (level - 1), level - 1) for half in range(2)]
            low[level - 1], carry = vectors.full_add(low[level - 1], *halves)
            return carry

        carry = carry_of(0, LEVELS)
        for p, bits in enumerate(low):
            vectors.store(bits, planes, p * LANES)
        for p in range(LEVELS, PLANES):
            bits = vectors.load(planes, p * LANES)
            vectors.store(builder.xor(bits, carry), planes, p * LANES)
            carry = builder.and_(bits, carry)

    return types.void(planes, rows, places, *[types.int64] * 3), generate


@intrinsic
def transpose(typing: Any, rows: Any, first: Any) -> Any:
    """In each lane of 64 rows from `first`, exchange bit b of row r with bit r of row b."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors, (rows,) = Vectors(context, builder), data_of(context, builder, signature, args, 1)
        start = builder.gep(rows.data, [builder.mul(args[1], I64(LANES))])
        # Three of the six stages at a time, on eight rows that stay in registers.
        for step, firsts in ((8, range(8)), (1, range(0, 64, 8))):
            for first in firsts:
                places = [(first + i * step) * LANES for i in range(8)]
                v = [vectors.load(start, place) for place in places]
                for half in (4, 2, 1):
                    shift = vectors.spread(I64(half * step))
                    mask = vectors.spread(I64((2**64 - 1) // (2 ** (half * step) + 1)))
                    for i in (i for i in range(8) if not i & half):
                        moved = builder.xor(builder.lshr(v[i], shift), v[i + half])
                        moved = builder.and_(moved, mask)
                        v[i] = builder.xor(v[i], builder.shl(moved, shift))
                        v[i + half] = builder.xor(v[i + half], moved)
                for value, place in zip(v, places, strict=True):
                    vectors.store(value, start, place)

    return types.void(rows, types.int64), generate


@intrinsic
def _copy_advanced(typing: Any, rows: Any, words: Any, row: Any, word: Any, shift: Any) -> Any:
    """Set a row to the 64 bins that start `shift` bins into ``words[word]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors = Vectors(context, builder)
        rows, words = (a.data for a in data_of(context, builder, signature, args, 2))
        row, word = (builder.mul(index, I64(LANES)) for index in args[2:4])
        early = builder.lshr(vectors.load(words, word), vectors.spread(args[4]))
        late = vectors.load(words, builder.add(word, I64(LANES)))
        late = builder.shl(builder.add(late, late), vectors.spread(builder.sub(I64(63), args[4])))
        vectors.store(builder.or_(early, late), rows, row)

    return types.void(rows, words, *[types.int64] * 3), generate


@njit(cache=True, nogil=True)
def _fill_rows(rows: np.ndarray, bits: np.ndarray, top: int, lo: int, hi: int) -> None:
    """Make the rows of the words lo..hi-1 for 64 (lag, group) pairs, counting down from `top`."""
    n_groups, n_words, _ = bits.shape
    for i in range(64):
        lag, group = divmod(max(top - i, 0), n_groups)
        words, skip, shift = bits[group], lag >> 6, lag & 63
        for w in range(lo, hi):
            row = 64 * (w - lo) + i
            if w + skip + 1 < n_words:
                _copy_advanced(rows, words, row, w + skip, shift)
            else:
                for j in range(LANES):
                    rows[row, j] = (
                        words[-1, j] >> np.uint64(shift) if w + skip < n_words else _NO_BITS
                    )
    for w in range(hi - lo):
        transpose(rows, 64 * w)


@njit(cache=True, nogil=True)
def _flush(counts: np.ndarray, planes: np.ndarray, rows: np.ndarray, top: int, n: int) -> None:
    """Move the counters of the first n sources, for the pairs from `top` down, to `counts`."""
    n_groups = counts.shape[1] // LANES
    first_lag, first_group = divmod(top, n_groups)
    for source in range(n):
        for p in range(64):
            for j in range(LANES):
                rows[p, j] = planes[source, p, j] if p < PLANES else _NO_BITS
        transpose(rows, 0)
        lag, group = first_lag, first_group
        for i in range(min(top + 1, 64)):
            for j in range(LANES):
                counts[lag, source, group * LANES + j] += np.int64(rows[i, j])
            lag, group = (lag, group - 1) if group else (lag - 1, n_groups - 1)
    planes[:n] = 0


@twins.backed_by(twins.add_row_sums)
@njit(cache=True, nogil=True)
def add_row_sums(
    counts: np.ndarray, bits: np.ndarray, owned: np.ndarray, planes: np.ndarray, rows: np.ndarray
) -> None:
    """``counts[lag, l, k] +=`` the `owned` bins t with source l active, and target k at t + lag.

    At lag 0, only the entries on and above the diagonal are sure to be counted. `bits` is packed
    as in popcount.py; `planes` and `rows` are zeros with the shapes that `workspace` gives.
    """
    n_groups, n_words, _ = bits.shape
    n = n_groups * LANES
    places = np.empty((n * 64 * PANEL // BLOCK, BLOCK), np.uint16)
    sources = np.empty(len(places), np.int32)
    for lo in range(0, n_words, PANEL):
        hi = min(lo + PANEL, n_words)
        n_blocks = plan(places, sources, bits, owned, lo, hi)
        for column in range(len(planes)):
            top, counters = len(counts) * n_groups - 1 - 64 * column, planes[column]
            wanted = min((top // 2 + 1) * TEAM, n)
            _fill_rows(rows, bits, top, lo, hi)
            for block in range(n_blocks):
                if sources[block] >= wanted:
                    break
                add_block(counters, rows, places, sources[block], block, 0)
            if hi % _RUN == 0 or hi == n_words:
                _flush(counts, counters, rows, top, wanted)


def workspace(n_groups: int, n_lags: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shapes of `planes` and `rows` for add_row_sums."""
    columns = -(-n_groups * n_lags // 64)
    return (columns, n_groups * LANES, PLANES, LANES), (64 * PANEL + 1, LANES)
