"""Neo's spike trains and Elephant's binned ones."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..model.epochs import Epochs, epochs_of, intersect
from ..model.errors import listing, warn
from ..model.labels import with_unit_dim
from ..model.metadata import require_dataset
from ..model.raster import from_raster
from ..model.spikes import to_spike_times
from ..model.time_units import Time, seconds, seconds_array
from ..runtime.limits import require_memory
from .assembly.objects import assemble_events
from .assembly.selection import select
from .assembly.time import common_time, from_segments
from .extras import require_extra
from .recording import Options, Recording
from .unit_metadata import metadata_of

_LABEL, _EPOCHS = "unit_id", "observed_intervals"
# Neo's name for a Neuralynx unit: the electrode, one of its wires, and the unit's number.
_ON_A_WIRE = re.compile(r"ch(.+)#\d+#(\d+)")


def from_neo(
    x: Any, *, start: Time | None = None, stop: Time | None = None
) -> xr.Dataset | xr.DataArray:
    """Make spikes from Neo's spike trains, or a raster from Elephant's BinnedSpikeTrain.

    Each train is converted from its own time unit. The time observed is that which all trains
    share, from `t_start` up to but not including `t_stop`. Each segment becomes an epoch; if
    their times overlap they are laid end to end, with a warning. Units are labelled by the
    annotation `unit_id`, else by name, else by the annotation `id`, else by position. Other
    annotations become coordinates.

    Parameters
    ----------
    x : SpikeTrain, list or dict of them, Segment, list of segments, Block, or BinnedSpikeTrain
        A bin of a BinnedSpikeTrain is 1 if it holds any spike.
    start, stop : time, optional
        The range to keep.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Spikes; or a raster (unit, time) if `x` is a BinnedSpikeTrain.

    Examples
    --------
    >>> import binstat as bs, neo
    >>> train = neo.SpikeTrain([100, 250], units="ms", t_stop=1000, name="a")
    >>> bs.from_neo([train]).spike_time.values
    array([0.1 , 0.25])
    """
    require_extra("neo", "from_neo")
    options = Options(start=start, stop=stop)
    if hasattr(x, "sparse_matrix") and hasattr(x, "bin_size"):
        require_memory(
            np.prod(x.shape, dtype=float), "The raster", "Pass the spike trains instead."
        )
        active = (x.sparse_matrix > 0).astype(np.uint8)
        result = select(from_raster(active, x.bin_size, start=x.t_start), options)
    else:
        result = assemble_events(neo_recording(x), options)
    return result.assign_attrs(source_format="neo")


def to_neo(spikes: xr.Dataset | xr.DataArray) -> list[Any]:
    """One neo.SpikeTrain for each unit, in seconds, as Elephant takes them.

    A train is named after its unit, and annotated with `unit_id` and the unit's metadata. It
    cannot have gaps, so several epochs give a warning; `from_neo` restores them from the
    annotation `observed_intervals`.

    Parameters
    ----------
    spikes : spikes
        As `read` or `from_spike_times` returns them.

    Returns
    -------
    list of neo.SpikeTrain
        The trains in the order of `unit`, each from the first epoch's start to the last one's end.

    Examples
    --------
    >>> import binstat as bs
    >>> (train,) = bs.to_neo(bs.from_spike_times({"a": [0.1, 0.4]}, stop=1.0))
    >>> train.name, float(train.t_stop)
    ('a', 1.0)
    """
    neo = require_extra("neo", "to_neo")
    spikes = require_dataset(spikes, "to_neo", "spikes")
    spikes = with_unit_dim(spikes)
    epochs, metadata = epochs_of(spikes), metadata_of(spikes)
    if gaps := float(np.sum(epochs[1:, 0] - epochs[:-1, 1])):
        warn(
            f"A Neo train has no gaps, so other tools will count {gaps:.6g} s that were not "
            "observed as silence. To avoid that, restrict to one epoch at a time."
        )
    trains = []
    for position, (label, times) in enumerate(to_spike_times(spikes).items()):
        train = neo.SpikeTrain(
            times, units="s", t_start=epochs[0, 0], t_stop=epochs[-1, 1], name=str(label)
        )
        train.annotations.update({name: row[position].item() for name, row in metadata.items()})
        train.annotations[_LABEL] = label
        if len(epochs) > 1:
            train.annotations[_EPOCHS] = epochs.copy()
        trains.append(train)
    return trains


def neo_recording(x: Any, keep_last: bool = False) -> Recording:
    """The spikes in any of Neo's containers.

    `keep_last` keeps a spike at the very end, as Neo's readers often end a file with its last one.
    """
    names = list(x) if isinstance(x, Mapping) else None
    segments = _segments(list(x.values()) if isinstance(x, Mapping) else x)
    if names is None:
        segments = _once_for_all_wires(segments)
    labels = np.array(names) if names else _labels(segments[0])
    segments[1:] = [_in_order(trains, labels) for trains in segments[1:]]
    remedy = "Leave some trains out, or give them the same t_start and t_stop."
    shared = [common_time(list(map(_observed, trains)), labels, remedy) for trains in segments]
    epochs = [observed for observed in shared if observed is not None]
    if len(epochs) < len(segments):
        raise ValueError("The spike trains have no duration: t_stop must be after t_start.")
    annotations = [train.annotations for train in segments[0]]
    metadata = {
        name: [row.get(name) for row in annotations]
        for name in dict.fromkeys(name for row in annotations for name in row)
        if name != _LABEL
    }
    times = [[seconds_array(train, "a spike train") for train in trains] for trains in segments]
    if keep_last and any(epochs[-1][-1, 1] in train for train in times[-1]):
        epochs[-1][-1, 1] = np.nextafter(epochs[-1][-1, 1], np.inf)
    return from_segments(times, epochs, labels, metadata)


def _once_for_all_wires(segments: list[list[Any]]) -> list[list[Any]]:
    """The trains without the copies that Neo makes of a Neuralynx unit for each tetrode wire."""
    names = [str(train.name) for train in segments[0]]
    if any([str(train.name) for train in trains] != names for trains in segments):
        return segments
    first: dict[tuple[str, ...], int] = {}
    kept = []
    for i, name in enumerate(names):
        match = _ON_A_WIRE.fullmatch(name)
        original = first.setdefault(match.groups(), i) if match else i
        if original == i or not all(np.array_equal(t[i], t[original]) for t in segments):
            kept.append(i)
    if len(kept) < len(names):
        warn(
            f"Neo lists a unit once for each wire of its electrode, with the same spikes. The "
            f"{len(names):,} trains are {len(kept):,} units, each named after its first wire."
        )
    return [[trains[i] for i in kept] for trains in segments]


def _segments(x: Any) -> list[list[Any]]:
    """The trains of each segment that has any."""
    if _is_train(x):
        return [[loaded_train(x)]]
    items = getattr(x, "segments", None) or getattr(x, "spiketrains", x)
    items = list(items) if hasattr(items, "__iter__") and not isinstance(items, str) else [items]
    if all(map(_is_train, items)):
        segments = [items]
    else:
        lists = [getattr(item, "spiketrains", item) for item in items]
        if not all(hasattr(i, "__iter__") and all(map(_is_train, i)) for i in lists):
            raise TypeError(
                "from_neo takes spike trains, segments, a Block or a BinnedSpikeTrain, but got "
                f"{type(x).__name__}. For plain arrays use from_spike_times."
            )
        segments = [list(trains) for trains in lists]
    if not any(segments):
        raise ValueError("There are no spike trains in it. Raw signals must be sorted first.")
    if empty := [i for i, trains in enumerate(segments) if not trains]:
        warn(f"Left out the segments {listing(empty)}, which have no spike trains.")
    return [list(map(loaded_train, trains)) for trains in segments if trains]


def _is_train(x: Any) -> bool:
    return any(kind.__name__ in ("SpikeTrain", "SpikeTrainProxy") for kind in type(x).__mro__)


def loaded_train(train: Any) -> Any:
    """A spike train, read from its file if it is only a proxy."""
    return train.load() if hasattr(train, "load") else train


def _labels(trains: list[Any]) -> np.ndarray:
    candidates = [(t.annotations.get(_LABEL), t.name, t.annotations.get("id")) for t in trains]
    for labels in zip(*candidates, strict=True):
        given = all(np.isscalar(label) and label != "" for label in labels)
        if given and len(set(labels)) == len(trains):
            return np.array(labels)
    return np.arange(len(trains))


def _in_order(trains: list[Any], labels: np.ndarray) -> list[Any]:
    """A later segment's trains in the order of the first: by label, or else by position."""
    own = dict(zip(_labels(trains).tolist(), trains, strict=True))
    if own.keys() == set(labels.tolist()):
        return [own[label] for label in labels.tolist()]
    if len(trains) == len(labels) and own.keys().isdisjoint(labels.tolist()):
        return trains
    raise ValueError(
        f"The segments hold different units: {listing(labels)} against {listing(own)}. Convert "
        "them one by one, or keep the units that all of them have."
    )


def _observed(train: Any) -> Epochs:
    limits = np.array([[seconds(train.t_start, "t_start"), seconds(train.t_stop, "t_stop")]])
    kept = train.annotations.get(_EPOCHS)
    return limits if kept is None else intersect(np.reshape(kept, (-1, 2)), limits)
