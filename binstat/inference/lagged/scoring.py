"""From the odds of every direction of every pair to the matrices of the result."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...correlograms.noise import Floats
from ...correlograms.tiles import Correlograms
from ...model.connectivity import LAGGED_TEST
from ...results.fdr import least_probability, p_values_of
from ...runtime.blas import single_threaded_blas
from . import constants as c
from . import sizes
from .fitting import Context, Fits, bayes_factors
from .hidden import chance_of_path
from .paths import Wiring

_EM_STEPS = 10


class Rates:
    """The prior odds of a synapse in each pair, which depend on its source, target and kind.

    Each unit has a factor for its inputs and one for its outputs, of each sign. It is the number of
    synapses that the unit's other pairs hold, over the number that the recording's rate would give
    them, with a few added to both (Clayton and Kaldor 1987, Biometrics 43:671). So interneurons
    collect inputs, and a source keeps to one sign. Pairs with a gap have a factor too, and so have
    those within one of the user's `groups`.
    """

    def __init__(self, parts: list[Fits], kept: Fits, groups: NDArray[np.intp], context: Context):
        self.groups, self.usual = groups, context.prior.connected[0]
        n, self.n_tested = max(len(groups), 4), sum(map(len, parts))
        #: For the targets, the sources and the kinds: the pairs of each, and their synapses.
        self.pairs, self.numbers = np.zeros((3, n)), np.zeros((3, n, 2))
        for part in parts:
            self.pairs += [np.bincount(member, minlength=n) for member in self._members(part)]
        members, chance = self._members(kept), np.zeros((len(kept), 2))
        for step in range(_EM_STEPS):
            odds = bayes_factors(kept, context) * self.odds(kept, chance) if step else kept["odds"]
            chance = odds / (1 + odds.sum(axis=1, keepdims=True))
            for numbers, member in zip(self.numbers, members, strict=True):
                numbers[:] = np.transpose([np.bincount(member, own, n) for own in chance.T])
        #: The probability (direction, sign) of the `kept` fits.
        self.chance = chance

    def _members(self, fits: Fits) -> tuple[NDArray[np.intp], ...]:
        together = self.groups[fits["target"]] == self.groups[fits["source"]]
        return fits["target"], fits["source"], fits["has_gap"] + 2 * together

    def odds(self, fits: Fits, own: Floats | float = 0.0) -> Floats:
        """The prior odds (direction, sign). `own` is what each has added to the numbers itself."""
        unseen = c.UNSEEN_PAIRS * self.usual / (1 + self.usual.sum())
        rate = (self.numbers[0].sum(axis=0) - own + unseen) / (self.n_tested + c.UNSEEN_PAIRS)
        result = rate * np.ones((len(fits), 1))
        for numbers, pairs, member in zip(
            self.numbers, self.pairs, self._members(fits), strict=True
        ):
            result *= numbers[member] - own + c.UNSEEN_OF_A_UNIT
            result /= (pairs[member, None] - 1) * rate + c.UNSEEN_OF_A_UNIT
        # However many synapses a unit has, each needs some evidence of its own.
        return result / np.maximum(1 - result, result)


def matrices(
    rest: list[Fits],
    pairs: Correlograms,
    kept: Fits,
    wiring: Wiring,
    context: Context,
    groups: NDArray[np.intp],
    fdr: float,
) -> dict[str, Floats]:
    """The variables (target, source). `kept` are the fits (pair, direction) of the `pairs`."""
    n, flat = len(context.spikes), kept.ravel()
    rates = Rates([flat, *rest], flat, groups, context)
    parts: list[tuple[Fits, Floats | float]] = [(flat, rates.chance), *((one, 0.0) for one in rest)]
    # `error` is 1 - probability, whose small values would be lost in that difference.
    result = {name: np.full((n, n), np.nan) for name in (*LAGGED_TEST, "error")}

    def store(fits: Fits, variables: dict[str, Floats]) -> None:
        for name, values in variables.items():
            result[name][fits["target"], fits["source"]] = values

    for fits, own in parts:
        store(fits, _claim(fits, rates.odds(fits, own), context) | sizes.of_typical(fits, context))

    error, at = result.pop("error"), (kept["target"], kept["source"])
    is_likely = error[at] < 0.5
    with single_threaded_blas():
        for rows in pairs.slices():
            fits, wanted = kept[rows], is_likely[rows]
            store(fits[wanted], sizes.of_likely(pairs.rows(rows), fits, wanted, wiring, context))
        # A reading whose sign the counts do not show is a misfit.
        sign, efficacy = result["score"][at], result["efficacy"][at]
        is_misfit = (sign * efficacy <= 0) | ((sign < 0) & _has_tall_peak(pairs, context))
        error[at] = np.where(is_likely & is_misfit, 0.5, error[at])
        any_delay = rates.chance.sum(axis=1)
        error[at] += (1 - error[at]) * chance_of_path(pairs, kept, any_delay, wiring, context)

    result["probability"], result["p_value"] = 1 - error, p_values_of(error)
    result["score"] *= -ndtri(result["p_value"] / 2)
    needed = least_probability(error, fdr)
    for fits, own in parts:
        store(fits, sizes.detectable(fits, rates.odds(fits, own), needed, context))
    return result


def _has_tall_peak(pairs: Correlograms, context: Context) -> NDArray[np.bool_]:
    """Whether (pair, direction) has a peak at a synaptic delay that would leave a trough itself."""
    times, found = context.lags.times, []
    after = (times >= c.DELAYS[0]) & (times <= 2 * c.LATENCY[0])
    for batch in pairs.batches():
        x = batch.counts - context.known(batch)
        tallest = np.c_[x[:, after].max(axis=1), x[:, after[::-1]].max(axis=1)]
        found.append(tallest > c.TALL_PEAK * (batch.counts.mean(axis=1, keepdims=True) + 10))
    return np.concatenate(found)


def _claim(fits: Fits, prior_odds: Floats, context: Context) -> dict[str, Floats]:
    """The likelier sign of a synapse within the tested delays, its delay, and its chance of error.

    A synapse of the other sign, or at another delay, would be an error too.
    """
    odds = bayes_factors(fits, context) * prior_odds
    each, sign = np.arange(len(fits)), (odds * fits["tested"]).argmax(axis=1)
    own, tested = odds[each, sign], np.minimum(fits["tested"][each, sign], 1)
    others = 1 + odds[each, 1 - sign] + own * (1 - tested)
    delay = context.templates.peak[fits["template"][each, sign]] * context.lags.unit
    return {
        "score": 1.0 - 2 * sign,
        "delay": np.clip(delay, *context.delays),
        "error": others / (others + own * tested),
    }
