"""Groups of units whose correlograms all peak where one set of latencies says they should."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: A unit is compared with so many of the group's members, and so many groups are tried.
_CORE, _TRIES = 48, 48
#: The share of them with which it must agree, in each round.
_AGREEMENT = (0.3, 0.4, 0.5, 0.5)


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
        earlier, best = (
            core,
            np.argsort(-support * member, kind="stable")[: min(_CORE, member.sum())],
        )
        core, latency = units[best], estimate[best]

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
