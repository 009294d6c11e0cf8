"""From the odds of every direction of every pair to the matrices of the result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri_exp

from ...model.connectivity import DELAYED_TEST
from ...results.fdr import calling_threshold
from . import constants as c
from .effects import Synapses
from .fitting import Context, probabilities
from .hidden import hidden_paths
from .power import Trials, efficacy_at, needed_z
from .readings import log_sum


def log_p_value(log_factor: NDArray[Any], plain: NDArray[np.bool_]) -> NDArray[Any]:
    """The chance of so large a Bayes factor without a synapse.

    Markov's inequality bounds it by 1 / B. In a `plain` correlogram the rival is Gaussian noise,
    whose chance is smaller by a factor that grows with log B. This takes only a part of that.
    """
    surprise = np.logaddexp(0, log_factor)
    return -surprise - plain * c.P_VALUE_EXPONENT * np.log1p(surprise)


def matrices(
    parts: list[NDArray[Any]],
    synapses: Synapses,
    trials: list[Trials],
    context: Context,
    fdr: float,
) -> dict[str, NDArray[np.float64]]:
    """The variables (target, source), from parts of EFFECT."""
    n, templates, scale = len(context.spikes), context.templates, context.scale
    result = {name: np.full((n, n), np.nan) for name in DELAYED_TEST}
    parts = [part.ravel() for part in parts]
    hidden = hidden_paths(synapses, sum(map(len, parts)), context)
    outputs = np.zeros((n, 2))
    for part in parts:
        np.add.at(outputs, part["source"], _by_sign(part))

    for part in parts:
        sign, log_factor = _bayes_factor(part, outputs, context)
        # Evidence for a sign that the counts do not show is a misfit, and no evidence.
        log_factor[sign * part["efficacy"] <= 0] = -np.inf
        template = part["template"]
        indirect = hidden.p_value(part["height"], templates.peak[template])
        log_p = np.logaddexp(
            log_p_value(log_factor, part["plain"]),
            np.log(indirect + 1e-300) - 1e4 * (indirect == 0),
        )
        log_p = np.minimum(log_p, 0)
        window = (templates.window[template] - scale.reach - 0.5) * scale.step * scale.unit
        values = {
            "score": -sign * ndtri_exp(log_p - np.log(2)),
            "p_value": np.exp(log_p),
            "delay": np.clip(templates.peak[template] * scale.unit, *context.delays),
            "efficacy": part["efficacy"],
            "efficacy_se": part["efficacy_se"],
            "window_start": window[:, 0],
            "window_stop": window[:, 1],
        }
        for name, value in values.items():
            result[name][part["target"], part["source"]] = value

    z = _needed(trials, calling_threshold(result["p_value"], fdr), context)
    for part in parts:
        result["detectable"][part["target"], part["source"]] = efficacy_at(
            part, z[part["plain"] * 1]
        )
    return result


def _needed(trials: list[Trials], threshold: float, context: Context) -> NDArray[np.float64]:
    """The z-value that a synapse needs in a correlogram that is not plain, and in one that is."""
    before, after = map(np.concatenate, zip(*trials, strict=True))
    effects = after.ravel()
    sign, log_factor = _bayes_factor(effects, np.zeros((len(context.spikes), 2)), context)
    log_p = log_p_value(log_factor, effects["plain"]) * (sign > 0)
    margin = np.log(threshold) - log_p.reshape(after.shape)
    kinds = (margin[before["plain"] == plain] for plain in (False, True))
    return np.array([needed_z(own if len(own) >= c.FEWEST_PLANTED else margin) for own in kinds])


def _by_sign(effects: NDArray[Any]) -> NDArray[Any]:
    """The probability (effect, sign) of a synapse at any delay."""
    chance = probabilities(effects["log_odds"].astype(float))
    return chance[:, :2] + chance[:, 2:]


def _bayes_factor(
    effects: NDArray[Any], outputs: NDArray[Any], context: Context
) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """The likelier sign, and the log Bayes factor of a synapse with it against all other readings.

    `outputs` (unit, sign) counts each source's synapses. By Dale's law the others foretell this.
    """
    usual = context.prior.synapses.sum(axis=1) / context.prior.synapses.sum()
    others = np.maximum(outputs[effects["source"]] - _by_sign(effects), 0)
    foretold = (others + usual) / (others.sum(axis=1, keepdims=True) + 1)
    dale = np.log((1 - c.DALE_EXCEPTIONS) * foretold / usual + c.DALE_EXCEPTIONS)
    log_odds = effects["log_odds"] + np.tile(dale, 2)

    each, best = np.arange(len(effects)), log_odds[:, :2].argmax(axis=1)
    claimed = log_odds[each, best]
    log_odds[each, best] = 0  # Its place is taken by the reading without a synapse.
    return 1 - 2 * best, claimed - log_sum(log_odds, axis=1) - np.log(context.prior.odds)
