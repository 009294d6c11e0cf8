"""Telling the kinds of object apart, and describing their variables."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeVar, cast

import xarray as xr

VERSION = "0.1.0"

Kind = Literal[
    "spikes", "transitions", "raster", "moments", "connectivity", "network", "spiking network"
]
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
PAIR = ("target", "source")
#: The dim, of length 1, of the texts that `infer` leaves in a result. They are coordinates, so that
#: arithmetic passes them by, and no variable has their dim, so that none takes them along.
RECORD = "infer_record"


class Meaning(NamedTuple):
    """What a variable holds, and in which unit ("1" for none)."""

    long_name: str
    units: str = "1"


#: Variables that several kinds share.
COMMON = {
    "unit": Meaning("unit label"),
    "unit_key": Meaning("number by which events refer to the unit"),
    "target": Meaning("receiving unit"),
    "source": Meaning("sending unit"),
    "start": Meaning("start of the observed interval", "s"),
    "stop": Meaning("end of the observed interval", "s"),
    "epoch": Meaning("number of the observed interval"),
    "time": Meaning("time", "s"),
    "trial": Meaning("trial"),
    "onset": Meaning("time of the trial's onset", "s"),
    "lag": Meaning("time of the target minus time of the source", "s"),
    "tau": Meaning("time constant of the dynamics", "s"),
}

_MARKS: dict[Kind, set[str]] = {
    "spikes": {"spike_time", "spike_key"},
    "transitions": {"flip_time", "flip_key"},
    "network": {"J", "theta"},
    "spiking network": {"kernel", "baseline"},
    "connectivity": {"W", "Q", "C"},
    "moments": {"m", "C"},
}
_MADE_BY: dict[Kind, str] = {
    "spikes": "read or from_spike_times",
    "transitions": "simulate or hold",
    "raster": "binarize or from_raster",
    "moments": "moments or from_moments",
    "connectivity": "infer or invert",
    "network": "network or random_network",
    "spiking network": "fit_network",
}


def describe(obj: Labelled, meanings: Mapping[str, Meaning], **parameters: Any) -> Labelled:
    """Set, in place, each known variable's long_name and units, the parameters and the version.

    netCDF has no None or bool, so a None is left out and a bool becomes 0 or 1.
    """
    if isinstance(obj, xr.Dataset):
        variables = dict(obj.variables)
    else:
        variables = {**obj.coords.variables, obj.name: obj.variable}
    for name, variable in variables.items():
        meaning = meanings.get(str(name)) or COMMON.get(str(name))
        if meaning is not None and variable.dtype.kind not in "mM":
            variable.attrs = {**variable.attrs, **meaning._asdict()}
    for key, value in parameters.items():
        if value is not None:
            obj.attrs[key] = int(value) if isinstance(value, bool) else value
    obj.attrs["binstat_version"] = VERSION
    return obj


def kind_of(obj: object) -> Kind | None:
    """The kind of an object, from its variables or dims; None for anything else."""
    if isinstance(obj, xr.DataArray):
        return "raster" if "time" in obj.dims else None
    if isinstance(obj, xr.Dataset):
        for kind, names in _MARKS.items():
            if names <= set(obj.variables):
                return kind
    return None


def require(obj: object, action: str, *kinds: Kind) -> Kind:
    """The object's kind, or a TypeError if `action` cannot take it. Connectivity is moments too."""
    kind = kind_of(obj)
    if kind is not None and (kind in kinds or (kind == "connectivity" and "moments" in kinds)):
        return kind
    if kind is not None:
        got: str = kind
    elif isinstance(obj, xr.DataArray):
        got = f"a DataArray with dims {obj.dims} (a raster has 'unit' and 'time'; use .rename)"
    elif isinstance(obj, xr.Dataset):
        got = f"a Dataset with the variables {list(obj.data_vars)}"
    elif isinstance(obj, xr.DataTree):
        got = f"a DataTree. Choose a session, as in tree[{obj.leaves[0].path!r}].to_dataset()"
    else:
        got = type(obj).__name__
    wanted = " or ".join(f"{name} (from {_MADE_BY[name]})" for name in kinds)
    raise TypeError(f"{action} takes {wanted}, but got {got}.")


def require_dataset(obj: object, action: str, *kinds: Kind) -> xr.Dataset:
    """`obj`, which has one of these kinds. A raster is the only kind that is no Dataset."""
    require(obj, action, *kinds)
    return cast(xr.Dataset, obj)


def carried(obj: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The attributes that results inherit from their input: where the data came from."""
    return {key: obj.attrs[key] for key in ("source", "source_format") if key in obj.attrs}
