"""How much a weighted sum over a correlogram scatters from one group of spikes to the next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cache import kernel

Array = NDArray[Any]


@kernel()
def add_scatter(
    scatter: Array,
    weights: Array,
    mean: Array,
    pairs: Any,
    trains: Any,
    binning: tuple[float, float],
    grouping: tuple[float, float],
) -> None:
    """Add to ``scatter[pair]`` the squared residual of each group of the source's spikes.

    A source spike scores ``weights[pair, its class, bin]`` for each target spike near it. A group's
    residual is its score less ``mean[pair, class]`` for each of its spikes. `grouping` is (pause,
    longest): a group ends at such a pause of the source, or once it has lasted so long. `pairs` is
    (targets, sources). `trains` holds the times, ownership and classes of the spikes in order of
    unit, and where each unit starts. `binning` is that of ``Lags``.
    """
    targets, sources = pairs
    times, owned, classes, starts = trains
    per_bin, centre = binning
    pause, longest = grouping
    for pair in range(len(scatter)):
        low, end = starts[targets[pair]], starts[targets[pair] + 1]
        residual, began, previous = 0.0, -np.inf, -np.inf
        for i in range(starts[sources[pair]], starts[sources[pair] + 1]):
            now = times[i]
            if now - previous > pause or now - began > longest:
                scatter[pair] += residual**2
                residual, began = 0.0, now
            previous = now
            while low < end and (times[low] - now) * per_bin + centre < 0:
                low += 1
            for j in range(low, end):
                lag = (times[j] - now) * per_bin + centre
                if lag >= weights.shape[2]:
                    break
                if owned[i] or owned[j]:
                    residual += weights[pair, classes[i], np.int64(lag)]
            if owned[i]:
                residual -= mean[pair, classes[i]]
        scatter[pair] += residual**2
