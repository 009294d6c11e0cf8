"""The echoes of a strong synapse, which can pass for one in the other direction.

A spike that the source causes also precedes the later spikes of the source's burst. Whitening
removes such echoes where they are small. Where they tower over the background, the square root has
bent them and a part is left. That part is predicted from the tallest peak, and taken off.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...correlograms.tiles import Correlograms
from . import constants as c
from . import noise
from .effects import Outcome, analyse
from .fitting import Context, prepare, probabilities, response
from .templates import BACKWARD, FORWARD


def without_echoes(outcome: Outcome, pairs: Correlograms, context: Context) -> Outcome:
    """Lower the evidence for each direction that lies opposite a tall peak."""
    effects, z, synapses = outcome
    lag = context.scale.times[pairs.counts.argmax(axis=1)]
    usual = np.median(pairs.counts, axis=1)
    height = noise.mean_root(pairs.counts.max(axis=1)) - noise.mean_root(usual)
    opposite = np.where(lag > 0, BACKWARD, FORWARD)
    is_candidate = z[np.arange(len(z)), opposite] > c.REFIT_Z
    rows = np.flatnonzero((height > c.ECHOING_Z) & (lag != 0) & is_candidate)
    if not len(rows):
        return outcome
    pairs, at = pairs.rows(rows), (rows, opposite[rows])
    left_over = _left_over(pairs, lag[rows, None], usual[rows, None], context)
    again = analyse(prepare(pairs, context), context, left_over).effects

    # As with a path, the prediction may take evidence away but not add any.
    effects, refitted = effects.copy(), again["log_odds"][np.arange(len(rows)), opposite[rows]]
    effects["log_odds"][at] = np.minimum(effects["log_odds"][at], refitted)
    doubtful = effects[at][probabilities(effects["log_odds"][at]).sum(axis=1) <= c.SURE]
    is_echo = np.isin(
        context.key(synapses.target, synapses.source),
        context.key(doubtful["target"], doubtful["source"]),
    )
    return Outcome(effects, z, synapses.rows(~is_echo))


def _left_over(
    pairs: Correlograms, lag: NDArray[Any], usual: NDArray[Any], context: Context
) -> NDArray[np.float64]:
    """What the peaks at these lags put on the other side of the prepared correlograms."""
    scale = context.scale
    in_peak = (np.abs(scale.times - lag) <= c.ECHOING_REACH) & (scale.times * lag > 0)
    earlier_unit = np.where(lag[:, 0] > 0, pairs.source, pairs.target)
    echoed = noise.filtered((pairs.counts - usual) * in_peak, context.spectra[earlier_unit], scale)
    roots = noise.added_roots(pairs.counts, echoed, scale)
    return noise.filtered(roots, response(pairs, context), scale) * (scale.times * lag < 0)
