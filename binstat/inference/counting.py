"""What the tests with delays share: counting, the checks of quality, and the result's variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..correlograms.counting import Counting
from ..model.connectivity import DELAYED_TEST
from ..model.labels import pair_coords
from ..model.metadata import PAIR, describe
from ..quality import inspection
from ..quality.findings import Verdict, boxed
from ..runtime.limits import require_memory
from ..runtime.tasks import Task, arrays, task
from ..statistics.sources import require_trials
from .request import Request

#: The result, the fits that it is made from, and the inversion that `infer` adds to it.
_BYTES_A_PAIR = 230


def counting_for(
    activity: Any, request: Request, step: float, reach: Callable[[float], int]
) -> Counting:
    """The Counting for a method that wants this `step` and `reach`."""
    conditions = request.conditions
    if request.remove_trial_mean and conditions is None:
        require_trials(activity)
        conditions = np.zeros(activity.sizes["trial"], np.intp)
    counting = Counting(activity, step, request.delays[1], reach, conditions)
    require_memory(
        _BYTES_A_PAIR * np.prod(request.shape(counting.n_units), dtype=float),
        f"The result for {counting.n_units:,} units",
        "Choose sources and targets, or select fewer units with .sel(unit=...).",
    )
    return counting


def result_of(
    matrices: Task, counting: Counting, parts: list[Task], request: Request
) -> xr.Dataset:
    """The test's Dataset, from a task for its DELAYED_TEST and the `parts` that it tested."""
    stream, n = counting.stream, counting.n_units
    judged = task(_with_doubt, matrices, inspection.of_pairs(counting, parts))
    layout: dict[str, Any] = dict.fromkeys(DELAYED_TEST, ((n, n), float))
    layout |= {"doubt": ((n, n), np.int8), "findings": ((), object)}
    values = arrays(judged, layout, stream.lazy)
    variables = {name: (PAIR[: value.ndim], value) for name, value in values.items()}
    return describe(
        xr.Dataset(variables, pair_coords(stream.labelled)),
        DELAYED_TEST,
        min_delay=request.delays[0],
        max_delay=request.delays[1],
        lag_step=counting.step,
        remove_trial_mean=request.remove_trial_mean,
    )


def _with_doubt(matrices: dict[str, Any], verdict: Verdict) -> dict[str, Any]:
    return matrices | {"doubt": verdict.doubt(matrices), "findings": boxed(verdict.findings)}
