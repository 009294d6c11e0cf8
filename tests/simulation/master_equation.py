"""The exact dynamics of a few binary units, from the master equation over all 2^N states."""

import itertools

import numpy as np
from scipy.linalg import null_space


def all_states(N):
    return np.array(list(itertools.product([0, 1], repeat=N)))


def generator(J, gain, tau):
    """Rates [to, from]; `gain` maps the summed inputs of all units to their chances to be up."""
    states = all_states(len(J))
    index = {tuple(n): i for i, n in enumerate(states)}
    L = np.zeros((len(states), len(states)))
    for i, n in enumerate(states):
        for k, up in enumerate(gain(J @ n)):
            flipped = n.copy()
            flipped[k] = 1 - n[k]
            L[index[tuple(flipped)], i] = (1 - up if n[k] else up) / tau
    return L - np.diag(L.sum(axis=0))


def stationary_moments(J, gain, tau):
    """m, C and the slope of C at lag 0+."""
    states, L = all_states(len(J)), generator(J, gain, tau)
    (p,) = null_space(L).T
    p /= p.sum()
    m = p @ states
    weighted = p[:, None] * (states - m)
    return m, (states - m).T @ weighted, states.T @ L @ weighted
