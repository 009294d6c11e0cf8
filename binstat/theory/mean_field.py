"""Mean activities without cross-covariances: the Lyapunov closure's m, and the others' start."""

import numpy as np

from .closures import Parameters, independent_input

_SETTLED = 1e-4
_MAX_STEPS = 400


def drift(net: Parameters, m: np.ndarray) -> np.ndarray:
    """τ dm/dt = <F> − m."""
    return net.L(*independent_input(net, m), 0)[0] - m


def jacobian(net: Parameters, m: np.ndarray) -> np.ndarray:
    """∂(τ dm/dt)/∂m, through both μ and σ² (∂<F>/∂σ² = L₂ / 2)."""
    _, L1, L2 = net.L(*independent_input(net, m), 2)
    result = L1[:, None] * net.J + L2[:, None] / 2 * net.J2 * (1 - 2 * m)
    result[np.diag_indices(m.size)] -= 1
    return result


def relax(net: Parameters, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Follow τ dm/dt from each row of ``starts``; return the end points and which came to rest.

    Following the dynamics, rather than seeking any root, leads to the state that the network
    itself would reach. A trajectory that keeps circling is replaced by its centre.
    """
    m, velocity = starts, drift(net, starts)
    step = np.full((len(starts), 1), 0.25)
    late_sum, late_time = np.zeros_like(m), np.zeros_like(step)
    for count in range(_MAX_STEPS):
        settled = np.abs(velocity).max(axis=1, keepdims=True) < _SETTLED
        if settled.all():
            break
        trial = m + step * velocity
        next_velocity = drift(net, trial)
        turn = np.linalg.norm(next_velocity - velocity, axis=1, keepdims=True)
        speed = np.linalg.norm(velocity, axis=1, keepdims=True)
        smooth = (turn <= 0.6 * speed) | (step < 1e-3)
        accept = smooth & ~settled
        m, velocity = np.where(accept, trial, m), np.where(accept, next_velocity, velocity)
        if count >= _MAX_STEPS // 2:
            late_sum += step * m
            late_time += step
        step = np.where(smooth, np.minimum(1.2 * step, 0.9), step / 2)
    else:
        m = np.where(settled, m, late_sum / late_time)
    return m, settled[:, 0]


def refine(net: Parameters, m: np.ndarray, tolerance: float, max_iterations: int) -> np.ndarray:
    """Newton's method from a point near the root, as far as it gets."""
    velocity = drift(net, m)
    for _ in range(max_iterations):
        if np.abs(velocity).max() <= tolerance:
            break
        try:
            step = np.linalg.solve(jacobian(net, m), -velocity)
        except np.linalg.LinAlgError:
            break
        for length in 0.5 ** np.arange(20):
            trial = np.clip(m + length * step, 0.0, 1.0)
            next_velocity = drift(net, trial)
            if np.linalg.norm(next_velocity) < np.linalg.norm(velocity):
                m, velocity = trial, next_velocity
                break
        else:
            break
    return m
