"""Spike times on a grid that is too coarse."""

from typing import Any

from numpy.typing import NDArray

from ..correlograms.clock import ClockGrid, harm_of
from .findings import COARSE_TIMES, Finding, Verdict


def coarse_times(grid: ClockGrid, labels: NDArray[Any], dt: float | None = None) -> Verdict:
    """The finding, if the grid is too coarse for delays, or fills given bins of `dt` unevenly."""
    harm = harm_of(grid, dt)
    return Verdict((Finding(COARSE_TIMES, labels.tolist(), *harm),) if harm else ())
