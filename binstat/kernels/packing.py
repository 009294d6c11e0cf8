"""Dense activity as packed bits: bit ``b`` of ``bits[k, w]`` is unit k in bin ``64 w + b``."""

import numpy as np
from numba.extending import register_jitable

from .cache import kernel

#: Units are padded to a multiple of this.
UNIT_STEP = 4
#: So many words of a tile's sources stay in the first-level cache.
_PANEL = 512
_ONE, _ALL = np.uint64(1), ~np.uint64(0)
_PAIRS, _NIBBLES, _BYTES, _ONES = (np.uint64(2**64 // n) for n in (3, 5, 17, 255))


@register_jitable
def popcount(word: np.uint64) -> int:
    """The number of set bits. LLVM knows this formula, and makes one instruction of it."""
    word = word - (word >> np.uint64(1) & _PAIRS)
    word = (word & _NIBBLES) + (word >> np.uint64(2) & _NIBBLES)
    word = word + (word >> np.uint64(4)) & _BYTES
    return np.int64(word * _ONES >> np.uint64(56))  # type: ignore[return-value]


@register_jitable
def trailing_zeros(word: np.uint64) -> int:
    """The position of the lowest set bit of a word; 64 if there is none."""
    return popcount(~word & (word - np.uint64(1)))


@register_jitable
def aligned_zeros(size: int) -> np.ndarray:
    """Words that start on a cache line, so that no vector straddles two."""
    words = np.zeros(size + 8, np.uint64)
    skip = -np.int64(words.ctypes.data) % 64 // 8
    return words[skip : skip + size]


def pack_bytes(block: np.ndarray) -> np.ndarray:
    """A (trial, unit, time) block of 0 and 1 as (unit, trial, word), with a word to spare."""
    n_trials, n_units, n_bins = block.shape
    octets = np.zeros((n_units, n_trials, 8 * (n_bins // 64 + 2)), np.uint8)
    if block.strides[2] == 1:
        part = np.packbits(block, axis=2, bitorder="little")
    else:  # packbits would walk along time, against the order in memory
        part = block[..., ::8].copy(order="K")
        for bit in range(1, min(8, n_bins)):
            part[..., : -(-(n_bins - bit) // 8)] += block[..., bit::8] * np.uint8(2**bit)
    octets[..., : part.shape[2]] = part.transpose(1, 0, 2)
    return octets.view(np.uint64)


@kernel()
def copy_runs(out: np.ndarray, bits: np.ndarray, runs: np.ndarray) -> None:
    """Set runs of bins in `out` from `bits`. Both have a word to spare.

    Each row of `runs` is: first bin in `bits`, number of bins, first bin in `out`.
    """
    for k in range(len(bits)):
        for first, length, place in runs:
            given, row = bits[k, first >> 6 :], out[k, place >> 6 :]
            down, up = np.uint64(first & 63), np.uint64(place & 63)
            spill = np.uint64(0)
            for w in range((length + 63) >> 6):
                # In two steps, since a shift by 64 is undefined.
                word = given[w] >> down | given[w + 1] << _ONE << (np.uint64(63) - down)
                word &= _ALL >> np.uint64(max(64 * (w + 1) - length, 0))
                row[w] |= word << up | spill
                spill = word >> _ONE >> (np.uint64(63) - up)
            if spill:
                row[(length + 63) >> 6] |= spill


@kernel()
def pack_cells(bits: np.ndarray, bins: np.ndarray, units: np.ndarray) -> None:
    """Set the bit of each active cell."""
    for i in range(len(bins)):
        bits[units[i], bins[i] >> 6] |= _ONE << np.uint64(bins[i] & 63)


@kernel()
def unpack_cells(bits: np.ndarray, n_units: int, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The bins and units of the `n_cells` set bits, in order of bin."""
    bins, units = np.empty(n_cells, np.int64), np.empty(n_cells, np.int32)
    found, place = np.empty(64 * n_units + 4, np.uint32), np.empty(65, np.uint64)
    done = 0
    for w in range(bits.shape[1]):
        n = 0
        for k in range(n_units):
            word = bits[k, w]
            end = n + popcount(word)
            # Four at a time, also past the end: a branch for each bit would be mispredicted.
            while True:
                for _ in range(4):
                    found[np.uint64(n)] = 64 * k + trailing_zeros(word)
                    word &= word - _ONE
                    n += 1
                if n >= end:
                    break
            n = end
        place[:] = 0
        place[0] = done
        for cell in found[:n]:
            place[(cell & 63) + 1] += _ONE
        for bit in range(64):
            place[bit + 1] += place[bit]
        for cell in found[:n]:
            at = place[cell & 63]
            bins[at], units[at] = 64 * w + (cell & 63), cell >> 6
            place[cell & 63] = at + _ONE
        done += n
    return bins, units


@kernel()
def add_product(counts: np.ndarray, targets: np.ndarray, sources: np.ndarray, same: bool) -> None:
    """``counts[k, l] +=`` the bins in which target k and source l are both active.

    If the two are the `same`, only the entries on and above the diagonal are sure to be counted.
    As in a BLAS kernel, a tile of 2 × 4 counts stays in registers while the words stream past.
    """
    for lo in range(0, sources.shape[1], _PANEL):
        words = slice(lo, lo + _PANEL)
        for l in range(0, len(sources), UNIT_STEP):
            a, b = sources[l, words], sources[l + 1, words]
            c, d = sources[l + 2, words], sources[l + 3, words]
            for k in range(0, l + UNIT_STEP if same else len(targets), 2):
                x, y = targets[k, words], targets[k + 1, words]
                xa = xb = xc = xd = ya = yb = yc = yd = 0
                for w in range(len(x)):
                    xa, ya = xa + popcount(x[w] & a[w]), ya + popcount(y[w] & a[w])
                    xb, yb = xb + popcount(x[w] & b[w]), yb + popcount(y[w] & b[w])
                    xc, yc = xc + popcount(x[w] & c[w]), yc + popcount(y[w] & c[w])
                    xd, yd = xd + popcount(x[w] & d[w]), yd + popcount(y[w] & d[w])
                for j, (of_x, of_y) in enumerate(((xa, ya), (xb, yb), (xc, yc), (xd, yd))):
                    counts[k, l + j] += of_x
                    counts[k + 1, l + j] += of_y
