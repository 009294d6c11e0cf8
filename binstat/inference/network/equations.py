"""W = Q C⁻¹ with delays: the Yule-Walker equations of a linear Hawkes process.

The state is each unit's recent spikes, counted in boxes of lag. C holds the covariances among
those counts, and Q their covariances with the rates now (Hawkes 1971, Biometrika 58:83; Bacry and
Muzy 2016, IEEE Trans Inf Theory 62:2184). Each count is divided by the standard deviation that a
Poisson train would give it, so that C = 1 for independent Poisson trains. Q and the solution are
arrays (box, target, source).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ...model.spiking import Floats, overlap
from .counts import Counts

#: This is added to the diagonal of C, and ten times as much whenever that does not suffice.
_RIDGE = 1e-3


class Equations(NamedTuple):
    """Q (box, target, source) and C (box and unit, box and unit), and the rates that scale them."""

    Q: Floats
    C: Floats
    rate: Floats

    def predicted(self, A: Floats) -> Floats:
        """A C: the Q that the coefficients A imply, for all targets or for some."""
        boxes, targets, n = A.shape
        return (np.hstack(list(A)) @ self.C).reshape(targets, boxes, n).transpose(1, 0, 2)

    def own_correction(self, A: Floats) -> Floats:
        """What to add (box, unit) to each unit's effect on itself, to fit its autocovariance."""
        boxes, n, _ = A.shape
        C = self.C.reshape(boxes, n, boxes, n)
        missing = np.einsum("akk->ka", self.Q) - np.einsum("bkl,akbl->ka", A, C)
        own = np.einsum("akbk->kab", C) + _RIDGE * np.eye(boxes)
        return np.linalg.solve(own, missing[..., None])[..., 0].T

    def solved(self) -> Floats:
        """Q C⁻¹."""
        boxes, n, _ = self.Q.shape
        ridge = _RIDGE
        while True:
            C = self.C.copy().T  # C is symmetric, and LAPACK works in place in this order.
            C[np.diag_indices_from(C)] += ridge
            try:
                factor = cho_factor(C, lower=True, overwrite_a=True, check_finite=False)
            except LinAlgError:  # Covariances from few spikes need not be positive definite.
                ridge *= 10
                continue
            A = cho_solve(factor, np.hstack(list(self.Q)).T, check_finite=False)
            return np.ascontiguousarray(A.reshape(boxes, n, n).transpose(0, 2, 1))


def equations(counts: Counts, edges: Floats, rate: Floats) -> Equations:
    """The equations for the boxes between `edges`, on the scale of these rates."""
    c = counts.covariance(rate)
    boxes, n, widths = len(edges) - 1, len(rate), np.diff(edges)
    Q = in_boxes(c, counts.edges, edges)

    # A spike of k in box a and one of l in box b lie b − a apart, with k the later.
    weights = _differences(edges, counts.edges) / np.sqrt(np.outer(widths, widths))[..., None]
    C = np.empty((boxes, n, boxes, n), np.float32)
    for a in range(boxes):
        for b in range(a, boxes):
            used = np.flatnonzero(weights[a, b] > 1e-9 * weights[a, b].max())
            near = slice(used[0], used[-1] + 1)
            block = np.tensordot(weights[a, b, near].astype(np.float32), c[near], 1)
            C[a, :, b] = block + block.T if a == b else block
            C[b, :, a] = C[a, :, b].T
    square = C.reshape(boxes * n, boxes * n)
    square[np.diag_indices_from(square)] += np.tile(counts.rate / rate, boxes)
    return Equations(Q, square, rate)


def in_boxes(c: Floats, bins: Floats, edges: Floats) -> Floats:
    """Q, from the covariance densities c (bin, target, source)."""
    weights = overlap(edges, bins) / np.sqrt(np.diff(edges))[:, None]
    return np.tensordot(weights.astype(np.float32), c, 1)


def _differences(edges: Floats, bins: Floats) -> Floats:
    """The area (a, b, bin) of all lags u in box a and v in box b for which v − u is in the bin."""
    corner = np.maximum(bins + (edges[:, None] - edges)[..., None], 0) ** 2 / 2
    return -np.diff(np.diff(np.diff(corner, axis=0), axis=1), axis=2)
