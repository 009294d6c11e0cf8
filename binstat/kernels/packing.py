"""Between bytes, lists of active cells, and the packed bits that kernels/popcount.py describes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types

from . import twins
from .vectors import intrinsic, trailing_zeros

_ONE = np.uint64(1)


@intrinsic
def _read_byte(typing: Any, address: Any) -> Any:
    """The byte at this address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte = builder.load(builder.inttoptr(args[0], ir.IntType(8).as_pointer()))
        return builder.zext(byte, ir.IntType(64))

    return types.uint64(types.int64), generate


@intrinsic
def _read_64_bytes(typing: Any, address: Any) -> Any:
    """Which of the bytes at this address are not 0, and which are above 1, as two words."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), 64)
        data = builder.load(builder.inttoptr(args[0], vector.as_pointer()), align=1)
        tests = (builder.icmp_unsigned(">", data, vector([limit] * 64)) for limit in (0, 1))
        words = [builder.bitcast(test, ir.IntType(64)) for test in tests]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.uint64, 2)(types.int64), generate


def pack_bytes(bits: np.ndarray, block: np.ndarray, segments: np.ndarray) -> bool:
    """Pack a uint8 (trial, unit, time) block of any strides; return whether it is all 0 and 1.

    Each row of `segments` is: trial, first column, number of columns, first bin in `bits`.
    """
    # By address, so that one compiled kernel serves every memory layout.
    trial, unit, time = block.strides
    arguments = bits, block.ctypes.data, (trial, unit, time), block.shape[1], segments
    if twins.is_usable(_pack, *arguments):
        return _pack(*arguments)
    return twins.pack_bytes(bits, block, segments)


@njit(cache=True, nogil=True)
def _pack(
    bits: np.ndarray, address: int, strides: tuple[int, int, int], n: int, segments: np.ndarray
) -> bool:
    above_one = np.uint64(0)
    words = np.empty(n, np.uint64)
    for trial, column, length, first in segments:
        origin = address + trial * strides[0] + column * strides[2]
        t = 0
        while t < length:
            word, bit = (first + t) >> 6, (first + t) & 63
            whole = (length - t) >> 6 if strides[2] == 1 and bit == 0 else 0
            if whole:
                # Eight rows at a time keep more reads from memory under way.
                for group in range((n + 7) >> 3):
                    rows, lanes = origin + 8 * group * strides[1] + t, min(n - 8 * group, 8)
                    for w in range(whole):
                        for j in range(lanes):
                            at = rows + j * strides[1] + 64 * w
                            bits[group, word + w, j], other = _read_64_bytes(at)
                            above_one |= other
                t += 64 * whole
                continue
            words[:] = 0
            for b in range(bit, min(64, bit + length - t)):
                for k in range(n):
                    value = _read_byte(origin + t * strides[2] + k * strides[1])
                    words[k] |= value << np.uint64(b)
                    above_one |= value >> _ONE
                t += 1
            for k in range(n):
                bits[k >> 3, word, k & 7] |= words[k]
    return above_one == 0


@njit(cache=True, nogil=True)
def pack_cells(bits: np.ndarray, bins: np.ndarray, units: np.ndarray) -> None:
    """Set the bit of each active cell."""
    for i in range(len(bins)):
        bits[units[i] >> 3, bins[i] >> 6, units[i] & 7] |= _ONE << np.uint64(bins[i] & 63)


@njit(cache=True, nogil=True)
def pack_ranges(words: np.ndarray, firsts: np.ndarray, lengths: np.ndarray) -> None:
    """Set runs of bits in a row of words; each run starts at the beginning of a word."""
    for s in range(len(firsts)):
        first, whole, rest = firsts[s] >> 6, lengths[s] >> 6, lengths[s] & 63
        for w in range(first, first + whole):
            words[w] = ~np.uint64(0)
        if rest:
            words[first + whole] = (_ONE << np.uint64(rest)) - _ONE


@njit(cache=True, nogil=True)
def advanced(out: np.ndarray, bits: np.ndarray, lag: int, mask: np.ndarray) -> None:
    """Set bin t of `out` to bin t + lag of `bits`, where `mask` has bin t."""
    n_groups, n_words, _ = bits.shape
    skip, shift = lag >> 6, np.uint64(lag & 63)
    usable = max(n_words - skip - 1, 0)
    for g in range(n_groups):
        for w in range(usable):
            for j in range(8):
                late = (bits[g, w + skip + 1, j] << _ONE) << (np.uint64(63) - shift)
                out[g, w, j] = ((bits[g, w + skip, j] >> shift) | late) & mask[w]
        out[g, usable:] = 0
        if skip < n_words:
            for j in range(8):
                out[g, usable, j] = (bits[g, n_words - 1, j] >> shift) & mask[usable]


@njit(cache=True, nogil=True)
def unpack_cells(bits: np.ndarray, n_units: int, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The bins and units of the `n_cells` set bits, in order of bin."""
    bins, units = np.empty(n_cells, np.int64), np.empty(n_cells, np.int32)
    found = np.empty(64 * n_units, np.int64)
    place = np.empty(65, np.int64)
    done = 0
    for w in range(bits.shape[1]):
        place[:] = 0
        n = 0
        for k in range(n_units):
            word = bits[k >> 3, w, k & 7]
            while word:
                b = np.int64(trailing_zeros(word))
                word &= word - _ONE
                found[n] = 64 * k + b
                place[b + 1] += 1
                n += 1
        for bit in range(64):
            place[bit + 1] += place[bit]
        for i in range(n):
            b = found[i] & 63
            bins[done + place[b]], units[done + place[b]] = 64 * w + b, found[i] >> 6
            place[b] += 1
        done += n
    return bins, units
