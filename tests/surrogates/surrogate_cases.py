"""Targets whose moments are known exactly, and the exact moments of a small network."""

import runpy
from pathlib import Path

import numpy as np
from scipy.stats import norm

import binstat as bs

_MASTER_EQUATION = runpy.run_path(str(Path(__file__).parents[1] / "simulation/master_equation.py"))


def exact_moments(net):
    """m, C and slope from the master equation, for noisy threshold units."""
    theta, noise = net.theta.values, net.noise.values
    return _MASTER_EQUATION["stationary_moments"](
        net.J.values, lambda h: norm.cdf((h - theta) / noise), float(net.tau)
    )


def small_network(seed, size=5, m=0.3, strength=0.6):
    J = np.random.default_rng(seed).normal(0, strength, (size, size))
    np.fill_diagonal(J, 0)
    return bs.network(J, J.sum(axis=1) * m - norm.ppf(m), tau=0.01, noise=1.0)


def moments_of(net, **options):
    return bs.from_moments(*exact_moments(net), tau=float(net.tau), **options)


def correlated(m, r, **options):
    """Moments without slopes; r is one correlation coefficient for all pairs, or a matrix."""
    m = np.asarray(m, float)
    sd = np.sqrt(m * (1 - m))
    C = r * np.outer(sd, sd)
    np.fill_diagonal(C, sd**2)
    return bs.from_moments(m, C, **options)


def pairs(matrix):
    return np.asarray(matrix)[~np.eye(len(matrix), dtype=bool)]


def coefficients(C):
    sd = np.sqrt(np.diag(C))
    return pairs(C / np.outer(sd, sd))
