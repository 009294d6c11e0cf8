"""The efficacy as a weighted sum of a correlogram's counts.

The counts are modelled as ``c = b + A h``. `b` is a smooth background. `h` is the effect of one
source spike, which is free within the window of lags and zero outside. `A` convolves with the
source's autocorrelogram, since each other spike of a burst repeats the effect at another lag
(Spivak et al. 2022, Commun Biol 5:520).

Gaussian-process regression on the lags outside the window predicts the counts inside. If `P`
subtracts that prediction, then ``P c = P A h``, and the efficacy is ``sum(h) = 1ᵀ (P A)⁻¹ P c``.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.pair_counts import Lags

Floats = NDArray[np.float64]

# Times in this file count in the unit that `time_unit` gives, which is 1 ms for fine bins.
#: The background is fitted out to so far beyond the window's end, on both sides of zero.
FLANK = 30.0
#: Lags this near to zero hold synchrony or a sorter's blind spot, and are no background.
_CENTRE = 1.5
#: A window is widened, to take in the whole effect: at its start, but not to before _SOONEST; and
#: at its end by a share of its length, but at least by _LATER.
_EARLIER, _SOONEST, _LATER, _LATER_SHARE = 0.75, 1.0, 1.5, 0.3
#: The background's parts, by their width, with the size expected of each relative to its level.
#: Shared drive makes cusps at zero lag, or bumps anywhere if it reaches one unit later.
_CUSPS = {5.0: 0.3, 10.0: 0.7, 25.0: 0.7}
_BUMPS = {5.0: 0.06, 12.0: 0.3}
_LEVEL = 30.0


class Estimate(NamedTuple):
    """One connection in each condition: ``efficacy = (weights * counts).sum(axis=1)``."""

    weights: Floats
    #: The bins of the window, and the counts that they would hold without the connection.
    window: NDArray[np.intp]
    background: Floats


def time_unit(step: float) -> float:
    """The seconds in which this file's times count, for bins of `step` seconds."""
    return max(1e-3, step / 2)


def widened(windows: Floats, step: float) -> Floats:
    """Rows of (start, stop) in seconds, with room for the onset and the tail of the effect."""
    start, stop = windows.T / time_unit(step)
    earlier = np.minimum(start, np.maximum(start - _EARLIER, _SOONEST))
    later = stop + np.maximum(_LATER, _LATER_SHARE * (stop - start))
    return np.column_stack([earlier, later]) * time_unit(step)


class Estimator:
    """Makes the weights for correlograms with these bins."""

    def __init__(self, lags: Lags) -> None:
        self.lags, self.unit = lags, time_unit(lags.step)
        self.times = times = lags.centres / self.unit
        parts = [np.full(len(times), _LEVEL)]
        parts += [size * np.exp(-np.abs(times) / width) for width, size in _CUSPS.items()]
        for width, size in _BUMPS.items():
            farthest = int(times[-1] / width) + 3
            for centre in width * np.arange(-farthest, farthest + 1):
                parts.append(size * np.exp(-(((times - centre) / width) ** 2) / 2))
        self.parts = np.transpose(parts)
        # Many connections have the same window.
        self._background = lru_cache(512)(self._principal_parts)

    def bins(self, window: Floats) -> NDArray[np.intp]:
        """The bins whose centres lie in a window of seconds; none if it is NaN."""
        start, stop = window - 1e-3 * self.lags.step
        centres = self.lags.centres
        return np.flatnonzero((centres >= start) & (centres < stop) & (centres > 0))

    def _principal_parts(self, inside: tuple[int, ...], stop: float) -> tuple[Any, ...]:
        """The bins of the flank; and the background's parts, turned to be orthogonal there, as
        their summed squares, their values on the flank, and their values `inside` the windows."""
        distance = np.abs(self.times)
        is_flank = (distance > _CENTRE) & (distance <= stop / self.unit + FLANK)
        is_flank[list(inside)] = False
        flank = np.flatnonzero(is_flank)
        parts = self.parts[:, np.abs(self.parts[flank]).max(axis=0) > 1e-3]
        strength, directions = np.linalg.eigh(parts[flank].T @ parts[flank])
        return flank, strength, parts[flank] @ directions, parts[list(inside)] @ directions

    def estimate(
        self, counts: Floats, window: Floats, reverse: Floats, of_source: Floats, of_target: Floats
    ) -> Estimate:
        """The weights (condition, lag) for one connection.

        `reverse` is the window of the connection back from target to source, or NaN. `of_source`
        and `of_target` are autocorrelograms of twice the reach, in which each spike also pairs
        with itself.
        """
        forward, backward = self.bins(window), self.lags.size - 1 - self.bins(reverse)
        inside = np.concatenate([forward, backward])
        flank, strength, on_flank, on_inside = self._background(tuple(inside), window[1])

        # Counts have the variance `level`, and the parts have sizes in proportion to it.
        level = counts[:, flank].mean(axis=1) + 1 / len(flank)
        shrunk = on_inside / (strength + 1 / level[:, None, None])

        # P keeps the lags inside, and subtracts ``shrunk @ on_flank.T`` of the flank.
        apart = np.arange(self.lags.size)[:, None] + 2 * self.lags.reach
        A = np.concatenate([of_source[:, apart - forward], of_target[:, apart - backward]], axis=2)
        PA = A[:, inside] - shrunk @ (on_flank.T @ A[:, flank])
        # The small term keeps the system regular in a condition where a unit is silent.
        PA += 1e-9 * np.eye(len(inside))
        summed = np.zeros((len(counts), len(inside), 1))
        summed[:, : len(forward)] = 1
        solution = np.linalg.solve(PA.transpose(0, 2, 1), summed)
        weights = np.zeros(counts.shape)
        weights[:, inside] = solution[..., 0]
        weights[:, flank] = -(solution * shrunk).sum(axis=1) @ on_flank.T

        efficacy, spikes = (weights * counts).sum(axis=1), of_source[:, 2 * self.lags.reach]
        weights[spikes == 0] = 0
        return Estimate(weights, forward, counts[:, forward].sum(axis=1) - efficacy * spikes)
