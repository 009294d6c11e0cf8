"""Dividing the units into populations that hardly covary, and the hidden units among those."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .drive import MOST_HIDDEN, Drive
from .hidden_units import Hidden
from .targets import Target, aim, off_diagonal, pair_scale

#: Correlation coefficients between populations are not reproduced. None may be larger than this,
#: and their rms no larger than this share of the spread of all. Both are within the tolerances.
_LARGEST_DROPPED, _DROPPED_SHARE = 0.04, 0.1
#: "auto" adds hidden units to a population, up to so many, while what is left has an eigenvalue
#: above this. Below it, couplings among the units give the rest without running away.
_MOST_AUTOMATIC, _LEFT_TO_COUPLINGS = 6, 0.25


class Population(NamedTuple):
    """The positions of some units, and their hidden units if they have any."""

    units: np.ndarray
    drive: Drive | None


def divide(target: Target, hidden: Hidden) -> list[Population]:
    """Give each hidden unit to the population that has the strongest pattern left.

    Those that get none are joined, and come last.
    """
    if not hidden:
        return [Population(np.arange(len(target.m)), None)]
    C = aim(target)[0]
    groups = _independent_groups(C / pair_scale(target.m))
    drives = [Drive.none(target.m[units], C[np.ix_(units, units)]) for units in groups]
    most, enough = (_MOST_AUTOMATIC, _LEFT_TO_COUPLINGS) if hidden == "auto" else (MOST_HIDDEN, -1)
    if hidden != "auto" and hidden > most * len(groups):
        raise ValueError(
            f"hidden={hidden} is too many: these units can have {most * len(groups)} at most. "
            "Give fewer, or hidden='auto'."
        )

    def need(drive: Drive) -> float:
        return np.linalg.eigvalsh(drive.unexplained())[-1] if len(drive.on) < most else -np.inf

    needs = list(map(need, drives))
    for _ in range(most * len(groups) if hidden == "auto" else hidden):
        neediest = int(np.argmax(needs))
        if needs[neediest] <= enough:
            break
        drives[neediest] = drives[neediest].with_another()
        needs[neediest] = need(drives[neediest])

    driven = [Population(*pair) for pair in zip(groups, drives, strict=True) if len(pair[1].on)]
    rest = np.setdiff1d(np.arange(len(C)), [unit for units, _ in driven for unit in units])
    return driven + [Population(rest, None)] * bool(len(rest))


def _independent_groups(correlation: np.ndarray) -> list[np.ndarray]:
    """The positions of the units of each group, such as the wells of a plate."""
    n = len(correlation)
    allowed = _DROPPED_SHARE**2 * np.var(off_diagonal(correlation)) * n * (n - 1) if n > 1 else 0
    for weakest in _LARGEST_DROPPED / 1.5 ** np.arange(10):
        count, group = connected_components(np.abs(correlation) > weakest, directed=False)
        if np.sum(correlation[group[:, None] != group] ** 2) <= allowed:
            return [np.flatnonzero(group == number) for number in range(count)]
    return [np.arange(n)]
