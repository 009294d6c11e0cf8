"""Running a binary network one chunk of flips at a time, from checkpoints that can be replayed."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.stimulus import Stimulus

if TYPE_CHECKING:
    from ..kernels.glauber import Circuit

#: The types of a flip's time, unit and new state.
FLIP_TYPES = (np.float64, np.int32, np.uint8)
Flips = tuple[np.ndarray, ...]
#: Ctrl-C cannot reach a running kernel, so one call does no more work than about so many updates
#: that change nothing. A flip costs one more for so many bytes of weights, dense or scattered,
#: and a step of the stimulus costs one for each unit.
_WORK_PER_CALL = 20_000_000
_DENSE_BYTES, _SCATTERED_BYTES = 100, 8


class Checkpoint(NamedTuple):
    """All that determines the future of a repeat. The stimulus counts its time from `origin`."""

    origin: float
    stop: float
    t: float
    state: np.ndarray
    generator: np.ndarray


class Dynamics:
    """A network under a stimulus. It never changes, so threads and processes can share it."""

    def __init__(self, circuit: Circuit, stimulus: Stimulus | None) -> None:
        if stimulus is None:
            stimulus = Stimulus(np.empty(0), np.empty((0, 1)), np.zeros(circuit.theta.size, int))
        self.circuit = circuit
        self._edges = np.r_[-np.inf, stimulus.times, np.inf]
        self._drive = np.zeros((len(stimulus.times) + 1, stimulus.values.shape[1]))
        self._drive[1:] = stimulus.values
        self._column = stimulus.column.astype(np.uint32)

        size = circuit.theta.size
        cheap_bytes = _SCATTERED_BYTES if circuit.targets.size else _DENSE_BYTES
        work_per_update = 1 + circuit.weights.nbytes / size / cheap_bytes
        # Each call first sums all inputs, which must not outweigh its updates.
        self._time_per_call = max(_WORK_PER_CALL / work_per_update, size) / circuit.rate
        self._steps_per_call = max(_WORK_PER_CALL // size, 1)

    def advance(
        self, start: Checkpoint, most: int, cancelled: threading.Event | None = None
    ) -> tuple[Flips, Checkpoint]:
        """The next flips, `most` at most, and the checkpoint after them.

        Once `cancelled` is set, this returns soon with the flips so far.
        """
        from ..kernels.glauber import advance

        updates = self.circuit.rate * (start.stop - start.t)
        room = int(min(most, updates + 6 * np.sqrt(updates) + 16))
        times, units, states = (np.empty(room, dtype) for dtype in FLIP_TYPES)
        state, generator = start.state.copy(), start.generator.copy()
        edges = start.origin + self._edges
        stimulus = edges, self._drive, self._column
        count, t = 0, start.t
        while t < start.stop and count < room and not (cancelled and cancelled.is_set()):
            last_step = min(np.searchsorted(edges, t) + self._steps_per_call, len(edges) - 1)
            pause = min(t + self._time_per_call, edges[last_step])
            out = times[count:], units[count:], states[count:]
            added, t = advance(self.circuit, stimulus, t, pause, start.stop, state, generator, out)
            count += added
        flips = tuple(x if count == room else x[:count].copy() for x in (times, units, states))
        return flips, start._replace(t=t, state=state, generator=generator)

    def replay(self, start: Checkpoint, count: int) -> Flips:
        """Once more the `count` flips that followed a checkpoint."""
        flips, _ = self.advance(start, count)
        if len(flips[0]) != count:
            raise RuntimeError(
                "A replayed chunk differs from the simulation: this machine rounds differently "
                "from the one that simulated. Save the activity there and read the file here."
            )
        return flips
