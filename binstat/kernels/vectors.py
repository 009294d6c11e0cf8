"""LLVM code for vectors of 512 bits, which become the widest instructions that the processor has.

These functions run while a kernel is compiled. Numba's cache does not notice edits to them.
Numba's internals are imported only then, so that twins.py can step in if they have changed.
"""

from collections.abc import Callable
from typing import Any

import numba.extending
import numpy as np
from llvmlite import ir

LANES = 8
I32, I64 = ir.IntType(32), ir.IntType(64)
VECTOR = ir.VectorType(I64, LANES)

# Numba's own annotations would have the callers of an intrinsic pass the typing context.
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic

# Each power of two leaves other top six bits when it multiplies this de Bruijn number.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_EXPONENTS = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)]).astype(np.uint8)


@numba.extending.register_jitable
def trailing_zeros(word: np.uint64) -> np.uint64:
    """The position of the lowest set bit of a word that is not 0."""
    lowest = word & (~word + np.uint64(1))
    return np.uint64(_EXPONENTS[(lowest * np.uint64(_DE_BRUIJN)) >> np.uint64(58)])


class Vectors:
    """Emits operations on vectors of LANES words."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.builder = builder
        features = context.codegen().magic_tuple()[2].split(",")
        # AVX-512 has any function of three inputs as one instruction, which LLVM seldom finds.
        self.avx512 = "+avx512f" in features
        #: The narrowest integers, in bits, that one instruction can compress by a mask.
        self.compresses = 16 if "+avx512vbmi2" in features else 32

    def _pointer(self, words: Any, offset: Any) -> Any:
        offset = I64(offset) if isinstance(offset, int) else offset
        return self.builder.bitcast(self.builder.gep(words, [offset]), VECTOR.as_pointer())

    def load(self, words: Any, offset: Any) -> Any:
        """The vector that starts so many words after a pointer."""
        return self.builder.load(self._pointer(words, offset), align=8)

    def store(self, value: Any, words: Any, offset: Any) -> None:
        """Write a vector so many words after a pointer."""
        self.builder.store(value, self._pointer(words, offset), align=8)

    def spread(self, word: Any, lanes: int = LANES) -> Any:
        """One number in every lane."""
        first = self.builder.insert_element(ir.VectorType(word.type, lanes)(None), word, I32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(I32, lanes)(None))

    def popcount(self, value: Any) -> Any:
        """The number of set bits in each lane."""
        return self.call(f"llvm.ctpop.v{LANES}i64", value)

    def add_and(self, total: Any, x: Any, y: Any) -> Any:
        """``total ^ (x & y)``."""
        if self.avx512:
            return self._logic(lambda a, b, c: a ^ (b & c), total, x, y)
        return self.builder.xor(total, self.builder.and_(x, y))

    def carry(self, first: Any, second: Any, third: Any) -> Any:
        """Where a bit fell from 1 to 0 in either of two steps of adding to it."""
        if self.avx512:
            return self._logic(lambda a, b, c: (a & ~b) | (b & ~c), first, second, third)
        b = self.builder
        return b.or_(b.and_(first, b.not_(second)), b.and_(second, b.not_(third)))

    def full_add(self, x: Any, y: Any, z: Any) -> tuple[Any, Any]:
        """The sum bits and the carry bits of three vectors."""
        if self.avx512:
            total = self._logic(lambda a, b, c: a ^ b ^ c, x, y, z)
            # From the sum instead of from x, so that no input has to be copied.
            return total, self._logic(lambda a, b, c: (a & b) | ((a ^ b) & ~c), y, z, total)
        b = self.builder
        odd = b.xor(x, y)
        return b.xor(odd, z), b.or_(b.and_(x, y), b.and_(odd, z))

    def _logic(self, function: Callable[[int, int, int], int], *inputs: Any) -> Any:
        table = I32(function(0xF0, 0xCC, 0xAA) & 0xFF)
        return self.call("llvm.x86.avx512.pternlog.q.512", *inputs, table)

    def call(self, name: str, *args: Any) -> Any:
        """An LLVM intrinsic whose result has the type of its first argument."""
        from numba.core import cgutils

        kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, args)


def data_of(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    """The first `count` arguments of an intrinsic, which are arrays, as Numba's structures."""
    return [context.make_array(signature.args[i])(context, builder, args[i]) for i in range(count)]
