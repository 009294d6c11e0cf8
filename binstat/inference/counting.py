"""What the tests with delays share: counting, the checks of quality, and the result's variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..correlograms.chance import Chance
from ..correlograms.counting import Counting
from ..correlograms.noise import Floats
from ..correlograms.pair_counts import Lags
from ..correlograms.survey import Survey
from ..correlograms.tiles import Correlograms
from ..model.labels import pair_coords
from ..model.metadata import PAIR, Meaning, describe
from ..quality import inspection
from ..quality.findings import CLOCK_OFFSET, DOUBTS, Verdict, boxed
from ..quality.recording import Placement
from ..runtime.limits import require_memory
from ..runtime.tasks import Task, arrays, task
from ..statistics.binned import require_trials
from .request import Request

#: The result, the fits that it is made from, and the inversion that `infer` adds to it.
_BYTES_A_PAIR = 285
#: Stored results without this attribute come from the first version of each test.
_VERSION = 2


class Shown(NamedTuple):
    """What a method needs in order to draw the curves of some pairs."""

    pairs: Correlograms
    lags: Lags
    chance: Chance
    #: Those of all units.
    echoes: Floats
    #: For each pair the bins of its window, and of the other direction's if that is connected.
    windows: list[list[slice]]
    #: The counts that each pair's efficacy stands for.
    excess: Floats
    delays: tuple[float, float]
    placement: Placement


def counting_for(
    activity: Any, request: Request, step: float, reach: Callable[[float], int], odd: bool = True
) -> Counting:
    """The Counting for a method that wants this `step` and `reach`."""
    conditions = request.conditions
    if request.remove_trial_mean and conditions is None:
        require_trials(activity)
        conditions = np.zeros(activity.sizes["trial"], np.intp)
    n = activity.sizes["unit"]
    require_memory(
        _BYTES_A_PAIR * float(n) ** 2,
        f"The result for {n:,} units",
        "Select fewer units with .sel(unit=...), such as one probe at a time.",
    )
    return Counting(activity, step, request.delays[1], reach, conditions, odd)


def result_of(
    matrices: Task,
    variables: dict[str, Meaning],
    counting: Counting,
    parts: list[Task],
    request: Request,
) -> xr.Dataset:
    """The test's Dataset, from a task for the matrices of its `variables` in these `parts`."""
    stream, n = counting.stream, counting.n_units
    verdict, duration = inspection.of_pairs(counting, parts), float(stream.lengths.sum())
    judged = task(_finished, matrices, verdict, counting.survey, duration, request.groups)
    layout: dict[str, Any] = dict.fromkeys(variables, ((n, n), float))
    layout |= {"doubt": ((n, n), np.int8), "findings": ((), object)}
    if "rate" not in stream.labelled.coords:  # The user's own has that name already.
        layout["rate"] = ((n,), float)
    values = arrays(judged, layout, stream.lazy)
    dims = {0: (), 1: ("unit",), 2: PAIR}
    found = {name: (dims[value.ndim], value) for name, value in values.items()}
    return describe(
        xr.Dataset(found, pair_coords(stream.labelled)),
        variables | ({"rate": Meaning("mean rate", "1/s")} if "rate" in found else {}),
        min_delay=request.delays[0],
        max_delay=request.delays[1],
        lag_step=counting.step,
        remove_trial_mean=request.remove_trial_mean,
        test_version=_VERSION,
    )


def _finished(
    matrices: dict[str, Floats],
    verdict: Verdict,
    found: Survey,
    duration: float,
    groups: NDArray[np.intp] | None,
) -> dict[str, Any]:
    if groups is not None:
        within = groups[:, None] == groups
        matrices = {name: np.where(within, values, np.nan) for name, values in matrices.items()}
    doubt = verdict.doubt(matrices)
    # Clocks that disagree do no harm if no pair across them is wanted, which is the advice given.
    is_moot = groups is not None and not (doubt == DOUBTS.index(CLOCK_OFFSET)).any()
    findings = [one for one in verdict.findings if not (is_moot and one.kind == CLOCK_OFFSET)]
    return matrices | {"doubt": doubt, "findings": boxed(findings), "rate": found.spikes / duration}
