"""Spikes with their fine timing destroyed, as a null for any statistic."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..model.epochs import Epochs
from ..model.events import Events
from ..model.metadata import describe, require
from ..model.time_units import Time, positive_seconds
from ..runtime.tasks import arrays, task
from ..simulation.arguments import Seed, seed_attribute, seed_number

#: The default length of the jitter's windows, in seconds.
_JITTER = 0.025

Times = NDArray[np.float64]


def shuffle(
    spikes: xr.Dataset,
    method: Literal["jitter", "shift"] = "jitter",
    *,
    width: Time | None = None,
    seed: Seed = None,
) -> xr.Dataset:
    """Move spikes at random, to see what a statistic of your own would be by chance.

    Every unit keeps its number of spikes in every epoch.

    Parameters
    ----------
    spikes : spikes
        If they are backed by Dask, so is the result, but computing it loads all spikes at once.
    method : {"jitter", "shift"}
        "jitter" cuts each epoch into windows, and draws each spike anew within its window
        (interval jitter: Amarasingham et al. 2012, J Neurophysiol 107:517). Whatever is slower
        than the windows stays, such as shared changes of rate. "shift" rotates each unit's train
        within each epoch by its own random time. Each unit's bursts and rhythms stay, and every
        relation between units goes.
    width : time, optional
        For "jitter" the length of the windows, 25 ms by default. For "shift" the largest shift in
        either direction; by default any shift is as likely as any other.
    seed : int, optional
        One seed gives one result, whatever the chunks.

    Returns
    -------
    Dataset
        Spikes with the same units, metadata and epochs.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times({"a": [0.11, 0.12, 0.75]}, stop=1.0)
    >>> (bs.shuffle(spikes, "jitter", width=0.1, seed=1).spike_time.values // 0.1).tolist()
    [1.0, 1.0, 7.0]
    """
    require(spikes, "shuffle", "spikes")
    if method not in ("jitter", "shift"):
        raise ValueError(f"method={method!r} is unknown. Use 'jitter' or 'shift'.")
    default = _JITTER if method == "jitter" else None
    length = default if width is None else positive_seconds(width, "width")
    events, seed = Events(spikes), seed_number(seed)
    old = events.dataset
    times, keys = (old[name].data.ravel() for name in events.names)

    layout = {
        "spike_time": (times.shape, np.float64),
        "spike_key": (times.shape, keys.dtype),
        "order": (times.shape, np.intp),
    }
    moved = task(_shuffled, times, keys, events.epochs, method, length, seed)
    values = arrays(moved, layout, events.lazy)
    new = old.drop_vars(events.names)
    if "spike" in new.dims:  # What the user has added, such as amplitudes, follows its spike.
        new = new.isel(spike=np.asarray(values["order"]))
    new = new.assign(
        {name: ("spike", values[name], dict(old[name].attrs)) for name in events.names}
    )
    new = new.copy()
    new.attrs.pop("shuffle_width", None)
    return describe(new, {}, shuffle=method, shuffle_width=length, seed=seed_attribute(seed))


def _shuffled(
    times: Times, keys: np.ndarray, epochs: Epochs, method: str, width: float | None, seed: int
) -> dict[str, np.ndarray]:
    # Lazy spikes may hold some outside the epochs, which count for nothing and stay there.
    border = np.searchsorted(epochs.ravel(), times, side="right")
    observed = border % 2 == 1
    epoch, random = border[observed] // 2, np.random.default_rng(seed)
    start, stop = epochs[epoch].T
    if method == "jitter":
        assert width is not None
        new = _jittered(times[observed], start, stop, width, random)
    else:
        # A number for each train, which is the spikes of one unit in one epoch.
        _, train = np.unique(keys[observed] * np.int64(len(epochs)) + epoch, return_inverse=True)
        share = random.uniform(-1, 1, train.max(initial=0) + 1)[train]
        shift = share * np.minimum(width or np.inf, (stop - start) / 2)
        new = start + (times[observed] - start + shift) % (stop - start)
    moved = times.astype(np.float64)
    moved[observed] = np.clip(new, start, np.nextafter(stop, -np.inf))
    order = np.argsort(moved, kind="stable")
    return {"spike_time": moved[order], "spike_key": keys[order], "order": order}


def _jittered(
    times: Times, start: Times, stop: Times, width: float, random: np.random.Generator
) -> Times:
    """Windows count from the epoch's start, and its end cuts the last one short."""
    # A spike on a window's edge belongs to the later window, however its time was rounded.
    window = np.floor((times - start + 4 * np.spacing(np.abs(times))) / width)
    begin = start + window * width
    return begin + random.random(len(times)) * np.minimum(width, stop - begin)
