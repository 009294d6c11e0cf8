"""The paper's model written out plainly, as an independent answer for the likelihood method."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm

_ROOT = Path(__file__).parents[2]
cases = SimpleNamespace(**runpy.run_path(str(_ROOT / "benchmarks/likelihood_cases.py")))
trains = SimpleNamespace(**runpy.run_path(str(_ROOT / "tests/inference/independent_trains.py")))
_MASTER_EQUATION = runpy.run_path(str(_ROOT / "tests/simulation/master_equation.py"))


def true_J_over_sigma(net):
    """With C from the master equation."""
    J, theta, noise = net.J.values, net.theta.values, net.noise.values
    _, C, _ = _MASTER_EQUATION["stationary_moments"](
        J, lambda h: norm.cdf((h - theta) / noise), float(net.tau)
    )
    return J / np.sqrt(np.diag(J @ C @ J.T) + noise**2)[:, None]


def visits(activity):
    """For transitions of one epoch: each state in turn, how long it lasted, and who ended it."""
    units = activity.flip_key.values
    flipped = np.vstack([activity.initial_state.values, np.eye(activity.sizes["unit"])[units]])
    times = np.r_[activity.start.values, activity.flip_time.values, activity.stop.values]
    return np.cumsum(flipped, axis=0) % 2, np.diff(times), np.r_[units, -1]


def exact_fit(activity, target):
    """J / σ at the maximum of the exact likelihood, with no grid, no traces and no prior."""
    states, lengths, ended_by = visits(activity)
    C = np.cov(states.T, aweights=lengths, bias=True)
    distinct, which = np.unique(states, axis=0, return_inverse=True)
    time, flips = np.bincount(which, lengths), np.bincount(which, ended_by == target)
    side, others = 1 - 2 * distinct[:, target], np.arange(len(C)) != target

    def cost(parameters):
        h = parameters[0] + distinct[:, others] @ parameters[2:]
        log_intensity = parameters[1] + norm.logcdf(side * h)
        return (time @ np.exp(log_intensity) - flips @ log_intensity) / flips.sum()

    best = minimize(cost, np.r_[0, np.log(100), np.zeros(others.sum())], tol=1e-8).x
    weights = np.zeros(len(C))
    weights[others] = best[2:]
    return weights / np.sqrt(1 + weights @ C @ weights)


def raster_chances(trials, target, weights, own, m, forgetting):
    """The chance that the target flips after each bin but a trial's last, and whether it did.

    `own` holds the bias, the weights of the fast and the slow trace, and the logit of the chance
    of an update.
    """
    traces, chances, flips = np.zeros(2), [], []
    scale = np.array([1, 1 / min(m[target], 1 - m[target])])
    for trial in trials:
        for now, later in zip(trial.T[:-1], trial.T[1:], strict=True):
            traces += forgetting * (now[target] - m[target] - traces)
            h = own[0] + weights @ (now - m) + own[1:3] @ (scale * traces)
            chances.append(h * (1 - 2.0 * now[target]))
            flips.append(now[target] != later[target])
    return 0.999 * norm.cdf(chances) / (1 + np.exp(-own[3])), np.array(flips)
