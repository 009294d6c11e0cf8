"""The features that a correlogram may hold: a synapse in each direction, and bumps."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from . import constants as c
from .scale import Scale

#: The three families of templates.
FORWARD, BACKWARD, BUMP = range(3)


class Templates:
    """All features on one scale.

    Attributes
    ----------
    curves : (template, lag)
        Of length 1: the forward synapses, their mirror images, and the bumps.
    families : slices
        Where each family lies in `curves`.
    shape, latency, peak, spacing : (synapse,)
        The position in SHAPES; the time of half rise and of the peak; and the range of latencies
        that the template stands for.
    window : (synapse, 2)
        The bins of a forward synapse, first and past the last, over which its effect is summed.
    bump_width, bump_centre : (bump,)
        The position in BUMP_WIDTHS, and the lag.
    """

    def __init__(self, scale: Scale) -> None:
        self.scale = scale
        within_bins = scale.times[:, None] + np.linspace(-0.4, 0.4, 5) * scale.step
        synapses = self._synapses(within_bins)
        bumps = self._bumps(within_bins)
        curves = np.r_[synapses, synapses[:, ::-1], bumps]
        curves /= np.linalg.norm(curves, axis=1, keepdims=True)
        curves[np.abs(curves) < 1e-5] = 0  # Tiny numbers are slow to multiply.
        self.curves = curves.astype(np.float32)
        self.n_synapses = n = len(synapses)
        self.families = (slice(0, n), slice(n, 2 * n), slice(2 * n, len(curves)))
        self.heights = self.curves.max(axis=1)

        inside = synapses > c.WINDOW_HEIGHT * synapses.max(axis=1, keepdims=True)
        inside[:, : scale.reach + 1] = False
        self.window = np.c_[inside.argmax(axis=1), inside.shape[1] - inside[:, ::-1].argmax(axis=1)]
        self.peak_bin = (synapses > 0.99 * synapses.max(axis=1, keepdims=True)).argmax(axis=1)
        #: The sum of each synapse's curve over its window.
        self.area = (curves[:n] * inside).sum(axis=1)

    def _synapses(self, times: NDArray[Any]) -> NDArray[np.float64]:
        curves, rows = [], []
        for number, shape in enumerate(c.SHAPES):
            since = np.arange(-3, 10, 0.01)
            response = _response(since, shape)
            rise = since[(response > 0.999 * response.max()).argmax()]
            latencies = _latencies(shape, self.scale)
            possible = latencies >= c.SOONEST + c.JITTERS_TO_ONSET * shape.jitter
            possible &= latencies + rise >= max(c.MIN_DELAY, 0.6 * self.scale.step)
            possible &= (latencies >= c.SHADOW_WIDTH - 0.1) | (not shape.shadow)
            spacings = np.gradient(latencies)[possible]
            for latency, spacing in zip(latencies[possible], spacings, strict=True):
                curve = (_response(times - latency, shape) * (times > c.SOONEST)).mean(axis=1)
                distance = (self.scale.times - latency - 0.3) / c.SHADOW_WIDTH
                curves.append(curve - shape.shadow * curve.max() * np.exp(-(distance**2) / 2))
                rows.append((number, latency, latency + rise, spacing))
        numbers, self.latency, self.peak, self.spacing = np.transpose(rows)
        self.shape = numbers.astype(np.intp)
        return np.array(curves)

    def _bumps(self, times: NDArray[Any]) -> NDArray[np.float64]:
        curves, rows, step = [], [], self.scale.step
        for number, width in enumerate(c.BUMP_WIDTHS):
            if width < c.NARROWEST_LAGGED_BUMP:
                spacing, farthest = step / 2, 0.3
            else:
                spacing = max(width / 3, step)
                farthest = self.scale.longest + 5 + min(3 * width, 18)
            most = int(farthest / spacing)
            for centre in np.arange(-most, most + 1) * spacing:
                squared = ((times - centre) / width) ** 2
                # Two exponential responses to one input make a cusp; jitter rounds the narrow ones.
                curve = np.exp(-np.sqrt(squared + 0.03)) if width > 1 else np.exp(-squared / 2)
                curves.append(curve.mean(axis=1))
                rows.append((number, centre))
        numbers, self.bump_centre = np.transpose(rows)
        self.bump_width = numbers.astype(np.intp)
        return np.array(curves)

    def within(self, min_delay: float, max_delay: float) -> NDArray[np.bool_]:
        """The synapses that start by `max_delay` and peak from `min_delay` on, in seconds."""
        unit, step = self.scale.unit, self.scale.step
        jitter = np.array([shape.jitter for shape in c.SHAPES])[self.shape]
        starts_in_time = self.latency - c.JITTERS_TO_ONSET * jitter <= max_delay / unit + step / 4
        return starts_in_time & (self.peak >= min_delay / unit - step / 4)

    def typical(self, min_delay: float, max_delay: float) -> int:
        """Of the synapses `within` these delays, the one most like the typical."""
        spread = np.array([np.hypot(s.jitter, s.decay) + s.plateau for s in c.SHAPES])[self.shape]
        unlike = np.abs(np.log(self.peak / c.TYPICAL_DELAY))
        unlike += 3 * np.abs(np.log(spread / c.TYPICAL_JITTER))
        return int(np.where(self.within(min_delay, max_delay), unlike, np.inf).argmin())


@lru_cache(8)
def templates_for(scale: Scale) -> Templates:
    """The templates, made once."""
    return Templates(scale)


def _response(since: NDArray[Any], shape: c.Shape) -> NDArray[np.float64]:
    """An exponential convolved with a Gaussian, up to a factor."""
    if shape.plateau:
        return ndtr(since / shape.jitter) * ndtr((1 - since / shape.plateau) / c.PLATEAU_END)
    ratio = shape.jitter / shape.decay
    return np.exp(ratio**2 / 2 - since / shape.decay + log_ndtr(since / shape.jitter - ratio))


def _latencies(shape: c.Shape, scale: Scale) -> NDArray[np.float64]:
    step = scale.step
    spacing = step * max(round(0.9 * shape.jitter / step), 1)
    latencies = np.arange(0, scale.longest + 2, spacing)
    if shape.plateau:
        latencies = latencies[(latencies < c.FINE_LATENCIES) | (np.arange(len(latencies)) % 2 == 0)]
    abrupt = shape.decay >= 0.5 or shape.plateau
    if shape.jitter < (step if abrupt else 1.5 * step) and shape.decay < 2 and not shape.plateau:
        latencies = np.sort(np.r_[latencies, np.arange(spacing / 2, c.FINE_LATENCIES, spacing)])
    return latencies - step / 2 if abrupt else latencies  # An abrupt rise lies between two bins.
