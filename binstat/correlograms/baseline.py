"""The smooth baseline of a correlogram, and the size of an effect that stands on it.

A baseline is a Gaussian process of one of four kinds, at one of ten variances. With orthonormal
`vectors` V, the covariance of standard noise and the baseline is Σ = 1 + V Λ Vᵀ, and its inverse is
1 - V D Vᵀ with D = Λ / (1 + Λ) (Rasmussen and Williams 2006).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .noise import Floats, Numbers, bell
from .pair_counts import Lags
from .tiles import Gap

#: The kinds, as (variance, length) of their Gaussian terms, in `Lags.unit`. The first is the
#: smoothest. The last has one more term, which is the finer the nearer it is to lag 0.
KINDS = (
    ((1.0, 25.0), (0.03, 10.0)),
    ((1.0, 20.0), (0.2, 5.0)),
    ((1.0, 20.0), (0.5, 5.0), (0.2, 1.6)),
    ((0.5, 20.0),),
)
#: That term of synchrony: its finest scale, its length on the scale arsinh(lag / finest), the lag
#: at which it fades, and the correlation between a lag and its negative.
_SYNCHRONY = (1.5, 0.9, 8.0, 0.68)
#: In units of the noise's variance.
VARIANCES = 4.0 ** np.arange(-3, 7)


def covariances(times: Floats) -> list[Floats]:
    """The covariance between these lags, for each kind."""
    apart = times[:, None] - times
    kinds = [np.sum([v * bell(apart / length) for v, length in kind], axis=0) for kind in KINDS]
    finest, length, reach, symmetry = _SYNCHRONY
    warped, envelope = np.arcsinh(times / finest) / length, 1 / np.hypot(1, times / reach)
    alike = bell(warped[:, None] - warped) + symmetry * bell(warped[:, None] + warped)
    kinds[-1] += np.outer(envelope, envelope) * alike / 2
    return kinds


@lru_cache(8)
def _factors(lags: Lags) -> list[Floats]:
    """For each kind a matrix F with few columns whose F Fᵀ is the covariance."""
    factors = []
    for covariance in covariances(lags.times):
        values, vectors = np.linalg.eigh(covariance)
        kept = values > 1e-6 * values.max()
        factors.append(vectors[:, kept] * np.sqrt(values[kept]))
    return factors


class Baselines:
    """All baselines, numbered by kind and then by variance, for correlograms with one gap.

    Attributes
    ----------
    seen : (lag,)
        The bins outside the gap.
    vectors : (lag, vector)
        V, for all kinds side by side.
    shrinkage, log_determinant : (baseline, vector) and (baseline,)
        D and log det Σ.
    """

    def __init__(self, lags: Lags, gap: Gap) -> None:
        self.seen = np.ones(lags.size, bool)
        self.seen[lags.reach + gap[0] : lags.reach + gap[1]] = False
        vectors, variances = [], []
        for factor in _factors(lags):
            factor = self.centred(factor.T).T
            values, rotation = np.linalg.eigh(factor.T @ factor)
            kept = values > 1e-7 * values.max()
            vectors.append(factor @ rotation[:, kept] / np.sqrt(values[kept]))
            variances.append(np.outer(VARIANCES, values[kept]))
        self.vectors = np.hstack(vectors)
        self.shrinkage = block_diag(*(variance / (1 + variance) for variance in variances))
        self.log_determinant = np.concatenate([np.log1p(v).sum(axis=1) for v in variances])

    def centred(self, x: Floats) -> Floats:
        """Rows that are 0 in the gap, and have the mean 0 outside it."""
        seen = self.seen.astype(x.dtype)
        return (x - (x @ seen)[..., None] / seen.sum()) * seen

    def log_evidence(self, projected: Floats) -> Floats:
        """log N(x; 0, Σ) for each baseline, from Vᵀ x. The term -|x|² / 2 is left out."""
        return (projected**2 @ self.shrinkage.T - self.log_determinant) / 2


@lru_cache(128)
def baselines_for(lags: Lags, gap: Gap) -> Baselines:
    """The Baselines, made once."""
    return Baselines(lags, gap)


class Effect(NamedTuple):
    """One unit's effect on the other, in counts."""

    #: The counts (lag,) that the spikes cause directly, and those with all their echoes.
    direct: Floats
    echoed: Floats
    #: The standard error of the sum of `direct`.
    error: float


def measure(
    counts: Numbers,
    known: Floats | float,
    baselines: Baselines,
    windows: list[slice],
    echoes: list[Floats],
) -> tuple[list[Effect], Floats]:
    """The effects in some windows of one correlogram, and the counts that are fitted in all.

    The model is ``counts = known + baseline + Σ A h``. Each effect h may have any shape within its
    window, and A repeats it with the `echoes` of the unit that causes it (Spivak et al. 2022,
    Commun Biol 5:520). It is solved by generalised least squares, h = (Aᵀ Σ⁻¹ A)⁻¹ Aᵀ Σ⁻¹ counts.
    """
    n_lags, V = len(counts), baselines.vectors
    bins = [np.arange(n_lags)[window][baselines.seen[window]] for window in windows]
    apart = np.arange(n_lags)[:, None] + n_lags // 2 + n_lags
    A = np.hstack([np.pad(own, n_lags)[apart - at] for own, at in zip(echoes, bins, strict=True)])
    A = A + (np.arange(n_lags)[:, None] == np.concatenate(bins))
    level = counts[baselines.seen].mean() + 1 / n_lags
    y, design = baselines.centred((counts - known) / np.sqrt(level)), baselines.centred(A.T)
    projected = design @ V

    # The baseline is chosen for what the effects leave, beginning with the smoothest.
    chosen = len(VARIANCES) // 2
    for _ in range(3):
        shrinkage = baselines.shrinkage[chosen]
        weighted = design - (projected * shrinkage) @ V.T
        inverse = np.linalg.inv(weighted @ design.T + 1e-6 * np.eye(len(design)))
        h = inverse @ (weighted @ y)
        rest = (y - h @ design) @ V
        chosen, before = int(baselines.log_evidence(rest).argmax()), chosen
        if chosen == before:
            break

    h = h * np.sqrt(level)
    fit = known + A @ h + np.sqrt(level) * V @ (shrinkage * rest)
    fit += (counts - fit)[baselines.seen].mean()
    effects, owner = [], np.repeat(np.arange(len(bins)), [len(at) for at in bins])
    for number, at in enumerate(bins):
        own = owner == number
        direct = np.bincount(at, h[own], n_lags).astype(float)
        # What `inverse` says at the mean level, and the scatter of the counts above that level.
        weights = (own @ inverse) @ weighted
        variance = level * (own @ inverse @ own) + weights**2 @ (np.maximum(fit, level / 2) - level)
        effects.append(Effect(direct, A[:, own] @ h[own], float(np.sqrt(max(variance, 1)))))
    return effects, np.where(baselines.seen, np.maximum(fit, 0), counts)
