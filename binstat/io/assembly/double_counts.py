"""Finding spikes that a sorter gave to two clusters."""

import numpy as np

from ...model.errors import listing, warn
from .streaming import SpikeLoader

#: Two spikes this close, in seconds, may be one.
_SAME_SPIKE = 0.25e-3
_STRETCHES, _STRETCH = 8, 2**15
_NEIGHBOURS = 3


def warn_of_double_counts(loader: SpikeLoader, labels: np.ndarray) -> None:
    """Warn of pairs that share a tenth of one unit's spikes, and ten times what chance gives.

    A long recording is judged by some stretches spread over it.
    """
    size, n_units = loader.runs[-1][1], len(labels)
    n_stretches, length = (1, size) if size < _STRETCHES * _STRETCH else (_STRETCHES, _STRETCH)
    counts, pairs, duration = np.zeros(n_units), [np.empty(0, np.int64)], 0.0
    for low in (i * size // n_stretches for i in range(n_stretches)):
        times, keys = loader.spikes([(low, low + length)])
        if len(times) < 2:
            continue
        order = np.argsort(times, kind="stable")
        times, keys = times[order], keys[order].astype(np.int64)
        counts += np.bincount(keys, minlength=n_units)
        duration += times[-1] - times[0]
        for step in range(1, _NEIGHBOURS + 1):
            close = (times[step:] - times[:-step] <= _SAME_SPIKE) & (keys[step:] != keys[:-step])
            a, b = keys[step:][close], keys[:-step][close]
            pairs.append(np.minimum(a, b) * n_units + np.maximum(a, b))
    codes, shared = np.unique(np.concatenate(pairs), return_counts=True)
    a, b = np.divmod(codes, n_units)
    chance = counts[a] * counts[b] * 2 * _SAME_SPIKE / max(duration, _SAME_SPIKE)
    share = shared / np.minimum(counts[a], counts[b])
    found = np.flatnonzero((shared >= 10) & (share > 0.1) & (shared > 10 * chance))
    if len(found):
        found = found[np.argsort(-share[found], kind="stable")]
        named = (f"{labels[a[i]]} and {labels[b[i]]} ({min(share[i], 1):.0%})" for i in found)
        warn(
            f"These clusters share many spikes to within {_SAME_SPIKE * 1e3:g} ms: "
            f"{listing(named)}. Spikes counted twice give a false peak at zero lag. Merge the "
            "clusters, or leave one of each pair out."
        )
