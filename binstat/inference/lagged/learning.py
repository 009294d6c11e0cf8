"""Learning what the pairs share, at a cost that grows with the units and not with the pairs.

The most active units are the reference. The drive and the prior are fitted to the pairs among
them. Each other unit then gets its loadings from its pairs with the reference.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...correlograms.chance import Chance
from ...correlograms.drive import Complex, fit_drive, shared_trough
from ...correlograms.noise import Floats, Numbers, echoes_of, whitening_filters
from ...correlograms.pair_counts import Lags, Units, count_block, count_listed
from ...correlograms.stream import Stretch
from ...correlograms.survey import Survey
from ...correlograms.tiles import Correlograms, by_activity
from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from ...runtime.tasks import mapped
from . import constants as c
from .fitting import Context, both_ways, posteriors, prepare
from .prior import Likelihoods, first_prior, learned_prior
from .templates import templates_for

#: So many reference pairs are fitted on one thread, and so many other units at a time.
_PAIRS, _UNITS = 512, 32


class Lesson(NamedTuple):
    """The echoes and the drive's loadings of some `units`."""

    units: Units
    echoes: Floats
    loadings: Complex


def reference_of(found: Survey) -> Units:
    """The most active units."""
    units = by_activity(found)[: c.REFERENCE_UNITS]
    return units[found.spikes[units] > 0]


@weighs(1.0)
def learn_reference(
    stretches: Iterable[Stretch],
    found: Survey,
    lags: Lags,
    chance: Chance,
    delays: tuple[float, float],
) -> Context:
    """The Context, with what can be learned from the pairs among the reference."""
    n, units, bins = len(found.spikes), reference_of(found), lags._replace(slack=0.0)
    templates = templates_for(bins)
    if not templates.within(delays).any():
        raise ValueError(
            f"No delay from {delays[0]:g} to {delays[1]:g} s can be told in bins of "
            f"{lags.step:g} s. Widen the range from min_delay to max_delay."
        )
    counts = count_block(stretches, units, units, n, lags)
    echoes = echoes_of(np.einsum("uul->ul", counts), found.spikes[units])
    with single_threaded_blas():
        drive = fit_drive(_above_chance(counts, units, units, chance), found.spikes[units], echoes)
        no_echoes, prior = np.zeros((n, lags.size), np.float32), first_prior(templates)
        unknown = drive._replace(loadings=np.zeros((n, *drive.loadings.shape[1:]), np.complex64))
        filters = np.repeat(whitening_filters(no_echoes[:1]), n, axis=0)
        context = Context(
            bins, delays, chance, found.spikes, no_echoes, filters, unknown, None, prior
        )
        context = with_lessons(context, [Lesson(units, echoes, drive.loadings)])

        k, l = np.tril_indices(len(units), -1)
        pairs = Correlograms.of(units[k], units[l], counts[k, l], lags)
        context = context._replace(trough=shared_trough(pairs.counts - context.known(pairs), lags))
        parts = [pairs.rows(slice(first, first + _PAIRS)) for first in range(0, len(k), _PAIRS)]
        prepared = [both_ways(part, prepare(part, context)) for part in parts]
        for _ in range(c.ROUNDS if parts else 0):
            seen = [one for part in mapped(partial(_seen, context), prepared) for one in part]
            joined = Likelihoods(*map(np.concatenate, zip(*seen, strict=True)))
            context = context._replace(prior=learned_prior(joined, context.prior, templates))
    return context


def _seen(context: Context, prepared: tuple[Correlograms, Floats]) -> list[Likelihoods]:
    (pairs, x), seen = prepared, []
    for rows, _, posterior in posteriors(pairs, x, context, thorough=True):
        level, has_gap = pairs.counts[rows].mean(axis=1), bool(pairs.gaps[rows[0], 1])
        seen.append(Likelihoods.of(posterior, context.prior, context.templates, level, has_gap))
    return seen


def _above_chance(counts: Numbers, targets: Units, sources: Units, chance: Chance) -> Floats:
    """The counts (target, source, lag), less what epochs and trials add to them."""
    flat = counts.reshape(-1, counts.shape[2]).astype(np.float32)
    flat -= chance.excess(np.repeat(targets, len(sources)), np.tile(sources, len(targets)), flat)
    return flat.reshape(counts.shape)


@weighs(0.5)
def learn_others(
    stretches: Iterable[Stretch], ranks: slice, found: Survey, lags: Lags, context: Context
) -> Lesson:
    """The lesson of the units with these `ranks`, from their correlograms with the reference."""
    n, units, reference = len(found.spikes), by_activity(found)[ranks], reference_of(found)
    own, loadings = np.zeros((len(units), lags.size), np.uint32), context.drive.loadings[units]

    def counting_own() -> Iterator[Stretch]:
        for stretch in stretches:
            np.add(own, count_listed([stretch], units, units, n, lags), out=own)
            yield stretch

    partners = reference if len(context.drive.frequencies) else reference[:0]
    counts = count_block(counting_own(), units, partners, n, lags)
    drive = context.drive._replace(loadings=context.drive.loadings[reference])
    with single_threaded_blas():
        for first in range(0, len(units) if counts.size else 0, _UNITS):
            rows = slice(first, first + _UNITS)
            above = _above_chance(counts[rows], units[rows], reference, context.chance)
            loadings[rows] = drive.loadings_of(above)
    return Lesson(units, echoes_of(own, found.spikes[units]), loadings)


def with_lessons(context: Context, lessons: list[Lesson]) -> Context:
    """The context with what was learned of these units."""
    echoes, filters = context.echoes.copy(), context.filters.copy()
    loadings = context.drive.loadings.copy()
    for lesson in lessons:
        echoes[lesson.units], loadings[lesson.units] = lesson.echoes, lesson.loadings
        filters[lesson.units] = whitening_filters(lesson.echoes)
    drive = context.drive._replace(loadings=loadings)
    return context._replace(echoes=echoes, filters=filters, drive=drive)
