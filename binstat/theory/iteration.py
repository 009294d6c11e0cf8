"""Solve m = <F> and C = (Q + Qᵀ) / 2 together, by damped or by accelerated iteration.

Both unknowns travel in one matrix, the *state*: C off the diagonal and m on it, since the diagonal
of C follows from m. The *defect* is the right-hand side minus the state, and the *residual* is its
largest entry in size.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgWarning

from .anderson import AndersonMixer
from .closures import Averages, Closure, Parameters
from .newton_step import NewtonStep

_DEPTH = 4
_PATIENCE = 25
_RUNAWAY = 1e3


@dataclass(frozen=True)
class Solution:
    """Where an iteration ended. It converged if ``residual`` is within the tolerance."""

    m: np.ndarray
    C: np.ndarray
    averages: Averages
    iterations: int
    residual: float


def damped(
    closure: Closure,
    net: Parameters,
    m: np.ndarray,
    tolerance: float,
    max_iterations: int,
    damping: float,
) -> Solution:
    """The paper's iteration: move the fraction ρ = ``damping`` of the way to the right side."""
    state = np.diag(m)
    for iterations in range(max_iterations + 1):
        defect, solution = _evaluate(closure, net, state, iterations)
        if not tolerance < solution.residual < _RUNAWAY:
            break
        state += damping * defect
    return solution


def accelerated(
    closure: Closure, net: Parameters, m: np.ndarray, tolerance: float, max_iterations: int
) -> Solution:
    """Approximate Newton steps with Anderson mixing. Gives up once it stops making progress."""
    state = np.diag(m)
    mixer = AndersonMixer(m.size, _DEPTH)
    best, best_at = np.inf, 0
    # A singular or overflowing step shows in the residual, where the caller deals with it.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", LinAlgWarning)
        try:
            newton_step = NewtonStep(net, state.diagonal().copy())
        except np.linalg.LinAlgError:
            return damped(closure, net, m, tolerance, 0, 0.0)

        for iterations in range(max_iterations + 1):
            defect, solution = _evaluate(closure, net, state, iterations)
            if solution.residual < best:
                best, best_at = solution.residual, iterations
            if best <= tolerance or iterations - best_at > _PATIENCE:
                break
            if not solution.residual < _RUNAWAY:
                break
            state += mixer.mix(newton_step(defect))
            np.fill_diagonal(state, np.clip(state.diagonal(), 0.0, 1.0))
    return solution


def defect_of(m: np.ndarray, C: np.ndarray, averages: Averages) -> np.ndarray:
    """(Q + Qᵀ) / 2 − C off the diagonal, and <F> − m on it."""
    defect = averages.Q + averages.Q.T
    defect *= 0.5
    defect -= C
    # The third-order series can leave [0, 1] far in a tail.
    np.fill_diagonal(defect, np.clip(averages.F, 0.0, 1.0) - m)
    return defect


def largest(defect: np.ndarray) -> float:
    """The residual of a defect; NaN if any entry is."""
    return float(np.maximum(defect.max(), -defect.min()))


def _evaluate(
    closure: Closure, net: Parameters, state: np.ndarray, iterations: int
) -> tuple[np.ndarray, Solution]:
    m, C = state.diagonal().copy(), state.copy()
    np.fill_diagonal(C, m * (1 - m))
    averages = closure(net, m, C)
    defect = defect_of(m, C, averages)
    return defect, Solution(m, C, averages, iterations, largest(defect))
