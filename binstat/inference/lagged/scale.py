"""The bins of the correlograms, and the range of delays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import constants as c


class Scale(NamedTuple):
    """The model's axis of lags, in its own time: `unit` seconds, which is 1 ms for fine bins."""

    step: float
    reach: int
    #: The longest latency that is fitted.
    longest: float
    unit: float

    @property
    def times(self) -> NDArray[np.float64]:
        """The centre of each bin."""
        return np.arange(-self.reach, self.reach + 1, dtype=np.float64) * self.step


def wanted_step(max_delay: float) -> float:
    """The width of a bin, in seconds, for times that lie on no grid."""
    return 1e-3 * c.STEP * float(np.ceil(1e3 * max_delay / c.DELAYS_AT_FINEST_STEP - 1e-9))


def scale_for(step: float, max_delay: float) -> Scale:
    """The scale for bins of `step` seconds."""
    unit = max(1e-3, step / 2)
    longest = max(c.MAX_DELAY, max_delay / unit)
    reach = int((longest + c.FLANK) * unit / step + 1e-6)
    return Scale(step / unit, reach, longest, unit)


def reach_for(max_delay: float, step: float) -> int:
    """The number of bins on each side of lag 0."""
    return scale_for(step, max_delay).reach
