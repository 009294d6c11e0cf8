"""Plain twins of the hand-written vector kernels, and the choice between the two.

The vector kernels write LLVM code through Numba's internals, which may change with any release. A
kernel that no longer compiles gives way to its twin, which is slower and gives the same integers.
``BINSTAT_PLAIN_KERNELS=1`` in the environment chooses the twins outright. They are also the place
to read what each kernel computes. popcount.py describes the packed bits.
"""

import logging
import os
from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
import numpy as np

_compiles: dict[Any, bool] = {}


def is_usable(kernel: Any, *args: Any) -> bool:
    """Whether a vector kernel is wanted, and can be compiled for such arguments."""
    if os.environ.get("BINSTAT_PLAIN_KERNELS", "0") not in ("", "0"):
        return False
    if kernel not in _compiles:
        try:
            kernel.compile(tuple(map(numba.typeof, args)))
            _compiles[kernel] = True
        except Exception as error:  # changed internals can raise anything
            _compiles[kernel] = False
            logging.getLogger("binstat").warning(
                f"Numba {numba.__version__} cannot compile binstat's {kernel.__name__} "
                f"({type(error).__name__}). A slower version gives the same results. A newer "
                "binstat or an older Numba should restore the speed."
            )
    return _compiles[kernel]


def backed_by(twin: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """Decorate a kernel that is called from Python, so that `twin` can take its place."""

    def decorate(kernel: Any) -> Callable[..., Any]:
        @wraps(kernel, updated=())
        def either(*args: Any) -> Any:
            return (kernel if is_usable(kernel, *args) else twin)(*args)

        return either

    return decorate


def pack_bytes(bits: np.ndarray, block: np.ndarray, segments: np.ndarray) -> bool:
    """The twin of packing.pack_bytes."""
    lanes = bits.shape[2]
    for trial, column, length, first in segments:
        part = block[trial, :, column : column + length]
        if part.max() > 1:
            return False
        word, bit = divmod(first, 64)
        in_whole_words = np.pad(part, ((0, 0), (bit, -(bit + length) % 64)))
        packed = np.packbits(in_whole_words, axis=1, bitorder="little")
        for unit, words in enumerate(np.ascontiguousarray(packed).view("<u8")):
            bits[unit // lanes, word : word + len(words), unit % lanes] |= words
    return True


def add_product(
    counts: np.ndarray, targets: np.ndarray, sources: np.ndarray, symmetric: bool
) -> None:
    """The twin of popcount.add_product."""
    by_source = _by_unit(sources)
    for k, target in enumerate(_by_unit(targets)):
        first = k if symmetric else 0
        counts[k, first:] += np.bitwise_count(target & by_source[first:]).sum(1, dtype=np.int64)


def add_row_sums(counts: np.ndarray, bits: np.ndarray, owned: np.ndarray, *workspace: Any) -> None:
    """The twin of row_sums.add_row_sums, which needs no workspace."""
    from .packing import advanced

    later = np.empty_like(bits)
    for lag, layer in enumerate(counts):
        advanced(later, bits, lag, owned)
        add_product(layer, bits, later, lag == 0)


def add_cell_rows(
    counts: np.ndarray, bins: np.ndarray, units: np.ndarray, segments: np.ndarray, *workspace: Any
) -> None:
    """The twin of cell_rows.add_cell_rows, which needs no workspace."""
    from .cells import add_coincidences

    by_target = np.zeros_like(counts)
    add_coincidences(by_target, bins, units, segments)
    counts += by_target.transpose(0, 2, 1)


def _by_unit(bits: np.ndarray) -> np.ndarray:
    """Packed bits as (unit, word)."""
    return bits.transpose(0, 2, 1).reshape(-1, bits.shape[1])


@numba.njit(cache=True, nogil=True)
def add_flips(
    overlap: np.ndarray,
    change: np.ndarray,
    ticks: np.ndarray,
    units: np.ndarray,
    steps: np.ndarray,
    real: np.ndarray,
) -> None:
    """The twin of flips.add_flips."""
    now, before = np.zeros(len(overlap), np.int64), np.zeros(len(overlap), np.int64)
    for j, k in enumerate(units):
        is_tied = j > 0 and ticks[j] == ticks[j - 1] and real[j - 1]
        for l in range(len(now)):
            before[l] = before[l] if is_tied else now[l]
            overlap[k, l] -= steps[j] * ticks[j] * now[l]
            change[k, l] += steps[j] * real[j] * before[l]
        now[k] ^= 1
