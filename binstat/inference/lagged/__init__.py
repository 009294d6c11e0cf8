"""The lagged method: a test for a peak or trough at a synaptic delay in each correlogram.

docs/lagged.md states the model, and constants.py holds its numbers. In the order of the work:

- templates, prior: what a correlogram may hold, and how common each of that is;
- learning: what all pairs share;
- fitting, evidence: the odds of a synapse in each direction of each pair;
- paths, hidden: what synapses imply for other pairs, through recorded and unrecorded cells;
- scoring, sizes: probabilities, efficacies, and what could be detected.

This file lays those steps out as Dask tasks.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ...correlograms.baseline import baselines_for, measure
from ...correlograms.counting import Counting
from ...correlograms.noise import Floats
from ...correlograms.pair_counts import Lags
from ...correlograms.tiles import Correlograms
from ...model.connectivity import LAGGED_TEST
from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from ...runtime.tasks import Task, task
from ..counting import Shown, counting_for, result_of
from ..request import Request
from . import constants as c
from . import learning
from .fitting import Context, Fits, bayes_factors, best_template, both_ways, fit, measured, prepare
from .paths import Synapses, Wiring
from .scoring import matrices

#: The fewest and the most units that are counted against the reference in one pass.
_UNITS_A_PASS = (128, 512)


class Fitted(NamedTuple):
    """The fits of some pairs. Only those that may hold a synapse keep their counts."""

    rest: Fits
    pairs: Correlograms
    #: (pair, direction)
    kept: Fits


def counting(activity: xr.Dataset | xr.DataArray, request: Request) -> Counting:
    """The bins of this method's correlograms."""
    longest = request.delays[1]
    step = 1e-3 * c.STEP * float(np.ceil(1e3 * longest / (2 * c.DELAYS[1]) - 1e-9))
    return counting_for(activity, request, step, partial(_reach, longest))


def _reach(max_delay: float, step: float) -> int:
    flank = c.DELAYS[1] * Lags(step, 0).unit
    return Lags.reach_for(max(max_delay, flank) + flank, step)


def test(activity: xr.Dataset | xr.DataArray, request: Request) -> xr.Dataset:
    """The entry in the table of methods."""
    counted = counting(activity, request)
    context = _learned(counted, request.delays)
    parts = counted.parts(after=context)
    first = [task(first_fit, part, context) for part in parts]
    wiring = task(Wiring, [one[1] for one in first], context)
    fitted = [task(discounted, one[0], wiring, context) for one in first]
    groups = np.zeros(counted.n_units, np.intp) if request.groups is None else request.groups
    found = task(_scored, fitted, wiring, context, groups, request.fdr)
    return result_of(found, LAGGED_TEST, counted, parts, request)


def _learned(counted: Counting, delays: tuple[float, float]) -> Task:
    """A task for the Context."""
    fold, found, lags, n = counted.stream.fold, counted.survey, counted.lags, counted.n_units
    context = fold(learning.learn_reference, found, lags, counted.chance, delays)
    size = int(np.clip(n / 8, *_UNITS_A_PASS))
    ranks = [slice(first, first + size) for first in range(c.REFERENCE_UNITS, n, size)]
    lessons = [fold(learning.learn_others, own, found, lags, context) for own in ranks]
    return task(learning.with_lessons, context, lessons)


@weighs(0.4)
def first_fit(pairs: Correlograms, context: Context) -> tuple[Fitted, Synapses]:
    """Fit each pair by itself, and measure the sure synapses."""
    with single_threaded_blas():
        fits = np.concatenate(
            [
                fit(*both_ways(batch, prepare(batch, context)), context).reshape(2, -1).T
                for batch in pairs.batches()
            ]
        )
        is_kept = bayes_factors(fits, context).max(axis=(1, 2), initial=0) > c.KEPT
        pairs, kept = pairs.rows(is_kept), fits[is_kept]
        is_sure = kept["odds"].max(axis=2) > c.SURE
        effects = list(measured(pairs, kept, is_sure, context, np.zeros((1, 1))))
    direct, echoed = (
        np.array([effect[i] for effect in effects], np.float32).reshape(-1, context.lags.size)
        for i in range(2)
    )
    sure, level = kept[is_sure], pairs.counts.mean(axis=1)[np.nonzero(is_sure)[0]]
    synapses = Synapses(sure["target"], sure["source"], direct, echoed, best_template(sure), level)
    return Fitted(fits[~is_kept].ravel(), pairs, kept), synapses


def discounted(fitted: Fitted, wiring: Wiring, context: Context) -> Fitted:
    """Fit again, less what paths and the synapse in the other direction add to the counts."""
    if not len(wiring.synapses.target):
        return fitted
    with single_threaded_blas():
        pairs, added = both_ways(fitted.pairs, wiring.predict(fitted.pairs))
        added += wiring.echoes(pairs)
        z = np.linalg.norm(added, axis=1) / np.sqrt(pairs.counts.mean(axis=1) + 0.25)
        rows, fits = np.flatnonzero(z > 2 * c.PATH_Z[0]), fitted.kept.T.flatten()
        pairs = pairs.rows(rows)
        again = fit(pairs, prepare(pairs, context, added[rows]), context)
    # A prediction is not exact. It may take evidence away, but its error may not add any.
    again["odds"] = np.minimum(again["odds"], fits["odds"][rows])
    fits[rows] = again
    return fitted._replace(kept=fits.reshape(2, -1).T)


def _scored(
    parts: list[Fitted], wiring: Wiring, context: Context, groups: NDArray[np.intp], fdr: float
) -> dict[str, Floats]:
    rest, pairs, kept = zip(*parts, strict=True)
    joined = Correlograms.joined(pairs), np.concatenate(kept)
    return matrices(list(rest), *joined, wiring, context, groups, fdr)


def curves(shown: Shown) -> tuple[Floats, Floats]:
    """The counts (pair, lag) that are expected without each connection, and with it.

    The fit is a smooth baseline with a free shape in the connection's window. The connection's
    part of that is scaled to the efficacy that the test gave it, which leaves what paths and shared
    drive explain in the background.
    """
    pairs, lags = shown.pairs, shown.lags._replace(slack=0.0)
    background, fitted = np.zeros((2, *pairs.counts.shape))
    known = shown.chance.excess(pairs.target, pairs.source, pairs.counts) + background
    for row, (gap, windows) in enumerate(zip(pairs.gaps.tolist(), shown.windows, strict=True)):
        units = [pairs.source[row], pairs.target[row]][: len(windows)]
        baselines, echoes = baselines_for(lags, tuple(gap)), list(shown.echoes[units])
        effects, fitted[row] = measure(pairs.counts[row], known[row], baselines, windows, echoes)
        direct, excess = effects[0].direct, shown.excess[row]
        background[row] = np.maximum(fitted[row] - direct, 0)
        # The free shape follows the noise, so it is drawn smoothed. Mere noise is drawn as a box.
        inside = np.isin(np.arange(lags.size), np.r_[windows[0]])
        is_clear = direct.sum() * np.sign(excess) > 2 * effects[0].error
        shape = gaussian_filter1d(direct, inside.sum() / 16) * inside if is_clear else inside
        if is_clear:
            background[row] += shape * (direct.sum() - excess) / shape.sum()
        fitted[row] = background[row] + shape * excess / (shape.sum() or 1)
    return background.clip(0), fitted.clip(0)
