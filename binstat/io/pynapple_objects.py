"""pynapple's groups of spike trains."""

from typing import Any

import numpy as np
import xarray as xr

from ..model.epochs import epochs_of
from ..model.labels import with_unit_dim
from ..model.metadata import require_dataset
from ..model.spikes import to_spike_times
from ..model.time_units import Time
from .assembly.objects import assemble_events
from .extras import require_extra
from .recording import Options, from_trains, including_ends
from .unit_metadata import metadata_of

_LABEL = "unit_label"


def from_pynapple(x: Any, *, start: Time | None = None, stop: Time | None = None) -> xr.Dataset:
    """Make spikes from a pynapple TsGroup.

    `time_support` gives the epochs, and the metadata becomes coordinates. pynapple's intervals
    include their end, so a spike that lies exactly there is kept.

    Parameters
    ----------
    x : TsGroup, Ts, or dict of Ts
    start, stop : time, optional
        The range to keep.

    Returns
    -------
    xarray.Dataset
        Spikes, with an epoch for each interval of `time_support`.

    Examples
    --------
    >>> import binstat as bs, numpy as np, pynapple as nap
    >>> support = nap.IntervalSet([0, 5], [2, 6])
    >>> group = nap.TsGroup({7: nap.Ts(np.array([0.5, 5.5]))}, time_support=support)
    >>> bs.from_pynapple(group).stop.values
    array([2., 6.])
    """
    nap = require_extra("pynapple", "from_pynapple")
    if isinstance(x, nap.Ts):
        x = nap.TsGroup({0: x}, time_support=x.time_support)
    elif isinstance(x, dict) and x and all(isinstance(t, nap.Ts) for t in x.values()):
        x = nap.TsGroup(dict(enumerate(x.values())), metadata={_LABEL: list(x)})
    if not isinstance(x, nap.TsGroup):
        raise TypeError(
            f"from_pynapple takes a TsGroup or Ts, but got {type(x).__name__}. Turn a Tsd of unit "
            "ids into a group with .to_tsgroup(); for binned activity use from_raster."
        )
    metadata = {name: np.asarray(x.get_info(name)) for name in x.metadata_columns if name != "rate"}
    labels = np.array(metadata.pop(_LABEL, x.index).tolist())
    trains = [np.asarray(x[key].t) for key in x.index]
    epochs = including_ends(x.time_support.values, np.concatenate([np.empty(0), *trains]))
    if not len(epochs):
        raise ValueError("The group's time_support is empty. Give it the time that was observed.")
    recording = from_trains(trains, labels, metadata=metadata, time_unit="s", epochs=epochs)
    spikes = assemble_events(recording, Options(start=start, stop=stop))
    return spikes.assign_attrs(source_format="pynapple")


def to_pynapple(spikes: xr.Dataset | xr.DataArray) -> Any:
    """The spikes as a pynapple TsGroup, with the epochs as its `time_support`.

    A group's keys are integers. Other labels go into the metadata column `unit_label`, from
    which `from_pynapple` restores them.

    Parameters
    ----------
    spikes : spikes
        As `read` or `from_spike_times` returns them.

    Returns
    -------
    pynapple.TsGroup
        A Ts for each unit, with the units' coordinates as metadata.

    Examples
    --------
    >>> import binstat as bs
    >>> group = bs.to_pynapple(bs.from_spike_times({3: [0.1, 0.4], 8: [0.2]}, stop=1.0))
    >>> group[3].t
    array([0.1, 0.4])
    """
    nap = require_extra("pynapple", "to_pynapple")
    spikes = require_dataset(spikes, "to_pynapple", "spikes")
    spikes = with_unit_dim(spikes)
    labels = spikes["unit"].values
    # pynapple works out the rates itself, and keeps that name.
    metadata = {"unit_rate" if n == "rate" else n: v for n, v in metadata_of(spikes).items()}
    keys = labels
    if labels.dtype.kind not in "iu":
        keys, metadata[_LABEL] = np.arange(len(labels)), labels
    support = nap.IntervalSet(*epochs_of(spikes).T)
    trains = [nap.Ts(times, time_support=support) for times in to_spike_times(spikes).values()]
    group = dict(zip(keys.tolist(), trains, strict=True))
    return nap.TsGroup(group, time_support=support, metadata=metadata or None)
