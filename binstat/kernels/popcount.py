"""Coincidences of dense activity, by AND and population count.

Packed activity has the shape (group, word, LANES): bit ``b`` of ``[g, w, j]`` is unit
``g * LANES + j`` in bin ``64 w + b``. One vector then holds a word of eight units, and the product
runs like a BLAS kernel: a tile of counts stays in registers while the words stream past.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
#: A tile is ROWS targets by GROUPS vectors of sources.
ROWS, GROUPS = 4, 2
#: Units are padded to a multiple of UNIT_STEP, and words to a multiple of WORD_STEP.
UNIT_STEP, WORD_STEP = LANES * GROUPS, 2
#: So many words of a tile's sources stay in the first-level cache.
PANEL = 128

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_I64, LANES)


def word_cost() -> float:
    """Roughly what a pair of words costs on this processor, in scattered increments."""
    try:
        return 0.04 if get_host_cpu_features().get("avx512vpopcntdq") else 0.2
    except RuntimeError:
        return 0.2


@intrinsic
def _add_tile(
    typing: Any, counts: Any, targets: Any, sources: Any, k: Any, g: Any, lo: Any, hi: Any
) -> Any:
    """Add the words lo..hi-1 of the targets from `k` and the source groups from `g` to counts.

    Written as LLVM vectors, which become the widest instructions that the processor has. A
    carry-save adder takes in two words at a time, so that only its carry needs counting.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        out, a, b = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in range(3)
        )
        k, g, lo, hi = args[3:]
        popcount = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.ctpop.v{LANES}i64"
        )
        stride = builder.mul(builder.extract_value(a.shape, 1), _I64(LANES))
        width = builder.extract_value(out.shape, 1)

        def vector_at(pointer: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer())

        def spread(pointer: Any, offset: Any) -> Any:
            word = builder.insert_element(
                _VECTOR(None), builder.load(builder.gep(pointer, [offset])), _I32(0)
            )
            return builder.shuffle_vector(word, word, ir.VectorType(_I32, LANES)(None))

        group, lane = builder.udiv(k, _I64(LANES)), builder.urem(k, _I64(LANES))
        rows = builder.gep(a.data, [builder.add(builder.mul(group, stride), lane)])
        columns = [
            builder.gep(b.data, [builder.mul(builder.add(g, _I64(j)), stride)])
            for j in range(GROUPS)
        ]
        cells = [(i, j) for i in range(ROWS) for j in range(GROUPS)]
        ones = {cell: cgutils.alloca_once_value(builder, _VECTOR(None)) for cell in cells}
        twos = {cell: cgutils.alloca_once_value(builder, _VECTOR(None)) for cell in cells}

        with cgutils.for_range_slice(builder, lo, hi, _I64(WORD_STEP)) as (word, _):
            at = [builder.mul(builder.add(word, _I64(w)), _I64(LANES)) for w in range(2)]
            y = [[builder.load(vector_at(column, w), align=8) for w in at] for column in columns]
            for i in range(ROWS):
                x = [spread(rows, builder.add(w, _I64(i))) for w in at]
                for j in range(GROUPS):
                    s0 = builder.load(ones[i, j])
                    s1 = builder.xor(s0, builder.and_(x[0], y[j][0]))
                    s2 = builder.xor(s1, builder.and_(x[1], y[j][1]))
                    # A carry arises where either step turned a one into a zero.
                    carry = builder.or_(
                        builder.and_(s0, builder.not_(s1)), builder.and_(s1, builder.not_(s2))
                    )
                    builder.store(s2, ones[i, j])
                    count = builder.call(popcount, [carry])
                    builder.store(builder.add(builder.load(twos[i, j]), count), twos[i, j])

        for i, j in cells:
            row = builder.mul(builder.add(k, _I64(i)), width)
            cell = vector_at(
                out.data, builder.add(row, builder.mul(builder.add(g, _I64(j)), _I64(LANES)))
            )
            pairs = builder.load(twos[i, j])
            count = builder.add(
                builder.add(pairs, pairs), builder.call(popcount, [builder.load(ones[i, j])])
            )
            builder.store(builder.add(builder.load(cell, align=8), count), cell, align=8)

    return types.void(counts, targets, sources, *[types.int64] * 4), generate


@njit(cache=True, nogil=True)
def add_product(
    counts: np.ndarray, targets: np.ndarray, sources: np.ndarray, symmetric: bool
) -> None:
    """``counts[k, l] +=`` the bins in which target k and source l are both active.

    With `symmetric`, the entries below the diagonal are copied instead of counted.
    """
    n_groups, n_words, _ = sources.shape
    n = n_groups * LANES
    for lo in range(0, n_words, PANEL):
        hi = min(lo + PANEL, n_words)
        for g in range(0, n_groups, GROUPS):
            for k in range(0, (g + GROUPS) * LANES if symmetric else n, ROWS):
                _add_tile(counts, targets, sources, k, g, lo, hi)
    if symmetric:
        for k0 in range(0, n, UNIT_STEP):
            for l in range(k0 + UNIT_STEP, n):
                for k in range(k0, k0 + UNIT_STEP):
                    counts[l, k] = counts[k, l]
