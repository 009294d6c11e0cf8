"""What the detectors know of a recording besides its correlograms."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..correlograms.pair_counts import Lags
from ..correlograms.survey import Survey

#: Coordinates that name a few channels which were sorted together: Neuroscope's and
#: SpikeInterface's `group`, CellExplorer's `shankID`. A group with more units is a whole probe.
_SORTED_TOGETHER, _MOST_IN_A_GROUP = ("group", "shankid", "channel_group"), 40
#: Coordinates whose values name separate electrodes, and those that name separate devices.
_ELECTRODES = ("tetrode", "shank", "sh", "electrode_group", *_SORTED_TOGETHER)
_DEVICES = ("probe", "device", "well")
_CHANNELS = ("channel", "ch", "peak_channel", "electrode")
#: One cell is not seen from further apart than this, in micrometres.
_CELL_REACH = 150.0


class Placement(NamedTuple):
    """The units' labels, their other coordinates, and their positions in micrometres, if known."""

    labels: NDArray[Any]
    coordinates: dict[str, NDArray[Any]]
    positions: NDArray[np.float64] | None
    #: Whether the file that they came from may hold a table of trials.
    may_have_trials: bool

    @classmethod
    def of(cls, activity: Any) -> "Placement":
        """That of spikes or a raster."""
        along_unit = {
            str(name): coordinate
            for name, coordinate in activity.coords.items()
            if coordinate.dims == ("unit",) and name not in ("unit", "unit_key")
        }
        if "group" in along_unit and along_unit["group"].dtype.kind not in "iuf":
            del along_unit["group"]  # Phy's verdict, or a group of the experiment
        axes = [along_unit[name] for name in "xyz" if name in along_unit]
        in_microns = bool(axes) and all(axis.attrs.get("units") == "um" for axis in axes)
        return cls(
            activity["unit"].values,
            {name: coordinate.values for name, coordinate in along_unit.items()},
            np.column_stack(axes).astype(float) if in_microns else None,
            "nwb" in str(activity.attrs.get("source_format", "")).lower(),
        )

    def nearness(self, one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.int8]:
        """For pairs of units: 1 if one electrode sees both, -1 if none can, and 0 if unknown."""
        near, apart = np.zeros((2, len(one)), bool)
        for name, values in self.coordinates.items():
            if name.lower() in (*_ELECTRODES, *_DEVICES, *_CHANNELS):
                known = (values == values) & (values.astype(str) != "")
                known, same = known[one] & known[other], values[one] == values[other]
                apart |= known & ~same & (name.lower() not in _CHANNELS)
                if name.lower() in _SORTED_TOGETHER:
                    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
                    near |= known & same & (sizes[group[one]] <= _MOST_IN_A_GROUP)
                near |= known & same & (name.lower() in ("tetrode", *_CHANNELS))
        if self.positions is not None:
            distance = np.linalg.norm(self.positions[one] - self.positions[other], axis=1)
            near, apart = near | (distance < _CELL_REACH / 3), apart | (distance > _CELL_REACH)
        return np.where(apart, -1, near).astype(np.int8)

    def same_shank(self, one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.bool_]:
        """For pairs of units, whether a coordinate puts both on one shank or tetrode."""
        is_named = any(name.lower() in _ELECTRODES for name in self.coordinates)
        return is_named & (self._replace(positions=None).nearness(one, other) >= 0)

    def probes(self) -> NDArray[np.intp]:
        """A number for the device that recorded each unit; 0 if that is not known."""
        known = [values for name, values in self.coordinates.items() if name.lower() in _DEVICES]
        return pd.factorize(known[0])[0] if known else np.zeros(len(self.labels), np.intp)

    def devices(self, groups: list[NDArray[Any]]) -> list[tuple[str, NDArray[np.intp]]] | None:
        """If each group lies on a probe or shank of its own: its name and all its units."""
        for name, values in self.coordinates.items():
            own = [values[group[0]] for group in groups]
            uniform = all((values[group] == values[group[0]]).all() for group in groups)
            if name.lower() in (*_DEVICES, *_ELECTRODES) and uniform and len(set(own)) == len(own):
                return [(f"{name} {value}", np.flatnonzero(values == value)) for value in own]
        return None


class Recording(NamedTuple):
    """The units, their Survey, and the clocks of the spikes and of the correlograms."""

    placement: Placement
    survey: Survey
    #: The time observed, and the grid of the spike times or 0, in seconds.
    duration: float
    tick: float
    lags: Lags
    #: Whether the times are the user's own. Those of a raster are not.
    has_own_times: bool

    @property
    def labels(self) -> NDArray[Any]:
        """The units' labels."""
        return self.placement.labels
