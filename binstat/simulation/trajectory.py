"""Running a binary network one chunk of flips at a time, from checkpoints that can be replayed."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.stimulus import Stimulus

if TYPE_CHECKING:
    from ..kernels.glauber import Circuit

#: The types of a flip's time, unit and new state.
FLIP_TYPES = (np.float64, np.int32, np.uint8)
Flips = tuple[np.ndarray, ...]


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

    def advance(self, start: Checkpoint, most: int) -> tuple[Flips, Checkpoint]:
        """The next flips, `most` at most, and the checkpoint after them."""
        from ..kernels.glauber import advance

        updates = self.circuit.rate * (start.stop - start.t)
        room = int(min(most, updates + 6 * np.sqrt(updates) + 16))
        times, units, states = (np.empty(room, dtype) for dtype in FLIP_TYPES)
        state, generator = start.state.copy(), start.generator.copy()
        count, t = advance(
            self.circuit,
            (start.origin + self._edges, self._drive, self._column),
            start.t,
            start.stop,
            state,
            generator,
            (times, units, states),
        )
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
