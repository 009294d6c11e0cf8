"""The convolution method: the field's standard test, for comparison.

Stark and Abeles (2009, J Neurosci Methods 179:90), as English et al. (2017, Neuron 96:505) use it.
It finds excitation only.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri, ndtri_exp

from ...correlograms.chance import Chance
from ...correlograms.counting import Counting
from ...correlograms.pair_counts import Lags, Units, count_listed
from ...correlograms.survey import Survey
from ...correlograms.tiles import Correlograms
from ...model.connectivity import DELAYED_TEST
from ...results.fdr import calling_threshold
from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from ...runtime.tasks import Task, task
from ..counting import counting_for, result_of
from ..request import Request
from . import statistic

#: The share of a typical synapse's spikes that fall in its best bin of 0.4 ms.
_BEST_BIN = 0.36


def test(activity: xr.Dataset | xr.DataArray, request: Request) -> xr.Dataset:
    """The entry in the table of methods."""
    counting = _counting(activity, request)
    parts = counting.parts(request.targets, request.sources)
    shared = (counting.lags, counting.chance, counting.survey, request.delays)
    tested = [task(_tested, part, *shared) for part in parts]
    matrices = task(_matrices, tested, counting.lags, counting.n_units, request.fdr)
    return result_of(matrices, counting, parts, request)


def explain(activity: Any, request: Request, pairs: tuple[Units, Units], calls: Any) -> Task:
    """A task for the Lags, and for the counts, background and fit of these targets and sources."""
    counting = _counting(activity, request)
    counts = counting.stream.fold(count_listed, *pairs, counting.n_units, counting.lags)
    listed = task(Correlograms, *pairs, counts)
    return task(_curves, listed, counting.lags, counting.chance, request.delays)


def _counting(activity: Any, request: Request) -> Counting:
    longest = max(statistic.MAX_LAG, 2 * request.delays[1])
    return counting_for(activity, request, statistic.STEP, partial(Lags.reach_for, longest))


def _expected(pairs: Correlograms, lags: Lags, chance: Chance) -> NDArray[np.float64]:
    shape = chance.shape(pairs.target, pairs.source)
    known = 0.0 if shape is None else pairs.counts.mean(axis=1, keepdims=True) * shape
    with single_threaded_blas():
        return np.maximum(known + statistic.baseline(pairs.counts - known, lags), 0)


def _curves(pairs: Correlograms, lags: Lags, chance: Chance, delays: Any) -> tuple[Any, ...]:
    background, bins = _expected(pairs, lags, chance), statistic.window(lags, delays)
    fit = background.copy()
    fit[:, bins] = pairs.counts[:, bins]
    return lags, pairs.counts, background, fit


@weighs(0.3)
def _tested(
    pairs: Correlograms, lags: Lags, chance: Chance, survey: Survey, delays: Any
) -> dict[str, Any]:
    """Each variable, for both directions of these pairs."""
    target, source = np.r_[pairs.target, pairs.source], np.r_[pairs.source, pairs.target]
    counts, expected = (
        np.r_[x, x[:, ::-1]] for x in (pairs.counts, _expected(pairs, lags, chance))
    )
    bins = statistic.window(lags, delays)
    best, log_p = statistic.peak(counts, expected, lags, bins)
    causes = survey.spikes[source] * (1 - chance.own_share)
    excess = (counts - expected)[:, bins].sum(axis=1)
    log_p[excess <= 0] = 0
    return {
        "target": target,
        "source": source,
        "score": -ndtri_exp(log_p - np.log(2)),
        "p_value": np.exp(log_p),
        "delay": lags.centres[best],
        "efficacy": excess / causes,
        "efficacy_se": np.sqrt(np.maximum(counts[:, bins].sum(axis=1), 1)) / causes,
        "window_start": lags.centres[bins.start] - lags.step / 2,
        "window_stop": lags.centres[bins.stop - 1] + lags.step / 2,
        "levels": (expected[:, bins].mean(axis=1), statistic.level_before(counts, lags), causes),
    }


def _matrices(parts: list[dict[str, Any]], lags: Lags, n: int, fdr: float) -> dict[str, Any]:
    result = {name: np.full((n, n), np.nan) for name in DELAYED_TEST}
    for part in parts:
        for name in DELAYED_TEST.keys() & part.keys():
            result[name][part["target"], part["source"]] = part[name]
    z = -ndtri(calling_threshold(result["p_value"], fdr))
    share = min(_BEST_BIN * lags.step / statistic.STEP, 0.9)
    for part in parts:
        level, before, causes = part["levels"]
        # Square roots of counts have a standard deviation of a half.
        needed = np.maximum(np.sqrt(level) + (z + 0.5) / 2, np.sqrt(before) + z / 2) + 0.15
        result["detectable"][part["target"], part["source"]] = (needed**2 - level) / share / causes
    return result
