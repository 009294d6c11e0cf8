"""The fit of some targets: take a Newton step, shrink it by the sparse prior, and repeat.

The shrunken weights predict the target's input best, and the better that is known, the more each
flip tells. But they are biased, so what is reported is the last Newton step before its shrinking:
the debiased estimate of van de Geer, Bühlmann, Ritov and Dezeure (2014, Ann Stat 42:1166).
"""

from typing import NamedTuple

import numpy as np

from ...kernels.flip_likelihood import BIAS
from ..inversion import inverse_susceptibility
from .curvature import Curvature
from .evaluation import Evaluation, Likelihood
from .population import Input, Population
from .prior import SparsePrior
from .tape import Tape

#: A hard threshold has no best fit, so σ is limited, in units of the noise. A gain that is much
#: steeper than the input is known would overfit, and one that is much softer leaves a bias. So the
#: limit is where the variance of the fitted input would be `_DOUBT`, within this range.
_DOUBT, _STEEPEST = 0.1, (4.0, 20.0)
#: The fit ends with a step whose rms and largest entry are below so many standard errors, and
#: that changes σ and the own parameters little. The last Newton step takes up what is left.
_SMALL_RMS, _SMALL_ENTRY, _SMALL_GROWTH, _SMALL_OWN = 0.5, 3.5, 0.1, 0.2
_MOST_STEPS = 50
#: The information is summed over a part of the time in which each unit switches on so often:
#: on the way, and for the standard errors.
_ACTIVATIONS_FOR_STEPS, _ACTIVATIONS_FOR_ERRORS = 200, 800


class Estimates(NamedTuple):
    """Arrays (target, source) in units of J / σ; NaN where there is no estimate."""

    #: The shrunken weights, and the Newton step from there.
    shrunken: np.ndarray
    step: np.ndarray
    #: The step's variance by the model, and from its scatter between blocks of time.
    expected: np.ndarray
    observed: np.ndarray
    #: By how much the logarithm of the information grows with the weight.
    skew: np.ndarray
    #: (target,): whether the fit came to rest.
    converged: np.ndarray


def fit(tape: Tape, population: Population, targets: np.ndarray) -> Estimates:
    """Fit these targets, all of which are defined. None has any effect on another's result."""
    state = _Fit(tape, population, targets)
    for _ in range(_MOST_STEPS):
        state.improve()
        if not state.moving.any():
            break
    return state.estimates()


class _Fit:
    """The state of the iteration. Arrays have the target first."""

    def __init__(self, tape: Tape, population: Population, targets: np.ndarray) -> None:
        self._likelihood, self._population = Likelihood(tape, population, targets), population
        varies = np.diag(population.inverse) > 0
        self._free = varies & (targets[:, None] != np.arange(len(varies)))
        self._input = self._linear_start(targets)
        self._own = self._likelihood.start.copy()
        self._own[:, BIAS] *= self._input.sigma[:, 0]
        self._prior: SparsePrior | None = None
        #: The variance of the fitted input about the true one.
        self._doubt = np.zeros((len(targets), 1))
        self._steepest = np.full((len(targets), 1), _STEEPEST[0])
        #: The share of a step that is taken, and the last step in standard errors.
        self._pace, self._previous = np.ones((len(targets), 1)), np.zeros(self._free.shape)
        self.moving = np.ones(len(targets), bool)

        duration = sum(stretch.step * len(stretch.samples) for block in tape for stretch in block)
        self._fewest = duration * population.activations[population.defined].min()

    def _linear_start(self, targets: np.ndarray) -> Input:
        """The weights from ``W = Q C⁻¹``, cut to where that linear estimate can be trusted."""
        population = self._population
        W = self._free * population.linear[targets] / self._likelihood.rate[:, None]
        J_over_sigma = np.clip(W * inverse_susceptibility(population.m[targets])[:, None], -1, 1)
        explained = population.input(J_over_sigma).sigma ** 2 - 1
        # What the sources do not explain is noise, which is to be 1; and σ starts at 2 or less.
        return population.input(J_over_sigma / np.sqrt(np.maximum(1 - explained, explained / 3)))

    def _evaluate(self, activations: int) -> tuple[Evaluation, Curvature]:
        stride = int(np.clip(self._fewest / activations, 1, 16))
        found = self._likelihood.evaluate(self._input.weights, self._own, stride)
        return found, Curvature(found, self._input, self._doubt, self._free, self._population)

    def improve(self) -> None:
        """Take one step with the targets that still move."""
        found, curvature = self._evaluate(_ACTIVATIONS_FOR_STEPS)
        at = self._input
        variance = np.where(self._free, curvature.variance(), np.inf)
        newton = curvature.newton_step(found.gradient, found.own_gradient)
        goal, freedom = self._shrunken(newton, variance)
        doubt = freedom / curvature.total[:, None]
        # The doubt grows in proportion to σ.
        steepest = np.clip(at.sigma * _DOUBT / np.maximum(doubt, 1e-9), *_STEEPEST)
        goal = goal.at_most(steepest)

        step = goal.weights - at.weights
        own_step = curvature.own_step(found.own_gradient, step)
        in_errors = at.change(step) / np.sqrt(variance)
        back = np.sum(in_errors * self._previous, axis=1, keepdims=True)
        overshot = back < -0.3 * np.sum(self._previous**2, axis=1, keepdims=True)
        self._pace = np.where(overshot, 0.6 * self._pace, np.minimum(1.1 * self._pace, 1))
        self._previous = in_errors

        # No parameter changes by more than σ at once: the curvature holds no further.
        longest = np.abs(np.hstack([step, own_step])).max(axis=1, keepdims=True) / at.sigma
        share = self.moving[:, None] * self._pace / np.maximum(longest, 1)
        self._input = self._population.input(at.weights + share * step)
        self._own = self._own + share * own_step
        self._steepest = np.where(self.moving[:, None], steepest, self._steepest)
        self._doubt = np.where(self.moving[:, None], doubt, self._doubt)

        rms = np.sqrt(np.sum(in_errors**2, axis=1) / np.maximum(self._free.sum(axis=1), 1))
        unfitted = np.sum(found.own_gradient * curvature.own_step(found.own_gradient, 0 * step), 1)
        self.moving &= (
            (rms > _SMALL_RMS)
            | (np.abs(in_errors).max(axis=1) > _SMALL_ENTRY)
            | (np.abs(goal.sigma / at.sigma - 1)[:, 0] > _SMALL_GROWTH)
            | (unfitted > np.maximum(_SMALL_OWN**2 * curvature.total, 1))
        )

    def _shrunken(self, newton: np.ndarray, variance: np.ndarray) -> tuple[Input, np.ndarray]:
        """Where the Newton step and the prior lead, and the degrees of freedom that this takes."""
        at = self._input
        estimate = np.where(self._free, at.weights / at.sigma + at.change(newton), np.nan)
        if self._prior is None:
            self._prior = SparsePrior(estimate, variance)
        posterior = self._prior.learn(estimate, variance)
        pull = self._population.spare_collective(np.nan_to_num(posterior.mean - estimate))
        # The pull is in J / σ, and so acts on the weights as the step has scaled them.
        sigma = self._population.input(at.weights + newton).sigma
        goal = self._free * (estimate + pull) * sigma
        freedom = np.sum(posterior.variance / variance, axis=1, keepdims=True)
        return self._population.input(np.nan_to_num(goal)), freedom

    def estimates(self) -> Estimates:
        """The last Newton step, and its errors."""
        found, curvature = self._evaluate(_ACTIVATIONS_FOR_ERRORS)
        at = self._input
        step = at.change(curvature.newton_step(found.gradient, found.own_gradient))
        by_block = np.array([at.change(curvature.newton_step(*block)) for block in found.blocks])
        observed = by_block.var(axis=0) * len(by_block) ** 2 / max(len(by_block) - 1, 1)
        arrays = at.weights / at.sigma, step, curvature.variance(), observed, curvature.skew
        tested = self._free & self._population.defined
        return Estimates._make([*(np.where(tested, part, np.nan) for part in arrays), ~self.moving])
