"""Carrying sessions and further dims, such as `condition`, through a function of one object.

`over_sessions` maps a function over the leaves of a DataTree, and `over_dims` also over the dims
that the object's kind does not have. `stack` joins what comes back.
"""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.typing import DataFrameGroupBy

from .errors import collected, listing, warn
from .metadata import PAIR, RECORD, kind_of

Function = TypeVar("Function", bound=Callable[..., Any])
#: The variables along a dim: its labels, and others such as the `start` of each window.
Coords = Mapping[str, xr.Variable]
_OF_UNITS = ("unit", *PAIR)


def over_sessions(function: Function) -> Function:
    """Let a function take a DataTree as its first argument, with a session in each leaf.

    Tables are joined, with the column `session`. Results without units gain that dim. Other
    xarray objects come back as a tree, and anything else as a dict.
    """
    first = next(iter(inspect.signature(function).parameters))

    @wraps(function)
    def mapped(*args: Any, **kwargs: Any) -> Any:
        if not isinstance(tree := args[0] if args else kwargs.get(first), xr.DataTree):
            return function(*args, **kwargs)
        names = list(sessions(tree))

        def of_session(name: str) -> Any:
            return _call(function, args, kwargs, lambda value: _own(value, name, names))

        return _joined(each(of_session, names, "session", names), names)

    return cast(Function, mapped)


def over_dims(function: Function) -> Function:
    """As `over_sessions`, and call the function once for each slice along any further dim.

    A lazy result of `infer` or `invert` is computed first, so that its data is read only once.
    """
    first = next(iter(inspect.signature(function).parameters))

    @wraps(function)
    def mapped(*args: Any, **kwargs: Any) -> Any:
        if not args and first in kwargs:
            args = (kwargs.pop(first),)
        if not args or not (dims := extra_dims(args[0])):
            return function(*args, **kwargs)
        obj = args[0].compute() if kind_of(args[0]) == "connectivity" else args[0]
        return along(dims[0], mapped, obj, *args[1:], **kwargs)

    return over_sessions(cast(Function, mapped))


def extra_dims(obj: object) -> list[str]:
    """The dims of a raster, or of the matrices of a result, beyond those of its kind."""
    if isinstance(obj, xr.DataArray) and {"unit", "time"} <= set(obj.dims):
        return [str(dim) for dim in obj.dims if dim not in ("trial", "unit", "time")]
    if isinstance(obj, xr.Dataset):
        matrices = [obj[name] for name in ("C", "W", "J") if name in obj]
        dims = dict.fromkeys(dim for matrix in matrices for dim in matrix.dims)
        return [str(dim) for dim in dims if dim not in _OF_UNITS]
    return []


def along(dim: str, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a function with each slice along `dim` of those arguments that have it, and stack."""
    obj = args[0]
    labels = obj.get_index(dim)
    if not len(labels):
        raise ValueError(f"Nothing is left along {dim!r}. Check the selection.")

    def sliced(value: Any, position: int) -> Any:
        if not isinstance(value, xr.Dataset | xr.DataArray) or dim not in value.dims:
            return value
        if value.get_index(dim).equals(labels):
            return value.isel({dim: position})
        if labels[position] not in value.get_index(dim):
            raise ValueError(f"The arguments have different labels along {dim!r}. Use the same.")
        return value.sel({dim: labels[position]})

    def of_slice(position: int) -> Any:
        return _call(function, args, kwargs, lambda value: sliced(value, position))

    coords = {str(name): c.variable for name, c in obj.coords.items() if c.dims == (dim,)}
    return stack(each(of_slice, range(len(labels)), dim, labels), dim, coords)


def each(
    function: Callable[[Any], Any], items: Iterable[Any], dim: str, labels: Iterable[Hashable]
) -> list[Any]:
    """``function(item)`` for each item. Errors and warnings say which label they are about."""
    results = []
    warned: dict[str, list[Hashable]] = {}
    for item, label in zip(items, labels, strict=True):
        messages: list[str] = []
        token = collected.set(messages)
        try:
            results.append(function(item))
        except (ValueError, TypeError) as error:
            if len(error.args) == 1:
                error.args = (f"In {dim} {label}: {error}",)
            raise
        finally:
            collected.reset(token)
        for message in dict.fromkeys(messages):
            warned.setdefault(message, []).append(label)
    for message, where in warned.items():
        warn(f"In {dim} {listing(where)}: {message}")
    return results


def stack(parts: Sequence[Any], dim: str, coords: Coords) -> Any:
    """Join xarray objects along a new first dim, or tables with a column for each of `coords`.

    Lazy parts stay lazy, in a chunk each. Attributes on which the parts differ are left out.
    """
    if isinstance(parts[0], pd.DataFrame):
        table = pd.concat(parts, ignore_index=parts[0].index.name is None)
        rows = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        columns = {dim: rows} | {name: coord.values[rows] for name, coord in coords.items()}
        return table.assign(**columns)[[*columns, *table.columns.difference([*columns], False)]]
    bare = [part.drop_vars([dim, *coords], errors="ignore") for part in parts]
    # Comparing these coordinates would compute lazy parts. Variables are joined unseen.
    if records := [name for name, coord in bare[0].coords.items() if RECORD in coord.dims]:
        return stack([part.reset_coords(records) for part in bare], dim, coords).set_coords(records)
    joined = xr.concat(
        bare, dim, coords="different", compat="equals", join="outer", combine_attrs="drop_conflicts"
    )
    return joined.assign_coords(coords)


def sessions(tree: xr.DataTree) -> dict[str, xr.Dataset | xr.DataArray]:
    """What each leaf holds, by its path. A raster is the only variable of its leaf."""
    found: dict[str, xr.Dataset | xr.DataArray] = {}
    for path, node in tree.subtree_with_keys:
        data = node.to_dataset()
        if node.is_leaf:
            only = next(iter(data.values())) if len(data) == 1 else None
            found[path] = only if only is not None and kind_of(only) else data
        elif kind_of(data):
            raise ValueError(
                f"The node {node.path!r} holds {kind_of(data)} and has children too. Give each "
                "session a leaf of its own."
            )
    return found


def _call(
    function: Callable[..., Any],
    args: Sequence[Any],
    kwargs: Mapping[str, Any],
    change: Callable[[Any], Any],
) -> Any:
    return function(*map(change, args), **{key: change(value) for key, value in kwargs.items()})


def _own(value: Any, name: str, names: list[str]) -> Any:
    """One session's part of an argument: of a tree, a dict by session, or a table with `session`.

    Any other argument is the same for all sessions.
    """
    if isinstance(value, xr.DataTree):
        value = sessions(value)
    elif isinstance(value, DataFrameGroupBy):
        value = dict(iter(value))
    if isinstance(value, pd.DataFrame) and "session" in value:
        return value[value["session"].astype(str) == name].drop(columns="session")
    if not isinstance(value, dict):
        return value
    if name in value:
        return value[name]
    if not value.keys().isdisjoint(names) or any(map(kind_of, value.values())):
        raise ValueError(f"An argument lacks this session. It has {listing(value)}.")
    # Of named tables of intervals, a session need not have all.
    parts = {key: _own(part, name, names) for key, part in value.items()}
    return {key: part for key, part in parts.items() if not getattr(part, "empty", False)}


def _joined(results: list[Any], names: list[str]) -> Any:
    first = results[0]
    is_labelled = isinstance(first, xr.Dataset | xr.DataArray)
    if isinstance(first, pd.DataFrame) or (is_labelled and not set(_OF_UNITS) & set(first.coords)):
        labels = xr.Variable("session", np.array(names), {"long_name": "session", "units": "1"})
        return stack(results, "session", {"session": labels})
    if not is_labelled:
        return dict(zip(names, results, strict=True))
    if isinstance(first, xr.DataArray):
        results = [array.to_dataset(name=array.name or "activity") for array in results]
    return xr.DataTree.from_dict(dict(zip(names, results, strict=True)))
