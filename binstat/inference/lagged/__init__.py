"""The lagged method: a test for a peak or trough at a synaptic delay in each correlogram.

docs/lagged.md states the model, and constants.py holds its numbers. In the order of the work:

- scale, templates, background, prior: the bins, and what a correlogram may hold;
- noise, drive, learning: what is taken off first, and what the pairs share;
- evidence, readings, fitting, effects: the fit of each pair;
- echoes, paths, hidden: what synapses imply elsewhere, through recorded and unrecorded cells;
- scoring, power: p-values, and what could be detected;
- graph: all of it as tasks; explanation: the curves of chosen pairs.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...correlograms.counting import Counting
from ...runtime.tasks import Task
from ..counting import counting_for, result_of
from ..request import Request
from .explanation import explained
from .graph import learned, tested
from .scale import reach_for, wanted_step


def test(activity: xr.Dataset | xr.DataArray, request: Request) -> xr.Dataset:
    """The entry in the table of methods."""
    counting = _counting(activity, request)
    context = learned(counting, request.delays, request.involved(counting.n_units))
    parts = counting.parts(request.targets, request.sources, after=context)
    matrices = tested(parts, context, request.fdr)
    return result_of(matrices, counting, parts, request)


def explain(activity: Any, request: Request, pairs: Any, calls: Any) -> Task:
    """A task for the Lags, and for the counts, background and fit of these targets and sources."""
    counting = _counting(activity, request)
    context = learned(counting, request.delays, np.unique(np.hstack([pairs, calls])))
    return counting.stream.fold(explained, pairs, calls, counting.lags, context)


def _counting(activity: Any, request: Request) -> Counting:
    longest = request.delays[1]
    return counting_for(activity, request, wanted_step(longest), partial(reach_for, longest))
