"""Short rows of a fixed length as values, which stay in the processor's vector registers.

Numba unrolls a loop this short before it would vectorise it, and is then several times slower.
The arrays must be contiguous float64, with rows of `COLUMNS` numbers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, pack_array
from numba.extending import models, register_model

from .vectors import I32, LANES, intrinsic

COLUMNS = 24

# LLVM would take one vector of 24 apart in every loop, as that is no power of two.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PARTS = range(COLUMNS // LANES)
_VECTORS = ir.ArrayType(_VECTOR, len(_PARTS))
_FAST = ("fast",)


class _Row(types.Type):
    def __init__(self) -> None:
        super().__init__(name="binstat_row")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTORS)


_ROW = _Row()


def _pointers(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> list[Any]:
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(row, row.type(COLUMNS))])
    return [builder.gep(builder.bitcast(start, _VECTOR.as_pointer()), [I32(i)]) for i in _PARTS]


def _parts(builder: Any, *rows: Any) -> list[list[Any]]:
    return [[builder.extract_value(row, i) for row in rows] for i in _PARTS]


@intrinsic
def zeros(typing: Any) -> Any:
    """A row of zeros."""
    return _ROW(), lambda context, builder, signature, args: _VECTORS(None)


@intrinsic
def load(typing: Any, rows: Any, i: Any) -> Any:
    """``rows[i]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _pointers(context, builder, rows, *args)
        return pack_array(builder, [builder.load(pointer, align=8) for pointer in pointers])

    return _ROW(rows, types.intp), generate


@intrinsic
def store(typing: Any, rows: Any, i: Any, row: Any) -> Any:
    """``rows[i] = row``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for i, pointer in enumerate(_pointers(context, builder, rows, *args[:2])):
            builder.store(builder.extract_value(args[2], i), pointer, align=8)

    return types.void(rows, types.intp, _ROW), generate


@intrinsic
def plus(typing: Any, total: Any, factor: Any, row: Any) -> Any:
    """``total + factor * row``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[1], I32(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(I32, LANES)(None))
        sums = [
            builder.fadd(a, builder.fmul(spread, b, flags=_FAST), flags=_FAST)
            for a, b in _parts(builder, args[0], args[2])
        ]
        return pack_array(builder, sums)

    return _ROW(_ROW, types.float64, _ROW), generate


@intrinsic
def dot(typing: Any, left: Any, right: Any) -> Any:
    """``left @ right``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        add = get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f64")
        product = _VECTOR(None)
        for a, b in _parts(builder, *args):
            product = builder.fadd(product, builder.fmul(a, b, flags=_FAST), flags=_FAST)
        return builder.call(add, [ir.DoubleType()(0), product], fastmath=_FAST)

    return types.float64(_ROW, _ROW), generate
