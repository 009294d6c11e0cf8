"""What the user asked of a test."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Request(NamedTuple):
    """The checked arguments of `infer` that bear on the test. Times are seconds."""

    #: The step of the moments; None for rasters, which have their own, and for exact transitions.
    dt: float | None = None
    #: The shortest and the longest delay, for a method that has delays.
    delays: tuple[float, float] = (0.0, 0.0)
    remove_trial_mean: bool = False
    #: If that mean is taken within conditions, the number of each trial's condition.
    conditions: NDArray[np.intp] | None = None
    fdr: float = 0.05
    #: The positions of the units whose connections are wanted; None for all. A method may use
    #: this to save work. Whatever it gives for other pairs is dropped.
    targets: NDArray[np.intp] | None = None
    sources: NDArray[np.intp] | None = None
    #: The number of each unit's group, if only the pairs within groups are wanted.
    groups: NDArray[np.intp] | None = None

    def shape(self, n_units: int) -> tuple[int, int]:
        """The numbers of targets and of sources."""
        return (
            n_units if self.targets is None else len(self.targets),
            n_units if self.sources is None else len(self.sources),
        )

    def involved(self, n_units: int) -> NDArray[np.intp]:
        """The units that are a target or a source."""
        if self.targets is None or self.sources is None:
            return np.arange(n_units)
        return np.union1d(self.targets, self.sources)
