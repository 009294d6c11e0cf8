"""Splitting the solution of the equations into synapses and hidden drive.

Hidden drive with h components adds a matrix of rank h to the inverse cross-spectrum at each
frequency, whatever its latency and filter in each unit, while synapses are sparse (Chandrasekaran,
Parrilo and Willsky 2012, Ann Stat 40:1935). The two are fitted in turn. All arrays (box, target,
source) are on the scale of the equations, times the root of the duration: there the noise of
independent Poisson trains is 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.spiking import Floats, overlap
from .counts import Counts
from .equations import Equations
from .synapses import Shapes

#: The drive is fitted up to this frequency, in Hz.
_HIGHEST = 150.0
#: One step of the fit follows a coefficient for at most so many standard errors.
_CLIP = 6.0
#: The most patterns of joint activity that are not shrunk, and the units that each one needs.
_PATTERNS, _UNITS_PER_PATTERN = 4, 16
#: The share by which the drive of one pair may differ from the fit of low rank.
_DRIVE_ERROR = 0.3


class Parts(NamedTuple):
    """What the coefficients consist of."""

    synapse: Floats
    background: Floats
    shared: Floats
    #: The standard error of each coefficient, and that of the synapse's integral over the lags.
    noise: Floats
    error: Floats


class Separation:
    """The solution `x` of the equations of some counts, and the means to split it."""

    def __init__(self, counts: Counts, system: Equations, edges: Floats, shapes: Shapes) -> None:
        self.system, self.edges, self.shapes = system, edges, shapes
        self.scale = np.sqrt(counts.duration).item()
        summed = np.tensordot(np.sqrt(np.diff(edges), dtype=np.float32), system.Q, 1)
        np.fill_diagonal(summed, 0)
        strongest = np.linalg.eigh(summed + summed.T)[1][:, ::-1]
        self.patterns = strongest[:, : min(len(summed) // _UNITS_PER_PATTERN, _PATTERNS)].copy()
        self.x = system.solved() * self.scale
        in_box = overlap(edges, counts.edges) / counts.step
        self.pairs = np.tensordot(in_box.astype(np.float32), counts.pairs, 1)
        chance = np.multiply.outer(np.diff(edges), np.outer(system.rate, system.rate))
        self.root_chance = np.sqrt(chance * counts.duration).astype(np.float32)

    def parts(self, hidden: int) -> Parts:
        """The parts. The drive gains its components gradually, and so takes in no synapse."""
        parts = self.split(min(hidden, 1))
        if hidden > 2:
            parts = self.split(hidden // 2, parts)
        return self.split(hidden, parts)

    def split(self, hidden: int, before: Parts | None = None) -> Parts:
        """Fit the drive with so many components, and then the effects, starting from `before`."""
        shared = effects = np.zeros_like(self.x)
        if before is not None:
            shared, effects = before.shared, before.synapse
        for _ in range(2 if hidden else 0):
            limit = _CLIP * (1 + _DRIVE_ERROR * np.abs(shared))
            step = np.clip(self.x - effects - shared, -limit, limit)
            diagonal(step)[:] = 0  # A unit's own drive is unknown, and filled in from the fit.
            shared = _low_rank(shared + step, self.edges, hidden)
        rest = self.x - shared
        noise = np.sqrt(self._noise(rest) ** 2 + (_DRIVE_ERROR * shared) ** 2)
        roots = np.sqrt(np.diff(self.edges), dtype=np.float32)[:, None, None]
        found = self.shapes.effects(rest / noise, effects / noise, noise * roots)
        return Parts(found.synapse * noise, found.background * noise, shared, noise, found.error)

    def _noise(self, excess: Floats) -> Floats:
        """The error that makes an excess a difference of roots of counts, which is nearly normal.

        2 √(n + 3/8) has unit variance for Poisson counts (Anscombe 1948, Biometrika 35:246).
        """
        without = np.maximum(self.pairs - excess * self.root_chance, 0)
        return (np.sqrt(self.pairs + 0.375) + np.sqrt(without + 0.375)) / (2 * self.root_chance)

    def total(self, parts: Parts, shrinkage: float) -> Floats:
        """Kernel and drive together, on the scale of the equations.

        What the parts leave is kept with the weight 1 − shrinkage / z² (the non-negative garrote;
        Breiman 1995, Technometrics 37:373). It is kept whole within the strongest patterns, where
        many small terms add up. Each unit's effect on itself is then fitted anew.
        """
        fitted = parts.synapse + parts.background + parts.shared
        rest = self.x - fitted
        limit = shrinkage * self._noise(rest) ** 2
        dropped = rest * (limit / np.maximum(rest**2, limit))
        diagonal(dropped)[:] = 0
        dropped -= self.patterns @ (self.patterns.T @ dropped @ self.patterns) @ self.patterns.T
        A = (self.x - dropped) / self.scale
        diagonal(A)[:] += self.system.own_correction(A)
        return A


def diagonal(x: Floats) -> Floats:
    """A view (box, unit) of each unit's effect on itself."""
    return np.einsum("bkk->bk", x)


def _low_rank(x: Floats, edges: Floats, rank: int) -> Floats:
    """The part of x that has this rank at each frequency, with both signs of the lag joined."""
    n, widths, spacing = x.shape[1], np.diff(edges), 1 / (2.1 * edges[-1])
    frequency = np.arange(0, min(_HIGHEST, 0.25 / edges[1]), spacing)[:, None]
    waves = np.exp(-1j * np.pi * frequency * (edges[1:] + edges[:-1]))
    waves = (waves * np.sinc(frequency * widths) * np.sqrt(widths)).astype(np.complex64)
    spectra = np.empty((len(waves), n, n), np.complex64)
    spectra.real = np.tensordot(waves.real, x + x.transpose(0, 2, 1), 1)
    spectra.imag = np.tensordot(waves.imag, x - x.transpose(0, 2, 1), 1)
    values, vectors = _largest_eigenpairs(spectra, rank)

    # Noise makes eigenvalues up to the edge of Wigner's semicircle, and inflates those beyond it
    # (Gavish and Donoho 2017, IEEE Trans Inf Theory 63:2137).
    edge_squared = 8 * n * np.sum(np.abs(waves) ** 2, axis=1, keepdims=True)
    values = np.sign(values) * np.sqrt(np.maximum(values**2 - edge_squared, 0))
    kept = values.any(axis=1)
    spectra = (vectors * values[:, None])[kept] @ vectors[kept].conj().transpose(0, 2, 1)
    back = (waves * np.where(frequency, 2 * spacing, spacing).astype(np.float32))[kept].T
    return np.tensordot(back.real, spectra.real, 1) + np.tensordot(back.imag, spectra.imag, 1)


def _largest_eigenpairs(matrices: NDArray[np.complex64], number: int) -> tuple[Floats, Floats]:
    """Those of Hermitian matrices by magnitude, by subspace iteration from the longest columns."""
    lengths = np.einsum("fkl,fkl->fk", *[matrices.view(np.float32)] * 2)
    longest = np.argsort(-lengths, axis=1)[:, None, : number + 4]
    image = np.take_along_axis(matrices, longest, axis=2)
    for _ in range(3):
        basis = np.linalg.qr(image)[0]
        image = matrices @ basis
    values, vectors = np.linalg.eigh(basis.conj().transpose(0, 2, 1) @ image)
    largest = np.argsort(-np.abs(values), axis=1)[:, :number]
    vectors = basis @ np.take_along_axis(vectors, largest[:, None], axis=2)
    return np.take_along_axis(values, largest, axis=1), vectors
