"""Anderson mixing: extrapolate a fixed-point iteration from its last few steps."""

import numpy as np


class AndersonMixer:
    """Turns each proposed step into the combination of recent steps that leaves least to do.

    Only differences are stored, so single precision does not limit the accuracy of the solution.
    """

    def __init__(self, size: int, depth: int) -> None:
        self._changes = np.empty((depth, size), np.float32)  # of the proposed step
        self._moves = np.empty((depth, size), np.float32)  # of the proposed next point
        self._gram = np.zeros((depth, depth))
        self._count = 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def mix(self, proposal: np.ndarray) -> np.ndarray:
        """The step to take instead of ``proposal``, given that the last one returned was taken."""
        step = proposed = proposal.ravel()
        if self._last is not None:
            self._remember(proposed, *self._last)
            weights = self._weights(proposed)
            step = proposed - weights @ self._moves[: weights.size]
        self._last = proposed, step
        return step.reshape(proposal.shape)

    def _remember(self, proposed: np.ndarray, before: np.ndarray, taken: np.ndarray) -> None:
        slot = self._count % len(self._gram)
        self._count += 1
        change = np.subtract(proposed, before, out=self._changes[slot])
        np.add(change, taken, out=self._moves[slot])
        products = self._changes[: self._count] @ change
        self._gram[slot, : products.size] = self._gram[: products.size, slot] = products

    def _weights(self, proposed: np.ndarray) -> np.ndarray:
        gram = self._gram[: self._count, : self._count]
        norm = np.sqrt(np.maximum(gram.diagonal(), 1e-70))
        overlap = self._changes[: self._count] @ proposed
        if not np.isfinite(gram).all():
            return np.zeros(norm.size, np.float32)
        weights = np.linalg.lstsq(gram / np.outer(norm, norm), overlap / norm, rcond=1e-6)[0]
        return (weights / norm).astype(np.float32)
