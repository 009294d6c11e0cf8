"""The evidence for one set of features, and for each way of adding one more.

The prepared correlogram is x = T β + background + noise, with β ~ N(0, s²) for each feature.
All of it is Gaussian, so the evidence (the marginal likelihood) has a closed form.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from . import constants as c
from .background import MIDDLING, Model
from .templates import BUMP

#: What is known of a feature. `shares` divides its evidence among: positive and negative within
#: the tested delays, then positive and negative outside them. The fields `tested_*` describe the
#: best template within those delays. `precision` is that of the size, given the other features.
FEATURE = np.dtype(
    [
        ("template", np.int32),
        ("size", np.float32),
        ("shares", np.float32, 4),
        ("tested_template", np.int32),
        ("tested_size", np.float32),
        ("tested_precision", np.float32),
    ]
)
#: So many pairs are scanned at a time, which keeps their scores in the cache.
_ROWS = 192


class Batch(NamedTuple):
    """Prepared correlograms that have the same gap. Every field has a row for each pair."""

    #: Outside the gap, less the mean, and divided by `damping`; and the same times V.
    x: NDArray[np.float64]
    projected: NDArray[np.float64]
    damping: NDArray[np.float64]
    #: The prior: s², and the log probability of each background.
    variance: NDArray[np.float64]
    log_prior: NDArray[np.float64]
    #: How deep a trough can be.
    depth: NDArray[np.float32]

    def rows(self, rows: Any) -> "Batch":
        """Some of the pairs."""
        return Batch(*(field[rows] for field in self))


def batch_of(
    model: Model, x: NDArray[Any], counts: NDArray[Any], log_prior: NDArray[Any], path: Any = 0.0
) -> Batch:
    """Take prepared correlograms, and find what their strongest feature implies.

    `path` is the z-value of the indirect paths that have been taken off each.
    """
    templates = model.templates
    x = (x if model.seen.all() else x[:, model.seen]).astype(float)
    x -= x.mean(axis=1, keepdims=True)
    projected = x @ model.vectors
    strongest = np.zeros(len(x))
    depth = 2 * np.sqrt(counts.mean(axis=1) + 0.375) + 1

    # No z-value can exceed the root of the weighted sum of squares, and noise makes most of that.
    total = np.einsum("pl,pl->p", x, x)
    squares = total - projected**2 @ model.shrinkage[MIDDLING]
    rows = np.flatnonzero(squares > x.shape[1] + c.DOMINANT_Z**2 / 4)
    rough = x[rows] - model.smooth(projected[rows], np.array(MIDDLING))
    synapses = slice(templates.families[BUMP].start)
    z = rough.astype(np.float32) @ model.curves[synapses].T
    z /= np.sqrt(model.precision[MIDDLING, synapses] + c.FEATURE_SIZE**-2)
    strongest[rows] = np.abs(z).max(axis=1)

    # Inhibition cannot remove more than there is. A running median ignores narrow peaks.
    rows = np.flatnonzero(total > 1.5 * x.shape[1])
    width = int(c.MEDIAN_WIDTH / templates.scale.step) | 1
    spans = sliding_window_view(counts[rows], width, axis=1)[:, :: max(width // 3, 1)]
    depth[rows] = 2 * np.sqrt(np.sort(spans)[..., width // 2].max(axis=1) + 0.375) + 1

    damping = np.sqrt(1 + (strongest / c.LARGEST_Z) ** 2 + (path / c.LARGEST_PATH) ** 2)
    variance = np.maximum(strongest / damping, c.FEATURE_SIZE) ** 2
    rows = np.flatnonzero(damping > 1)
    x[rows] /= damping[rows, None]
    projected[rows] /= damping[rows, None]
    depth = (depth / damping).astype(np.float32)
    return Batch(x, projected, damping, variance, log_prior, depth)


def log_evidence(model: Model, batch: Batch, features: NDArray[Any]) -> NDArray[np.float64]:
    """The log of prior times evidence (pair, background), with these templates (pair, feature)."""
    vectors = [*(model.curves[column] for column in features.T), batch.x]
    projected = [*(model.projected[column] for column in features.T), batch.projected]
    n = len(vectors)
    # The products aᵀ Σ⁻¹ b of all these vectors, for every background.
    product = {
        (i, j): np.einsum("pl,pl->p", vectors[i], vectors[j], dtype=float)[:, None]
        - model.shrunk_sums(projected[i] * projected[j])
        for i in range(n)
        for j in range(i, n)
    }
    variance = batch.variance[:, None]
    result = batch.log_prior - model.log_determinant / 2
    for i in range(n - 1):  # Integrating out a feature's size is one step of Gaussian elimination.
        pivot = product[i, i] + 1 / variance
        result -= np.log(pivot * variance) / 2
        for j in range(i + 1, n):
            for k in range(j, n):
                product[j, k] -= product[i, j] * product[i, k] / pivot
    return result - product[n - 1, n - 1] / 2


class Addition(NamedTuple):
    """The best feature to add to each pair."""

    feature: NDArray[Any]
    z: NDArray[np.float32]
    #: The log odds of the whole family against none, and that less the best one's Bayes factor.
    log_odds: NDArray[np.float64]
    log_weight: NDArray[np.float64]


class Scan:
    """Tries every further template beside these `features`, under one background a pair."""

    def __init__(
        self, model: Model, batch: Batch, features: NDArray[Any], background: NDArray[Any]
    ) -> None:
        self.model, self.batch, self.background = model, batch, background
        # Each feature that is already there takes q qᵀ from Σ⁻¹.
        weighted = batch.x - model.smooth(batch.projected, background)
        taken: list[NDArray[Any]] = []
        for column in features.T:
            curve = model.curves[column]
            q = curve - model.smooth(model.projected[column], background)
            for earlier in taken:
                q -= earlier * _dot(earlier, curve)
            q /= np.sqrt(_dot(q, curve) + 1 / batch.variance[:, None])
            weighted -= q * _dot(q, batch.x)
            taken.append(q)
        self.taken = [q.astype(np.float32) for q in taken]
        self.weighted = weighted.astype(np.float32)

    def best(self, family: int, odds: NDArray[Any], tested: NDArray[np.bool_]) -> Addition:
        """Weigh a family by the prior `odds` (sign, template). `tested` marks synapses."""
        from ...kernels.template_sums import sum_templates

        model, batch, n = self.model, self.batch, len(self.weighted)
        members = model.templates.families[family]
        least = (1 / batch.variance).astype(np.float32)
        pairs = self.background, least, batch.depth
        described = _family(model, family, odds, tested)
        top, sums = np.empty(n, np.float32), np.empty((n, 4), np.float32)
        template, (size, precision) = np.empty((n, 2), np.intp), np.empty((2, n, 2), np.float32)
        out = top, sums, template, size, precision
        bins, curves, _ = model.families[family]
        for rows in (slice(first, first + _ROWS) for first in range(0, n, _ROWS)):
            taken = np.zeros((0, 0), np.float32)
            if self.taken:
                taken = reduce(np.add, ((q[rows, bins] @ curves) ** 2 for q in self.taken))
            own, results = (tuple(x[rows] for x in arrays) for arrays in (pairs, out))
            sum_templates(self.weighted[rows, bins] @ curves, taken, own, described, results)

        feature, total = np.empty(n, FEATURE), sums.sum(axis=1, dtype=float)
        feature["template"], feature["tested_template"] = template.T + members.start
        feature["size"], feature["tested_size"] = size.T
        feature["shares"], feature["tested_precision"] = sums / total[:, None], precision[:, 1]
        best = precision[:, 0]
        z = np.einsum("pl,pl->p", self.weighted, model.curves[feature["template"]]) / np.sqrt(best)
        # The half-normal prior of each sign doubles its Bayes factor.
        log_odds = top / 2 + np.log(total * 2 * np.sqrt(least))
        return Addition(feature, z, log_odds, log_odds - z**2 / 2 - np.log(least / best) / 2)


def _family(model: Model, family: int, odds: NDArray[Any], tested: Any) -> tuple[Any, ...]:
    """What `sum_templates` needs to know of a family. Bumps are all tested."""
    templates, members = model.templates, model.templates.families[family]
    heights = templates.heights[members]
    arrays = heights, *odds[:, members], np.ones(len(heights)) if family == BUMP else tested
    rows = (np.ascontiguousarray(row, np.float32) for row in arrays)
    return model.families[family].precision, *rows


def _dot(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    return np.einsum("pl,pl->p", a, b)[:, None]


def sizes(
    model: Model, batch: Batch, features: NDArray[Any], background: NDArray[Any]
) -> NDArray[np.float64]:
    """The posterior mean β (pair, feature) of these templates, fitted together."""
    curves, projected = (table[features].astype(float) for table in (model.curves, model.projected))
    shrunk = projected * model.shrinkage[background, None]
    gram = curves @ curves.mT - shrunk @ projected.mT
    gram += np.eye(features.shape[1]) / batch.variance[:, None, None]
    scores = curves @ batch.x[..., None] - shrunk @ batch.projected[..., None]
    return np.linalg.solve(gram, scores)[..., 0]
