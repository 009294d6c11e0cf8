"""The one pass over the activity that gives the moments, and what their errors need.

`stretches` cuts the time, `survey` counts each stretch, `trial_mean` takes a shared response out of
the counts, and `design_effect` says by how much bursts and drift widen the errors.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from ...model.events import Events
from ...model.labels import pair_coords
from ...model.metadata import PAIR, carried, kind_of
from ...model.moments import DIMS, assemble_moments
from ...runtime.limits import require_memory
from ...runtime.tasks import Task, arrays, task, threads
from ...statistics.binned import Binned, binned, require_trials
from ...statistics.moments import moments
from ...statistics.pooling import pool
from ..request import Request
from .design_effect import Fluctuations, Mixed
from .stretches import FEWEST_BLOCKS, block_count, long_silence, patches, windows
from .survey import Survey, survey_binned, survey_transitions
from .trial_mean import without_trial_mean

#: The dims and the dtype of some variables, by name.
Layout = Mapping[str, tuple[tuple[str, ...], DTypeLike]]

#: What every test gives.
TESTED: Layout = {"score": (PAIR, float), "p_value": (PAIR, float), "findings": ((), object)}
_MEASURED: Layout = {
    **{name: (dims, float) for name, dims in DIMS.items()},
    "duration": ((), float),
    "n_bins": ((), np.int64),
    "n_pairs": ((), np.int64),
    "fluctuations": ((), object),
}


def measure(activity: xr.Dataset | xr.DataArray, request: Request) -> xr.Dataset:
    """The moments, with the `fluctuations` from which the inversion makes standard errors."""
    if request.conditions is not None:
        return _within_conditions(activity, request.conditions)
    source = source_of(activity, request.dt)
    if long_silence(source):
        return moments(activity, request.dt)
    return Measurement(source, request.remove_trial_mean, in_blocks=False).result()


def source_of(activity: xr.Dataset | xr.DataArray, dt: float | None) -> Events | Binned:
    """Activity as `moments` would count it: transitions exactly, all else on a grid."""
    if isinstance(activity, xr.Dataset) and kind_of(activity) == "transitions" and dt is None:
        return Events(activity)
    source = binned(activity, dt, "infer")
    if source.grid.sizes.max() < 2:
        raise ValueError(
            f"No epoch holds two bins of {source.grid.dt:g} s, so there is no slope. Reduce `dt`."
        )
    return source


class Measurement:
    """The tasks of that pass. A method that builds on them reads the activity only once.

    Attributes
    ----------
    blocks
        For each block of time, a task for each stretch: a Window of transitions, or a list of
        Pieces. The blocks are few unless a test compares them, `in_blocks`.
    survey, moments
        Tasks for the Survey, and for the arrays of the moments. With `scatter`, the Survey keeps
        the matrices of every block.
    """

    def __init__(
        self,
        source: Events | Binned,
        remove_trial_mean: bool = False,
        *,
        in_blocks: bool = True,
        scatter: bool = False,
    ) -> None:
        self.source, self.remove_trial_mean = source, remove_trial_mean
        self.labelled = source.dataset if isinstance(source, Events) else source.labelled
        n, scatter = len(source.labels), scatter or remove_trial_mean
        require_memory(
            n**2 * (8 * block_count(n) * scatter + 32 * threads() + 112),
            f"Measuring the couplings of {n:,} units with their errors",
            "Select fewer units, or use moments and invert, which give the couplings alone.",
        )
        if remove_trial_mean:
            require_trials(self.labelled)
            trials, bins = self.labelled.sizes["trial"], self.labelled.sizes["time"]
            require_memory(
                n * bins * (4 * min(trials, 32) + 80),
                f"Removing the mean of trials with {bins:,} bins",
                "Use shorter trials or a larger `dt`.",
            )
        n_blocks = block_count(n) if in_blocks else FEWEST_BLOCKS
        self._scatter = scatter
        if isinstance(source, Events):
            self._count(windows(source, n_blocks))
        else:
            self._plan = patches(source, n_blocks)
            self._count([[part.pieces(source) for part in block] for block in self._plan])

    def _count(self, blocks: list[list[Task]]) -> None:
        self.blocks, source = blocks, self.source
        if isinstance(source, Events):
            self.survey = survey_transitions(source, blocks, self._scatter)
        else:
            self.survey = survey_binned(source, blocks, self._scatter, self.remove_trial_mean)
            if self.remove_trial_mean:
                self.survey = task(without_trial_mean, self.survey, self._plan, source.grid)
        self.moments = task(_moments, self.survey)

    def of(self, blocks: list[list[Task]]) -> "Measurement":
        """The same for a part of each stretch."""
        other = copy.copy(self)
        other._count(blocks)
        return other

    def result(self, found: Task = None, own: Layout | None = None) -> xr.Dataset:
        """The moments with a method's `own` variables, for a dict of which `found` is a task.

        The result is lazy if the activity is.
        """
        source, labelled, own = self.source, self.labelled, own or {}
        layout = {
            name: ((labelled.sizes["unit"],) * len(dims), dtype)
            for name, (dims, dtype) in {**_MEASURED, **own}.items()
        }
        values = arrays(task(_joined, self.moments, found), layout, source.lazy)
        result = assemble_moments(
            {name: values[name] for name in _MEASURED},
            pair_coords(labelled),
            dt=source.grid.dt if isinstance(source, Binned) else 0.0,
            time_left_out=source.left_out if isinstance(source, Binned) else None,
            binary=True,
            remove_trial_mean=self.remove_trial_mean,
            **carried(labelled),
        )
        if "tau" in labelled.coords:
            result["tau"] = labelled["tau"].variable
        return result.assign({name: (dims, values[name]) for name, (dims, _) in own.items()})


def _moments(survey: Survey) -> dict[str, Any]:
    moments = survey.moments()
    return moments | {"fluctuations": Fluctuations.of(survey, moments["slope"])}


def _joined(moments: dict[str, Any], found: dict[str, Any] | None) -> dict[str, Any]:
    return moments | (found or {})


def _within_conditions(raster: xr.Dataset | xr.DataArray, conditions: np.ndarray) -> xr.Dataset:
    """What differs between the conditions is part of the mean response, and no covariance."""
    shares = np.bincount(conditions) / len(conditions)
    parts = [
        measure(raster.isel(trial=conditions == number), Request(remove_trial_mean=True))
        for number in range(len(shares))
    ]
    within = {
        name: sum(share * part[name].variable for share, part in zip(shares, parts, strict=True))
        for name in ("C", "slope")
    }
    within["fluctuations"] = xr.apply_ufunc(
        lambda *each: np.array(Mixed(shares, [np.asarray(one).item() for one in each])),
        *(part["fluctuations"].variable for part in parts),
        dask="parallelized",
        output_dtypes=[object],
    )
    return pool([part.drop_vars("fluctuations") for part in parts]).assign(within)
