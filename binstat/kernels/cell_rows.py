"""Coincidences at moderate density, by adding up rows of bits.

A row holds one bin of all targets, and the rows of later lags follow it in memory. The counts of a
source are the sum of the rows of its cells, so its silent bins cost nothing. The sums are
bit-sliced: plane p holds bit p of 512 counters, and a carry-save adder takes in a row in a few
instructions (Muła, Kurz and Lemire, Comput. J. 61, 111, 2018).
"""

import logging
import os
import threading
from functools import cache
from typing import Any

import numba.extending
import numpy as np
from llvmlite import ir

from .cache import kernel
from .cells import add_pairs
from .packing import aligned_zeros

#: The words of a vector of 512 bits.
LANES = 8
#: So many rows of a source are added in one go.
_LEVELS = 6
BLOCK = 2**_LEVELS
#: The bits of a counter.
_PLANES = 16
_ONE = np.uint64(1)
_CHOOSING = threading.Lock()
# Numba's own annotations would have the callers of an intrinsic pass the typing context.
_intrinsic: Any = numba.extending.intrinsic


@_intrinsic
def _add_block(typing: Any, planes: Any, rows: Any, places: Any, source: Any, column: Any) -> Any:
    """Add a column of the rows at ``places[source]`` to ``planes[source, column]``."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        i64, vector = ir.IntType(64), ir.VectorType(ir.IntType(64), LANES)
        planes, rows, places = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in range(3)
        )
        source, column = args[3:]
        counter = builder.add(builder.mul(source, builder.extract_value(planes.shape, 1)), column)
        planes = builder.gep(planes.data, [builder.mul(counter, i64(_PLANES * LANES))])
        places = builder.gep(places.data, [builder.mul(source, i64(BLOCK))])
        rows = builder.gep(rows.data, [builder.mul(column, i64(LANES))])

        def vector_at(words: ir.Value, offset: ir.Value) -> ir.Value:
            return builder.bitcast(builder.gep(words, [offset]), vector.as_pointer())

        def full_add(x: ir.Value, y: ir.Value, z: ir.Value) -> tuple[ir.Value, ir.Value]:
            """The sum bits and the carry bits."""
            odd = builder.xor(x, y)
            return builder.xor(odd, z), builder.or_(builder.and_(x, y), builder.and_(odd, z))

        def carry_of(first: int, level: int) -> ir.Value:
            """Add 2**level rows to the planes below `level`, and return what they carry."""
            if not level:
                place = builder.load(builder.gep(places, [i64(first)]))
                return builder.load(vector_at(rows, builder.zext(place, i64)), align=8)
            halves = [carry_of(first + half * 2 ** (level - 1), level - 1) for half in range(2)]
            bits[level - 1], carry = full_add(bits[level - 1], *halves)
            return carry

        pointers = [vector_at(planes, i64(p * LANES)) for p in range(_PLANES)]
        bits = [builder.load(pointer, align=8) for pointer in pointers[:_LEVELS]]
        carry = carry_of(0, _LEVELS)
        for pointer in pointers[_LEVELS:]:
            old = builder.load(pointer, align=8)
            builder.store(builder.xor(old, carry), pointer, align=8)
            carry = builder.and_(old, carry)
        for pointer, value in zip(pointers, bits, strict=False):
            builder.store(value, pointer, align=8)

    return numba.void(planes, rows, places, numba.int64, numba.int64), generate


@kernel()
def layout(n_units: int, n_lags: int) -> tuple[int, int, int]:
    """The words of a row, the vectors of all lags, and the bins whose rows stay in the cache."""
    width = -(-n_units // 64)
    if width > LANES // 2:
        width += -width % LANES
    return width, -(-n_lags * width // LANES), min(max(2**16 // width, 2048), 2**14)


def add_rows(counts: np.ndarray, bins: np.ndarray, units: np.ndarray, owned: np.ndarray) -> None:
    """What `add_pairs` counts, which steps in if asked to, or if Numba's internals have changed."""
    with _CHOOSING:
        plain = os.environ.get("BINSTAT_PLAIN_KERNELS", "0") not in ("", "0") or not _compiles()
    (add_pairs if plain else _add_rows)(counts, bins, units, owned)


@cache
def _compiles() -> bool:
    try:
        no_cells = (np.zeros(0, dtype) for dtype in (np.int64, np.int32, bool))
        _add_rows(np.zeros((1, 1, 1), np.int64), *no_cells)
    except Exception as error:  # changed internals can raise anything
        logging.getLogger("binstat").warning(
            f"Numba {numba.__version__} cannot compile binstat's vector code "
            f"({type(error).__name__}). A slower version gives the same results. A newer "
            "binstat or an older Numba should restore the speed."
        )
        return False
    return True


@kernel()
def _add_rows(counts: np.ndarray, bins: np.ndarray, units: np.ndarray, owned: np.ndarray) -> None:
    n_lags, n, _ = counts.shape
    width, columns, panel = layout(n, n_lags)
    empty_row = (panel + n_lags) * width
    rows = aligned_zeros(empty_row + columns * LANES)
    planes = aligned_zeros(n * columns * _PLANES * LANES).reshape(n, columns, _PLANES, LANES)
    # Each source collects the places of a block of rows, and counts them since its last flush.
    places, taken = np.empty((n, BLOCK), np.uint32), np.zeros(n, np.uint32)
    first = 0
    while first < len(bins):
        lo = bins[first]
        last, end = np.searchsorted(bins, lo + panel), np.searchsorted(bins, lo + panel + n_lags)
        rows[:] = 0
        for i in range(np.uint64(first), np.uint64(end)):
            k = np.uint32(units[i])
            rows[np.uint64((bins[i] - lo) * width + (k >> 6))] |= _ONE << np.uint64(k & 63)
        for i in range(np.uint64(first), np.uint64(last)):
            source = np.uint32(units[i])
            at = taken[source] & (BLOCK - 1)
            places[source, at] = (bins[i] - lo) * width if owned[i] else empty_row
            taken[source] += 1
            if at == BLOCK - 1:
                for column in range(columns):
                    _add_block(planes, rows, places, source, column)
        first = last
        for unit in range(n):
            source = np.uint32(unit)
            filled = taken[source] & (BLOCK - 1)
            if filled:
                places[source, filled:] = empty_row
                taken[source] += BLOCK - filled
                for column in range(columns):
                    _add_block(planes, rows, places, source, column)
            if taken[source] and (first == len(bins) or taken[source] + panel >= 2**_PLANES):
                _flush(counts, planes[source], source, width)
                taken[source] = 0


@kernel()
def _flush(counts: np.ndarray, planes: np.ndarray, source: int, width: int) -> None:
    """Move the counters of one source to `counts`."""
    n_lags, n, _ = counts.shape
    for lag in range(n_lags):
        for first in range(0, n, 64):
            column, lane = divmod(lag * width + first // 64, LANES)
            out = counts[lag, source, first : first + 64]
            for p in range(_PLANES):
                word = np.int64(planes[column, p, lane])
                if word:
                    for bit in range(len(out)):
                        out[bit] += (word >> bit & 1) << p
    planes[:] = 0
