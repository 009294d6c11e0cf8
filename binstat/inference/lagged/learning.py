"""Learning what the pairs share, at a cost that grows with the units and not with the pairs.

The most active units are the reference. The drive and the prior are fitted to the pairs among
them, in turns. Each other unit then gets its loadings from its pairs with the reference.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.pair_counts import Lags, Units, count_block, count_listed
from ...correlograms.stream import Stretch
from ...correlograms.tiles import Correlograms
from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from ...runtime.tasks import mapped
from . import constants as c
from .drive import fit_drive, no_drive
from .fitting import Context, Prepared, fit, prepare
from .noise import spectra_of, whitening_filters
from .prior import Tally, learned_prior

#: The reference pairs are fitted in parts of this size, on threads.
_PART = 512
#: So many other units are prepared at a time.
_UNITS = 32


class Lesson(NamedTuple):
    """The spectra and the drive's loadings of some `units`."""

    units: Units
    spectra: NDArray[np.float32]
    loadings: NDArray[np.complex64]


@weighs(1.0)
def learn_reference(
    stretches: Iterable[Stretch], units: Units, lags: Lags, first: Context
) -> Context:
    """Fit the reference `units`. `first` is the context before any learning."""
    n, units = len(first.spikes), units[first.spikes[units] > 0]
    counts = count_block(stretches, units, units, n, lags)
    target, source = np.tril_indices(len(units), -1)
    spikes = first.spikes[units]
    spectra = spectra_of(np.einsum("uul->ul", counts), spikes, first.scale)
    among = first._replace(
        chance=first.chance.of(units),
        spikes=spikes,
        spectra=spectra,
        filters=whitening_filters(spectra, first.scale),
    )
    drive = no_drive(len(units))
    if len(target):
        with single_threaded_blas():
            prepared = prepare(Correlograms(target, source, counts[target, source]), among)
            drive = fit_drive(prepared.white, len(units))
            for _ in range(c.ROUNDS):
                without_synapses, tally = _round(prepared, among._replace(drive=drive))
                among = among._replace(prior=learned_prior(tally, among.templates))
                drive = fit_drive(without_synapses, len(units))

    unknown = first._replace(
        spectra=np.ones((n, spectra.shape[1]), np.float32),
        filters=np.ones((n, spectra.shape[1]), np.complex64),
        drive=drive._replace(loadings=np.zeros((n, *drive.loadings.shape[1:]), np.complex64)),
        prior=among.prior,
    )
    return with_lessons(unknown, [Lesson(units, spectra, drive.loadings)])


@weighs(0.5)
def learn_others(
    stretches: Iterable[Stretch], units: Units, reference: Units, lags: Lags, context: Context
) -> Lesson:
    """The lesson of these `units`, from their correlograms with the `reference`."""
    n, drive = len(context.spikes), context.drive
    own = np.zeros((len(units), lags.size), np.uint32)

    def counting_own() -> Iterable[Stretch]:
        for stretch in stretches:
            np.add(own, count_listed([stretch], units, units, n, lags), out=own)
            yield stretch

    partners = reference if len(drive.frequencies) else reference[:0]
    counts = count_block(counting_own(), units, partners, n, lags)
    spectra = spectra_of(own, context.spikes[units], context.scale)
    lesson = Lesson(units, spectra, drive.loadings[units])
    if counts.size:
        context = with_lessons(context, [lesson])
        with single_threaded_blas():
            for rows in np.array_split(np.arange(len(units)), -(-len(units) // _UNITS)):
                lesson.loadings[rows] = _loadings(units[rows], reference, counts[rows], context)
    return lesson


def _loadings(units: Units, reference: Units, counts: NDArray[Any], context: Context) -> Any:
    """Project these units' correlograms onto the drive, once any large synapses are taken off."""
    target, source = np.repeat(units, len(reference)), np.tile(reference, len(units))
    prepared = prepare(Correlograms(target, source, counts.reshape(len(target), -1)), context)
    white, drive = prepared.white, context.drive
    rough = Lesson(units, context.spectra[units], drive.loadings_of(white.reshape(counts.shape)))
    context = with_lessons(context, [rough])

    rest = white - context.drive.between(target, source, white.shape[1])
    rows = np.flatnonzero(rest.var(axis=1) > c.NOISY)
    for fitted in fit(prepared.rows(rows), context):
        white[rows[fitted.rows]] -= fitted.synapses()
    return drive.loadings_of(white.reshape(counts.shape))


def with_lessons(context: Context, lessons: list[Lesson]) -> Context:
    """The context with what was learned of these units."""
    spectra, filters = context.spectra.copy(), context.filters.copy()
    loadings = context.drive.loadings.copy()
    for lesson in lessons:
        spectra[lesson.units], loadings[lesson.units] = lesson.spectra, lesson.loadings
        filters[lesson.units] = whitening_filters(lesson.spectra, context.scale)
    drive = context.drive._replace(loadings=loadings)
    return context._replace(spectra=spectra, filters=filters, drive=drive)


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
