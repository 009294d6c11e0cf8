"""Anderson mixing: extrapolate a fixed-point iteration from its last few steps."""

import numpy as np

_SAMPLED_ROWS = 64


class AndersonMixer:
    """Turns each proposed step into the combination of recent steps that leaves least to do.

    Steps are square matrices. Only differences are stored, in single precision, which does not
    limit the accuracy of the solution. The combination is fitted to the diagonal and to a sample of
    rows, in which every unit still has entries.
    """

    def __init__(self, size: int, depth: int) -> None:
        self._rows = slice(None, None, max(size // _SAMPLED_ROWS, 1))
        self._depth = depth
        self._changes: list[np.ndarray] = []  # of the sample of the proposed step
        self._moves = np.empty((depth, size * size), np.float32)  # of the proposed next point
        self._count = 0
        self._last: tuple[np.ndarray, np.ndarray | float] | None = None

    def mix(self, proposal: np.ndarray) -> np.ndarray:
        """The step to take instead of ``proposal``, given that the last one returned was taken."""
        sample = np.r_[proposal.diagonal(), proposal[self._rows].ravel()].astype(float)
        if self._last is None or not np.isfinite(sample).all():
            self._last = sample, 0.0
            return proposal
        last_sample, last_correction = self._last
        slot = self._count % self._depth
        self._count += 1
        self._changes[slot : slot + 1] = [sample - last_sample]
        np.subtract(proposal.ravel(), last_correction, out=self._moves[slot])
        correction = self._weights(sample) @ self._moves[: self._count]
        self._last = sample, correction
        return proposal - correction.reshape(proposal.shape)

    def _weights(self, sample: np.ndarray) -> np.ndarray:
        changes = np.array(self._changes)
        gram = changes @ changes.T
        norm = np.sqrt(np.maximum(gram.diagonal(), 1e-100))
        scaled = np.linalg.lstsq(gram / np.outer(norm, norm), changes @ sample / norm, rcond=1e-8)
        return (scaled[0] / norm).astype(np.float32)
