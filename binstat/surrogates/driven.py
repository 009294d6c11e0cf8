"""The calibration's steps for a population with hidden units.

The hidden units join the target, with the covariances that their fit gave them, and their own
rows stay as they are. Units answer their inputs far more in a burst than outside it, so each step
is Newton's with the gain's actual slope in the states that a run visited.
"""

import numpy as np
from scipy.linalg import block_diag

from .closed_form import Parameters
from .correction import Corrector
from .drive import Drive
from .residuals import Residuals, States
from .targets import Target, aim

#: No step changes a unit's input by more than this in the states that matter to it, or any
#: coupling by more than this; the noise is 1.
_LONGEST_STEP = 0.5
#: The curvature is raised by this share of what it would be without bursts, for each parameter.
_DAMPING = 0.05
_SOLVER_STEPS = 12


class DrivenCorrector(Corrector):
    """The steps towards one population's moments. All units keep a noise of 1."""

    can_round = False

    def __init__(self, target: Target, drive: Drive) -> None:
        n, (C, Q) = len(target.m), aim(target)
        followed = drive.gain_covariances()
        C, Q = (block_diag(matrix, np.diag(drive.on * (1 - drive.on))) for matrix in (C, Q))
        C[:n, n:] = drive.kappa * followed
        C[n:, :n] = C[:n, n:].T
        Q[:n, n:] = followed
        # A hidden unit's gain is linear in its own state.
        Q[n:] = (1 - 1 / drive.slowness) * C[n:]
        super().__init__(np.r_[target.m, drive.on], C, Q)
        self._visible, self._start = n, drive.network()
        # Enough time for the rarest hidden unit to come on a hundred times, within 4 million cells.
        wanted = 100 * drive.slowness / drive.on.min()
        self.n_states = max(int(min(wanted, 4e6 / len(C))), self.n_states)

    def independent(self) -> Parameters:
        """The network in which units follow the hidden ones alone."""
        return self._start

    first_guess = independent

    def normalized(self, J: np.ndarray, theta: np.ndarray) -> Parameters:
        """The network with these couplings."""
        return Parameters(J, theta, self._start.noise)

    def residual(self, run: Residuals, directed: bool) -> np.ndarray:
        """The wanted Q less the network's; unless `directed`, only the part that decides C."""
        n, residual = self._visible, self.Q - run.Q
        np.fill_diagonal(residual, 0)
        residual[n:] = 0
        if not directed:
            residual[:n, :n] = (residual[:n, :n] + residual[:n, :n].T) / 2
        return residual

    def mean_residual(self, run: Residuals) -> np.ndarray:
        """By how much each mean gain is too low."""
        return self.m - run.F

    def step(
        self,
        old: Parameters,
        residual: np.ndarray,
        mean_residual: np.ndarray,
        states: States,
        gain: float,
    ) -> Parameters:
        """Go the share `gain` of the way in Q, and as far in the means."""
        n = self._visible
        # The state less its mean, with the row of ones, is what J and the bias multiply.
        x = states.n - np.r_[self.m, 0].astype(np.float32)[:, None]
        slope = np.exp(-np.minimum(states.margins(old)[:n] ** 2, 100) / 2) / (2 * np.pi) ** 0.5
        slope *= states.occurrences / states.occurrences.sum()
        wanted = np.column_stack([gain * residual[:n], mean_residual[:n]])
        change = self._solve(slope, x, wanted)

        moved = (change.astype(np.float32) @ x) ** 2
        typical = np.sqrt(np.sum(slope * moved, axis=1) / slope.sum(axis=1))
        longest = np.maximum(typical, np.abs(change).max(axis=1))
        change /= np.maximum(longest / _LONGEST_STEP, 1)[:, None]
        J, theta = old.J.copy(), old.theta.copy()
        J[:n] += change[:, :-1]
        theta[:n] += change[:, :-1] @ self.m - change[:, -1]
        return self.normalized(J, theta)

    def _solve(self, slope: np.ndarray, x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """For each unit, the change with ``Σ_states slope · x xᵀ · change = wanted``.

        Conjugate gradients serve all units at once, and never form the N matrices.
        """
        n = self._visible
        free = 1 - np.eye(n, len(x))  # no unit drives itself
        floor = _DAMPING * slope.sum(axis=1)[:, None] * np.r_[np.diag(self.C), 0]
        size = np.sqrt(slope @ (x**2).T + floor + 1e-30)
        sd = np.sqrt(np.diag(self.C))
        unmix = block_diag(self._inverse * np.outer(sd, sd), 1)

        def preconditioned(rest: np.ndarray) -> np.ndarray:
            return free * ((rest / size) @ unmix) / size

        change, rest = np.zeros_like(wanted), free * wanted
        direction = preconditioned(rest)
        progress = np.sum(rest * direction, axis=1, keepdims=True)
        for _ in range(_SOLVER_STEPS):
            effect = (slope * (direction.astype(np.float32) @ x)) @ x.T
            effect = free * (effect + floor * direction)
            length = progress / np.maximum(np.sum(direction * effect, 1, keepdims=True), 1e-300)
            change, rest = change + length * direction, rest - length * effect
            downhill, before = preconditioned(rest), progress
            progress = np.sum(rest * downhill, axis=1, keepdims=True)
            direction = downhill + progress / np.maximum(before, 1e-300) * direction
        return change
