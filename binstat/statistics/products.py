"""Lagged products of one piece, by whichever kernel is the cheaper."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .pieces import Piece, SignalPiece, aligned_zeros


def lagged_products(piece: Piece | SignalPiece, max_lag: int) -> NDArray[Any]:
    """``P[lag, k, l]``: the sum of ``n_k(t + lag) n_l(t)`` over the piece's own bins t.

    There is one more unit than the piece has, which is 1 whenever it is observed. So
    ``P[lag, k, -1]`` and ``P[lag, -1, l]`` are the sums of either factor alone, and
    ``P[lag, -1, -1]`` is the number of pairs. Binary activity gives int64.
    """
    if isinstance(piece, SignalPiece):
        return _by_blas(piece, max_lag)
    from ..kernels.popcount import word_cost

    per_bin = piece.n_cells / piece.segments.length.sum()
    by_cells = piece.n_cells * ((max_lag + 1) * (per_bin + 2) + 8)
    by_bits = (max_lag + 0.5) * (piece.n_units + 16) ** 2 * piece.segments.words * word_cost()
    return _by_cells(piece, max_lag) if by_cells < by_bits else _by_bits(piece, max_lag)


def _by_cells(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.cells import add_coincidences

    segments = piece.segments
    counts = np.zeros((max_lag + 1, piece.n_units + 1, piece.n_units + 1), np.int64)
    table = np.column_stack([segments.first, segments.own, segments.length])
    add_coincidences(counts, *piece.cells(), table)
    return counts


def _by_bits(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.packing import advanced, pack_ranges
    from ..kernels.popcount import add_product

    bits = piece.bits()
    groups, words, lanes = bits.shape
    owned = np.zeros(words, np.uint64)
    pack_ranges(owned, piece.segments.first, piece.segments.own)
    counts = aligned_zeros((max_lag + 1, groups * lanes, groups * lanes), np.int64)
    targets = aligned_zeros(bits.shape)
    for lag, layer in enumerate(counts):
        advanced(targets, bits, lag, owned)
        add_product(layer, targets, bits, lag == 0)
    return counts[:, : piece.n_units + 1, : piece.n_units + 1]


def _by_blas(piece: SignalPiece, max_lag: int) -> NDArray[np.float64]:
    values, segments = piece.values, piece.segments
    owned = values.copy()
    for first, own, length in zip(segments.first, segments.own, segments.length, strict=True):
        owned[first + own : first + length] = 0
    return np.stack([values[lag:].T @ owned[: len(values) - lag] for lag in range(max_lag + 1)])
