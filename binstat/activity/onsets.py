"""The onsets of trials, and what else their table says about each trial."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..model.errors import listing, warn
from ..model.reserved_names import RESERVED_NAMES
from ..model.time_units import seconds_array

_ONSET_NAMES = ("start", "start_time", "onset")


def trial_table(onsets: Any) -> tuple[NDArray[np.float64], pd.DataFrame]:
    """Each trial's onset in seconds, and the other columns of its table, if it came in one."""
    if hasattr(onsets, "colnames"):  # pynwb's TimeIntervals
        onsets = onsets.to_dataframe(exclude={"timeseries"} & set(onsets.colnames))
    elif hasattr(onsets, "tot_length"):  # pynapple's IntervalSet
        onsets = onsets.as_dataframe()
    others = pd.DataFrame()
    if isinstance(onsets, pd.DataFrame):
        name = next((name for name in _ONSET_NAMES if name in onsets), None)
        if name is None:
            raise ValueError(
                "The table has no column start, start_time or onset. Name the column of the "
                "onsets with table.assign(start=table[...]), or pass it alone."
            )
        onsets, others = onsets[name], onsets.drop(columns=name)
    times = np.atleast_1d(seconds_array(onsets, "onsets"))
    if times.ndim != 1 or not len(times):
        raise ValueError(f"onsets must be a flat list of times, but has shape {times.shape}.")
    return times, others


def trial_coords(table: pd.DataFrame, rows: NDArray[np.intp], taken: Any) -> dict[str, xr.Variable]:
    """These rows of the table as coordinates along `trial`.

    A column whose name is `taken`, or is that of a variable in results, gets trial_ in front.
    """
    coords: dict[str, xr.Variable] = {}
    nested = []
    for title, column in table.items():
        values = _plain(column.iloc[rows])
        if values is None:
            nested.append(title)
            continue
        name = str(title)
        while name in RESERVED_NAMES or name in taken or name in coords:
            name = f"trial_{name}"
        attrs = {"long_name": str(title)}
        if values.dtype.kind not in "mM":
            is_time = re.fullmatch(r"(start|stop|end)(_time)?", str(title))
            attrs["units"] = "s" if is_time else "1"
        coords[name] = xr.Variable("trial", values, attrs)
    if nested:
        warn(
            f"The columns {listing(nested)} hold several values for a trial, and did not become "
            "coordinates. Remove them with table.drop(columns=...), or keep one value for each."
        )
    return coords


def _plain(column: pd.Series) -> NDArray[Any] | None:
    """A column as numbers, booleans, times or text; None if its cells are lists or objects."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    cells = [_single(cell) for cell in column]
    if not all(map(pd.api.types.is_scalar, cells)):
        return None
    if any(isinstance(cell, str) for cell in cells):
        return np.array(["" if pd.isna(cell) else str(cell) for cell in cells])
    return pd.Series([np.nan if pd.isna(cell) else cell for cell in cells]).to_numpy()


def _single(cell: Any) -> Any:
    """A cell as one value where that loses nothing. NWB's lists of tags become "a, b"."""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, list | tuple | np.ndarray) and all(isinstance(x, str) for x in cell):
        return ", ".join(cell) if len(cell) else None
    return cell
