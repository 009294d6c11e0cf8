"""Dividing activity as ``per=`` asks: into windows, named conditions, epochs or trials."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pandas.api.typing import DataFrameGroupBy

from ..model.dims import Coords, each, stack
from ..model.epochs import Epochs, Intervals, as_intervals, intersect, merge
from ..model.errors import counted, listing, warn
from ..model.metadata import COMMON, Meaning
from ..model.time_units import Time, positive_seconds
from ..runtime.limits import require_memory
from ..runtime.tasks import is_lazy
from .restriction import Activity, observed_time, restricted

Per: TypeAlias = str | Time | Intervals | Mapping[Any, Intervals] | DataFrameGroupBy

_MEANINGS = COMMON | {
    "window": Meaning("number of the time window"),
    "condition": Meaning("condition"),
}
#: What the plan for one window takes, and its task.
_BYTES_A_WINDOW = 10_000
#: Most recordings end within a window. One with less than this share of a full one is warned of.
_SHORT = 0.1
#: Up to so many bytes of lazy spikes are read once for all parts, and held between the passes.
#: Of a raster only the active cells are held, so it may be larger by the second number.
_MOST_HELD, _SPARSENESS = 2**29, 16


class Division(NamedTuple):
    """The slices of some activity along a new dim: by time, or else by trial."""

    activity: Activity
    dim: str
    coords: Coords
    #: For each slice its intervals, or the positions of its trials.
    members: list[NDArray[Any]]
    by_trial: bool = False

    def parts(self) -> Iterator[Activity]:
        """The activity of each slice alone."""
        activity = self.activity
        if self.by_trial:
            parts: Iterator[Activity] = (activity.isel(trial=own) for own in self.members)
        else:
            parts = restricted(activity, self.members)
        most = _MOST_HELD * (_SPARSENESS if isinstance(activity, xr.DataArray) else 1)
        for part in parts:
            if is_lazy(activity) and activity.nbytes <= most:
                part.encoding = {**part.encoding, "read_once": True}
            yield part

    def each(self, function: Callable[[Any], Any]) -> list[Any]:
        """``function(part)`` for each slice."""
        return each(function, self.parts(), self.dim, self.coords[self.dim].values)

    def map(self, function: Callable[[Any], Any]) -> Any:
        """The results of `function` for the slices, joined along the new dim."""
        return stack(self.each(function), self.dim, self.coords)

    def keep(self, positions: list[int]) -> "Division":
        """Only these slices."""
        coords = {name: coord[positions] for name, coord in self.coords.items()}
        return self._replace(coords=coords, members=[self.members[i] for i in positions])


def divide(
    activity: Activity, per: Per, name: str = "per", *, shortest: float = 0.0, sliver: float = 0.0
) -> Division:
    """The Division that the argument `per`, which the user knows as `name`, asks for.

    Of regular windows, those with no unbroken stretch of more than `shortest` seconds are left
    out, and a last one of less than the share `sliver` of the length joins the one before.
    """
    if isinstance(per, DataFrameGroupBy):
        per = dict(iter(per))
    if isinstance(per, str) and not per.lstrip(" .+-")[:1].isdigit():
        if per == "epoch":
            return _by_interval(activity, "epoch", observed_time(activity))
        return _by_trial(activity, per, name)
    if isinstance(per, Mapping) and not isinstance(per, xr.Dataset) and not _is_table(per):
        return _by_name(activity, per, name)
    if isinstance(per, Mapping) or np.ndim(per) > 0 or hasattr(per, "to_dataframe"):  # type: ignore[arg-type]
        rows, observed = as_intervals(per, name), observed_time(activity)
        for start, stop in rows:
            if not len(intersect(np.array([[start, stop]]), observed)):
                raise ValueError(f"The window ({start:g}, {stop:g}) s holds no observed time.")
        return _by_interval(activity, "window", rows)
    return _by_length(activity, positive_seconds(cast(Time, per), name), shortest, sliver)


def intervals_along(result: xr.Dataset, dim: str) -> list[Epochs] | None:
    """The intervals of each slice of a result along `dim`; None if they were not recorded."""
    if all(name in result.coords and result[name].dims == (dim,) for name in ("start", "stop")):
        return list(np.column_stack([result["start"], result["stop"]])[:, None])
    known = json.loads(result[dim].attrs.get("intervals", "{}"))
    labels = list(map(str, result[dim].values))
    return [np.array(known[label]) for label in labels] if set(labels) <= set(known) else None


def overlap(intervals: list[Epochs]) -> float:
    """The seconds that count more than once in these slices; 0 if only rounding makes any."""
    rows = np.concatenate(intervals)
    twice = float(np.diff(rows).sum() - np.diff(merge(rows)).sum())
    return twice if twice > 1e-6 + 4 * len(rows) * np.spacing(np.abs(rows).max()) else 0.0


def _is_table(per: Mapping[Any, Any]) -> bool:
    """Whether a dict holds the columns of one table of intervals."""
    return bool({"start", "start_time"} & set(per) and {"stop", "stop_time", "end"} & set(per))


def _coords(dim: str, **values: Any) -> dict[str, xr.Variable]:
    return {name: xr.Variable(dim, v, _MEANINGS[name]._asdict()) for name, v in values.items()}


def _by_interval(activity: Activity, dim: str, rows: Epochs) -> Division:
    coords = _coords(dim, **{dim: np.arange(len(rows))}, start=rows[:, 0], stop=rows[:, 1])
    return Division(activity, dim, coords, list(rows[:, None]))


def _by_length(activity: Activity, length: float, shortest: float, sliver: float) -> Division:
    observed = observed_time(activity)
    first, last = observed[0, 0], observed[-1, 1]
    number = max(int(np.ceil((last - first) / length * (1 - 1e-12) - sliver)), 1)
    require_memory(number * _BYTES_A_WINDOW, f"{number:,} windows", "Use longer ones.")
    borders = np.r_[first + length * np.arange(number), last]
    rows = np.column_stack([borders[:-1], borders[1:]])

    stretches = intersect(rows, observed)
    window = np.searchsorted(borders, stretches[:, 0], side="right") - 1
    lengths = np.diff(stretches).ravel()
    seen = np.bincount(window, lengths, number)
    usable = np.bincount(window, lengths > shortest + 1e-9 * length, number) > 0
    if not usable.any():
        raise ValueError(
            f"Windows of {length:g} s are too short: this takes more than {shortest:g} s of "
            "unbroken time. Give longer ones."
        )
    if (lost := ~usable & (seen > 1e-6 * length)).any():
        warn(
            f"Left out {counted(int(lost.sum()), 'window')} with {seen[lost].sum():.3g} s in all, "
            f"too short to analyse: {listing(np.flatnonzero(lost))}."
        )
    if len(short := np.flatnonzero(usable & (seen < _SHORT * seen.max()))):
        sizes = listing(f"window {i} only {seen[i]:.3g} s" for i in short)
        warn(
            f"A full window holds {seen.max():.3g} s, but {sizes}. Short windows give noisier "
            "results: leave them out, or choose a length that divides the observed time."
        )
    return _by_interval(activity, "window", rows).keep(np.flatnonzero(usable).tolist())


def _by_name(activity: Activity, conditions: Mapping[Any, Intervals], name: str) -> Division:
    if not conditions:
        raise ValueError(f"{name} is empty. Give intervals by name, as in {{'rest': [(0, 600)]}}.")
    observed, members = observed_time(activity), []
    for label, intervals in conditions.items():
        members.append(merge(as_intervals(intervals, f"the condition {label!r}")))
        if not len(intersect(members[-1], observed)):
            raise ValueError(
                f"The condition {label!r} holds none of the observed time, {observed[0, 0]:g} to "
                f"{observed[-1, 1]:g} s. Give its intervals in seconds, on the recording's clock."
            )
    names = list(conditions)
    same_type = len(set(map(type, names))) == 1 and np.ndim(names[0]) == 0
    labels = np.array(names if same_type else list(map(str, names)))
    coords = _coords("condition", condition=labels)
    coords["condition"].attrs["intervals"] = json.dumps(
        {str(label): rows.tolist() for label, rows in zip(labels, members, strict=True)}
    )
    return Division(activity, "condition", coords, members)


def _by_trial(raster: Activity, column: str, name: str) -> Division:
    known = {str(key): c.variable for key, c in raster.coords.items() if c.dims == ("trial",)}
    if column == "trial":
        if "trial" not in raster.dims:
            raise ValueError(f"{name}='trial' needs a raster with trials: make one with trials.")
        members = list(np.arange(raster.sizes["trial"])[:, None])
        return Division(
            raster, "trial", {"trial": raster["trial"].variable, **known}, members, True
        )
    if column not in known:
        raise ValueError(
            f"{name}={column!r} is unknown: it is neither a length of time nor a coordinate along "
            f"`trial`, of which there are: {listing(known) or 'none'}."
        )
    values = pd.Series(known[column].values)
    kinds, labels = pd.factorize(values.mask(values.astype(object) == ""), sort=True)
    if not len(labels):
        raise ValueError(f"No trial has a {column}. Choose another column.")
    if (kinds < 0).any():
        warn(f"Left out {counted(int((kinds < 0).sum()), 'trial')} without a {column}.")
    members = [np.flatnonzero(kinds == kind) for kind in range(len(labels))]
    coords = _coords("condition", condition=np.array(labels.tolist()))
    return Division(raster, "condition", coords, members, True)
