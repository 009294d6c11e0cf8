"""Indirect paths through cells that were not recorded.

They cannot be subtracted, but they are like the paths through recorded cells, only more of them.
So those tell how often an unconnected pair shows a peak of a given height at a given delay: a
null distribution that comes from the recording itself (Efron 2004).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from . import constants as c
from .effects import Synapses
from .fitting import Context

#: The grids of log height, of log counts a bin, and the number of delays.
_HEIGHTS, _LEVELS, _DELAYS = np.linspace(-8, 8, 161), np.linspace(-5, 10, 31), 24
#: Delays are compared on the scale log(delay + this).
_OFFSET = 3.0
#: However many paths there are at a delay, this share of the features there counts as direct.
_DIRECT = 0.1


class HiddenPaths(NamedTuple):
    """The `chance` (sign, log height, log delay) of a hidden path that is at least so high."""

    chance: NDArray[np.float64]
    delays: NDArray[np.float64]

    def p_value(self, height: NDArray[Any], delay: NDArray[Any]) -> NDArray[np.float64]:
        """That chance for features with this signed height."""
        row = _nearest(_HEIGHTS, np.log(np.abs(height) + 1e-9))
        return self.chance[(height < 0) * 1, row, _nearest(self.delays, np.log(delay + _OFFSET))]


def hidden_paths(synapses: Synapses, n_tested: int, context: Context) -> HiddenPaths:
    """The null distribution for a recording with these sure synapses among so many pairs."""
    delays = np.linspace(np.log(_OFFSET), np.log(context.scale.longest + 2 + _OFFSET), _DELAYS)
    synapses = synapses.rows(synapses.height != 0)
    if len(synapses.z) < c.FEWEST_SYNAPSES:
        return HiddenPaths(np.zeros((2, len(_HEIGHTS), _DELAYS)), delays)
    # The width, in bins, of a box with the same height and area.
    width = np.abs(synapses.excess.sum(axis=1)) / (np.abs(synapses.excess).max(axis=1) + 1e-12)
    width = np.maximum(width, 1)
    spacing = delays[1] - delays[0]
    centres = delays[0] + spacing * np.arange(2 * _DELAYS)  # Chains reach further than synapses.
    recorded = _recorded_paths(synapses, width, centres, context)

    blur = _bell(_HEIGHTS[:, None] - _HEIGHTS, c.HIDDEN_HEIGHT_SPREAD) * (_HEIGHTS[1] - _HEIGHTS[0])
    blurred = blur @ recorded @ _bell(centres[:, None] - delays, c.HIDDEN_DELAY_SPREAD)
    visible = (blurred * _visibility(1.5 * np.median(width))[..., None]).sum(axis=1)
    at_least = visible[:, ::-1].cumsum(axis=1)[:, ::-1]

    # There cannot be more hidden paths at any delay than features were seen there.
    paths = at_least[:, 0].sum(axis=0)
    seen = _bell(np.log(synapses.delay + _OFFSET)[:, None] - delays, c.HIDDEN_DELAY_SPREAD).sum(
        axis=0
    )
    inner = (delays > np.log(2 + _OFFSET)) & (delays < np.log(context.scale.longest - 2 + _OFFSET))
    multiple = min(c.HIDDEN_PATHS, ((seen + 1) / (paths + 1e-9))[inner].min())
    # Each delay's share of the false calls is its share of the direct connections.
    direct = np.maximum(seen - multiple * paths, _DIRECT * seen) + 0.5
    return HiddenPaths(multiple * at_least / (direct / (direct.sum() * spacing)) / n_tested, delays)


def _recorded_paths(
    synapses: Synapses, width: NDArray[Any], delays: NDArray[Any], context: Context
) -> NDArray[np.float64]:
    """The number (sign, level, height, delay) of chains and forks of two sure synapses."""
    target, source, spikes = synapses.target, synapses.source, context.spikes.astype(float)
    excess, area = synapses.excess.sum(axis=1), synapses.height * width
    chance = np.median(synapses.level / (spikes[target] * spikes[source]))
    numbers = np.zeros((2, len(_LEVELS), len(_HEIGHTS), len(delays)))

    def add(height: NDArray[Any], delay: NDArray[Any], one: Any, other: Any, kept: Any) -> None:
        level = np.log(chance * spikes[one] * spikes[other])
        place = (
            (height < 0) * 1,
            _nearest(_LEVELS, level),
            _nearest(_HEIGHTS, np.log(np.abs(height) + 1e-9)),
            _nearest(delays, np.log(delay + _OFFSET)),
        )
        np.add.at(numbers, tuple(index[kept] for index in place), 1)

    for middle in np.unique(source):
        inputs, outputs = np.flatnonzero(target == middle), np.flatnonzero(source == middle)
        a, b = np.meshgrid(inputs, outputs)
        widths = width[a] + width[b]
        height = excess[a] / spikes[source[a]] * area[b] / widths
        delay = synapses.delay[a] + synapses.delay[b] + widths * context.scale.step / 8
        add(height, delay, source[a], target[b], source[a] != target[b])

        a, b = np.meshgrid(outputs, outputs)
        shares = excess[a] / spikes[target[a]] * excess[b] / spikes[target[b]]
        height = (
            np.sqrt(np.abs(shares * area[a] * area[b])) * np.sign(shares) / (width[a] + width[b])
        )
        add(height, np.abs(synapses.delay[a] - synapses.delay[b]), target[a], target[b], a < b)
    return numbers


def _visibility(width: float) -> NDArray[np.float64]:
    """The chance (sign, level, height) that a path of so many bins stands out from the noise."""
    level, height = np.exp(_LEVELS)[:, None], np.multiply.outer([1, -1], np.exp(_HEIGHTS))[:, None]
    change = np.sqrt(np.maximum(1 + height, 0) * level + 0.375) - np.sqrt(level + 0.375)
    z = 2 * np.abs(change) * np.sqrt(width / 2)
    return ndtr(0.8 * (z - c.VISIBLE_Z)) * (height > -1)


def _bell(distance: NDArray[Any], spread: float) -> NDArray[np.float64]:
    return np.exp(-((distance / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))


def _nearest(grid: NDArray[Any], values: NDArray[Any]) -> NDArray[np.intp]:
    position = np.rint((values - grid[0]) / (grid[1] - grid[0]))
    return np.clip(position, 0, len(grid) - 1).astype(np.intp)
