"""The row sums of row_sums.py, for activity that comes as a list of cells.

Spikes give their cells in order of time. So a bin's row of bits and each source's list of bins can
be written directly, where packed activity has to be transposed and searched. A row holds 512
targets at one lag, and the row for a later lag is simply that of a later bin.
"""

import numpy as np
from numba import njit

from . import twins
from .row_plan import BLOCK
from .row_sums import PLANES, add_block, transpose
from .vectors import LANES

#: Bins whose rows stay in the second-level cache.
PANEL = 2048
#: The targets of one row.
WIDTH = 64 * LANES
#: After so many bins, a counter might overflow.
_RUN = (2**PLANES - 1) // PANEL * PANEL
_ONE = np.uint64(1)


def workspace(n_units: int, n_lags: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shapes of `planes` and `rows` for add_cell_rows. `n_units` includes the last one."""
    if (PANEL + n_lags) * LANES >= 2**16:
        raise ValueError(f"The places of the rows for {n_lags} lags do not fit in 16 bits.")
    columns = -(-n_units // WIDTH)
    return (columns, n_units * n_lags, PLANES, LANES), (columns, PANEL + 2 * n_lags, LANES)


@twins.backed_by(twins.add_cell_rows)
@njit(cache=True, nogil=True)
def add_cell_rows(
    counts: np.ndarray,
    bins: np.ndarray,
    units: np.ndarray,
    segments: np.ndarray,
    planes: np.ndarray,
    rows: np.ndarray,
) -> None:
    """What cells.add_coincidences counts, as ``counts[lag, source, target]``.

    `planes` and `rows` are zeros with the shapes that `workspace` gives.
    """
    n_lags, n, _ = counts.shape
    # Each source collects the places of a block of rows, which are then added in one go.
    places, filled = np.empty((n, BLOCK), np.uint16), np.zeros(n, np.uint32)
    always = np.full(PANEL + n_lags, n - 1, units.dtype)
    n_bins = segments[-1, 0] + segments[-1, 1]
    for lo in range(0, n_bins, PANEL):
        hi = lo + PANEL
        a, b = np.searchsorted(segments[:, 0], lo, "right"), np.searchsorted(segments[:, 0], hi)
        within = segments[max(a - 1, 0) : b]
        rows[:] = 0
        for first, _, length in within:
            start, stop = max(first, lo), min(first + length, hi + n_lags - 1)
            i, j = np.searchsorted(bins, start), np.searchsorted(bins, stop)
            _set_bits(rows, bins[i:j], units[i:j], lo)
            _set_bits(rows, np.arange(start, stop), always, lo)
        for first, own, _ in within:
            start, stop = max(first, lo), min(first + own, hi)
            i, j = np.searchsorted(bins, start), np.searchsorted(bins, stop)
            _collect(planes, rows, places, filled, bins[i:j], units[i:j], lo)
            _collect(planes, rows, places, filled, np.arange(start, stop), always, lo)
        for source in np.flatnonzero(filled):
            places[source, filled[source] :] = (PANEL + n_lags) * LANES  # an empty row
            _add(planes, rows, places, source)
        filled[:] = 0
        if hi % _RUN == 0 or hi >= n_bins:
            _flush(counts, planes, rows[0])


@njit(cache=True, nogil=True)
def _set_bits(rows: np.ndarray, bins: np.ndarray, units: np.ndarray, lo: int) -> None:
    """Enter cells in the rows of the panel that starts at bin `lo`.

    A word holds every eighth target, which lets _flush read the counters in order.
    """
    words, column_size = rows.reshape(-1), rows.shape[1] * LANES
    for i in range(len(bins)):
        k = np.uint32(units[i])
        word = (k >> 9) * column_size + (bins[i] - lo) * LANES + (k & 7)
        words[np.uint64(word)] |= _ONE << np.uint64(k >> 3 & 63)


@njit(cache=True, nogil=True)
def _collect(
    planes: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    filled: np.ndarray,
    bins: np.ndarray,
    units: np.ndarray,
    lo: int,
) -> None:
    """Note each cell's row for its source, and add the blocks that become full."""
    for i in range(len(bins)):
        source = np.uint32(units[i])
        at = filled[source]
        places[source, at] = (bins[i] - lo) * LANES
        filled[source] = (at + 1) & (BLOCK - 1)
        if at == BLOCK - 1:
            _add(planes, rows, places, np.int64(source))


@njit(cache=True, nogil=True, error_model="numpy")
def _add(planes: np.ndarray, rows: np.ndarray, places: np.ndarray, source: np.intp) -> None:
    """Add a source's block of rows to its counters, for all targets and lags."""
    n_lags = planes.shape[1] // len(places)
    for column in range(len(rows)):
        for lag in range(n_lags):
            counter = column * planes.shape[1] + source * n_lags + lag
            add_block(planes, rows, places, counter, source, column * rows.shape[1] + lag)


@njit(cache=True, nogil=True)
def _flush(counts: np.ndarray, planes: np.ndarray, scratch: np.ndarray) -> None:
    """Move the counters to `counts`."""
    n_lags, n, _ = counts.shape
    numbers = scratch.reshape(-1)
    for column in range(len(planes)):
        for counter in range(n * n_lags):
            bits = planes[column, counter].reshape(-1)
            for i in range(PLANES * LANES):
                numbers[i], bits[i] = bits[i], 0
            for i in range(PLANES * LANES, WIDTH):
                numbers[i] = 0
            transpose(scratch, 0)
            out = counts[counter % n_lags, counter // n_lags, column * WIDTH :]
            for k in range(min(len(out), WIDTH)):
                out[k] += np.int64(numbers[k])
