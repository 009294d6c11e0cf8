"""From the correlograms to the test and the size of every connection."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import background, paths
from .correlograms import Correlograms, Lags
from .evidence import unconnected, weigh
from .fitting import Fits
from .templates import SHAPES, Templates, templates

#: The background's shapes are learned from so many pairs.
_SAMPLE = 1500
#: Units that share this part of their spikes are not tested against each other; or count as one.
_UNTESTED, _SAME = 0.2, 0.5


def analyse(data: Correlograms, lags: Lags, names: list[str]) -> dict[str, NDArray[Any]]:
    """The matrices (target, source) of these `names`."""
    n = len(data.spikes)
    result = {name: np.full((n, n), np.nan) for name in names}
    active = data.spikes > 0
    shared = paths.shared_spikes(data)
    target, source = np.nonzero(np.tril(np.outer(active, active) & (shared < _UNTESTED), -1))
    if not len(target):
        return result
    shapes = templates(lags)
    fits = Fits(data, shapes, target, source)
    basis = _learn(fits, lags)
    fits.search(basis, fits.rows)
    own = paths.own_excess(data)
    rank = np.argsort(np.argsort(-data.spikes, kind="stable"))
    relays = ((shared > _SAME) & (rank < rank[:, None])).sum(axis=1) == 0
    fits.search(basis, paths.explain(fits, own, shared, relays))

    sources = np.column_stack([source, target]).ravel()
    targets = np.column_stack([target, source]).ravel()
    evidence = weigh(fits.scores.reshape(len(sources), -1), sources, _correlation(fits, basis))
    template = evidence.template.reshape(-1, 2)
    ranges = _ranges(fits, template)
    excess, variance = fits.measure(basis, ranges).reshape(-1, 2).T
    lag = np.sort(np.abs(ranges - [0, 1] - lags.reach), axis=2).reshape(-1, 2)
    peak = shapes.shapes.argmax(axis=1) - lags.reach
    factors = paths.repetition(own, data.spikes, shapes.shapes[: len(SHAPES), lags.reach + 1 :])
    width = np.minimum(lag[:, 1] - lag[:, 0], lags.reach - 1)
    factor = factors[sources, evidence.template % len(SHAPES), width]
    factor[fits.echoed.ravel()] = 1
    # The trial mean holds a part of the connection's own coincidences.
    causes = factor * data.spikes[sources] * (1 - data.own_share)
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


def _learn(fits: Fits, lags: Lags) -> NDArray[np.float64]:
    """The basis of the background, with the shapes that this recording's pairs share."""
    basis = background.generic_basis(lags.reach)
    totals = fits.data.counts.sum(axis=2)
    filled = (totals + totals.T)[fits.target, fits.source] >= 2 * lags.reach
    rows = fits.rows[filled]
    if len(rows) < background.FEWEST:
        return basis
    rows = np.random.default_rng(0).permutation(rows)[:_SAMPLE]
    # Weak connections would pass for background, so the first round admits no one-sided shape.
    for two_sided in (True, False):
        fits.search(basis, rows)
        scale = fits.dispersion[rows, None]
        basis = background.learned_basis(
            fits.counts(rows) / scale,
            fits.chance(rows) / scale,
            fits.background[rows] / scale,
            fits.slow_noise(basis, rows),
            unconnected(fits.scores[rows]),
            two_sided,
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
