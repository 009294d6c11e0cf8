"""Hidden units that carry a population's shared drive, fitted without a simulation.

Each hidden unit z switches on and off by itself, slowly, and unit k follows with the gain
``F_k(z) = Φ(bias_k + Σ_h weights_kh z_h)``. A hidden unit's state decays with `slowness` times tau.
The units lag behind it by one tau, which leaves them the covariances

    C_kl = κ cov(F_k, F_l),   κ = slowness / (1 + slowness).

That is exact for one hidden unit and close for several. Calibration mends the rest.
"""

from functools import cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit, ndtr, ndtri

from .closed_form import Parameters
from .targets import off_diagonal, pair_scale

#: The sums run over no more hidden states: all of them, or those with few active units.
_MOST_STATES = 600
#: The most hidden units of one population for which that includes all pairs of them.
MOST_HIDDEN = 32
#: The range of the slowness, and its ratio to the least that the strongest correlation allows.
_SLOWNESS, _HEADROOM = (3.0, 20.0), 5.0
#: The cost of a squared weight, in squared errors of a correlation coefficient, and their limit.
_RIDGE, _LARGEST_WEIGHT = 1e-5, 6.0


class Drive(NamedTuple):
    """The hidden units of one population, which has the means `m` and the covariances `C`."""

    m: np.ndarray
    C: np.ndarray
    slowness: float
    #: The share of the time for which each hidden unit is on, and its weights (unit, hidden).
    on: np.ndarray
    weights: np.ndarray

    @classmethod
    def none(cls, m: np.ndarray, C: np.ndarray) -> "Drive":
        """No hidden unit yet. They will be slow enough for the strongest correlation."""
        strongest = np.abs(off_diagonal(C / pair_scale(m))).max(initial=0)
        least = strongest / max(1 - strongest, 1e-9)  # no correlation can exceed κ
        slowness = float(np.clip(_HEADROOM * least, *_SLOWNESS))
        return cls(m, C, slowness, np.empty(0), np.empty((len(m), 0)))

    @property
    def kappa(self) -> float:
        """The share of the covariance of the gains that the units' states have."""
        return self.slowness / (1 + self.slowness)

    def unexplained(self) -> np.ndarray:
        """The correlation coefficients that are left to couplings, with a diagonal of 0."""
        return _Gains(self).unexplained

    def with_another(self) -> "Drive":
        """One more hidden unit, started on the strongest pattern that is left; all are refitted."""
        values, vectors = np.linalg.eigh(self.unexplained())
        pattern = vectors[:, -1] * np.sqrt(max(values[-1], 1e-4))
        pattern *= 1 if pattern.sum() >= 0 else -1
        # A unit's own rarer state is a fair guess at how often its drive comes.
        rare = np.average(np.minimum(self.m, 1 - self.m), weights=pattern**2)
        fits = []
        for on in (rare, 0.3):
            on = min(on, _most_on(len(self.on) + 1))
            rise = pattern * np.sqrt(self.m * (1 - self.m) * (1 - on) / on)
            raised = np.clip(self.m + rise, self.m / 10, 0.9 + self.m / 10)
            weights = np.column_stack([self.weights, ndtri(raised) - ndtri(self.m)])
            fits.append(self._replace(on=np.r_[self.on, on], weights=weights)._refitted())
        return min(fits, key=lambda drive: np.sum(drive.unexplained() ** 2))

    def _refitted(self) -> "Drive":
        n, hidden = self.weights.shape
        # A hidden unit's share of the time acts on all units, so its steps are scaled down.
        lever = np.sqrt(n)

        def drive(x: np.ndarray) -> Drive:
            return self._replace(on=expit(x[:hidden] / lever), weights=x[hidden:].reshape(n, -1))

        def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
            gains, weights = _Gains(drive(x)), x[hidden:]
            by_on, by_weight = gains.gradients()
            value = np.sum(gains.unexplained**2) + _RIDGE * n * weights @ weights
            return value, np.r_[by_on / lever, by_weight.ravel() + 2 * _RIDGE * n * weights]

        rarest = np.minimum(self.m, 1 - self.m).mean() / 10
        bounds = [lever * logit([min(rarest, 1e-3), _most_on(hidden)])] * hidden
        bounds += [(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)] * (n * hidden)
        start = np.r_[lever * logit(self.on), self.weights.ravel()]
        options = {"maxiter": 80, "ftol": 1e-7}
        return drive(minimize(cost, start, jac=True, bounds=bounds, options=options).x)

    def network(self) -> Parameters:
        """The units and then the hidden units, with a noise of 1 and no other couplings."""
        n, hidden = self.weights.shape
        # An update switches a hidden unit on, or off, with these chances.
        rises, falls = self.on / self.slowness, (1 - self.on) / self.slowness
        J = np.zeros((n + hidden, n + hidden))
        J[:n, n:] = self.weights
        J[n:, n:] = np.diag(-ndtri(falls) - ndtri(rises))
        return Parameters(J, -np.r_[_Gains(self).bias, ndtri(rises)], np.ones(n + hidden))

    def gain_covariances(self) -> np.ndarray:
        """``cov(F_k, z_h)`` as (unit, hidden)."""
        gains = _Gains(self)
        return (gains.deviation * gains.chance) @ gains.states


class _Gains:
    """The gains (unit, state) in the hidden states, with the biases that give the wanted means."""

    def __init__(self, drive: Drive) -> None:
        m, self._drive = drive.m, drive
        self.states = _states(len(drive.on))
        self.chance = np.exp(self.states @ logit(drive.on))
        self.chance /= self.chance.sum()
        inputs = drive.weights @ self.states.T
        self.bias = _biases(inputs, self.chance, m)
        inputs += self.bias[:, None]
        self.deviation, self._density = ndtr(inputs) - m[:, None], _density(inputs)
        explained = drive.kappa * (self.deviation * self.chance) @ self.deviation.T
        self.unexplained = (drive.C - explained) / pair_scale(m)
        np.fill_diagonal(self.unexplained, 0)

    def gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the sum of `unexplained` squared, by the logits of `on` and by the weights."""
        drive = self._drive
        pull = -2 * drive.kappa * (self.unexplained / pair_scale(drive.m)) @ self.deviation
        steepness = self._density * self.chance
        by_input = 2 * pull * steepness
        # Any change moves the biases too, so that the means stay as they are.
        by_mean = by_input.sum(axis=1) / np.maximum(steepness.sum(axis=1), 1e-300)
        by_weight = (by_input - by_mean[:, None] * steepness) @ self.states
        by_chance = np.sum((pull - by_mean[:, None]) * self.deviation, axis=0)
        return (by_chance * self.chance) @ (self.states - self.chance @ self.states), by_weight


def _biases(inputs: np.ndarray, chance: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Solve ``<Φ(bias + input)> = m`` by Newton's method on the probit, kept within a bracket."""
    goal = ndtri(m)
    low, high = goal - inputs.max(axis=1), goal - inputs.min(axis=1)
    bias = goal - inputs @ chance
    for _ in range(60):
        shifted = inputs + bias[:, None]
        probit = ndtri(np.clip(ndtr(shifted) @ chance, 1e-100, 1 - 1e-15))
        if np.abs(probit - goal).max() < 1e-7:
            break
        low, high = np.where(probit < goal, bias, low), np.where(probit > goal, bias, high)
        bias = bias - (probit - goal) * _density(probit) / (_density(shifted) @ chance + 1e-300)
        bias = np.where((low <= bias) & (bias <= high), bias, (low + high) / 2)
    return bias


def _density(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _most_active(hidden: int) -> int:
    counts = np.cumsum([comb(hidden, active) for active in range(hidden + 1)])
    return int(np.count_nonzero(counts <= _MOST_STATES)) - 1


def _most_on(hidden: int) -> float:
    """Where states are left out, hidden units must be rare enough that those seldom come."""
    active = _most_active(hidden)
    return 0.7 if active == hidden else active / (4 * hidden)


@cache
def _states(hidden: int) -> np.ndarray:
    """(state, hidden)."""
    sizes = range(_most_active(hidden) + 1)
    active = [units for size in sizes for units in combinations(range(hidden), size)]
    states = np.zeros((len(active), hidden))
    for state, units in zip(states, active, strict=True):
        state[list(units)] = 1
    return states
