"""Lagged products of one piece, by whichever kernel is the cheapest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .pieces import Piece, SignalPiece, SpikePiece, aligned_zeros


def lagged_products(piece: Piece | SignalPiece, max_lag: int) -> NDArray[Any]:
    """``P[lag, k, l]``: the sum of ``n_k(t + lag) n_l(t)`` over the piece's own bins t.

    There is one more unit than the piece has, which is 1 whenever it is observed. So
    ``P[lag, k, -1]`` and ``P[lag, -1, l]`` are the sums of either factor alone, and
    ``P[lag, -1, -1]`` is the number of pairs. Binary activity gives int64.
    """
    if isinstance(piece, SignalPiece):
        return _by_blas(piece, max_lag)
    return _cheapest(piece, max_lag + 1)(piece, max_lag)


def _cheapest(piece: Piece, n_lags: int) -> Callable[[Piece, int], NDArray[np.int64]]:
    """The quickest kernel, by nanoseconds measured on one processor. All give the same counts."""
    cells, words, n = piece.n_cells, piece.segments.words, (piece.n_units // 16 + 1) * 16
    per_bin, columns = cells / piece.segments.length.sum(), np.ceil(n * n_lags / 512)
    blocks = cells / 64 + words * (1 + n / 64)
    costs = {
        _by_cells: cells * (3.5 * n_lags * (per_bin + 2) + 50),
        _by_bits: n * words * (0.19 * n * (n_lags - 0.5) + 2 * n_lags),
        _by_rows: 14 * n * words + columns * (78 * blocks + 800 * words + 1500 * n),
    }
    # A raster would have to be unpacked first, and many lags would not stay in the cache.
    if isinstance(piece, SpikePiece) and n_lags <= 1024:
        widths = np.ceil(n / 512)
        adding = n_lags * widths * (78 * blocks + 1500 * n)
        costs[_by_cell_rows] = 3 * cells + 300 * words * widths + adding
    return min(costs, key=costs.__getitem__)


def _by_cells(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.cells import add_coincidences

    segments = piece.segments
    counts = np.zeros((max_lag + 1, piece.n_units + 1, piece.n_units + 1), np.int64)
    table = np.column_stack([segments.first, segments.own, segments.length])
    add_coincidences(counts, *piece.cells(), table)
    return counts


def _by_cell_rows(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.cell_rows import add_cell_rows, workspace

    segments, n = piece.segments, piece.n_units + 1
    counts = np.zeros((max_lag + 1, n, n), np.int64)
    table = np.column_stack([segments.first, segments.own, segments.length])
    add_cell_rows(counts, *piece.cells(), table, *map(aligned_zeros, workspace(n, len(counts))))
    return counts.transpose(0, 2, 1)


def _by_bits(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.packing import advanced
    from ..kernels.popcount import add_product, mirror

    bits, owned, counts = _packed(piece, max_lag)
    targets = aligned_zeros(bits.shape)
    for lag, layer in enumerate(counts):
        advanced(targets, bits, lag, owned)
        add_product(layer, targets, bits, lag == 0)
    mirror(counts[0])
    return counts[:, : piece.n_units + 1, : piece.n_units + 1]


def _by_rows(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.popcount import mirror
    from ..kernels.row_sums import add_row_sums, workspace

    bits, owned, counts = _packed(piece, max_lag)
    add_row_sums(counts, bits, owned, *map(aligned_zeros, workspace(len(bits), len(counts))))
    mirror(counts[0])
    return counts[:, : piece.n_units + 1, : piece.n_units + 1].transpose(0, 2, 1)


def _packed(piece: Piece, max_lag: int) -> tuple[NDArray[Any], ...]:
    """The piece's bits, the mask of the bins that it owns, and zero counts for its padded units."""
    from ..kernels.packing import pack_ranges

    bits = piece.bits()
    groups, words, lanes = bits.shape
    owned = np.zeros(words, np.uint64)
    pack_ranges(owned, piece.segments.first, piece.segments.own)
    return bits, owned, aligned_zeros((max_lag + 1, groups * lanes, groups * lanes), np.int64)


def _by_blas(piece: SignalPiece, max_lag: int) -> NDArray[np.float64]:
    values, segments = piece.values, piece.segments
    owned = values.copy()
    for first, own, length in zip(segments.first, segments.own, segments.length, strict=True):
        owned[first + own : first + length] = 0
    return np.stack([values[lag:].T @ owned[: len(values) - lag] for lag in range(max_lag + 1)])
