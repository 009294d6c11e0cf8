"""Choosing units and a range of time while reading."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...activity.restriction import observed_time, restrict
from ...model.epochs import epochs_of, intersect
from ...model.errors import counted, listing, warn
from ...model.metadata import PAIR, kind_of
from ...model.spike_checks import warn_of_dropped
from ...model.time_index import grid_of
from ...model.time_units import seconds
from ..recording import Options
from ..unit_metadata import metadata_of

#: What curators and their programs call a cluster that is no neuron.
_NOISE = ("noise", "artifact", "artefact")
_FLAGS = {"true", "false", "0", "1", "nan"}


def chosen_units(
    labels: np.ndarray,
    metadata: Mapping[str, np.ndarray],
    options: Options,
    unwanted_quality: tuple[str, ...] = (),
    not_units: np.ndarray | None = None,
) -> np.ndarray:
    """The positions of the units to keep, in the order asked for."""
    units, (column, wanted) = options["units"], _wanted_quality(options)
    if units is not None:
        positions = _positions(labels, units, metadata.get("unit_name"))
    elif not_units is not None and not_units.any():
        positions = np.flatnonzero(~not_units)
        warn(
            f"Left out {listing(labels[not_units])}, which seem to be markers or the times of "
            "waveforms, and not units. To keep one, name it among the others in units=."
        )
    else:
        positions = np.arange(len(labels))
    if wanted == ["all"] or (wanted is None and (units is not None or not unwanted_quality)):
        return positions
    if column not in metadata:
        raise ValueError(
            f"the units have no {column} labels (their properties: {listing(metadata) or 'none'}). "
            "Leave out `quality`, or pass units=."
        )
    labelled = _quality_labels(metadata[column])[positions]
    keep = ~np.isin(labelled, unwanted_quality) if wanted is None else np.isin(labelled, wanted)
    if not keep.any():
        raise ValueError(
            f"no unit is left, since all are labelled {' or '.join(np.unique(labelled))}. "
            "Pass quality= with such a label, or 'all'."
        )
    if unknown := set(wanted or ()) - set(labelled):
        warn(
            f"No unit has the quality {listing(unknown)}; there is {listing(np.unique(labelled))}."
        )
    if wanted is None and not keep.all():
        warn(
            f"Left out {counted(int(np.sum(~keep)), 'cluster')} labelled "
            f"{' or '.join(np.unique(labelled[~keep]))}: {listing(labels[positions[~keep]])}. "
            "Pass quality='all' to keep them, or name the labels that you want."
        )
    return positions[keep]


def warn_of_kept_noise(obj: xr.Dataset | xr.DataArray, options: Options) -> None:
    """Name the units that were kept although any of their properties calls them noise."""
    column, wanted = _wanted_quality(options)
    if "units" in options or "unit" not in obj.dims or column != "quality":
        return
    if {"all", *_NOISE} & set(wanted or ()):
        return
    labels = obj["unit"].values
    for name, values in metadata_of(obj).items():
        verdicts = _quality_labels(values)
        is_flag = name.lower().removeprefix("is_") in _NOISE and set(verdicts) <= _FLAGS
        noise = np.isin(verdicts, ("true", "1") if is_flag else _NOISE)
        if noise.any():
            prefix = "" if name == "quality" else f"{name}:"
            others = [prefix + label for label in np.unique(verdicts[~noise]).tolist() if label]
            leave = f"quality={others!r} to leave them out, or " if others else ""
            warn(
                f"The units {listing(labels[noise])} are labelled noise, and were kept: see the "
                f"column {name!r}. Pass {leave}quality='all' to confirm."
            )
    if labels.dtype.kind == "i" and labels[labels < 0].tolist() == [-1] and len(labels) > 1:
        warn(
            "Unit -1 was kept, but sorters give that number to the spikes of no unit. Name the "
            "others in units= to leave it out, or pass quality='all' to confirm."
        )


def _wanted_quality(options: Options) -> tuple[str, list[str] | None]:
    """The column and the labels that `quality` asks for, as in "good" or "bc_unitType:good"."""
    if options["quality"] is None:
        return "quality", None
    asked = [_as_text(label).rpartition(":") for label in _as_list(options["quality"])]
    if len(columns := {column or "quality" for column, _, _ in asked}) != 1:
        raise ValueError(f"quality must be labels of one column, not of {len(columns)}.")
    return columns.pop(), [label.lower() for _, _, label in asked]


def time_limits(options: Options) -> tuple[float, float]:
    """`start` and `stop` in seconds, infinite where they are not given."""
    start = -np.inf if options["start"] is None else seconds(options["start"], "start")
    stop = np.inf if options["stop"] is None else seconds(options["stop"], "stop")
    if stop <= start:
        raise ValueError(f"`stop` ({stop:g} s) must be after start={start:g} s.")
    return start, stop


def select(obj: Any, options: Options) -> Any:
    """The chosen units and times of an object that is complete already."""
    dims = [dim for dim in ("unit", *PAIR) if dim in obj.dims]
    if dims and ("units" in options or "quality" in options):
        labels = obj[dims[0]].values
        kept = chosen_units(labels, metadata_of(obj), options)
        obj = (
            obj.isel(unit=kept) if dims == ["unit"] else obj.sel(dict.fromkeys(dims, labels[kept]))
        )
    return select_time(obj, options)


def select_time(obj: Any, options: Options) -> Any:
    """The part of spikes, transitions or a raster between `start` and `stop`."""
    kind = kind_of(obj)
    is_limited = "start" in options or "stop" in options
    if not is_limited or kind not in ("spikes", "transitions", "raster"):
        return obj
    observed = observed_time(obj)
    start, stop = np.clip(time_limits(options), observed.min(), observed.max())
    if not len(intersect(observed, np.array([[start, stop]]))) or start == stop:
        raise ValueError(
            f"nothing was observed between `start` and `stop`: the data runs from "
            f"{observed.min():g} to {observed.max():g} s."
        )
    if kind == "raster":
        return obj.isel(time=slice(*grid_of(obj).first_bin_from(np.array([start, stop])).tolist()))
    kept = restrict(obj, (start, stop))
    if kind == "spikes":
        n_spikes = obj.sizes["spike"]
        warn_of_dropped(n_spikes - kept.sizes["spike"], n_spikes, epochs_of(kept))
    return kept


def _as_list(values: Any) -> list[Any]:
    if isinstance(values, xr.DataArray):
        values = values.values
    if isinstance(values, np.ndarray):
        return list(values.ravel())
    return [values] if np.isscalar(values) else list(values)


def _as_text(label: Any) -> str:
    """Labels are compared as text, so that "6" from a command line finds the unit 6, or 6.0."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(label))


def _quality_labels(values: np.ndarray) -> np.ndarray:
    return np.array([_as_text(value).lower() for value in values])


def _positions(labels: np.ndarray, units: Any, unit_names: np.ndarray | None) -> np.ndarray:
    """Where the units are: by their labels, or else by the names that they had in the sorter."""
    asked = _as_list(units)
    if not asked or any(isinstance(unit, bool | np.bool_) for unit in asked):
        raise ValueError("units must be a list of one or more labels, not empty and not a mask.")
    names = list(dict.fromkeys(u if isinstance(u, str) else _as_text(u) for u in asked))
    by_label, by_name = _find(names, labels), _find(names, unit_names)
    if by_label and by_name and by_label != by_name and isinstance(asked[0], str):
        warn(
            f"The units {listing(names)} were chosen by their ids. Those with that unit_name "
            f"have the ids {listing(labels[by_name])}."
        )
    if found := by_label or by_name:
        return np.array(found)
    known = set(map(str, labels))
    absent = [name for name in names if name not in known]
    named = "" if unit_names is None else f", or all from the names {listing(unit_names, 20)}"
    raise ValueError(
        f"there is no unit {listing(absent)}. Choose units from {listing(labels, 20)}{named}."
    )


def _find(names: list[str], labels: np.ndarray | None) -> list[int] | None:
    """The position of each name, if the labels are distinct and hold them all."""
    if labels is None:
        return None
    known = {str(label): position for position, label in enumerate(labels)}
    if len(known) < len(labels) or not known.keys() >= set(names):
        return None
    return [known[name] for name in names]
