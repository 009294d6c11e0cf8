"""Two passes over a condition's spikes: one for the efficacies, and one for their errors."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.pair_counts import Lags, Units, count_listed, selected
from ...correlograms.stream import Stretch
from ...runtime.blas import single_threaded_blas
from .comparison import Estimates
from .regression import Correlograms, Floats, Regression, Roles

#: Source spikes form a group until they pause for the first of these seconds, or for at most the
#: second. Groups are taken to be independent.
_GROUPING = (0.06, 2.0)
#: The scatter of the groups is mixed with that of so many Poisson counts, which steadies it.
_STEADYING_COUNTS = 5.0


class Connections(NamedTuple):
    """The `units` involved, as positions among all `n_units`; and each connection's two ends, as
    positions in `units`."""

    n_units: int
    units: Units
    targets: Units
    sources: Units


class Plan(NamedTuple):
    """What all conditions share. A connection that `infer` did not test has no Roles."""

    connections: Connections
    regression: Regression
    roles: list[Roles | None]


def plan(
    stretches: Iterable[Stretch], connections: Connections, lags: Lags, windows: Floats
) -> Plan:
    """One pass over the whole recording, which settles what each bin stands for."""
    regression = Regression(lags)
    counted = _count(_trains(stretches, connections), connections, lags, 1)
    with single_threaded_blas():
        roles = [
            regression.roles(whole, window) if np.isfinite(window).all() else None
            for whole, window in zip(counted, windows, strict=True)
        ]
    return Plan(connections, regression, roles)


def measure(
    stretches: Iterable[Stretch], plan: Plan, edges: Floats | None, starts: Floats
) -> Estimates:
    """The Estimates (connection, class) in one condition, whose epochs begin at `starts`.

    `edges` divide the source's spikes into classes; one more class holds those that fit none.
    """
    from ...kernels.weighted_pairs import add_scatter

    connections, lags = plan.connections, plan.regression.lags
    n = 1 if edges is None else len(edges)
    counted = _count(_trains(stretches, connections, edges, starts), connections, lags, n)
    weights = np.zeros((n, len(counted), n, lags.size))
    found = Estimates(*np.full((len(Estimates._fields), len(counted), n), np.nan))
    with single_threaded_blas():
        for i, (own, roles) in enumerate(zip(counted, plan.roles, strict=True)):
            found.spikes[i] = spikes = own.source_spikes
            # Without a spike of either unit, nothing can be said of the connection.
            if roles is None or not spikes.any() or not own.target_spikes:
                continue
            weights[:, i] = w = plan.regression.weights(own, roles)
            found.efficacy[i] = np.where(spikes > 0, (w * own.counts).sum(axis=(1, 2)), np.nan)
            in_window = own.counts[:, roles.forward].sum(axis=1)
            found.baseline[i] = in_window / np.maximum(spikes, 1) - found.efficacy[i]
            found.poisson[i] = (w**2 * own.counts).sum(axis=(1, 2))
            found.per_count[i] = (w[..., roles.forward] ** 2).mean(axis=2).diagonal()

    counts = np.reshape([own.counts for own in counted], weights.shape[1:])
    means = (weights * counts).sum(axis=3) / np.maximum(found.spikes, 1)
    scatter, pairs = np.zeros((n, len(counted))), (connections.targets, connections.sources)
    for stretch, classes in _trains(stretches, connections, edges, starts):
        firsts = np.searchsorted(stretch.units, np.arange(len(connections.units) + 1))
        trains = stretch.times, stretch.owned, classes, firsts
        for k in range(n):
            add_scatter(scatter[k], weights[k], means[k], pairs, trains, lags.binning, _GROUPING)
    steadying = _STEADYING_COUNTS * found.per_count
    with np.errstate(invalid="ignore"):
        return found._replace(dispersion=(scatter.T + steadying) / (found.poisson + steadying))


def _trains(
    stretches: Iterable[Stretch],
    connections: Connections,
    edges: Floats | None = None,
    starts: Floats | None = None,
) -> Iterator[tuple[Stretch, NDArray[np.intp]]]:
    """Each stretch in order of unit, and each spike's class by the time since its unit's last.

    For the first spike of an epoch only a lower bound of that time is known.
    """
    last = np.full((0 if starts is None else len(starts), len(connections.units)), np.nan)
    for stretch in stretches:
        spikes = selected(stretch, connections.units, connections.n_units)
        order = np.argsort(
            spikes.units.astype(np.min_scalar_type(len(connections.units))), kind="stable"
        )
        times, units, owned = spikes.times[order], spikes.units[order], spikes.owned[order]
        spikes = Stretch(times, units, owned)
        if edges is None or starts is None:
            yield spikes, np.zeros(len(times), np.intp)
            continue
        epoch = np.searchsorted(starts - 1e-9, times, side="right") - 1
        follows = (np.diff(units, prepend=-1) == 0) & (np.diff(epoch, prepend=-1) == 0)
        previous = np.where(follows, np.roll(times, 1), last[epoch, units])
        np.fmax.at(last, (epoch[owned], units[owned]), times[owned])

        # On a clock's grid, an interval that equals an edge must not fall short of it by rounding.
        waited = times - np.fmax(previous, starts[epoch]) + 1e-9 + 4 * np.spacing(np.abs(times))
        classes = np.searchsorted(edges, waited, side="right") - 1
        is_known = ~np.isnan(previous) | (np.isinf(edges[-1]) & (classes == len(edges) - 2))
        yield spikes, np.where(is_known & (classes >= 0), classes, len(edges) - 1)


def _count(
    trains: Iterable[tuple[Stretch, NDArray[np.intp]]], connections: Connections, lags: Lags, n: int
) -> list[Correlograms]:
    """Each connection's Correlograms, for `n` classes. Each class of a unit counts as a unit."""
    size, twice = len(connections.units), lags._replace(reach=2 * lags.reach)
    whole = np.arange(size)
    classes = whole[:, None] if n == 1 else size + np.arange(size * n).reshape(size, n)
    across = np.repeat(connections.targets, n), classes[connections.sources].ravel()
    within = np.tile(classes, n).ravel(), np.repeat(classes, n)
    if n > 1:
        within = np.r_[within[0], whole], np.r_[within[1], whole]

    counts, own = np.zeros((len(across[0]), lags.size)), np.zeros((len(within[0]), twice.size))
    numbers = np.zeros(total := classes.max() + 1)
    for spikes, kinds in trains:
        if n > 1:
            units = np.r_[spikes.units, classes[spikes.units, kinds]].astype(np.int32)
            spikes = Stretch(np.tile(spikes.times, 2), units, np.tile(spikes.owned, 2))
        counts += count_listed([spikes], *across, total, lags)
        own += count_listed([spikes], *within, total, twice)
        numbers += np.bincount(spikes.units[spikes.owned], minlength=total)
    own[:, twice.reach] += numbers[within[0]] * (within[0] == within[1])

    of_classes, of_units = own[: size * n * n].reshape(size, n, n, -1), own[-size:]
    return [
        Correlograms(
            c, of_classes[source], of_units[target], numbers[classes[source]], numbers[target]
        )
        for c, source, target in zip(
            counts.reshape(-1, n, lags.size), connections.sources, connections.targets, strict=True
        )
    ]
