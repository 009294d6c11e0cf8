"""Which calibrated network to return: candidates are checked until one is good."""

from typing import NamedTuple

import numpy as np

from . import mismatch
from .calibration import Candidate, Ledger, candidates
from .cascade import CascadeCorrector
from .correction import Corrector
from .drive import Drive
from .driven import DrivenCorrector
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
    target: Target, labels: np.ndarray, ledger: Ledger, budget: float, drive: Drive | None = None
) -> Choice:
    """The best network for one population. The hidden units of a `drive` come last in it."""
    tried: list[Choice] = []
    means = target.m if drive is None else np.r_[target.m, drive.on]

    def checked(candidate: Candidate, acyclic: bool) -> Choice:
        net = candidate.parameters.network(target.tau)
        seeds = Stream.CHECK.of(ledger.seed, len(tried))
        check = mismatch.measure(net, target, labels, seeds, lambda _: ledger.report(0), drive)
        stuck = mismatch.stuck(net, means, seeds.spawn(1)[0])[: len(labels)]
        return Choice(candidate, acyclic, check, labels[stuck])

    def search(corrector: Corrector, limit: float) -> Choice:
        acyclic = isinstance(corrector, CascadeCorrector)
        directed = target.slope is not None and not acyclic
        for candidate in candidates(corrector, directed, ledger, limit):
            tried.append(checked(candidate, acyclic))
            if tried[-1].check.comfortable or tried[-1].stuck.size:
                break
        return min(tried, key=lambda choice: choice.faults)

    if drive is not None:
        best = search(DrivenCorrector(target, drive), budget)
    else:
        best = search(Corrector(target.m, *aim(target)), _FOR_LOOPS * budget)
        if best.check.missed or best.stuck.size:
            best = search(CascadeCorrector(target), budget)
    if len(tried) > 1:  # the best of several checks flatters
        best = checked(best.candidate, best.acyclic)
    return best
