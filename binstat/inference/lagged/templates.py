"""The features that a correlogram may hold: each shape at each lag."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from ...correlograms.baseline import baselines_for
from ...correlograms.noise import Floats, bell
from ...correlograms.pair_counts import Lags
from ...correlograms.tiles import Gap
from . import constants as c

#: The times at which a shape is looked at, to find its onset and peak.
_SINCE = np.arange(-15, 60, 0.01)


def response(shape: c.Shape, since: Floats) -> Floats:
    """The shape's height at these times after its latency, up to a factor."""
    scaled = since / shape.width
    match shape.form:
        case "decay":
            return np.exp(log_ndtr(scaled - shape.width / shape.length) - since / shape.length)
        case "rise":
            return -np.expm1(-scaled.clip(0)) * np.exp(-since / shape.length)
        case "plateau":
            return ndtr(scaled) * ndtr(14 * (1 - since / shape.length))
        case "reset":
            return bell(scaled) - 0.2 * bell((since - shape.length) / 1.4)
        case "cusp":
            return np.exp(-np.hypot(scaled, 0.2))
    return bell(scaled)


class Templates:
    """All features for correlograms with these bins.

    Attributes
    ----------
    curves : (template, lag)
        Of length 1: the `n` at positive lags, and then their mirror images in reverse order.
    synapses, rivals : slices
        The templates that may be a synapse from source to target, and those that may be a bump or
        a synapse the other way. The symmetric shapes at positive lags are in both.
    shape, latency, onset, peak, width, spacing : (n,)
        The position in SHAPES; the times of the latency, a fifth of the height and the peak; the
        shape's width; and the range of latencies that the template stands for.
    possible, is_symmetric, is_abrupt : (n,)
        Whether it starts late enough for a synapse, may be a bump, and rises too fast for a path.
    window : (n, 2)
        The bins, first and past the last, over which its effect is summed.
    """

    def __init__(self, lags: Lags) -> None:
        self.lags, times = lags, lags.times
        step = times[1] - times[0]
        within_bins = times[:, None] + np.linspace(-0.4, 0.4, 5) * step
        curves, rows = [], []
        for number, shape in enumerate(c.SHAPES):
            height = response(shape, _SINCE).clip(0)
            onset, peak = (
                _SINCE[(height > share * height.max()).argmax()] for share in (0.2, 0.99)
            )
            latencies = _latencies(shape, step, times[-1] - c.DELAYS[1])
            for latency, spacing in zip(latencies, np.gradient(latencies), strict=True):
                curves.append(response(shape, within_bins - latency).mean(axis=1))
                spacing /= 1 + (latency == 0)  # It shares lag 0 with its mirror image.
                rows.append(
                    (number, latency, latency + onset, latency + peak, shape.width, spacing)
                )
        numbers, self.latency, self.onset, self.peak, self.width, self.spacing = np.array(rows).T
        self.shape, self.n = numbers.astype(np.intp), len(rows)
        self.possible = (self.onset >= c.SOONEST) & (self.peak >= max(c.DELAYS[0], 0.6 * step))
        self.is_symmetric = np.isin([shape.form for shape in c.SHAPES], ("round", "cusp"))[
            self.shape
        ]
        self.is_abrupt = self.peak - self.onset < c.ABRUPT
        self.synapses = slice(0, self.n)
        self.rivals = slice(int(self.is_symmetric.argmax()), 2 * self.n)

        forward = np.array(curves) / np.linalg.norm(curves, axis=1, keepdims=True)
        forward[np.abs(forward) < 1e-5] = 0  # Tiny numbers are slow to multiply.
        self.curves = np.r_[forward, forward[::-1, ::-1]].astype(np.float32)
        self.height = np.abs(forward).max(axis=1)
        # In wide bins, the trough of a sharp reset outweighs its peak.
        self.possible &= forward.max(axis=1) == self.height
        inside = forward > c.WINDOW_HEIGHT * self.height[:, None]
        inside[:, : lags.reach + 1] = False
        stop = lags.size - inside[:, ::-1].argmax(axis=1)
        self.window = np.c_[
            inside.argmax(axis=1), np.minimum(stop + 1, lags.size - lags.reach // 5)
        ]
        #: The sum of each curve over its window.
        self.area = (forward * inside).sum(axis=1)

    @cached_property
    def stand_ins(self) -> NDArray[np.intp]:
        """For each possible synapse, one like it. These few are enough for a first look."""
        curves = self.curves[: self.n].astype(float)
        alike = (curves @ curves.T).round(6) > c.STAND_IN
        stand_in = np.full(self.n, -1)
        while (free := (stand_in < 0) & self.possible).any():
            best = np.where(free, (alike & free).sum(axis=1), -1).argmax()
            stand_in[alike[best] & free] = best
        return np.where(self.possible, stand_in, stand_in.max())

    @cached_property
    def sharp_or_stand_in(self) -> NDArray[np.intp]:
        """The stand-ins, and the abrupt peaks that lie too near lag 0 for a synapse."""
        sharp = np.flatnonzero(self.is_abrupt & self.is_symmetric & ~self.possible)
        return np.r_[np.unique(self.stand_ins), sharp, 2 * self.n - 1 - sharp]

    def within(self, delays: tuple[float, float]) -> NDArray[np.bool_]:
        """The synapses that start by the longer of these seconds, and peak from the shorter on."""
        shortest, longest = np.array(delays) / self.lags.unit
        slack = self.lags.step / self.lags.unit / 4
        return self.possible & (self.onset <= longest + slack) & (self.peak >= shortest - slack)

    def typical(self, delays: tuple[float, float]) -> NDArray[np.intp]:
        """Of the synapses `within` these delays, those most like the two TYPICAL ones."""
        shapes = [shape[:3] for shape in c.SHAPES]
        unlike = [
            np.abs(self.latency - latency) + 1e3 * (self.shape != shapes.index(shape))
            for shape, latency in c.TYPICAL
        ]
        return np.where(self.within(delays), unlike, np.inf).argmin(axis=1)


def _latencies(shape: c.Shape, step: float, longest: float) -> Floats:
    """Latencies so close that a feature between two of them fits either well."""
    blur = min(shape.width, shape.length) / 2 if shape.form == "rise" else shape.width
    spacing = max(round(2.4 * blur / step), 1 + (shape.length > 1.5)) * step / 2
    # Late features are rarer, and the longer a feature lasts, the less its onset counts.
    coarse = max(spacing, step * (1 + (shape.length > 4.4)))
    # Near lag 0 lie the bumps, which are large and so must fit closely.
    fine = {"rise": min(spacing, step), "round": spacing / 2, "cusp": spacing / 2}
    early = np.arange(0, 6, max(fine.get(shape.form, spacing), step / 2))
    # An abrupt rise lies between two bins.
    offset = step / 2 * (shape.form in ("decay", "plateau"))
    return offset + np.r_[early, np.arange(early[-1] + coarse, longest + 3, coarse)]


@lru_cache(8)
def templates_for(lags: Lags) -> Templates:
    """The templates, made once."""
    return Templates(lags)


class Model:
    """The templates T among the baselines, for correlograms with one gap. All is float32.

    Attributes
    ----------
    curves, projected : (template, lag) and (template, vector)
        T outside the gap and less its mean, and T V.
    precision : (baseline, template)
        Tᵀ Σ⁻¹ T: the part of each template that the baseline cannot mimic.
    """

    def __init__(self, lags: Lags, gap: Gap) -> None:
        self.templates, self.baselines = templates_for(lags), baselines_for(lags, gap)
        curves = self.baselines.centred(self.templates.curves.astype(float))
        projected = curves @ self.baselines.vectors
        precision = (curves**2).sum(axis=1) - self.baselines.shrinkage @ projected.T**2
        self.curves, self.projected, self.precision, self.vectors, self.shrinkage = (
            x.astype(np.float32)
            for x in (
                curves,
                projected,
                precision,
                self.baselines.vectors,
                self.baselines.shrinkage,
            )
        )

    def weighted(self, x: Floats, projected: Floats, baseline: NDArray[np.intp]) -> Floats:
        """Σ⁻¹ x for each row, under its own baseline. `projected` is x V."""
        return x - (projected * self.shrinkage[baseline]) @ self.vectors.T

    def scores(self, template: NDArray[np.intp], x: Floats, projected: Floats) -> Floats:
        """Tᵀ Σ⁻¹ x (row, baseline), for each row's own template."""
        plain = np.einsum("pl,pl->p", self.curves[template], x)
        return plain[:, None] - (self.projected[template] * projected) @ self.shrinkage.T


@lru_cache(96)
def model_for(lags: Lags, gap: Gap) -> Model:
    """The model, made once."""
    return Model(lags, gap)
