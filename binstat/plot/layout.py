"""Where to draw each unit: at its position on the probe or array, or else on a circle."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..model.selection import unit_table

#: The coordinates that may hold positions, in order of preference.
_PLANES = (("x", "y"), ("position_x", "position_y"), ("position_0", "position_1"))
_COLUMNS = ("shank", "tetrode", "area")
#: Units that share a position are set this share of the picture's size away from it.
_APART = 0.012


class Layout(NamedTuple):
    """A place (unit, 2) for each unit."""

    places: np.ndarray
    #: The titles of the two axes; None for a circle.
    axes: tuple[str, str] | None
    #: Whether both axes have the same unit of length, and the units that lack a position.
    to_scale: bool = True
    unplaced: int = 0


def layout(result: xr.Dataset) -> Layout:
    """The places of the result's units, from `x` and `y`, or from `depth`, or on a circle."""
    table = unit_table(result)
    numbers = table.select_dtypes("number").dropna(axis=1, how="all")
    if plane := next((names for names in _PLANES if set(names) <= set(numbers)), None):
        places = numbers[list(plane)].to_numpy(float, copy=True)
        across, along = (_title(result[name]) for name in plane)
    elif "depth" in numbers:
        across = next((name for name in _COLUMNS if name in table), "")
        column = pd.factorize(table[across], sort=True)[0] if across else np.zeros(len(table))
        places, along = np.column_stack([column, numbers["depth"]]), _title(result["depth"])
    else:
        return Layout(_circle(table, result.attrs.get("by")), None)

    known = np.isfinite(places).all(axis=1)
    if not known.any():
        return Layout(_circle(table, result.attrs.get("by")), None)
    if "recording" in table and table["recording"].nunique() > 1:
        places[:, 0] = _side_by_side(places[:, 0], table["recording"])
        across = f"{across}, recordings side by side".lstrip(", ")
    low, size = places[known].min(axis=0), np.ptp(places[known], axis=0)
    # A probe is far longer than wide, and drawn to scale its connections would hide each other.
    to_scale = plane is not None and size.min() > size.max() / 5
    size = np.full(2, size.max()) if to_scale else np.where(size > 0, size, 1.0)
    places[~known, 0] = low[0] + np.linspace(0, size[0], np.count_nonzero(~known))
    places[~known, 1] = low[1] - 0.1 * size[1]
    return Layout(_spread(places, _APART * size), (across, along), to_scale, int((~known).sum()))


def _title(coord: xr.DataArray) -> str:
    units = coord.attrs.get("units", "1")
    return str(coord.name) if units in ("1", "") else f"{coord.name} ({units})"


def _circle(table: pd.DataFrame, by: str | None) -> np.ndarray:
    """The units of a group stand together; with `by`, each group on a circle of its own."""
    if by not in table:
        angle = 2 * np.pi * np.arange(len(table)) / len(table)
        return np.column_stack([np.sin(angle), np.cos(angle)])
    group = pd.Series(pd.factorize(table[by], sort=True, use_na_sentinel=False)[0])
    angle = 2 * np.pi * group.groupby(group).cumcount() / group.map(group.value_counts())
    row, column = np.divmod(group, int(np.ceil(np.sqrt(group.max() + 1))))
    return np.column_stack([2.6 * column + np.sin(angle), -2.6 * row + np.cos(angle)])


def _side_by_side(x: np.ndarray, recording: pd.Series) -> np.ndarray:
    """Each probe counts its positions from its own corner, so they would lie on each other."""
    number = pd.factorize(recording)[0]
    within = x - pd.Series(x).groupby(number).transform("min").to_numpy()
    return within + number * 1.5 * (np.nanmax(within) or 1.0)


def _spread(places: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Set the units of one electrode in a ring around it."""
    same = pd.DataFrame(places).groupby([0, 1])[0]
    number, rank = same.transform("size").to_numpy(), same.cumcount().to_numpy()
    angle = 2 * np.pi * rank / number
    ring = np.column_stack([np.cos(angle), np.sin(angle)]) * np.sqrt(number - 1)[:, None]
    return places + ring * radius
