"""How a surrogate's hidden units are asked for, labelled and marked."""

from itertools import count, islice
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from ..model.labels import unit_coords
from ..model.metadata import PAIR, Meaning

Hidden: TypeAlias = int | Literal["auto"]
MARK = {"hidden": Meaning("whether the unit was added to carry shared drive")}


def checked_hidden(hidden: Hidden, moments: xr.Dataset, calibrate: bool, lazy: bool) -> Hidden:
    """The argument `hidden` of `surrogate`, if it goes with the others."""
    expected = f"hidden must be a number of units from 0 up, or 'auto', not {hidden!r}."
    if isinstance(hidden, bool) or not isinstance(hidden, Integral | str):
        raise TypeError(expected)
    if hidden != "auto" and (isinstance(hidden, str) or hidden < 0):
        raise ValueError(expected)
    if hidden and not calibrate:
        raise ValueError(
            "The closed form has no hidden units. Use calibrate=True, or leave out `hidden`."
        )
    if hidden == "auto" and lazy:
        raise ValueError(
            "With hidden='auto' the size of the network depends on the values of the moments, "
            "and these are not computed yet. Call .compute() on them first, or give a number."
        )
    if hidden and "hidden" in moments.coords and any(moments["hidden"].values.ravel().tolist()):
        raise ValueError(
            "These moments already mark some units with a coordinate 'hidden', which the "
            "surrogate needs for its own. Leave those units out, or rename the coordinate."
        )
    return hidden if hidden == "auto" else int(hidden)


def coords_with_hidden(moments: xr.Dataset, n_hidden: int) -> dict[str, Any]:
    """The coordinates of a network that has the units of the moments, and then hidden ones."""
    coords = unit_coords(moments)
    given = coords.pop("unit")
    labels = np.array([*given.values.tolist(), *_unused_labels(given.values, n_hidden)])
    coords = {name: _padded(variable, n_hidden) for name, variable in coords.items()}
    coords["unit"] = xr.Variable("unit", labels, given.attrs)
    coords["hidden"] = xr.Variable("unit", np.arange(len(labels)) >= given.size)
    return coords | dict.fromkeys(PAIR, labels)


def hidden_labels(network: xr.Dataset) -> np.ndarray:
    """The labels of the units that a network marks as hidden."""
    labels = network["unit"].values
    if "hidden" not in network.coords or network["hidden"].dtype != bool:
        return labels[:0]
    return labels[network["hidden"].values]


def _unused_labels(labels: np.ndarray, n: int) -> list[Any]:
    if labels.dtype.kind in "iu":
        return list(islice(count(int(labels.max()) + 1), n))
    taken = set(labels.tolist())
    return list(islice((name for i in count() if (name := f"hidden_{i}") not in taken), n))


def _padded(metadata: xr.Variable, n: int) -> xr.Variable:
    """Hidden units have no metadata: an empty text, False, or else NaN."""
    if not n:
        return metadata
    values = np.asarray(metadata.values)
    blank = {"U": "", "O": "", "T": "", "S": b"", "b": False}.get(values.dtype.kind)
    if blank is None:
        return xr.Variable("unit", values, metadata.attrs).pad(unit=(0, n), keep_attrs=True)
    padded = np.concatenate([values, np.full(n, blank, values.dtype)])
    return xr.Variable("unit", padded, metadata.attrs)
