"""Arithmetic on short rows of a fixed length, as single vector operations.

Numba unrolls a loop this short before it would vectorise it, and is then several times slower.
The arrays must be contiguous float64, with rows of `COLUMNS` numbers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function

from .vectors import intrinsic

COLUMNS = 24

_ROW = ir.VectorType(ir.DoubleType(), COLUMNS)
_FAST = ("fast",)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [builder.mul(row, row.type(COLUMNS))]), _ROW.as_pointer()
    )


@intrinsic
def add_row(typing: Any, total: Any, i: Any, factor: Any, rows: Any, j: Any) -> Any:
    """``total[i] += factor * rows[j]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to = _pointer(context, builder, total, args[0], args[1])
        row = builder.load(_pointer(context, builder, rows, args[3], args[4]), align=8)
        first = builder.insert_element(_ROW(ir.Undefined), args[2], ir.IntType(32)(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), COLUMNS)(None))
        product = builder.fmul(spread, row, flags=_FAST)
        builder.store(builder.fadd(builder.load(to, align=8), product, flags=_FAST), to, align=8)

    return types.void(total, types.intp, types.float64, rows, types.intp), generate


@intrinsic
def dot_rows(typing: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """``left[i] @ right[j]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a = builder.load(_pointer(context, builder, left, args[0], args[1]), align=8)
        b = builder.load(_pointer(context, builder, right, args[2], args[3]), align=8)
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _ROW])
        add = get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{COLUMNS}f64")
        product = builder.fmul(a, b, flags=_FAST)
        return builder.call(add, [ir.DoubleType()(0), product], fastmath=_FAST)

    return types.float64(left, types.intp, right, types.intp), generate
