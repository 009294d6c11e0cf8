"""Learning what the pairs share, at a cost that grows with the units and not with the pairs.

The most active units are the reference. The drive and the prior are fitted to the pairs among
them, in turns. Each other unit then gets its loadings from its pairs with the reference.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from ...runtime.tasks import mapped
from ...statistics.pair_counts import Lags, Units, count_block, count_listed
from ...statistics.stream import Stretch
from ...statistics.tiles import Correlograms
from . import constants as c
from .drive import Drive, fit_drive, no_drive
from .fitting import Context, Prepared, fit, prepare
from .noise import whitening_filters
from .prior import Tally, learned_prior

#: The reference pairs are fitted in parts of this size, on threads.
_PART = 256


class Lesson(NamedTuple):
    """What was learned of some `units`."""

    units: Units
    filters: NDArray[np.complex64]
    drive: Drive
    tally: Tally | None


@weighs(1.0)
def learn_reference(
    stretches: Iterable[Stretch], units: Units, lags: Lags, first: Context
) -> Lesson:
    """Fit the reference `units`. `first` is the context before any learning."""
    counts = count_block(stretches, units, units, len(first.spikes), lags)
    target, source = np.tril_indices(len(units), -1)
    spikes = first.spikes[units]
    filters = whitening_filters(np.einsum("uul->ul", counts), spikes, first.scale)
    if not len(target):
        return Lesson(units, filters, no_drive(len(units)), None)
    context = first._replace(chance=first.chance.of(units), spikes=spikes, filters=filters)
    with single_threaded_blas():
        prepared = prepare(Correlograms(target, source, counts[target, source]), context)
        drive = fit_drive(prepared.white, len(units))
        for _ in range(c.ROUNDS):
            context = context._replace(drive=drive)
            without_synapses, tally = _round(prepared, context)
            context = context._replace(prior=learned_prior(tally, context.templates))
            drive = fit_drive(without_synapses, len(units))
    return Lesson(units, filters, drive, tally)


@weighs(0.5)
def count_others(
    stretches: Iterable[Stretch], units: Units, reference: Units, n_units: int, lags: Lags
) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """The autocorrelograms of these units, and their correlograms with the reference."""
    own = np.zeros((len(units), lags.size), np.uint32)

    def counting_own() -> Iterable[Stretch]:
        for stretch in stretches:
            np.add(own, count_listed([stretch], units, units, n_units, lags), out=own)
            yield stretch

    return own, count_block(counting_own(), units, reference, n_units, lags)


@weighs(0.25)
def learn_others(
    counted: tuple[Any, Any], units: Units, rows: slice, reference: Lesson, first: Context
) -> Lesson:
    """The lesson of some `rows` of the `units` that `count_others` counted."""
    units, own, counts = units[rows], counted[0][rows], counted[1][rows]
    if not len(units):
        none = reference.drive._replace(loadings=reference.drive.loadings[:0])
        return Lesson(units, reference.filters[:0], none, None)
    filters = whitening_filters(own, first.spikes[units], first.scale)
    drive, n = reference.drive, len(reference.units)
    assert reference.tally is not None

    both = np.r_[reference.units, units]
    target, source = np.divmod(np.arange(len(units) * n), n)
    context = first._replace(
        chance=first.chance.of(both),
        spikes=first.spikes[both],
        filters=np.r_[reference.filters, filters],
        prior=learned_prior(reference.tally, first.templates),
    )
    with single_threaded_blas():
        prepared = prepare(Correlograms(n + target, source, counts[target, source]), context)
        loadings = np.r_[drive.loadings, drive.loadings_of(prepared.white.reshape(counts.shape))]
        context = context._replace(drive=drive._replace(loadings=loadings))
        without_synapses, tally = _fit_part(prepared, context)
        loadings = drive.loadings_of(without_synapses.reshape(counts.shape))
    return Lesson(units, filters, drive._replace(loadings=loadings), tally)


def combined(first: Context, lessons: list[Lesson]) -> Context:
    """The context for all units. The reference's lesson comes first."""
    n, reference = len(first.spikes), lessons[0]
    filters = np.ones((n, *reference.filters.shape[1:]), np.complex64)
    loadings = np.zeros((n, *reference.drive.loadings.shape[1:]), np.complex64)
    for lesson in lessons:
        filters[lesson.units], loadings[lesson.units] = lesson.filters, lesson.drive.loadings
    tallies = [lesson.tally for lesson in lessons if lesson.tally is not None]
    prior = learned_prior(reduce(Tally.plus, tallies), first.templates) if tallies else first.prior
    return first._replace(
        filters=filters, drive=lessons[0].drive._replace(loadings=loadings), prior=prior
    )


def _round(prepared: Prepared, context: Context) -> tuple[NDArray[Any], Tally]:
    parts = [prepared.rows(slice(i, i + _PART)) for i in range(0, len(prepared.white), _PART)]
    rests, tallies = zip(*mapped(lambda part: _fit_part(part, context), parts), strict=True)
    return np.concatenate(rests), reduce(Tally.plus, tallies)


def _fit_part(prepared: Prepared, context: Context) -> tuple[NDArray[Any], Tally]:
    """The whitened correlograms less their synapses, and the tally."""
    rest, tallies = prepared.white.copy(), []
    for fitted in fit(prepared, context):
        rest[fitted.rows] -= fitted.synapses()
        tallies.append(fitted.tally(context.prior))
    return rest, reduce(Tally.plus, tallies)
