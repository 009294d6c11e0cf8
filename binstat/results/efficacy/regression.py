"""The efficacy as a weighted sum of a correlogram's counts.

The counts are modelled as ``c = B β + A h + A' g + noise``:

- `B β` is the background: smooth shapes, and narrow ones at lag 0 for synchrony. `β` has a
  Gaussian prior, which makes this Gaussian-process regression.
- `h` is the effect of one source spike, free within the window of lags and zero outside. `A`
  convolves with the source's autocorrelogram, since each other spike of a burst repeats the effect
  at another lag (Spivak et al. 2022, Commun Biol 5:520).
  The echoes are also in `B`, so that their size may differ from that of the effect itself.
- `g` and `A'` are the same for a connection back from the target, if the counts show one.

With ``D = [B, A, A']``, the noise variances `V` and the prior precisions `Λ`, the estimate is
``(Dᵀ V⁻¹ D + Λ)⁻¹ Dᵀ V⁻¹ c``, and the efficacy is the sum of its part `h`. If the source's spikes
are of several classes, each has its own `c`, `β`, `h` and `g`, and `A` holds the correlograms
between the classes.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.gaps import find_gaps
from ...correlograms.pair_counts import Lags

Floats = NDArray[np.float64]
Bins = NDArray[np.intp]

# Times in this file count in the unit that `time_unit` gives, which is 1 ms for fine bins.
#: The background is fitted out to so far beyond the window's end, on both sides of zero.
FLANK = 30.0
#: A window is widened, to take in the whole effect: at its start, but not to before _SOONEST; and
#: at its end by a share of its length, but at least by _LATER.
_EARLIER, _SOONEST, _LATER, _LATER_SHARE = 0.75, 1.0, 1.5, 0.3
#: The background's parts, by their width, with the size expected of each relative to its level.
#: Shared drive makes cusps at zero lag, or bumps anywhere if it reaches one unit later.
_CUSPS = {5.0: 0.3, 10.0: 0.7, 25.0: 0.7}
_BUMPS = {5.0: 0.06, 12.0: 0.3}
_LEVEL = 30.0
#: The widths of synchrony. Its size is expected to be like the excess in the bins nearest to zero.
_SYNCHRONY, _NEAREST = (0.3, 0.6, 1.1, 2.0, 3.5), 3
#: The echoes of spikes between these intervals may err by this share.
_ECHO_EDGES, _ECHO_SIZE = (-12.0, -6.0, 0.0, 6.0, 12.0), 1.0
#: Bins so near tell each other's variance, together with so many counts of the mean level.
_NEIGHBOURHOOD, _STEADYING = 3.1, 3.0
#: A connection back is looked for between any two of these delays, and needs this z-value.
_DELAYS_BACK, _Z_BACK = (0.75, 1.25, 1.75, 2.5, 3.5, 5.0, 7.0, 10.0, 14.0, 19.0, 26.0), 3.5


class Correlograms(NamedTuple):
    """One connection's counts. Those of a unit with itself reach twice as far, and pair a
    spike with itself too."""

    #: (class, lag): from the source's spikes of each class to the target.
    counts: Floats
    #: (class, class, lag): from each class of the source's spikes to each.
    of_source: Floats
    of_target: Floats
    #: The number of the source's spikes in each class, and of the target's.
    source_spikes: Floats
    target_spikes: float


class Roles(NamedTuple):
    """The bins that are fitted, and among them those of the effect in either direction."""

    used: Bins
    forward: Bins
    backward: Bins
    #: Roughly, `h` in the whole recording.
    effect: Floats


def time_unit(step: float) -> float:
    """The seconds in which this file's times count, for bins of `step` seconds."""
    return max(1e-3, step / 2)


def widened(windows: Floats, step: float) -> Floats:
    """Rows of (start, stop) in seconds, with room for the onset and the tail of the effect."""
    start, stop = windows.T / time_unit(step)
    earlier = np.minimum(start, np.maximum(start - _EARLIER, _SOONEST))
    later = stop + np.maximum(_LATER, _LATER_SHARE * (stop - start))
    return np.column_stack([earlier, later]) * time_unit(step)


def _loop(g: Floats) -> Floats:
    """``g ⋆ g`` (class, class, lag): the source's autocorrelogram that one target spike makes.

    In a chain target → source → target, the last two spikes are in `A h`, and again in `A' g` as
    an echo. The spectrum of two linear Hawkes processes (Hawkes 1971, Biometrika 58:83) gives that
    surplus as ``n_target |g|² h``, so it is taken off `A`.
    """
    return np.array([[np.correlate(mine, other, "full") for other in g] for mine in g])


class Regression:
    """The model for correlograms with these bins."""

    def __init__(self, lags: Lags) -> None:
        self.lags, self.unit = lags, time_unit(lags.step)
        self.times = times = lags.centres / self.unit
        shapes = [np.full(len(times), _LEVEL)]
        shapes += [size * np.exp(-np.abs(times) / width) for width, size in _CUSPS.items()]
        for width, size in _BUMPS.items():
            farthest = int(times[-1] / width) + 4
            for centre in width * np.arange(-farthest, farthest + 1):
                shapes.append(size * np.exp(-(((times - centre) / width) ** 2) / 2))
        self.smooth = np.transpose(shapes)
        self.synchrony = np.exp(-((times[:, None] / _SYNCHRONY) ** 2) / 2)
        apart = np.abs(times[:, None] - times)
        self.neighbours = ((apart > 0) & (apart <= _NEIGHBOURHOOD)).astype(float)
        intervals = np.arange(-2 * lags.reach, 2 * lags.reach + 1) * lags.step / self.unit
        ranges = np.digitize(intervals, _ECHO_EDGES)
        self.ranges = (ranges == np.unique(ranges)[:, None]) & (intervals != 0)
        windows = np.array(list(combinations(_DELAYS_BACK, 2))) * self.unit
        self.windows_back = np.array([row for row in windows if len(self._bins(row))])

    def _bins(self, window: Floats) -> Bins:
        """The bins at positive lags whose centres lie in a window of seconds."""
        start, stop = window - 1e-3 * self.lags.step
        centres = self.lags.centres
        return np.flatnonzero((centres >= start) & (centres < stop) & (centres > 0))

    def roles(self, whole: Correlograms, window: Floats) -> Roles:
        """What each bin stands for, from the counts of the whole recording in a single class.

        A sorter's blind spot is left out. Windows at negative lags are set free one by one, while
        one of them holds more or fewer counts than the model can explain (a score test).
        """
        forward = self._bins(window)
        used = np.abs(self.times) <= window[1] / self.unit + FLANK
        ((first, last),) = self.lags.reach + find_gaps(whole.counts[:, used], self.lags.step)
        used[first:last] = False
        used[forward] = True
        roles = Roles(np.flatnonzero(used), forward, forward[:0], np.empty(0))
        roles = roles._replace(effect=self._rough(whole, roles)[0])

        before = np.flatnonzero(used & (self.times < 0))
        delays = -self.lags.centres[before, None] + 1e-3 * self.lags.step
        boxes = (delays >= self.windows_back[:, 0]) & (delays < self.windows_back[:, 1])
        effects = self._convolution(whole.of_target, roles.used, before)
        echoes = self._echoes(whole, roles, roles.effect)
        while True:
            design, variance, precision = self._system(whole, roles, echoes)
            candidates = effects @ (boxes & ~np.isin(before, roles.backward)[:, None])
            # What the model leaves unexplained of each candidate.
            rest = candidates - design @ np.linalg.solve(
                precision, (design.T / variance) @ candidates
            )
            score = (whole.counts[0, roles.used] / variance) @ rest
            information = (1 / variance) @ (candidates * rest)
            z = np.abs(score) / np.sqrt(np.maximum(information, 1e-6))
            if z.max() < _Z_BACK:
                return roles
            start, stop = self.windows_back[np.argmax(z)]
            found = (delays[:, 0] >= start) & (delays[:, 0] < stop + _LATER * self.unit)
            roles = roles._replace(backward=np.union1d(roles.backward, before[found]))

    def weights(self, counted: Correlograms, roles: Roles) -> Floats:
        """The weights (class, class, lag): ``efficacy[k] = (weights[k] * counts).sum()``."""
        n, width, h = len(counted.counts), len(roles.forward), roles.effect
        if n > 1 or len(roles.backward):
            h, g = self._rough(counted, roles)
            counted = counted._replace(
                of_source=counted.of_source - counted.target_spikes * _loop(g)
            )
        design, variance, precision = self._system(counted, roles, self._echoes(counted, roles, h))

        sums = np.zeros((len(precision), n))
        sums[: n * width] = np.repeat(np.eye(n), width, axis=0)
        weights = np.zeros((n, *counted.counts.shape))
        found = (design @ np.linalg.solve(precision, sums)).T / variance
        weights[..., roles.used] = found.reshape(n, n, -1)
        return weights

    def _rough(self, counted: Correlograms, roles: Roles) -> tuple[Floats, Floats]:
        """`h` (class, bin of the window) and `g` (class, lag), if the echoes were exact."""
        n, size = len(counted.counts), len(counted.counts) * len(roles.forward)
        design, variance, precision = self._system(counted, roles)
        fitted = np.linalg.solve(
            precision, (design.T / variance) @ counted.counts[:, roles.used].ravel()
        )
        g = np.zeros_like(counted.counts)
        g[:, roles.backward] = fitted[size:].reshape(n, -1)[:, : len(roles.backward)]
        return fitted[:size].reshape(n, -1).astype(float), g

    def _echoes(self, counted: Correlograms, roles: Roles, h: Floats) -> Floats:
        """The part of `A h` that is due to other spikes, as shapes (class, bin, shape).

        Real spikes within a burst are more or less effective than the mean, so the echoes from
        each range of intervals get some freedom of size.
        """
        parts = counted.of_source * self.ranges[:, None, None]
        each = self._convolution(parts, roles.used, roles.forward)
        return _ECHO_SIZE * np.einsum("rjkbw,kw->jbr", each, h)

    def _convolution(self, own: Floats, rows: Bins, columns: Bins) -> Floats:
        """The counts in the bins `rows` from an effect of 1 in each of the bins `columns`."""
        return own[..., rows[:, None] - columns + 2 * self.lags.reach]

    def _system(
        self, counted: Correlograms, roles: Roles, echoes: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """D, V and ``Dᵀ V⁻¹ D + Λ``. D starts with A, and B is in units of its prior."""
        used, n = roles.used, len(counted.counts)
        is_flank = np.ones(self.lags.size, bool)
        is_flank[roles.forward] = is_flank[roles.backward] = False
        flank = used[is_flank[used]]
        nearest = flank[np.argsort(np.abs(self.times[flank]), kind="stable")[:_NEAREST]]
        level = counted.counts[:, flank].mean(axis=1) + 1 / len(flank)
        excess = counted.counts[:, nearest].mean(axis=1) - level
        synchrony = np.sqrt(np.maximum(excess**2 - 2 * level / _NEAREST, 0))[:, None]
        # A dip there is a blind spot, and narrow.
        synchrony = synchrony * ((excess[:, None] > 0) | (np.array(_SYNCHRONY) < 1))

        smooth = self.smooth[used]
        smooth = smooth[:, smooth.max(axis=0) > 1e-3]
        back = self._convolution(counted.of_target, used, roles.backward)
        echoes = np.zeros((n, len(used), 0)) if echoes is None else echoes
        own = [
            np.hstack([back, level[k] * smooth, synchrony[k] * self.synchrony[used], echoes[k]])
            for k in range(n)
        ]
        effects = self._convolution(counted.of_source, used, roles.forward)
        design = np.zeros((n, len(used), n, own[0].shape[1]))
        design[range(n), :, range(n)] = own
        rows = n * len(used)
        design = np.hstack([effects.swapaxes(1, 2).reshape(rows, -1), design.reshape(rows, -1)])

        # A count's variance is the mean of its neighbours, or `level` where those hold little.
        near = self.neighbours[np.ix_(flank, used)]
        local = (counted.counts[:, flank] @ near + _STEADYING) / (
            near.sum(axis=0) + _STEADYING / level[:, None]
        )
        counts = counted.counts[:, used]
        variance = np.maximum(local, counts - 4 * np.sqrt(counts)).ravel()
        has_prior = np.arange(own[0].shape[1]) >= len(roles.backward)
        prior = np.r_[np.zeros(n * len(roles.forward)), np.tile(has_prior, n)]
        # The small term keeps the system regular where a unit is silent.
        return design, variance, (design.T / variance) @ design + np.diag(prior + 1e-9)
