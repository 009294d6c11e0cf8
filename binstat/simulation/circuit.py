"""Lay a network out for the update kernel: integer weights, grouped by source."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
import xarray as xr
from scipy.special import logit, ndtri

if TYPE_CHECKING:
    from ..kernels.glauber import Circuit

# One scattered addition costs as much as adding this many bytes of a dense column.
_BYTES_PER_SCATTER = 24


def lay_out(net: xr.Dataset, tau: float) -> Circuit:
    """The kernel's view of a checked network.

    Whether columns are stored densely depends on how many connections there are, not on how `J`
    came, and has no effect on the trajectory.
    """
    from ..kernels.fixed_point import quantize
    from ..kernels.glauber import MAX_UNITS, NOISE_BITS, PADDING, Circuit

    theta, noise, width = (net[name].values for name in ("theta", "noise", "width"))
    N = theta.size
    if N > MAX_UNITS:
        raise ValueError(f"Cannot simulate {N:,} units; the most is {MAX_UNITS:,}.")
    logistic = net.attrs["gain"] == "tanh"
    is_sparse = hasattr(net["J"].data, "nnz")
    J: Any = net["J"].data.tocsr() if is_sparse else net["J"].values
    values = np.ascontiguousarray(J.data if is_sparse else J, dtype=np.float64).ravel()
    rows = J.indptr.astype(np.int64) if is_sparse else np.arange(N + 1, dtype=np.int64) * N
    spread = np.hypot(noise, width)
    whole, quantum, slack, largest, largest_sum = quantize(values, rows, spread)

    weight_type, input_type = _narrowest_types(largest, largest_sum)
    whole = whole.astype(weight_type, copy=False)
    matrix: Any = (
        scipy.sparse.csr_array((whole, J.indices, J.indptr), shape=(N, N))
        if is_sparse
        else whole.reshape(N, N)
    )
    padded = -(-N // PADDING) * PADDING
    if N * padded * whole.itemsize <= _BYTES_PER_SCATTER * np.count_nonzero(whole):
        weights: np.ndarray = np.zeros((N, padded), weight_type)
        weights[:, :N] = (matrix.toarray() if is_sparse else matrix).T
        pointers, targets = np.arange(N + 1) * padded, np.empty(0)
    else:
        columns = scipy.sparse.csc_array(matrix)
        weights, pointers, targets = columns.data, columns.indptr, columns.indices

    return Circuit(
        weights=weights.ravel(),
        pointers=pointers.astype(np.uint64),
        targets=targets.astype(np.uint16 if N <= 2**16 else np.uint32),
        no_input=np.zeros(padded, input_type),
        quantum=quantum,
        slack=slack,
        theta=np.array(theta, dtype=np.float64),
        spread=(width if logistic else spread) / quantum,
        jitter=noise / quantum if logistic else np.zeros(N),
        logistic=logistic,
        quantiles=_quantiles(logistic, 2**NOISE_BITS),
        rate=N / tau,
    )


def _narrowest_types(largest: int, largest_sum: int) -> tuple[type, type]:
    """Integer types that hold every weight and every summed input."""
    if largest <= np.iinfo(np.int8).max and largest_sum <= np.iinfo(np.int16).max:
        return np.int8, np.int16
    if largest_sum <= np.iinfo(np.int32).max:
        return np.int32, np.int32
    return np.int64, np.int64


@cache
def _quantiles(logistic: bool, cells: int) -> np.ndarray:
    """The inverse gain function; finite at its ends, so that zero spread times it is zero."""
    p = np.linspace(0, 1, cells + 1)
    return np.clip(logit(p) / 2 if logistic else ndtri(p), -1e30, 1e30)
