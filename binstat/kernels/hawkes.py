"""A spiking network in small steps of time.

Filters are constant between their edges, so a spike only has to leave one change of rate at each
edge, in a ring of the coming steps. Rates are summed in integers, so rounding never accumulates.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cache import kernel

#: One spike a second, in fixed point.
ONE = 2.0**12


class Wiring(NamedTuple):
    """What does not change during a run."""

    #: The change (source, edge, target) of the rates, and the steps from the spike to each edge.
    changes: NDArray[np.int32]
    delays: NDArray[np.int64]
    refractory_steps: NDArray[np.int64]
    dt: float
    #: The share of its debt that a unit pays back in a second.
    repayment: float


class State(NamedTuple):
    """What does. All but `ring` (step, unit) hold a value for each unit."""

    ring: NDArray[np.int64]
    level: NDArray[np.int64]
    #: The expected spikes that a unit has had beyond its linear rate, because a rate cannot be
    #: negative; fewer if it was refractory.
    debt: NDArray[np.float64]
    #: The integral of the rate that remains until the next spike.
    waiting: NDArray[np.float64]
    free_from: NDArray[np.int64]


@kernel(error_model="numpy")
def advance(
    wiring: Wiring,
    state: State,
    input_from: NDArray[np.int64],
    inputs: NDArray[np.float32],
    steps: tuple[int, int],
    random: np.random.Generator,
    times: NDArray[np.float64],
    units: NDArray[np.int32],
) -> tuple[int, int]:
    """Run until the last step, or until `times` and `units` are full: (next step, spikes).

    ``inputs[i]`` is added to the rates from the step ``input_from[i]`` on. -inf silences a unit.
    """
    changes, delays, refractory_steps, dt, repayment = wiring
    ring, level, debt, waiting, free_from = state
    n, count = len(level), 0
    held = np.searchsorted(input_from, steps[0], side="right") - 1
    for step in range(steps[0], steps[1]):
        if count + n > len(times):
            return step, count
        while held + 1 < len(input_from) and input_from[held + 1] <= step:
            held += 1
        arriving, given, due = ring[step % len(ring)], inputs[held], 0
        for k in range(n):
            level[k] += arriving[k]
            arriving[k] = 0
            linear = level[k] / ONE + given[k]
            wanted = (linear - repayment * debt[k]) * dt
            p = min(max(wanted, 0.0), 0.999) if free_from[k] <= step else 0.0
            debt[k] += p - linear * dt if linear > -np.inf else 0.0
            waiting[k] -= p * (1 - p / 2) / (1 - p)  # close to -log(1 - p), and much faster
            due += waiting[k] < 0
        if not due:
            continue
        for k in range(n):
            if waiting[k] < 0:
                times[count], units[count] = (step + random.random()) * dt, k
                count += 1
                waiting[k] = random.standard_exponential()
                free_from[k] = step + 1 + refractory_steps[k]
                for edge in range(len(delays)):
                    row, change = ring[(step + delays[edge]) % len(ring)], changes[k, edge]
                    for target in range(n):
                        row[target] += change[target]
    return steps[1], count
