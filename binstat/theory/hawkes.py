"""The linear theory of a spiking network: its stability, rates, covariances and responses.

With the transfer function A(f) of kernel and drive together, and the rates r, the cross-spectrum
is S = (1 − A)⁻¹ diag(r) (1 − A)⁻ᴴ (Hawkes 1971, Biometrika 58:83).
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.linalg import lapack

from ..model.errors import warn
from ..model.spiking import Filter, Floats, SpikingNetwork, checked_spiking_network
from ..model.stimulus import Stimulus

#: A mode that decays more slowly, in 1/s, counts as unstable.
SLOWEST = 0.02
#: So many entries of transfer functions are held at a time.
_BATCH = 2**21
#: A response has settled when it is within this share of its final size.
_SETTLED = 1e-6


def is_stable(effect: Filter, step: float) -> bool:
    """Nyquist's criterion: det(1 − A(f)) must not wind around 0 as f rises.

    The units' effects on themselves are divided out and followed one by one, so that the phase of
    what is left changes slowly even in a large network.
    """
    reach, n = max(effect.edges[-1], 10 * step), effect.values.shape[1]
    frequencies = np.r_[0, np.geomspace(0.0005, 0.1, 10), np.arange(0.2, 4, 0.1)] / reach
    frequencies = np.r_[frequencies, np.geomspace(4 / reach, 0.5 / step, 50)]
    effect, phases = effect.damped(-SLOWEST), []
    for some in _batches(frequencies, n):
        for system in np.eye(n, dtype=np.float32) - effect.transfer(frequencies[some], step):
            own = np.angle(system.diagonal())
            lu, pivots, _ = lapack.cgetrf(system.T, overwrite_a=True)
            whole = np.angle(lu.diagonal()).sum() + np.pi * np.sum(pivots != np.arange(n))
            phases.append(np.r_[own, whole - own.sum()])
    followed = np.unwrap(phases, axis=0).sum(axis=1)
    return bool(np.cos(followed[0]) > 0 and abs(followed[-1] - followed[0]) < np.pi / 2)


def damping_needed(effect: Filter, step: float) -> float:
    """0 for a stable filter, or else a rate of damping that makes it so with a margin."""
    damping = 0.0
    while not is_stable(effect.damped(damping), step):
        damping = max(2 * damping, 0.125)
    return 1.5 * damping


def stable_network(network: xr.Dataset, action: str) -> SpikingNetwork:
    """The checked network. A drive that is unstable with an edited kernel is weakened."""
    net = checked_spiking_network(network, action)
    if not is_stable(net.kernel, net.step):
        raise ValueError(
            f"The kernel is unstable: its spikes would multiply without bound, so {action} has no "
            "answer. Weaken its excitation, as in net.assign(kernel=0.5 * net.kernel)."
        )
    share, drive = 1.0, net.drive
    while not is_stable(net.kernel.plus(drive), net.step):
        share *= 0.8
        drive = Filter(drive.edges, net.drive.values * share)
    if share < 1:
        warn(f"With this kernel the hidden drive is unstable. It is scaled by {share:.2g}.")
    return net._replace(drive=drive)


def mean_rates(net: SpikingNetwork) -> Floats:
    """The solution of r = max(baseline + W r, 0)."""
    W, active = net.kernel.integral(), np.ones(len(net.baseline), bool)
    for _ in range(len(W) + 1):
        rate = np.linalg.solve(np.eye(len(W)) - W * active[:, None], net.baseline * active)
        active, before = net.baseline + W @ rate > 0, active
        if np.array_equal(active, before):
            break
    return np.maximum(rate, 0) * active


def covariances(net: SpikingNetwork, readout: Floats, lags: Floats, width: float) -> Floats:
    """The covariance densities (lag, i, j), in bins of this width, of the signals `readout` @ n.

    The δ peak of each train with itself is left out.
    """
    rate, both = mean_rates(net), net.kernel.plus(net.drive)
    both.values[:, rate == 0] = 0
    # Slow drive and rhythms make narrow peaks at low frequencies.
    widest, grid = 0.4 / (np.abs(lags).max() + both.edges[-1]), [0.0]
    while grid[-1] < 0.5 / net.step:
        grid.append(min(grid[-1] + np.clip(0.02 * grid[-1], 0.003, widest), 0.5 / net.step))
    frequencies = np.array(grid)
    weight = np.convolve(np.diff(grid), [1, 1]) * np.sinc(frequencies * width)
    weight /= np.sinc(frequencies * min(width, net.step))
    result = np.zeros((len(lags), len(readout), len(readout)))
    for some in _batches(frequencies, len(rate)):
        frequency = frequencies[some]
        system = np.eye(len(rate)) - both.transfer(frequency, net.step)
        gain = np.linalg.solve(system.transpose(0, 2, 1), readout.T[None])
        spectra = (gain.transpose(0, 2, 1) * rate) @ gain.conj() - (readout * rate) @ readout.T
        waves = np.exp(2j * np.pi * np.outer(lags, frequency)) * weight[some]
        result += np.tensordot(waves, spectra, 1).real
    return result


def evoked(
    net: SpikingNetwork, stimulus: Stimulus, until: float, step: float, lowest: Floats | None = None
) -> Iterator[tuple[float, Floats, Floats]]:
    """Follow δr = stimulus + kernel ∗ δr in steps, and leave out those in which nothing changes.

    Yields each step's start, kernel ∗ δr, and drive ∗ δr. δr stays above `lowest`.
    """
    kernel, drive = (np.tensordot(f.on_grid(step), f.values, 1) for f in (net.kernel, net.drive))
    n, taps = kernel.shape[1], max(len(kernel), len(drive))
    at_once = np.linalg.inv(np.eye(n) - kernel[0])
    kernel_rows, drive_rows = np.hstack(list(kernel)), np.hstack(list(drive))
    start = stimulus.times[0]
    changes = np.ceil((stimulus.times - start) / step - 1e-6)
    history, number, largest = np.zeros((taps, n)), 0, 0.0
    while start + number * step <= until:
        # The mean over the step, so that a briefer pulse keeps its area.
        bounds = start + np.array([number, number + 1]) * step
        first, last = np.searchsorted(changes, [number, number + 1], side="right") - 1
        held = np.diff(np.r_[bounds[0], stimulus.times[first + 1 : last + 1], bounds[1]])
        given = (held / step @ stimulus.values[first : last + 1])[stimulus.column]
        history[1:], history[0] = history[:-1], 0
        change = at_once @ (given + kernel_rows @ history[: len(kernel)].ravel())
        history[0] = change if lowest is None else np.maximum(change, lowest)
        revealed = np.zeros(n) if lowest is None else drive_rows @ history[: len(drive)].ravel()
        yield bounds[0], change - given, revealed
        number, largest = number + 1, max(largest, np.abs(change).max())
        if number % 16 == 0 and np.abs(history - history[0]).max() <= _SETTLED * largest:
            if first + 1 == len(changes):
                return
            number = max(number, int(changes[first + 1]) - 1)


def _batches(frequencies: Floats, n: int) -> list[slice]:
    size = max(_BATCH // n**2, 1)
    return [slice(start, start + size) for start in range(0, len(frequencies), size)]
