"""How large each synapse is, and how large one would have to be in order to be called."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...correlograms.noise import Floats
from ...correlograms.tiles import Correlograms
from . import constants as c
from .evidence import Indices
from .fitting import Context, Fits, best_template, measured
from .paths import Wiring

Variables = dict[str, Floats]


def of_typical(fits: Fits, context: Context) -> Variables:
    """The efficacy of a typical excitatory synapse, for pairs that probably hold none.

    A window that was chosen for its peak would find a peak in pure noise.
    """
    error = fits["error"][:, 0] * _slope(fits, 0, context) / _causes(fits, context)
    window = _window(context.templates.typical(context.delays)[0], context)
    return {"efficacy": fits["z"] * error, "efficacy_se": error} | window


def of_likely(
    pairs: Correlograms, fits: Fits, is_likely: NDArray[np.bool_], wiring: Wiring, context: Context
) -> Variables:
    """The efficacy of the likely fits (pair, direction): of any shape, and less any paths."""
    effects = measured(pairs, fits, is_likely, context, wiring.predict(pairs))
    counts, error = np.reshape([(one.direct.sum(), one.error) for one in effects], (-1, 2)).T
    causes = _causes(fits[is_likely], context)
    window = _window(best_template(fits[is_likely]), context)
    return {"efficacy": counts / causes, "efficacy_se": error / causes} | window


def detectable(fits: Fits, prior_odds: Floats, probability: float, context: Context) -> Variables:
    """The efficacies of the typical peak and trough that reach this probability 4 times in 5.

    A synapse with the z-value z has the odds of about prior · share · exp(z² / 2), where `share`
    is that of the templates which it resembles. Its z scatters with a standard deviation of 1.
    """
    templates, efficacies = context.templates, []
    for sign, typical in enumerate(templates.typical(context.delays)):
        is_alike = templates.curves[: templates.n] @ templates.curves[typical] > c.STAND_IN
        share = context.prior.shares[sign] @ is_alike * 2 / c.FEATURE_SIZE
        needed = probability / (1 - probability) / (prior_odds[:, sign] * share + 1e-12)
        z = np.sqrt(2 * np.log1p(needed)) + ndtri(0.8)
        size = (1 - 2 * sign) * c.MARGIN * z * fits["error"][:, sign]
        # The counts are a quarter of the square of the roots, and a template has the length 1.
        counts = size * _slope(fits, sign, context) + size**2 / 4
        # Where even silence is not deep enough, it has to last longer than is typical.
        silence = fits["level"] * templates.area[typical] / templates.height[typical]
        is_too_deep = -size * templates.height[typical] > np.sqrt(fits["level"])
        counts = np.where(is_too_deep, -np.maximum(silence * 3 / 4, size**2 / 4), counts)
        efficacies.append(counts / _causes(fits, context))
    return {"detectable": efficacies[0], "detectable_inhibition": efficacies[1]}


def _slope(fits: Fits, sign: int, context: Context) -> Floats:
    """The counts that a small typical synapse adds for each unit of its size among the roots."""
    typical = context.templates.typical(context.delays)[sign]
    return context.templates.area[typical] * np.sqrt(fits["level"] + 0.25)


def _causes(fits: Fits, context: Context) -> Floats:
    """The source's spikes, less the share whose effect the mean over trials has taken away."""
    return context.spikes[fits["source"]] * (1 - context.chance.own_share)


def _window(template: Indices, context: Context) -> Variables:
    lags = context.lags
    edges = (context.templates.window[template] - lags.reach - 0.5) * lags.step
    return {"window_start": edges[..., 0], "window_stop": edges[..., 1]}
