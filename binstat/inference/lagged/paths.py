"""What synapses imply for other pairs: chains, and forks from a common source.

With the excess counts h of two synapses and the n spikes of the unit between them, a chain adds
the convolution h₁ ∗ h₂ / n to a correlogram, and a fork the correlation h₁ ⋆ h₂ / n.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates
from scipy.special import ndtr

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

    def hidden_share(self, height: Floats, delay: Floats, probability: Floats) -> Floats:
        """For features that look like synapses, the chance that a hidden path made them.

        Paths through unrecorded cells are taken to be like the recorded ones, but a multiple of
        them: as many as the features at every delay leave room for. A feature's chance is then the
        density of such paths over that of all features, at its height and delay. This is a local
        false discovery rate with a null from the recording itself (Efron 2004, JASA 99:96).
        """
        # A path that straddles lag 0 is seen as a bump.
        is_aside = np.abs(self.paths["delay"]) > self.paths["width"] / 3
        visible = ndtr(self.paths["z"] - c.PATH_Z[1]) * is_aside
        most = c.HIDDEN_PATHS * (1 - 2 / max(visible.sum(), 2))
        if not most or not len(height):
            return np.zeros(len(height))
        spacing = np.array(c.ALIKE) / 3
        longest = self.lags.times[-1] - c.DELAYS[1]

        def place(height: Floats, delay: Floats) -> Floats:
            """On a grid (sign, log height, log delay) with three points a standard deviation."""
            rows = (np.log(np.clip(np.abs(height), 1e-3, 1e3)) - np.log(1e-3)) / spacing[0]
            return np.array([height < 0, rows, np.log(np.abs(delay) / 3 + 1) / spacing[1]])

        def counted(at: Floats, weights: Floats) -> Floats:
            numbers = np.zeros(
                np.ceil(place(np.r_[-1e3], np.r_[3 * longest])[:, 0]).astype(int) + 1
            )
            np.add.at(numbers, tuple(np.rint(at).astype(int)), weights)
            return numbers

        at = place(height, delay)
        seen = counted(at, probability)
        paths = counted(place(self.paths["height"], self.paths["delay"]), visible)
        # The filters have the sum 1. Times `reach` they count what lies within one deviation.
        reach, inner = (
            3 * np.sqrt(2 * np.pi),
            slice(*place(np.ones(2), np.r_[2, longest - 2])[2].astype(int)),
        )
        by_delay = [reach * gaussian_filter1d(x.sum(axis=(0, 1)), 3)[inner] for x in (seen, paths)]
        multiple = min(most, ((by_delay[0] + 1) / (by_delay[1] + 1e-9)).min())
        near_seen, near_paths = (
            reach**2 * map_coordinates(gaussian_filter(x, (0, 3, 3)), at, order=1)
            for x in (seen, paths)
        )
        return np.minimum(multiple * near_paths / (near_seen + 0.5), c.HIDDEN_SHARE)
