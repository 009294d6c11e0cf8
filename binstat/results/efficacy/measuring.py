"""Two passes over each condition's spikes: one for the efficacies, and one for their errors."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.pair_counts import Lags, Units, count_listed, selected
from ...correlograms.stream import Stretch
from ...runtime.blas import single_threaded_blas
from ..fdr import adjusted_p_values
from .comparison import Variances, p_of_difference
from .weights import Estimator, Floats

#: Source spikes form a group until they pause for the first of these seconds, or for at most the
#: second. Groups are taken to be independent.
_GROUPING = (0.06, 2.0)
#: The scatter of the groups is mixed with that of so many Poisson counts, which steadies it.
_STEADYING_COUNTS = 5.0


class Connections(NamedTuple):
    """Positions along `unit`, and the windows (start, stop) of each direction in seconds."""

    targets: Units
    sources: Units
    n_units: int
    windows: Floats
    reverse_windows: Floats


class Counted(NamedTuple):
    """One condition: correlograms (connection, lag), and autocorrelograms (unit, lag)."""

    counts: NDArray[np.uint32]
    own: NDArray[np.uint32]
    spikes: NDArray[np.int64]


class Fitted(NamedTuple):
    """Arrays (connection, condition), but `weights` also along lag and `windows` as (start, stop).

    `poisson` is the variance if the counts were independent, and `per_count` what one more count
    in the window adds to it.
    """

    weights: NDArray[np.float32]
    efficacy: Floats
    baseline: Floats
    spikes: NDArray[np.int64]
    poisson: Floats
    per_count: Floats
    windows: Floats


def count(stretches: Iterable[Stretch], connections: Connections, lags: Lags) -> Counted:
    """The first pass."""
    targets, sources, n_units = connections[:3]
    twice = lags._replace(reach=2 * lags.reach)
    has_reverse = np.isfinite(connections.reverse_windows[:, 0])
    units = np.union1d(sources, targets[has_reverse])
    counts, own = np.zeros((len(targets), lags.size), "u4"), np.zeros((n_units, twice.size), "u4")
    spikes = np.zeros(n_units, np.int64)
    for stretch in stretches:
        counts += count_listed([stretch], targets, sources, n_units, lags)
        own[units] += count_listed([stretch], units, units, n_units, twice)
        spikes += np.bincount(stretch.units[stretch.owned], minlength=n_units)
    own[:, twice.reach] += spikes.astype(np.uint32)
    return Counted(counts, own, spikes)


def fit(conditions: list[Counted], connections: Connections, lags: Lags) -> Fitted:
    """The efficacies."""
    counts, own, spikes = (np.stack(part, axis=1) for part in zip(*conditions, strict=True))
    weights = np.zeros(counts.shape, np.float32)
    efficacy, background, poisson, per_count = np.full((4, *counts.shape[:2]), np.nan)
    windows, estimator = np.full((len(counts), 2), np.nan), Estimator(lags)
    with single_threaded_blas():
        for i in np.flatnonzero(np.isfinite(connections.windows[:, 0])):
            found = estimator.estimate(
                counts[i].astype(float),
                connections.windows[i],
                connections.reverse_windows[i],
                own[connections.sources[i]].astype(float),
                own[connections.targets[i]].astype(float),
            )
            weights[i], background[i] = found.weights, found.background
            efficacy[i] = (found.weights * counts[i]).sum(axis=1)
            poisson[i] = (found.weights**2 * counts[i]).sum(axis=1)
            per_count[i] = (found.weights[:, found.window] ** 2).mean(axis=1)
            windows[i] = lags.centres[found.window[[0, -1]]] + np.array([-0.5, 0.5]) * lags.step
    # Without a spike of either unit, nothing can be said of the connection.
    n = spikes[connections.sources]
    efficacy[(n == 0) | (spikes[connections.targets] == 0)] = np.nan
    baseline = np.where(np.isnan(efficacy), np.nan, background / np.maximum(n, 1))
    return Fitted(weights, efficacy, baseline, n, poisson, per_count, windows)


def scatter(
    stretches: Iterable[Stretch], connections: Connections, lags: Lags, fitted: Fitted, which: int
) -> Floats:
    """The second pass: the variance of each efficacy, from its scatter over groups of spikes."""
    from ...kernels.correlogram import by_unit
    from ...kernels.weighted_pairs import add_scatter

    weights = np.ascontiguousarray(fitted.weights[:, which])
    mean = np.nan_to_num(fitted.efficacy[:, which]) / np.maximum(fitted.spikes[:, which], 1)
    units, positions = np.unique(np.r_[connections[:2]], return_inverse=True)
    pairs, total = tuple(np.split(positions, 2)), np.zeros(len(mean))
    for stretch in stretches:
        spikes = selected(stretch, units, connections.n_units)
        starts = np.r_[0, np.cumsum(np.bincount(spikes.units, minlength=len(units)))]
        trains = np.empty_like(spikes.times), np.empty_like(spikes.owned)
        by_unit(tuple(spikes), starts.copy(), trains)
        add_scatter(total, weights, mean, pairs, (*trains, starts), lags.binning, _GROUPING)
    return total


def finish(fitted: Fitted, scatters: list[Floats], independent: bool) -> dict[str, Any]:
    """The variables of the result. Only `independent` conditions are compared."""
    steadying = _STEADYING_COUNTS * fitted.per_count
    with np.errstate(invalid="ignore"):
        dispersion = (np.transpose(scatters) + steadying) / (fitted.poisson + steadying)
    variances = Variances(
        fitted.efficacy, fitted.poisson, fitted.per_count, fitted.spikes, dispersion
    )
    p_value = p_of_difference(variances) if independent else np.full(len(dispersion), np.nan)
    return {
        "efficacy": fitted.efficacy,
        # The few counts in a trough understate how many there might have been, so its error is
        # taken halfway to the background.
        "efficacy_se": np.sqrt(variances.at(np.maximum(fitted.efficacy, fitted.efficacy / 2))),
        "baseline": fitted.baseline,
        "source_spikes": fitted.spikes,
        "p_value": p_value,
        "q_value": adjusted_p_values(p_value),
        "window_start": fitted.windows[:, 0],
        "window_stop": fitted.windows[:, 1],
    }
