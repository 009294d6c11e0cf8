"""The ``.binstat`` accessor: each method is the public function of the same name."""

import sys
from collections.abc import Callable
from types import MethodType
from typing import Any

import xarray as xr

from .model.dims import over_sessions

#: These write one file, which each session of a tree would overwrite.
_WRITERS = ("save", "report")


class _Method:
    """The public function of this name, with the accessor's object as its first argument."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, accessor: "_Accessor | None", owner: type) -> Callable[..., Any]:
        function = getattr(sys.modules["binstat"], self.name)
        if accessor is None:
            return function
        if isinstance(accessor._obj, xr.DataTree) and self.name not in _WRITERS:
            function = over_sessions(function)
        return MethodType(function, accessor._obj)


class _Accessor:
    def __init__(self, obj: xr.Dataset | xr.DataArray | xr.DataTree) -> None:
        self._obj = obj

    save = _Method()
    restrict = _Method()
    moments = _Method()
    covariance = _Method()
    correlograms = _Method()
    check = _Method()
    infer = _Method()
    fit_network = _Method()
    explain = _Method()
    efficacy = _Method()
    split_half = _Method()
    report = _Method()
    surrogate_data = _Method()


@xr.register_dataarray_accessor("binstat")
class RasterAccessor(_Accessor):
    """binstat's operations on a raster."""


@xr.register_dataset_accessor("binstat")
class DatasetAccessor(_Accessor):
    """binstat's operations on spikes, transitions, moments, connectivity or a network."""

    binarize = _Method()
    hold = _Method()
    trials = _Method()
    shuffle = _Method()
    to_spike_times = _Method()
    to_neo = _Method()
    to_pynapple = _Method()

    pool = _Method()
    invert = _Method()
    surrogate = _Method()
    edges = _Method()
    cells = _Method()
    connection_probability = _Method()
    curate = _Method()
    evaluate = _Method()
    to_networkx = _Method()

    simulate = _Method()
    predict = _Method()
    input_distribution = _Method()
    modes = _Method()
    mode_stimulus = _Method()
    response = _Method()


@xr.register_datatree_accessor("binstat")
class TreeAccessor(DatasetAccessor):
    """binstat's operations on each session of a tree. `save` writes one file for them all."""
