"""What synapses imply for other pairs: chains, and forks from a common source.

With the excess counts h of two synapses and the n spikes of the unit between them, a chain adds
the convolution h₁ ∗ h₂ / n to a correlogram, and a fork the correlation h₁ ⋆ h₂ / n.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...correlograms.noise import Floats, anscombe
from ...correlograms.pair_counts import Units
from ...correlograms.tiles import Correlograms
from . import constants as c
from .fitting import Context

#: A path from `source` to `target` over two synapses, with its `height` over the counts of chance.
PATH = np.dtype(
    [
        *((name, np.int32) for name in ("target", "source", "first", "second")),
        ("is_chain", np.bool_),
        *((name, np.float32) for name in ("height", "delay", "width", "z")),
    ]
)
#: So many paths are convolved at a time.
_BLOCK = 4096


class Synapses(NamedTuple):
    """Sure synapses. `direct` and `echoed` are the counts (synapse, lag) of each one's Effect."""

    target: Units
    source: Units
    direct: Floats
    echoed: Floats
    template: NDArray[np.intp]
    #: The pair's mean count.
    level: Floats


class Wiring:
    """The sure synapses of the whole recording, and the `paths` through them that could be seen."""

    def __init__(self, parts: list[Synapses], context: Context) -> None:
        self.synapses = synapses = Synapses(*map(np.concatenate, zip(*parts, strict=True)))
        self.spikes, self.lags, templates = context.spikes, context.lags, context.templates
        target, source, spikes = synapses.target, synapses.source, context.spikes.astype(float)
        excess, delay = synapses.direct.sum(axis=1), templates.peak[synapses.template]
        # The width, in bins, of a box with the same height and area.
        width = np.maximum(templates.area / templates.height, 1)[synapses.template]
        step, found = context.lags.step / context.lags.unit, [np.zeros(0, PATH)]
        chance = np.median(synapses.level / (spikes[target] * spikes[source])) if len(delay) else 0

        for middle in np.unique(source):
            inputs, outputs = np.flatnonzero(target == middle), np.flatnonzero(source == middle)
            a, b = (x.ravel() for x in np.meshgrid(np.r_[inputs, outputs], outputs))
            paths, widths = np.zeros(len(a), PATH), width[a] + width[b]
            paths["first"], paths["second"], paths["is_chain"] = a, b, target[a] == middle
            paths["source"] = np.where(paths["is_chain"], source[a], target[a])
            paths["target"] = target[b]
            level = chance * spikes[paths["source"]] * spikes[paths["target"]]
            paths["height"] = excess[a] * excess[b] / spikes[middle] / widths / level
            later = np.where(paths["is_chain"], delay[a] + widths * step / 8, -delay[a])
            paths["delay"], paths["width"] = delay[b] + later, widths * step
            raised = anscombe(level * np.maximum(1 + paths["height"], 0)) - anscombe(level)
            paths["z"] = np.abs(raised) * np.sqrt(widths / 2)
            is_once = (paths["is_chain"] | (a < b)) & (paths["source"] != paths["target"])
            found.append(paths[is_once & (paths["z"] > c.PATH_Z[0])])
        self.paths = np.concatenate(found)

    def predict(self, pairs: Correlograms) -> Floats:
        """The counts (pair, lag) that paths add."""
        n_lags, reach, synapses = self.lags.size, self.lags.reach, self.synapses
        size, counts = fft.next_fast_len(2 * n_lags), np.zeros(pairs.counts.shape, np.float32)
        for order, (target, source) in ((1, pairs[:2]), (-1, pairs[1::-1])):
            row = self._rows(target, source, self.paths["target"], self.paths["source"])
            matched = np.flatnonzero(row >= 0)
            for own in np.array_split(matched, len(matched) // _BLOCK + 1):
                paths = self.paths[own]
                first = synapses.echoed[paths["first"]]
                first = np.where(paths["is_chain"][:, None], first, first[:, ::-1])
                spectra = fft.rfft(first, size) * fft.rfft(synapses.direct[paths["second"]], size)
                added = fft.irfft(spectra, size)[:, reach : reach + n_lags]
                added /= self.spikes[synapses.source[paths["second"]], None]
                np.add.at(counts, row[own], added[:, ::order])
        return counts

    def echoes(self, pairs: Correlograms) -> Floats:
        """The counts (pair, lag) that a synapse from target to source echoes to positive lags."""
        row = self._rows(pairs.source, pairs.target, self.synapses.target, self.synapses.source)
        counts = np.zeros(pairs.counts.shape, np.float32)
        counts[row[row >= 0]] = self.synapses.echoed[row >= 0, ::-1] * (self.lags.centres > 0)
        return counts

    def _rows(self, target: Units, source: Units, *wanted: Units) -> NDArray[np.intp]:
        """For each `wanted` target and source, the row in which they are listed, or -1."""
        from pandas import Index

        n = np.int64(len(self.spikes))
        return Index(target * n + source).get_indexer(wanted[0] * n + wanted[1])
