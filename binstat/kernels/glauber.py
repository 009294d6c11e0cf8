"""Asynchronous updates of binary units in continuous time."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64

from .cache import kernel

#: Dense columns are padded to a multiple of this length, so that vectors leave no remainder.
PADDING = 64
NOISE_BITS = 10
UNIT_BITS = 40
MAX_UNITS = 2 ** (64 - UNIT_BITS)
_NOISE_CELLS = 2**NOISE_BITS
_MAX_LOG = 500.0  # exp(-500) is far from underflow


class Circuit(NamedTuple):
    """A network laid out for `advance`. Inputs to unit k are counted in ``quantum[k]``."""

    weights: np.ndarray  # integers; those leaving unit l are [pointers[l]:pointers[l + 1]]
    pointers: np.ndarray
    targets: np.ndarray  # of each weight; empty if every source lists all targets in order
    no_input: np.ndarray  # zeros, of a length and type that hold the summed inputs
    quantum: np.ndarray
    slack: np.ndarray  # relative distance from the threshold that still counts as a tie
    theta: np.ndarray  # in the user's units, as the stimulus is
    spread: np.ndarray  # scale of the gain function; 0 for a hard threshold
    jitter: np.ndarray  # standard deviation of Gaussian input on top of a logistic gain
    logistic: bool  # the gain is tanh, not erfc
    quantiles: np.ndarray  # of the gain function, at multiples of 2 ** -NOISE_BITS
    rate: float  # of updates in the whole network


@kernel(inline="always")
def next_bits(generator: Any) -> Any:
    """64 random bits and the next state: NumPy's SFC64, with the state held in registers."""
    a, b, c, counter = generator
    bits = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return bits, (b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + bits, counter + uint64(1))


@kernel(inline="always")
def _next_uniform(generator: Any) -> Any:
    """A number strictly between 0 and 1, and the next state."""
    bits, generator = next_bits(generator)
    return int64((bits >> uint64(11)) | uint64(1)) * 2.0**-53, generator


@kernel(inline="always")
def _next_normal(generator: Any) -> Any:
    radius, generator = _next_uniform(generator)
    angle, generator = _next_uniform(generator)
    return math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * angle), generator


@kernel(inline="always")
def _gain(x: float, logistic: bool) -> float:
    return 1 / (1 + math.exp(-2 * x)) if logistic else 0.5 * math.erfc(-x / math.sqrt(2))


@kernel(error_model="numpy")
def advance(
    circuit: Circuit,
    stimulus: tuple[np.ndarray, np.ndarray, np.ndarray],
    t: float,
    pause: float,
    stop: float,
    n: np.ndarray,
    generator_state: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, float]:
    """Run from `t` until `stop`, or until `out` (the flips' times, units and states) is full.

    With ``edges, drive, column = stimulus``, unit k gets the input ``drive[i, column[k]]`` from
    ``edges[i]`` to ``edges[i + 1]``. The state `n` and the generator are updated in place.
    The run also returns at its first chance after the time `pause`. It gives the number of flips
    and the time reached. Calling again from there continues the very same trajectory.

    Updates of the whole network are one Poisson process. Its waiting times are logarithms of
    uniform numbers, so these are multiplied up and one logarithm is taken at a flip. The process
    has no memory, hence an update that falls past an edge is dropped without bias.

    An update draws a cell of the gain function's quantiles. Unless the input lies in that very
    cell this decides the new state, and the gain function itself is not evaluated.
    """
    edges, drive, column = stimulus
    flip_time, flip_unit, flip_state = out
    weights, pointers, targets = circuit.weights, circuit.pointers, circuit.targets
    spread, jitter, quantiles = circuit.spread, circuit.jitter, circuit.quantiles
    has_jitter = jitter.any()
    mean_wait = 1 / circuit.rate
    generator = (generator_state[0], generator_state[1], generator_state[2], generator_state[3])

    # The summed inputs start on a cache line, so that no vector straddles two.
    spare = np.zeros(circuit.no_input.size + 64, circuit.no_input.dtype)
    h = spare[(64 - int64(spare.ctypes.data) % 64) // spare.itemsize :][: circuit.no_input.size]

    # A closure, because arrays passed as arguments would have their references counted.
    def deliver(source: Any, sign: int) -> None:
        first = pointers[source]
        length = pointers[source + uint64(1)] - first
        if targets.size:
            for i in range(length):
                h[targets[first + i]] += sign * weights[first + i]
        else:
            for i in range(length):
                h[i] += sign * weights[first + i]

    for l in range(n.size):
        if n[l]:
            deliver(uint64(l), 1)

    threshold = np.empty(n.size)
    count = uint64(0)
    step = np.searchsorted(edges, t, side="right") - 1
    while t < stop and t <= pause and count < flip_time.size:
        for l in range(n.size):
            external = drive[step, column[l]]
            slack = circuit.slack[l] * (abs(circuit.theta[l]) + abs(external))
            threshold[l] = (circuit.theta[l] - external - slack) / circuit.quantum[l]
        end = min(edges[step + 1], stop)
        floor = math.exp(-min(circuit.rate * (end - edges[step]), _MAX_LOG))
        product = 1.0
        while t < end and t <= pause:
            while True:  # most updates change nothing
                uniform, generator = _next_uniform(generator)
                product *= uniform
                bits, generator = next_bits(generator)
                k = ((bits >> uint64(64 - UNIT_BITS)) * uint64(n.size)) >> uint64(UNIT_BITS)
                cell = bits & uint64(_NOISE_CELLS - 1)
                margin = h[k] - threshold[k]
                if has_jitter:
                    normal, generator = _next_normal(generator)
                    margin += jitter[k] * normal
                old = uint64(n[k])
                flips = (margin >= spread[k] * quantiles[cell + old]) != (old != 0)
                if flips or product <= floor:
                    break

            if flips and (margin >= spread[k] * quantiles[cell + uint64(1) - old]) == (old != 0):
                uniform, generator = _next_uniform(generator)
                gain = _gain(margin / spread[k], circuit.logistic)
                flips = (cell + uniform < _NOISE_CELLS * gain) != (old != 0)

            later = t - math.log(product) * mean_wait
            t = later if later > t else np.nextafter(t, np.inf)  # no two flips share a time
            product = 1.0
            if t >= end:
                t = end
            elif flips:
                up = old == 0
                n[k] = up
                deliver(k, 1 if up else -1)
                flip_time[count], flip_unit[count], flip_state[count] = t, k, up
                count += uint64(1)
                if count == flip_time.size:
                    break
        step += 1

    generator_state[0], generator_state[1], generator_state[2], generator_state[3] = generator
    return int(count), t
