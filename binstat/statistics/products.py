"""Lagged products of one piece, by whichever kernel is the cheapest."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .pieces import Piece, SignalPiece, SpikePiece


def lagged_products(piece: Piece | SignalPiece, max_lag: int) -> NDArray[np.number]:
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
    from ..kernels.cell_rows import BLOCK, layout

    cells, bins, n = piece.n_cells, 64 * piece.segments.words, piece.n_units + 1
    _, columns, panel = layout(n, n_lags)
    blocks = cells / BLOCK + min(cells, n * np.ceil(bins / panel) / 2)
    # Spikes come as cells and rasters as bits. The other form has to be made first.
    to_bits, to_cells = (2 * cells, 0) if isinstance(piece, SpikePiece) else (0, 5 * cells)
    costs = {
        _by_pairs: to_cells + cells * (10 + 1.5 * n_lags * cells / bins),
        _by_rows: to_cells + 3 * cells + columns * (50 * blocks + 1000 * n),
        _by_bits: to_bits + (n + 8) * bins / 64 * (0.06 * (n + 8) * (n_lags - 0.5) + n_lags),
    }
    return min(costs, key=costs.__getitem__)


def _by_pairs(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.cells import add_pairs

    return _from_cells(add_pairs, piece, max_lag)


def _by_rows(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.cell_rows import add_rows

    return _from_cells(add_rows, piece, max_lag)


def _from_cells(add: Callable[..., None], piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.cells import add_margins

    segments, cells = piece.segments, piece.cells()
    counts = np.zeros((max_lag + 1, piece.n_units + 1, piece.n_units + 1), np.int64)
    table = np.column_stack([segments.first, segments.own, segments.length])
    add(counts, *cells, add_margins(counts, *cells, table))
    owned_cells = counts[0].diagonal()[:-1].copy()
    counts[:, -1, :-1] += owned_cells
    counts[:, :-1, -1] += owned_cells
    return counts.transpose(0, 2, 1)


def _by_bits(piece: Piece, max_lag: int) -> NDArray[np.int64]:
    from ..kernels.packing import add_product, aligned_zeros, copy_runs

    bits, segments, n = piece.packed(), piece.segments, piece.n_units + 1
    counts = np.zeros((max_lag + 1, len(bits), len(bits)), np.int64)
    for lag, layer in enumerate(counts):
        later = aligned_zeros(bits.size).reshape(bits.shape)
        length = np.minimum(segments.own, segments.length - lag)
        runs = np.column_stack([segments.first + lag, length, segments.first])
        copy_runs(later, bits, runs[length > 0])
        add_product(layer, later, bits, lag == 0)
    counts[0] = np.triu(counts[0]) + np.triu(counts[0], 1).T
    return counts[:, :n, :n]


def _by_blas(piece: SignalPiece, max_lag: int) -> NDArray[np.float64]:
    values, segments = piece.values, piece.segments
    owned = values.copy()
    for first, own, length in zip(segments.first, segments.own, segments.length, strict=True):
        owned[first + own : first + length] = 0
    return np.stack([values[lag:].T @ owned[: len(values) - lag] for lag in range(max_lag + 1)])
