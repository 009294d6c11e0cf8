"""The lagged test as Dask tasks: survey, learn, fit the tiles, discount paths, score."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...quality.counting import Counting
from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from ...runtime.tasks import Task, task
from ...statistics.chance import Chance
from ...statistics.pair_counts import Lags, Units
from ...statistics.survey import Survey
from ...statistics.tiles import Correlograms, by_activity
from ..request import Request
from . import constants as c
from . import learning
from .drive import no_drive
from .effects import Outcome, Synapses, analyse
from .fitting import Context, prepare
from .paths import Candidates, Wiring, discounted
from .prior import first_prior
from .scale import scale_for
from .scoring import matrices
from .templates import templates_for

#: So many units are counted against the reference in one pass, and fitted in one task.
_UNITS_A_PASS, _UNITS_A_TASK = 1024, 32


def learned(counting: Counting, request: Request) -> Task:
    """A task for the Context, with all that the pairs share."""
    stream, lags, n = counting.stream, counting.lags, counting.n_units
    first = task(_first_context, counting.survey, lags, counting.chance, request.delays)
    involved = request.involved(n)
    reference = task(by_activity, counting.survey)[: c.REFERENCE_UNITS]
    others = task(_others, counting.survey, involved)
    lessons = [stream.fold(learning.learn_reference, reference, lags, first)]
    most = min(len(involved), n - c.REFERENCE_UNITS)
    for start in range(0, most, _UNITS_A_PASS):
        units = others[start : start + _UNITS_A_PASS]
        counted = stream.fold(learning.count_others, units, reference, n, lags)
        for row in range(0, min(_UNITS_A_PASS, most - start), _UNITS_A_TASK):
            rows = slice(row, row + _UNITS_A_TASK)
            lessons.append(task(learning.learn_others, counted, units, rows, lessons[0], first))
    return task(learning.combined, first, lessons)


def tested(parts: list[Task], context: Task, fdr: float) -> Task:
    """A task for the matrices of the result."""
    fits = [task(first_fit, part, context) for part in parts]
    candidates = [fit[1] for fit in fits]
    outcomes = [part.outcome for part in candidates]
    for _ in range(c.PATH_ROUNDS):
        wiring = task(Wiring, [outcome.synapses for outcome in outcomes], context)
        outcomes = [task(discounted, part, wiring, context) for part in candidates]
    return task(_scored, [fit[0] for fit in fits], outcomes, context, fdr)


@weighs(0.4)
def first_fit(pairs: Correlograms, context: Context) -> tuple[NDArray[Any], Candidates]:
    """The effects of the pairs that hold no synapse, and the candidates."""
    with single_threaded_blas():
        effects, z, synapses = analyse(prepare(pairs, context), context)
    kept = z.any(axis=1)
    return effects[~kept], Candidates(pairs.rows(kept), Outcome(effects[kept], z[kept], synapses))


def _scored(
    rest: list[NDArray[Any]], outcomes: list[Outcome], context: Context, fdr: float
) -> dict[str, Any]:
    synapses = Synapses.joined([outcome.synapses for outcome in outcomes], context.scale.reach + 1)
    return matrices([*rest, *(outcome.effects for outcome in outcomes)], synapses, context, fdr)


def _others(found: Survey, involved: Units) -> Units:
    """The units that are involved and are not the reference."""
    others = by_activity(found)[c.REFERENCE_UNITS :]
    return others[np.isin(others, involved)]


def _first_context(found: Survey, lags: Lags, chance: Chance, delays: Any) -> Context:
    scale = scale_for(lags.step, delays[1])
    templates = templates_for(scale)
    if not templates.within(*delays).any():
        raise ValueError(
            f"No delay from {delays[0]:g} to {delays[1]:g} s can be told in bins of "
            f"{lags.step:g} s. Widen the range from min_delay to max_delay."
        )
    unknown = np.zeros(0, np.complex64)
    prior = first_prior(templates)
    return Context(scale, delays, chance, found.spikes, unknown, no_drive(0), prior)
