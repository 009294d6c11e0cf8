"""Coincidences of dense activity, by AND and population count.

Packed activity has the shape (group, word, LANES): bit ``b`` of ``[g, w, j]`` is unit
``g * LANES + j`` in bin ``64 w + b``. One vector then holds a word of eight units, and the product
runs like a BLAS kernel: a tile of counts stays in registers while the words stream past.
"""

from typing import Any

import numpy as np
from numba import njit, types

from . import twins
from .vectors import I64, LANES, VECTOR, Vectors, data_of, intrinsic

#: A tile is ROWS targets by GROUPS vectors of sources.
ROWS, GROUPS = 2, 2
#: Levels of carry-save adders: only one word in 2**DEPTH needs its bits counted.
DEPTH = 3
#: Units are padded to a multiple of UNIT_STEP, and words to a multiple of WORD_STEP.
UNIT_STEP, WORD_STEP = LANES * GROUPS, 2**DEPTH
#: So many words of a tile's sources stay in the first-level cache.
PANEL = 128


@intrinsic
def _add_tile(
    typing: Any, counts: Any, targets: Any, sources: Any, k: Any, g: Any, lo: Any, hi: Any
) -> Any:
    """Add the words lo..hi-1 of the targets from `k` and the source groups from `g` to counts."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        from numba.core import cgutils

        vectors, (out, a, b) = (
            Vectors(context, builder),
            data_of(context, builder, signature, args, 3),
        )
        k, g, lo, hi = args[3:]
        stride = builder.mul(builder.extract_value(a.shape, 1), I64(LANES))
        group, lane = builder.udiv(k, I64(LANES)), builder.urem(k, I64(LANES))
        rows = builder.gep(a.data, [builder.add(builder.mul(group, stride), lane)])
        columns = [
            builder.gep(b.data, [builder.mul(builder.add(g, I64(j)), stride)])
            for j in range(GROUPS)
        ]
        cells = [(i, j) for i in range(ROWS) for j in range(GROUPS)]
        # For each cell the bits of weight 1, 2, 4..., and lastly the count of the highest carries.
        sums = [
            {cell: cgutils.alloca_once_value(builder, VECTOR(None)) for cell in cells}
            for _ in range(DEPTH + 1)
        ]

        def products(word: Any) -> dict[Any, Any]:
            """Add one word to the lowest bits, and return those."""
            at = builder.mul(word, I64(LANES))
            y = [vectors.load(column, at) for column in columns]
            x = [builder.gep(rows, [builder.add(at, I64(i))]) for i in range(ROWS)]
            x = [vectors.spread(builder.load(pointer)) for pointer in x]
            after = {c: vectors.add_and(builder.load(sums[0][c]), x[c[0]], y[c[1]]) for c in cells}
            for cell in cells:
                builder.store(after[cell], sums[0][cell])
            return after

        def carries(word: Any, level: int) -> dict[Any, Any]:
            """Add 2**level words, and return the carries of that weight."""
            later = builder.add(word, I64(2 ** (level - 1)))
            if level == 1:
                before = {cell: builder.load(sums[0][cell]) for cell in cells}
                between, after = products(word), products(later)
                return {c: vectors.carry(before[c], between[c], after[c]) for c in cells}
            first, second, result = carries(word, level - 1), carries(later, level - 1), {}
            for cell, slot in sums[level - 1].items():
                bit, result[cell] = vectors.full_add(builder.load(slot), first[cell], second[cell])
                builder.store(bit, slot)
            return result

        with cgutils.for_range_slice(builder, lo, hi, I64(WORD_STEP)) as (word, _):
            for cell, carry in carries(word, DEPTH).items():
                slot = sums[DEPTH][cell]
                builder.store(builder.add(builder.load(slot), vectors.popcount(carry)), slot)

        for i, j in cells:
            count = builder.load(sums[DEPTH][i, j])
            for bits in sums[DEPTH - 1 :: -1]:
                ones = vectors.popcount(builder.load(bits[i, j]))
                count = builder.add(builder.add(count, count), ones)
            row = builder.mul(builder.add(k, I64(i)), builder.extract_value(out.shape, 1))
            at = builder.add(row, builder.mul(builder.add(g, I64(j)), I64(LANES)))
            vectors.store(builder.add(vectors.load(out.data, at), count), out.data, at)

    return types.void(counts, targets, sources, *[types.int64] * 4), generate


@twins.backed_by(twins.add_product)
@njit(cache=True, nogil=True)
def add_product(
    counts: np.ndarray, targets: np.ndarray, sources: np.ndarray, symmetric: bool
) -> None:
    """``counts[k, l] +=`` the bins in which target k and source l are both active.

    With `symmetric`, only the entries on and above the diagonal are sure to be counted.
    """
    n_groups, n_words, _ = sources.shape
    for lo in range(0, n_words, PANEL):
        hi = min(lo + PANEL, n_words)
        for g in range(0, n_groups, GROUPS):
            for k in range(0, (g + GROUPS if symmetric else n_groups) * LANES, ROWS):
                _add_tile(counts, targets, sources, k, g, lo, hi)


@njit(cache=True, nogil=True)
def mirror(counts: np.ndarray) -> None:
    """Copy the entries above the diagonal to those below it."""
    for k0 in range(0, len(counts), UNIT_STEP):
        for l in range(k0, len(counts)):
            for k in range(k0, min(k0 + UNIT_STEP, l)):
                counts[l, k] = counts[k, l]
