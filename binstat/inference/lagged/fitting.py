"""Fitting many correlograms, a block at a time on each thread."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels import lagged_fit as kernel
from ...runtime.tasks import mapped
from .correlograms import Correlograms
from .noise import Noise
from .templates import SHAPES, Templates

_BLOCK = 256
#: No z-value beyond this is kept, so that all fit into float16.
_LARGEST = 1e4
#: The relative error of a predicted path in each bin.
_SHAPE_ERROR = 0.25


def blocks(rows: NDArray[Any]) -> list[NDArray[Any]]:
    """These rows, few enough at a time to stay in the cache."""
    return [rows[i : i + _BLOCK] for i in range(0, len(rows), _BLOCK)]


class Fits:
    """The fits of some pairs of units. In each, FORWARD leads from `source` to `target`.

    Attributes
    ----------
    background : (pair, lag)
        The counts expected without the features that were found.
    paths : (pair, lag)
        The logarithm of the factor by which indirect paths are predicted to raise them.
    echoed : (pair, direction)
        Whether `paths` holds what the source's other spikes add to this connection's peak.
    found, windows : (pair, kind) and (pair, kind, 2)
        The template of each kind of feature, or -1; and the range of bins that it takes.
    scores : (pair, direction, template)
        The z-values.
    """

    def __init__(
        self,
        data: Correlograms,
        templates: Templates,
        target: NDArray[Any],
        source: NDArray[Any],
    ) -> None:
        self.data, self.templates, self.target, self.source = data, templates, target, source
        self._noise = Noise(data)
        self.dispersion = self._noise.dispersion(templates.shapes[: len(SHAPES)])[target, source]
        n, n_lags = len(target), templates.shapes.shape[1]
        self.rows = np.arange(n)
        self.background = np.zeros((n, n_lags), np.float32)
        self.paths = np.zeros((n, n_lags), np.float16)
        self.echoed = np.zeros((n, 2), bool)
        self.found = np.zeros((n, 4), np.int16)
        self.windows = np.zeros((n, 3, 2), np.int16)
        self.scores = np.zeros((n, 2, templates.n_tested), np.float16)
        self._states = np.zeros((n, kernel.COLUMNS + 2), np.float32)

    def counts(self, rows: NDArray[Any]) -> NDArray[np.float64]:
        """The correlograms of these pairs."""
        return self.data.between(self.target[rows], self.source[rows])

    def chance(self, rows: NDArray[Any]) -> NDArray[np.float64]:
        """What independent units would give."""
        return self.data.chance(self.target[rows], self.source[rows])

    def inside(self, rows: NDArray[Any], kinds: list[int]) -> NDArray[np.bool_]:
        """Which bins (pair, lag) lie in a window of one of these kinds."""
        t, windows = np.arange(self.background.shape[1]), self.windows[rows][:, kinds]
        return ((windows[..., :1] <= t) & (t < windows[..., 1:])).any(axis=1)

    def slow_noise(self, basis: NDArray[Any], rows: NDArray[Any]) -> NDArray[np.float64]:
        """The variance (pair, generic column) that bursts add to the logarithm of the counts."""
        dispersion = self.dispersion[rows, None]
        along = self._noise.along(basis[:, kernel.GENERIC :], self.target[rows], self.source[rows])
        level = self.counts(rows).mean(axis=1, keepdims=True)
        return np.maximum(along - dispersion, 0) / (level + along / len(basis) + 1e-9)

    def _scale(self, rows: NDArray[Any]) -> NDArray[np.float64]:
        """The variance of the counts over their mean. A predicted path has errors in its shape."""
        paths, dispersion = self.paths[rows].astype(float), self.dispersion[rows, None]
        if not paths.any():
            return dispersion
        size = np.pad(np.expm1(paths) ** 2, ((0, 0), (1, 1)))
        size = (size[:, :-2] + size[:, 1:-1] + size[:, 2:]) / 3
        return dispersion + _SHAPE_ERROR**2 * size * self.background[rows] / np.exp(paths)

    def _inputs(
        self, basis: NDArray[Any], rows: NDArray[Any], scale: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Counts and exposure on the scale on which their noise is Poisson's, paths and slack."""
        slack = np.ones((len(rows), kernel.COLUMNS))
        power = (basis[:, kernel.GENERIC :] ** 2).sum(axis=0)
        slack[:, kernel.GENERIC :] += self.slow_noise(basis, rows) / power
        paths = self.paths[rows].astype(float)
        return self.counts(rows) / scale, self.chance(rows) / scale, paths, slack

    def search(self, basis: NDArray[Any], rows: NDArray[Any]) -> None:
        """Fit these pairs anew."""
        shapes, table, prices, n_forward, n_tested = self.templates

        def work(rows: NDArray[Any]) -> None:
            scale = self._scale(rows)
            inputs = self._inputs(basis, rows, scale)
            counts, chance = inputs[:2]
            n = len(rows)
            states = np.zeros((n, kernel.COLUMNS + 2))
            states[:, kernel.LEVEL] = np.log((counts.sum(1) + 0.1) / (chance.sum(1) + 0.1))
            states[:, [kernel.PATHS, -2, -1]] = 1
            background, scores = np.empty_like(counts), np.empty((n, 2, n_forward))
            windows, found = np.zeros((n, 3, 2), np.int64), np.full((n, 4), -1)
            outputs = (states, background, windows, found, scores)
            kernel.search(*inputs, basis.copy(), shapes, table, prices, *outputs)
            self._states[rows], self.windows[rows], self.found[rows] = states, windows, found
            self.background[rows] = background * scale
            self.scores[rows] = np.clip(scores[..., :n_tested], -_LARGEST, _LARGEST)

        list(mapped(work, blocks(rows)))

    def measure(self, basis: NDArray[Any], ranges: NDArray[Any]) -> NDArray[np.float64]:
        """The excess count in the `ranges` (pair, direction, 2) and its variance, likewise."""
        result = np.empty(ranges.shape)

        def work(rows: NDArray[Any]) -> None:
            part = np.empty((len(rows), 2, 2))
            kernel.measure(
                *self._inputs(basis, rows, self.dispersion[rows, None]),
                basis.copy(),
                self.templates.shapes,
                self._states[rows].astype(float),
                self.windows[rows].astype(np.int64),
                self.found[rows, kernel.SYNCHRONY].astype(np.int64),
                ranges[rows].astype(np.int64),
                part,
            )
            result[rows] = part * self.dispersion[rows, None, None] ** [1, 2]

        list(mapped(work, blocks(self.rows)))
        return result
