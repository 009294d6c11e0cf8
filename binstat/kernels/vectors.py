"""What kernels on words of bits share. Numba's cache does not notice edits to this file.

Two kernels write vector code through Numba's internals, which may change with any release. Each
has a plain twin, which is slower, gives the same integers, and steps in if it no longer compiles.
``BINSTAT_PLAIN_KERNELS=1`` in the environment chooses the twins outright.
"""

import logging
import os
from collections.abc import Callable
from functools import wraps
from typing import Any

import numba.extending
import numpy as np

#: The words of a vector of 512 bits.
LANES = 8

# Numba's own annotations would have the callers of an intrinsic pass the typing context.
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic

_PAIRS, _NIBBLES, _BYTES, _ONES = (np.uint64(2**64 // n) for n in (3, 5, 17, 255))


@numba.extending.register_jitable
def popcount(word: np.uint64) -> np.int64:
    """The number of set bits. LLVM knows this formula, and makes one instruction of it."""
    word = word - (word >> np.uint64(1) & _PAIRS)
    word = (word & _NIBBLES) + (word >> np.uint64(2) & _NIBBLES)
    return np.int64((word + (word >> np.uint64(4)) & _BYTES) * _ONES >> np.uint64(56))


@numba.extending.register_jitable
def trailing_zeros(word: np.uint64) -> np.int64:
    """The position of the lowest set bit of a word; 64 if there is none."""
    return popcount(~word & (word - np.uint64(1)))


@numba.extending.register_jitable
def aligned(words: np.ndarray) -> np.ndarray:
    """All but LANES of these words, from a cache line on, so that no vector straddles two."""
    skip = -np.int64(words.ctypes.data) % 64 // 8
    return words[skip : skip + len(words) - LANES]


def backed_by(twin: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """Decorate a vector kernel that is called from Python, so that `twin` can take its place."""

    def decorate(kernel: Any) -> Callable[..., Any]:
        @wraps(kernel, updated=())
        def either(*args: object) -> object:
            if os.environ.get("BINSTAT_PLAIN_KERNELS", "0") not in ("", "0"):
                return twin(*args)
            if not chosen:
                chosen.append(kernel if _compiles(kernel, args) else twin)
            return chosen[0](*args)

        chosen: list[Callable[..., object]] = []
        return either

    return decorate


def _compiles(kernel: Any, args: tuple[object, ...]) -> bool:
    try:
        kernel.compile(tuple(map(numba.typeof, args)))
    except Exception as error:  # changed internals can raise anything
        logging.getLogger("binstat").warning(
            f"Numba {numba.__version__} cannot compile binstat's {kernel.__name__} "
            f"({type(error).__name__}). A slower version gives the same results. A newer "
            "binstat or an older Numba should restore the speed."
        )
        return False
    return True
