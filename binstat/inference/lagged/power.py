"""How large a synapse must be to be called: found by planting some in the recording's own pairs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.tiles import Correlograms
from ...runtime.blas import single_threaded_blas
from ...runtime.progress import weighs
from . import constants as c
from .effects import analyse
from .fitting import Context, prepare


class Trials(NamedTuple):
    """The EFFECT (pair,) of some pairs, and the same (pair, size) with synapses planted."""

    before: NDArray[Any]
    after: NDArray[Any]


def efficacy_at(effects: NDArray[Any], z: Any) -> NDArray[Any]:
    """The efficacy of a typical synapse with this z-value."""
    return (effects["per_z"] + effects["per_z_squared"] * z) * z


@weighs(0.1)
def planted(pairs: Correlograms, number: int, context: Context) -> Trials:
    """Plant a typical synapse of each size in so many of these pairs, and fit them again."""
    chosen = np.linspace(0, len(pairs.counts), min(number, len(pairs.counts)), endpoint=False)
    pairs = pairs.rows(chosen.astype(np.intp))
    pairs = Correlograms.joined([pairs, pairs.reversed()])
    templates, sizes = context.templates, np.array(c.PLANTED_Z)
    shape = templates.curves[templates.typical(*context.delays)].clip(0)
    with single_threaded_blas():
        before = analyse(prepare(pairs, context), context).effects[:, 0]
        extra = efficacy_at(before[:, None], sizes) * context.spikes[pairs.source, None]
        added = np.rint(extra.reshape(-1, 1) * shape / shape.sum()).astype(pairs.counts.dtype)
        each = pairs.rows(np.repeat(np.arange(len(before)), len(sizes)))
        after = analyse(prepare(each._replace(counts=each.counts + added), context), context)
    return Trials(before, after.effects[:, 0].reshape(-1, len(sizes)))


def needed_z(margin: NDArray[Any]) -> float:
    """The z-value at which most planted synapses are called.

    `margin` (pair, size) is the log of the calling threshold over their p-value.
    """
    if not len(margin):
        return c.PLANTED_Z[-1]
    # A new synapse would bring noise of its own, so near the threshold it may go either way.
    share = (1 + np.tanh(margin / c.PLANTED_SCATTER)).mean(axis=0) / 2
    share = np.maximum.accumulate(share) + 1e-9 * np.arange(len(share))
    return float(np.exp(np.interp(c.POWER, share, np.log(c.PLANTED_Z))))
