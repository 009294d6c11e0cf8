"""The correlograms of a recording as tasks, in bins that suit its clock."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.grid import EDGE_TOLERANCE
from ..runtime.tasks import Task, task
from . import tiles
from .chance import Chance, exposure, summed_trials
from .clock import COARSEST, ClockGrid, check_grid, check_step, find_grid, step_for
from .pair_counts import Lags
from .stream import SpikeStream
from .survey import Survey, survey

#: For times on a grid the bins' edges lie so many seconds early, where no rounded tick falls.
_SLACK = 2.137e-6


class Counting:
    """What comes before any correlogram is counted.

    Parameters
    ----------
    step, max_delay : float
        The bin that is wanted, and the longest delay of interest, which must span one.
    reach : function
        From a bin's width to the number of bins on each side of lag 0.
    conditions : array, optional
        The number of each trial's condition, if the mean response to each counts as chance.
    odd : bool
        Whether to narrow a bin to an odd number of the clock's ticks.

    Attributes
    ----------
    survey, grid, lags, chance : tasks
        For the Survey, the ClockGrid, the Lags and the Chance.
    step : float
        The bin of a raster. That of spikes may differ from it, once their grid is known.
    """

    def __init__(
        self,
        activity: Any,
        step: float,
        max_delay: float,
        reach: Callable[[float], int],
        conditions: NDArray[np.intp] | None = None,
        odd: bool = True,
    ) -> None:
        tick = SpikeStream.tick_of(activity)
        self.step = step_for(tick, step, odd)
        check_step(self.step, max_delay)
        widest = self.step if tick else max(step, COARSEST)
        self.stream = stream = SpikeStream(activity, (reach(widest) + 2) * widest, "This method")
        self.n_units = n = len(stream.labels)

        self.survey = stream.fold(survey, n)
        self.grid = task(_grid, self.survey, tick)
        self.lags = task(
            _lags, self.grid, bool(tick), (step, max_delay, odd), reach, stream.rounding
        )
        responses, own_share = None, 0.0
        if conditions is not None:
            responses = stream.fold(summed_trials, n, stream.grid, stream.gap, conditions)
            own_share = (conditions.max() + 1) / len(conditions)
        self.chance = task(_chance, self.lags, stream.lengths, responses, tick, own_share)

    def parts(self, after: Task = None) -> list[Task]:
        """Tasks for the Correlograms of all pairs, each once.

        All tiles but the first wait for the task `after`, so that unused counts do not pile up.
        """
        ranked = task(tiles.by_activity, self.survey)
        parts = []
        for number, tile in enumerate(tiles.plan(self.n_units)):
            known = ranked, self.survey, self.lags, after if number else None
            counted = self.stream.fold(tiles.count_tile, tile, *known)
            parts += [counted[part] for part in range(tile.n_parts)]
        return parts


def _grid(found: Survey, tick: float) -> ClockGrid:
    return ClockGrid(tick, 1.0) if tick else find_grid(found.intervals)


def _lags(
    grid: ClockGrid,
    is_raster: bool,
    wanted: tuple[float, float, bool],
    reach: Callable[[float], int],
    rounding: float,
) -> Lags:
    if not is_raster:
        check_grid(grid)
    widest, max_delay, odd = wanted
    step = step_for(grid.tick, widest, odd)
    check_step(step, max_delay)
    return Lags(step, reach(step), rounding + (_SLACK if grid.tick else EDGE_TOLERANCE * step))


def _chance(
    lags: Lags, lengths: NDArray[Any], responses: NDArray[Any] | None, tick: float, own_share: float
) -> Chance:
    if responses is None:
        return Chance(exposure(lengths, lags))
    return Chance(exposure(lengths, lags), responses, round(lags.step / tick), own_share)
