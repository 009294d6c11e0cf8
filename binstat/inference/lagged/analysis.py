"""From the correlograms to the test and the size of every connection."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.lagged_fit import BACKWARD, FORWARD, GENERIC, LEARNED
from . import background, paths
from .correlograms import Correlograms, Lags
from .evidence import weigh
from .fitting import Fits
from .templates import DECAYS, Templates, templates

#: The background's shapes are learned from so many pairs, in so many rounds.
_SAMPLE, _ROUNDS = 1500, 2
#: Pairs with a larger z-value are left out of that.
_STRONG = 5.0


def analyse(data: Correlograms, lags: Lags, names: list[str]) -> dict[str, NDArray[Any]]:
    """The matrices (target, source) of these `names`."""
    n = len(data.spikes)
    result = {name: np.full((n, n), np.nan) for name in names}
    active = data.spikes > 0
    twins = paths.twins(data)
    target, source = np.nonzero(np.tril(np.outer(active, active) & ~twins, -1))
    if not len(target):
        return result
    shapes = templates(lags)
    dispersion = background.dispersion(data, shapes.shapes[: len(DECAYS)])
    fits = Fits(data, shapes, dispersion, target, source)
    basis = _learn(fits, dispersion, lags)
    fits.search(basis, fits.rows)
    own = paths.own_excess(data)
    rank = np.argsort(np.argsort(-data.spikes, kind="stable"))
    relays = (twins & (rank < rank[:, None])).sum(axis=1) == 0
    fits.search(basis, paths.explain(fits, own, relays))

    sources = np.column_stack([source, target]).ravel()
    targets = np.column_stack([target, source]).ravel()
    evidence = weigh(fits.scores.reshape(len(sources), -1), sources, _correlation(fits, basis))
    template = evidence.template.reshape(-1, 2)
    ranges = _ranges(fits, template)
    excess, variance = fits.measure(basis, ranges).reshape(-1, 2).T
    lag = np.sort(np.abs(ranges - [0, 1] - lags.reach), axis=2).reshape(-1, 2)
    peak = shapes.shapes.argmax(axis=1) - lags.reach
    factors = paths.repetition(own, data.spikes, shapes.shapes[: len(DECAYS), lags.reach + 1 :])
    width = np.minimum(lag[:, 1] - lag[:, 0], lags.reach - 1)
    causes = data.spikes[sources] * factors[sources, evidence.template % len(DECAYS), width]
    values = {
        "score": evidence.score,
        "p_value": evidence.p_value,
        "delay": peak[evidence.template] * lags.step,
        "efficacy": excess / causes,
        "efficacy_se": np.sqrt(variance) / causes,
        "window_start": (lag[:, 0] - 0.5) * lags.step,
        "window_stop": (lag[:, 1] + 0.5) * lags.step,
    }
    for name in names:
        result[name][targets, sources] = values[name]
    return result


def _learn(fits: Fits, dispersion: NDArray[Any], lags: Lags) -> NDArray[np.float64]:
    """The basis of the background, with the shapes that this recording's pairs share."""
    basis = background.generic_basis(lags.reach)
    totals = fits.data.counts.sum(axis=2)
    filled = (totals + totals.T)[fits.target, fits.source] >= 2 * lags.reach
    rows = fits.rows[filled]
    if len(rows) < background.FEWEST:
        return basis
    rows = np.random.default_rng(0).permutation(rows)[:_SAMPLE]
    for _ in range(_ROUNDS):
        fits.search(basis, rows)
        # The tail of a strong connection reaches beyond its window.
        strength = np.abs(fits.scores[rows]).max(axis=(1, 2))
        plain = rows[strength <= max(_STRONG, np.median(strength))]
        scale = fits.dispersion[plain, None]
        basis[:, LEARNED:GENERIC] = background.learned_shapes(
            fits.counts(plain) / scale,
            fits.chance(plain) / scale,
            fits.background[plain] / scale,
            fits.inside(plain, [FORWARD, BACKWARD]),
        )
    return basis


def _correlation(fits: Fits, basis: NDArray[Any]) -> NDArray[np.float64]:
    """The correlation between the z-values of the tested templates, for a typical pair."""
    level = max(float(np.median(fits.background[:, 0])), 1.0)
    shapes = fits.templates.shapes[: fits.templates.n_tested]
    noise = np.eye(len(basis)) / level + basis @ basis.T
    covariance = shapes @ np.linalg.solve(noise, shapes.T)
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)


def _ranges(fits: Fits, template: NDArray[Any]) -> NDArray[np.int64]:
    """The bins (pair, direction, 2) over which each connection's effect is summed."""
    shapes: Templates = fits.templates
    core = shapes.table[:, 4:][template + np.array([0, shapes.n_forward])]
    windows = fits.windows[:, :2]
    overlaps = (windows[..., 0] < core[..., 1]) & (core[..., 0] < windows[..., 1])
    return np.where(overlaps[..., None], windows, core)
