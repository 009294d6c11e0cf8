"""The units that follow a clique's events too weakly for any one correlogram to show it."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..correlograms.pair_counts import count_block, selected
from ..correlograms.stream import Stretch
from .cliques import Clique
from .recording import Recording
from .screening import CLEAR_Z

#: The spikes of so many members are merged.
_MERGED = 16
#: A follower answers the events at least this share as often as the usual member.
_WEAKEST = 0.3


def with_followers(stretches: Iterable[Stretch], clique: Clique, recording: Recording) -> Clique:
    """Add the units whose correlogram with the members' merged spikes has the clique's peak."""
    from scipy.ndimage import gaussian_filter1d

    n, lags = len(recording.labels), recording.lags
    others = np.setdiff1d(np.arange(n), clique.units)
    if not len(others):
        return clique
    clearest = np.argsort(-(clique.loading**2) / recording.survey.spikes[clique.units])[:_MERGED]
    merged = _with_merged(stretches, clique.units[clearest], clique.latency[clearest], n)
    counts = count_block(merged, others, np.array([n]), n + 1, lags)[:, 0].astype(float)

    width = max(clique.width / lags.step, 0.5)
    impulse = np.eye(1, lags.size, lags.reach)
    peak, surround = (gaussian_filter1d(np.r_[impulse, counts], w) for w in (width, 3 * width + 2))
    kernel, contrast = np.split(peak - surround, [1])
    z = contrast / np.sqrt((surround[1:] + 1) * (kernel**2).sum())
    best = z.argmax(axis=1)
    excess = contrast[np.arange(len(others)), best] / (kernel[0] @ peak[0])
    loading = excess / clique.loading[clearest].sum()
    follows = (z.max(axis=1) > CLEAR_Z) & (loading > _WEAKEST * np.median(clique.loading))

    units = np.r_[clique.units, others[follows]]
    order, latency = np.argsort(units), np.r_[clique.latency, lags.centres[best[follows]]]
    loading = np.r_[clique.loading, loading[follows]]
    latency -= latency.min()
    return clique._replace(units=units[order], latency=latency[order], loading=loading[order])


def _with_merged(
    stretches: Iterable[Stretch], members: np.ndarray, latency: np.ndarray, n_units: int
) -> Iterator[Stretch]:
    """The stretches with one more unit: the members' spikes, less their latencies."""
    for stretch in stretches:
        times, positions, owned = selected(stretch, members, n_units)
        added = times - latency[positions], np.full(len(times), n_units, np.int32), owned
        columns = [np.r_[own, more] for own, more in zip(stretch, added, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        yield Stretch(*(column[order] for column in columns))
