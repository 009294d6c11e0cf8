"""Exact simulation of coupled Ornstein-Uhlenbeck processes."""

import copy
import math
from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr

from ..model.grid import Grid
from ..model.labels import per_unit, square_matrix, unique_labels
from ..model.metadata import Meaning, describe
from ..model.time_index import time_coords
from ..model.time_units import Time, positive_seconds
from ..runtime.limits import require_memory
from .arguments import (
    MOST_BYTES_IN_MEMORY,
    Chunks,
    Seed,
    checked_chunks,
    seed_attribute,
    seed_number,
)

VARIABLES = {"signal": Meaning("Ornstein-Uhlenbeck process")}
#: Values in a chunk, where the user leaves the size to us.
_CHUNK_VALUES = 2**22
_ROUNDING = 1e-10


def simulate_ou(
    W: Any,
    D: Any,
    duration: Time,
    *,
    tau: Time,
    dt: Time,
    seed: Seed = None,
    units: Any = None,
    chunks: Chunks = "auto",
) -> xr.DataArray:
    """Sample the stationary process ``tau dx/dt = -x + W x + ξ``.

    The white noise has the covariance ``<ξ(t) ξ(s)ᵀ> = tau D δ(t - s)``, so that the covariance
    of x solves ``(W - 1) C + C (W - 1)ᵀ + D = 0``. The samples are exact for any `dt`, and
    stationary from the first one on. ``moments(x, binary=False)`` takes them, and
    ``invert(sampling="log")`` then returns `W` without a bias from the step.

    Parameters
    ----------
    W : square matrix [target, source]
        The couplings. The real parts of its eigenvalues must be below 1.
    D : number, one for each unit, or matrix
        The intensity of independent noise, or the symmetric matrix of correlated noise.
    duration, tau, dt : time
        The length, the time constant and the sampling step, in seconds.
    seed : int, optional
        The attribute ``seed`` of the result holds the one used.
    units : list of int or str, optional
        The labels; by default those of `W`, or 0, 1, 2...
    chunks : "auto", int or None
        With a number, the result is a Dask array in chunks of that many steps, which are
        simulated again whenever they are needed. None keeps it in memory, and "auto" does up to
        500 MB. The values are the same up to rounding.

    Returns
    -------
    DataArray (unit, time)
        With `tau` as a coordinate.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024, "Mapping of fluctuations to
    Ornstein-Uhlenbeck processes".

    Examples
    --------
    >>> import binstat as bs
    >>> x = bs.simulate_ou([[0, 0], [0.5, 0]], 1.0, 500.0, tau=0.01, dt=0.002, seed=1)
    >>> W = bs.invert(bs.moments(x, binary=False), sampling="log").W
    >>> round(float(W.sel(target=1, source=0)), 1)
    0.5
    """
    W, labels = _finite_matrix(W, "W", None if units is None else unique_labels(units))
    tau, dt = positive_seconds(tau, "tau"), positive_seconds(dt, "dt")
    grid = Grid.over(np.array([[0, positive_seconds(duration, "duration")]]), dt)
    seed, chunks = seed_number(seed), checked_chunks(chunks)
    N, n_bytes = len(labels), 8 * len(labels) * grid.size
    lazy = isinstance(chunks, int) or (chunks == "auto" and n_bytes > MOST_BYTES_IN_MEMORY)
    if not lazy:
        require_memory(n_bytes, f"{grid.size:,} steps of {N:,} units", "Use chunks='auto'.")

    C = _stationary_covariance(W, _noise_matrix(D, labels))
    process = _Process(scipy.linalg.expm((W - np.eye(N)) * dt / tau), C)
    rng = np.random.default_rng(seed)
    x = _square_root(C) @ rng.standard_normal(N)
    length = chunks if isinstance(chunks, int) else max(_CHUNK_VALUES // N, 1)
    data = (_replayed if lazy else _in_memory)(process, x, rng, grid.size, length)

    signal = xr.DataArray(data, time_coords(grid), ("unit", "time"), "signal")
    signal = signal.assign_coords(unit=labels, tau=tau)
    return describe(signal, VARIABLES, seed=seed_attribute(seed))


class _Process:
    """The recurrence ``x(t + dt) = P x(t) + kick`` whose stationary covariance is C."""

    def __init__(self, P: np.ndarray, C: np.ndarray) -> None:
        self.P = P
        self.kick = _square_root(C - P @ C @ P.T)

    def advance(self, x: np.ndarray, rng: np.random.Generator, steps: int) -> np.ndarray:
        """The `steps` samples (unit, time) after x.

        The time is cut into segments that advance side by side, so that the work is in matrix
        products. Each first starts from 0; the decay of its true start is added afterwards.
        """
        length = 2 ** (math.isqrt(steps).bit_length() - 1)
        samples = np.zeros((-(-steps // length), length, len(x)))
        flat = samples.reshape(-1, len(x))[:steps]
        np.matmul(rng.standard_normal(flat.shape), self.kick, out=flat)
        for i in range(1, length):
            samples[:, i] += samples[:, i - 1] @ self.P.T
        across = np.linalg.matrix_power(self.P, length)
        starts = np.empty_like(samples[:, 0])
        for segment, end in enumerate(samples[:, -1]):
            starts[segment], x = x, across @ x + end
        for i in range(length):
            starts = starts @ self.P.T
            samples[:, i] += starts
        return flat.T

    def replay(self, x: np.ndarray, rng: np.random.Generator, steps: int) -> np.ndarray:
        """As `advance`, leaving the generator as it is."""
        return self.advance(x, copy.deepcopy(rng), steps)


def _in_memory(
    process: _Process, x: np.ndarray, rng: np.random.Generator, steps: int, length: int
) -> np.ndarray:
    data = np.empty((len(x), steps))
    for lo in range(0, steps, length):
        chunk = data[:, lo : lo + length]
        chunk[:] = process.advance(x, rng, chunk.shape[1])
        x = chunk[:, -1].copy()
    return data


def _replayed(
    process: _Process, x: np.ndarray, rng: np.random.Generator, steps: int, length: int
) -> Any:
    """A Dask array whose chunks start from the states that one pass through them has found."""
    import dask
    import dask.array as da

    shared = dask.delayed(process, traverse=False)
    chunks = []
    for lo in range(0, steps, length):
        size = min(length, steps - lo)
        chunk = dask.delayed(_Process.replay)(shared, x, copy.deepcopy(rng), size)
        chunks.append(da.from_delayed(chunk, (len(x), size), np.float64))
        x = process.advance(x, rng, size)[:, -1].copy()
    return da.concatenate(chunks, axis=1)


def _stationary_covariance(W: np.ndarray, D: np.ndarray) -> np.ndarray:
    largest = np.linalg.eigvals(W).real.max()
    if largest > 1 - _ROUNDING:
        raise ValueError(
            f"The process is unstable: W has an eigenvalue of real part {largest:.4g}, and all "
            "must be below 1. Scale W down."
        )
    return scipy.linalg.solve_continuous_lyapunov(W - np.eye(len(W)), -D)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root, which unlike Cholesky's exists for singular matrices too."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _finite_matrix(matrix: Any, name: str, labels: Any) -> tuple[np.ndarray, np.ndarray]:
    matrix, labels = square_matrix(matrix, name, labels)
    matrix = np.asarray(matrix.todense() if hasattr(matrix, "nnz") else matrix, np.float64)
    if not np.isfinite(matrix).all():
        k, l = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(
            f"{name} is not finite at target {labels[k]}, source {labels[l]}. Give it a value, "
            "or leave these units out."
        )
    return matrix, labels


def _noise_matrix(D: Any, labels: np.ndarray) -> np.ndarray:
    if np.ndim(D) < 2:
        D = np.diag(per_unit(D, "D", labels))
    elif np.shape(D) != (len(labels),) * 2:
        raise ValueError(f"D has shape {np.shape(D)}, but W has {len(labels)} units.")
    D, _ = _finite_matrix(D, "D", labels)
    allowed = _ROUNDING * np.abs(D).max()
    if np.abs(D - D.T).max() > allowed or np.linalg.eigvalsh(D)[0] < -allowed:
        raise ValueError(
            "D is the covariance of the noise: it must not be negative, and as a matrix it must "
            "be symmetric with no negative eigenvalue."
        )
    return D
