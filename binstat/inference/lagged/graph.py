"""The lagged test as Dask tasks: survey, learn, fit the tiles, discount paths, score."""

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...correlograms.chance import Chance
from ...correlograms.counting import Counting
from ...correlograms.pair_counts import Lags, Units
from ...correlograms.survey import Survey
from ...correlograms.tiles import Correlograms, by_activity
from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from ...runtime.tasks import Task, task
from . import constants as c
from . import learning
from .drive import no_drive
from .echoes import without_echoes
from .effects import Outcome, analyse
from .fitting import Context, prepare
from .paths import Candidates, Wiring, discounted
from .power import Trials, planted
from .prior import first_prior
from .scale import scale_for
from .scoring import matrices
from .templates import templates_for

#: The fewest and the most units that are counted against the reference in one pass.
_UNITS_A_PASS = (128, 512)
#: The candidates are discounted in so many tasks, and synapses are planted in at most so many.
_PATH_TASKS, _PLANTING_TASKS = 8, 3


def learned(counting: Counting, delays: tuple[float, float], units: Units) -> Task:
    """A task for the Context in which pairs of these `units` are fitted."""
    stream, lags = counting.stream, counting.lags
    first = task(_first_context, counting.survey, lags, counting.chance, delays)
    reference = task(by_activity, counting.survey)[: c.REFERENCE_UNITS]
    context = stream.fold(learning.learn_reference, reference, lags, first)
    others, most = task(_others, counting.survey, units), counting.n_units - c.REFERENCE_UNITS
    size = int(np.clip(len(units) / 8, *_UNITS_A_PASS))
    lessons = [
        stream.fold(learning.learn_others, others[start : start + size], reference, lags, context)
        for start in range(0, min(len(units), most), size)
    ]
    return task(learning.with_lessons, context, lessons)


def tested(parts: list[Task], context: Task, fdr: float) -> Task:
    """A task for the matrices of the result."""
    fits = [task(first_fit, part, context) for part in parts]
    groups = [fits[first::_PATH_TASKS] for first in range(min(len(fits), _PATH_TASKS))]
    gathered = [task(_gathered, group, context) for group in groups]
    candidates = [group[1] for group in gathered]
    outcomes = [part.outcome for part in candidates]
    for _ in range(c.PATH_ROUNDS):
        wiring = task(Wiring, [outcome.synapses for outcome in outcomes], context)
        outcomes = [task(discounted, part, wiring, context) for part in candidates]
    sample = parts[:: -(-len(parts) // _PLANTING_TASKS)]
    trials = [task(planted, part, c.PLANTED_PAIRS // len(sample), context) for part in sample]
    return task(_scored, [group[0] for group in gathered], outcomes, trials, context, fdr)


@weighs(0.4)
def first_fit(pairs: Correlograms, context: Context) -> tuple[list[NDArray[Any]], Candidates]:
    """The effects of the pairs that hold no synapse, in parts, and the candidates."""
    fits = []
    with single_threaded_blas():
        for batch in pairs.batches():
            effects, z, synapses = analyse(prepare(batch, context), context)
            kept = z.max(axis=1) > c.REFIT_Z
            outcome, candidates = Outcome(effects[kept], z[kept], synapses), batch.rows(kept)
            outcome = without_echoes(outcome, candidates, context)
            fits.append(([effects[~kept]], Candidates(candidates, outcome)))
    return _gathered(fits, context)


def _gathered(fits: list[Any], context: Context) -> tuple[list[NDArray[Any]], Candidates]:
    outcome = Outcome.joined([candidates.outcome for _, candidates in fits], context)
    pairs = Correlograms.joined(candidates.pairs for _, candidates in fits)
    return [part for rest, _ in fits for part in rest], Candidates(pairs, outcome)


def _scored(
    rest: list[list[NDArray[Any]]],
    outcomes: list[Outcome],
    trials: list[Trials],
    context: Context,
    fdr: float,
) -> dict[str, Any]:
    effects, _, synapses = Outcome.joined(outcomes, context)
    return matrices([effects, *chain.from_iterable(rest)], synapses, trials, context, fdr)


def _others(found: Survey, involved: Units) -> Units:
    """The units that are involved and fire, and are not the reference."""
    others = by_activity(found)[c.REFERENCE_UNITS :]
    return others[np.isin(others, involved) & (found.spikes[others] > 0)]


def _first_context(found: Survey, lags: Lags, chance: Chance, delays: Any) -> Context:
    scale = scale_for(lags.step, delays[1])
    templates = templates_for(scale)
    if not templates.within(*delays).any():
        raise ValueError(
            f"No delay from {delays[0]:g} to {delays[1]:g} s can be told in bins of "
            f"{lags.step:g} s. Widen the range from min_delay to max_delay."
        )
    spectra, filters = np.zeros(0, np.float32), np.zeros(0, np.complex64)
    prior = first_prior(templates)
    return Context(scale, delays, chance, found.spikes, spectra, filters, no_drive(0), prior)
