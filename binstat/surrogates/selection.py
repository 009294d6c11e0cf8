"""Which calibrated network to return: candidates are checked until one is good."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import mismatch
from .calibration import Candidate, Ledger, candidates
from .cascade import CascadeCorrector
from .correction import Corrector
from .sampling import Stream
from .targets import Target, aim

#: The share of the budget for networks with loops. The rest is kept in case they all fail.
_FOR_LOOPS = 0.6


class Choice(NamedTuple):
    """A candidate, what a fresh simulation found, and the labels of units that can get stuck."""

    candidate: Candidate
    acyclic: bool
    check: mismatch.Check
    stuck: np.ndarray

    @property
    def faults(self) -> tuple[bool, bool, float]:
        """Less is better."""
        return bool(self.check.missed), bool(self.stuck.size), self.check.severity


def default_budget(n_units: int) -> int:
    """Updates for a calibration. The couplings of N units need runs of some N tau each."""
    return max(1_000_000_000, 2500 * n_units**2)


def calibrated(
    target: Target, labels: np.ndarray, seed: int, budget: float, report: Callable[[int], object]
) -> tuple[Choice, int]:
    """The best network, and the updates that calibration spent. Checks report 0 updates."""
    ledger = Ledger(seed, report)
    tried: list[Choice] = []

    def checked(candidate: Candidate, acyclic: bool) -> Choice:
        net, seeds = candidate.parameters.network(target.tau), Stream.CHECK.of(seed, len(tried))
        check = mismatch.measure(net, target, labels, seeds, lambda _: report(0))
        stuck = mismatch.stuck(net, target.m, seeds.spawn(1)[0])
        return Choice(candidate, acyclic, check, labels[stuck])

    def search(corrector: Corrector, limit: float) -> Choice:
        acyclic = isinstance(corrector, CascadeCorrector)
        directed = target.slope is not None and not acyclic
        for candidate in candidates(corrector, directed, ledger, limit):
            tried.append(checked(candidate, acyclic))
            if tried[-1].check.comfortable or tried[-1].stuck.size:
                break
        return min(tried, key=lambda choice: choice.faults)

    best = search(Corrector(target.m, *aim(target)), _FOR_LOOPS * budget)
    if best.check.missed or best.stuck.size:
        best = search(CascadeCorrector(target), budget)
    if len(tried) > 1:  # the best of several checks flatters
        best = checked(best.candidate, best.acyclic)
    return best, ledger.updates
