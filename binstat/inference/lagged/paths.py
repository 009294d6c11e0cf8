"""Indirect paths through recorded units: chains, and forks from a common source.

With the excess counts h of two sure synapses and the n spikes of the unit between them, a chain
adds the convolution h₁ ∗ h₂ / n to a correlogram, and a fork the correlation h₁ ⋆ h₂ / n.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse import csr_array

from ...correlograms.tiles import Correlograms
from ...runtime.blas import single_threaded_blas
from . import constants as c
from . import noise
from .effects import Outcome, Synapses, analyse
from .fitting import Context, prepare

#: So many paths are convolved at a time.
_BLOCK = 4096


class Wiring:
    """The sure synapses of the whole recording."""

    def __init__(self, parts: list[Synapses], context: Context) -> None:
        self.synapses = synapses = Synapses.joined(parts, context.scale.reach + 1)
        n, numbers = len(context.spikes), np.arange(1, len(synapses.z) + 1)
        #: The number of each synapse, from 1 on, as [target, source] and as [source, target].
        self.inputs = csr_array((numbers, (synapses.target, synapses.source)), (n, n))
        self.outputs = csr_array((numbers, (synapses.source, synapses.target)), (n, n))
        self.spikes = context.spikes

    def predict(self, pairs: Correlograms, z: NDArray[Any]) -> NDArray[np.float64]:
        """The counts (pair, lag) that paths add. `z` is each pair's strongest own feature."""
        reach = pairs.counts.shape[1] // 2
        size = fft.next_fast_len(3 * reach + 1, real=True)
        spectra = np.zeros((len(z), size // 2 + 1), complex)
        excess, level = self.synapses.excess, pairs.counts.mean(axis=1) + 0.25
        # The target's leg, the source's leg, and whether each runs backwards in time.
        for of_target, of_source, backwards in (
            (self.inputs, self.outputs, (False, False)),
            (self.outputs, self.inputs, (True, True)),
            (self.inputs, self.inputs, (False, True)),
        ):
            pair, middle, legs = _shared(of_target[pairs.target], of_source[pairs.source])
            strong = self.synapses.z[legs].min(axis=0) >= c.WEAKEST_LEG * z[pair]
            for first in range(0, len(pair), _BLOCK):
                paths = first + np.flatnonzero(strong[first : first + _BLOCK])
                curves = excess[legs[:, paths]]
                totals, norms = np.abs(curves).sum(axis=2), np.linalg.norm(curves, axis=2)
                largest = (totals * norms[::-1]).min(axis=0) / self.spikes[middle[paths]]
                visible = largest > c.FAINTEST_PATH * np.sqrt(level[pair[paths]])
                paths, transforms = paths[visible], fft.rfft(curves[:, visible], size)
                a, b = (
                    t.conj() if back else t for t, back in zip(transforms, backwards, strict=True)
                )
                np.add.at(spectra, pair[paths], a * b / self.spikes[middle[paths], None])
        return np.roll(fft.irfft(spectra, size), reach, axis=1)[:, : 2 * reach + 1]


def _shared(first: csr_array, second: csr_array) -> tuple[NDArray[Any], ...]:
    """The row and column at which both hold a synapse, and the positions (2, path) of the two."""
    a, b = first.multiply(second > 0).tocsr(), second.multiply(first > 0).tocsr()
    a.sort_indices()
    b.sort_indices()
    row = np.repeat(np.arange(a.shape[0]), np.diff(a.indptr))
    return row, a.indices, np.array([a.data, b.data], np.intp) - 1


class Candidates(NamedTuple):
    """The pairs that may hold a synapse, with their first fit."""

    pairs: Correlograms
    outcome: Outcome


def indirect(wiring: Wiring, pairs: Correlograms, z: Any, context: Context) -> tuple[Any, Any]:
    """The rows that paths pass, and what these add to their prepared correlograms."""
    counts = wiring.predict(pairs, z.max(axis=1))
    rows = np.flatnonzero(counts.any(axis=1))
    return rows, noise.added_roots(pairs.counts[rows], counts[rows], context.scale)


def discounted(candidates: Candidates, wiring: Wiring, context: Context) -> Outcome:
    """The candidates' outcome once the paths are taken off."""
    effects, z, synapses = candidates.outcome
    with single_threaded_blas():
        rows, paths = indirect(wiring, candidates.pairs, z, context)
        if not len(rows):
            return candidates.outcome
        again = analyse(prepare(candidates.pairs.rows(rows), context), context, paths)

    # A predicted path is not exact. It may take evidence away, but its error may not add any.
    before = effects["log_odds"][rows]
    ceiling = np.tile(np.logaddexp(before[..., :2], before[..., 2:]), 2)
    again.effects["log_odds"] = np.minimum(again.effects["log_odds"], ceiling)
    effects = effects.copy()
    effects[rows] = again.effects

    were_sure = context.key(synapses.target, synapses.source)
    refitted = np.isin(were_sure, context.key(again.effects["target"], again.effects["source"]))
    confirmed = np.isin(were_sure, context.key(again.synapses.target, again.synapses.source))
    # They keep their first size: the peak that they explain has just been taken off them too.
    return Outcome(effects, z, synapses.rows(~refitted | confirmed))
