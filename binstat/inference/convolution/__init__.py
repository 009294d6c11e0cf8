"""The convolution method: CellExplorer's test, for comparison. It finds excitation only.

Stark and Abeles 2009, J Neurosci Methods 179:90; Petersen et al. 2021, Neuron 109:3594.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri, ndtri_exp

from ...correlograms.chance import Chance
from ...correlograms.counting import Counting
from ...correlograms.noise import Floats
from ...correlograms.pair_counts import Lags
from ...correlograms.survey import Survey
from ...correlograms.tiles import Correlograms
from ...model.connectivity import DELAYED_TEST
from ...quality.recording import Placement
from ...results.fdr import calling_threshold
from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from ...runtime.tasks import task
from ..counting import Shown, counting_for, result_of
from ..request import Request
from . import statistic

#: The share of a typical synapse's spikes that fall in its best bin of 0.4 ms.
_BEST_BIN = 0.36


def counting(activity: xr.Dataset | xr.DataArray, request: Request) -> Counting:
    """The bins of this method's correlograms."""
    longest = max(statistic.MAX_LAG, 2 * request.delays[1])
    return counting_for(
        activity, request, statistic.STEP, partial(Lags.reach_for, longest), odd=False
    )


def test(activity: xr.Dataset | xr.DataArray, request: Request) -> xr.Dataset:
    """The entry in the table of methods."""
    counted = counting(activity, request)
    parts, placement = counted.parts(), Placement.of(counted.stream.labelled)
    shared = (counted.lags, counted.chance, placement, counted.survey, request.delays)
    tested = [task(_tested, part, *shared) for part in parts]
    matrices = task(_matrices, tested, counted.lags, counted.n_units, request.fdr)
    result = result_of(matrices, DELAYED_TEST, counted, parts, request)
    return result.assign_attrs(alpha=statistic.ALPHA)


def curves(shown: Shown) -> tuple[Floats, Floats]:
    """The baseline (pair, lag), and the same with the counts of the tested bins."""
    background = _expected(shown.pairs, shown.lags, shown.chance, shown.placement)
    fit, bins = background.copy(), statistic.window(shown.lags, shown.delays)
    fit[:, bins] = shown.pairs.counts[:, bins]
    return background, fit


def _expected(pairs: Correlograms, lags: Lags, chance: Chance, placement: Placement) -> Floats:
    known = chance.excess(pairs.target, pairs.source, pairs.counts)
    same_shank = placement.same_shank(pairs.target, pairs.source)
    with single_threaded_blas():
        return np.maximum(known + statistic.baseline(pairs.counts - known, lags, same_shank), 0)


@weighs(0.3)
def _tested(
    pairs: Correlograms,
    lags: Lags,
    chance: Chance,
    placement: Placement,
    survey: Survey,
    delays: tuple[float, float],
) -> dict[str, Any]:
    """Each variable, for both directions of these pairs."""
    target, source = np.r_[pairs.target, pairs.source], np.r_[pairs.source, pairs.target]
    counts, expected = (
        np.r_[x, x[:, ::-1]] for x in (pairs.counts, _expected(pairs, lags, chance, placement))
    )
    bins = statistic.window(lags, delays)
    best, log_p = statistic.peak(counts, expected, lags, bins)
    causes = survey.spikes[source] * (1 - chance.own_share)
    excess = (counts - expected)[:, bins].sum(axis=1)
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
    alpha = min(calling_threshold(result["p_value"], fdr), statistic.ALPHA)
    fast, causal = -ndtri([alpha / statistic.BONFERRONI, alpha])
    share = min(_BEST_BIN * lags.step / statistic.STEP, 0.9)
    for part in parts:
        level, before, causes = part["levels"]
        # Square roots of counts have a standard deviation of a half.
        needed = np.maximum(np.sqrt(level) + fast / 2, np.sqrt(before) + causal / 2) + 0.2
        result["detectable"][part["target"], part["source"]] = (needed**2 - level) / share / causes
    return result
