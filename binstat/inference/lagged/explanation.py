"""The curves behind chosen pairs: the same fit as in the test, taken back to counts."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...correlograms.pair_counts import Lags, Units, count_listed
from ...correlograms.stream import Stretch
from ...correlograms.tiles import Correlograms
from ...runtime.blas import single_threaded_blas
from . import constants as c
from .effects import analyse, curves
from .fitting import Context, fit, prepare
from .paths import Candidates, Wiring, discounted, indirect
from .templates import FORWARD


def explained(
    stretches: Iterable[Stretch],
    pairs: tuple[Units, Units],
    calls: tuple[Units, Units],
    lags: Lags,
    context: Context,
) -> tuple[Any, ...]:
    """The Lags, and the counts, background and fit (pair, lag). Paths lead through the `calls`."""
    target, source = np.hstack([pairs, np.unique(np.sort(calls, axis=0), axis=1)])
    counts = count_listed(stretches, target, source, len(context.spikes), lags)
    listed = Correlograms(target, source, counts)
    wanted, relays = listed.rows(slice(len(pairs[0]))), listed.rows(slice(len(pairs[0]), None))
    background, fitted_counts = np.zeros((2, *wanted.counts.shape))
    active = np.flatnonzero(context.spikes[wanted.target] * context.spikes[wanted.source])

    with single_threaded_blas():
        prepared = prepare(wanted.rows(active), context)
        paths = np.zeros(prepared.white.shape)
        z = analyse(prepared, context).z
        rows, added = indirect(_wiring(relays, context), prepared.pairs, z, context)
        paths[rows] = added
        for fitted in fit(prepared, context, paths):
            found = curves(fitted, np.arange(len(fitted.rows)), FORWARD, context)
            background[active[fitted.rows]], fitted_counts[active[fitted.rows]] = found[:2]
    return lags, wanted.counts, background, fitted_counts


def _wiring(pairs: Correlograms, context: Context) -> Wiring:
    candidates = Candidates(pairs, analyse(prepare(pairs, context), context))
    wiring = Wiring([candidates.outcome.synapses], context)
    for _ in range(c.PATH_ROUNDS - 1):
        wiring = Wiring([discounted(candidates, wiring, context).synapses], context)
    return wiring
