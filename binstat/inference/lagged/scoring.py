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
from .fitting import Context, Fits, bayes_factors, best_template, measured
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
        self.sizes = sum(
            np.array([np.bincount(x, minlength=n) for x in self._members(part)]) for part in parts
        )
        members, chance = self._members(kept), np.zeros((len(kept), 2))
        self.numbers = np.zeros((3, n, 2))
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
        expected = 1.0, 1.0, np.where(fits["has_gap"], c.NEIGHBOURS[0], 1.0)[:, None]
        for numbers, sizes, member, factor in zip(
            self.numbers, self.sizes, self._members(fits), expected, strict=True
        ):
            result *= numbers[member] - own + c.UNSEEN_OF_A_UNIT * factor
            result /= (sizes[member, None] - 1) * rate + c.UNSEEN_OF_A_UNIT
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
    result = {name: np.full((n, n), np.nan) for name in LAGGED_TEST}
    error = np.full((n, n), np.nan)  # 1 - probability, with its small values exact
    templates, lags = context.templates, context.lags
    typical = templates.typical(context.delays)

    def store(fits: Fits, **values: Floats) -> None:
        for name, value in values.items():
            result[name][fits["target"], fits["source"]] = value

    def store_window(fits: Fits, template: NDArray[np.intp]) -> None:
        start, stop = np.moveaxis(templates.window[template] - lags.reach - 0.5, -1, 0) * lags.step
        store(fits, window_start=start, window_stop=stop)

    parts = [(flat, rates.chance), *((part, 0.0) for part in rest)]
    for fits, own in parts:
        odds = bayes_factors(fits, context) * rates.odds(fits, own)
        is_peak = (odds * fits["tested"]).argmax(axis=1) == 0
        claimed = np.where(is_peak, *(odds * fits["tested"]).T)
        others = (
            1
            + np.where(is_peak, *odds.T[::-1])
            + np.where(is_peak, *(odds * (1 - fits["tested"]).clip(0)).T)
        )
        error[fits["target"], fits["source"]] = others / (others + claimed)
        delay = templates.peak[np.where(is_peak, *fits["template"].T)] * lags.unit
        # Unless a synapse is likely, the efficacy is that of a typical one. A window that was
        # chosen for its peak would find a peak in pure noise.
        se = _efficacy(fits, 0, fits["error"][:, 0], context, linear=True)
        store(fits, score=2.0 * is_peak - 1, delay=np.clip(delay, *context.delays))
        store(fits, efficacy=fits["z"] * se, efficacy_se=se)
        store_window(fits, typical[0])

    at = kept["target"], kept["source"]
    likely = error[at] < 0.5
    with single_threaded_blas():
        rows = np.flatnonzero(likely.any(axis=1))
        for some in np.array_split(rows, len(rows) // 2048 + 1):
            own, fits = pairs.rows(some), kept[some]
            for row, direction, effect in measured(
                own, fits, likely[some], context, wiring.predict(own)
            ):
                causes = _causes(fits["source"][row, direction], context)
                store(
                    fits[row, direction],
                    efficacy=effect.direct.sum() / causes,
                    efficacy_se=effect.error / causes,
                )
        store_window(kept[likely], best_template(kept[likely]))
        height = _heights(pairs, kept, context)
    delay = templates.peak[best_template(kept)]
    share = wiring.hidden_share(height.ravel(), delay.ravel(), rates.chance.sum(axis=1))
    as_path = share.reshape(kept.shape) * kept["blurred"]
    error[at] += (1 - error[at]) * as_path / (as_path + 1 - share.reshape(kept.shape))

    result["probability"], result["p_value"] = 1 - error, p_values_of(error)
    result["score"] *= -ndtri(result["p_value"] / 2)
    needed = least_probability(error, fdr)
    for fits, own in parts:
        sizes = _detectable(fits, rates.odds(fits, own), needed, context)
        store(fits, detectable=sizes[0], detectable_inhibition=sizes[1])
    return result


def _heights(pairs: Correlograms, fits: Fits, context: Context) -> Floats:
    """The height (pair, direction) of each best template, over the pair's mean count."""
    templates, template = context.templates, best_template(fits)
    heights = [np.zeros((0, 2))]
    for first in range(0, len(fits), 2048):
        own, at = pairs.rows(slice(first, first + 2048)), template[first : first + 2048]
        x = own.counts - context.known(own)
        x = x - np.median(x, axis=1, keepdims=True)
        sizes = (np.stack([x, x[:, ::-1]], axis=1) * templates.curves[at]).sum(axis=2)
        heights.append(sizes * templates.height[at] / (own.counts.mean(axis=1)[:, None] + 0.05))
    return np.concatenate(heights)


def _causes(source: NDArray[np.intp], context: Context) -> Floats:
    """The source's spikes, less the share whose effect the mean over trials has taken away."""
    return context.spikes[source] * (1 - context.chance.own_share)


def _efficacy(
    fits: Fits, sign: int, size: Floats, context: Context, linear: bool = False
) -> Floats:
    """The efficacy of a typical synapse that raises the roots by `size` times its template.

    The counts are a quarter of the square of the roots, and a template has the length 1.
    """
    area = context.templates.area[context.templates.typical(context.delays)[sign]]
    counts = size * area * np.sqrt(fits["level"] + 0.25) + (0 if linear else size**2 / 4)
    return counts / _causes(fits["source"], context)


def _detectable(fits: Fits, prior: Floats, needed: float, context: Context) -> list[Floats]:
    """The efficacies of the typical peak and trough that reach this probability 4 times in 5.

    A synapse with the z-value z has the odds of about prior · share · exp(z² / 2), where `share`
    is that of the templates which it resembles. Its z scatters with a standard deviation of 1.
    """
    templates, sizes = context.templates, []
    for sign, typical in enumerate(templates.typical(context.delays)):
        curves, weights = templates.curves[: templates.n], context.prior.shares[sign]
        is_alike = curves @ curves[typical] > 0.9
        share = weights @ is_alike * 2 / c.FEATURE_SIZE
        z = np.sqrt(2 * np.log(1 + needed / (1 - needed) / (prior[:, sign] * share))) + ndtri(0.8)
        size = (1 - 2 * sign) * c.MARGIN * z * fits["error"][:, sign]
        # No inhibition can take away more than there is.
        is_possible = -size * templates.height[typical] < 2 * np.sqrt(fits["level"])
        sizes.append(np.where(is_possible, _efficacy(fits, sign, size, context), -np.inf))
    return sizes
