"""Groups of units whose correlograms all peak where one set of latencies says they should."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..correlograms.noise import Floats
from ..correlograms.pair_counts import Lags, Units, count_block
from ..correlograms.stream import Stretch
from .recording import Recording
from .screening import CLEAR_Z

#: A unit is compared with so many of the group's members, and so many groups are tried.
_CORE, _TRIES = 48, 48
#: The share of them with which it must agree, in each round.
_AGREEMENT = (0.3, 0.4, 0.5, 0.5)
#: A unit's correlograms with so many of the clearest members are counted again.
_CLEAREST = 24
#: A follower answers the events at least this share as often as the usual member.
_WEAKEST = 0.3
#: A member's peaks scatter around the sizes that the events explain by at most this share.
_SCATTER = 0.5
#: An echo has this share of the main peak's height, and is at most so many seconds wider.
_ECHO_HEIGHT, _ECHO_BLUR = 0.12, 0.002


class Clique(NamedTuple):
    """Units that follow the same events.

    The peak of two has the lag ``latency[target] - latency[source]``, the standard deviation
    `width`, and about ``loading[target] * loading[source]`` counts. Any n - 1 peaks fit
    some latencies of n units; `confirmations` counts the further peaks that fit them too.
    If the events come in pairs, `echo` seconds apart, there is a side peak so far to each side.
    """

    units: NDArray[np.intp]
    latency: NDArray[np.float64]
    loading: NDArray[np.float64]
    width: float
    confirmations: int = 0
    echo: float = 0.0

    def only(self, kept: NDArray[Any]) -> "Clique":
        """Some of the members, with latencies from the earliest of them."""
        latency = self.latency[kept] - self.latency[kept].min(initial=np.inf)
        return self._replace(units=self.units[kept], latency=latency, loading=self.loading[kept])


def cliques(peaks: NDArray[Any], n_units: int, step: float, fewest: int) -> list[Clique]:
    """The groups of at least `fewest` units in a list of PEAK. None overlap."""
    from scipy.sparse import csr_array

    if len(peaks) < fewest:
        return []
    # Row l, column k: the number of their peak from 1 on, negative if its lag must be reversed.
    numbers = np.arange(1, len(peaks) + 1)
    ends = np.r_[peaks["source"], peaks["target"]], np.r_[peaks["target"], peaks["source"]]
    table = csr_array((np.r_[numbers, -numbers], ends), (n_units, n_units))
    strength = np.bincount(ends[0], np.tile(np.log(peaks["z"]), 2), n_units)
    strength *= np.diff(table.indptr) >= fewest - 1
    free, found = np.ones(n_units, bool), []
    for _ in range(_TRIES):
        if not strength.any():
            break
        hub = int(strength.argmax())
        strength[hub] = 0
        clique = _grown(hub, table, peaks, free, step)
        if clique is not None and len(clique.units) >= fewest:
            found.append(clique)
            free[clique.units], strength[clique.units] = False, 0
    return found


def _grown(hub: int, table: Any, peaks: NDArray[Any], free: Any, step: float) -> Clique | None:
    row = table[[hub]].toarray()[0] * free
    others = np.flatnonzero(row)
    others = others[np.argsort(-peaks["z"][np.abs(row[others]) - 1], kind="stable")[: _CORE - 1]]
    core = np.r_[hub, others]
    latency = np.r_[0, np.sign(row[others]) * peaks["lag"][np.abs(row[others]) - 1]]
    for agreement in _AGREEMENT:
        block = table[core].toarray() * free
        units = np.flatnonzero(np.count_nonzero(block, axis=0) >= 2)
        block = block[:, units]
        own = peaks[np.abs(block) - 1]
        implied = np.where(block, latency[:, None] + np.sign(block) * own["lag"], np.nan)
        if len(units) < 3:
            return None
        estimate = np.nanmedian(implied, axis=0)
        width = float(np.median(own["width"][block != 0]))
        agrees = np.abs(implied - estimate) <= 0.6 * width + step / 2
        support = agrees.sum(axis=0) / (len(core) - np.isin(units, core))
        member = (support >= agreement) & (agrees.sum(axis=0) >= 2)
        if member.sum() < 3:
            return None
        best = np.argsort(-support * member, kind="stable")[: min(_CORE, member.sum())]
        earlier, core, latency = core, units[best], estimate[best]

    # The logarithms of the peaks' counts are sums of two units' shares.
    agrees, own, units = agrees[:, member], own[:, member], units[member]
    logs = np.where(agrees, np.log(own["excess"]), np.nan)
    shares = np.full(table.shape[0], np.nanmedian(logs) / 2)
    for _ in range(12):
        shares[units] += (np.nanmedian(logs - shares[earlier, None], axis=0) - shares[units]) / 2
    latency = estimate[member] - estimate[member].min()
    width = float(np.median(own["width"][agrees]))
    rows, columns = np.nonzero(agrees)
    pairs = np.unique(np.sort([earlier[rows], units[columns]], axis=0), axis=1)
    confirmations = int(np.isin(pairs, units).all(axis=0).sum()) - (len(units) - 1)
    return Clique(units, latency, np.exp(shares[units]), width, confirmations)


def with_followers(stretches: Iterable[Stretch], clique: Clique, recording: Recording) -> Clique:
    """Add the units that follow too weakly for any one correlogram to show it."""
    others, lags = np.setdiff1d(np.arange(len(recording.labels)), clique.units), recording.lags
    if not len(others):
        return clique
    core = _core(clique, recording)
    counts = count_block(stretches, others, clique.units[core], len(recording.labels), lags)
    merged = _shifted(counts, -clique.latency[None, core], lags).sum(axis=1)
    filters = _filters(clique.width, lags)
    excess = merged @ filters
    z = excess / np.sqrt((merged + 1) @ filters**2)
    best = z.argmax(axis=1)
    loading = excess[np.arange(len(others)), best] / clique.loading[core].sum()
    follows = (z.max(axis=1) > CLEAR_Z) & (loading > _WEAKEST * np.median(clique.loading))
    grown = clique._replace(
        units=np.r_[clique.units, others[follows]],
        latency=np.r_[clique.latency, lags.centres[best[follows]]],
        loading=np.r_[clique.loading, loading[follows]],
    )
    grown = examined(stretches, grown.only(np.argsort(grown.units)), recording)
    return grown if len(grown.units) > len(clique.units) else clique


def examined(stretches: Iterable[Stretch], clique: Clique, recording: Recording) -> Clique:
    """The clique with its `echo`, less the units whose peaks come from synapses.

    Events give a unit a peak with every member, in proportion to that member's loading. Synapses
    choose their partners, so their peaks scatter around that line by more than counts do.
    """
    core, lags = _core(clique, recording), recording.lags
    counts = count_block(stretches, clique.units, clique.units[core], len(recording.labels), lags)
    is_pair = clique.units[:, None] != clique.units[core]
    clique = _with_echo(clique, counts * is_pair[..., None], core, lags)
    aligned = _shifted(counts, clique.latency[:, None] - clique.latency[core], lags)
    central = _filters(clique.width, lags)[:, lags.reach]
    error = np.sqrt((aligned + 1) @ central**2)
    z, line = is_pair * (aligned @ central) / error, is_pair * clique.loading[core] / error
    # A member may have one synapse as well.
    is_pair[np.arange(len(z)), (z - clique.loading[:, None] * line).argmax(axis=1)] = False
    z, line, n = z * is_pair, line * is_pair, is_pair.sum(axis=1)
    explained = (z * line).sum(axis=1) ** 2 / (line**2).sum(axis=1)
    scatter = (z**2).sum(axis=1) - explained
    return clique.only(scatter < _SCATTER**2 * explained + n + 2 * np.sqrt(2 * n))


def _with_echo(clique: Clique, counts: NDArray[np.uint32], core: Units, lags: Lags) -> Clique:
    """Look for the one sharp side peak that paired events make. A rhythm would make more.

    The screening may have taken all three peaks for one, so they are first aligned more finely.
    """
    from scipy.signal import find_peaks

    latency = clique.latency
    for width in clique.width / np.arange(3, 9):
        merged = _shifted(counts, latency[:, None] - latency[core], lags).sum(axis=1)
        near = merged @ _filters(width, lags) * (np.abs(lags.centres) <= clique.width)
        latency = latency + lags.centres[near.argmax(axis=1)] / 2
    level = np.median(pooled := (merged + merged[:, ::-1]).sum(axis=0))
    least = max(_ECHO_HEIGHT * (pooled.max() - level), CLEAR_Z * np.sqrt(level + 1))
    at, peaks = find_peaks(pooled - level, height=least, prominence=least / 4, width=0)
    echo, widths = lags.centres[at], peaks["widths"] * lags.step
    if len(at) != 3 or widths[2] > widths[1] + _ECHO_BLUR or 2 * echo[2] >= lags.centres[-1]:
        return clique
    return clique._replace(latency=latency, width=(widths[2] + _ECHO_BLUR) / 2, echo=echo[2])


def _core(clique: Clique, recording: Recording) -> Units:
    return np.argsort(-(clique.loading**2) / recording.survey.spikes[clique.units])[:_CLEAREST]


def _shifted(counts: NDArray[np.uint32], lag: Floats, lags: Lags) -> Floats:
    """The correlograms (unit, member, lag) with `lag` moved to 0, and mirrored at their ends."""
    bins = np.abs(np.arange(lags.size) + np.rint(lag / lags.step).astype(np.intp)[..., None])
    bins = np.abs(lags.size - 1 - np.abs(lags.size - 1 - bins))
    return np.take_along_axis(counts, bins, axis=2).astype(np.float32)


def _filters(width: float, lags: Lags) -> Floats:
    """Weights (lag, centre) that give the counts in a peak of this width."""
    from scipy.ndimage import gaussian_filter1d

    width = max(width / lags.step, 0.5)
    peak, surround = (gaussian_filter1d(np.eye(lags.size), w) for w in (width, 3 * width + 2))
    return (peak - surround) / ((peak - surround)[lags.reach] @ peak[lags.reach])
