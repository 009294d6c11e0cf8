"""Which rows row_sums.py adds to which source's counters, and in what order."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types

from .vectors import I64, LANES, Vectors, data_of, intrinsic

#: Words of time whose rows stay in the second-level cache. One more row, of zeros, pads lists.
PANEL = 32
#: A block of rows is added in one go.
LEVELS = 6
BLOCK = 2**LEVELS
#: So many sources go through the rows side by side, and share them in the first-level cache.
TEAM = 16
#: For each byte, where the rows of its set bits start, in words.
_PLACES = np.array(
    [([LANES * b for b in range(8) if byte >> b & 1] + [0] * 8)[:8] for byte in range(256)],
    np.uint16,
)
_I16 = ir.IntType(16)


@intrinsic
def _list_word(typing: Any, out: Any, table: Any, at: Any, word: Any, base: Any) -> Any:
    """Write the places of a word's set bits, plus `base`, from ``out[at]``; return the end.

    Up to 32 entries after the end are overwritten too.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = Vectors(context, builder)
        out, table = (a.data for a in data_of(context, builder, signature, args, 2))
        at, word, base = args[2:]
        step = 512 // vectors.compresses if vectors.avx512 else 8
        places = ir.VectorType(_I16, step)
        for first in range(0, 64, step):
            part = builder.trunc(builder.lshr(word, I64(first)), ir.IntType(step))
            if vectors.avx512:
                every = vectors.spread(builder.trunc(base, ir.IntType(vectors.compresses)), step)
                every = builder.add(every, every.type([LANES * (first + b) for b in range(step)]))
                mask = builder.bitcast(part, ir.VectorType(ir.IntType(1), step))
                name = f"llvm.x86.avx512.mask.compress.v{step}i{vectors.compresses}"
                found = builder.trunc(vectors.call(name, every, every, mask), places)
            else:
                entries = builder.bitcast(table, places.as_pointer())
                found = builder.load(builder.gep(entries, [builder.zext(part, I64)]), align=2)
                found = builder.add(found, vectors.spread(builder.trunc(base, _I16), step))
                found = builder.add(found, places([LANES * first] * step))
            builder.store(found, builder.bitcast(builder.gep(out, [at]), places.as_pointer()), 2)
            at = builder.add(at, builder.ctpop(builder.zext(part, I64)))
        return at

    return types.int64(out, table, types.int64, types.uint64, types.int64), generate


@intrinsic
def _copy_block(typing: Any, places: Any, lists: Any, to: Any, at: Any) -> Any:
    """Copy BLOCK entries from ``lists[at]`` to ``places.flat[to]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.VectorType(_I16, BLOCK).as_pointer()
        arrays = data_of(context, builder, signature, args, 2)
        to, at = (builder.gep(a.data, [i]) for a, i in zip(arrays, args[2:], strict=True))
        builder.store(
            builder.load(builder.bitcast(at, kind), align=2), builder.bitcast(to, kind), 2
        )

    return types.void(places, lists, types.int64, types.int64), generate


@njit(cache=True, nogil=True)
def plan(
    places: np.ndarray, sources: np.ndarray, bits: np.ndarray, owned: np.ndarray, lo: int, hi: int
) -> int:
    """List each source's active bins in the words lo..hi-1, in blocks; return how many blocks.

    They are ordered by team, and within a team roughly by time.
    """
    width, n_slots = 64 * PANEL + BLOCK, PANEL + 2
    lists = np.empty(TEAM * width, np.uint16)
    ends, slots = np.empty(TEAM, np.int64), np.empty(n_slots, np.int64)
    done = 0
    for first in range(0, len(bits) * LANES, TEAM):
        slots[:] = 0
        for i in range(TEAM):
            end, words = i * width, bits[(first + i) >> 3, :, i & 7]
            for w in range(lo, hi):
                end = _list_word(lists, _PLACES, end, words[w] & owned[w], (w - lo) * 64 * LANES)
            lists[end : end + BLOCK] = 64 * PANEL * LANES
            ends[i] = end
            for at in range(i * width, end, BLOCK):
                slots[lists[at + BLOCK // 2] // (64 * LANES) + 1] += 1
        slots[0] = done
        for slot in range(1, n_slots):
            slots[slot] += slots[slot - 1]
        done = slots[-1]
        for i in range(TEAM):
            for at in range(i * width, ends[i], BLOCK):
                slot = lists[at + BLOCK // 2] // (64 * LANES)
                block = slots[slot]
                slots[slot] += 1
                sources[block] = first + i
                _copy_block(places, lists, block * BLOCK, at)
    return done
