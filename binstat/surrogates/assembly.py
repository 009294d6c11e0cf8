"""One network from those of populations that are calibrated apart and do not interact."""

from typing import NamedTuple

import numpy as np

from ..model.errors import counted, listing
from . import mismatch
from .calibration import Candidate
from .closed_form import Parameters
from .selection import Choice
from .targets import Target


class Part(NamedTuple):
    """The positions of a population's units, and the network that was chosen for them."""

    units: np.ndarray
    choice: Choice


def assembled(parts: list[Part], target: Target, labels: np.ndarray) -> Choice:
    """The target's units in their own order, followed by the hidden units of each part in turn."""
    if len(parts) == 1:
        return parts[0].choice
    choices = [part.choice for part in parts]
    worst = max(choices, key=lambda choice: choice.faults)
    return Choice(
        Candidate(_parameters(parts, len(labels)), worst.candidate.ending),
        any(choice.acyclic for choice in choices),
        _check(parts, target, labels),
        np.concatenate([choice.stuck for choice in choices]),
    )


def _parameters(parts: list[Part], n_visible: int) -> Parameters:
    size = sum(len(part.choice.candidate.parameters.theta) for part in parts)
    J, theta, noise = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    first_free = n_visible
    for units, choice in parts:
        own = choice.candidate.parameters
        n_hidden = len(own.theta) - len(units)
        places = np.r_[units, first_free + np.arange(n_hidden)]
        J[np.ix_(places, places)], theta[places], noise[places] = own
        first_free += n_hidden
    return Parameters(J, theta, noise)


def _check(parts: list[Part], target: Target, labels: np.ndarray) -> mismatch.Check:
    """The whole must meet the tolerances, and so must each part.

    Between parts the covariances and slopes are exactly 0, so they need no simulation.
    """
    m, C, slope = np.zeros_like(target.m), np.zeros_like(target.C), np.zeros_like(target.C)
    for units, choice in parts:
        pairs = np.ix_(units, units)
        m[units], C[pairs], slope[pairs], _ = choice.check.obtained
    shortest = min(part.choice.check.obtained.taus for part in parts)
    whole = mismatch.judge(target, mismatch.Obtained(m, C, slope, shortest), labels)

    failed = [part for part in parts if part.choice.check.missed]
    if not failed:
        return whole
    units, choice = max(failed, key=lambda part: part.choice.faults)
    where = (
        f"it fails in {len(failed)} of {counted(len(parts), 'independent population')}, most in "
        f"that of the units {listing(labels[units], 5)}"
    )
    return whole._replace(
        variables=whole.variables | {"matched": False}, missed=[where, *choice.check.missed]
    )
