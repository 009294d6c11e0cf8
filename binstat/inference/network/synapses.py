"""Telling synapses from all else that is left in a pair's coefficients.

A pair's coefficients at both signs of the lag, over their errors, are

    z = a · shape + background + noise.

A synapse starts abruptly after lag 0; most pairs have none. The background is smooth, and comes
from input that this pair alone shares. How common each shape and background is, and each sign for
each source, is learned from all pairs (empirical Bayes; Efron 2010, Large-Scale Inference).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp

from ...model.spiking import Floats, overlap

#: The decay times of synapses, in seconds. They rise ten times as fast.
_DECAYS = (0.0005, 0.0015, 0.004, 0.007)
#: The standard deviations of synapses that make symmetric peaks, in seconds.
_JITTERS = (0.001, 0.002, 0.004)
#: The typical sizes of effects, in standard errors.
_SIZES = np.array([[3.0], [10.0]])
#: A pair in which no shape reaches so many standard errors has no synapse.
_LEAST_Z = 2.5
#: What a synapse must add to the log likelihood to count in the choice of the background.
_COST = 7.0
#: A synapse with at least this probability may differ from its shape by this share, box by box.
_LIKELY, _SHAPE_ERROR = 0.2, 0.5
#: The share of a synapse's sum of squares that its shape may miss.
_MISFIT = 0.2
#: The share of a synapse that is uncertain because its tail fades into the noise.
_TAIL = 0.05
_ROUNDS, _BATCH = 6, 2048


class Effects(NamedTuple):
    """Posterior means (box, target, source), in standard errors."""

    synapse: Floats
    background: Floats
    #: The standard error (target, source) of the weighted sum of `synapse` over the boxes.
    error: Floats


class Shapes:
    """The shapes and backgrounds for boxes with these `edges`; synapses end at `max_lag`."""

    def __init__(self, edges: Floats, max_lag: float) -> None:
        shapes = _shapes(edges, max_lag)
        #: (shape, box), with the boxes of the negative lags in front.
        self.shapes = np.hstack([np.zeros_like(shapes), shapes]).astype(np.float32)
        self.covariances = _backgrounds(edges)
        self.precisions = np.linalg.inv(self.covariances).astype(np.float32)
        self.log_determinants = np.linalg.slogdet(self.covariances)[1].astype(np.float32)
        filters = self.shapes @ self.precisions
        #: The standard error (background, shape) of a, and the filters that give a over it.
        self.errors = np.sum(filters * self.shapes, axis=2) ** -0.5
        self.filters = filters * self.errors[..., None]

    def effects(self, z: Floats, known: Floats, weights: Floats) -> Effects:
        """The effects in `z`. `known` is an earlier estimate, for those of the other direction."""
        boxes, n, _ = z.shape
        target, source = np.nonzero(~np.eye(n, dtype=bool))
        both = np.concatenate([(z - known).transpose(0, 2, 1)[::-1], z]).transpose(1, 2, 0)
        pairs = both[target, source]
        background, candidates, u = self._screened(pairs)
        posterior, common = _posterior(u, source[candidates], n)
        sizes = posterior[:, 0] * _given_sign(u)[1] - posterior[:, 1] * _given_sign(-u)[1]
        effect = (sizes * self.errors[background[candidates]]) @ self.shapes

        # Without a likely synapse, the error is that of one with the usual shape.
        usual = common @ self.shapes[:, boxes:]
        error = np.tensordot(usual / np.linalg.norm(usual), weights, 1)
        probability = posterior.sum(axis=(1, 2))
        likely = probability > _LIKELY
        found, p = candidates[likely], np.minimum(probability[likely], 1)
        at = target[found], source[found]
        summed = np.pad(weights[:, at[0], at[1]].T, ((0, 0), (boxes, 0)))
        effect[likely], variance = _freed(
            pairs[found], effect[likely], self.covariances[background[found]], summed
        )
        size = np.sum(effect[likely] * summed, axis=1)
        if_none = error[at] ** 2 + size**2 / p
        error[at] = np.sqrt(variance + (1 - p) * if_none + (_TAIL * size) ** 2)

        pairs[candidates] -= effect
        for number, precision in enumerate(self.precisions):
            rows = background == number
            pairs[rows] -= pairs[rows] @ precision

        result = Effects(np.zeros_like(z), np.zeros_like(z), error)
        result.synapse[:, target[candidates], source[candidates]] = effect[:, boxes:].T
        result.background[:, target, source] = pairs[:, boxes:].T
        return result

    def _screened(self, pairs: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
        """Each pair's background, the pairs that may hold an effect, and their z-values (shape)."""
        merit = np.empty((len(self.precisions), len(pairs)), np.float32)
        highest = np.empty_like(merit)
        for start in range(0, len(pairs), _BATCH):
            part, z = slice(start, start + _BATCH), pairs[start : start + _BATCH].T.copy()
            for number, (precision, filters) in enumerate(
                zip(self.precisions, self.filters, strict=True)
            ):
                highest[number, part] = np.abs(filters @ z).max(axis=0)
                merit[number, part] = -np.einsum("bp,bp->p", precision @ z, z) / 2
        # A strong synapse never has quite one of the shapes, which is no sign of a background.
        misfit = np.maximum(-merit - (highest**2 + pairs.shape[1]) / 2, 0)
        merit += np.minimum(misfit, _MISFIT * highest**2 / 2)
        merit += np.maximum(highest**2 / 2 - _COST, 0) - self.log_determinants[:, None] / 2
        likelihood, frequency = np.exp(merit - merit.max(axis=0)), np.ones(len(merit), np.float32)
        for _ in range(_ROUNDS):
            frequency = frequency * (likelihood @ (1 / (frequency @ likelihood))) + 0.3
        background = (likelihood * frequency[:, None]).argmax(axis=0)

        candidates = np.flatnonzero(highest[background, np.arange(len(pairs))] > _LEAST_Z)
        u = np.empty((len(candidates), len(self.shapes)), np.float32)
        for number, filters in enumerate(self.filters):
            rows = background[candidates] == number
            u[rows] = pairs[candidates[rows]] @ filters.T
        return background, candidates, u


def _posterior(u: Floats, source: NDArray[np.intp], n: int) -> tuple[Floats, Floats]:
    """The probability (pair, sign, shape) of each effect, and how common each shape is, by EM."""
    log_factor = np.stack([_given_sign(u)[0], _given_sign(-u)[0]], axis=1)
    top = log_factor.max(axis=(1, 2), initial=0)
    factor, none = np.exp(np.maximum(log_factor - top[:, None, None], -60)), np.exp(-top)
    of_shape = np.full(factor.shape[1:], 1 / u.shape[1], np.float32)
    of_sign = np.full((len(u), 2), 0.02, np.float32)
    for _ in range(_ROUNDS):
        by_sign = np.einsum("psj,sj->ps", factor, of_shape)
        weight = (
            of_sign / (np.sum(by_sign * of_sign, axis=1) + none * (1 - of_sign.sum(1)))[:, None]
        )
        used = of_shape
        of_shape = np.einsum("psj,ps->sj", factor, weight) * of_shape + 3 / u.shape[1]
        common = of_shape.sum(axis=0)
        of_shape /= of_shape.sum(axis=1, keepdims=True)
        # Dale's law as a prior: the signs of the source's other effects, and one of the usual.
        signs = by_sign * weight
        overall = (signs.sum(axis=0) + 0.5) / (n * (n - 1) + 20)
        others = np.column_stack([np.bincount(source, p, n) for p in signs.T])[source] - signs
        of_sign = np.minimum((others + 1) / (n - 2 + 1 / overall), 0.45).astype(np.float32)
    return factor * weight[..., None] * used, common


def _exactly_given_sign(u: Floats) -> tuple[Floats, Floats]:
    """For u ~ N(a, 1) and a > 0: the log Bayes factor against a = 0, and the mean of a.

    The prior is a mixture of the normal distributions N(s, s²) for s in `_SIZES`.
    """
    variance = _SIZES**2 / (1 + _SIZES**2)
    mean = (u + 1 / _SIZES) * variance
    each = (mean**2 / variance - 1 - np.log1p(_SIZES**2)) / 2 + log_ndtr(mean / np.sqrt(variance))
    total = logsumexp(each, axis=0)
    return total - np.log(len(each)), np.sum(np.exp(each - total) * np.maximum(mean, 0), axis=0)


_LIMIT, _PER_Z = 40, 50
_TABLE = np.array(_exactly_given_sign(np.arange(-_LIMIT, _LIMIT + 1, 1 / _PER_Z)), np.float32)


def _given_sign(u: Floats) -> tuple[Floats, Floats]:
    """The same from a table. Beyond its end the prior no longer matters."""
    near = np.clip(u, -_LIMIT, _LIMIT)
    place = ((near + _LIMIT) * _PER_Z + 0.5).astype(np.intp)
    beyond = np.maximum(u - near, 0)
    return _TABLE[0].take(place) + beyond * (u + near) / 2, _TABLE[1].take(place) + beyond


def _freed(z: Floats, shaped: Floats, covariance: Floats, summed: Floats) -> tuple[Floats, Floats]:
    """The mean of an effect with the prior N(shaped, P), and the variance of its sum.

    P lets the size change, and each box by a share of itself and its neighbours.
    """
    size = np.abs(shaped)
    nearby = size + (np.roll(size, 1, axis=1) + np.roll(size, -1, axis=1)) / 4
    P = shaped[:, :, None] * shaped[:, None] * _SHAPE_ERROR**2
    boxes = np.arange(z.shape[1])
    P[:, boxes, boxes] += (_SHAPE_ERROR * nearby * (summed > 0)) ** 2
    P_summed = np.einsum("pab,pb->pa", P, summed)
    solved = np.linalg.solve(P + covariance, np.stack([z - shaped, P_summed], axis=2))
    mean = shaped + np.einsum("pab,pb->pa", P, solved[..., 0])
    return mean, np.maximum(np.sum(P_summed * (summed - solved[..., 1]), axis=1), 0)


def _shapes(edges: Floats, max_lag: float) -> Floats:
    """The shapes (shape, box) of synapses, of length 1."""
    fine = np.linspace(edges[1], max_lag, 2001)
    lag = (fine[1:] + fine[:-1]) / 2
    onsets = edges[1:][edges[1:] <= max(max_lag / 2, edges[1])]
    ages = [np.maximum(lag - onset, 0) / decay for onset in onsets for decay in _DECAYS]
    synapses = [np.exp(-age) - np.exp(-10 * age) for age in ages]
    for jitter in _JITTERS:
        synapses += [
            np.exp(-(((lag - at) / jitter) ** 2) / 2) for at in onsets[onsets > 2 * jitter]
        ]
    shapes = np.array(synapses) @ overlap(fine, edges) / np.sqrt(np.diff(edges))
    return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def _backgrounds(edges: Floats) -> Floats:
    """The covariances (background, box, box) of z: noise alone, or with a Gaussian process.

    The processes are broad, of medium width, or narrow around lag 0, each in three sizes.
    """
    centres, roots = 500 * (edges[1:] + edges[:-1]), np.sqrt(1000 * np.diff(edges))
    lag, roots = np.r_[-centres[::-1], centres], np.r_[roots[::-1], roots]

    def process(smooth_ms: float, extent_ms: float) -> Floats:
        size = roots * np.exp(-((lag / extent_ms) ** 2) / 2)
        return np.outer(size, size) * np.exp(-(((lag[:, None] - lag) / smooth_ms) ** 2) / 2)

    broad = 0.3 * (process(40, np.inf) + process(np.inf, np.inf))
    medium = broad + process(8, 30)
    narrow = 0.3 * broad + process(4, 6) + 4 * process(1.5, 1.5)
    sized = [size * kind for kind in (broad, medium, narrow) for size in (0.05, 0.7, 10)]
    return np.eye(len(lag)) + np.array([0 * broad, *sized])
