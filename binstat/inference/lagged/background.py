"""The smooth background, and the linear algebra of a Gaussian model that includes it.

A background is one kind at one variance. With orthonormal `vectors` V, the covariance of noise
and background is Σ = 1 + V Λ Vᵀ, and its inverse is 1 - V D Vᵀ with D = Λ / (1 + Λ).
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from . import constants as c
from .scale import Scale
from .templates import templates_for

VARIANCES = 4.0 ** np.array(c.VARIANCE_POWERS)
#: A background of middling roughness, under which the strongest feature is first looked for.
MIDDLING = len(VARIANCES) + c.VARIANCE_POWERS.index(1)
#: Components with less than this share of the largest one's variance are left out.
_NEGLIGIBLE = 1e-6


def covariance(kind: c.Background, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """The covariance between lags, with a largest variance of 1."""
    apart = times[:, None] - times
    result = sum(variance * _bell(apart / length) for variance, length in kind.smooth)
    if kind.central:
        core, length, reach, symmetry = kind.central
        warped = np.arcsinh(times / core) / length
        envelope = 1 / np.hypot(1, times / reach)
        alike = _bell(warped[:, None] - warped) + symmetry * _bell(warped[:, None] + warped)
        result = result + np.outer(envelope, envelope) * alike
    if kind.hertz:
        periods = apart * kind.hertz / 1000
        result = result + np.cos(2 * np.pi * periods) * _bell(periods / c.COHERENT_PERIODS)
    return result / np.max(np.diagonal(result))


def _bell(distance: NDArray[Any]) -> NDArray[np.float64]:
    return np.exp(-(distance**2) / 2)


@lru_cache(8)
def _factors(scale: Scale) -> list[NDArray[np.float64]]:
    """For each kind a matrix F whose F Fᵀ is the covariance."""
    factors = []
    for kind in c.BACKGROUNDS:
        values, vectors = np.linalg.eigh(covariance(kind, scale.times))
        kept = values > _NEGLIGIBLE * values.max()
        factors.append(vectors[:, kept] * np.sqrt(values[kept]))
    return factors


class Family(NamedTuple):
    """One family's `curves` (bin, template) on the `bins` where any is not 0, and their precision.

    They keep their means, which make no difference in a product with a vector of mean 0.
    """

    bins: slice
    curves: NDArray[np.float32]
    precision: NDArray[np.float32]


class Model:
    """The backgrounds and the templates, on the bins outside a gap and less their means.

    Attributes
    ----------
    seen : (lag,)
        The bins outside the gap.
    curves, projected : (template + 1, seen bin) and (template + 1, vector)
        The templates T and T V. The last row is 0, so that -1 stands for no feature.
    shrinkage, log_determinant : (background, vector) and (background,)
        D and log det Σ.
    precision : (background, template)
        Tᵀ Σ⁻¹ T: the part of each template that the background cannot mimic.
    families : list of Family
        The templates again, as a scan takes them.
    mimicry : (background,)
        The part of a typical synapse that it can.
    """

    def __init__(self, scale: Scale, gap: tuple[int, int]) -> None:
        self.templates = templates_for(scale)
        self.seen = np.ones(2 * scale.reach + 1, bool)
        self.seen[scale.reach + gap[0] : scale.reach + gap[1]] = False
        curves = self.templates.curves[:, self.seen]
        curves = curves - curves.mean(axis=1, keepdims=True)
        self.curves = np.vstack([curves, np.zeros_like(curves[:1])])

        vectors, variances = [], []
        for factor in _factors(scale):
            factor = factor[self.seen] - factor[self.seen].mean(axis=0)
            values, rotation = np.linalg.eigh(factor.T @ factor)
            kept = values > 1e-9 * values.max()
            vectors.append(factor @ rotation[:, kept] / np.sqrt(values[kept]))
            variances.append(np.outer(VARIANCES, values[kept]))
        self.vectors = np.hstack(vectors)
        ends = np.cumsum([0, *(block.shape[1] for block in vectors)])
        self.blocks = [slice(start, stop) for start, stop in pairwise(ends)]
        self.shrinkage = block_diag(*(variance / (1 + variance) for variance in variances))
        self.log_determinant = np.concatenate([np.log1p(v).sum(axis=1) for v in variances])
        self.projected = self.curves @ self.vectors.astype(np.float32)
        mimicked = self.shrinkage.astype(np.float32) @ (self.projected[:-1] ** 2).T
        self.precision = np.maximum((curves**2).sum(axis=1) - mimicked, 0)
        self.families = [self._family(own) for own in self.templates.families]
        early = np.flatnonzero(self.templates.latency < c.FINE_LATENCIES)
        self.mimicry = mimicked[:, early].mean(axis=1)

    def _family(self, members: slice) -> Family:
        curves = self.templates.curves[members][:, self.seen]
        used = np.flatnonzero(curves.any(axis=0))
        bins = slice(used[0], used[-1] + 1)
        return Family(bins, curves[:, bins].T.copy(), self.precision[:, members].copy())

    def smoothest(self, background: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The first kind at the same variances, and whether each background is clearly rougher."""
        smooth = background % len(VARIANCES)
        return smooth, self.mimicry[background] > self.mimicry[smooth] + c.ROUGHER

    def smooth(self, projected: NDArray[Any], background: NDArray[Any]) -> NDArray[np.float64]:
        """The posterior mean of the background, V D Vᵀ x, given Vᵀ x."""
        result = np.empty((len(projected), len(self.vectors)))
        kinds = np.broadcast_to(background // len(VARIANCES), len(projected))
        background = np.broadcast_to(background, len(projected))
        for kind in np.unique(kinds):  # Each kind has its own few vectors.
            rows, own = kinds == kind, self.blocks[kind]
            shrunk = projected[rows, own] * self.shrinkage[background[rows], own]
            result[rows] = shrunk @ self.vectors[:, own].T
        return result

    def shrunk_sums(self, products: NDArray[Any]) -> NDArray[np.float64]:
        """From products (pair, vector) of two projections to aᵀ V D Vᵀ b (pair, background)."""
        by_kind = self.shrinkage.reshape(len(self.blocks), len(VARIANCES), -1)
        blocks = zip(by_kind, self.blocks, strict=True)
        return np.hstack([products[:, own] @ shrinkage[:, own].T for shrinkage, own in blocks])


@lru_cache(96)
def model_for(scale: Scale, gap: tuple[int, int] = (0, 0)) -> Model:
    """The model, made once."""
    return Model(scale, gap)
