"""The model of a target, and the derivatives of its log-posterior from one pass over the tape.

A target is updated at some rate, and is then active with the probability Φ(h), as in the paper:

    h = bias + Σ_l w_l (n_l - m_l) + fast · (its recent activity) + slow · (its longer past).

The two traces are 0 in the paper's model. They keep a unit's bursts and drift from being laid at
the door of other units.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from ...kernels import flip_likelihood as kernel
from ...kernels.flip_likelihood import BIAS, DIRECTIONS, FAST, RATE, SCALE, SLOW
from ...kernels.packing import aligned_zeros
from .population import Population
from .tape import Tape

#: The precision of a wide Gaussian prior on each weight. It keeps that of a source finite that
#: never lets its target switch on.
RIDGE = 0.1
#: The same for the own parameters, BIAS to RATE, about their starting values.
_OWN_RIDGE = np.array([1e-3, 0.1, 1.0, 1.0])
#: The fast trace remembers so many of the unit's correlation times, the slow so many activations.
_FAST_MEMORY, _SLOW_MEMORY = 3, 20
#: The chance of an update in one bin stays below this, so that no bin is impossible.
_MOST_UPDATES = 0.999
#: The information is summed over runs of so many samples, evenly spread over the recording.
_INFORMED_RUN = 128


class Evaluation(NamedTuple):
    """Derivatives with the target first."""

    #: By the weights (target, source), and by the own parameters.
    gradient: np.ndarray
    own_gradient: np.ndarray
    #: The Fisher information (target, direction, direction) and (target, source, direction).
    information: np.ndarray
    cross: np.ndarray
    #: (SCATTER to THIRD, target), as shares of the information about the bias.
    checks: np.ndarray
    #: For each block of time, its two gradients without the priors.
    blocks: Iterator[tuple[np.ndarray, np.ndarray]]


class Likelihood:
    """That of some targets. Weights are (target, source) and own parameters (target, 4)."""

    def __init__(self, tape: Tape, population: Population, targets: np.ndarray) -> None:
        self._tape, self._population = tape, population
        self._lane_of = np.full(len(population.m), -1, np.int32)
        self._lane_of[targets] = np.arange(len(targets))
        self._mean = m = population.m[targets]
        activations = population.activations[targets]
        #: Updates a second, were the unit alone. For a raster: the chance in a bin, over dt.
        self.rate = activations / (m * (1 - m))
        self._memory = np.array([_FAST_MEMORY / self.rate, _SLOW_MEMORY / activations])
        #: The own parameters of independent units. The rate's is its logarithm, or its logit.
        self.start = np.zeros((len(targets), SCALE))
        self.start[:, BIAS] = ndtri(m)
        if population.dt:
            self.start[:, RATE] = logit(np.minimum(self.rate * population.dt, 0.98))
        else:
            self.start[:, RATE] = np.log(self.rate)

    def evaluate(self, weights: np.ndarray, own: np.ndarray, stride: int = 1) -> Evaluation:
        """Sweep over the whole tape. The information is estimated from one part in `stride`."""
        m, binned = self._population.m, bool(self._population.dt)
        # From the kernel's parameters to ours: the slow trace counts in shares of the mean.
        factor = np.ones((len(own), DIRECTIONS))
        factor[:, SLOW] = 1 / np.minimum(self._mean, 1 - self._mean)
        values = own * factor[:, :SCALE]
        if binned:
            factor[:, RATE] = expit(-own[:, RATE])
        values[:, RATE] = _MOST_UPDATES * expit(own[:, RATE]) if binned else np.exp(own[:, RATE])

        def centred(by_source: np.ndarray) -> np.ndarray:
            """From sums over n_l, as (source, ..., target), to those over n_l - m_l."""
            return np.moveaxis(
                by_source[:-1] - np.multiply.outer(m, by_source[-1]), (0, -1), (1, 0)
            )

        shapes = (len(m) + 1, kernel.TERMS), (DIRECTIONS,), (DIRECTIONS,) * 2, (kernel.CHECKS,)
        sums = kernel.Sums(*(np.zeros((*shape, len(own))) for shape in shapes))
        by_weight, by_own, share = [], [], 1.0
        for share in self._sweep(weights, values, stride, sums):  # noqa: B007
            by_weight.append(sums.by_source[:, 0].copy())
            by_own.append(np.vstack([sums.by_source[-1, 0], sums.gradient[FAST:SCALE]]).T)
        by_own = [so_far * factor[:, :SCALE] for so_far in by_own]

        sums.information[:, BIAS] = sums.by_source[-1, 1:]
        information = sums.information.transpose(2, 0, 1) / share
        information += np.tril(information, -1).transpose(0, 2, 1)
        information *= factor[:, :, None] * factor[:, None, :]
        information[:, :SCALE, :SCALE] += np.diag(_OWN_RIDGE)
        information[:, SCALE, SCALE] += RIDGE * np.sum(weights**2, axis=1)
        cross = centred(sums.by_source[:, 1:]) * (factor[:, None, :] / share)
        cross[..., SCALE] += RIDGE * weights
        sums.checks[kernel.THIRD] /= share
        return Evaluation(
            centred(by_weight[-1]) - RIDGE * weights,
            by_own[-1] - _OWN_RIDGE * (own - self.start),
            information,
            cross,
            sums.checks / information[:, BIAS, BIAS],
            zip(map(centred, _parts(by_weight)), _parts(by_own), strict=True),
        )

    def _sweep(
        self, weights: np.ndarray, own: np.ndarray, stride: int, sums: kernel.Sums
    ) -> Iterator[float]:
        """Add block after block to the sums, and yield the share of time with information so far.

        `own` holds the rate a second, or for a raster the chance in a bin.
        """
        binned = bool(self._population.dt)
        by_lane = _aligned(weights.T)
        mean_input = (weights @ self._population.m).astype(np.float32)
        traces, mean = np.zeros((2, len(own)), np.float32), self._mean.astype(np.float32)
        done, time, informed_time = 0, 0.0, 0.0
        for block in self._tape:
            for codes, samples, step in block:
                per_sample = own.T.astype(np.float32, order="C")
                per_sample[RATE] *= 1 if binned else step
                forgetting = -np.expm1(-step / self._memory).astype(np.float32)
                model = kernel.Model(by_lane, mean_input, per_sample, forgetting, mean)
                runs, informed = _runs(done, len(samples), stride)
                kernel.sweep(
                    codes, samples, binned, runs, informed, self._lane_of, model, traces, sums
                )
                done += len(samples)
                time += step * len(samples)
                informed_time += step * np.diff(np.minimum(runs, len(samples)))[informed].sum()
            yield informed_time / time if time else 1.0


def _runs(done: int, n_samples: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's runs for a stretch that follows `done` samples, and which are informed."""
    length = _INFORMED_RUN if stride > 1 else 16 * _INFORMED_RUN
    period = stride * length
    starts = range(-(done % period), n_samples, period)
    inner = {at for start in starts for at in (start, start + length) if 0 < at < n_samples}
    runs = np.array([0, *sorted(inner), n_samples + 1])
    return runs, (done + runs[:-1]) % period < length


def _parts(running_totals: list[np.ndarray]) -> Iterator[np.ndarray]:
    yield running_totals[0]
    for earlier, later in pairwise(running_totals):
        yield later - earlier


def _aligned(values: np.ndarray) -> np.ndarray:
    """A float32 copy that starts on a cache line."""
    copy = aligned_zeros(values.size // 2 + 1).view(np.float32)[: values.size]
    copy[:] = values.ravel()
    return copy.reshape(values.shape)
