"""Finding the stationary state: where to start, which solver to use, and when to refuse."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..model.errors import warn
from . import iteration, mean_field
from .closures import Averages, Parameters, gaussian, independent_input, third_order
from .iteration import Solution
from .lyapunov import ModifiedLyapunov
from .parameters import without_constant_units
from .validity import (
    FROZEN,
    doubts_about,
    is_positive_definite,
    refuse_unstable,
    slowest_eigenvalue,
)

CLOSURES = ("gaussian", "third_order", "lyapunov")
METHODS = ("accelerated", "damped")
#: The first is the start that counts; the others look for further stable states.
_STARTS = (0.5, 0.02, 0.98)
_DISTINCT = 0.05
_MOST_GMRES_STEPS = 200


@dataclass(frozen=True)
class Settings:
    """The arguments of `predict` that steer the solution."""

    closure: str
    method: str
    damping: float
    tolerance: float
    max_iterations: int

    def __post_init__(self) -> None:
        for name, choices in (("closure", CLOSURES), ("method", METHODS)):
            if getattr(self, name) not in choices:
                raise ValueError(
                    f"{name}={getattr(self, name)!r} is unknown. Use one of {choices}."
                )
        if self.closure == "lyapunov" and self.method == "damped":
            raise ValueError("closure='lyapunov' has no damped iteration. Leave out method.")
        if not 0 < self.damping <= 1:
            raise ValueError(f"damping must lie in (0, 1], not {self.damping!r}.")
        if not 0 < self.tolerance < 1:
            raise ValueError(f"tolerance must lie in (0, 1), not {self.tolerance!r}.")
        if not isinstance(self.max_iterations, int | np.integer) or self.max_iterations < 1:
            raise ValueError(
                f"max_iterations must be a positive integer, not {self.max_iterations!r}."
            )


def stationary_state(
    original: Parameters, settings: Settings, initial: np.ndarray | None, labels: np.ndarray
) -> Solution:
    """A converged, stable solution; raises if there is none, and warns once of any doubts."""
    net, constant = without_constant_units(original)
    starts = np.outer(_STARTS, np.ones(labels.size)) if initial is None else initial[None]
    ends, settled = mean_field.relax(net, np.where(np.isnan(constant), starts, constant))

    solve = _solve_lyapunov if settings.closure == "lyapunov" else _iterate
    solution = solve(net, ends[0], settings)
    if not solution.residual <= settings.tolerance:
        _refuse_unconverged(net, ends[0], solution, settings)
    solution = _with_frozen_units_exact(solution, original)

    m, C, averages = solution.m, solution.C, solution.averages
    live = m * (1 - m) > 0
    positive_definite = is_positive_definite(C if live.all() else C[np.ix_(live, live)])
    if not (positive_definite and _dissipates(net, solution, live, settings.closure)):
        eigenvalue = slowest_eigenvalue(averages.S[:, None] * net.J)
        if eigenvalue.real >= 0:
            refuse_unstable(eigenvalue)

    doubts = doubts_about(m, C, averages.F, positive_definite, labels)
    doubts += _doubts_about_the_state(net, m, ends, settled)
    if doubts:
        warn(" ".join(doubts))
    return solution


def _doubts_about_the_state(
    net: Parameters, m: np.ndarray, ends: np.ndarray, settled: np.ndarray
) -> list[str]:
    """What the mean-field trajectories, which ended at ``ends``, say against the solution."""
    # Large fluctuations widen σ and lower S, which can make W stable in a network that oscillates.
    if not settled[0] and slowest_eigenvalue(_mean_field_W(net, ends[0])).real >= 0:
        return [
            "The network oscillates or drifts: without cross-covariances its stationary state is "
            "unstable. The closure takes that for Gaussian fluctuation, so check with simulate."
        ]
    others = ends[settled & (np.abs(ends - ends[0]).max(axis=1) > _DISTINCT)]
    if len(others):
        return [
            f"The network has more than one stable state. This one has the mean activity "
            f"{m.mean():.3g}, and another has about {others[0].mean():.3g}. "
            "Choose one with initial=."
        ]
    return []


def _iterate(net: Parameters, m: np.ndarray, settings: Settings) -> Solution:
    closure = gaussian if settings.closure == "gaussian" else third_order
    tolerance, most = settings.tolerance, settings.max_iterations
    if settings.method == "damped":
        return iteration.damped(closure, net, m, tolerance, most, settings.damping)

    fast = iteration.accelerated(closure, net, m, tolerance, most)
    if fast.residual <= max(tolerance, FROZEN) or fast.iterations == most:
        return fast
    # Far from the mean-field state the Newton step can mislead. Small plain steps cannot.
    eigenvalues = np.linalg.eigvals(_mean_field_W(net, m)) - 1
    if eigenvalues.real.max() >= 0:
        return fast
    damping = min(0.5, float(np.min(-eigenvalues.real / np.abs(eigenvalues) ** 2)))
    slow = iteration.damped(closure, net, m, tolerance, most - fast.iterations, damping)
    return Solution(slow.m, slow.C, slow.averages, fast.iterations + slow.iterations, slow.residual)


def _solve_lyapunov(net: Parameters, m: np.ndarray, settings: Settings) -> Solution:
    """m and W without cross-covariances, and then C from the linear equation."""
    m = mean_field.refine(net, m, settings.tolerance, settings.max_iterations)
    mu, sigma = independent_input(net, m)
    F, S = net.L(mu, sigma, 1)
    W = S[:, None] * net.J
    equation = ModifiedLyapunov(W - np.eye(m.size))
    if not equation.is_stable():
        refuse_unstable(slowest_eigenvalue(W))
    variance = m * (1 - m)
    most = min(settings.max_iterations, _MOST_GMRES_STEPS)
    C, steps = equation.solve(variance, settings.tolerance, most)
    np.fill_diagonal(C, variance)
    averages = Averages(F, W @ C, mu, sigma, S)
    residual = iteration.largest(iteration.defect_of(m, C, averages))
    return Solution(m, C, averages, steps, residual)


def _mean_field_W(net: Parameters, m: np.ndarray) -> np.ndarray:
    return net.L(*independent_input(net, m), 1)[1][:, None] * net.J


def _with_frozen_units_exact(solution: Solution, original: Parameters) -> Solution:
    """Round what is 0 or 1 within the accuracy, and put the constant inputs back into μ."""
    m, C, averages = solution.m, solution.C, solution.averages
    frozen = averages.F * (1 - averages.F) < FROZEN
    m[frozen] = np.rint(m[frozen])
    averages.S[frozen] = 0.0
    for matrix in (C, averages.Q):
        matrix[frozen] = 0.0
        matrix[:, frozen] = 0.0
    averages.mu[:] = original.J @ m
    return solution


def _dissipates(net: Parameters, solution: Solution, live: np.ndarray, closure: str) -> bool:
    """Whether 2C − WC − (WC)ᵀ is positive definite.

    If C is so too, Lyapunov's theorem proves W − 1 stable, far more cheaply than its eigenvalues.
    """
    C, averages = solution.C, solution.averages
    if closure != "third_order":
        D = 2 * (C.diagonal() - averages.Q.diagonal())
        return bool(np.all(D[live] > 2 * live.size * solution.residual))
    excess = (C - averages.S[:, None] * (net.J @ C))[np.ix_(live, live)]
    return is_positive_definite(excess + excess.T)


def _refuse_unconverged(
    net: Parameters, m: np.ndarray, solution: Solution, settings: Settings
) -> NoReturn:
    if solution.residual < FROZEN:
        remedy = "That is the limit of rounding: raise tolerance."
    elif (eigenvalue := slowest_eigenvalue(_mean_field_W(net, m))).real >= 0:
        refuse_unstable(eigenvalue)
    elif settings.method == "damped":
        remedy = "Lower damping, raise max_iterations, or use method='accelerated'."
    else:
        remedy = (
            "Raise max_iterations or try another closure. With a few strong inputs a unit, or near "
            "an instability, the equations may have no solution: use simulate then."
        )
    size = f"{solution.residual:.2g}" if np.isfinite(solution.residual) else "unbounded"
    raise ValueError(
        f"The {settings.closure} closure did not converge: after {solution.iterations} iterations "
        f"the residual is {size}, and tolerance is {settings.tolerance:g}. {remedy}"
    )
