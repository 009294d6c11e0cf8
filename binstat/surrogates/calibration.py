"""The loop that runs a network, corrects it, and decides how long to run next."""

import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..runtime.tasks import run, task
from ..simulation.binary import WARMUP_TAUS
from .closed_form import Parameters
from .correction import Corrector
from .residuals import Residuals, States, gain_sums, regress
from .rounding import rounded
from .sampling import Chain, Stream, dynamics_of
from .targets import off_diagonal, pair_scale, rms

logger = logging.getLogger(__name__)

#: Residuals that count as small: of Q, as a share of the rms correlation or else absolute;
#: and of each mean, as a share of it or else absolute, whichever is less.
_Q_SHARE, _Q_FLOOR = 0.04, 2e-4
_M_SHARE, _M_MOST = 0.02, 3e-3
_FULL_GAIN = 0.8
#: So many rounds without progress leave the slopes as they are, and as many again give up.
_PATIENCE = 6
#: So many runs that ran away give up the search, once it has spent a quarter of its limit.
_MOST_RUNAWAYS = 8
#: While a round takes fewer updates than this, residuals are made smaller still.
_CHEAP = 15_000_000
#: A task simulates no more, so that none outlasts Ctrl-C by long.
_UPDATES_PER_TASK = 5_000_000
#: Rounding the couplings may take this share of a small residual.
_FOR_ROUNDING = 0.2


class Candidate(NamedTuple):
    """A network, and why the search stopped at it."""

    parameters: Parameters
    ending: str


class Ledger:
    """The rounds and updates so far, over all the searches for one surrogate."""

    def __init__(self, seed: int, report: Callable[[int], object]) -> None:
        self.seed, self.report = seed, report
        self.rounds = self.updates = 0

    def add_round(self, updates: int) -> None:
        """Count a round that took so many updates."""
        self.rounds += 1
        self.updates += updates
        self.report(updates)


class _Reading(NamedTuple):
    """A quantity from two independent runs, in units of what counts as small."""

    value: np.ndarray
    #: Its mean square is the sum of these two.
    signal: float
    noise: float

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "_Reading":
        value, noise = (first + second) / 2, rms((first - second) / 2) ** 2
        return cls(value, max(rms(value) ** 2 - noise, 0), noise)

    @property
    def trust(self) -> float:
        """The share of the value to correct: noise is averaged out, not followed."""
        return max(self.signal / (self.signal + self.noise + 1e-300), 0.3)


def candidates(
    corrector: Corrector, directed: bool, ledger: Ledger, limit: float
) -> Iterator[Candidate]:
    """Correct J and θ, and yield a network each time that the residuals are small.

    Feedback amplifies residuals, so small may not be small enough: each further network has half
    of them. The last comes when nothing improves, or when the ledger reaches `limit` updates.
    """
    m, size = corrector.m, len(corrector.m)
    scale = pair_scale(m)
    correlation = rms(off_diagonal(corrector.C / scale))
    small_correlation = max(_Q_SHARE * correlation, _Q_FLOOR)
    small_Q = scale * small_correlation
    small_m = np.minimum(_M_SHARE * np.minimum(m, 1 - m), _M_MOST)

    safe = corrector.independent()
    best = current = corrector.first_guess()
    n, gain, small = max(20_000, 40 * size), _FULL_GAIN, 1.0
    idle = runaways = in_a_row = 0
    least, previous = np.inf, np.zeros_like(scale)

    def quick_to_run(parameters: Parameters) -> Parameters:
        allowed = _FOR_ROUNDING * small * small_correlation
        return rounded(parameters, m, allowed) if corrector.can_round else parameters

    while True:
        n = min(n, int((limit - ledger.updates) / size) - corrector.n_states - 17 * WARMUP_TAUS)
        unstable = runaways >= _MOST_RUNAWAYS and ledger.updates > limit / 4
        if unstable or n < max(2_000, 10 * size):
            yield Candidate(best, "stalled" if unstable else "budget")
            return
        current = quick_to_run(current)
        runs, states = _run(corrector, current, n, ledger)

        C = _Reading.of(*((r.C - corrector.C) / small_Q for r in runs))
        if _ran_away(runs, m, rms(off_diagonal(C.value * small_Q / scale)), correlation, n):
            logger.debug("round %d, %d tau: ran away", ledger.rounds, n)
            runaways, in_a_row, gain = runaways + 1, in_a_row + 1, max(gain / 2, 0.1)
            if in_a_row > 2:
                safe, least = _between(corrector, corrector.independent(), safe, 0.9), np.inf
            best = safe if least == np.inf else best
            current = _between(corrector, safe, current, 0.5)
            n = int(n * 1.3)
            continue

        Q = _Reading.of(*(corrector.residual(r, directed) / small_Q for r in runs))
        F = _Reading.of(*((m - r.F) / small_m for r in runs))
        signal, noise = Q.signal + 9 * F.signal, Q.noise + 9 * F.noise
        logger.debug(
            "round %d, %d tau, gain %.2f: Q %.2f ± %.2f, F %.2f ± %.2f (worst %.2f), C %.2f ± %.2f",
            *(ledger.rounds, n, gain, Q.signal**0.5, Q.noise**0.5, F.signal**0.5, F.noise**0.5),
            *(np.abs(F.value).max(), C.signal**0.5, C.noise**0.5),
        )
        idle = 0 if signal + noise < 0.8 * least else idle + 1
        if signal + noise < least:
            best, least = current, signal + noise
        overshot = (
            np.vdot(Q.value, previous) < -0.5 * np.vdot(previous, previous) and signal > noise
        )
        gain = max(gain / 2, 0.1) if overshot else min(gain * 1.3, _FULL_GAIN)
        safe, previous, in_a_row = current, Q.value, 0

        thresholds = np.mean([corrector.mean_residual(r) for r in runs], axis=0)
        current = corrector.step(
            current,
            Q.value * small_Q,
            thresholds * F.trust * gain / _FULL_GAIN,
            states,
            gain * Q.trust,
        )
        # Among many units, noise alone gives one a large residual.
        worst_unit = np.abs(F.value).max() - np.sqrt(F.noise * np.log(size))
        worst = max(rms(Q.value), 3 * rms(F.value), worst_unit)
        if worst < small * (0.25 if n * size < _CHEAP else 1) and C.signal < max(4, C.noise):
            yield Candidate(quick_to_run(current), "converged")
            n, small, idle = 2 * n, small / 2, 0
        if idle >= _PATIENCE and n * size < min(_CHEAP / 3, limit / 30):
            n, idle, least = 3 * n, 0, np.inf  # rare bursts can pass for a lack of progress
        if idle >= _PATIENCE and signal > noise:
            if not directed:
                yield Candidate(best, "stalled")
                return
            directed, idle, least = False, 0, np.inf
        n = int(n * (2.5 if noise > signal else 1.15))


def _run(
    corrector: Corrector, parameters: Parameters, n: int, ledger: Ledger
) -> tuple[list[Residuals], States]:
    """Two independent runs of n / 2 tau, and some further states."""
    dynamics, size = dynamics_of(parameters.network(1.0)), len(parameters.theta)
    count = 2 * int(np.clip(n * size // _UPDATES_PER_TASK // 2, 1, 8))
    spare, *chains = (
        Chain(dynamics, Stream.CALIBRATION.of(ledger.seed, ledger.rounds, i))
        for i in range(count + 1)
    )
    for chain in (spare, *chains):
        chain.forget()
    totals, length = np.zeros((2, 2 * size + 1, size + 1)), n // count
    turns = int(np.ceil(length * size / _UPDATES_PER_TASK))
    for _ in range(turns):
        sums = run(*(task(gain_sums, chain, parameters, length // turns) for chain in chains))
        for i, part in enumerate(sums):
            totals[i % 2] += part
    halves = [regress(total, corrector.m, corrector.C, corrector.W) for total in totals]
    states = States.of(spare.states(corrector.n_states, 1.0))
    ledger.add_round(size * (n + corrector.n_states + (count + 1) * WARMUP_TAUS))
    return halves, states


def _ran_away(
    runs: list[Residuals], m: np.ndarray, error: float, correlation: float, n: int
) -> bool:
    """Whether the run was much further off than independent units are, so that no step is safe."""
    rare = np.minimum(m, 1 - m)
    excess = np.mean([np.abs(r.m - m).sum() for r in runs]) / rare.sum()
    noise = 10 / np.sqrt(n * rare.mean())
    return bool(excess > 0.7 + noise or error > 1.5 * correlation + 10 / np.sqrt(n))


def _between(corrector: Corrector, near: Parameters, far: Parameters, share: float) -> Parameters:
    """The network that lies this share of the way from one to another."""
    return corrector.normalized(
        near.J + share * (far.J - near.J), near.theta + share * (far.theta - near.theta)
    )
